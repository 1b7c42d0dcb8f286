"""Lists of neighbours: of a rank's own particles, and of a halo of copies so many neighbours deep."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.finder import PairFinder
from ringsim_mpi.collisions.search.spheres import PairLists
from ringsim_mpi.kernels import Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import prefetch
from ringsim_mpi.parallel.team import share
from ringsim_mpi.tree.space import Space

_ROWS_A_FETCH = 10


class Graph(NamedTuple):
    """Over the store's rows, copies included. One row beyond the last stands for whatever was not fetched."""

    first: Ints
    """Where each row's neighbours start, and where the last row's stop."""
    neighbours: Ints
    names: Ints
    """Each row's number among all ranks' own rows."""
    first_names: Ints
    """Each rank's, and the total."""


class Neighbours:
    def __init__(self, space: Space, finder: PairFinder) -> None:
        self._store, self._comm, self._team, self._finder = space.store, space.comm, space.team, finder
        self._first, self._cursors, self._neighbours = Buffer(np.int64), Buffer(np.int64), Buffer(np.uint32)
        self._rows_by_name = Buffer(np.uint32)
        """Plus one, and 0 between uses. Only the pages for the nearest ranks' names are ever touched."""

    def link(self, pairs: PairLists, depth: int) -> Graph:
        """From the pairs that the finder has just found. It leaves the halo's copies in the store."""
        own, team = self._store.count, self._team
        first, cursors = self._first.fit(own + 1), self._cursors.fit(own)
        totals = np.array(team.run(_count, pairs.pairs, pairs.counts, cursors[:own], items=own))
        neighbours = self._neighbours.fit(totals.sum())
        team.run(_fill, pairs.pairs, pairs.counts, totals, cursors[:own], first, neighbours, items=own)
        first[own] = totals.sum()
        first_names = np.cumsum([0, *self._comm.allgather(own)])
        graph = Graph(first[: own + 1], neighbours, np.arange(*first_names[self._comm.rank :][:2]), first_names)
        return graph if self._comm.size == 1 else self._with_halo(graph, depth)

    def _with_halo(self, graph: Graph, depth: int) -> Graph:
        """Each round fetches a layer with its lists, in which the next layer is named."""
        comm, finder, own = self._comm, self._finder, self._store.count
        asked, to_each, from_each = finder.rows_sent, finder.copies_to, finder.copies_from
        layer = comm.exchange(graph.names[asked], to_each, from_each)[0]
        graph = graph._replace(names=np.concatenate([graph.names, layer]))
        rows_by_name, names, orders, lengths, lists = self._rows_by_name.fit(graph.first_names[-1]), [], [], [], []
        rows, layer = 0, graph.names
        for remaining in reversed(range(depth)):
            rows_by_name[layer] = np.arange(rows + 1, rows + 1 + len(layer), dtype=np.uint32)
            rows += len(layer)
            names.append(layer)
            orders.append((asked, to_each, from_each))
            theirs = graph.first[asked + 1] - graph.first[asked]
            lengths.append(comm.exchange(theirs, to_each, from_each)[0])
            listed = np.empty(theirs.sum(), np.min_scalar_type(-max(graph.first_names[-1], 2**31)))
            _name_neighbours(graph, asked, listed)
            lists.append(comm.exchange(listed, _by_rank(theirs, to_each), _by_rank(lengths[-1], from_each))[0])
            if remaining:
                layer = np.empty(len(lists[-1]), np.int64)
                layer = np.sort(layer[: _list_unknown(lists[-1], rows_by_name, layer)])
                from_each = np.diff(np.searchsorted(layer, graph.first_names))
                asked, to_each = comm.exchange(layer, from_each)
                asked -= graph.first_names[comm.rank]

        self._fetch_copies(orders, rows)
        first = self._first.fit(rows + 1, keep=own + 1)[: rows + 1]
        first[own + 1 :] = first[own] + np.cumsum(np.concatenate(lengths))
        neighbours, start = self._neighbours.fit(first[rows], keep=first[own]), first[own]
        for listed in lists:
            _find_rows(listed, rows_by_name, rows, neighbours[start:])
            start += len(listed)
        every_name = np.concatenate(names)
        rows_by_name[every_name] = 0
        return Graph(first, neighbours, every_name, graph.first_names)

    def _fetch_copies(self, orders: list[tuple[Ints, Ints, Ints]], rows: int) -> None:
        """A layer at a time, as one large message would take fresh pages from the system in every window."""
        store, fetched = self._store, 0
        store.reserve(rows)
        for asked, to_each, from_each in orders:
            store.unpack(self._comm.exchange(store.pack(asked), to_each, from_each)[0], fetched)
            fetched += int(from_each.sum())


@inline
def links_of(graph: Graph, rows: Ints, k: int) -> slice:
    """Where the neighbours of `rows[k]` are, in a loop over k."""
    prefetch(graph.first, ahead(rows, k, 2))
    prefetch(graph.neighbours, graph.first[ahead(rows, k, 1)])
    return slice(graph.first[rows[k]], graph.first[rows[k] + 1])


@inline
def ahead(rows: Ints, k: int, fetches: int) -> int:
    """The row that a loop will come to after so many fetches from memory, one after another."""
    return rows[min(k + _ROWS_A_FETCH * fetches, len(rows) - 1)]


def _by_rank(lengths: Ints, counts: Ints) -> Ints:
    return np.diff(np.append(0, np.cumsum(lengths))[np.append(0, np.cumsum(counts))])


@kernel
def _count(worker: int, workers: int, all_pairs: Records, counts: Ints, lengths: Ints) -> int:
    """Each thread reads every pair, and keeps what concerns its share of the rows."""
    low, high = share(len(lengths), worker, workers)
    lengths[low:high] = total = 0
    for finder, count in enumerate(counts):
        for pair in all_pairs[finder, :count]:
            for row in (pair.a, pair.b):
                if low <= row < high:
                    lengths[row] += 1
                    total += 1
    return total


@kernel
def _fill(
    worker: int, workers: int, all_pairs: Records, counts: Ints, totals: Ints, cursors: Ints, first: Ints, lists: Ints
) -> None:
    low, high = share(len(cursors), worker, workers)
    start = totals[:worker].sum()
    for row in range(unsigned(low), unsigned(high)):
        first[row], cursors[row], start = start, start, start + cursors[row]
    for finder, count in enumerate(counts):
        for pair in all_pairs[finder, :count]:
            for row, other in ((pair.a, pair.b), (pair.b, pair.a)):
                if low <= row < high:
                    lists[unsigned(cursors[row])] = other
                    cursors[row] += 1


@kernel
def _name_neighbours(graph: Graph, rows: Ints, names: Ints) -> None:
    count = 0
    for k in range(len(rows)):
        for other in graph.neighbours[links_of(graph, rows, k)]:
            names[unsigned(count)] = graph.names[other]
            count += 1


@kernel
def _list_unknown(names: Ints, rows_by_name: Ints, unknown: Ints) -> int:
    """Each once: it is marked as known."""
    count = 0
    for name in names:
        if not rows_by_name[name]:
            rows_by_name[name], unknown[count] = 1, name
            count += 1
    return count


@kernel
def _find_rows(names: Ints, rows_by_name: Ints, missing: int, rows: Ints) -> None:
    for k, name in enumerate(names):
        rows[k] = rows_by_name[name] - 1 if rows_by_name[name] else missing
