"""Particle sizes follow a power law, dN/dr ∝ r^(−exponent)."""

import math
from typing import NamedTuple

from ringsim_mpi.kernels import inline
from ringsim_mpi.settings.contents import Disc, RingPatch, SphereSizes

_GOLDEN = (math.sqrt(5) - 1) / 2


class Sizes(NamedTuple):
    smallest: float
    largest: float
    exponent: float
    density: float
    fixed_mass: float
    """Every particle has this mass, where it is given instead of a density."""


def sizes_of(settings: SphereSizes) -> Sizes:
    return Sizes(*settings.radii, settings.size_exponent, settings.density or 0.0, settings.mass or 0.0)


def sizes_in_ring(settings: RingPatch | Disc, omega: float, G: float) -> Sizes:
    """Return the sizes, with any density set by r_h*, the mutual Hill radius over a diameter (Daisaka et al. 2001)."""
    if settings.hill_ratio is None:
        return sizes_of(settings)
    return sizes_of(settings)._replace(density=9 * settings.hill_ratio**3 * omega**2 / (math.pi * G))


def particles_per_area(settings: RingPatch | Disc, sizes: Sizes) -> float:
    if settings.optical_depth is not None:
        return settings.optical_depth / (math.pi * mean_power(sizes, 2))
    return (settings.surface_density or 0.0) / mean_mass(sizes)


def mean_power(sizes: Sizes, power: float) -> float:
    """Return the mean of r^power over the particles."""
    span = math.log(sizes.largest / sizes.smallest)

    def integral(exponent: float) -> float:
        return math.expm1(exponent * span) / (exponent * span) if exponent * span else 1.0

    return float(sizes.smallest**power * integral(power + 1 - sizes.exponent) / integral(1 - sizes.exponent))


def mean_mass(sizes: Sizes) -> float:
    return sizes.fixed_mass + 4 / 3 * math.pi * sizes.density * mean_power(sizes, 3)


@inline
def radius_of(sizes: Sizes, particle: int, phase: float) -> float:
    """Return a particle's radius. Ids step through the quantiles by the golden ratio, so totals err only by 1/N."""
    return power_law_quantile(sizes.smallest, sizes.largest, sizes.exponent, (phase + particle * _GOLDEN) % 1.0)


@inline
def power_law_quantile(smallest: float, largest: float, exponent: float, quantile: float) -> float:
    span, power = math.log(largest / smallest), 1.0 - exponent
    if power == 0.0:
        return smallest * math.exp(quantile * span)
    return min(smallest * math.exp(math.log1p(quantile * math.expm1(power * span)) / power), largest)


@inline
def mass_of(sizes: Sizes, radius: float) -> float:
    return sizes.fixed_mass + 4.0 / 3.0 * math.pi * sizes.density * radius * radius * radius
