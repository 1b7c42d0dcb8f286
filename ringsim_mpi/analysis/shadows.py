"""The optical depth along a line of sight, as a stellar occultation measures it (Salo & Karjalainen 2003)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ringsim_mpi.analysis.bins import edges_of
from ringsim_mpi.analysis.ring import Ring
from ringsim_mpi.analysis.state import SnapshotLike, state_of
from ringsim_mpi.domain.flow import Lattice, slide_of
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints, kernel

_LOWEST_ELEVATION = 0.5
_FEWEST_RAYS_ACROSS_A_BIN, _MOST_RAYS_ROUND_A_RING = 4, 2 * 10**9


@dataclass(frozen=True)
class Occultation:
    radius: Floats
    """The bins' centres."""
    optical_depth: Floats


class _Rays(NamedTuple):
    """Rays through a grid of points in the plane z = 0, in axes x and y along which their direction does not change."""

    direction: tuple[float, float, float]
    width: float
    length: float
    lattice: Lattice
    curvature: float = 0.0
    """In a whole ring, unrolled: 1 over the radius at x = 0, which is its outer edge and where y is a true length."""


def line_of_sight_optical_depth(
    snapshot: SnapshotLike, elevation: float = 90.0, azimuth: float = 0.0, rays: int = 1_000_000
) -> float:
    """The normal optical depth −sin(B) · ln(T), where T is the share of rays that pass between the particles.

    `elevation` B is in degrees above the ring plane, and `azimuth` in degrees from the outward radial direction
    toward the orbital one. The slant optical depth is the result over sin(B). Infinite if no ray gets through.
    """
    state = state_of(snapshot)
    state.require_sheet("one optical depth, unlike a whole ring's `occultation`,")
    direction, (width, length, _) = _direction(elevation, azimuth, rays), state.box.size
    across = max(1, min(int(rays), round(math.sqrt(rays * width / length))))
    blocked = np.zeros((across, int(rays) // across), np.bool_)
    geometry = _Rays(direction, width, length, state.box.lattice(state.time))
    for piece in state.pieces():
        _cast_shadows(geometry, np.ascontiguousarray(piece.position), np.ascontiguousarray(piece.radius), blocked)
    transmission = 1 - blocked.mean()
    return abs(direction[2] * math.log(transmission)) if transmission else math.inf


def occultation(
    snapshot: SnapshotLike,
    elevation: float = 90.0,
    azimuth: float = 0.0,
    bins: int = 64,
    rays: int = 1_000_000,
    longitudes: tuple[float, float] = (0.0, 360.0),
    radii: tuple[float, float] | None = None,
) -> Occultation:
    """That optical depth across a whole ring, between two `longitudes`. The `azimuth` is from the local outward."""
    ring = Ring(state_of(snapshot), "an occultation profile")
    direction, edges = _direction(elevation, azimuth, rays), edges_of(*ring.span(radii), bins)
    if np.shape(longitudes) != (2,) or not 0 < longitudes[1] - longitudes[0] <= 360:
        raise InputError(f"longitudes is {longitudes}, but must be two that rise by up to 360 degrees")
    outer, width, arc = edges[-1], edges[-1] - edges[0], math.radians(longitudes[1] - longitudes[0])
    across = bins * max(_FEWEST_RAYS_ACROSS_A_BIN, round(math.sqrt(rays * width / (arc * outer)) / bins))
    along = max(int(rays) // across, 1)
    around = max(round(along * math.tau / arc), along)
    if across * around > _MOST_RAYS_ROUND_A_RING:
        raise InputError("these longitudes are too close together for so many rays: ask for fewer")
    blocked = np.zeros((across, around), np.bool_)
    geometry = _Rays(direction, width, math.tau * outer, ring.state.box.lattice(0.0), 1 / outer)
    for polar in ring.pieces():
        x, y = polar.radius - outer - 0.5 * width / across, (polar.azimuth - math.radians(longitudes[0])) * outer
        _cast_shadows(geometry, np.stack([x, y, polar.height], axis=1), polar.particles.radius, blocked)
    with np.errstate(divide="ignore"):
        depth = np.abs(direction[2] * np.log(1 - blocked[:, :along].reshape(bins, -1).mean(axis=1)))
    return Occultation((edges[:-1] + edges[1:]) / 2, depth)


def _direction(elevation: float, azimuth: float, rays: int) -> tuple[float, float, float]:
    if not _LOWEST_ELEVATION <= abs(elevation) <= 90:
        raise InputError(f"elevation is {elevation}, but must be {_LOWEST_ELEVATION} to 90 degrees from the plane")
    if not math.isfinite(azimuth):
        raise InputError(f"azimuth is {azimuth}, but must be a finite number of degrees")
    if not 1 <= rays < math.inf:
        raise InputError(f"rays is {rays}, but must be at least 1")
    up, around = math.radians(elevation), math.radians(azimuth)
    return math.cos(up) * math.cos(around), math.cos(up) * math.sin(around), math.sin(up)


@kernel
def _cast_shadows(rays: _Rays, position: Floats, radius: Floats, blocked: Ints) -> None:
    nx, ny, nz = rays.direction
    across, along = blocked.shape
    for k, r in enumerate(radius):
        stretch = max(1.0 + position[k, 0] * rays.curvature, r * rays.curvature, 1e-6)
        step_x, step_y = rays.width / across, stretch * rays.length / along
        # A sphere's shadow on the plane is an ellipse about this point.
        x, y = position[k, 0] - position[k, 2] * nx / nz, stretch * position[k, 1] - position[k, 2] * ny / nz
        reach_x, reach_y = r * math.hypot(nx, nz) / abs(nz), r * math.hypot(ny, nz) / abs(nz)
        first, last = math.ceil((x - reach_x) / step_x), math.floor((x + reach_x) / step_x)
        if rays.curvature:
            first, last = max(first, -across), min(last, -1)
        for i in range(first, last + 1):
            # Column i is in the image (i + across/2) // across, whose rays have slid along y.
            slid = slide_of(rays.lattice, (i + across // 2) // across)
            for j in range(math.ceil((y - slid - reach_y) / step_y), math.floor((y - slid + reach_y) / step_y) + 1):
                dx, dy = i * step_x - x, j * step_y + slid - y
                if dx * dx + dy * dy - (dx * nx + dy * ny) ** 2 < r * r:
                    blocked[i % across, j % along] = True
