"""A snapshot's maps and profiles.

Particles are binned by their centres, and those with another role than the ring's are left out.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ringsim_mpi.analysis.bins import bin_of, both_counts, cell_of, edges_of, summed
from ringsim_mpi.analysis.ring import Ring
from ringsim_mpi.analysis.state import SavedState, SnapshotLike, state_of
from ringsim_mpi.domain.flow import random_velocity
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.particles import Particles
from ringsim_mpi.settings.arguments import checked

_PARTICLES_A_PIXEL = 4
_MOST_PIXELS = 1024 * 1024
_PARTICLES_A_FLOW_CELL = 30
_MOST_SECTORS = 128

_Placed: TypeAlias = tuple[Particles, Floats, Floats]
"""Some particles, the x or radius of each, and their velocities less the mean flow, with shape (3, n)."""


@dataclass(frozen=True)
class DensityMap:
    x_edges: Floats
    y_edges: Floats
    values: Floats
    """Mass per area, indexed [x, y]."""


@dataclass(frozen=True)
class Profile:
    position: Floats
    """The bins' centres."""
    density: Floats
    """Mass per area for a radial profile, and per volume for a vertical one."""
    coverage: Floats
    """The optical depth for a radial profile, and the volume filling factor for a vertical one."""
    dispersion: Floats
    """The dispersion of the velocity less the mean flow, about each bin's mean.

    It has shape (bins, 3), and is NaN in an empty bin. About a central body, the axes are outward, along the orbit
    and upward.
    """


@dataclass(frozen=True)
class SizeProfile:
    """All fields of a profile by size but `count` are NaN in an empty bin."""

    radius: Floats
    """The mean radius in each bin."""
    count: Ints
    dispersion: Floats
    """As in a `Profile`, but every particle counts equally."""
    scale_height: Floats
    """The root mean square of z."""


@checked
def surface_density(snapshot: SnapshotLike, bins: int | tuple[int, int] | None = None) -> DensityMap:
    """Return the surface density over the box. By default, pixels are square and hold a few particles each."""
    state = state_of(snapshot)
    (x_low, y_low, _), (x_high, y_high, _) = state.bounds
    if bins is None:
        pixels = min(max(state.count / _PARTICLES_A_PIXEL, 64), _MOST_PIXELS)
        side = math.sqrt((x_high - x_low) * (y_high - y_low) / pixels)
        bins = max(2, round((x_high - x_low) / side)), max(2, round((y_high - y_low) / side))
    across, along = both_counts(bins, "x and y")
    x_edges, y_edges = edges_of(x_low, x_high, across), edges_of(y_low, y_high, along)
    mass = np.zeros(across * along)
    for piece in state.ring_pieces():
        place = cell_of(state.across(piece), piece.position[:, 1], x_edges, y_edges)
        mass += summed(place, [piece.mass], mass.size)[0]
    return DensityMap(x_edges, y_edges, mass.reshape(across, along) / (np.diff(x_edges)[0] * np.diff(y_edges)[0]))


@checked
def radial_profile(snapshot: SnapshotLike, bins: int = 64, radii: tuple[float, float] | None = None) -> Profile:
    """Return averages along y in a box, or in annuli: across a whole ring, between two `radii`, or with no boundary."""
    state = state_of(snapshot)
    low, high = state.bounds
    if state.scenario.central or radii is not None:
        ring = Ring(state, "a profile between radii")
        edges = edges_of(*ring.span(radii), bins)
        return _profile(_about_local_flow(ring), edges, np.pi * np.diff(edges**2))
    if state.box.boundary == "none":
        edges = edges_of(0.0, high[0], bins)
        return _profile(_in_box(state), edges, np.pi * np.diff(edges**2))
    edges = edges_of(low[0], high[0], bins)
    return _profile(_in_box(state), edges, np.diff(edges) * (high[1] - low[1]))


@checked
def vertical_profile(snapshot: SnapshotLike, bins: int = 64) -> Profile:
    """Return averages over x and y. In a whole ring, the density is that where its typical particle is."""
    state = state_of(snapshot)
    if state.scenario.central:
        ring = Ring(state, "a profile")
        edges = edges_of(*ring.heights(), bins)
        return _profile(_about_local_flow(ring), edges, np.diff(edges) * _area_of(ring), is_vertical=True)
    low, high = state.bounds
    edges = edges_of(low[2], high[2], bins)
    return _profile(_in_box(state), edges, np.diff(edges) * np.prod((high - low)[:2]), is_vertical=True)


