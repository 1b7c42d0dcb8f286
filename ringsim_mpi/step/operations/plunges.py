"""A plunge is a particle's passage through the central body between two searches for contacts.

A comet spends hours near its star, and a step may last days. Its conic tells whether it touched the surface. If so
it is put back where it did, and the contact model finds it there. The conics are those of `integrators/kepler.py`.
"""

import math

import numpy as np

from ringsim_mpi.errors import warn
from ringsim_mpi.integrators.kepler import may_have_plunged, safe_kepler_drift, time_since_pericentre
from ringsim_mpi.kernels import Records, inline, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.buffers import Buffer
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
)
from ringsim_mpi.parallel.stopwatch import SEARCH
from ringsim_mpi.particles.passes import Particle
from ringsim_mpi.particles.store import COLLISIONLESS, ParticleStore
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts

_DEPTH = 1e-6
"""A particle is put back this share of the contact distance inside, so that rounding does not part the two."""
_MOST_TURN = 0.3
"""Springs may take a step's path for a parabola up to this many radians of a grazing orbit."""
_PLUNGE = np.dtype([("row", "i8"), ("mass", "f8"), ("now", "f8", 6), ("entry", "f8", 6)])
"""The two states are positions and velocities relative to the central body."""


class Plunges(Operation):
    phase = SEARCH
    _found: Buffer = Buffer(_PLUNGE)

    @staticmethod
    def applies(parts: Parts) -> bool:
        has_surface = parts.scenario.absorbs or (parts.scenario.collides and not parts.contacts.makes_drifts)
        return has_surface and parts.space.roles.primary_id is not None

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._has_warned = False

    @kernel
    def after_move(self, step: Step) -> None:
        space, passes = self._space, self._space.store.marks.passes
        centre = space.find(space.primary_id)
        is_collisionless = centre.row >= 0 and len(passes) > 0 and passes[centre.row] & COLLISIONLESS != 0
        count = _list_plunges(space.store, centre, self._system.G, step.dt, self._found) if centre.mass else 0
        if space.wire.total(count) and not space.wire.total(is_collisionless):
            self._deal_with(count, centre, step.dt)

    def _deal_with(self, count: int, centre: Particle, dt: float) -> None:
        if self._contacts.impact_speed and not self._parts.scenario.absorbs:
            self._point_out(centre, dt)
        else:
            self._put_back(self._found.array[:count], centre)

    def _put_back(self, own: Records, centre: Particle) -> None:
        """Undo the step's plunges. The centre of mass of the particles concerned stays as it is."""
        bodies = self._space.store.bodies
        everyones = np.concatenate(self._space.comm.allgather(own))
        moves = everyones["mass"][:, None] * (everyones["now"] - everyones["entry"])
        shift = np.array([math.fsum(axis) for axis in moves.T]) / math.fsum([centre.mass, *everyones["mass"]])
        state = np.array([*centre.position, *centre.velocity]) + shift
        rows = np.append(own["row"], centre.row)[: len(own) + (centre.row >= 0)]
        states = np.vstack([own["entry"] + state, state])[: len(rows)].T
        bodies.position[:, rows], bodies.velocity[:, rows] = states[:3], states[3:]

    def _point_out(self, centre: Particle, dt: float) -> None:
        """Warn if soft spheres miss a plunge. They follow one by themselves, but only if the step is short."""
        longest = _MOST_TURN * centre.radius * math.sqrt(centre.radius / self._system.G / centre.mass)
        if dt > longest and self._space.comm.is_root and not self._has_warned:
            self._has_warned = True
            warn(
                "plunge",
                "a particle went through the central body within one step, which soft spheres cannot follow: "
                f'take a step of at most {longest:.3g}, or set collisions.model = "hard"',
            )


@kernel
def _list_plunges(store: ParticleStore, centre: Particle, G: float, dt: float, found: Buffer) -> int:
    bodies, passes, count = store.bodies, store.marks.passes, store.count
    _, mass, radius, focus, drift = centre
    listed = 0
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
            if row == centre.row or (len(passes) and passes[row]):
                continue
            mu, surface = G * (bodies.mass[row] + mass), (bodies.radius[row] + radius) * (1.0 - _DEPTH)
            apart = difference(column(bodies.position, row), focus)
            velocity = difference(column(bodies.velocity, row), drift)
            ago = _time_since_entry(mu, apart, velocity, surface)
            if 0.0 < ago <= dt:
                plunge = found.fit(listed)[listed]
                listed += 1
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
    distance = sqrt(dot(apart, apart))
    rising = dot(apart, velocity)
    normal = cross(apart, velocity)
    beta, h2 = 2.0 * mu / distance - dot(velocity, velocity), dot(normal, normal)
    sinking2 = surface * (2.0 * mu - beta * surface) - h2
    if not sinking2 > 0.0 or (rising <= 0.0 and (distance < surface * (1.0 + 2.0 * _DEPTH) or beta <= 0.0)):
        return 0.0
    inside = time_since_pericentre(mu, beta, h2, surface, sqrt(sinking2))
    period = 2.0 * math.pi * mu / beta**1.5 if rising < 0.0 else 0.0
    return float(inside + time_since_pericentre(mu, beta, h2, distance, rising) + period)
