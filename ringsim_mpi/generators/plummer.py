"""This generator makes a Plummer sphere in equilibrium, with isotropic velocities (Aarseth, Hénon & Wielen 1974)."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.generators.drawn import Drawn
from ringsim_mpi.generators.surroundings import Surroundings
from ringsim_mpi.kernels import inline, method
from ringsim_mpi.kernels.hashing import uniform
from ringsim_mpi.kernels.triples import Triple, scaled
from ringsim_mpi.settings.contents import Cluster

_MASS_INSIDE = 0.999
"""The sphere is cut off where it holds this share of the whole profile's mass, at 39 scale radii."""
_PEAK = 0.1
"""Speeds q, in units of the escape speed, are spread as q²(1 − q²)^3.5, which stays below this bound."""


class Sphere(NamedTuple):
    gm: float
    scale: float
    particle_mass: float

    @method
    def make(self, number: int, draws: np.uint64) -> tuple[Triple, Triple, float, float]:
        distance, draw = distance_holding(self, _MASS_INSIDE * uniform(draws, 0)), 5
        while _PEAK * uniform(draws, draw + 1) > uniform(draws, draw) ** 2 * (1.0 - uniform(draws, draw) ** 2) ** 3.5:
            draw += 2
        speed = uniform(draws, draw) * math.sqrt(2.0 * self.gm / math.hypot(distance, self.scale))
        return scaled(_direction(draws, 1), distance), scaled(_direction(draws, 3), speed), self.particle_mass, 0.0


@inline
def distance_holding(sphere: Sphere, share: float) -> float:
    return sphere.scale / math.sqrt(share ** (-2 / 3) - 1.0)


@inline
def _direction(draws: np.uint64, first: int) -> Triple:
    z, azimuth = 2.0 * uniform(draws, first) - 1.0, math.tau * uniform(draws, first + 1)
    across = math.sqrt(1.0 - z * z)
    return across * math.cos(azimuth), across * math.sin(azimuth), z


def plummer(settings: Cluster, around: Surroundings) -> Drawn:
    mass = settings.total_mass
    sphere = Sphere(around.G * mass, settings.scale_radius, mass / max(settings.count, 1))
    return Drawn(sphere, around.seed, settings.count)
