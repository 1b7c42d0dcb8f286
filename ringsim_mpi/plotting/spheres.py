"""Lit spheres are drawn into a depth buffer, so that memory does not grow with their number."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.domain.box import Images
from ringsim_mpi.kernels import Floats, kernel
from ringsim_mpi.plotting.view import View

SKY = "#0a0e1a"
_ICE = LinearSegmentedColormap.from_list("ice", [SKY, "#33466b", "#8ba3c4", "#e6e6e0", "#fff8e8"])
_SUBPIXELS = 2


class Camera(NamedTuple):
    """A camera looks along the axis that is neither `right` nor `up`, from its positive side if `facing` is 1."""

    right: int
    up: int
    facing: float
    left: float
    bottom: float
    pixel: float


def photograph(state: SavedState, view: View, camera: Camera, columns: int, rows: int, depth_span: float) -> Any:
    """Return RGB bytes, bottom row first. Nearer spheres are brighter, and one too small to see gets a dot."""
    shape = rows * _SUBPIXELS, columns * _SUBPIXELS
    depth, light = np.full(shape, -np.inf), np.zeros(shape)
    smallest = camera.pixel * (0.4 if state.count > 2000 else 1.2 if state.count > 50 else 3.5)
    fine = camera._replace(pixel=camera.pixel / _SUBPIXELS)
    # A view that follows a clump may reach over the box's edge.
    rings = tuple(int(bool(period and view.subject)) for period in state.box.periods)
    shifts = Images(state.box, rings).shifts(state.time)
    for piece in state.pieces():
        for shift in shifts:
            _draw(fine, view.places(piece.position + shift), np.maximum(piece.radius, smallest), depth, light)
    light *= np.interp(depth, (-depth_span / 2, depth_span / 2), (0.65, 1.05))
    # Brightness adds as the square of a screen's values: a plain mean would dim particles smaller than a pixel.
    squares = (light**2).reshape(rows, _SUBPIXELS, columns, _SUBPIXELS).mean(axis=(1, 3))
    return _ICE(np.sqrt(squares), bytes=True)[..., :3]


@kernel
def _draw(camera: Camera, position: Floats, radius: Floats, depth: Floats, light: Floats) -> None:
    rows, columns = depth.shape
    for k, r in enumerate(radius):
        # In pixels, whose centres lie at whole numbers.
        x = (position[k, camera.right] - camera.left) / camera.pixel - 0.5
        y = (position[k, camera.up] - camera.bottom) / camera.pixel - 0.5
        reach, nearness = r / camera.pixel, camera.facing * position[k, 3 - camera.right - camera.up]
        if not (-reach < x < columns + reach and -reach < y < rows + reach):
            continue
        for j in range(math.ceil(max(y - reach, 0.0)), math.floor(min(y + reach, rows - 1.0)) + 1):
            for i in range(math.ceil(max(x - reach, 0.0)), math.floor(min(x + reach, columns - 1.0)) + 1):
                u, v = (i - x) / reach, (j - y) / reach
                if u * u + v * v < 1:
                    w = math.sqrt(1 - (u * u + v * v))
                    if nearness + r * w > depth[j, i]:
                        depth[j, i] = nearness + r * w
                        light[j, i] = 0.25 + 0.75 * max(0.0, -0.38 * u + 0.42 * v + 0.82 * w)
