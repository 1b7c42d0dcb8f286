"""Orientations are unit quaternions (w, x, y, z) that turn a particle's own axes into the box's."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, kernel, method
from ringsim_mpi.kernels.triples import add, add_scaled, column, cross, dot, put_column, scaled
from ringsim_mpi.particles.store import ParticleStore

ORIENTATION_BLOCKS = _VECTOR, _SCALAR = "orientation_vector", "orientation_scalar"
"""The second block holds w − 1, so that a new block of zeros means no rotation, and the time it stands at."""


class Untracked(NamedTuple):
    unused: int = 0  # numba cannot call a method of an empty tuple.

    @method
    def turn_to(self, row: int, time: float, next_time: float) -> None:
        pass


class Tracked(NamedTuple):
    vector: Floats
    scalar: Floats
    spin: Floats
    omega: float

    @method
    def turn_to(self, row: int, time: float, next_time: float) -> None:
        """Turn a particle at its present spin up to `time`, which its clock then calls `next_time`."""
        rate, elapsed = add(column(self.spin, row), (0.0, 0.0, -self.omega)), time - self.scalar[1, row]
        speed = math.sqrt(dot(rate, rate))
        cosine = math.cos(0.5 * speed * elapsed)
        axis = scaled(rate, math.sin(0.5 * speed * elapsed) / speed if speed else 0.0)
        w, vector = self.scalar[0, row] + 1.0, column(self.vector, row)
        w, vector = cosine * w - dot(axis, vector), add_scaled(add_scaled(cross(axis, vector), vector, cosine), axis, w)
        norm = 1.0 / math.sqrt(w * w + dot(vector, vector))
        put_column(self.vector, row, scaled(vector, norm))
        self.scalar[0, row], self.scalar[1, row] = w * norm - 1.0, next_time


def tracked(store: ParticleStore, omega: float) -> Tracked:
    return Tracked(store.add_block(_VECTOR), store.add_block(_SCALAR), store.add_block("spin"), omega)


@kernel
def turn_all(orientation: Tracked, count: int, duration: float) -> None:
    """Turn every particle up to the end of a drift, which is time 0 of the next."""
    for row in range(count):
        orientation.turn_to(row, duration, 0.0)


def quaternions(store: ParticleStore) -> Floats | None:
    """Return the orientations of this rank's rows, shape (n, 4), or None if they are not tracked."""
    if _VECTOR not in store.blocks:
        return None
    return np.column_stack([store.blocks[_SCALAR][0, : store.count] + 1, store.blocks[_VECTOR][:, : store.count].T])
