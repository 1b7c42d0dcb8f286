"""Bounding boxes enclose the particles' spheres, and tell which particles other ranks' boxes reach."""

import math

import numpy as np

from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import first_lanes, highest, load, lowest, where
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import Triple, column
from ringsim_mpi.tree.build import Layout
from ringsim_mpi.tree.cells import LEAF, cell_meets, enclose, middle_and_half
from ringsim_mpi.tree.top import Top

_PADDING = 1e-13
"""Boxes are padded by this share of their coordinates, so that no test on them loses a pair to rounding."""


@kernel
def bound_root_boxes(
    worker: int,
    workers: int,
    queue: Ints,
    layout: Layout,
    position: Floats,
    reach: Floats,
    lattice: Lattice,
    cells: Records,
) -> None:
    """Fit every cell around spheres of radius `reach`. A large sphere enlarges only the cells that hold it."""
    for box in claimed(queue, len(layout.cell), worker, workers):
        for index in range(layout.first_cell[box + 1] - 1, layout.first_cell[box] - 2, -1):
            cell = cells[index if index >= layout.first_cell[box] else layout.cell[box]]
            if cell.child == LEAF:
                bound_leaf(cell, position, reach, lattice)
            else:
                enclose(cell, cells[cell.child], cells[cell.child + 1])


@inline
def bound_parents(parents: Ints, cells: Records) -> None:
    for index in parents:
        cell = cells[index]
        enclose(cell, cells[cell.child], cells[cell.child + 1])


@inline
def bound_leaf(cell: Record, position: Floats, reach: Floats, lattice: Lattice) -> None:
    own, radius = first_lanes(cell.count), load(reach, cell.start)
    scale = lattice.period_x + lattice.period_y + lattice.period_z
    for axis in range(3):
        centre = load(position[axis], cell.start)
        low, high = lowest(where(own, centre - radius, math.inf)), highest(where(own, centre + radius, -math.inf))
        padding = _PADDING * (abs(low) + abs(high) + scale) if cell.count else 0.0
        cell.low[axis], cell.high[axis] = low - padding, high + padding


@kernel
def list_boundary_rows(
    top: Top, cells: Records, position: Floats, reach: Floats, lattice: Lattice, near: Ints, rows: Ints, counts: Ints
) -> int:
    """List, rank by rank, this rank's particles that touch another rank's branches.

    Return how many there are, of which `rows` holds as many as fit. `near` is scratch, one entry a branch.
    """
    rank = top.owner[top.own_branches[0]]
    found = neighbours = 0
    for k, branch in enumerate(top.branches):
        owner = top.owner[branch]
        if owner != rank and _meets_any(lattice, cells, top.own_branches, *middle_and_half(cells[branch])):
            near[neighbours] = branch
            neighbours += 1
        if neighbours and (k + 1 == len(top.branches) or top.owner[top.branches[k + 1]] != owner):
            before = found
            for own in top.own_branches:
                found = _list_near(own, near[:neighbours], cells, position, reach, lattice, rows, found)
            counts[owner], neighbours = found - before, 0
    return found


@inline
def _list_near(
    branch: int, near: Ints, cells: Records, position: Floats, reach: Floats, lattice: Lattice, rows: Ints, found: int
) -> int:
    pending = stack_array(np.int64, MAX_DEPTH)
    pending[0], top = branch, 1
    while top:
        top -= 1
        cell = cells[pending[top]]
        if not _meets_any(lattice, cells, near, *middle_and_half(cell)):
            continue
        if cell.child != LEAF:
            pending[top], pending[top + 1] = cell.child + 1, cell.child
            top += 2
            continue
        for row in range(cell.start, cell.start + cell.count):
            if _meets_any(lattice, cells, near, column(position, row), (reach[row], reach[row], reach[row])):
                rows[min(found, len(rows) - 1)] = row
                found += 1
    return found


@inline
def _meets_any(lattice: Lattice, cells: Records, among: Ints, middle: Triple, half: Triple) -> bool:
    for index in among:  # noqa: SIM110
        if cell_meets(lattice, cells[index], middle, half):
            return True
    return False
