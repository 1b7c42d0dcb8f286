"""This module makes a snapshot's maps and profiles.

Particles are binned by their centres, and those with another role than the ring's are left out.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ringsim_mpi.analysis.bins import bin_of, both_counts, cell_of, edges_of, summed
from ringsim_mpi.analysis.ring import Polar, Ring
from ringsim_mpi.analysis.state import SavedState, SnapshotLike, state_of
from ringsim_mpi.domain.flow import random_velocity
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.particles import Particles
from ringsim_mpi.settings.arguments import checked

_PARTICLES_A_PIXEL = 4
_MOST_PIXELS = 1024 * 1024
_PARTICLES_A_FLOW_CELL, _MOST_SECTORS = 30, 128


@dataclass(frozen=True)
class DensityMap:
    x_edges: Floats
    y_edges: Floats
    values: Floats
    """The values are mass per area, indexed [x, y]."""


@dataclass(frozen=True)
class Profile:
    position: Floats
    """The positions are the bins' centres."""
    density: Floats
    """The density is mass per area for a radial profile, and per volume for a vertical one."""
    coverage: Floats
    """The coverage is the optical depth for a radial profile, and the volume filling factor for a vertical one."""
    dispersion: Floats
    """The dispersion is of the velocity less the mean flow, about each bin's mean.

    It has shape (bins, 3), and is NaN in an empty bin.

    About a central body, the axes are outward, along the orbit and upward.
    """


@dataclass(frozen=True)
class SizeProfile:
    """All fields of a profile by size but `count` are NaN in an empty bin."""

    radius: Floats
    """The radius is the mean in each bin."""
    count: Ints
    dispersion: Floats
    """The dispersion is as in a `Profile`, but every particle counts equally."""
    scale_height: Floats
    """The scale height is the root mean square of z."""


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
        mass += summed(cell_of(state.across(piece), piece.position[:, 1], x_edges, y_edges), piece.mass, mass.size)
    return DensityMap(x_edges, y_edges, mass.reshape(across, along) / (np.diff(x_edges)[0] * np.diff(y_edges)[0]))


@checked
def radial_profile(snapshot: SnapshotLike, bins: int = 64, radii: tuple[float, float] | None = None) -> Profile:
    """Return averages along y in a box, or in annuli: across a whole ring, between two `radii`, or with no boundary."""
    state = state_of(snapshot)
    low, high = state.bounds
    if state.scenario.central or radii is not None:
        ring = Ring(state, "a profile between radii")
        edges = edges_of(*ring.span(radii), bins)
        pieces = ((polar.particles, polar.radius, polar.velocity) for polar in _about_local_flow(ring))
        return _profile(pieces, edges, np.pi * np.diff(edges**2), 2)
    if state.box.boundary == "none":
        edges = edges_of(0.0, high[0], bins)
        return _profile(_in_box(state, None), edges, np.pi * np.diff(edges**2), 2)
    edges = edges_of(low[0], high[0], bins)
    return _profile(_in_box(state, 0), edges, np.diff(edges) * (high[1] - low[1]), 2)


@checked
def vertical_profile(snapshot: SnapshotLike, bins: int = 64) -> Profile:
    """Return averages over x and y. In a whole ring, the density is that where its typical particle is."""
    state = state_of(snapshot)
    if state.scenario.central:
        ring = Ring(state, "a profile")
        edges = edges_of(*ring.heights(), bins)
        pieces = ((polar.particles, polar.height, polar.velocity) for polar in _about_local_flow(ring))
        return _profile(pieces, edges, np.diff(edges) * _area_of(ring), 3)
    low, high = state.bounds
    edges = edges_of(low[2], high[2], bins)
    return _profile(_in_box(state, 2), edges, np.diff(edges) * np.prod((high - low)[:2]), 3)


