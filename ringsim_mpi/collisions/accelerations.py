"""Soft contacts follow each particle back through the step, on a parabola with its mean acceleration."""

import numpy as np

from ringsim_mpi.domain.flow import frame_acceleration
from ringsim_mpi.kernels import Floats, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import ZERO, add, column, put_triple
from ringsim_mpi.neighbours.halo import Halo
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space


class MeanAccelerations:
    """This table holds each row's mean acceleration: the store's, plus that of the rotating frame's forces."""

    def __init__(self, space: Space) -> None:
        self._space, self._buffer = space, Buffer(np.float64)

    def of_own_rows(self) -> Floats:
        store, box = self._space.store, self._space.box
        table = self._buffer.table(store.count, 3)
        forces = store.acceleration, store.has_accelerations, box.omega, box.omega_z
        self._space.team.run(_add_frame_forces, store.bodies, *forces, table, items=store.count)
        return table

    def with_ghosts(self, halo: Halo) -> Floats:
        own = self._space.store.count
        table = self._buffer.table(own + halo.ghosts, 3, keep=own)
        halo.update_table(table)
        return table


@kernel
def _add_frame_forces(
    worker: int, workers: int, bodies: Bodies, pull: Floats, has_pull: bool, omega: float, omega_z: float, table: Floats
) -> None:
    first, last = share(len(table), worker, workers)
    for row in range(unsigned(first), unsigned(last)):
        frame = frame_acceleration(omega, omega_z, column(bodies.position, row), column(bodies.velocity, row))
        put_triple(table[row], add(frame, column(pull, row) if has_pull else ZERO))
