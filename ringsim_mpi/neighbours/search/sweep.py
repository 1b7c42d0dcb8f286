"""The plane sweep in x (Rein & Liu 2012, section 5.3) suits boxes that are long in x and narrow across.

Spheres are put in order of their inner edges, and each is tested against those that begin before it ends. The
order need only be right from slab to slab, so one counting sort makes it and the cost is linear.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import across_box, fold
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.bisection import sort
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import LANES, first_lanes, load
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import column, load_triple
from ringsim_mpi.neighbours.search.spheres import PairLists, Search, Spheres, note_pair, overlapping

_SAMPLE = 256
_ROWS_A_TASK = 1024
_PADDING = 1e-13


class Slabs(NamedTuple):
    """Equal slabs divide the direction of the sweep. The first and last reach to infinity."""

    period: float
    low: float
    per_length: float
    count_slabs: int


class Swept(NamedTuple):
    """These arrays hold the spheres in the order of the sweep."""

    position: Floats
    reach: Floats
    outer: Floats
    row: Ints
    slab_end: Ints


class PlaneSweep(Search):
    _edges: Buffer = Buffer(np.float64, 2)
    _values: Buffer = Buffer(np.float64, 5)
    _indices: Buffer = Buffer(np.int32, 2)

    @kernel
    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        team, rows = self._forest.team, spheres.rows
        edges = self._edges.fit(rows)
        period = self._find_edges(spheres, edges)
        values, indices = self._values.fit(rows), self._indices.fit(rows)
        swept = Swept(values[:3], values[3], values[4], indices[0], indices[1])
        slabs = _choose_slabs(edges[0][:rows], period)
        _sort(spheres, edges, slabs, swept)
        while pairs.has_grown_for(team.run(rows, _sweep, team.queue(), spheres, slabs, swept, pairs)):
            pass

    @kernel
    def _find_edges(self, spheres: Spheres, edges: Floats) -> float:
        """Fill in where each sphere begins and ends along the sweep, and return the sweep's period."""
        _edges_in_x(spheres, edges)
        return spheres.lattice.period_x


@inline
def _choose_slabs(inner: Floats, period: float) -> Slabs:
    """Return slabs over the bulk of the spheres, judged from a sample so that a stray does not widen them."""
    sample = stack_array(np.float64, _SAMPLE)[: min(max(len(inner), 1), _SAMPLE)]
    for k in range(len(sample)):
        sample[k] = inner[k * len(inner) // len(sample)]
    sort(sample)
    low, high = sample[len(sample) // 50], sample[-1 - len(sample) // 50]
    low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
    count = max(1, len(inner) // 2)
    return Slabs(period, float(low), count / float(high - low) if high - low > 1e-290 else 0.0, count)


@inline
def _edges_in_x(spheres: Spheres, edges: Floats) -> None:
    x = spheres.position[0]
    y = spheres.position[1]
    lattice = spheres.lattice
    period = spheres.lattice.period_x
    # Measured from a sphere in the middle, a rank's spheres stay together when they straddle the box's edge.
    origin = x[spheres.own // 2] if period else 0.0
    for row in range(unsigned(spheres.rows)):
        reach = spheres.reach[row] * (1.0 + abs(lattice.tilt)) + _PADDING * (abs(x[row]) + abs(origin) + period)
        edges[0, row] = fold(across_box(lattice, x[row], y[row]) - origin - reach, period)[0]
        edges[1, row] = edges[0, row] + 2.0 * reach


@inline
def _slab_at(slabs: Slabs, edge: float) -> int:
    return unsigned(int(min(max((edge - slabs.low) * slabs.per_length, 0.0), slabs.count_slabs - 1.0)))


@kernel
def _sort(spheres: Spheres, edges: Floats, slabs: Slabs, swept: Swept) -> None:
    cursor = swept.slab_end
    for slab in range(slabs.count_slabs + 1):
        cursor[slab] = 0
    for row in range(unsigned(spheres.rows)):
        cursor[_slab_at(slabs, edges[0, row]) + unsigned(1)] += 1
    for slab in range(slabs.count_slabs):
        cursor[slab + 1] += cursor[slab]
    for row in range(unsigned(spheres.rows)):
        slab = _slab_at(slabs, edges[0, row])
        k = unsigned(cursor[slab])
        cursor[slab] += 1
        swept.position[0, k], swept.position[1, k], swept.position[2, k] = column(spheres.position, row)
        swept.reach[k] = spheres.reach[row]
        swept.outer[k] = edges[1, row]
        swept.row[k] = row


@kernel
def _sweep(
    worker: int, workers: int, queue: Ints, spheres: Spheres, slabs: Slabs, swept: Swept, found: PairLists
) -> int:
    pairs = found.lists.array[worker]
    count = 0
    for task in claimed(queue, spheres.rows // _ROWS_A_TASK + 1, worker, workers):
        for k in range(task * _ROWS_A_TASK, min((task + 1) * _ROWS_A_TASK, spheres.rows)):
            count = _test_range(spheres, slabs, swept, k, k + 1, _end_of(slabs, swept, swept.outer[k]), pairs, count)
            if slabs.period and swept.outer[k] >= 0.5 * slabs.period:
                around = min(k, _end_of(slabs, swept, swept.outer[k] - slabs.period))
                count = _test_range(spheres, slabs, swept, k, 0, around, pairs, count)
    found.counts[worker] = count
    return count


@inline
def _end_of(slabs: Slabs, swept: Swept, edge: float) -> int:
    """Return the place after the last sphere that could begin before an edge."""
    return int(swept.slab_end[_slab_at(slabs, edge)])


@inline
def _test_range(
    spheres: Spheres, slabs: Slabs, swept: Swept, k: int, first: int, last: int, pairs: Ints, count: int
) -> int:
    centre, reach = column(swept.position, k), swept.reach[k]
    for start in range(first, last, LANES):
        centres, reaches = load_triple(swept.position, start), load(swept.reach, start)
        bits = overlapping(spheres.lattice, centre, reach, centres, reaches) & first_lanes(last - start)
        for lane in set_bits(bits):
            other = start + lane
            is_found_by_other = other < k and k < _end_of(slabs, swept, swept.outer[other])
            if min(swept.row[k], swept.row[other]) < spheres.own and not is_found_by_other:
                count = note_pair(swept.row[k], swept.row[other], pairs, count)
    return count
