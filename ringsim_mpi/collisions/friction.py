"""Rough, uniform spheres: how their surfaces slide at a contact, and what a tangential impulse does (Richardson 1994).

The contact is placed on the line of centres, dividing it as the radii do. The two lever arms then add up to the
distance even when the spheres overlap, and angular momentum is conserved exactly.
"""

import math
from typing import NamedTuple

from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.simd import Real, where
from ringsim_mpi.kernels.triples import Triple, add_scaled, cross, difference, dot, scaled
from ringsim_mpi.particles import INERTIA


class Roughness(NamedTuple):
    tangential_restitution: float
    coulomb: float
    """The largest ratio of tangential to normal impulse; infinite for no cap."""
    omega: float
    """Spins are inertial, so the frame's own rotation comes off them."""


@inline
def sliding(apart: Triple, velocity: Triple, spin_a: Triple, spin_b: Triple, arm_a: Real, omega: float) -> Triple:
    """The tangential velocity of b's surface over a's. `arm_a` is r_a / (r_a + r_b)."""
    x, y, z = add_scaled(scaled(spin_a, arm_a), spin_b, 1.0 - arm_a)
    slip = difference(velocity, cross((x, y, z - omega), apart))
    return add_scaled(slip, apart, -dot(slip, apart) / dot(apart, apart))


@inline
def spin_change(apart: Triple, change: Triple, share: Real, radius: Real, touching: Real) -> Triple:
    """Of a sphere that takes `share` of a change in the relative velocity. A point does not spin."""
    return scaled(cross(apart, change), where(radius > 0.0, -share / (INERTIA * radius * touching), 0.0))


@inline
def rough_impact(roughness: Roughness, slip: Triple, squeeze2: float, normal_change: float) -> tuple[Triple, float]:
    """The change in the centres' relative velocity, and the energy lost over the reduced mass.

    `squeeze2` is the square of the distance over the summed radii. At 1 the impulse is −(2/7) μ (1 − ε_t) g_t.
    """
    mobility, speed = 1.0 + squeeze2 / INERTIA, math.sqrt(dot(slip, slip))
    size = min((1.0 - roughness.tangential_restitution) * speed / mobility, roughness.coulomb * normal_change)
    return scaled(slip, -size / speed if speed > 0.0 else 0.0), size * (speed - 0.5 * mobility * size)
