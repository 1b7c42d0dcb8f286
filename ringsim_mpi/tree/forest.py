"""A forest holds one rank's trees, and what it knows of the other ranks'."""

import numpy as np

from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.domain.root_grid import MAX_DEPTH, NO_GRID, RootGrid
from ringsim_mpi.kernels import NO_INTS, Compiled, Floats, Ints, Records, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import bytes_of, item_bytes, stack_array
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.parallel.wire import Wire
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.tree.bounds import bound_parents, bound_root_boxes, list_boundary_rows
from ringsim_mpi.tree.build import SCRATCH_ROWS, SMALLEST_SHARE, Layout, build_trees, lay_out
from ringsim_mpi.tree.cells import CELL, ELSEWHERE
from ringsim_mpi.tree.essential import EssentialTrees, Reach
from ringsim_mpi.tree.moments import OpeningRule, weigh_parents, weigh_root_boxes
from ringsim_mpi.tree.top import NO_TOP, Top, make_top, room_for_top


class Forest(Compiled):
    """`build` decides which particles share a cell; `weigh` and `bound` measure the cells where those are now."""

    store: ParticleStore
    wire: Wire
    team: Team
    top: Top = NO_TOP
    layout: Layout = Layout(NO_INTS, NO_INTS, NO_INTS)
    cells: Buffer = Buffer(CELL)
    _essential: EssentialTrees
    _scratch: Buffer = Buffer(np.float64, 1, 1, 1)
    _blocks: Buffer = Buffer(np.int64)
    _branches: Buffer = Buffer(CELL)
    _branch_counts: Ints = NO_INTS
    _near_branches: Buffer = Buffer(np.int64)
    _split: Ints = NO_GRID.split
    _top_room: Ints = room_for_top(0)
    _starts: Buffer = Buffer(np.int64)

    def __init__(self, store: ParticleStore, grid: RootGrid, cuts: Ints, wire: Wire, team: Team) -> None:
        self.store = store
        self.wire = wire
        self.team = team
        self._split = grid.split
        self._essential = EssentialTrees(store, wire)
        self._scratch = Buffer(np.float64, team.size, 2, SCRATCH_ROWS)
        self._top_room = room_for_top(grid.count_boxes)
        self._branch_counts = np.zeros(wire.ranks, np.int64)
        self.cut(np.array(cuts, np.int64))

    @kernel
    def cut(self, cuts: Ints) -> None:
        """Lay out the top tree for these owners. Nothing else holds until the next `build`."""
        self.top = top = make_top(self._split, cuts, self.wire.rank, self._top_room)
        starts = self._starts.shaped(2, len(top.root_boxes) + 1)
        self.layout = Layout(top.root_boxes, starts[0], starts[1])
        cells = self.cells.shaped(len(top.child))
        bytes_of(cells)[:] = 0
        for k, child in enumerate(top.child):
            cells[k].child = child
        self._branch_counts[:] = 0
        for branch in top.branches:
            self._branch_counts[top.owner[branch]] += 1

    @kernel
    def build(self, order: Ints) -> None:
        """Grow the trees over the reference positions of rows that are grouped by root box, and reorder the store."""
        layout, store, team = self.layout, self.store, self.team
        scratch = self._scratch.fit(lay_out(layout.first_row, len(self.top.child), layout.first_cell))
        cells = self.cells.fit(layout.first_cell[-1])
        store.count = layout.first_row[-1]
        team.run(store.count, build_trees, team.queue(), layout, store.sources(store.reference), order, cells, scratch)
        store.everything.reorder(order[: store.count], team)

    @inline
    def blocks(self, size: int, within: Ints) -> Ints:
        """Return the largest cells within some others that hold at most `size` rows, each with that other."""
        blocks = self._blocks.shaped(len(within) + 2 * SMALLEST_SHARE * self.store.count // size, 2)
        return blocks[: _list_blocks(within, self.cells.array, size, blocks)]

    @kernel
    def weigh(self, at: Block, rule: OpeningRule) -> None:
        """Compute every cell's moments, and the distance within which a walk under this rule opens it."""
        store, team = self.store, self.team
        team.run(store.count, weigh_root_boxes, team.queue(), self.layout, store.sources(at), rule, self.cells.array)
        weigh_parents(self.top.own_inner, rule, self.cells.array)
        if self.wire.ranks > 1:
            self._share_branches()
            weigh_parents(self.top.trunk, rule, self.cells.array)

    @inline
    def fetch_essential_trees(self, at: Block, shifts: Floats, least: float) -> None:
        """Get from other ranks whatever a walk over these images opens, and all within `least`. Call `weigh` first."""
        if self.wire.ranks > 1:
            self._essential.swap(self.top, self.cells, self.layout.first_cell[-1], at, Reach(shifts, least * least))

    @kernel
    def bound(self, position: Floats, reach: Floats, lattice: Lattice) -> None:
        """Fit the cells around spheres of radius `reach`."""
        team, cells = self.team, self.cells.array
        team.run(self.store.count, bound_root_boxes, team.queue(), self.layout, position, reach, lattice, cells)
        bound_parents(self.top.own_inner, cells)

    @kernel
    def list_boundary(self, position: Floats, reach: Floats, lattice: Lattice, rows: Buffer, counts: Ints) -> None:
        """List the rows that may touch another rank's, by rank, and count them for each. Call `bound` first."""
        self._share_branches()
        near = self._near_branches.fit(len(self.top.branches))
        counts[:] = 0
        while True:
            spheres = position, reach, lattice
            found = list_boundary_rows(self.top, self.cells.array, *spheres, near, rows.array, counts)
            if found < len(rows.array):
                return
            rows.fit(found)

    @kernel
    def _share_branches(self) -> None:
        top, cells = self.top, self.cells.array
        branches = self._branches.shaped(len(top.branches))
        for k, index in enumerate(top.own_branches):
            branches[top.first_own_branch + k] = cells[index]
        self.wire.share_rows(bytes_of(branches), self._branch_counts, item_bytes(branches))
        for k, index in enumerate(top.branches):
            if top.owner[index] != self.wire.rank:
                cells[index] = branches[k]
                cells[index].child = ELSEWHERE


@kernel
def _list_blocks(root_boxes: Ints, cells: Records, size: int, blocks: Ints) -> int:
    pending = stack_array(np.int64, MAX_DEPTH)
    found = 0
    for root_box in root_boxes:
        pending[0], top = root_box, 1
        while top:
            top -= 1
            cell = cells[pending[top]]
            if cell.count > size:
                pending[top], pending[top + 1] = cell.child + 1, cell.child
                top += 2
            elif cell.count:
                blocks[found, 0], blocks[found, 1] = pending[top], root_box
                found += 1
    return found
