"""These functions relate two particles to each other, in their nearest images."""

import math

from ringsim_mpi.domain.lattice import Lattice, to_nearest_image
from ringsim_mpi.kernels import Floats, inline
from ringsim_mpi.kernels.simd import Real, minimum, where
from ringsim_mpi.kernels.triples import Triple, add_scaled, column, difference, dot, put_column
from ringsim_mpi.particles.store import Bodies


@inline
def relative_motion(bodies: Bodies, lattice: Lattice, a: int, b: int) -> tuple[Triple, Triple]:
    """Return the position and velocity of b relative to a. Swapping the two changes the signs and nothing else."""
    apart = difference(column(bodies.position, b), column(bodies.position, a))
    return to_nearest_image(lattice, apart, difference(column(bodies.velocity, b), column(bodies.velocity, a)))


@inline
def time_since_contact(apart: Triple, velocity: Triple, touching: float, dt: float) -> float:
    """Return how long ago two spheres on straight paths first overlapped, within `dt`; negative if they did not."""
    speed2, receding = dot(velocity, velocity), dot(apart, velocity)
    clearance = dot(apart, apart) - touching * touching
    discriminant = receding * receding - speed2 * clearance
    if discriminant <= 0.0:
        return dt if clearance < 0.0 else -1.0
    root = math.sqrt(discriminant)
    entered, left = (receding + root) / speed2, (receding - root) / speed2
    if clearance < 0.0 or (entered > 0.0 and left < dt):
        return min(max(entered, 0.0), dt)
    return -1.0


@inline
def mass_shares(mass_a: Real, mass_b: Real) -> tuple[Real, Real, Real]:
    """Return the parts of a change in relative velocity that fall to a and to b, and the reduced mass.

    Two massless particles share equally.
    """
    mass = mass_a + mass_b
    share_a = where(mass > 0.0, mass_b / mass, 0.5)
    return share_a, where(mass > 0.0, mass_a / mass, 0.5), mass_a * share_a


@inline
def overlap_share(bodies: Bodies, a: int, b: int, distance: float) -> float:
    """Return the depth of an overlap over the smaller radius, or over the larger if the smaller is 0."""
    smaller, touching = minimum(bodies.radius[a], bodies.radius[b]), bodies.radius[a] + bodies.radius[b]
    return float((touching - distance) / (smaller if smaller > 0.0 else touching))


@inline
def push_apart(vectors: Floats, a: int, b: int, change: Triple, share_a: float, share_b: float) -> None:
    """Change the difference b − a of two columns, and not their weighted mean."""
    put_column(vectors, a, add_scaled(column(vectors, a), change, -share_a))
    put_column(vectors, b, add_scaled(column(vectors, b), change, share_b))
