"""Photons traced back from the observer give the brightness of a layer of Lambert spheres (Salo & Karjalainen 2003).

Wherever a photon meets a sphere, a second ray asks whether the Sun shines there. The photon then goes on in a random
direction, and so gathers the light that has been scattered once more.
"""

import math
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ringsim_mpi.analysis.rays import (
    MISSED,
    RAYS_A_TASK,
    RAYS_AT_ONCE,
    Obstacles,
    count_of,
    direction_of,
    first_hit,
    obstacles_of,
    seen_from,
    team_for_rays,
)
from ringsim_mpi.analysis.state import SavedState, SnapshotLike, state_of
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.hashing import stream, uniform
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import Triple, add, column, difference, dot, scaled
from ringsim_mpi.parallel.team import ALL_THREADS
from ringsim_mpi.particles import concatenate
from ringsim_mpi.settings.arguments import checked

Angles: TypeAlias = tuple[float, float]
"""A direction is given as an elevation and an azimuth, in degrees."""

_PLASTIC = 1.324717957244746
"""Multiples of this number's first two inverse powers fill a square evenly, from any start (Roberts 2018)."""
_FAINT = 0.2
"""A photon whose weight would fall below this either goes on with this weight or ends, by lot."""
_BATCHES = 16


class Light(NamedTuple):
    sun: Triple
    observer: Triple
    albedo: float
    orders: int


@checked
def brightness(
    snapshot: SnapshotLike,
    sun: Angles,
    observer: Angles,
    albedo: float = 0.5,
    orders: int | None = None,
    rays: float = 200_000,
) -> float:
    """Return I/F of a box of Lambert spheres, which is 1 for a white sheet that faces the Sun.

    `sun` and `observer` are each an elevation and an azimuth, as in `line_of_sight_optical_depth`. With elevations
    of opposite signs it is the unlit face. `orders` limits the scatterings, so 1 is single scattering.
    """
    light = light_of(sun, observer, albedo, orders)
    return Layer(state_of(snapshot)).brightness(light, rays)[0]


def light_of(sun: Angles, observer: Angles, albedo: float, orders: int | None) -> Light:
    if not 0 <= albedo <= 1:
        raise InputError(f"albedo is {albedo}, but must be from 0 to 1")
    if orders is not None and orders < 1:
        raise InputError(f"orders is {orders}, but must be a whole number, at least 1")
    directions = direction_of(*sun, "the Sun's "), direction_of(*observer, "the observer's ")
    return Light(*directions, float(albedo), min(int(orders or 2**62), 2**62))


def require_layer(state: SavedState) -> None:
    state.require_sheet("a brightness")
    if state.box.periods[2]:
        raise InputError("a brightness needs a layer, but this box repeats in z too")


class Layer:
    def __init__(self, state: SavedState, repeats: bool = True) -> None:
        require_layer(state)
        particles, box = concatenate(list(state.pieces())), state.box if repeats else None
        self._obstacles = obstacles_of(particles.position, particles.radius, box, state.time)
        self._team = team_for_rays()

    def brightness(self, light: Light, rays: float) -> tuple[float, float]:
        """Return the mean I/F over the box, and the error that so few rays leave in it."""
        rays, lattice = count_of(rays), self._obstacles.lattice
        cuts = np.unique(np.linspace(0, rays, max(_BATCHES, 1 + rays // RAYS_AT_ONCE) + 1).astype(np.int64))
        means = []
        for first, last in pairwise(cuts):
            u, v = np.outer([1 / _PLASTIC, 1 / _PLASTIC**2], np.arange(first, last) + 1) % 1 - 0.5
            y = v * lattice.period_y
            means.append(
                self.through(np.array([u * lattice.period_x + lattice.tilt * y, y, 0 * y]), light, first).mean()
            )
        error = np.std(means, ddof=1) / math.sqrt(len(means)) if len(means) > 1 else math.nan
        return float(np.average(means, weights=np.diff(cuts))), float(error)

    def through(self, feet: Floats, light: Light, first_ray: int = 0) -> Floats:
        """Return I/F from one photon through each of the points `feet`, which have shape (3, n)."""
        found = np.empty(feet.shape[1])
        self._team.run(ALL_THREADS, _shade, self._team.queue(), self._obstacles, light, feet, int(first_ray), found)
        return found


@kernel
def _shade(
    worker: int, workers: int, queue: Ints, obstacles: Obstacles, light: Light, feet: Floats, first: int, found: Floats
) -> None:
    for task in claimed(queue, len(found) // RAYS_A_TASK + 1, worker, workers):
        for k in range(task * RAYS_A_TASK, min((task + 1) * RAYS_A_TASK, len(found))):
            found[k] = _gather(obstacles, light, column(feet, k), stream(0, first + k))


@inline
def _gather(obstacles: Obstacles, light: Light, foot: Triple, draws: np.uint64) -> float:
    (row, place), gathered, weight, order = seen_from(obstacles, foot, light.observer), 0.0, light.albedo, 1
    while row != MISSED:
        normal = _unit(difference(place, column(obstacles.position, row)))
        if dot(normal, light.sun) > 0.0 and first_hit(obstacles, place, light.sun)[0] == MISSED:
            gathered += weight * dot(normal, light.sun)
        weight *= light.albedo
        if order == light.orders or weight < _FAINT * uniform(draws, 3 * order):
            break
        # The normal plus any unit vector is spread as the cosine, as Lambert's law has it.
        height, angle = 2.0 * uniform(draws, 3 * order + 1) - 1.0, math.tau * uniform(draws, 3 * order + 2)
        breadth = math.sqrt(1.0 - height * height)
        onward = _unit(add(normal, (breadth * math.cos(angle), breadth * math.sin(angle), height)))
        (row, place), weight, order = first_hit(obstacles, place, onward), max(weight, _FAINT), order + 1
    return gathered


@inline
def _unit(vector: Triple) -> Triple:
    return scaled(vector, 1.0 / math.sqrt(dot(vector, vector)))
