"""The images of the box form a lattice (Wisdom & Tremaine 1988), in which a pair meets in the nearest.

Hill's equations are linear, so images may be offset by any two of their solutions. A leads to the next image outward
and B to the next along the orbit. The box is the parallelogram with two sides along B, and two along x.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.flow import frame_acceleration
from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.simd import Real, maximum, rint
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, difference, scaled


class Lattice(NamedTuple):
    """A lattice says where the images are at one instant. The period is 0 along an axis without images."""

    period_x: float
    """The period in x is the box's width."""
    period_y: float
    period_z: float
    inverse_x: float
    inverse_y: float
    inverse_z: float
    offset: float
    """The next image outward, A, is offset by this much in y, within half a period."""
    tilt: float
    """The tilt is x over y of B, the next image along the orbit."""
    widening: float
    speed: float
    """The next image outward moves at `widening` in x and `speed` in y."""
    swing_x: float
    swing_y: float
    """The next image along the orbit moves at `swing_x` in x and `swing_y` in y."""
    omega: float


NO_IMAGES = Lattice(*[0.0] * len(Lattice._fields))


@inline
def across_box(lattice: Lattice, x: Real, y: Real) -> Real:
    """Return x, measured from the line through the origin parallel to the box's sides. It has the box's period."""
    return x - lattice.tilt * y


@inline
def image_place(lattice: Lattice, outward: Real, along: Real) -> Triple:
    y = outward * lattice.offset + along * lattice.period_y
    return outward * lattice.period_x + lattice.tilt * y, y, 0.0


@inline
def image_velocity(lattice: Lattice, outward: Real, along: Real) -> Triple:
    return outward * lattice.widening + along * lattice.swing_x, outward * lattice.speed + along * lattice.swing_y, 0.0


@inline
def middle_of_column(lattice: Lattice, outward: float) -> float:
    """Return the index along the orbit of the image nearest to y = 0, among those so many boxes outward."""
    return float(-np.rint(outward * lattice.offset * lattice.inverse_y))


@inline
def _nearest(lattice: Lattice, apart: Triple, elapsed: float) -> tuple[Triple, Real, Real]:
    """Return a separation in the image that is nearest `elapsed` after the lattice's instant, and its two indices."""
    dx, dy, dz = apart
    outward = rint(across_box(lattice, dx, dy) * lattice.inverse_x)
    slid = dy - outward * lattice.offset
    along = rint((slid - outward * (lattice.speed * elapsed)) * lattice.inverse_y)
    y, z = slid - along * lattice.period_y, dz - rint(dz * lattice.inverse_z) * lattice.period_z
    return (dx - outward * lattice.period_x - lattice.tilt * (dy - y), y, z), outward, along


@inline
def _is_nearest(lattice: Lattice, apart: Triple) -> bool:
    """Tell whether all of a vector of separations are already in the nearest image."""
    x, y, z = abs(across_box(lattice, apart[0], apart[1])), abs(apart[1]), abs(apart[2])
    return not maximum(maximum(x * lattice.inverse_x, y * lattice.inverse_y), z * lattice.inverse_z) >= 0.5


@inline
def nearest_image(lattice: Lattice, apart: Triple) -> Triple:
    """Return the minimum image of a separation. Reversing the separation reverses the result exactly."""
    return _nearest(lattice, apart, 0.0)[0]


@inline
def in_nearest_image(lattice: Lattice, apart: Triple) -> Triple:
    """Return what `nearest_image` does, but sooner if that is the separation itself, as it is for most."""
    return apart if _is_nearest(lattice, apart) else nearest_image(lattice, apart)


@inline
def to_nearest_image(lattice: Lattice, apart: Triple, velocity: Triple) -> tuple[Triple, Triple]:
    """Return a relative position and velocity in the nearest image."""
    if _is_nearest(lattice, apart):
        return apart, velocity
    apart, outward, along = _nearest(lattice, apart, 0.0)
    return apart, difference(velocity, image_velocity(lattice, outward, along))


@inline
def path_to_nearest_image(
    lattice: Lattice, apart: Triple, velocity: Triple, acceleration: Triple, elapsed: float
) -> tuple[Triple, Triple, Triple]:
    """Return a relative position, velocity and acceleration in the nearest image, soon after the lattice's instant."""
    if _is_nearest(lattice, apart):
        return apart, velocity, acceleration
    apart, outward, along = _nearest(lattice, apart, elapsed)
    motion = image_velocity(lattice, outward, along)
    pull = frame_acceleration(lattice.omega, 0.0, image_place(lattice, outward, along), motion)
    apart = add_scaled(apart, add_scaled(motion, pull, 0.5 * elapsed), -elapsed)
    return apart, difference(velocity, add_scaled(motion, pull, elapsed)), difference(acceleration, pull)


