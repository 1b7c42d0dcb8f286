"""Aggregates are particles that touch, and are bound to each other against the tides.

Touching particles are joined. From each such body, the farther half of those that are not bound to the rest of it is
then peeled off, again and again; what comes off may form bodies of its own. Last, touching bodies that are bound to
each other are joined.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ringsim_mpi.analysis.elements import elements_about, primary_of
from ringsim_mpi.analysis.state import SavedState, SnapshotLike, state_of
from ringsim_mpi.analysis.touching import RigidBodies, Touching
from ringsim_mpi.collisions.tides import Pair, Tides, excess_energy
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.triples import triple
from ringsim_mpi.particles import INERTIA, Particles, concatenate
from ringsim_mpi.settings.arguments import checked

_MOST_ROUNDS = 100


@dataclass(frozen=True)
class Clumps:
    """Each field has one entry a clump, the heaviest first."""

    members: list[Ints]
    """Each clump's members are listed by id, the heaviest first."""
    mass: Floats
    radius: Floats
    """A clump's radius is that of the uniform sphere with its moment of inertia."""
    position: Floats
    velocity: Floats
    spin: Floats
    """A clump's spin is the rate of turning of a rigid body with its angular momentum, in an inertial frame."""
    a: Floats
    e: Floats
    inclination: Floats
    """The three elements are about the central body, and NaN with none.

    In a patch, `a` is x at the epicycle's centre.
    """

    def __len__(self) -> int:
        return len(self.mass)


class _Pairs(NamedTuple):
    mass: Floats
    position: Floats
    velocity: Floats
    apart: Floats
    passing: Floats
    closest: Floats


@checked
def clumps(snapshot: SnapshotLike, fewest: int = 2, gap: float = 0.1) -> Clumps:
    """Return the clumps of at least `fewest` particles.

    Two particles touch if less than `gap` of their summed radii parts them.
    """
    state = state_of(snapshot)
    if not (state.scenario.has_gravity and 0 <= gap <= 1 and fewest >= 1):
        raise InputError("clumps need a scenario with self-gravity, a gap from 0 to 1, and fewest of at least 1")
    G = state.scenario.physics.G
    particles, tides, centre = concatenate(list(state.pieces())), Tides(G, state.box.omega), None
    is_candidate = particles.mass > 0 if particles.test is None else (particles.mass > 0) & ~particles.test
    if state.scenario.central:
        centre = primary_of(state)
        focus = tuple(centre.position[0]), tuple(centre.velocity[0])
        tides = Tides(G, 0.0, G * centre.mass[0], *focus)
        is_candidate &= particles.id != centre.id[0]
    touching = Touching(particles[is_candidate], state.box, state.time, gap)
    return _described(state, touching, _joined(touching, tides, _peeled(touching, tides)), centre, fewest)


def _peeled(touching: Touching, tides: Tides) -> RigidBodies:
    particles, group = touching.particles, np.zeros(len(touching.particles), np.int64)
    for attempt in range(1, _MOST_ROUNDS + 1):
        bodies = touching.bodies(group)
        rows = np.flatnonzero(np.bincount(bodies.label)[bodies.label] > 1)
        label, mass = bodies.label[rows], particles.mass[rows]
        whole = bodies.mass[label]
        to_rest = (whole / np.maximum(whole - mass, 1e-16 * whole))[:, None]
        apart, passing = bodies.offset[rows] * to_rest, bodies.motion[rows] * to_rest
        pairs = _Pairs(whole, bodies.position[label], bodies.velocity[label], apart, passing, particles.radius[rows])
        if not len(loose := rows[~_are_bound(tides, pairs)]):
            return bodies
        label = bodies.label[loose]
        distance = np.linalg.norm(bodies.offset[loose], axis=1) * (1 + 1e-9 * (loose % 997))  # So that none tie.
        is_far = distance * np.bincount(label)[label] >= np.bincount(label, distance)[label]
        group[loose[is_far]] = attempt
    group[loose] = -1 - loose
    return touching.bodies(group)


