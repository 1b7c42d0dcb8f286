"""A search gives its pairs in no order. Here they are sorted into a half list, or linked into a full one."""

from typing import NamedTuple, Protocol

import numpy as np

from ringsim_mpi.kernels import Ints, Records, inline, kernel, method, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.neighbours.search.spheres import PAIR, PairLists
from ringsim_mpi.parallel.team import Team, share


class Ordering(Protocol):
    """An ordering is a named tuple whose `orient` is a `kernels.method`."""

    def orient(self, a: int, b: int) -> tuple[int, int, bool]:
        """Return the two numbers by which a pair of rows is sorted, and whether it is sorted at all."""


class AsFound(NamedTuple):
    unused: int = 0  # numba cannot call a method of an empty tuple.

    @method
    def orient(self, a: int, b: int) -> tuple[int, int, bool]:
        return a, b, True


class HalfList(NamedTuple):
    """Each pair stands once, in the order of a and then of b. The pairs that are not sorted come last, as found."""

    pairs: Records
    first: Ints
    """The pairs of each a start here, and the last entry is where the sorted ones end."""


class FullList(NamedTuple):
    """Each pair stands twice, once among the entries of each of its rows."""

    first: Ints
    """The entries of each row start here, and the last is where they all end."""
    entries: Ints


class Adjacency:
    """This keeps the memory of the two lists. Each holds until the next of its kind is made."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._pairs, self._dealt, self._ends = Buffer(PAIR), Buffer(PAIR), Buffer(np.uint32, 2)
        self._first, self._cursors, self._entries = Buffer(np.int64), Buffer(np.int64), Buffer(np.uint32)

    def half_list(self, found: PairLists, ordering: Ordering, rows: int) -> HalfList:
        count = int(found.counts.sum())
        pairs, (by_a, by_b) = self._pairs.fit(count)[:count], self._ends.fit(rows + 2)[:, : rows + 2]
        _sort(ordering, found.pairs, found.counts, pairs, self._dealt.fit(count), by_a, by_b)
        return HalfList(pairs, by_a[:-1])

    def full_list(self, lists: Records, counts: Ints, rows: int, of_pairs: bool = False) -> FullList:
        """Link the first `rows` rows. An entry is the other row or, with `of_pairs`, the pair's place in its list."""
        cursors = self._cursors.fit(rows)[:rows]
        totals = np.array(self._team.run(_count, lists, counts, cursors, items=rows))
        full = FullList(self._first.fit(rows + 1)[: rows + 1], self._entries.fit(totals.sum()))
        self._team.run(_fill, lists, counts, totals, cursors, full, of_pairs, items=rows)
        full.first[rows] = totals.sum()
        return full

    def extended(self, full: FullList, lengths: Ints) -> FullList:
        """Make room for the entries of further rows, which the caller then writes."""
        known = len(full.first)
        first = self._first.fit(known + len(lengths), keep=known)[: known + len(lengths)]
        first[known:] = first[known - 1] + np.cumsum(lengths)
        return FullList(first, self._entries.fit(first[-1], keep=first[known - 1]))


@kernel
def _sort(
    ordering: Ordering, lists: Records, counts: Ints, pairs: Records, dealt: Records, by_a: Ints, by_b: Ints
) -> None:
    """Sort the pairs by two counting sorts, first by b and then by a."""
    for row in range(unsigned(len(by_a))):
        by_a[row] = by_b[row] = 0
    kept, others = 0, len(pairs)
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            a, b, is_sorted = ordering.orient(pair.a, pair.b)
            if is_sorted:
                pairs[unsigned(kept)].a, pairs[unsigned(kept)].b, kept = a, b, kept + 1
                by_a[unsigned(a) + unsigned(2)] += 1
                by_b[unsigned(b) + unsigned(2)] += 1
            else:
                others -= 1
                pairs[others] = pair
    as_a = as_b = 0
    for row in range(unsigned(len(by_a))):
        as_a, as_b = as_a + by_a[row], as_b + by_b[row]
        by_a[row], by_b[row] = as_a, as_b
    for pair in pairs[:kept]:
        dealt[_advance(by_b, pair.b + 1)] = pair
    for pair in dealt[:kept]:
        pairs[_advance(by_a, pair.a + 1)] = pair


@kernel
def _count(worker: int, workers: int, lists: Records, counts: Ints, lengths: Ints) -> int:
    """Count each row's entries. Each thread reads every pair, and keeps what concerns its share of the rows."""
    low, high = share(len(lengths), worker, workers)
    lengths[low:high] = total = 0
    for index, count in enumerate(counts):
        for pair in lists[index, :count]:
            for row in (pair.a, pair.b):
                if low <= row < high:
                    lengths[row] += 1
                    total += 1
    return total


@kernel
def _fill(
    worker: int, workers: int, lists: Records, counts: Ints, totals: Ints, cursors: Ints, full: FullList, of_pairs: bool
) -> None:
    low, high = share(len(cursors), worker, workers)
    start = totals[:worker].sum()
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
