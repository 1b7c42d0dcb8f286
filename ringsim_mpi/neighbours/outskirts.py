"""A search sees every sphere of another rank that is within the skin. Only those in a pair then become ghosts."""

import numpy as np

from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.bisection import last_at_most
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.neighbours.halo import Halo, Pattern, begin_update, finish_update, mail_needed, pattern_of
from ringsim_mpi.neighbours.search.spheres import PairLists
from ringsim_mpi.tree.space import Space

_SPHERE_WIDTH = 4


class Outskirts:
    """The outskirts are the spheres of other ranks that may touch this rank's while the skin holds."""

    def __init__(self, space: Space) -> None:
        self._space, self._mail, self._marks = space, Buffer(np.float64), Buffer(np.int64, 2)
        self.rows = 0
        """They come after the own rows, and end here."""

    def choose(self, position: Floats, reach: Floats, lattice: Lattice) -> None:
        """Agree on which spheres are sent. The trees must have been bounded around these."""
        store, comm = self._space.store, self._space.comm
        rows, counts = self._space.forest.boundary_rows(position, reach, lattice)
        self._all = wide = pattern_of(comm, rows.copy(), counts, comm.swap_counts(counts), store.count)
        self._paired = Pattern(comm.wire, wide.ranks, *(np.empty_like(part) for part in wide[2:]))
        self.rows = int(wide.first_from[-1])
        self._mail.fit(mail_needed(wide, _SPHERE_WIDTH))
        self._marks.fit(max(len(rows), self.rows - store.count))
        store.reserve(self.rows)

    def update(self, position: Floats, reach: Floats) -> None:
        _update(self._all, (position, reach.reshape(1, -1)), self._mail.array)

    def narrow_to(self, found: PairLists) -> tuple[Halo, int]:
        """Return the halo of the spheres that are in pairs, and the count of those pairs. They are numbered afresh."""
        shared = _narrow(self._all, found.pairs, found.counts, self._marks.array, self._paired)
        return Halo(self._space.store, self._paired), shared


@kernel
def _update(pattern: Pattern, spheres: tuple[Floats, Floats], mail: Floats) -> None:
    begin_update(pattern, spheres, mail)
    finish_update(pattern, spheres, mail)


@kernel
def _narrow(wide: Pattern, lists: Records, counts: Ints, marks: Ints, paired: Pattern) -> int:
    """Both ranks of a pair have found it, so they agree on the narrow halo without a message."""
    own, is_sent, new_row, shared = wide.first_from[0], marks[0], marks[1], 0
    is_sent[: wide.first_to[-1]] = new_row[: wide.first_from[-1] - own] = 0
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            if pair.b >= own:
                k = last_at_most(wide.first_from, pair.b)
                is_sent[wide.first_to[k] + last_at_most(wide.rows[wide.first_to[k] : wide.first_to[k + 1]], pair.a)] = 1
                new_row[pair.b - own], shared = 1, shared + 1
    _number(wide, is_sent, new_row, paired)
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            if pair.b >= own:
                pair.b = new_row[pair.b - own]
    return shared


@inline
def _number(wide: Pattern, is_sent: Ints, new_row: Ints, paired: Pattern) -> None:
    sent, own = 0, wide.first_from[0]
    row = paired.first_from[0] = own
    paired.first_to[0] = 0
    for k in range(len(wide.ranks)):
        for place in range(unsigned(wide.first_to[k]), unsigned(wide.first_to[k + 1])):
            paired.rows[unsigned(sent)] = wide.rows[place]
            sent += is_sent[place]
        for place in range(unsigned(wide.first_from[k] - own), unsigned(wide.first_from[k + 1] - own)):
            new_row[place], row = row, row + new_row[place]
        paired.first_to[k + 1], paired.first_from[k + 1] = sent, row
