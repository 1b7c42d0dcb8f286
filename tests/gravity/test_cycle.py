"""Trees that are kept, and self-gravity that is held, for several steps."""

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.direct_sum import force_error
from benchmarks.reference.rings import WAKES, wakes_state
from benchmarks.validation.gravity_cycle import held_and_true_forces
from tests.support import SMALL_RING, SPACE, accelerations, alone, bits, everyone, scenario

DISC = {"particles.count": 500, "particles.radius": 0.02, "particles.mass": 1e-4, "box.sectors": 16}
DISC |= {"collisions.fragment_radius": None, "particles.inner_radius": 0.38, "time.steps_per_orbit": 3000}
RUNS = {
    "patch": ("a-ring", SMALL_RING),
    "patch with agreed rounds": ("a-ring", SMALL_RING | {"box.size": [60.0, 60.0], "particles.surface_density": 900.0}),
    "soft": ("a-ring", SMALL_RING | {"box.size": [42.0, 42.0], "collisions.model": "soft", "collisions.friction": 0.5}),
    "breathing": ("density-wave", {"box.size": [70.0, 60.0], "box.rebalance_every": 3}),
    "moonlet": ("propeller", {"box.size": [100.0, 200.0], "box.root_boxes": [2, 8], "moonlet.radius": 8.0}),
    "accreting ring": ("moon-formation", DISC | {"collisions.tidal_mergers": True, "particles.outer_radius": 1.5}),
}


def steps_of_cycle(simulation):
    cycle = simulation._stepper.cycle
    return cycle.plan.steps if cycle.plan.holds_gravity else 1


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "every"), [*((name, 4) for name in RUNS), ("soft", 1), ("breathing", 1)])
def test_the_bits_depend_on_no_rank_look_or_restart_within_a_cycle(name, every, shared_path):
    settings = rs.Scenario.load(RUNS[name][0], RUNS[name][1] | {"gravity.every": every})
    whole, first = alone(settings, threads=2), rs.Simulation(settings)
    whole.run(40)
    looks = [lambda s: s.measure(starts_interval=False), lambda s: s.particles, lambda s: s.accelerations()]
    first.run(22, callback=lambda s: looks[s.steps % 3](s))
    first.save(shared_path / "state.h5")
    second = rs.Simulation.resume(shared_path / "state.h5")
    second.run(18)
    assert whole.performance()["collisions"] > 0 and whole._stepper.cycle.plan.holds_gravity == (every > 1)
    assert bits(everyone(second)) == bits(whole.gather()) and second.measure() == whole.measure()


@pytest.mark.parametrize("name", ["patch", "moonlet"])
def test_the_held_force_is_the_mean_of_the_true_ones(name):
    """The worst are those that bounce within the cycle. Held from the cycle's start, the patch's force errs by 3%."""
    settings = rs.Scenario.load(RUNS[name][0], RUNS[name][1] | {"gravity.every": 8, "gravity.opening_angle": 0.0})
    # The same particles must stay throughout, and the oracle sums the ghost boxes alone.
    settings = settings.replace({"gravity.far_field": False})
    simulation = rs.Simulation(
        settings.replace({"box.inflow": False, "moonlet.fixed": True} if name == "moonlet" else {})
    )
    simulation.run(400)
    start = simulation.gather().position
    held, true = held_and_true_forces(simulation, 8, len(start))
    stayed = np.linalg.norm(simulation.gather().position - start, axis=1) < 10  # The others changed their images.
    assert force_error(held, true) < 0.015
    assert np.linalg.norm(held - true, axis=1)[stayed].max() < 0.25 * np.linalg.norm(true, axis=1).mean()


