"""The tree search lists the leaves near each bunch of leaves, and then tests those against each other at every step.

Root boxes that are nearly empty count together here, as one leaf.
"""

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, upright
from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import add, difference
from ringsim_mpi.neighbours.search.leaves import ROWS, SPAN, LeafList, LeafPairs
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres
from ringsim_mpi.tree.bounds import bound_leaf
from ringsim_mpi.tree.cells import CELL, LEAF_SIZE, cell_meets, middle_and_half
from ringsim_mpi.tree.forest import Forest

_LARGEST_BUNCH, _FEWEST_BUNCHES = LANES * LEAF_SIZE, 32
"""A bunch must be small beside the box's width, so that it meets each neighbour in one image only."""


class TreeSearch:
    needs_bounds = is_in_row_order = True

    def __init__(self, forest: Forest) -> None:
        self._forest, self._leaf_pairs = forest, LeafPairs(forest.team)
        self._leaves, self._ghost_leaves = Buffer(ROWS, forest.team.size), np.zeros(forest.team.size, CELL)

    def prepare(self, spheres: Spheres) -> None:
        forest, team = self._forest, self._forest.team
        lattice, particles = spheres.lattice, spheres.own * forest.comm.size
        narrowness = max(lattice.period_y * lattice.inverse_x, 1.0)
        size = min(max(int(particles / (_FEWEST_BUNCHES * narrowness)), LEAF_SIZE), _LARGEST_BUNCH)
        bunches, _ = forest.blocks(size, within=forest.top.own_branches)
        spans = np.empty(len(bunches) - (spheres.own - spheres.rows) // LEAF_SIZE, SPAN)
        trees = bunches, forest.top.own_branches, forest.cells, self._ghost_leaves
        while True:
            leaves = self._leaves.array
            counts, longest = zip(
                *team.run(_list_leaves, team.queue(), *trees, spheres, spans, leaves, items=spheres.own)
            )
            if max(counts) < leaves.shape[1]:
                return self._leaf_pairs.take(LeafList(leaves.reshape(-1), spans, len(bunches)), max(longest))
            self._leaves.fit(sum(counts))

    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        self._leaf_pairs.find(spheres, pairs)


@kernel
def _list_leaves(
    worker: int,
    workers: int,
    queue: Ints,
    bunches: Ints,
    branches: Ints,
    cells: Records,
    ghost_leaves: Records,
    spheres: Spheres,
    spans: Records,
    all_leaves: Records,
) -> tuple[int, int]:
    """List as many leaves as fit. Return how many there are, and the length of the longest span."""
    leaves, count, longest = all_leaves[worker], 0, 0
    for task in claimed(queue, len(spans), worker, workers):
        span, before, first_row = spans[task], count, 0
        if task < len(bunches):
            bunch = cells[bunches[task]]
            first_row = bunch.start
        else:
            bunch = ghost_leaves[worker]
            bunch.start = spheres.own + (task - len(bunches)) * LEAF_SIZE
            bunch.count = min(spheres.rows - bunch.start, LEAF_SIZE)
            bound_leaf(bunch, spheres.position, spheres.reach, spheres.lattice)
            count = _note_leaf(bunch, leaves, count)
        for branch in branches:
            count = _list_near(bunch, first_row, branch, cells, spheres.lattice, leaves, count)
        span.first, span.last = worker * len(leaves) + before, worker * len(leaves) + count
        span.bunch, longest = 0, max(longest, count - before)
        for leaf in leaves[before:count]:
            span.bunch += bunch.start <= leaf.start < bunch.start + bunch.count
    return count, longest


@inline
def _list_near(
    bunch: Record, first_row: int, branch: int, cells: Records, lattice: Lattice, leaves: Records, count: int
) -> int:
    """List a branch's leaves that meet a bunch, from a row on, in the order of their rows."""
    pending, top, (middle, half) = stack_array(np.int64, MAX_DEPTH), 1, middle_and_half(bunch)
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
            pending[top], pending[top + 1], top = cell.child + 1, cell.child, top + 2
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
