"""The root boxes form a grid, and a space-filling curve puts them in order.

The curve comes from halving the grid again and again across its longest side. Every piece met on the way is
one run of the curve, which makes those pieces the cells of the top tree.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import NO_FLOATS, Floats, Ints, inline, kernel
from ringsim_mpi.kernels.intrinsics import stack_array, stack_matrix
from ringsim_mpi.kernels.simd import LANES, Lanes, floor, like, load, maximum, minimum

MAX_DEPTH = 128
"""No tree is deeper than this, as each level halves a count that fits in 64 bits."""

_FEWEST_ROOT_BOXES = 16
_ENOUGH_TO_CUT = {1: 64, 2: 256, 3: 64}
"""So many root boxes suffice, by number of axes. A fine grid would cut a cluster to splinters."""
_PARTICLES_PER_ROOT_BOX = (128, 2048)
_FINE_SHEET, _PARTICLES_WORTH_A_FINE_SHEET = 1024, 20_000
"""Wakes share out evenly among 64 ranks only in so many root boxes. Small ones cost a few per cent on one rank."""


class RootGrid(NamedTuple):
    side: Floats
    """A root box has these sides. Along an axis with one root box, the side is never used."""
    corner: Floats
    place: Ints
    """`place[i, j, k]` is a root box's place along the curve."""
    split: Ints
    """`split[k]` is the depth of the halving that parts root boxes k - 1 and k."""
    is_polar: bool = False
    """In a polar grid the root boxes are sectors about the z axis, and the first axis is the azimuth."""

    @property
    def count_boxes(self) -> int:
        return int(self.place.size)


NO_GRID = RootGrid(NO_FLOATS, NO_FLOATS, np.zeros((0, 0, 0), np.int32), np.zeros(0, np.int8))


def make_root_grid(size: tuple[float, float, float], shape: tuple[int, int, int]) -> RootGrid:
    extent = np.array([side if math.isfinite(side) else 1.0 for side in size])
    grid = RootGrid(extent / shape, -extent / 2, np.empty(shape, np.int32), np.zeros(math.prod(shape), np.int8))
    _trace_curve(grid)
    return grid


def make_sectors(count: int) -> RootGrid:
    return make_root_grid((math.tau, math.inf, math.inf), (count, 1, 1))._replace(is_polar=True)


def default_shape(size: tuple[float, ...], particles: int) -> tuple[int, ...]:
    """Choose a grid of nearly cubic root boxes: enough to cut well, if none is nearly empty; more for large runs."""
    fewest, most = _PARTICLES_PER_ROOT_BOX
    wanted = max(_FEWEST_ROOT_BOXES, min(_ENOUGH_TO_CUT[len(size)], particles // fewest), particles / most)
    if len(size) == 2 and particles >= _PARTICLES_WORTH_A_FINE_SHEET:
        wanted = max(wanted, _FINE_SHEET)
    shape = [1] * len(size)
    while math.prod(shape) < wanted:
        shape[int(np.argmax(np.divide(size, shape)))] *= 2
    return tuple(shape)


def even_starts(count: int, boxes: int) -> Ints:
    """Return the first id in each root box, and the total, when particles are dealt out evenly along the curve."""
    box = np.arange(boxes + 1)
    return box * (count // boxes) + box * (count % boxes) // boxes


@inline
def grid_indices(grid: RootGrid, squeeze: float, position: Floats, start: int) -> Lanes:
    """Return a vector of particles' flat indices in `grid.place`. The outermost root boxes reach to infinity."""
    index = like(position, 0.0)
    for axis in range(3):
        boxes = grid.place.shape[axis]
        if boxes > 1:
            coordinate = _azimuths(position, start) if grid.is_polar else load(position[axis], start)
            scale = 1.0 if axis else squeeze
            along = minimum(
                maximum((coordinate - scale * grid.corner[axis]) / (scale * grid.side[axis]), 0.0), boxes - 1.0
            )
            index = index * boxes + floor(along)
    return index


@inline
def _azimuths(position: Floats, start: int) -> Lanes:
    angles = stack_array(np.float64, LANES)
    for lane in range(LANES):
        angles[lane] = math.atan2(position[1, start + lane], position[0, start + lane])
    return load(angles, 0)


@kernel
def _trace_curve(grid: RootGrid) -> None:
    first, span = stack_matrix(np.int64, MAX_DEPTH, 3), stack_matrix(np.int64, MAX_DEPTH, 3)
    depths = stack_matrix(np.int64, MAX_DEPTH, 2)  # a piece's own depth, and that of the cut before it
    for axis in range(3):
        first[0, axis], span[0, axis] = 0, grid.place.shape[axis]
    depths[0, 0] = depths[0, 1] = 0
    top = place = 0
    while top >= 0:
        longest = _longest_axis(span[top], grid.side)
        if longest < 0:
            grid.place[first[top, 0], first[top, 1], first[top, 2]] = place
            grid.split[place] = depths[top, 1]
            place += 1
            top -= 1
            continue
        for axis in range(3):
            first[top + 1, axis], span[top + 1, axis] = first[top, axis], span[top, axis]
        half = span[top, longest] // 2
        span[top + 1, longest] = half
        first[top, longest] += half
        span[top, longest] -= half
        depth = depths[top, 0]
        depths[top + 1, 0], depths[top + 1, 1] = depth + 1, depths[top, 1]
        depths[top, 0], depths[top, 1] = depth + 1, depth
        top += 1


@inline
def _longest_axis(span: Ints, side: Floats) -> int:
    """Return the longest axis along which a piece can still be halved, or -1."""
    longest = -1
    for axis in range(3):
        if span[axis] > 1 and (longest < 0 or span[axis] * side[axis] > span[longest] * side[longest]):
            longest = axis
    return longest
