"""Scenarios written from scratch, with every key left alone that can be, against closed forms and converged runs."""

import math

import numpy as np
import pytest
import rebound

import ringsim_mpi as rs
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("error::ringsim_mpi.RingsimWarning", "ignore:the box is too small")

G, OMEGA = 6.6743e-11, 1.3e-4
ROCK = {"generator": "rubble_pile", "radius": 10.0, "density": 3000.0}
GRAVEL = {"tangential_restitution": 0.0, "friction": 1.0, "rolling_friction": 1.05, "twisting_friction": 1.3}


def finished(settings, particles=None):
    simulation = rs.Simulation(scenario(settings), particles=particles, threads=1)
    simulation.run()
    return simulation


def size_of(particles):
    return math.sqrt(particles.position.var(axis=0).sum())


def by_ias15(particles, time, G=1.0):
    """REBOUND's adaptive integrator, which is good to rounding."""
    peer = rebound.Simulation()
    peer.G = G
    for mass, (x, y, z), (vx, vy, vz) in zip(particles.mass, particles.position, particles.velocity):
        peer.add(m=mass, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz)
    peer.integrate(time)
    return np.array([each.xyz for each in peer.particles])


def test_an_eccentric_binary_comes_back_after_three_orbits():
    bodies = [{"mass": 0.6, "position": [0, 0, 0]}, {"mass": 0.4, "a": 1.0, "e": 0.98, "true_anomaly": 180.0}]
    end = finished({"physics.G": 1.0, "bodies": bodies, "time.orbits": 3})
    assert end.time == pytest.approx(3 * math.tau)
    assert np.diff(end.gather().position, axis=0)[0] == pytest.approx([-1.98, 0, 0], abs=0.005)


def test_three_bodies_follow_their_close_encounters():
    """This is Burrau's problem, in which two of them pass within 0.01."""
    start = rs.Particles(position=[[1, 3, 0], [-2, -1, 0], [1, -1, 0]], mass=[3.0, 4.0, 5.0])
    end = finished({"physics.G": 1.0, "time.end": 10.0}, start)
    assert end.gather().position == pytest.approx(by_ias15(start, 10.0), abs=0.01)


def test_a_comet_is_thrown_aside_by_the_planet_that_it_passes():
    planet = {"mass": 1e-3, "position": [1.0, 0, 0], "velocity": [0, 1.0, 0]}
    comet = {"position": [1.04, 0.1, 0], "velocity": [-0.2, 0.5, 0]}
    simulation = rs.Simulation(scenario({"physics.G": 1.0, "central.mass": 1.0, "bodies": [planet, comet]}))
    start = simulation.gather()
    simulation.run(orbits=0.5)
    assert simulation.gather().position == pytest.approx(by_ias15(start, simulation.time), abs=0.003)


def test_a_cold_cloud_collapses_and_rebounds():
    random = np.random.default_rng(0)
    position = random.normal(size=(600, 3))
    position *= (random.random(600) ** (1 / 3) / np.linalg.norm(position, axis=1))[:, None]
    cloud = rs.Particles(position=position, mass=1 / 600)
    keys = {"physics.G": 1.0, "gravity.softening": 0.02, "time.end": 1.5}
    ours, exact = finished(keys, cloud), finished(keys | {"time.dt": 5e-4, "gravity.method": "direct"}, cloud)
    assert ours.measure()["energy"] == pytest.approx(exact.measure()["energy"], rel=0.005)
    assert size_of(ours.gather()) == pytest.approx(size_of(exact.gather()), rel=0.02)
    assert np.abs(ours.gather().velocity.mean(axis=0)).max() < 1e-14


