"""Occultations and brightness both trace straight rays among the spheres, from image to image of the box."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.boundary import Boundary
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.lattice import NO_IMAGES, Lattice, across_box, image_place, middle_of_column, wrapped
from ringsim_mpi.domain.root_grid import MAX_DEPTH, make_root_grid
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, subroutine, unsigned
from ringsim_mpi.kernels.bits import lowest_bit
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import first_lanes, load, lowest, maximum, minimum, sqrt, where
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, cross, difference, dot, load_triple
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.resources import default_threads, own_cores
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.tree.cells import LEAF
from ringsim_mpi.tree.space import Space

MISSED = -1
RAYS_A_TASK, RAYS_AT_ONCE = 256, 2**20
_LOWEST_ELEVATION = 0.5
_MOST_RAYS = 10**10


class Obstacles(NamedTuple):
    """The obstacles are a tree of the spheres that reach into the box, from any image."""

    cells: Records
    position: Floats
    radius: Floats
    lattice: Lattice


def obstacles_of(position: Floats, radius: Floats, box: Box | None = None, time: float = 0.0) -> Obstacles:
    """Build the tree of the spheres. With a `box`, they repeat in x and y."""
    store, team, lattice = ParticleStore(), Team(), NO_IMAGES
    store.append(Particles(position=position[radius > 0], radius=radius[radius > 0]))
    if box is not None:
        Boundary(box, store, team).wrap(time)
        lattice = box.lattice(time)._replace(period_z=0.0, inverse_z=0.0)
        for copies in _overhanging(store.view(), lattice):
            store.append(copies)
        store.view().id[:] = np.arange(store.count)
    unbounded = Box("none", (math.inf,) * 3)
    space = Space(unbounded, make_root_grid(unbounded.size, (1, 1, 1)), np.array([0, 1]), store, Comm(), team)
    space.trees(0.0).bound(store.bodies.position, store.bodies.radius, lattice)
    return Obstacles(space.forest.cells.array, store.bodies.position, store.bodies.radius, lattice)


def _overhanging(particles: Particles, lattice: Lattice) -> list[Particles]:
    """Return the other images of spheres, as far as they reach into the box."""

    def reach_in(position: Floats, radius: Floats) -> Ints:
        x, y, _ = position.T
        across = np.abs(across_box(lattice, x, y)) - radius * (1 + abs(lattice.tilt)) < lattice.period_x / 2
        return across & (np.abs(y) - radius < lattice.period_y / 2)

    at_edge, copies = particles[~reach_in(particles.position, -particles.radius)], []
    rings = (2 + int(at_edge.radius.max(initial=0.0) * inverse) for inverse in (lattice.inverse_x, lattice.inverse_y))
    for outward, along in itertools.product(*(range(-count, count + 1) for count in rings)):
        position = at_edge.position + image_place(lattice, outward, middle_of_column(lattice, outward) + along)
        if (outward or along) and (wanted := reach_in(position, at_edge.radius)).any():
            copies.append(Particles(position=position[wanted], radius=at_edge.radius[wanted]))
    return copies


def team_for_rays() -> Team:
    return Team(default_threads(own_cores(Comm()), Comm()))


def direction_of(elevation: float, azimuth: float, whose: str = "") -> Triple:
    if not _LOWEST_ELEVATION <= abs(elevation) <= 90:
        raise InputError(
            f"{whose}elevation is {elevation}, but must be {_LOWEST_ELEVATION} to 90 degrees from the plane"
        )
    if not math.isfinite(azimuth):
        raise InputError(f"{whose}azimuth is {azimuth}, but must be a finite number of degrees")
    up, around = math.radians(elevation), math.radians(azimuth)
    return math.cos(up) * math.cos(around), math.cos(up) * math.sin(around), math.sin(up)


def count_of(rays: float) -> int:
    if not 1 <= rays <= _MOST_RAYS:
        raise InputError(f"rays is {rays}, but must be from 1 to {_MOST_RAYS:,}")
    return int(rays)


@inline
def seen_from(obstacles: Obstacles, foot: Triple, outward: Triple) -> tuple[int, Triple]:
    """Return the `first_hit` of the ray that comes from afar against `outward`, through the point `foot`."""
    whole = obstacles.cells[0]
    if not whole.count:
        return MISSED, foot
    start = add_scaled(foot, outward, ((whole.high[2] if outward[2] > 0.0 else whole.low[2]) - foot[2]) / outward[2])
    return first_hit(obstacles, start, difference(ZERO, outward))


@subroutine
def first_hit(obstacles: Obstacles, start: Triple, direction: Triple) -> tuple[int, Triple]:
    """Return the row of the first sphere that a ray enters, or `MISSED`, and where."""
    lattice, whole = obstacles.lattice, obstacles.cells[0]
    start, across = wrapped(lattice, start, ZERO)[0], across_box(lattice, direction[0], direction[1])
    while True:
        to_face = _way_out(start[2], direction[2], whole.low[2], whole.high[2])
        to_side = _way_across(across_box(lattice, start[0], start[1]), across, lattice.period_x)
        to_end = _way_across(start[1], direction[1], lattice.period_y)
        row, distance = _nearest(obstacles, start, direction, min(to_face, to_side, to_end))
        start = add_scaled(start, direction, distance)
        if row != MISSED or not distance < to_face:
            return row, start
        outward = math.copysign(1.0, across) if to_side <= to_end else 0.0
        along = np.rint((start[1] - image_place(lattice, outward, 0.0)[1]) * lattice.inverse_y)
        start = difference(start, image_place(lattice, outward, along if outward else math.copysign(1.0, direction[1])))


@inline
def _way_out(place: float, heading: float, low: float, high: float) -> float:
    return max(((high if heading > 0.0 else low) - place) / heading, 0.0) if heading else math.inf


@inline
def _way_across(place: float, heading: float, period: float) -> float:
    return _way_out(place, heading, -0.5 * period, 0.5 * period) if period else math.inf


@inline
def _nearest(obstacles: Obstacles, start: Triple, direction: Triple, limit: float) -> tuple[int, float]:
    """Return a ray's nearest hit within one image. Nearer cells are opened first, and those beyond a hit never."""
    cells, found = obstacles.cells, MISSED
    inverse = 1.0 / (direction[0] or 1e-200), 1.0 / (direction[1] or 1e-200), 1.0 / (direction[2] or 1e-200)
    pending, entries = stack_array(np.int64, MAX_DEPTH), stack_array(np.float64, MAX_DEPTH)
    pending[0], entries[0], top = 0, 0.0, 1
    while top:
        top -= 1
        cell = cells[unsigned(pending[top])]
        if entries[top] > limit:
            continue
        if cell.child == LEAF:
            apart, radius = (
                difference(load_triple(obstacles.position, cell.start), start),
                load(obstacles.radius, cell.start),
            )
            ahead, miss = dot(apart, direction), cross(apart, direction)
            room = radius * radius - dot(miss, miss)
            hits = first_lanes(cell.count) & (room > 0.0) & (ahead > 0.0)
            if hits:
                distances = where(hits, maximum(ahead - sqrt(maximum(room, 0.0)), 0.0), math.inf)
                if lowest(distances) <= limit:
                    limit = lowest(distances)
                    found = cell.start + lowest_bit(distances <= limit)
            continue
        left, right = _entry(cells[unsigned(cell.child)], start, inverse), _entry(cells[cell.child + 1], start, inverse)
        pending[top], entries[top] = cell.child + (left <= right), max(left, right)
        top += max(left, right) <= limit
        pending[top], entries[top] = cell.child + (left > right), min(left, right)
        top += min(left, right) <= limit
    return found, limit


@inline
def _entry(cell: Record, start: Triple, inverse: Triple) -> float:
    """Return how far on a ray enters a cell's bounds, or infinity if it does not."""
    enters, leaves = 0.0, math.inf
    for axis in range(3):
        low, high = (cell.low[axis] - start[axis]) * inverse[axis], (cell.high[axis] - start[axis]) * inverse[axis]
        enters, leaves = maximum(enters, minimum(low, high)), minimum(leaves, maximum(low, high))
    return enters if enters <= leaves else math.inf
