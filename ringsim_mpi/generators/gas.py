"""This generator makes a gas of spheres at a given packing fraction and temperature.

They start on a face-centred cubic lattice, shaken as far as there is room. Below a packing fraction of 0.49 it
melts within a few collisions a sphere.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.root_grid import RootGrid, even_starts
from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.sizes import Sizes, mass_of, mean_power, radius_of, sizes_of
from ringsim_mpi.generators.surroundings import Surroundings
from ringsim_mpi.kernels import Floats, Ints, exact_sum, kernel
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.hashing import normal, stream, uniform
from ringsim_mpi.particles.store import Bodies, ParticleStore
from ringsim_mpi.settings.contents import Gas
from ringsim_mpi.tree.space import Space


class _Crystal(NamedTuple):
    cells: Ints
    side: Floats
    shake: float


class GasGenerator:
    def __init__(self, settings: Gas, around: Surroundings) -> None:
        self._size, self._seed = np.array(around.box.size), around.seed
        self._sizes, self._temperature = sizes_of(settings), settings.temperature
        volume = 4 / 3 * math.pi * mean_power(self._sizes, 3)
        self.count = round(min(settings.packing_fraction * math.prod(self._size.tolist()) / volume, 1e30))

    def fill(self, store: ParticleStore, grid: RootGrid, first_box: int, last_box: int) -> None:
        first, last = even_starts(self.count, grid.count_boxes)[[first_box, last_box]]
        store.reserve(last - first)
        store.count = int(last - first)
        _place(self._crystal(), self._sizes, self._seed, self.count, first, last, store.bodies)

    def settle(self, space: Space) -> None:
        """Take out the mean motion, and make the temperature exact."""
        store, sums = space.store, exact_sum.accumulators(5)
        _sum_motion(store.bodies, store.count, sums)
        mass, *momentum, twice_kinetic = (exact_sum.value_of(limbs) for limbs in space.comm.sum(sums))
        if self.count > 1:
            random = twice_kinetic - sum(p * p for p in momentum) / mass
            velocity = store.view().velocity
            velocity[:] = (velocity - np.divide(momentum, mass)) * math.sqrt(
                3 * self.count * self._temperature / random
            )

    def _crystal(self) -> _Crystal:
        """Return the roomiest lattice with enough sites."""
        estimate = self._size * (max(self.count, 1) / 4 / self._size.prod()) ** (1 / 3)
        options = itertools.product(*(range(max(1, int(n) - 1), int(n) + 3) for n in estimate))
        cells = np.array(max((o for o in options if 4 * math.prod(o) >= self.count), key=self._nearest_distance))
        room = self._nearest_distance(tuple(cells)) / 2 - self._sizes.largest
        if room < 0:
            raise InputError(
                "the spheres do not fit on a lattice in this box: lower particles.packing_fraction, "
                "narrow the range of particles.radius, or use a larger box"
            )
        # A quarter of a cell from the walls, a sphere stays inside an open box too.
        return _Crystal(cells, self._size / cells, 0.99 * min(room / math.sqrt(3), (self._size / cells).min() / 4))

    def _nearest_distance(self, cells: tuple[int, ...]) -> float:
        shortest, middle, _ = np.sort(self._size / cells)
        return float(min(shortest, math.hypot(shortest, middle) / 2))


@kernel
def _place(crystal: _Crystal, sizes: Sizes, seed: int, count: int, first: int, last: int, bodies: Bodies) -> None:
    phase, cells = uniform(stream(seed, -1), 0), crystal.cells
    sites = 4 * cells[0] * cells[1] * cells[2]
    for particle in range(first, last):
        row, draws = particle - first, stream(seed, particle)
        cell, corner = divmod(particle + int(particle * ((sites - count) / count)), 4)
        radius = radius_of(sizes, particle, phase)
        bodies.id[row], bodies.radius[row], bodies.mass[row] = particle, radius, mass_of(sizes, radius)
        for axis in range(3):
            cell, index = divmod(cell, cells[axis])
            place = index + 0.25 + 0.5 * (corner != 3 and corner != axis) - 0.5 * cells[axis]
            bodies.position[axis, row] = place * crystal.side[axis] + crystal.shake * (2.0 * uniform(draws, axis) - 1.0)
            bodies.velocity[axis, row] = normal(draws, 3 + axis) / math.sqrt(bodies.mass[row])


@kernel
def _sum_motion(bodies: Bodies, count: int, sums: Ints) -> None:
    for row in range(count):
        accumulate(sums[0], bodies.mass[row])
        for axis in range(3):
            momentum = bodies.mass[row] * bodies.velocity[axis, row]
            accumulate(sums[1 + axis], momentum)
            accumulate(sums[4], momentum * bodies.velocity[axis, row])
