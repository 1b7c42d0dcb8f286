"""A forest holds one rank's trees, and what it knows of the other ranks'."""

from collections.abc import Callable

import numpy as np

from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.domain.root_grid import MAX_DEPTH, RootGrid
from ringsim_mpi.kernels import Floats, Ints, Records, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.tree import bounds, build, essential, moments
from ringsim_mpi.tree.cells import CELL, ELSEWHERE
from ringsim_mpi.tree.top import make_top

_WORDS = CELL.itemsize // 8
_BOUNDS = CELL.fields["low"][1] // 8, CELL.fields["moment"][1] // 8  # type: ignore[index]


class Forest:
    """`build` decides which particles share a cell; `weigh` and `bound` measure cells where they are now.

    Cells keep their particles as those move, so one build serves both gravity and the collisions half a step on.
    """

    def __init__(self, store: ParticleStore, grid: RootGrid, cuts: Ints, comm: Comm, team: Team) -> None:
        self.store, self.comm, self.team, self._split = store, comm, team, grid.split
        self._cells, self._boundary_rows = Buffer(CELL), Buffer(np.int64)
        self._buffers = Buffer(np.float64, team.size, 2, build.SCRATCH_ROWS)
        self.cut(cuts)

    def cut(self, cuts: Ints) -> None:
        """Lay out the top tree for these owners. Nothing else holds until the next `build`."""
        self.top = top = make_top(self._split, cuts, self.comm.rank)
        boxes = len(top.root_boxes)
        self.layout = build.Layout(top.root_boxes, np.zeros(boxes + 1, np.int64), np.zeros(boxes + 1, np.int64))
        cells = self._cells.fit(len(top.child))[: len(top.child)]
        cells[:], cells["child"] = np.zeros((), CELL), top.child
        self._branch_counts, self._near = np.bincount(top.owner[top.branches]), np.empty_like(top.branches)
        self._others_branches = np.setdiff1d(top.branches, top.own_branches)
        self._essential = essential.EssentialTrees(top, self.comm)

    @property
    def cells(self) -> Records:
        return self._cells.array

    def build(self, order: Ints, starts: Ints) -> None:
        """Grow the trees over the rows that `Domain.migrate` grouped, and put the store in tree order."""
        layout, team = self.layout, self.team
        layout.first_row[:] = starts
        largest = build.lay_out(starts, len(self.top.child), layout.first_cell)
        cells = self._cells.fit(layout.first_cell[-1], keep=len(self.top.child))
        self._over_root_boxes(build.build_trees, self.store.bodies, order, cells, self._buffers.fit(largest))
        self.store.reorder(order, team)
        self.store.update_sources()

    def blocks(self, size: int, within: Ints | None = None) -> tuple[Ints, Ints]:
        """Return the largest cells that hold at most `size` rows, within root boxes or other cells, and each one's."""
        most = len(self.top.root_boxes) + 2 * build.SMALLEST_SHARE * self.store.count // size
        blocks = np.empty((2, most), np.int64)
        count = _list_blocks(self.top.root_boxes if within is None else within, self.cells, size, blocks)
        return blocks[0, :count], blocks[1, :count]

    def weigh(self, rule: moments.OpeningRule) -> None:
        """Compute every cell's moments, and the distance within which a walk under this rule opens it."""
        self._over_root_boxes(moments.weigh_root_boxes, self.store.sources, rule, self.cells)
        moments.weigh_parents(self.top.own_inner, rule, self.cells)
        if self.comm.size > 1:
            self._share_branches(0, _WORDS)
            moments.weigh_parents(self.top.trunk, rule, self.cells)

    def fetch_essential_trees(self, shifts: Floats, least: float = 0.0) -> None:
        """Get from other ranks whatever a walk over these images opens, and all within `least`. Call `weigh` first."""
        if self.comm.size == 1:
            return
        cells, sources, counts = self._essential.swap(
            self.cells, self.store.sources, essential.Reach(shifts, least * least)
        )
        own_cells, own_rows = int(self.layout.first_cell[-1]), self.store.count
        self._cells.fit(own_cells + len(cells), keep=own_cells)
        self.store.reserve(own_rows + len(sources))
        essential.graft(self.top, cells, sources, counts, self.cells, own_cells, self.store.sources, own_rows)

    def bound(self, position: Floats, reach: Floats, lattice: Lattice) -> None:
        """Fit the cells around spheres of radius `reach`."""
        self._over_root_boxes(bounds.bound_root_boxes, position, reach, lattice, self.cells)
        bounds.bound_parents(self.top.own_inner, self.cells)

    def boundary_rows(self, position: Floats, reach: Floats, lattice: Lattice) -> tuple[Ints, Ints]:
        """Return the rows that may touch another rank's, by rank, and their count for each. Call `bound` first."""
        self._share_branches(*_BOUNDS)
        counts = np.zeros(self.comm.size, np.int64)
        while True:
            rows = self._boundary_rows.array
            found = bounds.list_boundary_rows(self.top, self.cells, position, reach, lattice, self._near, rows, counts)
            if found < len(rows):
                return rows[:found], counts
            self._boundary_rows.fit(found)

    def _over_root_boxes(self, task: Callable[..., None], *arguments: object) -> None:
        self.team.run(task, self.team.queue(), self.layout, *arguments, items=self.store.count)

    def _share_branches(self, first_word: int, last_word: int) -> None:
        """Tell all ranks some 8-byte words of each of this rank's branches."""
        cells = self.cells
        words = cells.view(np.int64).reshape(-1, _WORDS)[:, first_word:last_word]
        words[self.top.branches] = self.comm.allgather_rows(words[self.top.own_branches], self._branch_counts)
        cells["child"][self._others_branches] = ELSEWHERE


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
                blocks[0, found], blocks[1, found] = pending[top], root_box
                found += 1
    return found