@checked
def size_profile(snapshot: SnapshotLike, bins: int = 8) -> SizeProfile:
    """Return dispersions and scale heights in logarithmic bins of radius. Particles with no radius are left out."""
    state = state_of(snapshot)

    def pieces() -> Iterator[tuple[Particles, Floats, Floats]]:
        if not state.scenario.central:
            return _in_box(state, 2)
        return ((p.particles, p.height, p.velocity) for p in _about_local_flow(Ring(state, "a profile")))

    radii = np.concatenate([np.zeros(0), *(piece.radius[piece.radius > 0] for piece, _, _ in pieces())])
    if not len(radii):
        raise InputError("a profile by size needs particles with a radius")
    edges = edges_of(np.log(radii.min()) - 1e-9, np.log(radii.max()) + 1e-9, bins)
    bins = bins if np.ptp(radii) else 1
    edges, sums = edges if bins > 1 else edges[[0, -1]], np.zeros((10, bins))
    for piece, height, random in pieces():
        place = bin_of(np.log(np.maximum(piece.radius, 1e-300)), edges)
        for k, weights in enumerate([np.ones(len(piece)), piece.radius, *random, height, *random**2, height**2]):
            sums[k] += summed(place, weights, bins)
    means = sums / np.where(sums[0] > 0, sums[0], np.nan)
    # About the mean of all sizes, which a bin of a few large particles could not tell.
    common = sums[2:6].sum(axis=1, keepdims=True) / len(radii)
    spread = np.sqrt(np.maximum(means[6:] - 2 * common * means[2:6] + common**2, 0))
    return SizeProfile(means[1], sums[0].astype(np.int64), spread[:3].T, spread[3])


def _in_box(state: SavedState, axis: int | None) -> Iterator[tuple[Particles, Floats, Floats]]:
    for piece in state.ring_pieces():
        x, y, _ = place = state.across(piece), *piece.position.T[1:]
        random = random_velocity(state.box.flow(state.time), tuple(piece.position.T), tuple(piece.velocity.T))
        yield piece, np.hypot(x, y) if axis is None else place[axis], np.array(random)


def _area_of(ring: Ring) -> float:
    """Return the area that a ring would have at the density of the annulus in which its average particle lies."""
    edges = edges_of(*ring.span(), int(np.clip(math.sqrt(ring.state.count), 1, 256)))
    counts = sum(summed(bin_of(p.radius, edges), np.ones_like(p.radius), len(edges) - 1) for p in ring.pieces())
    crowding = np.sum(counts * (counts - 1) / (np.pi * np.diff(edges**2)))
    return float(np.sum(counts) ** 2 / crowding if crowding else np.pi * np.ptp(edges**2))


def _about_local_flow(ring: Ring) -> Iterator[Polar]:
    """Yield the ring with velocities less the mean of the others in a cell of radius and azimuth.

    That takes out eccentric and wavy streamlines.
    """
    cells = max(ring.state.count // _PARTICLES_A_FLOW_CELL, 1)
    sectors = min(cells, _MOST_SECTORS)
    edges = edges_of(*ring.span(), cells // sectors), edges_of(0.0, 2 * np.pi, sectors)
    sums = np.zeros((5, cells + 1))  # The last is for those outside.
    for polar in ring.pieces():
        place, mass = cell_of(polar.radius, polar.azimuth, *edges), polar.particles.mass
        sums += [summed(place, weights, cells + 1) for weights in (mass, mass**2, *(mass * polar.velocity))]
    with np.errstate(invalid="ignore", divide="ignore"):
        own_share = sums[1] / sums[0] ** 2
        is_known = own_share < 0.9
        flow, widening = np.where(is_known, sums[2:] / sums[0], 0.0), np.where(is_known, (1 - own_share) ** -0.5, 1.0)
    for polar in ring.pieces():
        place = cell_of(polar.radius, polar.azimuth, *edges)
        yield polar._replace(velocity=(polar.velocity - flow[:, place]) * widening[place])


def _profile(
    pieces: Iterable[tuple[Particles, Floats, Floats]], edges: Floats, measure: Floats, dimensions: int
) -> Profile:
    sums = np.zeros((8, len(edges) - 1))
    for piece, coordinate, random in pieces:
        size = np.pi * piece.radius**2 if dimensions == 2 else 4 / 3 * np.pi * piece.radius**3
        place = bin_of(coordinate, edges)
        for k, weights in enumerate([piece.mass, size, *(piece.mass * random), *(piece.mass * random**2)]):
            sums[k] += summed(place, weights, len(edges) - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.maximum(sums[5:] / sums[0] - (sums[2:5] / sums[0]) ** 2, 0)
    return Profile((edges[:-1] + edges[1:]) / 2, sums[0] / measure, sums[1] / measure, np.sqrt(variance).T)