def test_a_spinning_pile_keeps_its_size_its_place_and_its_spin_for_five_turns():
    pile, spin = ROCK | {"semi_axes": [110.0, 70.0, 60.0], "spin": 3e-4}, 3e-4
    simulation = rs.Simulation(scenario({"particles": pile, "collisions": GRAVEL, "time.end": 5 * math.tau / spin}))
    start, first = simulation.gather(), simulation.measure()
    simulation.run()
    end = simulation.gather()
    assert size_of(end) == pytest.approx(size_of(start), rel=0.015)
    assert np.abs(end.position.mean(axis=0)).max() < 1e-9
    assert simulation.measure()["angular_momentum_z"] == pytest.approx(first["angular_momentum_z"], rel=1e-9)


def test_two_piles_orbit_each_other_as_they_do_under_direct_sums():
    one, other = (
        rs.Simulation(scenario({"particles": ROCK | {"semi_axes": [size] * 3, "radius": size / 6.5}})).gather()
        for size in (400.0, 100.0)
    )
    rate = math.sqrt(G * (one.mass.sum() + other.mass.sum()) / 1300.0**3)
    other.position[:, 0] += 1300.0
    other.velocity[:] = np.cross([0, 0, rate], other.position)
    names = "position", "velocity", "mass", "radius"
    both = rs.Particles(**{name: np.concatenate([getattr(one, name), getattr(other, name)]) for name in names})

    def lag(keys):
        position = finished(keys | {"collisions": GRAVEL, "time.end": math.tau / rate}, both).gather().position
        x, y, _ = position[len(one) :].mean(axis=0) - position[: len(one)].mean(axis=0)
        return math.atan2(y, x) / math.tau

    assert lag({}) == pytest.approx(lag({"gravity.method": "direct"}), abs=0.002)


@pytest.mark.parametrize("step", [{}, {"time.dt": 5.0}], ids=["chosen step", "given step"])
def test_a_projectile_bounces_off_the_first_grain_in_its_way(step):
    dart = {"mass": 580.0, "radius": 1.0, "position": [-2400.0, 1.0, 2.0], "velocity": [6145.0, 0.0, 0.0]}
    keys = {"particles": ROCK | {"semi_axes": [80.0] * 3}, "bodies": [dart], "collisions.restitution": 0.5}
    simulation = rs.Simulation(scenario(keys, step))
    grains = simulation.gather().position[1:]
    simulation.step()
    aside = grains[:, 1:] - [1.0, 2.0]
    hit = np.square(aside).sum(axis=1) < 11**2
    depth = np.sqrt(11**2 - np.square(aside[hit]).sum(axis=1))
    first = np.argmin(grains[hit, 0] - depth)
    assert hit.sum() > 4 and simulation.gather().velocity[0, 0] < 6145 * (1 - 1.49 * (depth[first] / 11) ** 2)
    assert simulation.gather().position[0, 0] < grains[hit][first, 0] or depth[first] < 0.82 * 11


def test_a_boulder_rebounds_from_a_soft_pile_by_its_restitution():
    """It is 400 times as fast as the pile's escape speed, and meets the outermost grain, a far heavier one, head on."""
    pile = {"particles": ROCK | {"semi_axes": [60.0] * 3}, "collisions": {"model": "soft", "restitution": 0.5}}
    grains = rs.Simulation(scenario(pile)).gather().position
    start = grains[grains[:, 0].argmin()] - [40, 0, 0]
    boulder = {"mass": 1e4, "radius": 2.0, "position": start.tolist(), "velocity": [30.0, 0.0, 0.0]}
    end = finished(pile | {"bodies": [boulder], "time.end": 2.0})
    assert end.gather().velocity[0] == pytest.approx([-15, 0, 0], abs=0.3) and end.measure()["max_overlap"] < 0.04


def test_a_hot_ring_of_small_grains_collides_as_often_as_event_driven_spheres_do():
    grains = {"generator": "ring_patch", "optical_depth": 0.3, "radius": 0.02, "density": 900.0}
    grains |= {"velocity_dispersion": 1e-3, "scale_height": 1e-3 / OMEGA}
    keys = {"physics.omega": OMEGA, "box.size": [5.0, 5.0], "particles": grains, "time.orbits": 0.2}
    keys |= {"gravity.method": "none", "collisions.restitution": 1.0}
    ours, exact = (finished(keys | more).performance()["collisions"] for more in ({}, {"collisions.model": "event"}))
    assert exact > 2000 and ours == pytest.approx(exact, rel=0.06)


