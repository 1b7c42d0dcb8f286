"""In the mutual walk, two cells pull on each other alike, so no part of a body can push itself (Dehnen 2002).

An ordinary tree's errors do not cancel. In a rigid pile they also stay the same, and add up to a thrust. Here a pair of
cells is judged by a rule that treats both the same. If they are far enough apart, each takes the other into a Taylor
series about its own centre of mass, to the same order. Otherwise the one with the longer reach is split, and two leaves
are summed particle by particle.

That keeps momentum. The series' highest term would still put a torque on one cell with no counterpart on the other,
so that torque is taken out. Each pair of cells then keeps angular momentum too.

Each side works out only its own half of a pair. So no rank or thread writes to another's rows, and every row's sum has
one order.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.gravity.near import add_near_pull, extent_of
from ringsim_mpi.gravity.series import TERMS, linear_part, mean_quadratic_part, quadratic_part, sum_series
from ringsim_mpi.gravity.sources import Sources
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel, method, subroutine, unsigned
from ringsim_mpi.kernels.intrinsics import stack_array, stack_matrix
from ringsim_mpi.kernels.simd import LANES, first_lanes, like, load, maximum, minimum, total, where
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    add_to_columns,
    cross,
    difference,
    dot,
    load_triple,
    scaled,
    triple,
    where_triple,
)
from ringsim_mpi.parallel.team import share
from ringsim_mpi.tree.cells import LEAF, LEAF_SIZE, centre_of_mass, corners, middle_and_half
from ringsim_mpi.tree.top import Top

OPENING_REACHES = 3.0
"""A cell is split only for one of shorter reach, so all of that one lies within this many of its own reaches."""
_USUAL_OUTLYING, _USUAL_ELONGATION, _MOST_UNEVEN = 1.4, 0.22, 9.0
"""The first two are what the cells of an even pile reach. The last limits the squared factor on a reach."""
_IS_SHARED = 2
_NO_INERTIA = 1e-9
"""This share is added to a cell's moments of inertia, of which a line has none about itself."""
_QUEUE, _FAR, _NEAR, _HANDED, LISTS = range(5)
_STACK = 2 * MAX_DEPTH


class MutualAngle(NamedTuple):
    """Two cells are far apart beyond the sum of their reaches. A reach is a cell's radius over its angle."""

    angle: float
    light: float
    """Cells beyond this mass get ever smaller angles. They are few, and their errors move whole bodies."""

    @method
    def opening2(self, cell: Record) -> float:
        if self.angle == 0.0:
            return math.inf
        centre, (low, high) = _centre_of(cell), corners(cell)
        above, under = difference(high, centre), difference(centre, low)
        corner = maximum(above[0], under[0]), maximum(above[1], under[1]), maximum(above[2], under[2])
        narrowing = 1.0 + cell.mass / self.light if self.light else 1.0
        radius2 = dot(corner, corner)
        return float(radius2 * narrowing * _unevenness(cell, radius2) * (OPENING_REACHES / self.angle) ** 2)


@inline
def _unevenness(cell: Record, radius2: float) -> float:
    """Return 1 for an evenly filled box, and more for a cell with outliers or one that is drawn out.

    Such a cell may hold parts of two bodies. All of one then lies at its rim, where the series errs most.
    """
    xx, xy, xz = triple(cell.moment)
    yy, yz, zz = triple(cell.moment[3:])
    spread = xx + yy + zz
    if not spread > 0.0:
        return _MOST_UNEVEN
    squares = (xx / spread) ** 2 + (yy / spread) ** 2 + (zz / spread) ** 2
    elongation = squares + 2.0 * ((xy / spread) ** 2 + (xz / spread) ** 2 + (yz / spread) ** 2) - 1.0 / 3.0
    outlying = radius2 * cell.mass / (3.0 * spread)
    return float(min(max(1.0, (outlying / _USUAL_OUTLYING) ** 2, (elongation / _USUAL_ELONGATION) ** 2), _MOST_UNEVEN))


