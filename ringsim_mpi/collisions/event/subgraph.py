"""A subgraph is a zone's part of the rank's neighbour graph: its own rows and a halo, numbered afresh."""

import numpy as np

from ringsim_mpi.collisions.event.graph import Graph, links_of
from ringsim_mpi.kernels import Ints, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer


class Subgraph:
    def __init__(self) -> None:
        self._first, self._neighbours, self._outward = Buffer(np.int64), Buffer(np.uint32), Buffer(np.int64)
        self._places = Buffer(np.uint32)
        """This holds each row's place in the subgraph plus one, and 0 between uses."""

    def of(self, graph: Graph, own: range, depth: int) -> tuple[Ints, Ints, Ints, Ints]:
        """Return the halo's rows, the places of its first layer, and `first` and `neighbours` as a `Graph` has them."""
        most, links = len(graph.names) + 1, graph.first[-1]
        first, places = self._first.fit(most), self._places.fit(most)
        neighbours, outward = self._neighbours.fit(links), self._outward.fit(links)
        outward = outward[: _copy_own(graph, own.start, own.stop, first, neighbours, outward)]
        beyond = graph.neighbours[graph.first[own.start] :].take(outward)
        nearest, halo = _halo(graph, own, beyond, depth)
        places[halo] = np.arange(1, len(halo) + 1) + len(own)
        neighbours[outward], watched = places.take(beyond) - 1, places.take(nearest) - 1
        _copy_halo(graph, own.start, own.stop, halo, places, first, neighbours)
        places[halo] = 0
        return halo, watched, first, neighbours


def _halo(graph: Graph, own: range, beyond: Ints, depth: int) -> tuple[Ints, Ints]:
    """Return the rows of the halo's first layer, and of all layers, in the store's order, which is fastest to read."""
    reached = np.zeros(len(graph.names) + 1, bool)
    reached[beyond] = True
    nearest = layer = np.flatnonzero(reached)
    reached[own.start : own.stop] = True
    for _ in range(depth - 1):
        before = reached.copy()
        _reach(graph, layer, reached)
        layer = np.flatnonzero(reached ^ before)
    reached[own.start : own.stop] = False
    return nearest, np.flatnonzero(reached)


@kernel
def _reach(graph: Graph, rows: Ints, reached: Ints) -> None:
    for k in range(len(rows)):
        for other in graph.neighbours[links_of(graph, rows, k)]:
            reached[other] = True


@kernel
def _copy_own(graph: Graph, low: int, high: int, first: Ints, neighbours: Ints, outward: Ints) -> int:
    """Copy the own rows' neighbour lists. List the entries that lead to other rows, and return their count."""
    start, count = graph.first[low], 0
    for place, entry in enumerate(graph.first[low : high + 1]):
        first[place] = entry - start
    for entry, other in enumerate(graph.neighbours[start : graph.first[high]]):
        neighbours[entry] = other - low
        if unsigned(other - low) >= unsigned(high - low):
            outward[count], count = entry, count + 1
    return count


@kernel
def _copy_halo(graph: Graph, low: int, high: int, halo: Ints, places: Ints, first: Ints, neighbours: Ints) -> None:
    """Copy the ghosts' lists. A link out of the zone is led back to its start, as a sphere never meets itself."""
    entry = first[high - low]
    for k, place in enumerate(range(high - low, high - low + len(halo))):
        for other in graph.neighbours[links_of(graph, halo, k)]:
            ghost = places[other] - 1 if places[other] else place
            neighbours[unsigned(entry)] = other - low if unsigned(other - low) < unsigned(high - low) else ghost
            entry += 1
        first[place + 1] = entry
