"""Two equal galaxies, Plummer spheres with cold discs, approach on a parabola (after Toomre & Toomre 1972)."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.generators.drawn import Drawn
from ringsim_mpi.generators.orbits import Orbit, state_on, turned
from ringsim_mpi.generators.plummer import Sphere, distance_holding
from ringsim_mpi.generators.surroundings import Surroundings
from ringsim_mpi.kernels import inline, method
from ringsim_mpi.kernels.hashing import uniform
from ringsim_mpi.kernels.triples import Triple, add_scaled
from ringsim_mpi.settings.contents import Galaxies

_DISC_MASS = 0.05
"""The disc has this share of a galaxy's mass, and half of its particles."""
_DISC_EDGE = 0.9
"""The disc's mass grows outward as the sphere's does, and ends where that holds this share: at 3.7 scale radii."""


class _GalaxyPair(NamedTuple):
    sphere: Sphere
    tilts: tuple[float, float]
    orbit: Orbit

    @method
    def make(self, number: int, draws: np.uint64) -> tuple[Triple, Triple, float, float]:
        galaxy, is_in_disc = number % 2, number % 4 >= 2
        position, velocity, mass, _ = self.sphere.make(number, draws)
        if is_in_disc:
            position, velocity = _in_disc(self.sphere, self.tilts[galaxy], draws)
        (apart, approach), side = state_on(self.orbit), galaxy - 0.5
        mass *= 2.0 * (_DISC_MASS if is_in_disc else 1.0 - _DISC_MASS)
        return add_scaled(position, apart, side), add_scaled(velocity, approach, side), mass, 0.0


@inline
def _in_disc(sphere: Sphere, tilt: float, draws: np.uint64) -> tuple[Triple, Triple]:
    share, azimuth = _DISC_EDGE * uniform(draws, 0), math.tau * uniform(draws, 1)
    distance = distance_holding(sphere, share)
    (x, y), (vx, vy) = turned(distance, 0.0, azimuth), turned(0.0, math.sqrt(sphere.gm * share / distance), azimuth)
    (y, z), (vy, vz) = turned(y, 0.0, tilt), turned(vy, 0.0, tilt)
    return (x, y, z), (vx, vy, vz)


def galaxies(settings: Galaxies, around: Surroundings) -> Drawn:
    gm, (first, second) = around.G * settings.total_mass, map(math.radians, settings.tilts)
    sphere = Sphere(gm / 2, settings.scale_radius, settings.total_mass / max(settings.count, 1))
    anomaly = -math.acos(2 * settings.pericentre / settings.separation - 1)
    orbit = Orbit(gm, settings.pericentre, 1.0, 0.0, 0.0, 0.0, anomaly, 0.0)
    return Drawn(_GalaxyPair(sphere, (first, second), orbit), around.seed, settings.count)