def _joined(touching: Touching, tides: Tides, bodies: RigidBodies) -> RigidBodies:
    """Join each body to the heaviest that it touches and is bound to, unless that one is joining another."""
    for _ in range(_MOST_ROUNDS):
        (a, b), apart, passing = touching.links_between(bodies)
        mass = bodies.mass[a] + bodies.mass[b]
        share = (bodies.mass[b] / mass)[:, None]
        centre = bodies.position[a] + share * apart, bodies.velocity[a] + share * passing
        is_lighter = (bodies.mass[b] < bodies.mass[a]) | ((bodies.mass[b] == bodies.mass[a]) & (b > a))
        links = np.flatnonzero(is_lighter & _are_bound(tides, _Pairs(mass, *centre, apart, passing, 0 * mass)))
        links = links[~np.isin(a[links], b[links])]
        if not len(links):
            break
        links, home = links[np.argsort(bodies.mass[a[links]], kind="stable")], np.arange(len(bodies.mass))
        home[b[links]] = a[links]
        bodies = touching.bodies(home[bodies.label])
    return bodies


def _are_bound(tides: Tides, pairs: _Pairs) -> Ints:
    are_bound = np.empty(len(pairs.mass), bool)
    _judge(tides, _Pairs(*map(np.ascontiguousarray, pairs)), are_bound)
    return are_bound


@kernel
def _judge(tides: Tides, pairs: _Pairs, are_bound: Ints) -> None:
    for k, mass in enumerate(pairs.mass):
        centre, relative = (
            (triple(pairs.position[k]), triple(pairs.velocity[k])),
            (triple(pairs.apart[k]), triple(pairs.passing[k])),
        )
        are_bound[k] = excess_energy(tides, Pair(mass, *centre, *relative, max(pairs.closest[k], 1e-100))) < 0.0


def _described(
    state: SavedState, touching: Touching, bodies: RigidBodies, centre: Particles | None, fewest: int
) -> Clumps:
    particles, counts, omega = touching.particles, np.bincount(bodies.label), state.box.omega
    chosen = np.flatnonzero(counts >= fewest)
    chosen = chosen[np.argsort(-bodies.mass[chosen], kind="stable")]
    ids, starts = particles.id[np.lexsort((particles.id, -particles.mass, bodies.label))], np.cumsum(counts) - counts

    def total(values: Floats) -> Floats:
        sums = np.zeros((len(counts), *values.shape[1:]))
        np.add.at(sums, bodies.label, (particles.mass * values.T).T)
        return sums[chosen]

    offset, own = bodies.offset, INERTIA * particles.radius**2
    momentum = np.cross(offset, bodies.motion + np.cross([0, 0, omega], offset))
    inertia = total(
        (np.square(offset).sum(axis=1) + own)[:, None, None] * np.eye(3) - offset[:, None] * offset[:, :, None]
    )
    if particles.spin is not None:
        momentum += own[:, None] * particles.spin
    spin = (np.linalg.pinv(inertia) @ total(momentum)[:, :, None])[:, :, 0]
    found = touching.in_box(
        Particles(position=bodies.position[chosen], velocity=bodies.velocity[chosen], mass=bodies.mass[chosen])
    )
    radius = np.sqrt(np.trace(inertia, axis1=1, axis2=2) / (3 * INERTIA * found.mass))
    a, e, inclination = np.full((3, len(chosen)), np.nan)
    if omega:
        a = 4 * found.position[:, 0] + 2 * found.velocity[:, 1] / omega
    elif centre is not None and state.scenario.central:
        found.id[:] = np.arange(-len(found), 0)  # In order, and none is the central body's.
        orbits = elements_about(centre, found, state.scenario.physics.G, state.scenario.central.bulge)
        a, e, inclination = orbits.a, orbits.e, orbits.inclination
    members = [ids[starts[k] : starts[k] + counts[k]] for k in chosen]
    return Clumps(members, found.mass, radius, found.position, found.velocity, spin, a, e, inclination)
