"""In the tree search, a bunch of leaves goes down the tree together, as one vector of boxes, to the leaves it meets."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, boxes_meet, nearest_image, upright
from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.bits import lowest_bit, set_bits
from ringsim_mpi.kernels.intrinsics import fetch, prefetch, stack_array, stack_matrix
from ringsim_mpi.kernels.simd import LANES, first_lanes, load
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import ZERO, Triple, add, column, difference, load_triple, put_column
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres, note_pair, note_pairs, overlapping
from ringsim_mpi.tree.cells import LEAF, LEAF_SIZE, cell_meets, corners, middle_and_half
from ringsim_mpi.tree.forest import Forest

_GHOSTS_A_TASK = 256
_HITS = LANES * LEAF_SIZE
"""One leaf can make at most this many hits with a bunch."""
_ROOM = 2 * _HITS + 8


class TreeSearch:
    needs_bounds = True

    def __init__(self, forest: Forest) -> None:
        self._forest = forest

    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        forest = self._forest
        bunches, _ = forest.blocks(LANES * LEAF_SIZE)
        pairs.fill(_search, bunches, forest.top.own_branches, forest.cells, spheres, items=spheres.own)


class _Bunch(NamedTuple):
    leaves: Ints
    low: Floats
    high: Floats


@kernel
def _search(
    worker: int,
    workers: int,
    queue: Ints,
    bunches: Ints,
    branches: Ints,
    cells: Records,
    spheres: Spheres,
    all_pairs: Ints,
) -> int:
    pairs, count = all_pairs[worker], 0
    for task in claimed(queue, len(bunches) + (spheres.rows - spheres.own) // _GHOSTS_A_TASK + 1, worker, workers):
        if task < len(bunches):
            count = _search_from(bunches[task], branches, cells, spheres, pairs, count)
            continue
        first = spheres.own + (task - len(bunches)) * _GHOSTS_A_TASK
        for row in range(first, min(first + _GHOSTS_A_TASK, spheres.rows)):
            count = _search_around(row, branches, cells, spheres, pairs, count)
    return count


@inline
def _search_from(top_cell: int, branches: Ints, cells: Records, spheres: Spheres, pairs: Ints, count: int) -> int:
    """Pair the particles of a bunch with those in later rows."""
    bunch = _Bunch(stack_array(np.int64, LANES), stack_matrix(np.float64, 3, LANES), stack_matrix(np.float64, 3, LANES))
    pending, hits, held = stack_array(np.int64, MAX_DEPTH), stack_matrix(np.int64, 3, _ROOM), 0
    present, first_row = first_lanes(_gather_leaves(top_cell, cells, bunch, pending)), cells[top_cell].start
    own_middle, own_half = middle_and_half(cells[top_cell])
    for branch in branches:
        pending[0], top = branch, 1
        while top:
            top -= 1
            cell = cells[unsigned(pending[top])]
            middle, half = middle_and_half(cell)
            apart, half = difference(middle, own_middle), add(half, own_half)
            wraps = _may_wrap(spheres.lattice, apart, half)
            meeting = present * ((cell.start + cell.count > first_row) & (cell.count > 0))
            meeting &= -boxes_meet(spheres.lattice, apart, half) if wraps else _meeting(bunch, cell)
            if cell.child != LEAF:
                pending[top], pending[top + 1] = cell.child + 1, cell.child
                top += 2 * (meeting != 0)
                prefetch(cells, cell.child + 1)
                continue
            meeting &= first_lanes(max(cell.start - first_row, 0) // LEAF_SIZE + 1)  # All leaves but the last are full.
            for lane in set_bits(meeting):
                leaf = cells[unsigned(bunch.leaves[lane])]
                # As a constant, so that the common case is compiled without the images' arithmetic.
                if not wraps:
                    held = _search_leaves(leaf, cell, False, spheres, hits, held)
                elif cell_meets(spheres.lattice, leaf, *middle_and_half(cell)):
                    held = _search_leaves(leaf, cell, True, spheres, hits, held)
            if held >= _HITS:
                count, held = _note_hits(hits, held, pairs, count), 0
    return _note_hits(hits, held, pairs, count)


@inline
def _gather_leaves(top_cell: int, cells: Records, bunch: _Bunch, pending: Ints) -> int:
    pending[0], top, found, below = top_cell, 1, 0, cells[top_cell].child
    fetch(cells[max(below, 0) :][: 2 * ((cells[top_cell].count - 1) // LEAF_SIZE)])
    while top:
        top -= 1
        cell = cells[unsigned(pending[top])]
        bunch.leaves[found] = pending[top]
        put_column(bunch.low, found, corners(cell)[0])
        put_column(bunch.high, found, corners(cell)[1])
        pending[top], pending[top + 1] = cell.child + 1, cell.child
        top, found = top + 2 * (cell.child != LEAF), found + (cell.child == LEAF)
    return found


@inline
def _meeting(bunch: _Bunch, cell: Record) -> int:
    bits = -1
    for axis in range(3):
        bits &= (load(bunch.low[axis], 0) <= cell.high[axis]) & (cell.low[axis] <= load(bunch.high[axis], 0))
    return bits


@inline
def _note_hits(hits: Ints, held: int, pairs: Ints, count: int) -> int:
    """Turn all hits into pairs in one loop, as the CPU could not predict the end of a loop over each hit's few bits."""
    k = 0
    while k < held:
        row, start, bits = column(hits, unsigned(k))
        count = note_pair(row, start + lowest_bit(bits), pairs, count)
        hits[2, unsigned(k)] = bits & (bits - 1)
        k += bits & (bits - 1) == 0
    return count


