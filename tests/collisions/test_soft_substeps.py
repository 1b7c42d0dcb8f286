"""The soft model's sleeping, waking, vectors and threads, against looking at every pair at every substep."""

import itertools
import math

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.collisions.soft.dashpot import Dashpot, ratio_for
from tests.support import alone, bits, everyone, scenario

SPEED, OVERLAP, RESTITUTION, SIDE = 4.0, 0.03, 0.7, 6.0


def crowd(across, side):
    """Unequal spheres that nearly touch, in a periodic box. Most are at rest, and a few are fast."""
    random = np.random.default_rng(5)
    sites = np.array(list(itertools.product(range(across), repeat=3)))
    radius = np.where(sites.sum(axis=1) % 2, 0.6, 0.39) * side / across
    position = (sites + 0.5 + random.uniform(-0.002, 0.002, sites.shape)) * side / across - side / 2
    velocity = random.normal(size=sites.shape) * np.where(random.random((len(sites), 1)) < 0.1, 1.5, 0.0)
    return rs.Particles(position=position, velocity=velocity, radius=radius, mass=radius**3, spin=velocity[::-1])


def settings_of(friction, dt, side=SIDE):
    contacts = {"model": "soft", "spring": "schwartz", "impact_speed": SPEED, "overlap": OVERLAP}
    contacts |= {"restitution": RESTITUTION, "friction": friction}
    box = {"boundary": "periodic", "size": [side] * 3, "root_boxes": [3, 3, 2]}
    return scenario({"box": box, "collisions": contacts}, physics_G=0.0, time_dt=dt)


def every_pair_at_every_substep(start, friction, dt, steps):
    """The manual's scheme in plain numpy."""
    x, v, spin = (array.copy() for array in (start.position, start.velocity, start.spin))
    a, b = np.triu_indices(len(x), 1)
    r, m = start.radius[:, None], start.mass[:, None]
    frequency, log = SPEED / OVERLAP / np.minimum(r[a], r[b]), math.log(RESTITUTION)
    ratio = -log / math.pi
    for _ in range(50):  # A dashpot that never pulls gives ln ε = −2ζ arccos(ζ)/√(1 − ζ²).
        ratio = -log * math.sqrt(1 - ratio**2) / (2 * math.acos(ratio))
    assert ratio_for(Dashpot(None), RESTITUTION) == pytest.approx(ratio, rel=1e-4)
    k, c, reduced = frequency**2, 2 * ratio_for(Dashpot(None), RESTITUTION) * frequency, m[a] * m[b] / (m[a] + m[b])
    substeps = math.ceil(15 * dt * frequency.max() / math.pi)
    h, stretch = dt / substeps, np.zeros((len(a), 3))
    for _ in range(steps * substeps):
        x += v * h / 2
        apart = (x[b] - x[a] + SIDE / 2) % SIDE - SIDE / 2
        distance = np.linalg.norm(apart, axis=1, keepdims=True)
        n, depth = apart / distance, r[a] + r[b] - distance
        closing = np.sum(n * (v[a] - v[b]), axis=1, keepdims=True)
        spring, before = k * depth.clip(0) * h, (depth - closing * h / 2).clip(0)
        after = ((depth + (closing - spring + c * before) * h / 2) / (1 + c * h / 2)).clip(0)
        push = (spring + c * (after - before)).clip(0)
        slip = v[b] - v[a] - np.cross((r[a] * spin[a] + r[b] * spin[b]) / (r[a] + r[b]), apart - (v[b] - v[a]) * h / 2)
        slip -= n * np.sum(n * slip, axis=1, keepdims=True)
        stretch -= n * np.sum(n * stretch, axis=1, keepdims=True)
        turn = 2 * np.arctan(np.sum(n * (spin[a] + spin[b]), axis=1, keepdims=True) * h / 4)
        stretch = stretch * np.cos(turn) + np.cross(n, stretch) * np.sin(turn) + slip * h
        grip = -2 / 7 * h * (k * stretch + c * slip)
        size, limit = np.linalg.norm(grip, axis=1, keepdims=True), (friction or 0) * push
        grip *= np.minimum(limit / (size + 1e-300), 1)
        stretch = np.where(size > limit, -grip / (2 / 7 * h * k), stretch)
        for side, sign in ((a, -1), (b, 1)):
            np.add.at(v, side, sign * reduced / m[side] * (push * n + grip))
            np.add.at(spin, side, -np.cross(apart, grip) * reduced / (0.4 * m[side] * r[side] * (r[a] + r[b])))
        x += v * h / 2
    return v, spin


