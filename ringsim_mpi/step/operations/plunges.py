"""Particles that went through the central body between two looks for contacts.

A comet spends hours near its star, and a step may last days. Its conic tells whether it touched the surface. If so
it is put back where it did, and the contact model finds it there. The conics are those of `integrators/kepler.py`.
"""

import math
import warnings

import numpy as np

from ringsim_mpi.integrators.kepler import safe_kepler_drift, time_since_pericentre
from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.simd import LANES, Real, first_lanes, load, maximum, sqrt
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
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.step.operations import Step
from ringsim_mpi.tree.space import Space

_DEPTH = 1e-6
"""Of the distance at contact: how far in a particle is put, so that rounding does not part the two."""
_MOST_TURN = 0.3
"""In radians, on a grazing orbit: the longest step whose path springs may take for a parabola."""
_PLUNGE = np.dtype([("row", "i8"), ("mass", "f8"), ("now", "f8", 6), ("entry", "f8", 6)])
"""The two states are positions and velocities as the centre sees them."""


class Plunges:
    def __init__(self, space: Space, central_id: int, constant: float) -> None:
        self._id, self._constant, self._store, self._comm = central_id, constant, space.store, space.comm
        self._watch, self._found, self._has_warned = space.watch, np.empty(LANES, _PLUNGE), False

    def put_back(self, step: Step) -> None:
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

    def point_out(self, step: Step) -> None:
        """For contacts that last: they follow a plunge by themselves if the step is short, and otherwise cannot."""
        with self._watch.phase("collision search"):
            (mass, radius, *_), _, everyones = self._find(step.dt)
        is_lost = len(everyones) and step.dt**2 * self._constant * mass > _MOST_TURN**2 * radius**3
        if is_lost and self._comm.is_root and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                "a particle went through the central body within one step, which soft spheres cannot follow: "
                f"take a step of at most {_MOST_TURN * radius * math.sqrt(radius / self._constant / mass):.3g}, "
                'or set collisions.model = "hard"',
                stacklevel=2,
            )

    def _centre_rows(self) -> Ints:
        return np.flatnonzero(self._store.bodies.id[: self._store.count] == self._id)

    def _find(self, dt: float) -> tuple[Floats, Ints, Ints]:
        """The centre's mass, radius, position and velocity; this rank's plunges; and all ranks'."""
        store, comm = self._store, self._comm
        passes = store.blocks["marks"][1].view(np.int64) if "marks" in store.blocks else np.zeros(0, np.int64)
        is_collisionless = len(passes) > 0 and bool((passes[self._centre_rows()] & 1).any())
        _, centre = find_body(store.bodies, 0 if is_collisionless else store.count, self._id, comm)
        if not centre[0]:
            return centre, self._found[:0], self._found[:0]
        arguments = store.sources, store.count, passes, self._id, centre, self._constant, dt
        while (count := _list_plunges(*arguments, self._found)) >= len(self._found):
            self._found = np.empty(2 * count, _PLUNGE)
        counts = comm.sum(count * (np.arange(comm.size) == comm.rank))
        found = self._found[:count]
        return centre, found, comm.allgather_rows(found, counts) if counts.any() else found


@inline
def may_have_plunged(mu: Real, apart: Triple, velocity: Triple, touching: Real, dt: float) -> int:
    """A bit for each conic that reaches the surface, and on which the surface is less than `dt` away."""
    distance, normal = sqrt(dot(apart, apart)), cross(apart, velocity)
    fastest2 = dot(velocity, velocity) + 2.0 * mu * (1.0 / touching - 1.0 / distance)
    height = maximum(distance - touching, 0.0)
    return int((dot(normal, normal) < touching * touching * fastest2) & (height * height <= fastest2 * (dt * dt)))


@kernel
def _list_plunges(
    bodies: Bodies, count: int, passes: Ints, central_id: int, centre: Floats, constant: float, dt: float, found: Ints
) -> int:
    """Returns how many there are, of which `found` holds as many as fit."""
    mass, radius, focus, drift, listed = centre[0], centre[1], triple(centre[2:]), triple(centre[5:]), 0
    for start in range(0, count, LANES):
        lanes = first_lanes(count - start) & may_have_plunged(
            constant * (load(bodies.mass, start) + mass),
            difference(load_triple(bodies.position, start), focus),
            difference(load_triple(bodies.velocity, start), drift),
            load(bodies.radius, start) + radius,
            dt,
        )
        for lane in set_bits(lanes):
            row = start + lane
            if bodies.id[row] == central_id or (len(passes) and passes[row]):
                continue
            mu, surface = constant * (bodies.mass[row] + mass), (bodies.radius[row] + radius) * (1.0 - _DEPTH)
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
    """Since a conic last went in through the surface. Not positive if it never did, or is still on its way in."""
    distance, rising, normal = sqrt(dot(apart, apart)), dot(apart, velocity), cross(apart, velocity)
    beta, h2 = 2.0 * mu / distance - dot(velocity, velocity), dot(normal, normal)
    sinking2 = surface * (2.0 * mu - beta * surface) - h2
    if not sinking2 > 0.0 or (rising <= 0.0 and (distance < surface * (1.0 + 2.0 * _DEPTH) or beta <= 0.0)):
        return 0.0
    inside = time_since_pericentre(mu, beta, h2, surface, sqrt(sinking2))
    period = 2.0 * math.pi * mu / beta**1.5 if rising < 0.0 else 0.0
    return float(inside + time_since_pericentre(mu, beta, h2, distance, rising) + period)