@inline
def in_image_nearest_at(
    lattice: Lattice, start: Triple, velocity: Triple, now: float, then: Real
) -> tuple[Triple, Triple]:
    """Return a relative position and velocity at `then`, in the image nearest at `now`. The box must not be forced.

    Times count from the lattice's instant, when the position is `start`. The rounding does not depend on `now`.
    """
    (x, y, z), (dx, dy, dz) = add_scaled(start, velocity, now), add_scaled(start, velocity, then)
    if not maximum(maximum(abs(x) * lattice.inverse_x, abs(y) * lattice.inverse_y), abs(z) * lattice.inverse_z) > 0.5:
        return (dx, dy, dz), velocity
    outward, upward = rint(x * lattice.inverse_x), rint(z * lattice.inverse_z)
    along = rint((y - outward * (lattice.offset + lattice.speed * now)) * lattice.inverse_y)
    dy = dy - outward * (lattice.offset + lattice.speed * then) - along * lattice.period_y
    apart = dx - outward * lattice.period_x, dy, dz - upward * lattice.period_z
    return apart, (velocity[0], velocity[1] - outward * lattice.speed, velocity[2])


@inline
def upright(lattice: Lattice, apart: Triple, half: Triple) -> tuple[Triple, Triple]:
    """Return the centre and half-sides of a bounding box, with x measured across the box."""
    centre = across_box(lattice, apart[0], apart[1]), apart[1], apart[2]
    return centre, (half[0] + abs(lattice.tilt) * half[1], half[1], half[2])


@inline
def has_one_image(lattice: Lattice, half: Triple) -> tuple[bool, bool, bool]:
    """Tell for each axis whether all points of a box are in the image that is nearest to its middle."""
    x, y, z = scaled(upright(lattice, ZERO, half)[1], 2.0 + 1e-6)
    fits_y = y * lattice.inverse_y < 1.0
    fits_x = x * lattice.inverse_x < 1.0 and (fits_y or lattice.tilt == 0.0)
    return fits_x, fits_y and (fits_x or lattice.offset == 0.0), z * lattice.inverse_z < 1.0


@inline
def boxes_meet(lattice: Lattice, apart: Triple, half: Triple) -> bool:
    """Tell whether two boxes meet in any image, given the separation of their centres and their summed half-sides."""
    apart, half = upright(lattice, apart, half)
    outward = rint(apart[0] * lattice.inverse_x)
    dx, dy = apart[0] - outward * lattice.period_x, apart[1] - outward * lattice.offset
    dz = apart[2] - rint(apart[2] * lattice.inverse_z) * lattice.period_z
    meet_in_y = abs(dy - rint(dy * lattice.inverse_y) * lattice.period_y) <= half[1]
    if lattice.offset != 0.0 and lattice.period_x - abs(dx) <= half[0]:
        # The boxes are wide enough to meet across both sheared edges.
        dy -= lattice.offset if dx > 0.0 else -lattice.offset
        meet_in_y |= abs(dy - rint(dy * lattice.inverse_y) * lattice.period_y) <= half[1]
        meet_in_y |= half[0] >= lattice.period_x
    return bool((abs(dx) <= half[0]) & meet_in_y & (abs(dz) <= half[2]))


@inline
def wrapped(lattice: Lattice, position: Triple, velocity: Triple) -> tuple[Triple, Triple]:
    """Return the position and velocity of a particle's image inside the box."""
    x, outward = fold(across_box(lattice, position[0], position[1]), lattice.period_x)
    y, along = fold(position[1] - outward * lattice.offset, lattice.period_y)
    inside = x + lattice.tilt * y, y, fold(position[2], lattice.period_z)[0]
    return inside, difference(velocity, image_velocity(lattice, outward, along))


@inline
def fold(value: float, period: float) -> tuple[float, float]:
    """Return a coordinate brought into [-period/2, period/2), and the number of periods taken off it."""
    half = 0.5 * period
    if period == 0.0 or -half <= value < half:
        return value, 0.0
    turns = np.floor(value / period + 0.5)
    folded = value - turns * period
    if folded >= half:
        folded, turns = folded - period, turns + 1.0
    return min(max(folded, -half), np.nextafter(half, 0.0)), turns
