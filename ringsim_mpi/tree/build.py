"""A root box's k-d tree is built by cutting its cells in two, from the top down.

A cell is cut across its widest axis, so that a whole number of leaves falls on the low side. All leaves but
the last are therefore full vectors. Each side gets a set share at least, which bounds the tree's depth however
the particles clump or stray. Ties break by id: the result does not depend on the order in which particles come.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, subroutine, unsigned
from ringsim_mpi.kernels.bits import count_bits, set_bits
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import (
    LANES,
    can_pack,
    first_lanes,
    fma,
    highest,
    like,
    load,
    lowest,
    maximum,
    minimum,
    rint,
    store_packed,
    total,
    where,
)
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.cells import LEAF, LEAF_SIZE

_NO_TIE = -1
_STEPS = 255.0
_ROW, SCRATCH_ROWS = 3, 4
"""A root box's x, y, z and row numbers have two scratch copies, or sides. Each cut moves a cell's to the other side."""
SMALLEST_SHARE = 8
"""Each side of a cut gets at least one in this many of a cell's leaves."""
_LOPSIDED = 5
"""A cell is halved by count, unless one half of its extent holds less than one in this many."""
_DEEPEST_UNEVEN_CUT, _FEWEST_TO_CUT_UNEVENLY = 40, 64
_GUESSES = 6
"""Interpolation finds a cut in a few guesses unless there are voids; after this many, every other one bisects."""


class Layout(NamedTuple):
    """The layout says where each of this rank's root boxes has its cell, its rows and the cells below it."""

    cell: Ints
    first_row: Ints
    first_cell: Ints


@inline
def lay_out(first_row: Ints, top_cells: int, first_cell: Ints) -> int:
    """Fill `first_cell`, and return the largest root box's count."""
    first_cell[0] = top_cells
    largest = 0
    for box in range(len(first_row) - 1):
        count = first_row[box + 1] - first_row[box]
        first_cell[box + 1] = first_cell[box] + 2 * max(_leaves_for(count) - 1, 0)
        largest = max(largest, count)
    return largest


@kernel
def build_trees(
    worker: int, workers: int, queue: Ints, layout: Layout, bodies: Bodies, order: Ints, cells: Records, buffers: Floats
) -> None:
    """Link the cells of every root box, and put each one's part of `order` in tree order."""
    scratch = buffers[worker]
    pending, depths = stack_array(np.int64, MAX_DEPTH), stack_array(np.int64, MAX_DEPTH)
    for box in claimed(queue, len(layout.cell), worker, workers):
        base, free = layout.first_row[box], layout.first_cell[box]
        own = order[base : layout.first_row[box + 1]]
        _fill_scratch(scratch, bodies.position, own)
        cells[layout.cell[box]].start, cells[layout.cell[box]].count = base, len(own)
        pending[0] = layout.cell[box]
        depths[0] = 0
        top = 1
        while top:
            top -= 1
            cell = cells[pending[top]]
            depth = depths[top]
            side = depths[top] & 1
            start, count = cell.start - base, int(cell.count)
            if count <= LEAF_SIZE:
                cell.child = LEAF
                _order_leaf(scratch[side], start, count, bodies.id, own)
                continue
            below = _cut(scratch, side, start, count, depth < _DEEPEST_UNEVEN_CUT, bodies.id)
            cell.child = free
            cells[free].start, cells[free].count = cell.start, below
            cells[free + 1].start, cells[free + 1].count = cell.start + below, count - below
            pending[top], pending[top + 1] = free + 1, free
            depths[top] = depths[top + 1] = depth + 1
            top, free = top + 2, free + 2


@inline
def _leaves_for(count: int) -> int:
    return (count + LEAF_SIZE - 1) // LEAF_SIZE


@inline
def _fill_scratch(scratch: Floats, position: Floats, rows: Ints) -> None:
    copy, copied_rows = scratch[0], scratch[0, _ROW]
    for k in range(unsigned(len(rows))):
        row = rows[k]
        copy[0, k], copy[1, k], copy[2, k] = position[0, row], position[1, row], position[2, row]
        copied_rows[k] = row


