"""Hard spheres whose contacts last."""

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.rings import WAKES
from benchmarks.validation.lasting import FREE_FALL, loose_ball, settled_pile, size_and_spin, worst_overlaps
from ringsim_mpi.parallel.world import connect
from tests.support import PERIODIC, SPACE, alone, bits, everyone, scenario

LASTING = {"collisions.lasting": True, "collisions.restitution": 0.5}
ROUGH = {"collisions.tangential_restitution": 0.5, "collisions.friction": 0.5}
PLANET = SPACE | LASTING | {"gravity.method": "direct", "central.mass": 1.0, "central.radius": 1.0}


def heights(simulation):
    position = simulation.gather().position
    return np.linalg.norm(position[1:] - position[0], axis=1)


@pytest.mark.parametrize(
    "integrator", ["wh", "leapfrog", "leapfrog_kdk", "rk4", "euler", "symplectic_euler", "hermite"]
)
def test_a_dropped_boulder_rebounds_as_energy_says_and_comes_to_rest(integrator):
    boulder = {"mass": 1e-9, "radius": 0.1, "position": [1.12, 0.0, 0.0]}
    settings = scenario(PLANET, bodies=[boulder], time_integrator=integrator, time_dt=0.002)
    simulation, seen = rs.Simulation(settings), []
    simulation.run(450, callback=lambda s: seen.append(heights(s)[0] - 1.1))
    rebound = 1 / (1 / 1.1 - 0.25 * (1 / 1.1 - 1 / 1.12)) - 1.1
    assert max(seen[np.argmax(np.diff(seen) > 0) :]) == pytest.approx(
        rebound, rel=0.04 if "euler" in integrator else 0.002
    )
    assert np.abs(seen[400:]).max() < 1e-5


def test_a_stack_bears_its_weight_and_dissipates_nothing():
    """Each contact holds up the spheres above it, which the virial, and so the pressure, must count."""
    radii, mass = 1.0 + 0.01 * (2 * np.arange(8) + 1), 1e-12
    simulation = rs.Simulation(
        scenario(
            PLANET, bodies=[{"mass": mass, "radius": 0.01, "position": [r, 0.0, 0.0]} for r in radii], time_dt=0.002
        )
    )
    simulation.run(300)
    before = simulation.measure()
    simulation.run(100)
    since, _ = simulation._stepper.parts.sampler._contacts_since_last_row(simulation.time, False)
    assert since.virial / (0.2 * mass) == pytest.approx(np.sum(1 / radii), rel=1e-3)
    assert np.abs(heights(simulation) - radii).max() < 1e-4
    assert abs(simulation.measure()["dissipated"] - before["dissipated"]) < 1e-3 * mass * 0.002**2 * 100


@pytest.mark.parametrize(("friction", "share"), [(0.5, 5 / 7), (0.0, 1.0)])
def test_a_sliding_boulder_ends_up_rolling_at_five_sevenths_of_its_speed(friction, share):
    boulder = {"mass": 1e-9, "radius": 0.01, "position": [1.01, 0.0, 0.0], "velocity": [0.0, 0.1, 0.0]}
    simulation = rs.Simulation(scenario(PLANET, ROUGH, bodies=[boulder], collisions_friction=friction, time_dt=0.002))
    simulation.run(10)
    early = np.linalg.norm(simulation.gather().velocity[1])
    simulation.run(10)
    slowing = (early - np.linalg.norm(simulation.gather().velocity[1])) / 0.02
    assert slowing == pytest.approx(friction * (1 / 1.01**2 - early**2 / 1.01), abs=1e-3)
    simulation.run(200)
    assert np.linalg.norm(simulation.gather().velocity[1]) == pytest.approx(0.1 * share, rel=1e-3)


def test_an_elastic_gas_keeps_its_energy_and_collides_as_often_as_event_driven_spheres():
    gas = PERIODIC | LASTING | {"particles": {"generator": "gas", "packing_fraction": 0.3, "radius": 0.5, "mass": 1.0}}
    rows = []
    for model in ("hard", "event"):
        simulation = rs.Simulation(scenario(gas, collisions_restitution=1.0, collisions_model=model, time_dt=0.004))
        simulation.run(100)
        start = simulation.measure()
        simulation.run(1000)
        rows.append(simulation.measure())
        assert rows[-1]["energy"] + rows[-1]["dissipated"] == pytest.approx(start["energy"] + start["dissipated"], 1e-9)
        assert abs(rows[-1]["dissipated"]) < 0.002 * start["energy"]
    for name in ("collision_rate", "pressure"):
        assert rows[0][name] == pytest.approx(rows[1][name], rel=0.03)


@pytest.mark.parametrize("restitution", [1.0, 0.99])
def test_a_dense_gas_cools_as_event_driven_spheres_do_and_never_heats(restitution):
    gas = {"particles": {"generator": "gas", "packing_fraction": 0.55, "radius": 0.5, "mass": 1.0}}
    energies = []
    for model in ("hard", "event"):
        simulation = rs.Simulation(
            scenario(PERIODIC, LASTING, gas, collisions_restitution=restitution, collisions_model=model)
        )
        simulation.run(100)
        energies.append(simulation.measure()["energy"])
    assert energies[0] == pytest.approx(energies[1], rel=1e-9 if restitution == 1 else 0.02)