@inline
def _may_wrap(lattice: Lattice, apart: Triple, half: Triple) -> bool:
    """Tell whether the nearest image of some point of one box, seen from the other, may be in another box."""
    apart, half = upright(lattice, apart, half)
    x, y, z = abs(apart[0]) + half[0], abs(apart[1]) + half[1], abs(apart[2]) + half[2]
    return bool((x * lattice.inverse_x >= 0.5) | (y * lattice.inverse_y >= 0.5) | (z * lattice.inverse_z >= 0.5))


@inline
def _search_leaves(a: Record, b: Record, wraps: bool, spheres: Spheres, hits: Ints, held: int) -> int:
    """Add a hit for each row of `a` that touches any of `b`: the row, the start of `b`, and a bit for each of those."""
    position, reach, same = spheres.position, spheres.reach, a.start == b.start
    centres, reaches, wanted = load_triple(position, b.start), load(reach, b.start), first_lanes(b.count)
    for lane in set_bits(_touching_box(a, b, wraps, spheres)):
        row = unsigned(a.start + lane)
        bits = overlapping(spheres.lattice, wraps, column(position, row), reach[row], centres, reaches) & wanted
        bits &= -2 << lane if same else -1
        hits[0, unsigned(held)], hits[1, unsigned(held)], hits[2, unsigned(held)] = row, b.start, bits
        held += bits != 0
    return held


@inline
def _touching_box(a: Record, b: Record, wraps: bool, spheres: Spheres) -> int:
    """Return a bit for each sphere of leaf `a` that may touch the bounds of leaf `b`."""
    middle, half = middle_and_half(b)
    apart, reach = difference(middle, load_triple(spheres.position, a.start)), load(spheres.reach, a.start)
    bits, half = first_lanes(a.count), add(half, (reach, reach, reach))
    if wraps:
        lattice = spheres.lattice
        both = add(middle_and_half(a)[1], middle_and_half(b)[1])
        if upright(lattice, ZERO, both)[1][0] * lattice.inverse_x >= 0.5:
            return bits  # The box may be met across either sheared edge.
        apart, half = upright(lattice, nearest_image(lattice, apart), half)
    for axis in range(3):
        bits &= apart[axis] * apart[axis] <= half[axis] * half[axis]
    return bits


@inline
def _search_around(row: int, branches: Ints, cells: Records, spheres: Spheres, pairs: Ints, count: int) -> int:
    """Pair a ghost with the particles of this rank that it overlaps."""
    centre, reach = column(spheres.position, row), spheres.reach[row]
    pending = stack_array(np.int64, MAX_DEPTH)
    for branch in branches:
        pending[0], top = branch, 1
        while top:
            top -= 1
            cell = cells[pending[top]]
            if not cell_meets(spheres.lattice, cell, centre, (reach, reach, reach)):
                continue
            if cell.child == LEAF:
                centres, reaches = load_triple(spheres.position, cell.start), load(spheres.reach, cell.start)
                bits = overlapping(spheres.lattice, True, centre, reach, centres, reaches)
                count = note_pairs(row, bits & first_lanes(cell.count), cell.start, pairs, count)
            else:
                pending[top], pending[top + 1] = cell.child + 1, cell.child
                top += 2
    return count
