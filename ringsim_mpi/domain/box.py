"""The box has sides, a boundary, and a frame in which it rests."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ringsim_mpi.domain.flow import Flow
from ringsim_mpi.domain.lattice import Lattice, image_place, middle_of_column
from ringsim_mpi.domain.wave import Strain, Wave, lattice_of
from ringsim_mpi.kernels import NO_TABLE, Compiled, Floats, inline, kernel, subroutine
from ringsim_mpi.kernels.triples import Triple, put_triple

Item = TypeVar("Item")
_NO_WAVE = Wave()


class Box(Compiled):
    """A box is centred on the origin. A side of `math.inf` leaves that axis unbounded.

    If a wave forces it, `size` is its mean, and only the wave may change.
    """

    size: Triple
    ghosts: tuple[int, int, int]
    omega: float
    """The rate at which the frame rotates, which is 0 if it is inertial."""
    omega_z: float
    shear_offset: float
    central_mu: float
    """G times the central mass, or 0 if there is none."""
    wave: Wave
    periods: Triple
    """The period is 0 along an axis without images."""
    repeats: bool
    is_open: bool

    def __init__(
        self,
        boundary: str,
        size: Triple,
        ghosts: tuple[int, int, int] = (0, 0, 0),
        omega: float = 0.0,
        omega_z: float = 0.0,
        shear_offset: float = 0.0,
        central_mu: float = 0.0,
        wave: Wave = _NO_WAVE,
    ) -> None:
        self.boundary = boundary
        self.size = size
        self.ghosts = ghosts
        self.omega = omega
        self.omega_z = omega_z
        self.shear_offset = shear_offset
        self.central_mu = central_mu
        self.wave = wave
        self.repeats = boundary in ("shear", "periodic")
        self.is_open = boundary == "open"
        self.periods = in_three([side if self.repeats and math.isfinite(side) else 0.0 for side in size], 0.0)

    @inline
    def strain(self, time: float) -> Strain:
        return self.wave.strain_at(self.omega, time)

    @subroutine
    def flow(self, time: float) -> Flow:
        return self.strain(time).mean_flow()

    @inline
    def slide(self, time: float) -> float:
        """Return how far the next image outward would have slid in y with no wave, within half a period."""
        width, length, _ = self.periods
        speed = -1.5 * self.omega * width
        return (self.shear_offset + speed * time + length / 2) % length - length / 2 if speed else 0.0

    @kernel
    def lattice(self, time: float) -> Lattice:
        return lattice_of(self.strain(time), self.periods, self.slide(time))

    @inline
    def size_at(self, time: float) -> tuple[float, float, float]:
        lattice = self.lattice(time)
        return lattice.period_x or self.size[0], lattice.period_y or self.size[1], self.size[2]

    @property
    def narrowest(self) -> float:
        """Return the box's width in a density wave's tightest squeeze. A moon's wake is not foreseen."""
        return (1 - self.wave.across * math.hypot(*self.wave.amplitude)) * self.size[0]

    def squeezes(self, radius: float) -> bool:
        """Tell whether a density wave makes the box narrower than two diameters of a sphere of this radius."""
        return self.narrowest < min(4 * radius, self.size[0])

    def lack_of_room(self, radius: float) -> str | None:
        """Say why a sphere of this radius would overlap its own image, or return None if it would not."""
        if self.squeezes(radius):
            return (
                f"at its narrowest the box is {self.narrowest:g} wide, less than two of the largest diameters, "
                f"{4 * radius:g}: widen box.size, or lower box.nonlinearity"
            )
        for axis, period in zip("xyz", self.periods):
            if 0 < period < 2 * radius:
                return f"box.size is {period:g} in {axis}, less than the largest diameter, {2 * radius:g}"
        return None

    @inline
    def is_thin(self, nonlinearity: float) -> bool:
        """Tell whether the box and its ghost boxes are ever narrower than it is long, as it breathes this much.

        At that limit, the longest wave that fits in a sheet misses 2% of its own pull. At a tenth it misses over half.
        """
        for stretch in (1 - nonlinearity, 1 + nonlinearity):
            sides = stretch * self.periods[0], self.periods[1], self.periods[2]
            for axis in range(3):
                if 0 < (2 * self.ghosts[axis] + 1) * sides[axis] < max(sides):
                    return True
        return False

    @inline
    def area(self, time: float) -> float:
        width, length, _ = self.size_at(time)
        return float(width * length)


class Images(Compiled):
    """The box and its images, out to so many `rings` along each axis. By default they are those that gravity sees."""

    _box: Box
    _indices: Floats = NO_TABLE
    _shifts: Floats = NO_TABLE

    def __init__(self, box: Box, rings: Sequence[int] | None = None) -> None:
        rings = [count if period else 0 for count, period in zip(rings or box.ghosts, box.periods)]
        self._box = box
        self._indices = np.array(list(itertools.product(*(range(-count, count + 1) for count in rings))), float)
        self._shifts = np.zeros_like(self._indices)

    @inline
    def shifts(self, time: float) -> Floats:
        """Return each one's displacement, in shape (images, 3). The next call overwrites the array."""
        if len(self._indices) > 1:
            self._shift(self._box.lattice(time))
        return self._shifts

    @kernel
    def _shift(self, lattice: Lattice) -> None:
        for k in range(len(self._indices)):
            outward, along, upward = self._indices[k, 0], self._indices[k, 1], self._indices[k, 2]
            x, y, _ = image_place(lattice, outward, middle_of_column(lattice, outward) + along)
            put_triple(self._shifts[k], (x, y, upward * lattice.period_z))


def in_three(values: Sequence[Item], missing: Item) -> tuple[Item, Item, Item]:
    x, y, z = [*values, missing, missing, missing][:3]
    return x, y, z
