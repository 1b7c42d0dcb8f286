"""These kernels give one source's pull on a vector of targets, with Plummer softening (Rein & Liu 2012, section 4).

`apart` is source minus target. The jerk is that of Makino & Aarseth (1992); the quadrupole, of Hernquist (1987).
"""

from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.simd import Lanes, Real, fma, minimum, rough_rsqrt, rsqrt, where
from ringsim_mpi.kernels.triples import Triple, add_scaled, dot, scaled

Moment = tuple[Real, Real, Real, Real, Real, Real]
"""The second moments are in the order xx, xy, xz, yy, yz, zz."""

SMALLEST_SOFTENING2 = 1e-180
"""A floor under ε² gives a particle no pull on itself or on a coincident one, without a test in the loop."""


@inline
def softened_square(apart: Triple, softening2: Real) -> Lanes:
    return fma(apart[2], apart[2], fma(apart[1], apart[1], fma(apart[0], apart[0], softening2)))


@inline
def inverse_root(distance2: Lanes, rough: bool) -> Lanes:
    return rough_rsqrt(distance2) if rough else rsqrt(distance2)


@inline
def inverse_distance(apart: Triple, softening2: Real, rough: bool) -> Lanes:
    return inverse_root(softened_square(apart, softening2), rough)


@inline
def add_monopole(pull: Triple, apart: Triple, mass: Real, inverse: Lanes) -> Triple:
    return add_scaled(pull, apart, (mass * inverse) * (inverse * inverse))


@inline
def add_particle(pull: Triple, apart: Triple, mass: Real, inverse: Lanes, densest: Real) -> Triple:
    """Add the pull of a point, or from within that of a uniform sphere whose m / r³ is the `densest`."""
    return add_scaled(pull, apart, minimum((mass * inverse) * (inverse * inverse), densest))


@inline
def add_pull_and_jerk(
    pull: Triple, jerk: Triple, apart: Triple, passing: Triple, mass: Real, softening2: float
) -> tuple[Triple, Triple]:
    """Add a source's pull and jerk; coincident particles give neither. `passing` is its velocity less the target's."""
    inverse = inverse_distance(apart, softening2, False)
    inverse = where(inverse * inverse < 0.5 / SMALLEST_SOFTENING2, inverse, 0.0)
    inverse2 = inverse * inverse
    strength, across = mass * inverse * inverse2, add_scaled(passing, apart, -3.0 * dot(apart, passing) * inverse2)
    return add_scaled(pull, apart, strength), add_scaled(jerk, across, strength)


@inline
def apply_moment(moment: Moment, vector: Triple) -> Triple:
    xx, xy, xz, yy, yz, zz = moment
    return dot((xx, xy, xz), vector), dot((xy, yy, yz), vector), dot((xz, yz, zz), vector)


@inline
def add_quadrupole(pull: Triple, apart: Triple, mass: Real, moment: Moment, inverse: Lanes) -> Triple:
    """Add the Taylor series of the softened force, to second order in the source's extent.

    With ρ the inverse softened distance and n = ρ · apart: ρ² [m n + ρ² (7.5 (n·Mn) n − 1.5 tr(M) n − 3 Mn)].
    Softening makes the trace matter, so M is the plain second moment.
    """
    inverse2 = inverse * inverse
    normal = scaled(apart, inverse)
    turned = scaled(apply_moment(moment, normal), inverse2)
    trace = moment[0] + moment[3] + moment[5]
    radial = fma(7.5, dot(normal, turned), fma(-1.5 * trace, inverse2, mass))
    return add_scaled(add_scaled(pull, normal, radial * inverse2), turned, -3.0 * inverse2)
