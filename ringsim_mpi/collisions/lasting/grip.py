"""Friction at a lasting contact: it sticks, or slides at Coulomb's limit (Jean 1999)."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.friction import sliding
from ringsim_mpi.collisions.lasting.contacts import Bonds, Paths, relative_path
from ringsim_mpi.collisions.lasting.memory import GRIP, Memory, read, write
from ringsim_mpi.kernels import Floats, Record, Records, inline, method
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    column,
    cross,
    difference,
    dot,
    put_column,
    put_triple,
    scaled,
    triple,
)
from ringsim_mpi.particles import INERTIA
from ringsim_mpi.particles.store import Bodies

HOLD = np.dtype(
    [
        *((name, "f8", 3) for name in ("grip", "slip", "lag")),
        *((name, "f8") for name in ("arm_a", "turn_a", "turn_b", "mobility")),
    ]
)
"""`grip` is the tangential impulse. `slip` is the step's mean without impulses, and `lag` more than at its start."""
TURN = 4
"""Where a row's kick has its change in spin."""


class Slick(NamedTuple):
    """Smooth spheres. Kernels compiled for these hold no trace of spin."""

    unused: int = 0  # numba cannot call a method of an empty tuple.

    @method
    def recall(self, k: int, memory: Memory, row: int, slot: int, scale: float) -> None:
        pass

    @method
    def prepare(self, k: int, contact: Bonds, bodies: Bodies, paths: Paths, pair: Record) -> Triple:
        return ZERO

    @method
    def tighten(self, k: int, contact: Bonds, kicks: Floats, pair: Record, weight: float) -> Triple:
        return ZERO

    @method
    def turn(self, k: int, contact: Bonds, kicks: Floats, pair: Record, change: Triple) -> None:
        pass

    @method
    def outcome(self, k: int, contact: Bonds, kicks: Floats, pair: Record) -> tuple[Triple, float]:
        return ZERO, 0.0

    @method
    def remember(self, k: int, memory: Memory, row: int, slot: int, scale: float) -> None:
        pass

    @method
    def spin_up(self, kicks: Floats, row: int) -> None:
        pass


class Gripping(NamedTuple):
    coulomb: float
    spin: Floats
    holds: Records

    @method
    def recall(self, k: int, memory: Memory, row: int, slot: int, scale: float) -> None:
        for axis in range(3):
            self.holds[k].grip[axis] = scale * read(memory, GRIP + axis, row, slot)

    @method
    def prepare(self, k: int, contact: Bonds, bodies: Bodies, paths: Paths, pair: Record) -> Triple:
        """Returns the first guess."""
        hold, normal, radius_a, radius_b = (
            self.holds[k],
            contact.normal,
            bodies.radius[pair.a],
            bodies.radius[pair.b],
        )
        _, velocity, acceleration = relative_path(bodies, paths, pair.a, pair.b)
        lag, squeeze = _across(normal, scaled(acceleration, 0.5 * paths.dt)), contact.distance / (radius_a + radius_b)
        hold.arm_a, hold.mobility = radius_a / (radius_a + radius_b), 1.0 + squeeze * squeeze / INERTIA
        hold.turn_a = -contact.share_a * squeeze / (INERTIA * radius_a) if radius_a else 0.0
        hold.turn_b = -contact.share_b * squeeze / (INERTIA * radius_b) if radius_b else 0.0
        lever, spin_a, spin_b = scaled(normal, contact.distance), column(self.spin, pair.a), column(self.spin, pair.b)
        put_triple(hold.slip, difference(sliding(lever, velocity, spin_a, spin_b, hold.arm_a, paths.omega), lag))
        put_triple(hold.lag, lag)
        put_triple(hold.grip, _across(normal, triple(hold.grip)))
        return triple(hold.grip)

    @method
    def tighten(self, k: int, contact: Bonds, kicks: Floats, pair: Record, weight: float) -> Triple:
        """Returns the change in the grip."""
        hold = self.holds[k]
        old, slip = triple(hold.grip), add(triple(hold.slip), _slip_added(hold, contact, kicks, pair))
        grip, limit = add_scaled(old, slip, -weight / hold.mobility), self.coulomb * contact.push
        if dot(grip, grip) > limit * limit:
            grip = scaled(grip, limit / math.sqrt(dot(grip, grip)))
        put_triple(hold.grip, grip)
        return difference(grip, old)

    @method
    def turn(self, k: int, contact: Bonds, kicks: Floats, pair: Record, change: Triple) -> None:
        twist, a, b = cross(contact.normal, change), kicks[pair.a, TURN:], kicks[pair.b, TURN:]
        put_triple(a, add_scaled(triple(a), twist, self.holds[k].turn_a))
        put_triple(b, add_scaled(triple(b), twist, self.holds[k].turn_b))

    @method
    def outcome(self, k: int, contact: Bonds, kicks: Floats, pair: Record) -> tuple[Triple, float]:
        """The grip, and the energy that it took over the reduced mass."""
        hold = self.holds[k]
        slip = add_scaled(difference(triple(hold.slip), triple(hold.lag)), _slip_added(hold, contact, kicks, pair), 0.5)
        return triple(hold.grip), -dot(triple(hold.grip), slip)

    @method
    def remember(self, k: int, memory: Memory, row: int, slot: int, scale: float) -> None:
        for axis in range(3):
            write(memory, GRIP + axis, row, slot, scale * self.holds[k].grip[axis])

    @method
    def spin_up(self, kicks: Floats, row: int) -> None:
        put_column(self.spin, row, add(column(self.spin, row), triple(kicks[row, TURN:])))


@inline
def _across(normal: Triple, vector: Triple) -> Triple:
    return add_scaled(vector, normal, -dot(normal, vector))


@inline
def _slip_added(hold: Record, contact: Bonds, kicks: Floats, pair: Record) -> Triple:
    normal, a, b = contact.normal, kicks[pair.a], kicks[pair.b]
    turning = add_scaled(scaled(triple(a[TURN:]), hold.arm_a), triple(b[TURN:]), 1.0 - hold.arm_a)
    return add_scaled(_across(normal, difference(triple(b), triple(a))), cross(turning, normal), -contact.distance)
