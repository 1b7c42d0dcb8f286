"""A close encounter is resolved by substeps that are short beside its own time, unless it hardly bends the paths.

Two bodies with G(m₁ + m₂) = μ, at the distance d and the relative speed v, have the time d/√(v² + μ/d). If they will
pass within b, no kick of a substep h can change their velocity by more than μh/b². While that is a small share of v,
the encounter may be left unresolved. So a crowd pays only for the few that matter.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, to_nearest_image
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel
from ringsim_mpi.kernels.simd import LANES, Real, first_lanes, load, lowest, maximum, minimum, sqrt, where
from ringsim_mpi.kernels.triples import Triple, add_scaled, difference, dot, load_triple, triple
from ringsim_mpi.neighbours.geometry import relative_motion
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space

OF_PASSAGE = 0.05
"""About the central body, a substep may last this share of a passage. Beyond it, a fall is no parabola."""
_KICK_SHARE = 0.25
"""An unresolved kick may be this many times `EncounterRule.share` of the speed."""
_MOST_TRIED_AGAINST_ALL, _PAIRS_FOR_FREE = 64, 512**2
_PULL, _RADIUS, _POSITION, _VELOCITY = 0, 1, 2, 5
"""The parts of a point's row start at these columns. Its pull is G times its mass."""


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

    def safe_step(self, mass: Floats, radius: Floats) -> Floats:
        """Return, for each particle, a substep for which no encounter with it or with one like it can be too brief."""
        nearest2 = np.square(self.solidity * radius) + self.softening2
        with np.errstate(divide="ignore", invalid="ignore"):
            time = np.sqrt(nearest2 * np.sqrt(nearest2) / (self.G * mass))
        return np.where(self.G * mass > 0, 0.9 * math.sqrt(_KICK_SHARE) * self.share * time, math.inf)


@inline
def longest_substep(rule: EncounterRule, apart: Triple, passing: Triple, mu: Real, touching: Real) -> Real:
    """Return the longest substep that suits a pair, or a vector of pairs. Particles at one point ask for none."""
    distance2, speed2, nearest = dot(apart, apart), dot(passing, passing), rule.solidity * touching
    ahead = minimum(maximum(-dot(apart, passing) / maximum(speed2, 1e-300), 0.0), rule.horizon)
    closest = add_scaled(apart, passing, ahead)
    closest2 = maximum(dot(closest, closest), nearest * nearest) + rule.softening2
    now2 = maximum(distance2, nearest * nearest) + rule.softening2
    resolved = sqrt(now2 / (speed2 + mu / sqrt(now2)))
    harmless = _KICK_SHARE * sqrt(speed2) * closest2 / mu
    return where(distance2 * mu > 0.0, rule.share * maximum(resolved, harmless), math.inf)


class Encounters:
    """All ranks must make the same calls, and all get the same answers."""

    def __init__(self, space: Space) -> None:
        self._space, self._neighbours = space, NeighbourList("tree", space, heeds_marks=False)

    def with_points(self, rule: EncounterRule, points: Floats, time: float) -> float:
        """Return the longest substep for the encounters of all particles with some `points`."""
        store = self._space.store
        return self._least(_against_points(rule, points, store.sources, store.count, self._space.box.lattice(time)))

    def of_rows(self, rule: EncounterRule, rows: Ints, time: float, longest: float) -> float:
        """Return the longest substep, up to `longest`, for the encounters in which these rows take part."""
        space, store = self._space, self._space.store
        count = space.comm.total(len(rows))
        if count > _MOST_TRIED_AGAINST_ALL and count * space.count() > _PAIRS_FOR_FREE:
            return min(self._among_neighbours(rule, time, longest), longest)
        position, velocity, mass, radius, _ = store.sources
        own = np.column_stack([rule.G * mass[rows], radius[rows], position[:, rows].T, velocity[:, rows].T])
        points = np.concatenate(space.comm.allgather(own))
        return min(self.with_points(rule, points, time), longest) if count else longest

    def _among_neighbours(self, rule: EncounterRule, time: float, longest: float) -> float:
        """Beyond the `reach`, an encounter is either slow enough for the `longest` substep, or too weak to matter."""
        space, store = self._space, self._space.store
        space.recent_trees(time)
        reach = np.cbrt(rule.G * store.sources.mass[: store.count] * (longest / rule.share) ** 2 / _KICK_SHARE)
        found = self._neighbours.find_near(time, rule.horizon, more=reach)
        return self._least(_among_pairs(rule, store.sources, space.box.lattice(time), found.pairs, found.counts))

    def _least(self, own: float) -> float:
        return -float(self._space.comm.max(np.array([-own]))[0])


@kernel
def _against_points(rule: EncounterRule, points: Floats, bodies: Bodies, count: int, lattice: Lattice) -> float:
    least = math.inf
    for start in range(0, count, LANES):
        position, velocity = load_triple(bodies.position, start), load_triple(bodies.velocity, start)
        for point in points:
            apart, passing = to_nearest_image(
                lattice,
                difference(position, triple(point[_POSITION:])),
                difference(velocity, triple(point[_VELOCITY:])),
            )
            mu = rule.G * load(bodies.mass, start) + point[_PULL]
            longest = longest_substep(rule, apart, passing, mu, load(bodies.radius, start) + point[_RADIUS])
            least = min(least, lowest(where(first_lanes(count - start), longest, math.inf)))
    return least


@kernel
def _among_pairs(rule: EncounterRule, bodies: Bodies, lattice: Lattice, lists: Records, counts: Ints) -> float:
    least = math.inf
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            apart, passing = relative_motion(bodies, lattice, pair.a, pair.b)
            mu, touching = (
                rule.G * (bodies.mass[pair.a] + bodies.mass[pair.b]),
                bodies.radius[pair.a] + bodies.radius[pair.b],
            )
            least = min(least, longest_substep(rule, apart, passing, mu, touching))
    return least
