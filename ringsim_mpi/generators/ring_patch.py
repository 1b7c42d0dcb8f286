"""This generator makes a uniform patch of a ring, in the mean flow, with no overlaps.

Particles are spread evenly in x and y. Of each overlapping pair the smaller then draws a new height, from a
layer that thickens a little each round, so the surface density stays even across root-box borders.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.flow import Flow
from ringsim_mpi.domain.root_grid import RootGrid, even_starts
from ringsim_mpi.domain.wave import Strain, displaced
from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.moonlet import add_moonlet
from ringsim_mpi.generators.sizes import Sizes, mass_of, mean_power, particles_per_area, radius_of, sizes_in_ring
from ringsim_mpi.generators.surroundings import Surroundings
from ringsim_mpi.kernels import Ints, Records, kernel
from ringsim_mpi.kernels.hashing import mix, normal, stream, uniform
from ringsim_mpi.kernels.triples import add, put_column, scaled
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.particles.store import Bodies, ParticleStore
from ringsim_mpi.settings.contents import RingPatch
from ringsim_mpi.tree.space import Space

_THICKENING = 1.04
_MAX_ROUNDS = 500
_HEIGHT_DRAWS = 8


class Patch(NamedTuple):
    seed: int
    sizes: Sizes
    strain: Strain
    flow: Flow
    dispersion: float
    height: float
    per_area: float


def _amounts(settings: RingPatch, around: Surroundings) -> tuple[Sizes, float]:
    """Return the size distribution, and the number of particles in unit area."""
    sizes = sizes_in_ring(settings, around.box.omega, around.G)
    return sizes, particles_per_area(settings, sizes)


def patch_of(settings: RingPatch, around: Surroundings) -> Patch:
    sizes, per_area = _amounts(settings, around)
    typical_radius, depth = mean_power(sizes, 3) / mean_power(sizes, 2), per_area * math.pi * mean_power(sizes, 2)
    dispersion, height = settings.velocity_dispersion, settings.scale_height
    return Patch(
        seed=around.seed,
        sizes=sizes,
        strain=around.box.strain(0.0),
        flow=around.box.flow(0.0),
        dispersion=around.box.omega * typical_radius if dispersion is None else dispersion,
        height=typical_radius * (1 + 2 * depth) if height is None else height,
        per_area=per_area,
    )


class RingPatchGenerator:
    def __init__(self, settings: RingPatch, around: Surroundings) -> None:
        self.count = round(min(_amounts(settings, around)[1] * math.prod(around.box.size[:2]), 1e30))
        self._patch, self._moonlet = patch_of(settings, around), around.moonlet

    def fill(self, store: ParticleStore, grid: RootGrid, first_box: int, last_box: int) -> None:
        starts = even_starts(self.count, grid.count_boxes)
        store.reserve(starts[last_box] - starts[first_box])
        store.count = int(starts[last_box] - starts[first_box])
        _scatter(self._patch, grid, starts, first_box, last_box, store.bodies)

    def settle(self, space: Space) -> None:
        neighbours = NeighbourList("tree", space)
        store = space.store
        patch = self._patch
        if self._moonlet is not None:
            add_moonlet(self._moonlet, space)
        for attempt in range(1, _MAX_ROUNDS):
            space.comm.pause()
            space.discard_trees()
            found = neighbours.find(0.0)
            if space.comm.total(found.counts.sum()) == 0:
                return
            height = max(patch.height, patch.sizes.smallest) * _THICKENING**attempt
            _redraw_heights(found.lists.array, found.counts, store.bodies, store.count, patch.seed, attempt, height)
        raise InputError("the ring_patch generator found no room for its particles: lower the optical depth")


@kernel
def _scatter(patch: Patch, grid: RootGrid, starts: Ints, first_box: int, last_box: int, bodies: Bodies) -> None:
    phase = uniform(stream(patch.seed, -1), 0)
    for i in range(grid.place.shape[0]):
        for j in range(grid.place.shape[1]):
            box = grid.place[i, j, 0]
            if not first_box <= box < last_box:
                continue
            for particle in range(starts[box], starts[box + 1]):
                row, draws = particle - starts[first_box], stream(patch.seed, particle)
                x = grid.corner[0] + (i + uniform(draws, 0)) * grid.side[0]
                y = grid.corner[1] + (j + uniform(draws, 1)) * grid.side[1]
                position = displaced(patch.strain, (x, y, patch.height * normal(draws, 2)))
                random = normal(draws, 3), normal(draws, 4), normal(draws, 5)
                put_column(bodies.position, row, position)
                put_column(
                    bodies.velocity, row, add(patch.flow.velocity_at(position), scaled(random, patch.dispersion))
                )
                radius = radius_of(patch.sizes, particle, phase)
                bodies.id[row] = particle
                bodies.radius[row] = radius
                bodies.mass[row] = mass_of(patch.sizes, radius)


@kernel
def _redraw_heights(
    all_pairs: Records, counts: Ints, bodies: Bodies, own: int, seed: int, attempt: int, height: float
) -> None:
    for worker, count in enumerate(counts):
        for pair in all_pairs[worker, :count]:
            a, b = np.int64(pair.a), np.int64(pair.b)
            smaller = a if (bodies.radius[a], bodies.id[a]) < (bodies.radius[b], bodies.id[b]) else b
            if smaller < own:
                draws = mix(stream(seed, bodies.id[smaller]), _HEIGHT_DRAWS)
                bodies.position[2, smaller] = height * normal(draws, attempt)
