"""A search sees every sphere of another rank that is within the skin. Only those in a pair then become ghosts."""

import numpy as np

from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import NO_INTS, Compiled, Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.bisection import last_at_most
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import bytes_of
from ringsim_mpi.neighbours.halo import Halo, Pattern
from ringsim_mpi.neighbours.search.spheres import PairLists
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.tree.space import Space


class Outskirts(Compiled):
    """The outskirts are the spheres of other ranks that may touch this rank's while the skin holds."""

    halo: Halo
    _space: Space
    _counts_to: Ints = NO_INTS
    _counts_from: Ints = NO_INTS
    _is_sent: Buffer = Buffer(np.int64)
    _new_row: Buffer = Buffer(np.int64)

    def __init__(self, space: Space) -> None:
        self.halo = Halo(space.wire)
        self._space = space
        self._counts_to, self._counts_from = np.zeros((2, space.wire.ranks), np.int64)

    @kernel
    def choose(self, position: Block, reach: Block, lattice: Lattice) -> None:
        """Agree on which spheres are sent. The trees must have been bounded around these."""
        space = self._space
        if space.wire.ranks > 1:
            space.forest.list_boundary(position.values, reach.values[0], lattice, self.halo.rows, self._counts_to)
            space.wire.swap_counts(bytes_of(self._counts_to), bytes_of(self._counts_from))
        self.halo.lay_out(self._counts_to, self._counts_from, space.store.count)
        space.store.reserve(self.halo.end())

    @kernel
    def narrow_to(self, found: PairLists, paired: Halo) -> int:
        """Make a halo of the spheres that are in pairs, which are numbered afresh. Return the count of those pairs."""
        wide = self.halo
        paired.lay_out(self._counts_to, self._counts_from, wide.own())
        if not wide.neighbours:
            return 0
        is_sent = self._is_sent.shaped(len(wide.rows_sent()))
        new_row = self._new_row.shaped(wide.end() - wide.own())
        paired.rows.fit(len(is_sent))
        return _narrow(wide.pattern(), found.lists.array, found.counts, is_sent, new_row, paired.pattern())


@kernel
def _narrow(wide: Pattern, lists: Records, counts: Ints, is_sent: Ints, new_row: Ints, paired: Pattern) -> int:
    """Both ranks of a pair have found it, so they agree on the narrow halo without a message."""
    own = wide.first_from[0]
    is_sent[:] = new_row[:] = shared = 0
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            if pair.b >= own:
                k = last_at_most(wide.first_from, pair.b)
                is_sent[wide.first_to[k] + last_at_most(wide.rows[wide.first_to[k] : wide.first_to[k + 1]], pair.a)] = 1
                new_row[pair.b - own] = 1
                shared += 1
    _number(wide, is_sent, new_row, paired)
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            if pair.b >= own:
                pair.b = new_row[pair.b - own]
    return shared


@inline
def _number(wide: Pattern, is_sent: Ints, new_row: Ints, paired: Pattern) -> None:
    sent = 0
    row = own = wide.first_from[0]
    for k in range(len(wide.ranks)):
        for place in range(unsigned(wide.first_to[k]), unsigned(wide.first_to[k + 1])):
            paired.rows[unsigned(sent)] = wide.rows[place]
            sent += is_sent[place]
        for place in range(unsigned(wide.first_from[k] - own), unsigned(wide.first_from[k + 1] - own)):
            new_row[place], row = row, row + new_row[place]
        paired.first_to[k + 1], paired.first_from[k + 1] = sent, row