def test_a_comet_bounces_off_its_star_at_a_step_too_long_to_rest_on_it_which_is_warned_of():
    comet = {"mass": 1e-9, "position": [0.3, 0.0, 0.0], "velocity": [-1.0, 0.1, 0.0]}
    settings = scenario(PLANET, bodies=[comet], central_radius=0.005, time_integrator="wh", time_dt=1e-3)
    before = (simulation := rs.Simulation(settings)).measure()
    with pytest.warns(UserWarning, match="with the central body: lower time.dt to 1e-05"):
        simulation.run(122)
        after = simulation.measure()
    assert after["dissipated"] > 1e-7
    assert (after["energy"] + after["dissipated"] - before["energy"]) / after["dissipated"] == pytest.approx(
        0, abs=1e-6
    )


def test_a_smooth_pile_at_rest_keeps_the_sum_of_its_energy_and_what_it_dissipated():
    settled = settled_pile(64)
    simulation = rs.Simulation(settled.scenario.replace({"gravity.method": "direct"}), particles=settled.gather())
    before = simulation.measure()
    simulation.run(1000)
    after = simulation.measure()
    assert after["energy"] + after["dissipated"] == pytest.approx(before["energy"], rel=1e-4)


@pytest.fixture(scope="module")
def pile():
    return settled_pile(200, spin=0.3, tangential_restitution=0.5, friction=0.5)


def test_a_rough_spinning_pile_keeps_its_size_and_angular_momentum(pile):
    simulation = rs.Simulation(pile.scenario.replace({"gravity.method": "direct"}), particles=pile.gather())
    before = size_and_spin(simulation.gather())
    simulation.run(1000)
    assert size_and_spin(simulation.gather()) == (pytest.approx(before[0], 3e-3), pytest.approx(before[1], 3e-4))
    assert worst_overlaps(simulation.gather()).max() < 0.005
    assert simulation._stepper.parts.contacts.sunken_share() == 0


@pytest.mark.parametrize("steps_a_free_fall", [100, 100_000])
def test_overlaps_that_a_script_makes_ease_apart_and_do_not_explode(pile, steps_a_free_fall):
    simulation = rs.Simulation(
        pile.scenario.replace({"time.dt": FREE_FALL / steps_a_free_fall}), particles=pile.gather()
    )
    simulation.run(20)
    fastest = np.linalg.norm(simulation.particles.velocity, axis=1).max()
    simulation.particles.radius *= 1.15
    speeds = []
    simulation.run(300, callback=lambda s: speeds.append(np.linalg.norm(s.particles.velocity, axis=1).max()))
    assert worst_overlaps(simulation.gather()).max() < 0.02
    assert max(speeds) < fastest + 0.2 * np.sqrt(2 * 200 / 8)  # The escape speed.


def test_a_step_too_long_for_the_load_shows_as_sunken_contacts(pile):
    simulation = rs.Simulation(pile.scenario.replace({"time.dt": FREE_FALL / 2}), particles=pile.gather())
    simulation.run(5)
    assert simulation._stepper.parts.contacts.sunken_share() > 0.01


@pytest.mark.mpi
@pytest.mark.parametrize(
    "change",
    [{}, ROUGH | {"collisions.detection": "trajectory", "collisions.search": "sweep"}],
    ids=["smooth", "rough, along paths"],
)
@pytest.mark.filterwarnings("ignore:particles overlapped")
def test_wakes_have_the_same_bits_on_any_ranks_and_threads_and_after_a_restart(tmp_path, change):
    settings = rs.Scenario.load(WAKES, {"collisions.lasting": True} | change)
    path = connect().broadcast(tmp_path / "state.h5")
    together, single = rs.Simulation(settings, threads=2), alone(settings)
    together.run(25)
    together.save(path)
    together = rs.Simulation.resume(path, threads=2)
    together.run(25)
    single.run(50)
    end = everyone(together)
    assert (bits(end), together.measure()) == (bits(single.gather()), single.measure())
    assert np.quantile(worst_overlaps(end), 0.99) < 0.02


@pytest.mark.mpi
def test_a_ball_that_crashes_together_gets_the_sweeps_that_it_needs_on_any_ranks():
    """It jams after 60 steps. With the fewest rounds alone, the overlaps are 3.6% after 66."""
    settings, particles = loose_ball(4000)
    together, single = rs.Simulation(settings, particles=particles, threads=2), alone(settings, particles=particles)
    together.run(66)
    single.run(66)
    end = everyone(together)
    assert bits(end) == bits(single.gather())
    assert np.quantile(worst_overlaps(end), 0.99) < 0.01


@pytest.mark.parametrize("model", ["soft", "event", "merge", "none"])
def test_other_models_ignore_the_key(model):
    assert scenario(SPACE, LASTING, collisions_model=model).contacts is scenario(SPACE, collisions_model=model).contacts
