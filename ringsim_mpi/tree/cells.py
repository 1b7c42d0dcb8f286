"""A cell of the tree is a record of its particles' mass, moments and bounding box."""

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, boxes_meet
from ringsim_mpi.kernels import Record, inline
from ringsim_mpi.kernels.simd import LANES, maximum, minimum
from ringsim_mpi.kernels.triples import Triple, add, difference

LEAF_SIZE = LANES
CLUMP_SIZE = 4
"""A leaf's rows come in runs of so many that lie close together."""

LEAF = -1
"""A cell with this `child` holds its particles directly."""
ELSEWHERE = -2
"""A cell with this `child` has its contents on another rank."""

CELL = np.dtype(
    [
        ("x", "f8"),  # the centre of mass
        ("y", "f8"),
        ("z", "f8"),
        ("mass", "f8"),
        ("opening2", "f8"),  # the square of the distance within which a walk opens the cell
        ("size", "f8"),  # no particle is farther than this from the centre of mass
        ("child", "i4"),  # the first of two adjacent children
        ("start", "i4"),  # the first row of its particles, if this rank has them
        ("count", "i4"),
        ("branch", "i4"),  # in a message: the branch that this cell is, or -1
        ("heaviest", "f8"),  # of its particles
        ("low", "f8", 3),  # the bounding box
        ("high", "f8", 3),
        ("moment", "f8", 6),  # Σ m dᵢ dⱼ about the centre of mass, in the order of `AXIS_PAIRS`
    ],
    align=True,
)
AXIS_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


@inline
def centre_of_mass(cell: Record) -> Triple:
    return cell.x, cell.y, cell.z


@inline
def corners(cell: Record) -> tuple[Triple, Triple]:
    low, high = cell.low, cell.high
    return (low[0], low[1], low[2]), (high[0], high[1], high[2])


@inline
def middle_and_half(cell: Record) -> tuple[Triple, Triple]:
    """Return the centre of a cell's bounding box, and its half-sides."""
    low, high = corners(cell)
    middle = 0.5 * (low[0] + high[0]), 0.5 * (low[1] + high[1]), 0.5 * (low[2] + high[2])
    return middle, (0.5 * (high[0] - low[0]), 0.5 * (high[1] - low[1]), 0.5 * (high[2] - low[2]))


@inline
def gap2(point: Triple, low: Triple, high: Triple) -> float:
    """Return the squared distance from a point to a box.

    Even after rounding it never falls as the box shrinks, which is why an essential tree made for a large box
    serves every group inside it.
    """
    dx = maximum(maximum(low[0] - point[0], point[0] - high[0]), 0.0)
    dy = maximum(maximum(low[1] - point[1], point[1] - high[1]), 0.0)
    dz = maximum(maximum(low[2] - point[2], point[2] - high[2]), 0.0)
    return float(dx * dx + dy * dy + dz * dz)


@inline
def enclose(parent: Record, left: Record, right: Record) -> None:
    """Give a parent its children's rows and bounds. An empty cell's bounds are inside out."""
    for axis in range(3):
        parent.low[axis] = minimum(left.low[axis], right.low[axis])
        parent.high[axis] = maximum(left.high[axis], right.high[axis])
    parent.start = left.start
    parent.count = min(np.int64(left.count) + right.count, 2**31 - 1)


@inline
def cell_meets(lattice: Lattice, cell: Record, middle: Triple, half: Triple) -> bool:
    """Tell whether any image of a cell's bounding box meets a box. An empty cell meets nothing."""
    own_middle, own_half = middle_and_half(cell)
    return boxes_meet(lattice, difference(own_middle, middle), add(own_half, half))
