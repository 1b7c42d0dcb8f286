"""What must hold of an initial state as a whole."""

import numpy as np

from ringsim_mpi.box import Box
from ringsim_mpi.errors import InputError
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.resources import node_memory
from ringsim_mpi.particles import Particles

BYTES_A_PARTICLE = 200
BYTES_A_RANK = 200_000_000


def expected_memory(particles: int, ranks: int) -> int:
    return particles * BYTES_A_PARTICLE + ranks * BYTES_A_RANK


def require_memory(particles: int, comm: Comm) -> None:
    """Refuse a run whose particles alone cannot fit, before any is made."""
    needed = particles * BYTES_A_PARTICLE * len(comm.allgather_on_node(None)) // comm.size
    with comm.together():
        if needed > (memory := node_memory()):
            raise InputError(
                f"{particles:,} particles need about {needed / 1e9:,.1f} GB of memory on a node that has "
                f"{memory / 1e9:,.1f} GB: use a smaller box, larger particles or more nodes"
            )


def require_unique_ids(particles: Particles, comm: Comm, source: str) -> None:
    ids = particles.id
    if comm.size > 1:
        checker = ids % comm.size
        ids, _ = comm.exchange(ids[np.argsort(checker)], np.bincount(checker, minlength=comm.size))
    ids = np.sort(ids)
    repeated = ids[1:][ids[1:] == ids[:-1]]
    with comm.together():
        if len(repeated):
            raise InputError(f"{source}: two particles have the id {repeated[0]}")


def require_room(largest_radius: float, box: Box) -> None:
    """A sphere wider than a periodic box would overlap its own image."""
    for axis, period in zip("xyz", box.periods):
        if 0 < period < 2 * largest_radius:
            raise InputError(
                f"box.size is {period:g} in {axis}, less than the largest diameter, {2 * largest_radius:g}"
            )
