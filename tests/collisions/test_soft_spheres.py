import warnings

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.equilibria import compare, orbit_means, reference_rows, scenario_of
from benchmarks.validation.soft import GRID, head_on, rubble_pile
from tests.support import SHEET, SMALL_RING, SPACE, alone, bits, cloud, everyone, scenario

SOFT = {"collisions.model": "soft", "collisions.restitution": 0.5}


def test_impacts_meet_their_restitution_and_overlap_across_the_grid():
    errors = np.abs(np.array([head_on(*case) for case in GRID[::23]]) - 1).max(axis=0)
    assert errors[0] < 0.02 and errors[1] < 0.25


@pytest.mark.parametrize(
    ("spring", "nominal", "actual"), [("lewis", 0.5, 0.491), ("lewis", 0.2, 0.154), ("schwartz", 0.2, 0.2)]
)
def test_each_spring_gives_the_restitution_of_its_damped_oscillator(spring, nominal, actual):
    textbook = {"spring": spring, "damping": "constant", "steps_per_contact": 100}
    assert head_on(nominal, 0.1, 1e-8, 1, 3e-7, **textbook)[0] * nominal == pytest.approx(actual, abs=5e-4)


def test_a_narrow_blend_changes_little_and_fixed_steps_agree_with_sub_steps():
    assert head_on(0.5, 0.1, 1e-8, 1, 3e-7, blend=0.001, steps_per_contact=200)[0] == pytest.approx(1, abs=0.02)
    assert head_on(0.5, 1e-4, 1e-8, 1, 3e-7, gap=0.01, substeps=False)[0] == pytest.approx(1, abs=0.005)


@pytest.mark.mpi
def test_a_resting_row_that_is_struck_passes_the_blow_on_within_one_long_step():
    # Elastic and equal, so each hands on all its speed. The last gap is far beyond the resting pairs' reach.
    x = np.array([-1.3, 0.0, 1.01, 2.5, 6.0])
    row = rs.Particles(position=np.outer(x, [1, 0, 0]), velocity=np.outer(x < -1, [1, 0, 0]), radius=0.5, mass=1.0)
    settings = scenario(SPACE, SOFT, physics_G=0.0, time_dt=5.0, collisions_restitution=1.0, collisions_overlap=0.002)
    simulation = rs.Simulation(settings.replace({"collisions.impact_speed": 1.0}), particles=row)
    simulation.step()
    assert everyone(simulation).velocity[:, 0] == pytest.approx([0, 0, 0, 0, 1], abs=0.01)
    assert simulation.measure()["max_overlap"] < 0.0021


@pytest.mark.mpi
@pytest.mark.parametrize("friction", [None, 0.5])
def test_a_soft_ring_gives_the_same_bits_on_any_ranks_and_across_a_restart(shared_path, friction):
    settings = rs.Scenario.load("a-ring", SMALL_RING | {"collisions.model": "soft", "collisions.friction": friction})
    settings = settings.replace(
        {"time.steps_per_orbit": 150, "collisions.steps_per_contact": 6, "collisions.overlap": 0.08}
    )
    first, single = rs.Simulation(settings), alone(settings)
    first.run(25)
    first.save(shared_path / "half.h5")
    second = rs.Simulation.resume(shared_path / "half.h5")
    second.run(15)
    single.run(40)
    assert second.performance()["collisions"] > 1000
    assert bits(everyone(second)) == bits(single.gather())
    assert second.measure() == single.measure()


def test_two_spheres_that_fall_together_come_to_rest_touching():
    pair = rs.Particles(position=[[-2, 0, 0], [2, 0, 0]], radius=1.0, mass=1.0)
    simulation = rs.Simulation(scenario(SPACE, SOFT, time_dt=0.02), particles=pair)
    simulation.run(1500)
    end = simulation.gather()
    assert 0 < 2 - np.ptp(end.position[:, 0]) < 1e-3
    assert np.abs(end.velocity).max() < 1e-6