@checked
def size_profile(snapshot: SnapshotLike, bins: int = 8) -> SizeProfile:
    """Return dispersions and scale heights in logarithmic bins of radius. Particles with no radius are left out."""
    state = state_of(snapshot)
    ring = Ring(state, "a profile") if state.scenario.central else None
    counted = (polar.particles for polar in ring.pieces()) if ring else state.ring_pieces()
    radii = np.concatenate([piece.radius[piece.radius > 0] for piece in counted])
    if not len(radii):
        raise InputError("a profile by size needs particles with a radius")
    edges = edges_of(np.log(radii.min()) - 1e-9, np.log(radii.max()) + 1e-9, bins)
    edges = edges if np.ptp(radii) else edges[[0, -1]]
    sums = np.zeros((10, len(edges) - 1))
    for piece, _, random in _about_local_flow(ring) if ring else _in_box(state):
        place = bin_of(np.log(np.maximum(piece.radius, 1e-300)), edges)
        spreading = np.vstack([random, piece.position[:, 2]])
        sums += summed(place, [np.ones(len(piece)), piece.radius, *spreading, *spreading**2], len(edges) - 1)
    means = sums / np.where(sums[0] > 0, sums[0], np.nan)
    # About the mean of all sizes, which a bin of a few large particles could not tell.
    common = sums[2:6].sum(axis=1, keepdims=True) / len(radii)
    spread = np.sqrt(np.maximum(means[6:] - 2 * common * means[2:6] + common**2, 0))
    return SizeProfile(means[1], sums[0].astype(np.int64), spread[:3].T, spread[3])


def _in_box(state: SavedState) -> Iterator[_Placed]:
    for piece in state.ring_pieces():
        across = np.hypot(*piece.position.T[:2]) if state.box.boundary == "none" else state.across(piece)
        random = random_velocity(state.box.flow(state.time), tuple(piece.position.T), tuple(piece.velocity.T))
        yield piece, across, np.array(random)


def _area_of(ring: Ring) -> float:
    """Return the area that a ring would have at the density of the annulus in which its average particle lies."""
    edges = edges_of(*ring.span(), int(np.clip(math.sqrt(ring.state.count), 1, 256)))
    counts = sum(np.histogram(polar.radius, edges)[0] for polar in ring.pieces())
    crowding = np.sum(counts * (counts - 1) / (np.pi * np.diff(edges**2)))
    return float(np.sum(counts) ** 2 / crowding if crowding else np.pi * np.ptp(edges**2))


def _about_local_flow(ring: Ring) -> Iterator[_Placed]:
    """Yield the ring with velocities less the mean of the others in a cell of radius and azimuth.

    That takes out eccentric and wavy streamlines.
    """
    cells = max(ring.state.count // _PARTICLES_A_FLOW_CELL, 1)
    sectors = min(cells, _MOST_SECTORS)
    edges = edges_of(*ring.span(), cells // sectors), edges_of(0.0, 2 * np.pi, sectors)
    sums = np.zeros((5, cells + 1))  # The last is for those outside.
    for polar in ring.pieces():
        mass = polar.particles.mass
        sums += summed(cell_of(polar.radius, polar.azimuth, *edges), [mass, mass**2, *mass * polar.velocity], cells + 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        own_share = sums[1] / sums[0] ** 2
        is_known = own_share < 0.9
        flow = np.where(is_known, sums[2:] / sums[0], 0.0)
        widening = np.where(is_known, (1 - own_share) ** -0.5, 1.0)
    for polar in ring.pieces():
        place = cell_of(polar.radius, polar.azimuth, *edges)
        yield polar.particles, polar.radius, (polar.velocity - flow[:, place]) * widening[place]


def _profile(pieces: Iterable[_Placed], edges: Floats, measure: Floats, is_vertical: bool = False) -> Profile:
    sums = np.zeros((8, len(edges) - 1))
    for piece, across, random in pieces:
        size = 4 / 3 * np.pi * piece.radius**3 if is_vertical else np.pi * piece.radius**2
        place = bin_of(piece.position[:, 2] if is_vertical else across, edges)
        sums += summed(place, [piece.mass, size, *piece.mass * random, *piece.mass * random**2], len(edges) - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.maximum(sums[5:] / sums[0] - (sums[2:5] / sums[0]) ** 2, 0)
    return Profile((edges[:-1] + edges[1:]) / 2, sums[0] / measure, sums[1] / measure, np.sqrt(variance).T)
