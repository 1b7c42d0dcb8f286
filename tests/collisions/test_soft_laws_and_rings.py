"""Soft spheres under the Bridges law, and searches along paths in a whole ring."""

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import scenario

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


def test_damping_by_speed_refuses_a_law_that_it_cannot_follow():
    settings, one = scenario(BY_SPEED, time_dt=1.0, collisions_impact_speed=0.01), rs.Particles(position=[[0, 0, 0]])
    with pytest.raises(rs.InputError, match="follows the Bridges law"):
        rs.Simulation(settings, particles=one, restitution=lambda speed: 0.5)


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
    simulation = rs.Simulation(scenario(ring, time_dt=dt), particles=particles)
    neighbours, ids = simulation._contacts.neighbours, simulation.particles.id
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
    counts = [run._contacts.neighbours.find_near(0.0, 0.01).counts.sum() for run in runs]
    assert 0 < counts[0] == counts[1] == counts[2]
