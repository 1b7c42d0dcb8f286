import itertools

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.equilibria import compare, orbit_means, reference_rows, scenario_of
from benchmarks.validation.events import against_theory, agrees, cooling, gas
from tests.collisions.test_friction import angular_momentum
from tests.support import SHEET, SMALL_RING, SPACE, alone, bits, cloud, everyone, scenario

EVENT = {"collisions.model": "event", "collisions.restitution": 0.5}
SEPARATE = {"collisions.initial_overlaps": "separate"}


def brute_force(particles, side, restitution, events):
    """Jump from event to event, trying every pair in every image. Returns a time just after the last, and the state."""
    x, v, mass = particles.position.copy(), particles.velocity.copy(), particles.mass
    a, b = np.triu_indices(len(mass), 1)
    images, now = side * np.array(list(itertools.product((-1, 0, 1), repeat=3)))[:, None], 0.0
    for event in range(events + 1):
        apart, relative = x[b] - x[a], v[b] - v[a]
        apart = apart - side * np.round(apart / side) + images
        approach, speed2 = -np.sum(apart * relative, axis=2), np.sum(relative**2, axis=1)
        root2 = approach**2 - speed2 * (np.sum(apart**2, axis=2) - (particles.radius[a] + particles.radius[b]) ** 2)
        waits = np.where((approach > 0) & (root2 > 0), (approach - np.sqrt(np.abs(root2))) / speed2, np.inf)
        image, pair = np.unravel_index(waits.argmin(), waits.shape)
        wait = waits[image, pair] / (2 if event == events else 1)
        x, now = x + wait * v, now + wait
        if event < events:
            normal = apart[image, pair] + wait * relative[pair]
            impulse = (
                -(1 + restitution)
                * (normal @ relative[pair])
                * normal
                / (normal @ normal)
                / (mass[a[pair]] + mass[b[pair]])
            )
            v[a[pair]] -= mass[b[pair]] * impulse
            v[b[pair]] += mass[a[pair]] * impulse
    return now, v


@pytest.mark.mpi
def test_the_first_hundreds_of_events_match_a_brute_force_oracle():
    settings = gas(100, 0.12).replace({"particles.radius": [0.35, 0.55], "particles.density": 1.0})
    start = alone(settings).gather()
    end, velocities = brute_force(start, settings.box.size[0], 1.0, 300)
    simulation = rs.Simulation(settings.replace({"time.dt": end / 3}), particles=start)
    simulation.run(3)
    assert simulation.performance()["collisions"] == 300
    assert everyone(simulation).velocity == pytest.approx(velocities, abs=1e-7)


@pytest.mark.parametrize("packing", [0.1, 0.3, 0.4])
def test_an_elastic_gas_has_the_pressure_and_collision_rate_of_kinetic_theory(packing):
    assert agrees(against_theory(2048, packing, 100))


def test_an_inelastic_gas_cools_by_haffs_law():
    _, temperatures, law = cooling(4000)
    assert temperatures == pytest.approx(law, rel=0.04)


def test_a_ring_agrees_with_the_overlap_method_and_never_overlaps():
    row = reference_rows()["const-tau0.5"]
    settings = scenario_of(row, EVENT | {"time.steps_per_orbit": 100})
    assert max(miss for *_, miss in compare(row, orbit_means(settings, settle=4, orbits=5)).values()) <= 1


def test_no_overlap_is_missed_in_a_self_gravitating_ring_of_unequal_rough_spheres():
    settings = rs.Scenario.load("a-ring", SMALL_RING | {"collisions.model": "event", "time.steps_per_orbit": 200})
    simulation = rs.Simulation(settings.replace({"collisions.tangential_restitution": 0.5}))
    for _ in range(30):
        simulation.run(5)
        # The second row covers no time, so its overlap comes from a search of the state.
        assert max(simulation.measure()["max_overlap"], simulation.measure()["max_overlap"]) < 1e-9
    assert simulation.performance()["collisions"] > 5000


@pytest.mark.parametrize("restitution", [0.5, 0.0])
def test_two_gravitating_spheres_come_to_rest_touching(restitution):
    pair = rs.Particles(position=[[-1.5, 0, 0], [1.5, 0, 0]], radius=1.0, mass=1.0)
    simulation = rs.Simulation(scenario(SPACE, EVENT, time_dt=0.02, collisions_restitution=restitution), particles=pair)
    simulation.run(600)
    end = simulation.gather()
    assert -1e-9 < np.ptp(end.position[:, 0]) - 2 < 0.5 * 0.02**2
    assert np.abs(end.velocity).max() < 0.5 * 0.02


