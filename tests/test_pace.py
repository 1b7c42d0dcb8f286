"""Substeps, fast impacts and springs that stiffen keep their bits on any ranks and threads, and across a restart."""

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import alone, bits, cloud, everyone, scenario

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore:particles overlapped")]

PILE = {"particles": {"generator": "rubble_pile", "semi_axes": [6.0] * 3, "radius": 1.0, "density": 1.0}}
SHOT = {"bodies": [{"mass": 2.0, "radius": 0.8, "position": [-16.0, 0.3, 0.2], "velocity": [300.0, 0, 0]}]}
BINARY = [{"mass": 0.6, "position": [0, 0, 0]}, {"mass": 0.4, "a": 1.0, "e": 0.95, "true_anomaly": -120.0}]
RUNS = {
    "binary": ({"bodies": BINARY, "time.dt": 0.01, "time.adaptive": True}, None),
    "cluster": ({"collisions.model": "none"}, cloud(600, [2, 2, 2], speed=0.3, mass=0.002)),
    "small cluster": ({"gravity.method": "direct"}, cloud(100, [2, 2, 2], speed=0.3, mass=0.01)),
    "pebbles": (
        {"collisions.model": "merge", "time.dt": 0.03, "time.adaptive": True},
        cloud(600, [2] * 3, 0, 0.03, 1.0, 0, 0.002),
    ),
    "struck pile": (PILE | SHOT | {"time.dt": 0.015, "time.adaptive": True}, None),
    "struck soft pile": (PILE | SHOT | {"collisions.model": "soft", "time.dt": 0.005}, None),
    "sticky pile": (PILE | {"collisions.cohesion": 4e4}, None),
}


@pytest.mark.parametrize("name", RUNS)
def test_the_bits_depend_on_no_rank_look_batch_or_restart(name, shared_path):
    settings, particles = scenario({"physics.G": 1.0}, RUNS[name][0]), RUNS[name][1]
    whole, first = alone(settings, particles=particles, threads=2), rs.Simulation(settings, particles=particles)
    whole.run(12)
    lengths = []
    first.run(7, callback=lambda s: (s.measure(starts_interval=False), lengths.append(s._stepper.pace._last_substep)))
    first.save(shared_path / "state.h5")
    second = rs.Simulation.resume(shared_path / "state.h5")
    second.run(5, callback=lambda s: lengths.append(s._stepper.pace._last_substep))
    assert bits(everyone(second)) == bits(whole.gather()) and second.measure() == whole.measure()
    assert second.time == 12 * second.scenario.dt
    is_cut = min(lengths) < 0.6 * second.scenario.dt
    assert is_cut or (name.startswith("struck") and whole.gather().velocity[0, 0] < 250)


def test_a_given_step_is_kept_and_a_chosen_one_is_halved_by_refinement():
    given = rs.Simulation(scenario({"physics.G": 1.0, "bodies": BINARY, "time.dt": 0.1}))
    (x, _), (v, _) = (
        np.diff(rows, axis=0).repeat(2, 0) for rows in (everyone(given).position, everyone(given).velocity)
    )
    given.step()
    x += 0.05 * v
    v -= 0.1 * x / np.linalg.norm(x) ** 3
    assert np.diff(everyone(given).position, axis=0)[0] == pytest.approx(x + 0.05 * v, rel=1e-12)
    usual, finer = (
        rs.Simulation(scenario({"physics.omega": 1.0, "box.boundary": "none", "bodies": BINARY}, time_refinement=k))
        for k in (1, 2)
    )
    assert finer.scenario.dt == usual.scenario.dt / 2


def test_two_points_that_fall_into_each_other_end_the_run_with_a_remedy():
    points = rs.Particles(position=[[-1, 0, 0], [1, 0, 0]], mass=1.0)
    with pytest.raises(rs.RingsimError, match=r"too close.*gravity.softening"):
        rs.Simulation(scenario({"physics.G": 1.0, "time.end": 5.0}), particles=points).run()


