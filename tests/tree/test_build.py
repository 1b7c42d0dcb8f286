import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import SPACE, cloud, scenario


@pytest.mark.mpi
@pytest.mark.parametrize("grain", [0.0, 1.0, 100.0], ids=["distinct", "many ties", "all coincident"])
def test_the_tree_order_does_not_depend_on_the_order_of_the_input(comm, grain):
    particles = cloud(3000, [10, 10, 10])
    if grain:
        particles.position[:] = np.round(particles.position / grain)
    shuffled = particles[np.random.default_rng(1).permutation(3000)]
    settings = scenario(SPACE, box_root_boxes=[3, 1, 1])
    first, second = (
        np.concatenate(comm.allgather(rs.Simulation(settings, particles=p).particles.id)) for p in (particles, shuffled)
    )
    assert first.tolist() == second.tolist()
    assert sorted(first) == list(range(3000))
