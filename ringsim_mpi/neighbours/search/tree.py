"""The tree search lists the leaves near each bunch of leaves, and then tests those against each other at every step.

Root boxes that are nearly empty count together here, as one leaf.
"""

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, upright
from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import add, difference
from ringsim_mpi.neighbours.search.leaves import LeafPairs, search_leaves
from ringsim_mpi.neighbours.search.spheres import PairLists, Search, Spheres
from ringsim_mpi.tree.bounds import bound_leaf
from ringsim_mpi.tree.cells import CELL, LEAF_SIZE, cell_meets, middle_and_half
from ringsim_mpi.tree.forest import Forest

_LARGEST_BUNCH, _FEWEST_BUNCHES = LANES * LEAF_SIZE, 32
"""A bunch must be small beside the box's width, so that it meets each neighbour in one image only."""


class TreeSearch(Search):
    needs_bounds = is_in_row_order = True
    _listed: LeafPairs
    _ghost_leaves: Records = np.zeros(0, CELL)

    def __init__(self, forest: Forest) -> None:
        super().__init__(forest)
        self._listed = LeafPairs(forest.team.size)
        self._ghost_leaves = np.zeros(forest.team.size, CELL)

    @kernel
    def prepare(self, spheres: Spheres) -> None:
        forest, team, listed = self._forest, self._forest.team, self._listed
        narrowness = max(spheres.lattice.period_y * spheres.lattice.inverse_x, 1.0)
        size = int(spheres.own * forest.wire.ranks / (_FEWEST_BUNCHES * narrowness))
        bunches = forest.blocks(min(max(size, LEAF_SIZE), _LARGEST_BUNCH), forest.top.own_branches)
        listed.own_spans = len(bunches)
        listed.all_spans = len(bunches) - (spheres.own - spheres.rows) // LEAF_SIZE
        spans = listed.spans.shaped(listed.all_spans)
        while True:
            most = team.run(spheres.own, _list_leaves, team.queue(), self, bunches, spheres)
            if most < listed.leaves.array.shape[1]:
                break
            listed.leaves.fit(most)
        longest = 0
        for span in spans:
            longest = max(longest, span.last - span.first)
        listed.make_room(longest)

    @kernel
    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        while pairs.has_grown_for(self._forest.team.run(spheres.own, search_leaves, self._listed, spheres, pairs)):
            pass


@kernel
def _list_leaves(worker: int, workers: int, queue: Ints, search: TreeSearch, bunches: Ints, spheres: Spheres) -> int:
    """List as many leaves as fit, and return how many there are."""
    cells = search._forest.cells.array
    leaves = search._listed.leaves.array[worker]
    spans = search._listed.spans.array[: search._listed.all_spans]
    count = 0
    for task in claimed(queue, len(spans), worker, workers):
        span = spans[task]
        span.thread = worker
        span.first = count
        first_row = 0
        if task < len(bunches):
            bunch = cells[bunches[task, 0]]
            first_row = bunch.start
        else:
            bunch = search._ghost_leaves[worker]
            bunch.start = spheres.own + (task - len(bunches)) * LEAF_SIZE
            bunch.count = min(spheres.rows - bunch.start, LEAF_SIZE)
            bound_leaf(bunch, spheres.position, spheres.reach, spheres.lattice)
            count = _note_leaf(bunch, leaves, count)
        for branch in search._forest.top.own_branches:
            count = _list_near(bunch, first_row, branch, cells, spheres.lattice, leaves, count)
        span.last = count
        span.bunch = 0
        for leaf in leaves[span.first : count]:
            span.bunch += bunch.start <= leaf.start < bunch.start + bunch.count
    return count


@inline
def _list_near(
    bunch: Record, first_row: int, branch: int, cells: Records, lattice: Lattice, leaves: Records, count: int
) -> int:
    """List a branch's leaves that meet a bunch, from a row on, in the order of their rows."""
    pending = stack_array(np.int64, MAX_DEPTH)
    top = 1
    middle, half = middle_and_half(bunch)
    pending[0], has_images = branch, _may_meet_an_image(lattice, bunch, cells[branch])
    while top:
        top -= 1
        cell = cells[unsigned(pending[top])]
        if cell.start + cell.count <= first_row or not cell.count:
            continue
        if not (cell_meets(lattice, cell, middle, half) if has_images else _overlap(bunch, cell)):
            continue
        if cell.count <= LEAF_SIZE:
            count = _note_leaf(cell, leaves, count)
        else:
            pending[top] = cell.child + 1
            pending[top + 1] = cell.child
            top = top + 2
    return count


@inline
def _may_meet_an_image(lattice: Lattice, one: Record, other: Record) -> bool:
    (middle, half), (other_middle, other_half) = middle_and_half(one), middle_and_half(other)
    (x, y, z), half = upright(lattice, difference(other_middle, middle), add(half, other_half))
    reach = (abs(x) + half[0]) * lattice.inverse_x, (abs(y) + half[1]) * lattice.inverse_y
    return bool(max(reach[0], reach[1], (abs(z) + half[2]) * lattice.inverse_z) >= 1.0)


@inline
def _overlap(one: Record, other: Record) -> bool:
    meet = True
    for axis in range(3):
        meet &= (one.low[axis] <= other.high[axis]) & (other.low[axis] <= one.high[axis])
    return meet


@inline
def _note_leaf(leaf: Record, leaves: Records, count: int) -> int:
    """Add a leaf if there is room, and count it in any case."""
    rows = leaves[unsigned(min(count, len(leaves) - 1))]
    rows.start, rows.count = leaf.start, leaf.count
    return count + 1
