"""The Python API, and awkward states."""

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.rings import tiled_wakes
from tests.support import NO_COLLISIONS, SHEET, SMALL_RING, SPACE, alone, bits, cloud, everyone, scenario

pytestmark = pytest.mark.mpi


def awkward(kind):
    particles = cloud(120, [20, 16, 2], radius=0.4, speed=0.3, shear=-1.5, mass=0.05)
    match kind:
        case "none" | "one":
            return particles[: int(kind == "one")]
        case "coincident":
            particles.position[:40] = particles.position[0]
            particles.velocity[:20] = particles.velocity[0]
        case "some massless":
            particles.mass[::2] = 0
        case "all massless":
            particles.mass[:] = 0
        case "one far above":
            particles.position[0, 2] = 1e12
        case "one root box":
            particles.position[:, :2] = particles.position[:, :2] / 20 - [8, 6]
        case "points":
            particles.radius[:] = 0
    return particles


@pytest.mark.parametrize(
    "kind",
    ["none", "one", "coincident", "some massless", "all massless", "one far above", "one root box", "points"],
)
@pytest.mark.parametrize(
    "methods",
    [{}, {"gravity.method": "direct", "collisions.search": "sweep", "collisions.detection": "trajectory"}],
    ids=["trees", "direct and sweep"],
)
def test_awkward_states_run_and_give_the_same_bits_as_on_one_rank(shared_path, kind, methods):
    settings, particles = scenario(SHEET, methods, gravity_softening=0.05), awkward(kind)
    together, single = rs.Simulation(settings, particles=particles), alone(settings, particles=particles)
    for simulation in (together, single):
        simulation.run(15)
    assert repr(together.measure()) == repr(single.measure())
    together.save(shared_path / "end.h5")
    end = rs.read_snapshot(shared_path / "end.h5").particles
    assert bits(end) == bits(single.gather())
    assert len(end) == len(particles)


def test_a_box_a_few_diameters_wide_runs():
    settings = scenario(SHEET, box_size=[2.5, 2.5], collisions_restitution=0.5, gravity_softening=0.1)
    particles = cloud(12, [2.5, 2.5, 4], radius=0.5, shear=-1.5, mass=0.05)
    together, single = rs.Simulation(settings, particles=particles), alone(settings, particles=particles)
    for simulation in (together, single):
        simulation.run(200)
    assert together.performance()["collisions"] > 10
    assert bits(everyone(together)) == bits(single.gather())


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gravity.quadrupole": True, "gravity.precision": "double", "box.ghost_boxes": [2, 3]},
        {"collisions.search": "sweep", "collisions.detection": "trajectory", "gravity.far_field": True},
    ],
)
def test_threads_and_ranks_change_no_bit(settings):
    ring, particles = tiled_wakes(2, 1, settings)
    many, single = (
        rs.Simulation(ring, particles=particles, threads=3),
        alone(ring, particles=particles, threads=1),
    )
    for simulation in (many, single):
        simulation.run(6)
    assert many.measure() == single.measure()
    assert bits(everyone(many)) == bits(single.gather())


def test_looking_at_a_simulation_does_not_change_its_path(shared_path):
    watched, left_alone = (rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING)) for _ in range(2))
    watched.run(
        20,
        callback=lambda s: (s.measure(), s.accelerations(), s.gather(), s.save(shared_path / "s.h5")),
        every=3,
    )
    left_alone.run(20)
    assert bits(everyone(watched)) == bits(everyone(left_alone))


def test_a_users_force_adds_to_gravity():
    start = cloud(50, [4, 4, 4])
    settings = scenario(SPACE, NO_COLLISIONS, physics_G=0.0, time_dt=np.pi / 500)
    simulation = rs.Simulation(settings, particles=start, force=lambda particles, time: -particles.position)
    simulation.run(500)
    assert everyone(simulation).position == pytest.approx(-start.position, abs=1e-4)


def test_a_users_integrator_can_repeat_the_built_in_one():
    def leapfrog(simulation, dt):
        simulation.particles.position[:] += dt / 2 * simulation.particles.velocity
        acceleration = simulation.accelerations(simulation.time + dt / 2)
        particles = simulation.particles
        particles.velocity += dt * acceleration
        particles.position += dt / 2 * particles.velocity

    settings, start = (
        scenario(SPACE, gravity_method="direct", gravity_softening=0.3),
        cloud(80, [4, 4, 4], radius=0.2),
    )
    own, built_in = (
        rs.Simulation(settings, particles=start, integrator=leapfrog),
        rs.Simulation(settings, particles=start),
    )
    for simulation in (own, built_in):
        simulation.run(20)
    assert everyone(own).position == pytest.approx(everyone(built_in).position, abs=1e-10)


def test_a_callback_sees_every_nth_step_and_time_is_a_product():
    simulation, seen = (
        rs.Simulation(scenario(SPACE, time_dt=0.1, time_steps=10), particles=cloud(3, [1, 1, 1])),
        [],
    )
    simulation.run(callback=lambda s: seen.append((s.steps, s.time)), every=4)
    assert seen == [(4, 4 * 0.1), (8, 8 * 0.1)]
    assert simulation.time == 1.0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radius": [1, -1]}, "row 1: radius is -1.0"),
        ({"mass": [np.nan, 1]}, "row 0: mass is nan"),
        ({"velocity": [[0, 0, 0], [0, np.inf, 0]]}, "row 1: velocity is inf"),
        ({"id": [4, 4]}, "two particles have the id 4"),
        ({"mass": [1, 2, 3]}, r"mass has shape \(3,\)"),
        ({"radius": [1, 9]}, "less than the largest diameter"),
    ],
)
def test_bad_particles_are_refused_on_every_rank(change, message):
    with pytest.raises(rs.InputError, match=message):
        rs.Simulation(scenario(SHEET), particles=rs.Particles(position=[[0, 0, 0], [1, 1, 1]], **change))
