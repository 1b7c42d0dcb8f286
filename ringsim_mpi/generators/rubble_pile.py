"""A rubble pile is an ellipsoid of grains that touch, packed at random. It turns and moves as one body."""

import math
from collections.abc import Iterator

import numpy as np

from ringsim_mpi.generators.bodies import state_about
from ringsim_mpi.generators.packing import packed
from ringsim_mpi.generators.sizes import Sizes, mass_of, mean_power, radius_of, sizes_of
from ringsim_mpi.generators.surroundings import Surroundings
from ringsim_mpi.kernels import Floats, kernel
from ringsim_mpi.kernels.hashing import stream, uniform
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles
from ringsim_mpi.settings.contents import RubblePile

PACKING_FRACTION = 0.61
"""The grains have this share of the ellipsoid's volume, which is a little short of where smooth spheres jam."""


class Pile:
    """Every rank packs the whole pile in the same way, and takes its share."""

    has_ids = False

    def __init__(self, settings: RubblePile, around: Surroundings) -> None:
        self._settings, self._around, self._sizes = settings, around, sizes_of(settings)
        self.rows = round(min(PACKING_FRACTION * math.prod(settings.semi_axes) / mean_power(self._sizes, 3), 2.0**62))

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        yield self._whole()[self.rows * rank // ranks : self.rows * (rank + 1) // ranks]

    def check(self, comm: Comm) -> None:
        pass

    def _whole(self) -> Particles:
        settings, around, semi_axes = self._settings, self._around, np.array(self._settings.semi_axes)
        in_ball, (radius, mass) = np.empty((self.rows, 3)), np.empty((2, self.rows))
        _draw(self._sizes, around.seed, in_ball, radius, mass)
        offset = packed(in_ball * (semi_axes - radius[:, None]), radius, semi_axes, around.pause)
        offset -= np.average(offset, axis=0, weights=mass)
        planet, bulge = (around.central.mass, around.central.bulge) if around.central else (None, 0.0)
        position, velocity = state_about(settings, around.G * ((planet or 0.0) + mass.sum()), bulge)
        spin = np.array(settings.spin if isinstance(settings.spin, list) else [0.0, 0.0, settings.spin])
        return Particles(
            position=position + offset,
            velocity=velocity + np.cross(spin - [0.0, 0.0, around.box.omega], offset),
            mass=mass,
            radius=radius,
            spin=np.tile(spin, (self.rows, 1)) if spin.any() else None,
        )


@kernel
def _draw(sizes: Sizes, seed: int, in_ball: Floats, radius: Floats, mass: Floats) -> None:
    for number, place in enumerate(in_ball):
        draws, radius[number] = stream(seed, number), radius_of(sizes, number, 0.5)
        distance, z, azimuth = uniform(draws, 0) ** (1 / 3), 2.0 * uniform(draws, 1) - 1.0, math.tau * uniform(draws, 2)
        across, mass[number] = distance * math.sqrt(1.0 - z * z), mass_of(sizes, radius[number])
        place[0], place[1], place[2] = across * math.cos(azimuth), across * math.sin(azimuth), distance * z
