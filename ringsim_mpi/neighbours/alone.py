"""One process can find the near pairs of any particles, with no simulation."""

import numpy as np

from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.root_grid import make_root_grid
from ringsim_mpi.kernels import Ints
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.tree.space import Space


def near_pairs(
    particles: Particles, box: Box, time: float, skin: float = 0.0, skin_factor: float = 1.0
) -> tuple[ParticleStore, Ints]:
    """Return the particles in a new order, and the pairs of rows that overlap with each radius grown by the skin."""
    store = ParticleStore()
    store.append(particles)
    space = Space(box, make_root_grid(box.size, (1, 1, 1)), np.array([0, 1]), store, Comm(), Team())
    return store, NeighbourList("tree", space).find_near(time, 0.0, skin, skin_factor).rows()
