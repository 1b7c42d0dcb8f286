"""This module measures how a whole ring varies with azimuth. Azimuths are in degrees from the x axis."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ringsim_mpi.analysis.bins import both_counts, cell_of, edges_of, summed
from ringsim_mpi.analysis.ring import Ring
from ringsim_mpi.analysis.state import SnapshotLike, state_of
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.settings.arguments import checked

_MOST_MODES = 500
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class PolarMap:
    radius_edges: Floats
    azimuth_edges: Floats
    values: Floats
    """Mass per area, indexed [radius, azimuth]."""
    coverage: Floats
    """The optical depth, indexed [radius, azimuth]."""


@dataclass(frozen=True)
class Modes:
    """At θ, the mean radius is r₀ − Σ A cos m(θ − φ), and the mass in unit azimuth goes as 1 + Σ D cos m(θ − ψ).

    The phases are in degrees from the x axis.
    """

    m: Ints
    amplitude: Floats
    phase: Floats
    density_amplitude: Floats
    density_phase: Floats


@checked
def polar_map(
    snapshot: SnapshotLike, bins: int | tuple[int, int] | None = None, radii: tuple[float, float] | None = None
) -> PolarMap:
    """Return the surface density across the ring, or between two `radii`, and round it."""
    ring = Ring(state_of(snapshot), "a polar map")
    side = int(np.clip(math.sqrt(ring.state.count / 8), 24, 400))
    across, around = both_counts((side, 3 * side) if bins is None else bins, "radius and azimuth")
    radius_edges, azimuth_edges = edges_of(*ring.span(radii), across), edges_of(0.0, 2 * np.pi, around)
    sums = np.zeros((2, across * around))
    for polar in ring.pieces():
        place = cell_of(polar.radius, polar.azimuth, radius_edges, azimuth_edges)
        sums += summed(place, [polar.particles.mass, np.pi * polar.particles.radius**2], across * around)
    mass, coverage = sums.reshape(2, across, around) / (np.pi * np.diff(radius_edges**2)[:, None] / around)
    return PolarMap(radius_edges, np.degrees(azimuth_edges), mass, coverage)


@checked
def azimuthal_modes(snapshot: SnapshotLike, most: int = 12, radii: tuple[float, float] | None = None) -> Modes:
    """Fit the modes from m = 1 to `most` to the ring's particles, or to those between two `radii`, weighted by mass."""
    ring = Ring(state_of(snapshot), "finding modes")
    if not 1 <= most <= _MOST_MODES:
        raise InputError(f"most is {most}, but must be a whole number from 1 to {_MOST_MODES}")
    m = np.arange(1, most + 1)
    low, high = ring.span(radii)
    has_mass = any(polar.particles.mass.any() for polar in ring.pieces())
    products = np.zeros((2 * most + 1, 2 * most + 1))
    moments = np.zeros(2 * most + 1)
    for polar in ring.pieces():
        rows = np.flatnonzero((low <= polar.radius) & (polar.radius <= high))
        for some in np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1):
            angles = np.outer(m, polar.azimuth[some])
            waves = np.vstack([np.ones(len(some)), np.cos(angles), np.sin(angles)])
            weighted = waves * (polar.particles.mass[some] if has_mass else 1.0)
            products += weighted @ waves.T
            moments += weighted @ (polar.radius[some] - low)
    if not products[0, 0]:
        raise InputError(f"there are no ring particles between the radii {low:g} and {high:g}")
    shape = -np.linalg.lstsq(products, moments, rcond=1e-8)[0]
    density = 2 * products[0] / products[0, 0]
    return Modes(m, *_amplitude_and_phase(shape, m), *_amplitude_and_phase(density, m))


def _amplitude_and_phase(terms: Any, m: Ints) -> tuple[Floats, Floats]:
    cosine, sine = terms[1:].reshape(2, -1)
    return np.hypot(cosine, sine), np.degrees(np.arctan2(sine, cosine)) % 360 / m
