"""With cohesion, spheres that have touched are bonded: their contact may pull, as well as push.

A rigid contact cannot stretch, so a bond is given a small range. It breaks once it has done the work of its pull over
that range. Counting the work, and not the gap, makes this hold for a pair that crosses the range within one step.
"""

from typing import NamedTuple

from ringsim_mpi.collisions.cohesion import cohesive_pull
from ringsim_mpi.collisions.lasting.contacts import Constraints
from ringsim_mpi.kernels import Floats, Record, inline
from ringsim_mpi.kernels.simd import load
from ringsim_mpi.neighbours.history import Component, HistoryField, read, write
from ringsim_mpi.particles.store import Bodies

HISTORY = HistoryField("bond_extension", 1)
"""A bond remembers the share of its range that it has used."""
_RANGE = 2e-3
"""The range is this share of the smaller radius, which makes a pile about as strong as one of soft spheres."""
_TOUCHING = 0.1 * _RANGE
"""Spheres touch, and so bond, across a gap of this share of the smaller radius."""
_CLOSED, _BROKEN = 0.01, 0.99
"""A bond is closed or broken at these shares of its range, as the sweeps bring it only near to either end."""


class Bonds(NamedTuple):
    """The lines have an entry for each contact, over its reduced mass. With a `strength` of 0 they are not used."""

    strength: float
    pull: Floats
    """The pull gives this impulse in a whole step. It is 0 for a pair that has no bond."""
    toughness: Floats
    """A fresh bond can do this much work."""
    extension: Floats
    remembered: Component


@inline
def recall_bond(bonds: Bonds, k: int, row: int, slot: int) -> None:
    if bonds.strength:
        bonds.extension[k] = read(bonds.remembered, row, slot)


@inline
def prepare_bond(bonds: Bonds, k: int, contact: Constraints, bodies: Bodies, pair: Record, dt: float) -> None:
    """Bond a pair that touches, or that bore a load in the last step. Only the latter has been recalled."""
    radius_a, radius_b = bodies.radius[pair.a], bodies.radius[pair.b]
    pull = cohesive_pull(bonds.strength, radius_a, radius_b, bodies.mass[pair.a] * contact.share_a)
    touches = contact.bias > 0.0 or contact.distance < radius_a + radius_b + _TOUCHING * min(radius_a, radius_b)
    bonds.pull[k] = pull * dt if touches or contact.impulse else 0.0
    bonds.toughness[k] = pull * _RANGE * min(radius_a, radius_b)
    bonds.extension[k] = bonds.extension[k] if contact.impulse else 0.0


@inline
def bonded_lanes(bonds: Bonds, start: int) -> int:
    return int(load(bonds.pull, start) > 0.0) if bonds.strength else 0


@inline
def most_tension(bonds: Bonds, k: int, parting: float) -> float:
    """Return the largest impulse with which a bond may pull on a pair that parts at this mean speed."""
    if not bonds.strength:
        return 0.0
    work_left = bonds.toughness[k] * (1.0 - bonds.extension[k])
    return float(work_left / parting if work_left < bonds.pull[k] * parting else bonds.pull[k])


@inline
def stretch_bond(bonds: Bonds, k: int, impulse: float, parting: float, opening: float) -> bool:
    """Add the step's work to a bond, and tell whether it has broken.

    `opening` is the gap that the step leaves, over its length. A bond that has closed forgets its earlier work.
    """
    if not (bonds.strength and bonds.pull[k] and impulse < 0.0):
        return False
    before = bonds.extension[k] if opening * bonds.pull[k] > _CLOSED * bonds.toughness[k] else 0.0
    bonds.extension[k] = max(before - impulse * parting / bonds.toughness[k], 0.0)
    return bool(bonds.extension[k] > _BROKEN)


@inline
def remember_bond(bonds: Bonds, k: int, row: int, slot: int, impulse: float) -> None:
    if bonds.strength:
        write(bonds.remembered, row, slot, bonds.extension[k] if impulse < 0.0 else 0.0)
