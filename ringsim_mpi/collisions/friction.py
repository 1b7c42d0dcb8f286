"""Rough, uniform spheres slide at a contact, and a tangential impulse changes their spins (Richardson 1994).

The contact is placed on the line of centres, dividing it as the radii do. The two lever arms then add up to the
distance even when the spheres overlap, and angular momentum is conserved exactly.
"""

import math
from typing import NamedTuple

from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.simd import Real, where
from ringsim_mpi.kernels.triples import Triple, add_scaled, cross, difference, dot, scaled
from ringsim_mpi.particles.store import INERTIA

MOST_FRICTION = 10.0
"""This coefficient stands for unlimited friction. It is finite, as a contact that bears no load must have none."""


class Roughness(NamedTuple):
    tangential_restitution: float
    coulomb: float
    """The tangential impulse is at most this many times the normal one. Infinity means no cap."""
    omega: float
    """Spins are inertial, so the frame's own rotation comes off them."""


@inline
def reduced_radius(radius_a: Real, radius_b: Real) -> Real:
    return radius_a * radius_b / (radius_a + radius_b)


@inline
def tangential_part(vector: Triple, along: Triple, length2: Real) -> Triple:
    """Take off what lies along the line of centres, whose squared length is given."""
    return add_scaled(vector, along, -dot(vector, along) / length2)


@inline
def mobility(squeeze2: float) -> float:
    """Return the slip that a unit change in the centres' relative velocity makes, turning included.

    `squeeze2` is the square of the distance over the summed radii.
    """
    return 1.0 + squeeze2 / INERTIA


@inline
def _mean_spin(spin_a: Triple, spin_b: Triple, arm_a: Real) -> Triple:
    return add_scaled(scaled(spin_a, arm_a), spin_b, 1.0 - arm_a)


@inline
def spin_in_frame(spin_a: Triple, spin_b: Triple, arm_a: Real, omega: float) -> Triple:
    """Return the rate at which a pair's line of centres turns if it does not slide. `arm_a` is r_a / (r_a + r_b)."""
    x, y, z = _mean_spin(spin_a, spin_b, arm_a)
    return x, y, z - omega


@inline
def sliding(apart: Triple, velocity: Triple, spin_a: Triple, spin_b: Triple, arm_a: Real, omega: float) -> Triple:
    """Return the tangential velocity of b's surface over a's."""
    rolling = cross(spin_in_frame(spin_a, spin_b, arm_a, omega), apart)
    return tangential_part(difference(velocity, rolling), apart, dot(apart, apart))


@inline
def carried_round(vector: Triple, normal: Triple, spin_a: Triple, spin_b: Triple, omega: float, time: float) -> Triple:
    """Return a tangential vector after it has turned for a short time with the two surfaces.

    It follows the unit normal, and turns about that with the mean of the spins. It never grows by this.
    """
    flat, half = (
        tangential_part(vector, normal, 1.0),
        dot(spin_in_frame(spin_a, spin_b, 0.5, omega), normal) * (0.5 * time),
    )
    tangent2 = half * half
    return scaled(add_scaled(scaled(flat, 1.0 - tangent2), cross(normal, flat), 2.0 * half), 1.0 / (1.0 + tangent2))


@inline
def added_sliding(
    normal: Triple, distance: float, velocity: Triple, spin_a: Triple, spin_b: Triple, arm_a: float
) -> Triple:
    """Return what changes in the velocity and the spins add to `sliding`. With a unit normal, it needs no division."""
    return add_scaled(
        tangential_part(velocity, normal, 1.0), cross(_mean_spin(spin_a, spin_b, arm_a), normal), -distance
    )


@inline
def spin_per_moment(share: Real, radius: Real, touching: Real) -> Real:
    """Return the spin of a sphere that takes `share` of a change, for each unit of lever × change. A point has none."""
    return where(radius > 0.0, -share / (INERTIA * radius * touching), 0.0)


@inline
def spin_change(apart: Triple, change: Triple, share: Real, radius: Real, touching: Real) -> Triple:
    return scaled(cross(apart, change), spin_per_moment(share, radius, touching))


@inline
def rough_impact(roughness: Roughness, slip: Triple, squeeze2: float, normal_change: float) -> tuple[Triple, float]:
    """Return the change in the centres' relative velocity, and the energy lost over the reduced mass.

    For spheres that just touch, the impulse is −(2/7) μ (1 − ε_t) g_t.
    """
    ease, speed = mobility(squeeze2), math.sqrt(dot(slip, slip))
    size = min((1.0 - roughness.tangential_restitution) * speed / ease, roughness.coulomb * normal_change)
    return scaled(slip, -size / speed if speed > 0.0 else 0.0), size * (speed - 0.5 * ease * size)
