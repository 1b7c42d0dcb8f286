"""The moonlet's columns tell its force and its pile, and the ring's averages leave that pile out."""

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.validation.ice import MODELS
from tests.support import PLAIN, alone, everyone, scenario

PATCH = {"physics.G": 1.0, "physics.omega": 1.0, "box.size": [60.0, 80.0], "time.steps_per_orbit": 1000}
PATCH |= {"collisions.restitution": 0.5, "moonlet.radius": 3.0, "moonlet.mass": 400.0}
RING = {"particles": {"generator": "ring_patch", "radius": 0.4, "mass": 0.4, "optical_depth": 0.2}}
CONTACTS = {"plain": PLAIN, **MODELS}
every_model = pytest.mark.parametrize("model", CONTACTS.values(), ids=CONTACTS)


def vector(row, kind):
    return np.array([row[f"moonlet_{kind}_{axis}"] for axis in "xyz"])


def with_moonlet(position, velocity=(0.0, 0.0, 0.0)):
    """The moonlet at rest at the origin, and one grain."""
    return rs.Particles(position=[[0, 0, 0], position], velocity=[[0, 0, 0], velocity], mass=[400, 2], radius=[3, 0.4])


@every_model
@pytest.mark.parametrize("is_fixed", [False, True])
def test_the_force_is_the_momentum_that_an_impact_hands_over(model, is_fixed):
    normal, slow = np.array([2.0, -1.0, 2.0]) / 3, {"physics.omega": 1e-6, "time.dt": 1e-3, "gravity.method": "none"}
    settings = scenario(PATCH, model, moonlet_fixed=is_fixed, collisions_impact_speed=1.0).replace(slow)
    simulation = rs.Simulation(settings, particles=with_moonlet(3.5 * normal, -normal))
    simulation.run(300)
    row = simulation.measure()
    assert vector(row, "force") * simulation.time == pytest.approx(-1.5 * 2 * normal, rel=0.01)
    assert not vector(row, "gravity").any()


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_resting_grain_pulls_by_gravity_but_passes_on_only_the_tide(model):
    settings = scenario(PATCH, model, moonlet_fixed=True, box_ghost_boxes=[0, 0], collisions_impact_speed=20.0)
    smooth = settings.replace({"collisions.tangential_restitution": 1.0})
    simulation = rs.Simulation(smooth, particles=with_moonlet([3.4, 0, 0]))
    simulation.run(100)
    simulation.measure()
    simulation.run(100)
    row = simulation.measure()
    assert row["moonlet_gravity_x"] == pytest.approx(400 * 2 / 3.4**2, rel=0.01)
    assert row["moonlet_force_x"] == pytest.approx(3 * 2 * 3.4, rel=0.01)
    assert row["moonlet_bound_mass"] == 2


@pytest.mark.mpi
@every_model
def test_the_force_explains_a_free_moonlets_drift_across_a_restart_and_gravity_alone_does_not(model, shared_path):
    settings = scenario(PATCH, RING, model, box_inflow=True, moonlet_fixed=False)
    together, single = rs.Simulation(settings), alone(settings)
    together.run(70)
    together.save(shared_path / "state.h5")
    together = rs.Simulation.resume(shared_path / "state.h5")
    together.run(80)
    single.run(150)
    row, end = together.measure(), everyone(together)
    drift, per_force = 4 * end.position[0, 0] + 2 * end.velocity[0, 1], 2 * together.time / 400
    assert row == single.measure() and row["moonlet_a"] == pytest.approx(drift)
    assert row["moonlet_force_y"] * per_force == pytest.approx(drift, rel=1e-6)
    assert row["moonlet_gravity_y"] * per_force != pytest.approx(drift, rel=0.01)


def test_a_moonlet_that_crosses_the_edges_of_the_box_feels_no_force_by_that():
    start = rs.Particles(position=[[28, 0, 0]], velocity=[[5, -42, 0]], mass=400, radius=3)
    simulation = rs.Simulation(scenario(PATCH, gravity_method="none"), particles=start)
    simulation.run(300)
    assert simulation.particles.position[0, 0] < 0
    assert vector(simulation.measure(), "force") == pytest.approx(0, abs=1e-6)


def test_a_moonlet_that_drifts_towards_the_inflow_ends_the_run_and_is_fixed_by_default():
    assert rs.Simulation(scenario(PATCH, RING, box_inflow=True)).scenario.moonlet.fixed
    simulation = rs.Simulation(scenario(PATCH, RING, box_inflow=True, moonlet_fixed=False))
    simulation.particles.position[simulation.particles.id == 0] = 0, 25, 9
    with pytest.raises(rs.RingsimError, match="drifted halfway"):
        simulation.step()


@pytest.fixture(scope="module")
def gathered():
    simulation = rs.Simulation(scenario(PATCH, RING, MODELS["lasting"], box_inflow=True, moonlet_fixed=True))
    simulation.run(orbits=1)
    return simulation


def test_the_bound_mass_is_that_of_the_clump_about_the_moonlet(gathered):
    """Among plain hard spheres nothing rests, so their clumps are what gravity alone binds."""
    end, plain = gathered.gather(), scenario(PATCH, PLAIN)
    clump = rs.analysis.clumps(
        rs.Snapshot(
            gathered.scenario.model_copy(update={"collisions": plain.collisions}),
            gathered.steps,
            gathered.time,
            end,
            None,
        )
    ).mass[0]
    assert clump - 400 > 20 and gathered.measure()["moonlet_bound_mass"] == pytest.approx(clump - 400, rel=0.05)


@pytest.mark.filterwarnings("ignore:particles overlapped")
@every_model
def test_a_pile_adds_nothing_to_the_averages_of_a_ring_that_is_far_from_it(gathered, model):
    state, ring = gathered.gather(), everyone(rs.Simulation(scenario(PATCH, RING, particles_mass=1e-9)))
    pile, ring = state[np.linalg.norm(state.position, axis=1) < 4.5], ring[np.abs(ring.position[:, 0]) > 20]
    ring.id, ring.spin, rows = ring.id + 10**6, np.zeros((len(ring), 3)), []
    settings = scenario(PATCH, model, moonlet_fixed=True, collisions_impact_speed=60.0, gravity_method="direct")
    for middle in pile, pile[:1]:
        middle.mass[0] = 400 + pile.mass[1:].sum() - middle.mass[1:].sum()
        both = rs.Particles(
            **{name: np.concatenate([middle.arrays()[name], values]) for name, values in ring.arrays().items()}
        )
        simulation = rs.Simulation(settings.replace({"collisions.initial_overlaps": "separate"}), particles=both)
        simulation.run(60)
        rows.append(simulation.measure())
    assert len(pile) > 50 and rows[0]["dissipated"] > 100 * rows[1]["dissipated"]
    for name in "sigma_x", "sigma_y", "nu_trans", "nu_coll", "nu_grav", "toomre_q", "optical_depth", "collision_rate":
        assert rows[0][name] == pytest.approx(rows[1][name], rel=0.05) and rows[1][name], name
