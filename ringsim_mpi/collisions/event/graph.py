"""The neighbour graph is a full Verlet list of a rank's own particles and of several layers of ghosts."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import prefetch
from ringsim_mpi.neighbours.adjacency import FullList
from ringsim_mpi.neighbours.halo import Halo
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.tree.space import Space

_ROWS_A_FETCH = 10


class Graph(NamedTuple):
    """A graph covers the store's rows, ghosts included. One row beyond the last stands for all that was not fetched."""

    first: Ints
    """Each row's neighbours start here, and the last entry is where they all end."""
    neighbours: Ints
    names: Ints
    """A row's name is its number among all ranks' own rows."""
    first_names: Ints
    """Each rank's names start here, and the last entry is their total."""


class GraphBuilder:
    def __init__(self, space: Space, neighbours: NeighbourList) -> None:
        self._store = space.store
        self._comm = space.comm
        self._neighbours = neighbours
        self._rows_by_name = Buffer(np.uint32)
        """This holds rows plus one, and 0 between uses. Only the memory for the nearest ranks' names is touched."""

    def link(self, depth: int) -> Graph:
        """Link the pairs that have just been found, and fetch `depth` layers of ghosts into the store."""
        own, found = self._store.count, self._neighbours.pairs
        full = self._neighbours.adjacency.full_list(found.lists.array, found.counts, own, False)
        first_names = np.cumsum([0, *self._comm.allgather(own)])
        graph = Graph(*full, np.arange(*first_names[self._comm.rank :][:2]), first_names)
        return graph if self._comm.size == 1 else self._with_halo(graph, depth)

    def _with_halo(self, graph: Graph, depth: int) -> Graph:
        """Add the ghosts. Each halo exchange fetches a layer with its neighbour lists, which name the next layer."""
        comm, own, halo = self._comm, self._store.count, self._neighbours.halo
        graph = graph._replace(
            names=np.concatenate([graph.names, halo.values_of_ghosts(graph.names[halo.rows_sent()])])
        )
        rows_by_name = self._rows_by_name.fit(graph.first_names[-1])
        names = []
        halos = []
        lengths = []
        lists = []
        rows, layer = 0, graph.names
        for remaining in reversed(range(depth)):
            rows_by_name[layer] = np.arange(rows + 1, rows + 1 + len(layer), dtype=np.uint32)
            rows += len(layer)
            names.append(layer)
            halos.append(halo)
            theirs = graph.first[halo.rows_sent() + 1] - graph.first[halo.rows_sent()]
            lengths.append(halo.values_of_ghosts(theirs))
            listed = np.empty(theirs.sum(), np.min_scalar_type(-max(graph.first_names[-1], 2**31)))
            _name_neighbours(graph, halo.rows_sent(), listed)
            counts = map(_by_rank, (theirs, lengths[-1]), halo.counts())
            lists.append(comm.exchange(listed, *counts)[0])
            if remaining:
                layer = np.empty(len(lists[-1]), np.int64)
                layer = np.sort(layer[: _list_unknown(lists[-1], rows_by_name, layer)])
                from_each = np.diff(np.searchsorted(layer, graph.first_names))
                asked, to_each = comm.exchange(layer, from_each)
                halo = Halo(comm.wire)
                halo.rows.shaped(len(asked))[:] = asked - graph.first_names[comm.rank]
                halo.lay_out(to_each, from_each, rows)

        self._store.reserve(rows)
        for halo in halos:  # One large message would take fresh pages from the system in every window.
            halo.update(self._store.everything)
        full = self._neighbours.adjacency.extended(FullList(graph.first, graph.neighbours), np.concatenate(lengths))
        start = full.first[own]
        for listed in lists:
            _find_rows(listed, rows_by_name, rows, full.entries[start:])
            start += len(listed)
        every_name = np.concatenate(names)
        rows_by_name[every_name] = 0
        return Graph(*full, every_name, graph.first_names)


@inline
def links_of(graph: Graph, rows: Ints, k: int) -> slice:
    """Return where the neighbours of `rows[k]` are, and prefetch for a loop over k."""
    prefetch(graph.first, ahead(rows, k, 2))
    prefetch(graph.neighbours, graph.first[ahead(rows, k, 1)])
    return slice(graph.first[rows[k]], graph.first[rows[k] + 1])


@inline
def ahead(rows: Ints, k: int, fetches: int) -> int:
    """Return the row that a loop will come to after so many fetches from memory, one after another."""
    return rows[min(k + _ROWS_A_FETCH * fetches, len(rows) - 1)]


def _by_rank(lengths: Ints, counts: Ints) -> Ints:
    return np.diff(np.append(0, np.cumsum(lengths))[np.append(0, np.cumsum(counts))])


@kernel
def _name_neighbours(graph: Graph, rows: Ints, names: Ints) -> None:
    count = 0
    for k in range(len(rows)):
        for other in graph.neighbours[links_of(graph, rows, k)]:
            names[unsigned(count)] = graph.names[other]
            count += 1


@kernel
def _list_unknown(names: Ints, rows_by_name: Ints, unknown: Ints) -> int:
    """List once each name that has no row yet, mark it as known, and return the count."""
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