def test_a_row_that_would_collapse_inelastically_does_not_stall():
    x = np.cumsum(np.random.default_rng(0).uniform(1.02, 1.2, 20))
    row = rs.Particles(
        position=np.outer(x, [1, 0, 0]), velocity=np.outer(x.mean() - x, [1, 0, 0]), radius=0.5, mass=1.0
    )
    simulation = rs.Simulation(
        scenario(SPACE, EVENT, physics_G=0.0, time_dt=1.0, collisions_restitution=0.1), particles=row
    )
    before = simulation.measure()["energy"]
    simulation.step()
    after = simulation.measure()
    assert after["energy"] < 0.05 * before and after["max_overlap"] < 1e-9


@pytest.mark.filterwarnings("ignore:particles overlapped")
def test_rough_spheres_keep_their_angular_momentum():
    start = cloud(300, [9, 9, 9], radius=0.5, speed=0.5)
    start.velocity -= 0.3 * start.position
    settings = scenario(SPACE, EVENT, SEPARATE, physics_G=0.0, time_dt=1.0, collisions_tangential_restitution=0.2)
    simulation = rs.Simulation(settings, particles=start)
    before = angular_momentum(simulation.gather())
    simulation.run(3)
    assert simulation.measure()["rotational_energy"] > 1
    assert angular_momentum(simulation.gather()) == pytest.approx(before, abs=1e-10)


def test_a_restart_and_threads_give_the_same_bits_and_orientations(tmp_path):
    settings = gas(9000, 0.2, 0.8, dt=0.2).replace(
        {"collisions.tangential_restitution": 0.5, "collisions.orientation": True}
    )
    whole, first = rs.Simulation(settings, threads=1), rs.Simulation(settings, threads=2)
    whole.run(4)
    whole.save(tmp_path / "whole.h5")
    first.run(2)
    first.save(tmp_path / "half.h5")
    second = rs.Simulation.resume(tmp_path / "half.h5", threads=3)
    second.run(2)
    second.save(tmp_path / "second.h5")
    assert (tmp_path / "second.h5").read_bytes() == (tmp_path / "whole.h5").read_bytes()
    assert np.linalg.norm(rs.read_snapshot(tmp_path / "whole.h5").orientation, axis=1) == pytest.approx(1)


def test_an_orientation_turns_at_the_spin(tmp_path):
    top = rs.Particles(position=[[0, 0, 0]], radius=1, mass=1, spin=[[0, 0.6, 0.8]])
    settings = scenario(
        SPACE, EVENT, physics_G=0.0, time_dt=0.3, collisions_tangential_restitution=0.5, collisions_orientation=True
    )
    simulation = rs.Simulation(settings, particles=top)
    simulation.run(10)
    simulation.save(tmp_path / "top.h5")
    assert rs.read_snapshot(tmp_path / "top.h5").orientation[0] == pytest.approx(
        [np.cos(1.5), 0, 0.6 * np.sin(1.5), 0.8 * np.sin(1.5)]
    )


def test_overlapping_input_is_refused_with_the_pairs_ids():
    particles = rs.Particles(position=[[0, 0, 0], [5, 0, 0], [1.5, 0, 0]], radius=1.0, id=[7, 8, 9])
    with pytest.raises(rs.InputError, match=r"particles 7 and 9 overlap by 0\.5 .*separate"):
        rs.Simulation(scenario(SHEET, EVENT), particles=particles)


@pytest.mark.mpi
def test_the_gas_generator_meets_its_packing_and_temperature_on_any_ranks():
    settings = gas(3000, 0.45).replace(
        {"collisions.model": "hard", "particles.temperature": 2.5, "particles.mass": 4.0}
    )
    simulation = rs.Simulation(settings)
    spheres = everyone(simulation)
    assert (len(spheres), simulation.measure()["max_overlap"]) == (3000, 0)
    assert 4.0 * np.mean(spheres.velocity**2) == pytest.approx(2.5)
    assert np.abs(spheres.velocity.mean(axis=0)).max() < 1e-14
    assert bits(spheres) == bits(alone(settings).gather())