def test_a_rubble_pile_keeps_its_size():
    assert rubble_pile(count=40, free_falls=15)[0]


def test_static_friction_holds_a_pair_against_a_steady_twist():
    # Pressed together, and with equal torques that they can only answer by orbiting each other. A contact
    # that forgot its stretch at every long step would creep; one that remembers stops sliding.
    def press(particles, time):
        return -particles.position

    pair = rs.Particles(position=[[-1, 0, 0], [1, 0, 0]], radius=1.0, mass=1.0)
    settings = scenario(SPACE, SOFT, physics_G=0.0, time_dt=0.002, collisions_friction=0.5, collisions_impact_speed=1.0)
    simulation, slips = rs.Simulation(settings, particles=pair, force=press), []
    for step in range(800):
        simulation.particles.spin[:, 2] += 1e-4 * (step > 300)
        simulation.step()
        now = simulation.gather()
        slips.append(np.cross(now.position[1], now.velocity[1])[2] - now.spin[1, 2])
    # The dashpot alone would let them slide at 20 times the spin added in a step.
    assert abs(np.mean(slips[-100:])) < 1e-4


@pytest.mark.mpi
def test_overlaps_in_the_input_are_eased_apart_without_heating_or_else_refused():
    start = cloud(400, [20, 16, 1], radius=0.5, shear=-1.5)
    start.position[1], start.velocity[1] = start.position[0], start.velocity[0]
    settings = scenario(SHEET, SOFT, physics_G=0.0)
    with pytest.raises(rs.InputError, match=r"particles 0 and 1 overlap by 2\.\d+ of a radius"):
        rs.Simulation(settings.replace({"collisions.initial_overlaps": "refuse"}), particles=start[:2])
    with warnings.catch_warnings(action="ignore"):
        row = rs.Simulation(settings, particles=start).measure()
    assert row["max_overlap"] <= 0.002 and row["sigma_y"] < 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"collisions.substeps": False, "time.steps_per_orbit": 1000}, "set time.dt to"),
        ({"time.dt": 1e15}, "too briefly"),
        ({"collisions.restitution": 0.0}, "from 0.01"),
    ],
)
def test_contacts_that_cannot_be_resolved_are_refused_at_the_start(change, message):
    with pytest.raises(rs.InputError, match=message):
        rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING | SOFT | change))


def test_a_soft_ring_has_the_viscosities_of_a_hard_one():
    row = reference_rows()["const-tau0.5"]
    means = orbit_means(scenario_of(row, SOFT | {"time.steps_per_orbit": 100}), settle=4, orbits=5)
    assert max(miss for *_, miss in compare(row, means).values()) <= 1


@pytest.mark.mpi
@pytest.mark.parametrize("blend", [0.0, 0.002])
def test_hermites_springs_give_the_restitution_and_overlap_asked_for(blend):
    pair = rs.Particles(position=[[-1.01, 0, 0], [1.01, 0, 0]], velocity=[[0.5, 0, 0], [-0.5, 0, 0]], radius=1, mass=1)
    settings = scenario(SPACE, SOFT, physics_G=0.0, time_integrator="hermite", time_dt=6e-4, collisions_blend=blend)
    settings = settings.replace({"collisions.impact_speed": 1.0, "collisions.restitution": 0.5})
    simulation = rs.Simulation(settings, particles=pair)
    simulation.measure()
    for _ in range(50):  # Each edit makes the integrator find its forces again, which must dissipate nothing.
        simulation.run(5)
        simulation.remove(simulation.add(rs.Particles(position=[[0, 0, 50]])))
    row = simulation.measure()
    assert everyone(simulation).velocity[:, 0] == pytest.approx([-0.25, 0.25], rel=0.02)
    assert row["max_overlap"] == pytest.approx(0.02, rel=0.1)
    assert row["energy"] + row["dissipated"] == pytest.approx(0.25, rel=0.01)
    assert simulation.performance()["collisions"] == 1