def test_a_granular_gas_cools_as_event_driven_spheres_do():
    gas = {"generator": "gas", "packing_fraction": 0.2, "radius": 0.5, "mass": 1.0}
    keys = {"physics.G": 0.0, "box": {"boundary": "periodic", "size": [18.0] * 3}, "particles": gas, "time.end": 4.0}
    keys |= {"collisions.restitution": 0.8}
    ours, exact = (finished(keys | more).measure()["energy"] for more in ({}, {"collisions.model": "event"}))
    assert ours == pytest.approx(exact, rel=0.05)


def test_pebbles_merge_as_they_do_on_a_far_shorter_step():
    """Far out in the Solar System, a step lasts as long as a pebble takes to move by ten radii."""
    random, omega = np.random.default_rng(0), 1.2e-9
    position, velocity = random.normal(size=(2, 150, 3)) * np.array([2e7, 1.0])[:, None, None]
    pebbles = rs.Particles(position=position, velocity=velocity, mass=3e16, radius=6e5)
    keys = {"physics.omega": omega, "box.boundary": "none", "collisions.model": "merge", "time.orbits": 0.01}
    ours, fine = (finished(keys | more, pebbles).gather() for more in ({}, {"time.steps_per_orbit": 10**6}))
    assert len(fine) < 140 and 150 - len(ours) == pytest.approx(150 - len(fine), rel=0.2)


def test_a_disc_that_collides_is_as_thick_as_one_that_starts_thick():
    disc = {"generator": "disc", "optical_depth": 0.5, "radius": 400.0, "density": 900.0}
    disc |= {"inner_radius": 0.98e5, "outer_radius": 1.02e5}
    keys = {"central.mass": 6.3e18, "gravity.method": "none", "collisions.restitution": 0.3, "time.orbits": 2}
    ours, thick = (finished(keys | {"particles": disc | more}) for more in ({}, {"inclination": 0.7}))
    assert ours.time == pytest.approx(2 * math.tau * math.sqrt(1e15 / (G * 6.3e18)), rel=1e-3)
    assert ours.measure()["rms_inclination"] == pytest.approx(thick.measure()["rms_inclination"], rel=0.15)


def test_a_sticky_pile_holds_a_spin_that_it_would_not_hold_on_too_long_a_step():
    pile = {"generator": "rubble_pile", "semi_axes": [7.0] * 3, "radius": 1.0, "density": 1.0, "spin": 3.0}
    keys = {"physics.G": 1.0, "particles": pile, "collisions": GRAVEL | {"cohesion": 16000.0}, "time.end": 1.0}
    ours, fine = finished(keys), finished(keys | {"time.dt": 5e-4})
    assert ours.measure()["coordination_number"] == pytest.approx(fine.measure()["coordination_number"], rel=0.1)
    assert size_of(ours.gather()) == pytest.approx(size_of(fine.gather()), rel=0.005)


def test_the_edges_of_an_even_patch_are_not_pulled_toward_its_middle():
    grid = (np.indices((32, 32)).reshape(2, -1).T + 0.5) * 200 / 32 - 100
    sheet = rs.Particles(position=np.c_[grid, np.zeros(1024)], mass=500.0 * 200**2 / 1024, radius=0.5)
    simulation = rs.Simulation(scenario({"physics.omega": OMEGA, "box.size": [200.0, 200.0]}), particles=sheet)
    pull, x = simulation.accelerations()[:, 0], simulation.particles.position[:, 0]
    assert abs((pull * np.sign(x))[abs(x) > 80].mean()) < 0.05 * G * 500
