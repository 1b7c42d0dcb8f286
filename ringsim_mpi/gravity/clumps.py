"""Clumps are the tree's last level: an opened leaf's particles in fours, which `tree.build` keeps side by side.

A clump pulls whole on a vector of targets unless one of them is too close. It is weighed when it is needed, from its
particles, so that no cell has to be kept or sent for it.
"""

from typing import Any, NamedTuple

from ringsim_mpi.gravity.multipoles import add_monopole, add_particle, inverse_distance, inverse_root, softened_square
from ringsim_mpi.kernels import Ints, inline, unsigned
from ringsim_mpi.kernels.simd import LANES, Lanes, fma, like, maximum, sqrt, store, where
from ringsim_mpi.kernels.simd.records import load_fours
from ringsim_mpi.kernels.triples import Triple, add, add_scaled, column, difference, dot, scaled, store_triple
from ringsim_mpi.tree.cells import CLUMP_SIZE

_LIGHTEST = 1e-37
"""A clump with less than this share of all mass counts as massless, as the reciprocal may overflow."""
_BEYOND_ROUNDING = 1.001


class Targets(NamedTuple):
    position: Triple
    lanes: int
    """The mask has a bit for each lane that holds a target."""
    softening2: Lanes
    densest: Lanes
    """No point pulls with a larger m / r³."""


class Members(NamedTuple):
    position: Any
    mass: Any


class LeafClumps(NamedTuple):
    position: Any
    mass: Any
    """The masses have a second row of zeros, which an opened clump pulls with."""
    limit2: Any
    """A target opens a clump within this squared, softened distance."""


class ClumpRule(NamedTuple):
    """A clump is opened within `reach` of its centre, or `clearance` of its rim, both in its root-mean-square radii."""

    reach: float
    clearance: float


@inline
def weigh_clumps(members: Members, count: int, rule: ClumpRule, softening2: float, clumps: LeafClumps) -> None:
    zero = like(members.mass, 0.0)
    for start in range(0, count, LANES):
        first = CLUMP_SIZE * start
        masses, xs = load_fours(members.mass, first), load_fours(members.position[0], first)
        ys, zs = load_fours(members.position[1], first), load_fours(members.position[2], first)
        origin = (xs[0], ys[0], zs[0])
        mass = masses[0]
        moment = (zero, zero, zero)
        for k in range(1, CLUMP_SIZE):
            mass, moment = mass + masses[k], add_scaled(moment, difference((xs[k], ys[k], zs[k]), origin), masses[k])
        per_mass = where(mass > _LIGHTEST, 1.0 / mass, 0.0)
        centre = add(origin, scaled(moment, per_mass))
        spread = zero
        size2 = zero
        for k in range(CLUMP_SIZE):
            offset = difference((xs[k], ys[k], zs[k]), centre)
            distance2 = where(masses[k] > 0.0, dot(offset, offset), 0.0)
            spread, size2 = fma(masses[k], distance2, spread), maximum(size2, distance2)
        radius = sqrt(where(mass > _LIGHTEST, spread * per_mass, size2))
        opening = maximum(radius * rule.reach, fma(radius, rule.clearance, sqrt(size2)))
        store_triple(clumps.position, start, centre)
        store(clumps.mass[0], start, mass)
        store(clumps.mass[1], start, zero)
        store(clumps.limit2, start, fma(opening, opening * _BEYOND_ROUNDING, softening2))


@inline
def add_clumps(
    pull: Triple, targets: Targets, clumps: LeafClumps, count: int, members: Members, opened: Ints, rough: bool
) -> Triple:
    """Add the clumps' pull. Opened ones pull with no mass, to save an unpredictable branch. `opened` is scratch."""
    found = 0
    for k in range(unsigned(count)):
        apart = difference(column(clumps.position, k), targets.position)
        distance2 = softened_square(apart, targets.softening2)
        opens = (distance2 <= clumps.limit2[k]) & targets.lanes != 0
        pull = add_monopole(pull, apart, clumps.mass[unsigned(opens), k], inverse_root(distance2, rough))
        opened[unsigned(found)] = CLUMP_SIZE * k
        found += opens
    for first in opened[:found]:
        pull = add_points(pull, targets, members, first, CLUMP_SIZE, rough)
    return pull


@inline
def add_points(pull: Triple, targets: Targets, points: Members, first: int, count: int, rough: bool) -> Triple:
    for k in range(unsigned(count)):
        apart = difference(column(points.position, unsigned(first) + k), targets.position)
        inverse = inverse_distance(apart, targets.softening2, rough)
        pull = add_particle(pull, apart, points.mass[unsigned(first) + k], inverse, targets.densest)
    return pull
