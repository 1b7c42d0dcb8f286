"""All searches share their input, the overlap test that they end in, and the lists that they fill."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, in_nearest_image
from ringsim_mpi.kernels import NO_INTS, Compiled, Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import Lanes, Real
from ringsim_mpi.kernels.triples import Triple, difference, dot
from ringsim_mpi.tree.forest import Forest

PAIR = np.dtype([("a", "u4"), ("b", "u4")], align=True)
"""A pair has two rows, a < b. Only b can be a ghost."""


class Spheres(NamedTuple):
    """Rows up to `own` are this rank's, and those from there to `rows` are ghosts."""

    position: Floats
    reach: Floats
    own: int
    rows: int
    lattice: Lattice


class PairLists(Compiled):
    """Each thread has one list of pairs."""

    lists: Buffer = Buffer(PAIR, 1)
    counts: Ints = NO_INTS

    def __init__(self, threads: int) -> None:
        self.lists = Buffer(PAIR, threads)
        self.counts = np.zeros(threads, np.int64)

    @inline
    def count(self) -> int:
        total = 0
        for count in self.counts:
            total += count
        return total

    @inline
    def has_grown_for(self, longest: int) -> bool:
        """Make more room if a list of this length did not fit, and tell whether that was so."""
        if longest < self.lists.array.shape[1]:
            return False
        self.lists.fit(self.count())
        return True

    def rows(self) -> Ints:
        """Return all pairs as one array of shape (pairs, 2)."""
        lists = [pairs[:count].view(np.uint32) for pairs, count in zip(self.lists.array, self.counts)]
        return np.concatenate(lists).reshape(-1, 2).astype(np.int64)


class Search(Compiled):
    """A search finds the pairs of spheres that overlap."""

    needs_bounds: bool
    """If true, the forest's cells must be fitted around the spheres before `prepare`."""
    is_in_row_order: bool
    """If true, the pairs of own rows come in the order of a and then of b."""
    _forest: Forest

    def __init__(self, forest: Forest) -> None:
        self._forest = forest

    @kernel
    def prepare(self, spheres: Spheres) -> None:
        """Work out what holds for as long as no two spheres overlap but those that do here, with their skins."""

    @kernel
    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        """List once each overlapping pair of which this rank owns at least one sphere. The counts start at 0."""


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
