"""Chunks, threads and ranks must give what one plain pass over the shuffled pairs gives."""

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.kernels.hashing import mix, stream
from tests.neighbours.test_search import pairs_found
from tests.support import PLAIN, SPACE, cloud, everyone, scenario


@pytest.mark.mpi
@pytest.mark.parametrize("threads", [1, 2])
def test_a_step_resolves_its_pairs_as_if_one_by_one_in_the_order_of_their_hashes(comm, threads):
    particles = cloud(20000, [60, 60, 3], radius=0.5, speed=1.0)
    settings = scenario(SPACE, PLAIN, physics_G=0.0, time_dt=1e-30, collisions_restitution=0.5, seed=7)
    simulation = rs.Simulation(settings, particles=particles, threads=threads)
    pairs = np.array(pairs_found(simulation, comm, 0.0, 0.0))
    simulation.step()

    position, mass, velocity = particles.position, particles.mass, particles.velocity.copy()
    with np.errstate(over="ignore"):
        keys = mix(mix(stream(7, 1), pairs[:, 0]), pairs[:, 1])
    for a, b in pairs[np.argsort(keys)]:
        apart = position[b] - position[a]
        impulse = -1.5 * min(apart @ (velocity[b] - velocity[a]), 0) * apart / (apart @ apart) / (mass[a] + mass[b])
        velocity[a] -= mass[b] * impulse
        velocity[b] += mass[a] * impulse
    assert len(pairs) > len(particles)
    assert np.abs(everyone(simulation).velocity - velocity).max() < 1e-13
