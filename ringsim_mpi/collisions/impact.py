"""An impact of two hard spheres is instantaneous, and is resolved alike however it was found."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ringsim_mpi.collisions.friction import MOST_FRICTION, Roughness, rough_impact, sliding, spin_change
from ringsim_mpi.collisions.restitution import Restitution, rebound_speed
from ringsim_mpi.collisions.rolling import Resistance, lever_of, resistance_of, spin_per_couple, within_limits
from ringsim_mpi.collisions.tally import ContactTotals, virial_of
from ringsim_mpi.kernels import NO_TABLE, Floats, inline, method
from ringsim_mpi.kernels.triples import Triple, add, add_scaled, column, difference, dot, scaled
from ringsim_mpi.neighbours.geometry import push_apart
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space


class Encounter(NamedTuple):
    """An encounter describes two spheres at contact, with b's position and velocity relative to a's."""

    apart: Triple
    velocity: Triple
    distance: float
    radius_a: float
    radius_b: float
    share_a: float
    share_b: float
    reduced_mass: float


class Smooth(NamedTuple):
    """Smooth spheres are frictionless. Kernels compiled for them hold no trace of spin."""

    unused: int = 0  # numba cannot call a method of an empty tuple.

    @method
    def tangential_impulse(self, encounter: Encounter, a: int, b: int, normal_change: float) -> tuple[Triple, float]:
        return (0.0, 0.0, 0.0), 0.0

    @method
    def with_spins(self, spin: Floats) -> "Smooth":
        return self


class Rough(NamedTuple):
    roughness: Roughness
    resistance: Resistance
    spin: Floats = NO_TABLE

    @method
    def with_spins(self, spin: Floats) -> "Rough":
        return Rough(self.roughness, self.resistance, spin)

    @method
    def tangential_impulse(self, encounter: Encounter, a: int, b: int, normal_change: float) -> tuple[Triple, float]:
        """Change the spins of rows a and b, and return what `rough_impact` does."""
        spin = self.spin
        apart = encounter.apart
        touching = encounter.radius_a + encounter.radius_b
        arm_a = encounter.radius_a / touching
        slip = sliding(apart, encounter.velocity, column(spin, a), column(spin, b), arm_a, self.roughness.omega)
        change, lost = rough_impact(self.roughness, slip, dot(apart, apart) / (touching * touching), normal_change)
        turn_a = spin_change(apart, change, encounter.share_a, encounter.radius_a, touching)
        turn_b = spin_change(apart, change, encounter.share_b, encounter.radius_b, touching)
        spin[0, a], spin[1, a], spin[2, a] = add(column(spin, a), turn_a)
        spin[0, b], spin[1, b], spin[2, b] = add(column(spin, b), turn_b)
        if self.resistance.rolling_limit or self.resistance.twisting_limit:
            lost += _resist_turning(self.resistance, spin, encounter, a, b, normal_change)
        return change, lost


@inline
def _resist_turning(
    resistance: Resistance, spin: Floats, encounter: Encounter, a: int, b: int, normal_change: float
) -> float:
    """Stop as much of the relative spin as the impact's couple can, and return the energy lost."""
    turn_a = spin_per_couple(encounter.share_a, encounter.radius_a)
    turn_b = spin_per_couple(encounter.share_b, encounter.radius_b)
    moment = lever_of(resistance, encounter.radius_a, encounter.radius_b) * normal_change
    if not moment:
        return 0.0
    relative, normal = difference(column(spin, b), column(spin, a)), scaled(encounter.apart, 1.0 / encounter.distance)
    couple = within_limits(resistance, scaled(relative, -1.0 / (turn_a + turn_b)), normal, moment)
    push_apart(spin, a, b, couple, turn_a, turn_b)
    return float(-dot(couple, add_scaled(relative, couple, 0.5 * (turn_a + turn_b))))


def surface_of(settings: Collisions, space: Space) -> Smooth | Rough:
    """Return hard spheres' law of friction, which has yet to be given their spins."""
    if settings.tangential_restitution == 1:
        return Smooth()
    space.store.add_block("spin")
    coulomb = math.inf if settings.friction is None else settings.friction
    roughness = Roughness(settings.tangential_restitution, coulomb, space.box.omega)
    return Rough(roughness, resistance_of(settings, min(coulomb, MOST_FRICTION)))


def refusals_of_material(settings: Collisions) -> Iterator[str]:
    if settings.friction and settings.tangential_restitution == 1:
        yield "hard spheres must be rough to have collisions.friction: set collisions.tangential_restitution = 0 too"


@inline
def impact(
    restitution: Restitution, surface: Any, omega: float, encounter: Encounter, a: int, b: int
) -> tuple[Triple, ContactTotals]:
    """Return the change in relative velocity of an approaching pair, which is the caller's to share out.

    Along the normal it is (1 + ε) times the speed of approach (Rein & Liu 2012, section 5).
    """
    apart, mass = encounter.apart, encounter.reduced_mass
    speed = -dot(apart, encounter.velocity) / encounter.distance
    rebound = rebound_speed(restitution, speed)
    tangential, lost = surface.tangential_impulse(encounter, a, b, speed + rebound)
    change = add(scaled(apart, (speed + rebound) / encounter.distance), tangential)
    lost += 0.5 * (speed - rebound) * (speed + rebound)
    return change, ContactTotals(
        1.0, mass * apart[0] * change[1], mass * lost, mass * virial_of(omega, apart, change), 0.0
    )
