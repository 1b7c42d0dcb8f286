"""A plunge is a particle's passage through the central body between two searches for contacts.

A comet spends hours near its star, and a step may last days. Its conic tells whether it touched the surface. If so
it is put back where it did, and the contact model finds it there. The conics are those of `integrators/kepler.py`.
"""

import math

import numpy as np

from ringsim_mpi.errors import warn
from ringsim_mpi.integrators.kepler import may_have_plunged, safe_kepler_drift, time_since_pericentre
from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.simd import LANES, first_lanes, load, sqrt
from ringsim_mpi.kernels.triples import (
    Triple,
    add,
    column,
    cross,
    difference,
    dot,
    load_triple,
    put_triple,
    scaled,
    triple,
)
from ringsim_mpi.particles.passes import find_body
from ringsim_mpi.particles.store import COLLISIONLESS, Bodies
from ringsim_mpi.step.operations.operation import Operation, Parts, Step

_DEPTH = 1e-6
"""A particle is put back this share of the contact distance inside, so that rounding does not part the two."""
_MOST_TURN = 0.3
"""Springs may take a step's path for a parabola up to this many radians of a grazing orbit."""
_PLUNGE = np.dtype([("row", "i8"), ("mass", "f8"), ("now", "f8", 6), ("entry", "f8", 6)])
"""The two states are positions and velocities relative to the central body."""


class Plunges(Operation):
    acts_at_every_step = False

    @staticmethod
    def applies(parts: Parts) -> bool:
        has_surface = parts.scenario.absorbs or (parts.contacts.collides and not parts.contacts.makes_drifts)
        return has_surface and parts.space.roles.primary_id is not None

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        space = parts.space
        self._id, self._G, self._store, self._comm = (
            space.roles.primary_id or 0,
            parts.system.G,
            space.store,
            space.comm,
        )
        self._watch, self._found, self._has_warned = space.watch, np.empty(LANES, _PLUNGE), False

    def __call__(self, step: Step) -> None:
        if self._parts.contacts.has_springs and not self._parts.scenario.absorbs:
            self._point_out(step)
        else:
            self._put_back(step)

    def _put_back(self, step: Step) -> None:
        """Undo the step's plunges. The centre of mass of the particles concerned stays as it is."""
        bodies = self._store.bodies
        with self._watch.phase("collision search"):
            centre, own, everyones = self._find(step.dt)
        if not len(everyones):
            return
        moves = everyones["mass"][:, None] * (everyones["now"] - everyones["entry"])
        state = centre[2:] + np.array([math.fsum(axis) for axis in moves.T]) / math.fsum(
            [centre[0], *everyones["mass"]]
        )
        rows = np.append(own["row"], self._centre_rows())
        states = np.vstack([own["entry"] + state, state])[: len(rows)].T
        bodies.position[:, rows], bodies.velocity[:, rows] = states[:3], states[3:]

    def _point_out(self, step: Step) -> None:
        """Warn if soft spheres miss a plunge. They follow one by themselves, but only if the step is short."""
        with self._watch.phase("collision search"):
            (mass, radius, *_), _, everyones = self._find(step.dt)
        is_lost = len(everyones) and step.dt**2 * self._G * mass > _MOST_TURN**2 * radius**3
        if is_lost and self._comm.is_root and not self._has_warned:
            self._has_warned = True
            warn(
                "plunge",
                "a particle went through the central body within one step, which soft spheres cannot follow: "
                f"take a step of at most {_MOST_TURN * radius * math.sqrt(radius / self._G / mass):.3g}, "
                'or set collisions.model = "hard"',
            )

    def _centre_rows(self) -> Ints:
        return np.flatnonzero(self._store.bodies.id[: self._store.count] == self._id)

    def _find(self, dt: float) -> tuple[Floats, Ints, Ints]:
        """Return the centre's mass, radius, position and velocity; this rank's plunges; and all ranks' plunges."""
        store, comm = self._store, self._comm
        passes = store.marks.passes
        is_collisionless = store.has_marks and bool((passes[self._centre_rows()] & COLLISIONLESS).any())
        _, centre = find_body(store.bodies, 0 if is_collisionless else store.count, self._id, comm)
        if not centre[0]:
            return centre, self._found[:0], self._found[:0]
        arguments = store.sources, store.count, passes, self._id, centre, self._G, dt
        while (count := _list_plunges(*arguments, self._found)) >= len(self._found):
            self._found = np.empty(2 * count, _PLUNGE)
        counts = comm.sum(count * (np.arange(comm.size) == comm.rank))
        found = self._found[:count]
        return centre, found, comm.allgather_rows(found, counts) if counts.any() else found


@kernel
def _list_plunges(
    bodies: Bodies, count: int, passes: Ints, central_id: int, centre: Floats, G: float, dt: float, found: Ints
) -> int:
    """List as many plunges as fit in `found`, and return how many there are."""
    mass, radius, focus, drift, listed = centre[0], centre[1], triple(centre[2:]), triple(centre[5:]), 0
    for start in range(0, count, LANES):
        lanes = first_lanes(count - start) & may_have_plunged(
            G * (load(bodies.mass, start) + mass),
            difference(load_triple(bodies.position, start), focus),
            difference(load_triple(bodies.velocity, start), drift),
            load(bodies.radius, start) + radius,
            dt,
        )
        for lane in set_bits(lanes):
            row = start + lane
            if bodies.id[row] == central_id or (len(passes) and passes[row]):
                continue
            mu, surface = G * (bodies.mass[row] + mass), (bodies.radius[row] + radius) * (1.0 - _DEPTH)
            apart = difference(column(bodies.position, row), focus)
            velocity = difference(column(bodies.velocity, row), drift)
            ago = _time_since_entry(mu, apart, velocity, surface)
            if 0.0 < ago <= dt:
                plunge, listed = found[min(listed, len(found) - 1)], listed + 1
                plunge.row, plunge.mass = row, bodies.mass[row]
                moved, turned = safe_kepler_drift(mu, apart, scaled(velocity, -1.0), ago)
                put_triple(plunge.now, apart)
                put_triple(plunge.now[3:], velocity)
                put_triple(plunge.entry, add(apart, moved))
                put_triple(plunge.entry[3:], difference(velocity, turned))
    return listed


@inline
def _time_since_entry(mu: float, apart: Triple, velocity: Triple, surface: float) -> float:
    """Return the time since a conic last entered the surface; not positive if it never did, or is still going in."""
    distance, rising, normal = sqrt(dot(apart, apart)), dot(apart, velocity), cross(apart, velocity)
    beta, h2 = 2.0 * mu / distance - dot(velocity, velocity), dot(normal, normal)
    sinking2 = surface * (2.0 * mu - beta * surface) - h2
    if not sinking2 > 0.0 or (rising <= 0.0 and (distance < surface * (1.0 + 2.0 * _DEPTH) or beta <= 0.0)):
        return 0.0
    inside = time_since_pericentre(mu, beta, h2, surface, sqrt(sinking2))
    period = 2.0 * math.pi * mu / beta**1.5 if rising < 0.0 else 0.0
    return float(inside + time_since_pericentre(mu, beta, h2, distance, rising) + period)
