"""The tree search: pairs of cells whose bounds meet are split until both are leaves."""

import numpy as np

from ringsim_mpi.collisions.search.spheres import PairLists, Spheres, note_pairs, overlapping
from ringsim_mpi.domain.flow import Lattice, boxes_meet, nearest_image
from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import first_lanes, load
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import Triple, add, column, difference, load_triple
from ringsim_mpi.tree.cells import LEAF, cell_meets, middle_and_half
from ringsim_mpi.tree.forest import Forest
from ringsim_mpi.tree.top import Top

_STACK = 4 * MAX_DEPTH
_COPIES_A_TASK = 256


class TreeSearch:
    needs_bounds = True

    def __init__(self, forest: Forest) -> None:
        self._forest, self._top, self._tasks = forest, forest.top, _list_tasks(forest.top)

    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        forest = self._forest
        if forest.top is not self._top:
            self._top, self._tasks = forest.top, _list_tasks(forest.top)
        pairs.fill(_search, self._tasks, forest.top.own_branches, forest.cells, spheres, items=spheres.own)


def _list_tasks(top: Top) -> Ints:
    """Pairs of cells that cover each pair of this rank's particles once, neighbours close together in the list."""
    tasks = []

    def cover(cell: int) -> None:
        child = int(top.child[cell])
        if child == LEAF:
            tasks.append((cell, cell))
        else:
            cover(child)
            cover(child + 1)
            tasks.append((child, child + 1))

    for k, branch in enumerate(top.own_branches):
        cover(branch)
        tasks += [(earlier, branch) for earlier in top.own_branches[:k]]
    return np.array(tasks, np.int64)


@kernel
def _search(
    worker: int,
    workers: int,
    queue: Ints,
    tasks: Ints,
    branches: Ints,
    cells: Records,
    spheres: Spheres,
    all_pairs: Ints,
) -> int:
    pairs, count = all_pairs[worker], 0
    for task in claimed(queue, len(tasks) + (spheres.rows - spheres.own) // _COPIES_A_TASK + 1, worker, workers):
        if task < len(tasks):
            count = _search_cells(tasks[task, 0], tasks[task, 1], cells, spheres, pairs, count)
            continue
        first = spheres.own + (task - len(tasks)) * _COPIES_A_TASK
        for row in range(first, min(first + _COPIES_A_TASK, spheres.rows)):
            count = _search_around(row, branches, cells, spheres, pairs, count)
    return count


@inline
def _search_cells(first: int, second: int, cells: Records, spheres: Spheres, pairs: Ints, count: int) -> int:
    firsts, seconds = stack_array(np.int64, _STACK), stack_array(np.int64, _STACK)
    firsts[0], seconds[0], top = first, second, 1
    while top:
        top -= 1
        i, j = firsts[top], seconds[top]
        a, b = cells[i], cells[j]
        if i == j and a.child != LEAF:
            firsts[top], seconds[top] = a.child, a.child + 1
            firsts[top + 1] = seconds[top + 1] = a.child + 1
            firsts[top + 2] = seconds[top + 2] = a.child
            top += 3
            continue
        (a_middle, a_half), (b_middle, b_half) = middle_and_half(a), middle_and_half(b)
        apart, half = difference(b_middle, a_middle), add(a_half, b_half)
        wraps = _may_wrap(spheres.lattice, apart, half)
        if wraps:
            if not boxes_meet(spheres.lattice, apart, half):
                continue
        elif not (abs(apart[0]) <= half[0]) & (abs(apart[1]) <= half[1]) & (abs(apart[2]) <= half[2]):
            continue
        if a.child == LEAF and b.child == LEAF:
            # As a constant, so that the common case is compiled without the images' arithmetic.
            if wraps:
                count = _search_leaves(a, b, i == j, True, spheres, pairs, count)
            else:
                count = _search_leaves(a, b, i == j, False, spheres, pairs, count)
            continue
        larger, other = (a, j) if b.child == LEAF or (a.child != LEAF and a.count > b.count) else (b, i)
        firsts[top], firsts[top + 1] = larger.child + 1, larger.child
        seconds[top] = seconds[top + 1] = other
        top += 2
    return count


@inline
def _may_wrap(lattice: Lattice, apart: Triple, half: Triple) -> bool:
    """Whether the nearest image of some point of one box, seen from the other, may be in another box."""
    x, y, z = abs(apart[0]) + half[0], abs(apart[1]) + half[1], abs(apart[2]) + half[2]
    return bool((x * lattice.inverse_x >= 0.5) | (y * lattice.inverse_y >= 0.5) | (z * lattice.inverse_z >= 0.5))


@inline
def _search_leaves(a: Record, b: Record, same: bool, wraps: bool, spheres: Spheres, pairs: Ints, count: int) -> int:
    position, reach = spheres.position, spheres.reach
    candidates = first_lanes(a.count) if same else _touching_box(a, b, wraps, spheres)
    centres, reaches, wanted = load_triple(position, b.start), load(reach, b.start), first_lanes(b.count)
    for lane in set_bits(candidates):
        row = unsigned(a.start + lane)
        bits = overlapping(spheres.lattice, wraps, column(position, row), reach[row], centres, reaches) & wanted
        count = note_pairs(row, bits & (-2 << lane) if same else bits, b.start, pairs, count)
    return count


@inline
def _touching_box(a: Record, b: Record, wraps: bool, spheres: Spheres) -> int:
    """A bit for each sphere of leaf `a` that may touch the bounds of leaf `b`."""
    middle, half = middle_and_half(b)
    apart, reach = difference(middle, load_triple(spheres.position, a.start)), load(spheres.reach, a.start)
    bits = first_lanes(a.count)
    if wraps:
        lattice = spheres.lattice
        if (half[0] + middle_and_half(a)[1][0]) * lattice.inverse_x >= 0.5:
            return bits  # The box may be met across either sheared edge.
        apart = nearest_image(lattice, apart[0], apart[1], apart[2])
    for axis in range(3):
        bits &= apart[axis] * apart[axis] <= (reach + half[axis]) * (reach + half[axis])
    return bits


@inline
def _search_around(row: int, branches: Ints, cells: Records, spheres: Spheres, pairs: Ints, count: int) -> int:
    """Pair a copy of another rank's particle with this rank's."""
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
