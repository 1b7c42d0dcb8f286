"""With inflow, the ring upstream is the undisturbed one, whatever happens downstream."""

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.hill import past_a_moon
from benchmarks.validation.ice import MODELS
from benchmarks.validation.lasting import worst_overlaps
from ringsim_mpi.parallel.world import connect
from tests.support import accelerations, alone, bits, everyone, scenario

RING = {"physics.G": 1.0, "physics.omega": 1.0, "gravity.method": "none", "time.steps_per_orbit": 100}
RING |= {"box.size": [120.0, 160.0], "box.inflow": True, "collisions.restitution": 0.5}
RING |= {"particles": {"generator": "ring_patch", "radius": 0.5, "mass": 1.0, "optical_depth": 0.2}}
PER_AREA = 0.2 / (np.pi * 0.25)


def mean_counts(simulation, orbits, edges):
    """The mean number of particles upstream in each range of |x|, over what the ring should have there."""
    counts = []

    def count(simulation):
        x, y, _ = simulation.particles.position.T
        counts.append(np.histogram(np.abs(x[x * y > 0]), edges)[0])

    simulation.run(orbits=orbits, callback=count, every=7)
    return np.mean(counts, axis=0) / (PER_AREA * 160.0 * np.diff(edges))


def test_an_even_ring_stays_even_from_the_centre_line_out_to_the_radial_edges():
    simulation = rs.Simulation(scenario(RING))
    assert mean_counts(simulation, 30, [0, 6, 20, 40, 58, 60]) == pytest.approx(1, abs=0.03)
    row = simulation.measure()
    assert row["flowed_in"] == pytest.approx(1.5 * PER_AREA * 60.0**2 * simulation.time, abs=1)
    assert len(simulation.particles) == round(PER_AREA * 120 * 160) + row["flowed_in"] - row["flowed_out"]


def test_a_box_that_has_been_emptied_fills_again():
    simulation = rs.Simulation(scenario(RING))
    simulation.remove(simulation.particles.id[np.abs(simulation.particles.position[:, 0]) > 10])
    simulation.run(orbits=2)
    assert mean_counts(simulation, 6, [15, 40, 60]) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("steps_per_orbit", [300, 3000])
def test_fresh_ring_lags_behind_the_flow_by_under_a_hundredth_of_the_box(steps_per_orbit):
    simulation, lags = rs.Simulation(scenario(RING, time_steps_per_orbit=steps_per_orbit)), []
    for _ in range(16):
        simulation.step()
        entered_until = simulation.measure()["flowed_in"] / (1.5 * PER_AREA * 60.0**2)
        lags.append(1.5 * 60.0 * (simulation.time - entered_until))
    assert min(lags) >= 0 and max(lags) < 0.01 * 160.0


def test_entrants_overlap_nothing_and_have_new_ids_and_the_sizes_of_the_ring():
    sizes = {"particles.radius": [0.5, 2.0], "particles.density": 1.0, "particles.optical_depth": 0.8}
    simulation = rs.Simulation(scenario(RING, collisions_model="event").replace(sizes))
    first = simulation.gather()
    simulation.run(30)
    end = simulation.gather()
    entrants = end[end.id > first.id.max()]
    assert len(entrants) > 1000 and entrants.mass.mean() == pytest.approx(first.mass.mean(), rel=0.05)
    assert worst_overlaps(end).max() < 1e-9


@pytest.mark.mpi
@pytest.mark.parametrize("model", [{}, *MODELS.values()], ids=["plain", *MODELS])
def test_it_has_the_same_bits_on_any_ranks_and_across_a_restart_within_a_cycle(model, tmp_path):
    held = {"gravity.method": "tree", "gravity.every": 4, "physics.G": 0.01, "time.steps_per_orbit": 1000}
    settings = scenario(RING, model, held, collisions_friction=0.5 if model else None, box_rebalance_every=5)
    together, single, path = rs.Simulation(settings), alone(settings), connect().broadcast(tmp_path / "state.h5")
    together.run(10)
    together.save(path)
    together = rs.Simulation.resume(path)
    together.run(11)
    single.run(21)
    row = together.measure()
    assert (bits(everyone(together)), row) == (bits(single.gather()), single.measure())
    assert row["flowed_out"] == pytest.approx(row["flowed_in"], rel=0.3) and row["flowed_in"] > 100