@inline
def _centre_of(cell: Record) -> Triple:
    return centre_of_mass(cell) if cell.mass > 0.0 else middle_and_half(cell)[0]


@kernel
def list_own_rows(top: Top, cells: Records, rows: Ints) -> None:
    """Find the first and the last of this rank's rows in each cell of the top tree. Other ranks' cells have none.

    A cell of several root boxes `_IS_SHARED`, on however many ranks.
    """
    rows[:, 0] = 2**62
    rows[:, 1] = 0
    rows[:, _IS_SHARED] = 1
    for index in top.root_boxes:
        rows[index, 0], rows[index, 1] = cells[index].start, cells[index].start + cells[index].count
        rows[index, _IS_SHARED] = 0
    for parents in (top.own_inner, top.trunk):
        for index in parents:
            left, right = rows[top.child[index]], rows[top.child[index] + 1]
            rows[index, 0], rows[index, 1] = min(left[0], right[0]), max(left[1], right[1])


@kernel
def longest_leaf_reach(rule: MutualAngle, cells: Records, count: int, root_boxes: Ints, first_inner: int) -> float:
    """Return the longest reach of this rank's leaves. A leaf cannot be split, so it opens all within twice that."""
    longest2 = 0.0
    for k in range(len(root_boxes) + count - first_inner):
        cell = cells[root_boxes[k] if k < len(root_boxes) else k - len(root_boxes) + first_inner]
        if cell.child == LEAF and cell.count:
            longest2 = max(longest2, rule.opening2(cell))
    return math.sqrt(longest2) / OPENING_REACHES


@kernel
def walk_pairs(
    worker: int,
    workers: int,
    cuts: Ints,
    top_rows: Ints,
    sources: Sources,
    rule: MutualAngle,
    all_lists: Ints,
    acceleration: Floats,
) -> bool:
    """Set the accelerations of a thread's rows, between two `cuts`. Return whether the lists were too short."""
    lists = all_lists[worker]
    cells = sources.cells
    extent = extent_of(sources)
    first, last = share(len(cuts) - 1, worker, workers)
    low, high = cuts[first], cuts[last]
    acceleration[:, low:high] = 0.0
    # Each pending cell has the place of its parent's list among those handed down.
    pending = stack_matrix(np.int64, _STACK, 3)
    top = int(cells[0].mass > 0.0)
    lists[_HANDED, 0] = 0
    pending[0, 0], pending[0, 1], pending[0, 2] = 0, 0, 1
    while top:
        top -= 1
        index, begin, end = pending[top, 0], pending[top, 1], pending[top, 2]
        target, is_top = cells[index], index < len(top_rows)
        start = max(top_rows[index, 0] if is_top else target.start, low)
        stop = min(top_rows[index, 1] if is_top else target.start + target.count, high)
        if start >= stop:
            continue
        far, near, handed, finest = _sort_sources(cells, target, rule, lists, begin, end)
        if far < 0:
            return True
        if far:
            _add_far_pull(
                sources, lists[_FAR][:far], target, is_top and top_rows[index, _IS_SHARED], (start, stop), acceleration
            )
        if near:
            add_near_pull(sources, lists[_FAR][:0], lists[_NEAR][:near], target, finest, extent, acceleration)
        for child in range(2 * (handed > end)):
            pending[top, 0] = target.child + 1 - child
            pending[top, 1] = end
            pending[top, 2] = handed
            top += 1
    return False


@subroutine
def _add_far_pull(
    sources: Sources, entries: Ints, target: Record, is_shared: bool, rows: tuple[int, int], acceleration: Floats
) -> None:
    """No rank can sum the torque on a shared cell. Its rows all take the highest term's mean, which has none."""
    series = stack_array(np.float64, TERMS)
    centre = _centre_of(target)
    mean = ZERO
    turn = ZERO
    sum_series(sources, entries, centre, series)
    if target.mass > 0.0 and is_shared:
        moment = scaled(triple(target.moment), 1.0 / target.mass) + scaled(triple(target.moment[3:]), 1.0 / target.mass)
        mean = mean_quadratic_part(series, moment)
    elif target.mass > 0.0:
        turn = _turn_by(_torque_of_highest_term(sources, series, target), target)
    for start in range(rows[0], rows[1], LANES):
        offset = difference(load_triple(sources.position, start), centre)
        pull = add(linear_part(series, offset), mean)
        if not is_shared:
            pull = add(pull, difference(quadratic_part(series, offset), cross(turn, offset)))
        add_to_columns(acceleration, start, rows[1] - start, pull)