@pytest.mark.mpi
@pytest.mark.parametrize(("friction", "dt", "steps"), [(None, 0.08, 1), (0.3, 0.08, 1), (0.3, 0.005, 16)])
def test_no_contact_in_a_struck_crowd_is_missed_or_counted_twice(friction, dt, steps):
    start = crowd(6, SIDE)
    simulation = rs.Simulation(settings_of(friction, dt), particles=start)
    simulation.run(steps)
    end, (velocity, spin) = everyone(simulation), every_pair_at_every_substep(start, friction, dt, steps)
    assert np.any(velocity != start.velocity, axis=1).mean() > 0.5
    assert np.abs(end.velocity - velocity).max() < 1e-9 and np.abs(end.spin - spin).max() < 1e-9


@pytest.mark.mpi
@pytest.mark.parametrize("friction", [None, 0.3])
def test_a_large_crowd_has_the_same_bits_and_tallies_on_any_threads_and_ranks(friction):
    start, settings = crowd(24, 24.0), settings_of(friction, 0.02, 24.0)
    single, shared = alone(settings, particles=start, threads=1), rs.Simulation(settings, particles=start, threads=3)
    single.run(3)
    shared.run(3)
    assert single.performance()["collisions"] > 5000
    assert bits(everyone(shared)) == bits(single.gather())
    assert shared.measure() == single.measure()


def test_a_point_passes_through_a_soft_sphere():
    pair = rs.Particles(position=[[-1, 0.1, 0], [0, 0, 0]], velocity=[[1, 0, 0], [0, 0, 0]], radius=[0, 0.5], mass=1.0)
    simulation = rs.Simulation(settings_of(0.3, 0.25), particles=pair)
    simulation.run(8)
    assert simulation.gather().velocity.tolist() == pair.velocity.tolist()


@pytest.mark.parametrize(
    ("spring", "restitution", "friction", "steps"),
    [("lewis", 0.1, 0.5, 15), ("rotter", 0.01, None, 15), ("rotter", 0.01, 0.5, 15), ("rotter", 0.7, 0.5, 2)],
)
def test_a_close_pack_that_is_shaken_comes_to_rest(spring, restitution, friction, steps):
    sites = np.array([site for site in itertools.product(range(6), repeat=3) if sum(site) % 2 == 0])
    velocity, side = np.random.default_rng(0).normal(0, 1e-3, sites.shape), 6 * math.sqrt(2) * 0.9995
    pack = rs.Particles(position=(sites / 6 - 0.49) * side, velocity=velocity - velocity.mean(0), radius=1.0, mass=1.0)
    contacts = {"spring": spring, "restitution": restitution, "steps_per_contact": steps, "impact_speed": 1.0}
    settings = settings_of(friction, 1.3, side).replace({f"collisions.{key}": value for key, value in contacts.items()})
    simulation = rs.Simulation(settings, particles=pack)
    simulation.run(8)
    assert np.abs(simulation.gather().velocity).max() < 1e-6


def test_fixed_steps_too_long_for_a_close_pack_are_warned_of():
    with pytest.warns(UserWarning, match="densely packed soft spheres heat up"):
        rs.Simulation(settings_of(None, 3e-3).replace({"collisions.substeps": False}), particles=crowd(6, SIDE))


@pytest.mark.parametrize(("dt", "gap"), [(0.4, 0.01), (1.9, 0.01), (1.9, 1.6)])
def test_in_a_small_box_a_bounce_is_whole_in_whichever_image_the_step_begins_and_ends(dt, gap):
    velocity, side = np.array([[0.5, 0, 0], [-0.5, 0, 0]]), 4.5 if dt < 1 else 6.0
    pair = rs.Particles(position=-velocity * (2 + gap), velocity=velocity, radius=1.0, mass=1.0)
    simulation = rs.Simulation(settings_of(None, dt, side), particles=pair)
    simulation.step()
    assert simulation.gather().velocity == pytest.approx(-RESTITUTION * velocity, rel=0.01)