@pytest.mark.mpi
@pytest.mark.parametrize("every", [1, 4])
def test_the_ring_beyond_the_box_has_no_moonlet_in_it(every):
    moonlet = {"moonlet.radius": 3.0, "moonlet.mass": 100.0, "moonlet.fixed": True, "particles.mass": 0.0}
    gravity = {"gravity.method": "tree", "gravity.far_field": True, "gravity.every": every}
    simulation = rs.Simulation(scenario(RING, moonlet, gravity, collisions_model="none", time_steps_per_orbit=2000))
    start = everyone(simulation)[1:]
    wanted = -100.0 * start.position / np.linalg.norm(start.position, axis=1)[:, None] ** 3
    assert accelerations(simulation)[1:] == pytest.approx(wanted, rel=1e-9)
    simulation.run(3)
    end, is_inside = everyone(simulation), np.all(np.abs(start.position[:, :2]) < [55, 75], axis=1)
    start = start[is_inside]
    _, velocity = past_a_moon(start.position, start.velocity, 0.0, simulation.time, simulation.scenario)
    kick = np.linalg.norm(wanted[is_inside], axis=1) * simulation.time
    assert np.max(np.linalg.norm(end[np.isin(end.id, start.id)].velocity - velocity, axis=1) / kick) < 1e-3


@pytest.mark.mpi
def test_the_toomre_q_upstream_is_that_of_the_fresh_ring_although_wakes_come_round_the_radial_edges():
    moonlet = {"moonlet.radius": 3.0, "moonlet.mass": 3 * 5.0**3, "moonlet.fixed": True, "box.size": [40.0, 240.0]}
    cold = {"particles.mass": 1e-9, "particles.velocity_dispersion": 0.1, "collisions.model": "none"}
    simulation, rows = rs.Simulation(scenario(RING, moonlet, cold, gravity_method="tree", gravity_softening=1.0)), []
    simulation.run(orbits=2)
    simulation.run(orbits=1, callback=lambda each: rows.append(each.measure()), every=10)
    # Without collisions, equal dispersions in x and y at the start become 1.58 times as much in x.
    assert [row["upstream_toomre_q"] for row in rows] == pytest.approx(
        [1.58 * 0.1 / (3.36 * 1e-9 * PER_AREA)] * 10, rel=0.1
    )


def settled_patch(path, **settings):
    """A patch that is smaller than `RING`, and whose mass lies in stripes along the orbit, as no generator's does."""
    patch = rs.Simulation(
        scenario(RING, box_inflow=False, box_size=[40.0, 30.0], particles_optical_depth=0.4, **settings)
    )
    patch.run(30)
    patch.remove(everyone(patch).id[everyone(patch).position[:, 0] % 20 < 10])
    patch.save(path)
    return patch


