"""Rays give the optical depth along a line of sight, as a stellar occultation does (Salo & Karjalainen 2003)."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ringsim_mpi.analysis.bins import edges_of
from ringsim_mpi.analysis.rays import (
    MISSED,
    RAYS_A_TASK,
    RAYS_AT_ONCE,
    Obstacles,
    count_of,
    direction_of,
    obstacles_of,
    seen_from,
    team_for_rays,
)
from ringsim_mpi.analysis.ring import Ring
from ringsim_mpi.analysis.state import SavedState, SnapshotLike, state_of
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import Triple, column
from ringsim_mpi.parallel.team import ALL_THREADS
from ringsim_mpi.settings.arguments import checked

_FEWEST_RAYS_ACROSS_A_BIN = 4
_NARROWEST_ARC = 1e-12


@dataclass(frozen=True)
class Occultation:
    radius: Floats
    """The radii are the bins' centres."""
    optical_depth: Floats


@checked
def line_of_sight_optical_depth(
    snapshot: SnapshotLike, elevation: float = 90.0, azimuth: float = 0.0, rays: float = 1_000_000
) -> float:
    """Return the normal optical depth −sin(B) · ln(T), where T is the share of rays that pass between the particles.

    `elevation` B is in degrees above the ring plane, and `azimuth` in degrees from the outward radial direction
    toward the orbital one. The slant optical depth is the result over sin(B). Infinite if no ray gets through.
    """
    direction = direction_of(elevation, azimuth)
    return float(optical_depth(transmissions(state_of(snapshot), [direction], rays)[0], direction))


def transmissions(state: SavedState, directions: Sequence[Triple], rays: float) -> Floats:
    """Return a box's transmission in each direction."""
    return np.asarray(1 - blocked_in_box(state, directions, rays).mean(axis=(1, 2)))


def blocked_in_box(state: SavedState, directions: Sequence[Triple], rays: float) -> Ints:
    """Tell which rays are blocked, by direction and by their place on an even grid of x and y in the plane z = 0."""
    state.require_sheet("one optical depth, unlike a whole ring's `occultation`,")
    rays, (width, length, _), tilt = count_of(rays), state.size, state.lattice.tilt
    across = max(1, min(rays, round(math.sqrt(rays * width / length))))
    shape = len(directions), across, rays // across

    def aim(which: Ints, i: Ints, j: Ints) -> tuple[Floats, Floats]:
        y = (j - shape[2] // 2) * (length / shape[2])
        feet = np.array([(i - across // 2) * (width / across) + tilt * y, y, 0 * y])
        return feet, np.transpose(directions).take(which, axis=1)

    return _blocked(
        (obstacles_of(piece.position, piece.radius, state.box, state.time) for piece in state.pieces()), shape, aim
    )


def optical_depth(transmission: Floats, direction: Triple) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.abs(direction[2] * np.log(transmission)))


@checked
def occultation(
    snapshot: SnapshotLike,
    elevation: float = 90.0,
    azimuth: float = 0.0,
    bins: int = 64,
    rays: float = 1_000_000,
    longitudes: tuple[float, float] = (0.0, 360.0),
    radii: tuple[float, float] | None = None,
) -> Occultation:
    """Return the line-of-sight optical depth across a whole ring, between two `longitudes`.

    The `azimuth` is measured from the local outward direction.
    """
    ring = Ring(state_of(snapshot), "an occultation profile")
    direction, rays, edges = direction_of(elevation, azimuth), count_of(rays), edges_of(*ring.span(radii), bins)
    if not _NARROWEST_ARC <= longitudes[1] - longitudes[0] <= 360:
        raise InputError(f"longitudes is {longitudes}, but must be two that rise by {_NARROWEST_ARC:g} to 360 degrees")
    width, arc = edges[-1] - edges[0], math.radians(longitudes[1] - longitudes[0])
    across = max(_FEWEST_RAYS_ACROSS_A_BIN, min(round(math.sqrt(rays * width / (arc * edges[-1]))), rays) // bins)
    along = max(rays // (bins * across), 1)

    def aim(place: Ints, i: Ints, j: Ints) -> tuple[Floats, Floats]:
        turn = np.exp(1j * (math.radians(longitudes[0]) + (j + 0.5) * arc / along))
        feet, heading = (edges[place] + (i + 0.5) * width / (bins * across)) * turn, complex(*direction[:2]) * turn
        return np.array([feet.real, feet.imag, 0 * j]), np.array([heading.real, heading.imag, 0 * j + direction[2]])

    pieces = (obstacles_of(polar.position, polar.particles.radius) for polar in ring.pieces())
    transmission = 1 - _blocked(pieces, (bins, across, along), aim).mean(axis=(1, 2))
    return Occultation((edges[:-1] + edges[1:]) / 2, optical_depth(transmission, direction))


def _blocked(pieces: Iterable[Obstacles], shape: tuple[int, ...], aim: Callable[..., tuple[Floats, Floats]]) -> Ints:
    """Return which of an array of rays are blocked. `aim` gives their feet and directions from their indices."""
    blocked, team = np.zeros(math.prod(shape), np.bool_), team_for_rays()
    for obstacles in pieces:
        for first in range(0, len(blocked), RAYS_AT_ONCE):
            some = blocked[first : first + RAYS_AT_ONCE]
            feet, directions = aim(*np.unravel_index(first + np.arange(len(some)), shape))
            team.run(ALL_THREADS, _block, team.queue(), obstacles, feet, directions, some)
    return blocked.reshape(shape)


@kernel
def _block(
    worker: int, workers: int, queue: Ints, obstacles: Obstacles, feet: Floats, directions: Floats, blocked: Ints
) -> None:
    for task in claimed(queue, len(blocked) // RAYS_A_TASK + 1, worker, workers):
        for k in range(task * RAYS_A_TASK, min((task + 1) * RAYS_A_TASK, len(blocked))):
            blocked[k] = blocked[k] or seen_from(obstacles, column(feet, k), column(directions, k))[0] != MISSED
