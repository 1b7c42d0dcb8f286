"""A whole ring or disc has orbits at even quantiles of a power law in semi-major axis, at random phases."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.generators.drawn import Drawn
from ringsim_mpi.generators.orbits import Orbit, state_on
from ringsim_mpi.generators.sizes import (
    Sizes,
    mass_of,
    particles_per_area,
    power_law_quantile,
    radius_of,
    sizes_in_ring,
)
from ringsim_mpi.generators.surroundings import Surroundings
from ringsim_mpi.kernels import method
from ringsim_mpi.kernels.hashing import uniform
from ringsim_mpi.kernels.triples import Triple
from ringsim_mpi.settings.contents import Disc

_MOST_ECCENTRIC = 0.95


class _DiscRecipe(NamedTuple):
    mu: float
    bulge: float
    """The bulge is 1.5 J2 R², which speeds up a circular orbit."""
    inner: float
    outer: float
    exponent: float
    """The number of orbits in unit radius goes as a^(−exponent)."""
    last: int
    eccentricity: float
    inclination: float
    sizes: Sizes

    @method
    def make(self, number: int, draws: np.uint64) -> tuple[Triple, Triple, float, float]:
        """Make one particle. Eccentricities and inclinations follow Rayleigh's distribution (Ida & Makino 1992)."""
        a, radius = self.inner + number * ((self.outer - self.inner) / self.last), radius_of(self.sizes, number, 0.5)
        if self.exponent:
            a = power_law_quantile(self.inner, self.outer, self.exponent, number / self.last)
        e = min(self.eccentricity * math.sqrt(-math.log(uniform(draws, 0))), _MOST_ECCENTRIC)
        inclination = self.inclination * math.sqrt(-math.log(uniform(draws, 1)))
        node, pericentre, phase = (
            math.tau * uniform(draws, 2),
            math.tau * uniform(draws, 3),
            math.tau * uniform(draws, 4),
        )
        mu = self.mu * (1.0 + self.bulge / (a * a))
        position, velocity = state_on(Orbit(mu, a * (1.0 - e), e, inclination, node, pericentre, 0.0, phase))
        return position, velocity, mass_of(self.sizes, radius), radius


def disc(settings: Disc, around: Surroundings) -> Drawn:
    central = around.central
    assert central and central.mass
    mu, inner, outer = around.G * central.mass, settings.inner_radius, settings.outer_radius
    sizes, count = sizes_in_ring(settings, math.sqrt(mu * (2 / (inner + outer)) ** 3), around.G), settings.count
    if count is None:
        count = round(min(particles_per_area(settings, sizes) * settings.area, 2.0**62))
    recipe = _DiscRecipe(
        mu=mu,
        bulge=1.5 * central.bulge,
        inner=inner,
        outer=outer,
        exponent=settings.surface_exponent - 1,
        last=max(count - 1, 1),
        eccentricity=settings.eccentricity,
        inclination=math.radians(settings.inclination or 0.0),
        sizes=sizes,
    )
    return Drawn(recipe, around.seed, count, settings.test)