def test_what_flows_in_from_a_snapshot_is_that_patch_and_its_images_as_they_go_on(tmp_path):
    patch = settled_patch(tmp_path / "patch.h5", collisions_model="none")
    simulation = rs.Simulation(scenario(RING, box_inflow=tmp_path / "patch.h5", collisions_model="none"))
    first_id = simulation.gather().id.max()
    simulation.run(96)
    patch.run(96)
    ours, theirs = simulation.gather(), patch.gather()
    slide = -1.5 * 40.0 * patch.time
    images = np.concatenate(
        [
            theirs.position + np.array([40.0 * i, slide * i % 30 + 30.0 * j, 0])
            for i in range(-2, 3)
            for j in range(-4, 5)
        ]
    )

    def in_lanes(position):
        """Lanes that have flowed through the whole box, and that no epicycle takes across a radial edge."""
        inside = position[(np.abs(np.abs(position[:, 0]) - 40) < 15) & (np.abs(position[:, 1]) < 70)]
        return inside[np.argsort(inside[:, 1] + np.pi * inside[:, 0])]

    assert len(in_lanes(images)) > 1000 and len(in_lanes(ours.position[ours.id <= first_id])) == 0
    assert in_lanes(ours.position) == pytest.approx(in_lanes(images), abs=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("model", [{}, *MODELS.values()], ids=["plain", *MODELS])
@pytest.mark.parametrize("root_boxes", [[2, 1], [2, 3]], ids=["on each rank", "shared"])
def test_a_settled_patch_flows_in_alike_on_any_ranks_and_resumes_without_its_file(model, root_boxes, shared_path):
    source, path = shared_path / "patch.h5", shared_path / "state.h5"
    if connect().is_root:
        small = {"box.inflow": False, "box.size": [30.0, 20.0], "box.root_boxes": root_boxes}
        alone(scenario(RING, small, model, collisions_friction=0.5 if model else None)).save(source)
    held = {"gravity.method": "tree", "gravity.every": 4, "physics.G": 0.01, "time.steps_per_orbit": 1000}
    moonlet = {"moonlet.radius": 3.0, "moonlet.mass": 5000.0, "box.inflow": connect().broadcast(source)}
    settings = scenario(RING, model, held, moonlet, collisions_friction=0.5 if model else None)
    together, single = rs.Simulation(settings), alone(settings)
    together.run(10)
    together.save(path)
    if connect().is_root:
        source.unlink()
    together = rs.Simulation.resume(path)
    together.run(11)
    single.run(21)
    row = together.measure()
    assert (bits(everyone(together)), row) == (bits(single.gather()), single.measure())
    assert row["flowed_in"] > 100 and row["moonlet_force_y"]


def test_a_gap_is_cut_out_of_the_inflow_and_not_out_of_its_source(tmp_path):
    free = {"collisions.model": "none"}
    rs.Simulation(scenario(RING, free, box_inflow=False, box_size=[40.0, 30.0])).save(tmp_path / "patch.h5")
    simulation = rs.Simulation(scenario(RING, free, box_inflow=tmp_path / "patch.h5", box_gap=[-25.0, 25.0]))
    simulation.run(orbits=1)
    assert simulation.measure()["optical_depth"] == pytest.approx(0.2, rel=0.08)
    assert np.abs(simulation.particles.position[:, 0]).min() > 20


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"physics.omega": 2.0}, "an Ω of 2"),
        ({"particles.optical_depth": 0.3}, "optical depth"),
        ({"particles.mass": 2.0}, "surface density"),
    ],
)
def test_another_ring_that_flows_in_is_warned_of(change, cause, tmp_path):
    rs.Simulation(scenario(RING, change, box_inflow=False, box_size=[40.0, 30.0])).save(tmp_path / "patch.h5")
    with pytest.warns(rs.RingsimWarning, match=cause):
        rs.Simulation(scenario(RING, box_inflow=tmp_path / "patch.h5"))


def test_only_an_undisturbed_patch_can_flow_in(tmp_path):
    rs.Simulation(scenario(RING)).save(tmp_path / "flowing.h5")
    for name, cause in ("flowing.h5", "needs an undisturbed patch"), ("yes", "needs the snapshot"):
        with pytest.raises(rs.InputError, match=f"box.inflow.* {cause}"):
            rs.Simulation(scenario(RING, box_inflow=tmp_path / name))


def test_a_heavy_ring_is_not_pulled_toward_the_middle_as_it_enters():
    def pull_at_the_edges(simulation):
        x = everyone(simulation).position[:, 0]
        return np.polyfit(x, accelerations(simulation)[:, 0], 1)[0] * 60 / PER_AREA

    heavy = scenario(RING, gravity_method="tree", gravity_softening=2.0)
    assert pull_at_the_edges(rs.Simulation(heavy.replace({"gravity.far_field": False}))) < -0.8
    assert abs(pull_at_the_edges(rs.Simulation(heavy))) < 0.2
