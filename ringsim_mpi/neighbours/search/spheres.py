"""All searches share their input, the overlap test that they end in, and the lists that they fill."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, in_nearest_image
from ringsim_mpi.kernels import Floats, Ints, inline, unsigned
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import Lanes, Real
from ringsim_mpi.kernels.triples import Triple, difference, dot
from ringsim_mpi.parallel.team import Team

PAIR = np.dtype([("a", "u4"), ("b", "u4")], align=True)
"""A pair has two rows, a < b. Only b can be a ghost."""


class Spheres(NamedTuple):
    """Rows up to `own` are this rank's, and those from there to `rows` are ghosts."""

    position: Floats
    reach: Floats
    own: int
    rows: int
    lattice: Lattice


class PairLists:
    """Each thread has one list of pairs."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._buffer = Buffer(PAIR, team.size)
        self.counts = np.zeros(team.size, np.int64)

    @property
    def pairs(self) -> Ints:
        return self._buffer.array

    @property
    def count(self) -> int:
        return sum(self.counts.tolist())

    def fill(self, kernel: Callable[..., int], *arguments: object, items: int) -> None:
        """Run `kernel(worker, workers, queue, *arguments, pairs)`, which returns its count, until there is room."""
        while True:
            counts = self._team.run(kernel, self._team.queue(), *arguments, self.pairs, items=items)
            if max(counts) < self.pairs.shape[1]:
                break
            self._buffer.fit(sum(counts))
        self.counts[:] = 0
        self.counts[: len(counts)] = counts

    def rows(self) -> Ints:
        """Return all pairs as one array of shape (pairs, 2)."""
        lists = [pairs[:count].view(np.uint32) for pairs, count in zip(self.pairs, self.counts)]
        return np.concatenate(lists).reshape(-1, 2).astype(np.int64)


@inline
def overlapping(lattice: Lattice, centre: Triple, reach: Real, centres: Triple, reaches: Lanes) -> int:
    """Return a bit for each of a vector of spheres that overlaps one sphere, or its own of another vector."""
    apart, touching = in_nearest_image(lattice, difference(centres, centre)), reaches + reach
    return int(dot(apart, apart) < touching * touching)


@inline
def note_pair(a: int, b: int, pairs: Ints, count: int) -> int:
    """Add a pair if there is room, and count it in any case."""
    pair = pairs[unsigned(min(count, len(pairs) - 1))]
    pair.a, pair.b = min(np.int64(a), np.int64(b)), max(np.int64(a), np.int64(b))
    return count + 1


@inline
def note_pairs(row: int, bits: int, start: int, pairs: Ints, count: int) -> int:
    """Pair a row with row `start + k` for each set bit k."""
    for k in set_bits(bits):
        count = note_pair(row, start + k, pairs, count)
    return count
