"""Clumps are particles that touch, and rest on each other or are bound to each other against the tides.

Touching particles are joined. From each such body, the farther half of those that are not bound to the rest of it is
then peeled off, again and again; what comes off may form bodies of its own. Last, touching bodies that are bound to
each other are joined, and so are those that rest on each other, or that cohesion holds together.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.tides import Pair, Tides, excess_energy
from ringsim_mpi.diagnostics.touching import RigidBodies, Touching
from ringsim_mpi.domain.box import Box
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.triples import triple
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.store import INERTIA
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.tree.space import Space

USUAL_GAP = 0.1
_MOST_ROUNDS = 100


class _Pairs(NamedTuple):
    mass: Floats
    position: Floats
    velocity: Floats
    apart: Floats
    passing: Floats
    closest: Floats


def find_clumps(
    particles: Particles, scenario: Scenario, box: Box, time: float, centre: Particles | None, gap: float
) -> tuple[Touching, RigidBodies]:
    """Sort the particles that have mass, but for the `centre`, into clumps. A lone particle is one too."""
    G = scenario.physics.G
    tides, is_candidate = Tides(G, box.omega), particles.mass > 0
    if particles.test is not None:
        is_candidate &= ~particles.test
    if centre is not None:
        tides = Tides(G, 0.0, G * centre.mass[0], tuple(centre.position[0]), tuple(centre.velocity[0]))
        is_candidate &= particles.id != centre.id[0]
    touching = Touching(particles[is_candidate], box, time, gap)
    group = np.arange(len(touching.particles))
    if scenario.has_gravity:
        group = _joined(touching, tides, _peeled(touching, tides)).label
    can_rest = scenario.has_gravity and scenario.contacts.can_rest
    return touching, touching.bodies(group, scenario.collisions.cohesion > 0, G * can_rest)


def shapes_and_spins(particles: Particles, bodies: RigidBodies, chosen: Ints, omega: float) -> tuple[Floats, Floats]:
    """Return the semi-axes, longest first, of the uniform ellipsoids with some bodies' inertia, and their spins."""

    def mean(values: Floats) -> Floats:
        sums = np.zeros((len(bodies.mass), *values.shape[1:]))
        np.add.at(sums, bodies.label, (particles.mass * values.T).T)
        return np.asarray((sums[chosen].T / bodies.mass[chosen]).T)

    offset, own = bodies.offset, INERTIA * particles.radius**2
    momentum = np.cross(offset, bodies.motion + np.cross([0, 0, omega], offset))
    if particles.spin is not None:
        momentum += own[:, None] * particles.spin
    spread = mean(offset[:, None] * offset[:, :, None] + 0.5 * own[:, None, None] * np.eye(3))
    inertia = np.trace(spread, axis1=1, axis2=2)[:, None, None] * np.eye(3) - spread
    spin = (np.linalg.pinv(inertia) @ mean(momentum)[:, :, None])[:, :, 0]
    return np.sqrt(5 * np.linalg.eigvalsh(spread)[:, ::-1].clip(0)), spin


def measure_largest_clump(scenario: Scenario, space: Space, time: float) -> dict[str, float]:
    """Return its mass, semi-axes and rate of spin on every rank. Rank 0 finds them from all the particles."""
    gathered = space.gathered()
    values = [math.nan] * 5
    with space.comm.together():
        if gathered is not None:
            everything = gathered.view()
            centre = everything[everything.id == space.roles.central_id] if scenario.central else None
            touching, bodies = find_clumps(everything, scenario, space.box, time, centre, USUAL_GAP)
            if len(largest := np.argsort(-bodies.mass, kind="stable")[:1]):
                semi_axes, spin = shapes_and_spins(touching.particles, bodies, largest, space.box.omega)
                values = [bodies.mass[largest[0]], *semi_axes[0], math.hypot(*spin[0])]
    names = "clump_mass", "clump_a", "clump_b", "clump_c", "clump_spin"
    return dict(zip(names, map(float, space.comm.broadcast(values))))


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
