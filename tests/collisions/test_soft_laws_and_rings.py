"""Soft spheres under the Bridges law, and searches along paths in a whole ring."""

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import PLAIN, everyone, scenario

BY_SPEED = {"physics.G": 0.0, "collisions.model": "soft", "collisions.damping": "by_speed"}


@pytest.mark.parametrize("speed", [5e-5, 3e-4, 3e-3, 3e-2])
@pytest.mark.parametrize("elastic", [None, 1e-3])
def test_with_damping_by_speed_each_impact_obeys_the_bridges_law(speed, elastic):
    pair = rs.Particles(
        position=[[-1, 0, 0], [0.51, 0, 0]], velocity=[[speed, 0, 0], [0, 0, 0]], radius=[1, 0.5], mass=[8, 1]
    )
    settings = scenario(BY_SPEED, time_dt=0.05 / speed, collisions_impact_speed=0.03, collisions_elastic_speed=elastic)
    simulation = rs.Simulation(settings, particles=pair)
    simulation.run(2)
    restitution = np.diff(simulation.gather().velocity[:, 0])[0] / speed
    assert restitution == pytest.approx(min(1, (speed / (elastic or 7.7e-5)) ** -0.234), rel=0.015)


def hatzes(speed):
    return min(0.9 * np.exp(-22 * speed) + 0.01 * (100 * speed) ** -0.6, 1.0)


def dip(speed):
    """A law under which a faster pair can part more slowly, and a still faster one more elastically."""
    return 0.9 - 0.7 * np.exp(-(np.log(speed / 3e-3) ** 2))


@pytest.mark.mpi
@pytest.mark.parametrize("method", [{"time.dt": 0.7}, {"time.integrator": "hermite"}], ids=["substeps", "hermite"])
@pytest.mark.parametrize(
    ("named", "law", "own"), [("hatzes", hatzes, None), (0.3, lambda _: 0.3, None), (1.0, dip, dip)]
)
def test_impacts_of_many_speeds_in_one_run_each_obey_the_law(method, named, law, own):
    """The slow contacts and the fast ones alike last for several steps."""
    speeds = np.geomspace(1e-4, 3e-2, 7)
    lanes, sides = np.repeat(10.0 * np.arange(7), 2), np.tile([-1.0, 1.0], 7)
    closing = np.repeat(speeds, 2)
    position = np.transpose([sides * (1 + 0.3 * closing), lanes, 0 * lanes])
    pairs = rs.Particles(position=position, velocity=np.outer(-sides * closing / 2, [1, 0, 0]), radius=1.0, mass=1.0)
    keys = {"collisions.restitution": named, "collisions.impact_speed": 0.03, "time.end": 7.0, "gravity.method": "none"}
    simulation = rs.Simulation(scenario(BY_SPEED, keys, method), particles=pairs, restitution=own)
    simulation.run()
    parting = np.diff(everyone(simulation).velocity[:, 0])[::2]
    assert parting / speeds == pytest.approx([law(speed) for speed in speeds], rel=0.02)


@pytest.mark.parametrize("restitution", [0.02, 0.1, 0.5])
def test_the_dashpot_never_pulls(restitution):
    pair = rs.Particles(position=[[-1.001, 0, 0], [1, 0, 0]], velocity=[[1, 0, 0], [0, 0, 0]], radius=1.0, mass=1.0)
    keys = {"collisions.restitution": restitution, "collisions.impact_speed": 1.0, "time.dt": 2e-3}
    simulation, speeds = rs.Simulation(scenario(BY_SPEED, keys), particles=pair), []
    simulation.run(300, callback=lambda s: speeds.append(np.diff(s.gather().velocity[:, 0])[0]))
    assert np.diff(speeds).min() >= 0 and speeds[-1] == pytest.approx(restitution, rel=0.02)


@pytest.mark.parametrize(
    ("sense", "dt"), [(1, 0.02), (-1, 0.02), (1, 0.3)], ids=["prograde", "retrograde", "long step"]
)
def test_in_a_whole_ring_every_pair_whose_paths_met_is_found_and_few_others(sense, dt):
    random, count, radius = np.random.default_rng(1), 1500, 0.004
    r, phi = random.uniform(0.97, 1.03, count), random.uniform(0, 2 * np.pi, count)
    position = np.stack([r * np.cos(phi), r * np.sin(phi), random.normal(0, radius, count)], axis=1)
    velocity = sense * np.cross([0, 0, 1], position) * r[:, None] ** -1.5 + random.normal(0, 0.02, (count, 3))
    ring = {"physics.G": 1.0, "central": {"mass": 1.0, "collisionless": True}, "collisions.restitution": 0.5}
    particles = rs.Particles(position=position, velocity=velocity, radius=radius)
    simulation = rs.Simulation(scenario(ring, PLAIN, time_dt=dt), particles=particles)
    neighbours, ids = simulation._stepper.parts.contacts.neighbours, simulation.particles.id
    near = neighbours.find_near(0.0, dt).rows()

    a, b = np.triu_indices(count, 1)
    apart, passing = position[b] - position[a], velocity[b] - velocity[a]
    ago = np.clip(np.sum(apart * passing, axis=1) / np.sum(passing**2, axis=1), 0, dt)
    met = np.linalg.norm(apart - ago[:, None] * passing, axis=1) < 2 * radius
    assert met.sum() > 100
    assert set(zip(a[met], b[met])) <= {tuple(sorted(ids[list(pair)])) for pair in near.tolist()}
    assert (len(near) < 3 * met.sum()) == ((sense, dt) == (1, 0.02))


def test_a_planet_that_is_named_by_its_id_shortens_the_search_as_one_with_a_mass_does(tmp_path):
    listed = rs.Simulation(rs.Scenario.load("moon-formation", {"particles.count": 1000}))
    settings = listed.scenario.replace(
        {"particles": None, "central": None, "central.id": 0, "central.collisionless": True}
    )
    named = rs.Simulation(settings, particles=rs.Particles(**listed.gather().arrays()))
    named.save(tmp_path / "state.h5")
    runs = listed, named, rs.Simulation.resume(tmp_path / "state.h5")
    counts = [run._stepper.parts.contacts.neighbours.find_near(0.0, 0.01).counts.sum() for run in runs]
    assert 0 < counts[0] == counts[1] == counts[2]
