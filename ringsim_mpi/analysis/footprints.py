"""A star's footprint on the ring holds few clumps, so its light flickers as they pass (Showalter & Nicholson 1990)."""

import math
from dataclasses import dataclass

import numpy as np

from ringsim_mpi.analysis.rays import direction_of
from ringsim_mpi.analysis.shadows import blocked_in_box
from ringsim_mpi.analysis.state import SnapshotLike, state_of
from ringsim_mpi.analysis.units import effective_radius
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats
from ringsim_mpi.settings.arguments import checked

_MOST_RAYS = 50_000_000
_FEWEST_RAYS_ACROSS = 8
_RAYS_A_RADIUS = 4
"""By default, the rays lie so close that their own noise adds under 1% to the variance."""
_PLACES_A_FOOTPRINT = 8


@dataclass(frozen=True)
class Transmission:
    x: Floats
    y: Floats
    values: Floats
    """The share of light that passes through a footprint about each place, indexed [x, y]."""
    mean: float
    variance: float
    """The variance among the footprints, corrected for the box's own mean being all that they scatter about."""


@checked
def transmission(
    snapshot: SnapshotLike,
    footprint: float | tuple[float, float],
    elevation: float = 90.0,
    azimuth: float = 0.0,
    rays: float | None = None,
) -> Transmission:
    """Return a patch's map of transmission, as a photometer would see it that averages over a footprint.

    The `footprint` is the side of a square in the ring plane, or the radial and azimuthal sides of a rectangle. The
    angles are those of `line_of_sight_optical_depth`.
    """
    state = state_of(snapshot)
    direction = direction_of(elevation, azimuth)
    state.require_sheet("a map of transmission")
    size = np.array(state.size[:2])
    sides = np.broadcast_to(footprint, 2)
    if not np.all((sides > 1e-6 * size) & (sides <= size / 2)):
        raise InputError(
            f"the footprint is {sides[0]:g} by {sides[1]:g}, but its sides must be above 0 and at most half of the "
            f"box's, which are {size[0]:g} and {size[1]:g}"
        )
    spacing = min(effective_radius(state) / _RAYS_A_RADIUS or math.inf, sides.min() / _FEWEST_RAYS_ACROSS)
    passes = ~blocked_in_box(state, [direction], min(size.prod() / spacing**2, _MOST_RAYS) if rays is None else rays)[0]
    spacings = size / passes.shape
    windows = np.maximum(np.rint(sides / spacings), 1).astype(np.int64)
    if windows.min() < _FEWEST_RAYS_ACROSS / 2:
        raise InputError("too few rays pass through so small a footprint: give more rays, or a larger footprint")
    values = passes
    places = []
    for axis, window in enumerate(windows):
        starts = np.arange(0, passes.shape[axis] - window + 1, max(window // _PLACES_A_FOOTPRINT, 1))
        sums = np.insert(np.cumsum(values, axis=axis, dtype=np.float32 if axis == 0 else np.float64), 0, 0, axis=axis)
        values = (sums.take(starts + window, axis) - sums.take(starts, axis)) / window
        places.append((starts + (window - 1) / 2 - passes.shape[axis] // 2) * spacings[axis])
    mean = float(passes.mean())
    variance = np.square(values - mean).mean() / (1 - np.prod(windows / passes.shape))
    return Transmission(places[0], places[1], values, mean, float(variance))