@inline
def _torque_of_highest_term(sources: Sources, series: Floats, cell: Record) -> Triple:
    zero, stop = like(sources.mass, 0.0), cell.start + cell.count
    torque = zero, zero, zero
    for start in range(cell.start, stop, LANES):
        own = first_lanes(stop - start)
        offset = where_triple(own, difference(load_triple(sources.position, start), centre_of_mass(cell)), ZERO)
        mass = where(own, load(sources.mass, start), 0.0)
        torque = add_scaled(torque, cross(offset, quadratic_part(series, offset)), mass)
    return total(torque[0]), total(torque[1]), total(torque[2])


@inline
def _turn_by(torque: Triple, cell: Record) -> Triple:
    """Return the angular acceleration that a torque gives a cell as a rigid body, by Cramer's rule."""
    xx, xy, xz = triple(cell.moment)
    yy, yz, zz = triple(cell.moment[3:])
    if not xx + yy + zz > 1e-12 * cell.mass * cell.size * cell.size:
        return ZERO
    unit, whole = 1.0 / (xx + yy + zz), 1.0 + _NO_INERTIA
    a = whole - xx * unit, -xy * unit, -xz * unit
    b = -xy * unit, whole - yy * unit, -yz * unit
    c = -xz * unit, -yz * unit, whole - zz * unit
    solved = dot(cross(b, c), torque), dot(cross(c, a), torque), dot(cross(a, b), torque)
    return scaled(solved, unit / dot(a, cross(b, c)))


@inline
def _sort_sources(
    cells: Records, target: Record, rule: MutualAngle, lists: Ints, begin: int, end: int
) -> tuple[int, int, int, float]:
    """Return how many sources are far (-1 if the lists are too short), how many leaves near, and where those handed
    down end. The last result is the size of the smallest full leaf that is near.
    """
    queue, far, near, handed = lists[_QUEUE], lists[_FAR], lists[_NEAR], lists[_HANDED]
    centre = _centre_of(target)
    own2 = rule.opening2(target)
    can_split = target.child >= 0
    own = math.sqrt(own2)
    head = 0
    count = end - begin
    far_count = 0
    near_count = 0
    finest = math.inf
    for k in range(unsigned(count)):
        queue[k] = handed[unsigned(begin) + k]
    while head < count and max(count, end) < len(queue) - 2:
        entry, head = queue[unsigned(head)], head + 1
        source = cells[unsigned(entry)]
        if not source.mass > 0.0:
            continue
        apart = difference(centre_of_mass(source), centre)
        if dot(apart, apart) * OPENING_REACHES**2 > (own + math.sqrt(source.opening2)) ** 2:
            far[unsigned(far_count)], far_count = entry, far_count + 1
        elif source.child == LEAF and not can_split:
            near[unsigned(near_count)], near_count = entry, near_count + 1
            finest = minimum(finest, source.size if source.count == LEAF_SIZE else math.inf)
        elif can_split and (source.child == LEAF or own2 > source.opening2):
            handed[unsigned(end)], end = entry, end + 1
        elif source.child < 0:
            raise AssertionError("the walk opened a cell that no essential tree held")
        elif can_split and own2 == source.opening2:
            handed[unsigned(end)] = source.child
            handed[unsigned(end + 1)] = source.child + 1
            end = end + 2
        else:
            queue[unsigned(count)] = source.child
            queue[unsigned(count + 1)] = source.child + 1
            count = count + 2
    return far_count if head == count else -1, near_count, end, finest
