"""A search gives its pairs in no order. Here they are sorted into a half list, or linked into a full one."""

from typing import NamedTuple, Protocol

import numpy as np

from ringsim_mpi.domain.migration import start_cursors
from ringsim_mpi.kernels import NO_INTS, Compiled, Ints, Records, inline, kernel, method, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.neighbours.search.spheres import PAIR, PairLists
from ringsim_mpi.parallel.team import Team, share


class Ordering(Protocol):
    """An ordering is a named tuple whose `orient` is a `kernels.method`."""

    def orient(self, a: int, b: int) -> tuple[int, int]:
        """Return the two numbers by which a pair of rows is sorted."""


class AsFound(NamedTuple):
    unused: int = 0  # numba cannot call a method of an empty tuple.

    @method
    def orient(self, a: int, b: int) -> tuple[int, int]:
        return a, b


class FullList(NamedTuple):
    """Each pair stands twice, once among the entries of each of its rows."""

    first: Ints
    """The entries of each row start here, and the last is where they all end."""
    entries: Ints


class Adjacency(Compiled):
    """The memory of the two lists. Each holds until the next of its kind is made."""

    _team: Team
    _pairs: Buffer = Buffer(PAIR)
    _dealt: Buffer = Buffer(PAIR)
    _ends: Buffer = Buffer(np.uint32)
    _first: Buffer = Buffer(np.int64)
    _cursors: Buffer = Buffer(np.int64)
    _entries: Buffer = Buffer(np.uint32)
    _totals: Ints = NO_INTS

    def __init__(self, team: Team) -> None:
        self._team = team
        self._totals = np.zeros(team.size + 1, np.int64)

    @inline
    def half_list(self, found: PairLists, ordering: Ordering, rows: int) -> Records:
        """Return each pair once, in the order of a and then of b."""
        pairs = self._pairs.shaped(found.count())
        ends = self._ends.shaped(2, rows + 2)
        _sort(ordering, found.lists.array, found.counts, pairs, self._dealt.fit(len(pairs)), ends[0], ends[1])
        return pairs

    @inline
    def full_list(self, lists: Records, counts: Ints, rows: int, of_pairs: bool) -> FullList:
        """Link the first `rows` rows. An entry is the other row or, with `of_pairs`, the pair's place in its list."""
        cursors, totals = self._cursors.shaped(rows), self._totals
        totals[:] = 0
        self._team.run(rows, _count, lists, counts, cursors, totals)
        entries = start_cursors(totals, totals)
        full = FullList(self._first.shaped(rows + 1), self._entries.fit(entries))
        self._team.run(rows, _fill, lists, counts, totals, cursors, full, of_pairs)
        full.first[rows] = entries
        return full

    @inline
    def link_half_list(self, pairs: int, rows: int) -> None:
        """Make the full list of the last half list, whose entries are the pairs' places in that."""
        count = stack_array(np.int64, 1)
        count[0] = pairs
        self.full_list(self._pairs.shaped(1, pairs), count, rows, True)

    @inline
    def last_half_list(self, pairs: int) -> Records:
        return self._pairs.array[:pairs]

    @inline
    def last_full_list(self, rows: int) -> FullList:
        return FullList(self._first.array[: rows + 1], self._entries.array)

    def extended(self, full: FullList, lengths: Ints) -> FullList:
        """Make room for the entries of further rows, which the caller then writes."""
        known = len(full.first)
        first = self._first.shaped(known + len(lengths))
        first[known:] = first[known - 1] + np.cumsum(lengths)
        return FullList(first, self._entries.fit(first[-1]))


@kernel
def _sort(
    ordering: Ordering, lists: Records, counts: Ints, pairs: Records, dealt: Records, by_a: Ints, by_b: Ints
) -> None:
    """Sort the pairs by two counting sorts, first by b and then by a."""
    for row in range(unsigned(len(by_a))):
        by_a[row] = by_b[row] = 0
    place = 0
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            a, b = ordering.orient(pair.a, pair.b)
            pairs[unsigned(place)].a, pairs[unsigned(place)].b = a, b
            by_a[unsigned(a) + unsigned(2)] += 1
            by_b[unsigned(b) + unsigned(2)] += 1
            place += 1
    as_a = as_b = 0
    for row in range(unsigned(len(by_a))):
        as_a, as_b = as_a + by_a[row], as_b + by_b[row]
        by_a[row], by_b[row] = as_a, as_b
    for pair in pairs:
        dealt[_advance(by_b, pair.b + 1)] = pair
    for pair in dealt[:place]:
        pairs[_advance(by_a, pair.a + 1)] = pair


@kernel
def _count(worker: int, workers: int, lists: Records, counts: Ints, lengths: Ints, totals: Ints) -> None:
    """Count each row's entries. Each thread reads every pair, and keeps what concerns its share of the rows."""
    low, high = share(len(lengths), worker, workers)
    lengths[low:high] = total = 0
    for index, count in enumerate(counts):
        for pair in lists[index, :count]:
            for row in (pair.a, pair.b):
                if low <= row < high:
                    lengths[row] += 1
                    total += 1
    totals[worker] = total


@kernel
def _fill(
    worker: int, workers: int, lists: Records, counts: Ints, totals: Ints, cursors: Ints, full: FullList, of_pairs: bool
) -> None:
    low, high = share(len(cursors), worker, workers)
    start = totals[worker]
    for row in range(unsigned(low), unsigned(high)):
        full.first[row], cursors[row], start = start, start, start + cursors[row]
    for index, count in enumerate(counts):
        for place, pair in enumerate(lists[index, :count]):
            for row, other in ((pair.a, pair.b), (pair.b, pair.a)):
                if low <= row < high:
                    full.entries[_advance(cursors, row)] = place if of_pairs else other


@inline
def _advance(cursors: Ints, row: int) -> int:
    cursors[unsigned(row)] += 1
    return unsigned(cursors[unsigned(row)] - 1)


@inline
def entries_of(full: FullList, row: int) -> range:
    return range(unsigned(full.first[unsigned(row)]), unsigned(full.first[unsigned(row) + unsigned(1)]))
