"""The tree search lists the leaves near each bunch of leaves, and then tests those against each other at every step."""

import numpy as np

from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import prefetch, stack_array
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.neighbours.search.leaves import LeafList, LeafPairs
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres
from ringsim_mpi.tree.bounds import bound_leaf
from ringsim_mpi.tree.cells import CELL, LEAF, LEAF_SIZE, cell_meets, middle_and_half
from ringsim_mpi.tree.forest import Forest

_BUNCH_SIZE = LANES * LEAF_SIZE


class TreeSearch:
    needs_bounds = is_in_row_order = True

    def __init__(self, forest: Forest) -> None:
        self._forest, self._leaf_pairs = forest, LeafPairs(forest.team)
        self._leaves, self._ghost_leaves = Buffer(np.int32, forest.team.size), Buffer(CELL)

    def prepare(self, spheres: Spheres) -> None:
        forest, team = self._forest, self._forest.team
        bunches, ghost_leaves = forest.blocks(_BUNCH_SIZE)[0], -(-(spheres.rows - spheres.own) // LEAF_SIZE)
        spans = np.empty((len(bunches) + ghost_leaves, 2), np.int64)
        while True:
            listed = LeafList(bunches, self._ghost_leaves.fit(ghost_leaves)[:ghost_leaves], spans, self._leaves.array)
            arguments = listed, forest.top.own_branches, forest.cells, spheres
            counts = team.run(_list_leaves, team.queue(), *arguments, items=spheres.own)
            if max(counts) < self._leaves.array.shape[1]:
                return self._leaf_pairs.take(listed)
            self._leaves.fit(sum(counts))

    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        self._leaf_pairs.find(self._forest.cells, spheres, pairs)


@kernel
def _list_leaves(
    worker: int, workers: int, queue: Ints, listed: LeafList, branches: Ints, cells: Records, spheres: Spheres
) -> int:
    """List as many leaves as fit, and return how many there are."""
    (bunches, ghost_leaves, spans, leaves), count = listed, 0
    for task in claimed(queue, len(spans), worker, workers):
        if task < len(bunches):
            cell, first_row = cells[bunches[task]], cells[bunches[task]].start
        else:
            cell, first_row = ghost_leaves[task - len(bunches)], 0
            cell.start = spheres.own + (task - len(bunches)) * LEAF_SIZE
            cell.count = min(spheres.rows - cell.start, LEAF_SIZE)
            bound_leaf(cell, spheres.position, spheres.reach, spheres.lattice)
        spans[task, 0] = worker * leaves.shape[1] + count
        count = _list_near(cell, first_row, branches, cells, spheres, leaves[worker], count)
        spans[task, 1] = worker * leaves.shape[1] + count
    return count


@inline
def _list_near(
    near: Record, first_row: int, branches: Ints, cells: Records, spheres: Spheres, leaves: Ints, count: int
) -> int:
    """List the leaves that meet a cell, from a row on, in the order of their rows."""
    pending, (middle, half) = stack_array(np.int64, MAX_DEPTH), middle_and_half(near)
    for branch in branches:
        pending[0], top = branch, 1
        while top:
            top -= 1
            index = pending[top]
            cell = cells[unsigned(index)]
            meets = (cell.start + cell.count > first_row) & cell_meets(spheres.lattice, cell, middle, half)
            leaves[unsigned(min(count, len(leaves) - 1))] = index
            pending[top], pending[top + 1] = cell.child + 1, cell.child
            top, count = top + 2 * (meets & (cell.child != LEAF)), count + (meets & (cell.child == LEAF))
            prefetch(cells, cell.child + 1)
    return count