@inline
def _cut(scratch: Floats, side: int, start: int, count: int, may_be_uneven: bool, ids: Ints) -> int:
    """Move a cell's particles to the other scratch side, the low ones on its widest axis first, and count those."""
    source, target = scratch[side], scratch[1 - side]
    source_rows, target_rows = source[_ROW], target[_ROW]
    axis, low, high = _widest_axis(source, start, count)
    values, below = source[axis], LEAF_SIZE * (_leaves_for(count) // 2)
    if may_be_uneven and count > _FEWEST_TO_CUT_UNEVENLY:
        below = _share_below(count, _count_below(values, start, count, 0.5 * (low + high)), below)
    pivot, tie = _find_pivot(values, start, count, below, low, high)
    if can_pack() and not tie:
        _part_by_vectors(source, target, values, start, count, below, pivot)
        return below
    pivot_id = _break_tie(values, source_rows, start, count, below, pivot, ids) if tie else _NO_TIE

    lower, upper = unsigned(start), unsigned(start + below)
    for k in range(unsigned(start), unsigned(start + count)):
        is_lower = values[k] < pivot
        if tie and values[k] == pivot:
            is_lower = ids[int(source_rows[k])] < pivot_id
        place = lower if is_lower else upper
        target[0, place], target[1, place], target[2, place] = source[0, k], source[1, k], source[2, k]
        target_rows[place] = source_rows[k]
        lower += unsigned(is_lower)
        upper += unsigned(not is_lower)
    return below


@inline
def _share_below(count: int, below_middle: int, half: int) -> int:
    """Return how many go below the cut. Halving by count alone would draw needles from a cluster's core to its halo."""
    if _LOPSIDED * min(below_middle, count - below_middle) >= count:
        return half
    leaves = _leaves_for(count)
    fewest = (leaves + SMALLEST_SHARE - 1) // SMALLEST_SHARE
    return LEAF_SIZE * min(max((below_middle + LEAF_SIZE // 2) // LEAF_SIZE, fewest), leaves - fewest)


@inline
def _part_by_vectors(
    source: Floats, target: Floats, values: Floats, start: int, count: int, below: int, pivot: float
) -> None:
    lower, upper = start, start + below
    for k in range(start, start + count, LANES):
        present = first_lanes(start + count - k)
        is_lower = (load(values, k) < pivot) & present
        for field in range(SCRATCH_ROWS):
            lanes = load(source[field], k)
            store_packed(is_lower, target[field], lower, lanes)
            store_packed(present ^ is_lower, target[field], upper, lanes)
        lower, upper = lower + count_bits(is_lower), upper + count_bits(present ^ is_lower)


@inline
def _widest_axis(position: Floats, start: int, count: int) -> tuple[int, float, float]:
    """Return the axis of largest variance, and the extremes along it, for more than one vector of particles.

    By extent, a few particles high above a ring would have it cut into layers. Coordinates are rounded to whole
    steps first, which makes their sums exact and so independent of the order.
    """
    widest = 0
    widest_low = 0.0
    widest_high = 0.0
    widest_spread = -1.0
    for axis in range(3):
        values = position[axis]
        lows = highs = load(values, start + count - LANES)
        for k in range(start, start + count - LANES, LANES):
            lows, highs = minimum(lows, load(values, k)), maximum(highs, load(values, k))
        low, high = lowest(lows), highest(highs)
        extent = high - low
        per_step = _STEPS / extent if extent > 1e-290 else 0.0
        sums = squares = like(values, 0.0)
        for k in range(start, start + count, LANES):
            steps = where(first_lanes(start + count - k), rint((load(values, k) - low) * per_step), 0.0)
            sums, squares = sums + steps, fma(steps, steps, squares)
        spread = (total(squares) * count - total(sums) ** 2) * extent * extent
        if spread > widest_spread:
            widest, widest_low, widest_high, widest_spread = axis, low, high, spread
    return widest, widest_low, widest_high


@inline
def _count_below(values: Floats, start: int, count: int, pivot: float) -> int:
    found, tail = 0, start + (count - 1) // LANES * LANES
    for k in range(start, tail, LANES):
        found += count_bits(load(values, k) < pivot)
    return int(found + count_bits((load(values, tail) < pivot) & first_lanes(start + count - tail)))


@inline
def _find_pivot(values: Floats, start: int, count: int, below: int, low: float, high: float) -> tuple[float, bool]:
    """Return a value with exactly `below` values under it and False; or, failing that, the value that ties and True.

    Counting costs a fraction of a cycle a particle, so trying values is cheaper than moving particles about.
    """
    high += abs(high) * 2.0**-51 + 5e-324
    under_low, under_high, guesses = 0, count, 0
    while True:
        pivot = low + (high - low) * ((below - under_low) / (under_high - under_low))
        guesses += 1
        if not low < pivot < high or (guesses > _GUESSES and guesses & 1):
            pivot = low + 0.5 * (high - low)
            if not low < pivot < high:
                return low, True
        under = _count_below(values, start, count, pivot)
        if under == below:
            return pivot, False
        low, under_low = (pivot, under) if under < below else (low, under_low)
        high, under_high = (high, under_high) if under < below else (pivot, under)


@subroutine
def _break_tie(values: Floats, rows: Floats, start: int, count: int, below: int, pivot: float, ids: Ints) -> int:
    """Return the id under which particles that sit on the pivot go to the low side."""
    wanted = below - _count_below(values, start, count, pivot)
    low, high = 2**63 - 1, 0
    for k in range(start, start + count):
        if values[k] == pivot:
            low, high = min(low, ids[int(rows[k])]), max(high, ids[int(rows[k])])
    while high - low > 1:
        middle, under = low + (high - low) // 2, 0
        for k in range(start, start + count):
            under += values[k] == pivot and ids[int(rows[k])] < middle
        low, high = (middle, high) if under < wanted else (low, middle)
    return high


@inline
def _order_leaf(scratch: Floats, start: int, count: int, ids: Ints, order: Ints) -> None:
    """Write a leaf's rows into `order`: halved along its longest axis, and each half sorted along its own."""
    present = first_lanes(count)
    extents = stack_array(np.float64, 3)
    rows = scratch[_ROW]
    for axis in range(3):
        values = load(scratch[axis], start)
        extents[axis] = highest(where(present, values, -math.inf)) - lowest(where(present, values, math.inf))
    values, lower = scratch[_longest(extents)], 0
    for lane in range(count):
        lower |= (_rank(values, rows, start, lane, present, ids) < LEAF_SIZE // 2) << lane
    extents[_longest(extents)] *= 0.5
    values = scratch[_longest(extents)]
    for lane in range(count):
        is_upper = 1 - (lower >> lane & 1)
        place = _rank(values, rows, start, lane, (lower ^ -is_upper) & present, ids) + is_upper * (LEAF_SIZE // 2)
        order[unsigned(start + place)] = int(rows[unsigned(start + lane)])


@inline
def _longest(extents: Floats) -> int:
    axis = unsigned(extents[1] > extents[0])
    return unsigned(2) if extents[2] > extents[axis] else axis


@inline
def _rank(values: Floats, rows: Floats, start: int, lane: int, among: int, ids: Ints) -> int:
    """Count the lanes of the mask `among` that sort before `lane`, with ties broken by id."""
    lanes, value = load(values, start), values[unsigned(start + lane)]
    before = (lanes < value) & among
    for other in set_bits((lanes <= value) & among ^ before ^ (1 << lane)):
        before |= (ids[int(rows[start + other])] < ids[int(rows[start + lane])]) << other
    return int(count_bits(before))