def test_gravity_at_every_step_is_as_good_in_kept_trees_as_in_new_ones():
    """The far field makes the force the same on either side of the box's edge, which some cross within the cycle."""
    wakes = rs.Scenario.load(WAKES, {"collisions.lasting": True, "gravity.far_field": True})
    with pytest.warns(rs.RingsimWarning, match="overlapped"):
        kept = rs.Simulation(wakes, particles=wakes_state())
    kept.run(kept._stepper.cycle.plan.steps - 1)
    exact = rs.Simulation(wakes.replace({"gravity.opening_angle": 0.1}), particles=kept.gather())
    fresh = rs.Simulation(wakes, particles=kept.gather())
    found = [accelerations(each) for each in (kept, exact, fresh)]
    errors = [np.linalg.norm(each - found[1], axis=1) / np.linalg.norm(found[1], axis=1).mean() for each in found[::2]]
    assert errors[0].mean() < 1.1 * errors[1].mean() < 0.02 and errors[0].max() < 1.5 * errors[1].max()


def test_in_a_whole_ring_the_held_force_turns_with_the_orbits():
    """Two light bodies share an orbit and draw together. A cycle lasts a fifteenth of that orbit."""
    angles = np.array([0.0, 0.2])
    position = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    pair, gains = rs.Particles(position=position, velocity=np.cross([0, 0, 1], position), mass=1e-7), []
    for every in (1, 40):
        settings = scenario(SPACE, central_mass=1.0, collisions_model="none", gravity_every=every)
        with pytest.warns(rs.RingsimWarning, match="gravity.every") if every > 1 else np.errstate():
            simulation = rs.Simulation(settings, particles=pair)
        simulation.run(200)
        end = simulation.gather()
        gains.append(np.cross(end.position[:2] - end.position[2], end.velocity[:2] - end.velocity[2])[:, 2] - 1)
    assert gains[0][0] > 1e-6 and gains[1] == pytest.approx(gains[0], rel=0.01)


@pytest.mark.filterwarnings("ignore:gravity.every")
def test_spheres_whose_predicted_paths_meet_in_a_point_pull_no_harder_than_nearly_touching_ones():
    pair = rs.Particles(
        position=[[-1.05, 0, 0], [1.05, 1e-6, 0]], velocity=[[1, 0, 0], [-1, 0, 0]], mass=1e-3, radius=1
    )
    settings = scenario(SPACE, time_dt=0.021, gravity_every=100, collisions_restitution=1.0, collisions_lasting=True)
    simulation = rs.Simulation(settings, particles=pair)
    simulation.run(100)
    assert np.linalg.norm(simulation.gather().velocity, axis=1) == pytest.approx(1, abs=0.002)


@pytest.mark.mpi
def test_an_edit_on_one_rank_takes_effect_at_once_also_across_a_restart(shared_path):
    settings = rs.Scenario.load("a-ring", SMALL_RING | {"gravity.every": 8, "gravity.far_field": False})
    simulation, single = rs.Simulation(settings), alone(settings)
    for each in (simulation, single):
        each.run(3)
        own = each.particles
        own.mass[np.all(own.position[:, :2] < -10, axis=1)] *= 4
    simulation.save(shared_path / "state.h5")
    resumed = rs.Simulation.resume(shared_path / "state.h5")
    resumed.run(5)
    held, true = held_and_true_forces(single, 5, 50)
    assert force_error(held, true) < 0.025 and bits(everyone(resumed)) == bits(single.gather())


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ({}, 6),
        ({"particles.density": 900.0}, 6),
        ({"particles.density": 2000.0, "particles.surface_density": 2000.0}, 4),
        ({"time.steps_per_orbit": 500}, 3),
        ({"time.steps_per_orbit": 200}, 1),
        ({"collisions.model": "none"}, 1),
        ({"collisions.model": "event"}, 1),
        ({"box.size": [10.0, 10.0]}, 1),
    ],
)
def test_auto_follows_the_systems_time_scales(settings, steps):
    simulation = rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING | {"gravity.every": "auto"} | settings))
    assert steps_of_cycle(simulation) == steps


def test_too_long_a_cycle_is_warned_of_and_an_impossible_one_refused():
    with pytest.warns(rs.RingsimWarning, match="more than 6 of these steps"):
        rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING | {"gravity.every": 16}))
    with pytest.raises(rs.InputError, match=r"gravity\.every needs"):
        rs.Scenario.load("plummer", {"gravity.every": 2, "time.integrator": "rk4"})
    with pytest.raises(rs.InputError, match="integrator of your own"):
        rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING | {"gravity.every": 2}), integrator=print)