@pytest.mark.parametrize("model", [{}, {"collisions.lasting": False}], ids=["lasting", "plain"])
def test_a_chain_of_fast_impacts_within_one_step_is_played_in_order(model):
    row = rs.Particles(position=np.outer([0, 5, 11, 14, 22], [1, 0, 0]), mass=1.0, radius=1.0)
    row.velocity[0, 0] = 100.0
    keys = {"physics.G": 0.0, "time.dt": 1.0, "collisions.restitution": 1.0}
    simulation = rs.Simulation(scenario(keys, model), particles=row)
    simulation.step()
    assert everyone(simulation).position[:, 0] == pytest.approx([3, 9, 12, 20, 108])
    assert simulation.performance()["collisions"] == 4


@pytest.mark.parametrize("dt", [0.1, 1.0, 6.0])
def test_a_thin_gas_has_the_impacts_of_event_driven_spheres_on_any_step(dt):
    """On the longest, a sphere goes most of the way through the box."""
    gas = {"particles": {"generator": "gas", "packing_fraction": 5e-4, "radius": 0.06, "mass": 1.0}}
    keys = {"physics.G": 0.0, "box": {"boundary": "periodic", "size": [14.0] * 3}, "collisions.restitution": 1.0}
    counts = []
    for model in "hard", "event":
        simulation = rs.Simulation(scenario(gas, keys, time_dt=dt, time_end=6.0, collisions_model=model))
        simulation.run()
        counts.append(simulation.performance()["collisions"])
    assert counts[1] > 200 and counts[0] == pytest.approx(counts[1], rel=0.01)


def test_springs_that_stiffen_leave_a_resting_pile_at_rest():
    """Two grains meet far from the pile, 300 times as fast as its own springs were made for."""
    far = [
        {"mass": 1e-3, "radius": 1.0, "position": [x * 6000.0, 90.0, 0], "velocity": [-x * 1500.0, 0, 0]}
        for x in (-1, 1)
    ]
    keys = {"physics.G": 1.0, "collisions": {"model": "soft", "friction": 1.0}, "bodies": far, "time.dt": 0.005}
    simulation = rs.Simulation(scenario(PILE, keys, seed=2))  # This packing has come to rest by then.
    simulation.run(795)
    before = np.abs(everyone(simulation).velocity[2:]).max()
    simulation.run(10)
    end = everyone(simulation)
    assert end.velocity[0, 0] == pytest.approx(-750, rel=0.02)
    assert np.abs(end.velocity[2:]).max() < max(2 * before, 0.01)


@pytest.mark.parametrize("springs", [{"impact_speed": 30.0}, {}])
def test_springs_for_a_fast_impact_do_not_throw_a_new_pile_apart(springs):
    """Its escape speed is 0.08 m/s. Without a given stiffness, a far twin at 30 m/s asks for the springs."""
    rock = {"generator": "rubble_pile", "radius": 10.0, "density": 3000.0, "semi_axes": [60.0] * 3}
    settings = scenario({"particles": rock, "collisions": {"model": "soft"} | springs, "time.end": 1.0})
    simulation = rs.Simulation(settings)
    pile = everyone(simulation)
    if not springs:
        velocity = np.repeat([[0.0, 0, 0], [-30.0, 0, 0]], len(pile), axis=0)
        position = np.vstack([pile.position, np.add(pile.position, [900.0, 0, 0])])
        twins = rs.Particles(position=position, velocity=velocity, mass=pile.mass[0], radius=10.0)
        simulation = rs.Simulation(scenario({"collisions.model": "soft", "time.end": 1.0}), particles=twins)
    simulation.run()
    assert np.abs(everyone(simulation).velocity[: len(pile)]).max() < 1e-3


@pytest.mark.parametrize("lands", [False, True])
def test_a_given_step_is_too_long_for_a_surface_only_if_something_lands(lands, comm, recwarn):
    planet = {"mass": 1e-6, "radius": 0.01, "a": 1.0, "e": 0.8 * lands, "true_anomaly": 180.0}
    star = {"physics.G": 1.0, "central": {"mass": 1.0, "radius": 0.3}, "bodies": [planet]}
    simulation = rs.Simulation(scenario(star, time_dt=0.02, time_end=4.0))
    simulation.run()
    simulation.measure()
    assert ("step-at-surface" in [each.message.code for each in recwarn]) == (lands and comm.rank == 0)
