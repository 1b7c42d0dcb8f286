"""A close encounter is resolved by substeps that are short beside its own time, unless it hardly bends the paths.

Two bodies with G(m₁ + m₂) = μ, at the distance d and the relative speed v, have the time d/√(v² + μ/d). If they will
pass within b, no kick of a substep h can change their velocity by more than μh/b². While that is a small share of v,
the encounter may be left unresolved. So a crowd pays only for the few that matter.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import NO_IMAGES, Lattice, to_nearest_image
from ringsim_mpi.gravity.points import Points
from ringsim_mpi.kernels import Compiled, Ints, Records, inline, kernel, method
from ringsim_mpi.kernels.simd import (
    HALF,
    LANES,
    Real,
    first_lanes,
    half_from,
    load,
    lowest,
    maximum,
    minimum,
    sqrt,
    where,
)
from ringsim_mpi.kernels.triples import Triple, add_scaled, difference, dot, load_triple, triple
from ringsim_mpi.neighbours.geometry import relative_motion
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.particles.blocks import Block, Blocks
from ringsim_mpi.particles.passes import Particle
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space

OF_PASSAGE = 0.05
"""About the central body, a substep may last this share of a passage. Beyond it, a fall is no parabola."""
_KICK_SHARE = 0.25
"""An unresolved kick may be this many times `EncounterRule.share` of the speed."""
_MOST_TRIED_AGAINST_ALL, _PAIRS_FOR_FREE = 64, 512**2


class EncounterRule(NamedTuple):
    share: float
    """A substep may last this share of an encounter's time."""
    G: float
    """The constant is 0 without self-gravity."""
    softening2: float
    solidity: float
    """This is 1 if radii keep particles apart, and otherwise 0."""
    horizon: float
    """Paths are followed this far ahead."""

    @method
    def safe_step(self, mass: float, radius: float) -> float:
        """Return a substep for which no encounter with a particle, or with one like it, can be too brief."""
        nearest2 = (self.solidity * radius) ** 2 + self.softening2
        if not self.G * mass > 0.0:
            return math.inf
        return 0.9 * self.share * math.sqrt(_KICK_SHARE * nearest2 * math.sqrt(nearest2) / (self.G * mass))


@inline
def longest_substep(rule: EncounterRule, apart: Triple, passing: Triple, mu: Real, touching: Real) -> Real:
    """Return the longest substep that suits a pair, or a vector of pairs. Particles at one point ask for none."""
    distance2 = dot(apart, apart)
    speed2 = dot(passing, passing)
    nearest = rule.solidity * touching
    ahead = minimum(maximum(-dot(apart, passing) / maximum(speed2, 1e-300), 0.0), rule.horizon)
    closest = add_scaled(apart, passing, ahead)
    closest2 = maximum(dot(closest, closest), nearest * nearest) + rule.softening2
    now2 = maximum(distance2, nearest * nearest) + rule.softening2
    resolved = sqrt(now2 / (speed2 + mu / sqrt(now2)))
    harmless = _KICK_SHARE * sqrt(speed2) * closest2 / mu
    return where(distance2 * mu > 0.0, rule.share * maximum(resolved, harmless), math.inf)


class Encounters(Compiled):
    """All ranks must make the same calls, and all get the same answers."""

    _space: Space
    _neighbours: NeighbourList
    _dense: Points
    _reach: Block
    _masses: Blocks

    def __init__(self, space: Space) -> None:
        self._space = space
        self._neighbours = NeighbourList("tree", space, heeds_marks=False)
        self._dense = Points(space)
        self._reach = space.store.scratch(1)
        self._masses = Blocks(space.store.pulling)

    @kernel
    def with_body(self, rule: EncounterRule, body: Particle, G: float) -> float:
        """Return the longest substep for the encounters of all particles with one body, in a box without images."""
        pull = G * body.mass
        return self._least(self._against(rule, NO_IMAGES, body.position, body.velocity, pull, body.radius))

    @kernel
    def among_all(self, rule: EncounterRule, time: float, longest: float) -> float:
        """Return the longest substep, up to `longest`, for the encounters of the particles with each other."""
        space, dense = self._space, self._dense
        space.trees(time)
        bodies = space.store.sources(space.store.position)
        dense.count = 0
        for row in range(space.store.count):
            if rule.safe_step(bodies.mass[row], bodies.radius[row]) < longest:
                dense.choose(row)
        count = space.wire.total(dense.count)
        if count > _MOST_TRIED_AGAINST_ALL and count * space.total > _PAIRS_FOR_FREE:
            return min(self._among_neighbours(rule, time, longest), longest)
        dense.share(space.store.position)
        lattice = space.box.lattice(time)
        for point in dense.points():
            motion = triple(point.position), triple(point.velocity)
            longest = min(longest, self._against(rule, lattice, *motion, rule.G * point.mass, point.radius))
        return self._least(longest)

    @kernel
    def _against(
        self, rule: EncounterRule, lattice: Lattice, position: Triple, velocity: Triple, pull: float, radius: float
    ) -> float:
        count = self._space.store.count
        bodies = self._space.store.sources(self._space.store.position)
        other = position, velocity, pull, radius
        if count <= HALF:
            return _against(rule, lattice, other, bodies, half_from(0), count)
        least = math.inf
        for start in range(0, count, LANES):
            least = min(least, _against(rule, lattice, other, bodies, start, count))
        return least

    @kernel
    def _among_neighbours(self, rule: EncounterRule, time: float, longest: float) -> float:
        """Search out to a reach beyond which an encounter is slow enough for the `longest` substep, or too weak."""
        space, store, found = self._space, self._space.store, self._neighbours.pairs
        per_mass = rule.G * (longest / rule.share) ** 2 / _KICK_SHARE
        for row in range(store.count):
            self._reach.values[0, row] = np.cbrt(per_mass * store.pulling.values[0, row])
        self._neighbours.find_farther(time, rule.horizon, 0.0, 1.0, self._reach)
        self._neighbours.halo.update(self._masses)
        bodies = store.sources(store.position)
        return self._least(_among_pairs(rule, bodies, space.box.lattice(time), found.lists.array, found.counts))

    @inline
    def _least(self, own: float) -> float:
        return -self._space.wire.largest(-own)


@inline
def _against(
    rule: EncounterRule,
    lattice: Lattice,
    other: tuple[Triple, Triple, float, float],
    bodies: Bodies,
    start: int,
    count: int,
) -> float:
    position, velocity, pull, radius = other
    apart = difference(load_triple(bodies.position, start), position)
    apart, passing = to_nearest_image(lattice, apart, difference(load_triple(bodies.velocity, start), velocity))
    mu = rule.G * load(bodies.mass, start) + pull
    longest = longest_substep(rule, apart, passing, mu, load(bodies.radius, start) + radius)
    return float(lowest(where(first_lanes(count - start), longest, math.inf)))


@kernel
def _among_pairs(rule: EncounterRule, bodies: Bodies, lattice: Lattice, lists: Records, counts: Ints) -> float:
    least = math.inf
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            apart, passing = relative_motion(bodies, lattice, pair.a, pair.b)
            mu = rule.G * (bodies.mass[pair.a] + bodies.mass[pair.b])
            touching = bodies.radius[pair.a] + bodies.radius[pair.b]
            least = min(least, longest_substep(rule, apart, passing, mu, touching))
    return least
