"""A wave of epicycles may force a patch, and then sets its flow and its images.

A streamline with its guiding centre at g is displaced by an epicycle whose phase is Ωt + k·g. A patch is far smaller
than the wavelength, and sees only the gradient: it lies at g + d (k·g), where d is itself an epicycle. Guiding centres
shear past each other, and k is sheared with them. With no wave, d is 0 and this is the plain shearing box.
"""

import math
from typing import NamedTuple

from ringsim_mpi.domain.flow import Flow
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import inline, kernel, method
from ringsim_mpi.kernels.triples import Triple, add, add_scaled, column, difference, dot, put_column
from ringsim_mpi.particles.store import ParticleStore

_DEFLECTION = 2.2396
"""The deflection by a moon has the factor (8/9) (2 K₀(2/3) + K₁(2/3))."""


class Strain(NamedTuple):
    """A strain is the state of the wave at one instant."""

    omega: float
    wavenumber: Triple
    epicycle: Triple
    rate: Triple
    """The rate is the time derivative of the epicycle d."""
    squeeze: float
    """The squeeze is the patch's area over its mean, 1 + k·d. Streamlines cross where it is 0."""

    @method
    def mean_flow(self) -> Flow:
        kx, ky, _ = self.wavenumber
        shear = -1.5 * self.omega
        vx = self.rate[0] / self.squeeze
        vy = (self.rate[1] - shear * self.epicycle[0]) / self.squeeze
        return Flow(vx * kx, vx * ky, shear + vy * kx, vy * ky, self.omega)


@inline
def lattice_of(strain: Strain, periods: Triple, slide: float) -> Lattice:
    """Return the lattice of a box with these mean sides, whose outer image's guiding centre has slid so far in y."""
    kx, ky, _ = strain.wavenumber
    dx, dy, _ = strain.epicycle
    vx, vy, _ = strain.rate
    width, length, height = periods
    outward, along = kx * width + ky * slide, ky * length  # The wave's phase, from one image to the next.
    period_y = length + along * dy
    inverse_y = 1 / period_y if length else 0.0
    turns = round((slide + outward * dy) * inverse_y)
    tilt = along * dx * inverse_y
    outward -= turns * along
    offset = slide - turns * length + outward * dy
    period_x = width + outward * dx - tilt * offset
    inverses = 1 / period_x if period_x else 0.0, inverse_y, 1 / height if height else 0.0
    velocities = outward * vx, -1.5 * strain.omega * width + outward * vy, along * vx, along * vy
    return Lattice(period_x, period_y, height, *inverses, offset, tilt, *velocities, strain.omega)


class Wave(NamedTuple):
    across: float = 0.0
    along: float = 0.0
    """The wavenumber k is (`across`, `along`) at time 0."""
    amplitude: tuple[float, float] = (0.0, 0.0)
    """A complex number. The epicycle's d_x is the real part of it times exp(iΩt)."""
    steady_pull: tuple[float, float] = (0.0, 0.0)
    """A complex running mean of the stresses' pull, over about an orbit."""

    @method
    def strain_at(self, omega: float, time: float) -> Strain:
        swing = complex(*self.amplitude) * _turned(omega * time) if self.across or self.along else 0j
        kx, ky = self.across + 1.5 * omega * time * self.along, self.along
        dx, dy = swing.real, -2 * swing.imag
        rate = 0.5 * omega * dy, -2 * omega * dx, 0.0
        return Strain(omega, (kx, ky, 0.0), (dx, dy, 0.0), rate, 1.0 + kx * dx + ky * dy)

    @method
    def nonlinearity(self, omega: float, time: float) -> float:
        """Return the nonlinearity q, the amplitude of the squeeze."""
        kx, ky, _ = self.strain_at(omega, time).wavenumber
        return math.hypot(*self.amplitude) * math.hypot(kx, 2 * ky)

    @method
    def pushed(self, omega: float, time: float, dt: float, stress_xx: float, stress_xy: float) -> "Wave":
        """Return the wave after stresses have acted for the last `dt`. They are over the mean surface density.

        A streamline feels the divergence of the stress, of which only the part in step with the epicycle adds up.
        That part gives d the acceleration P·k / Σ₀ (after Borderies, Goldreich & Tremaine 1983). The steady part has
        no divergence, and is taken off. The last factor restores what that takes from the part in step.
        """
        pull = self.strain_at(omega, time).wavenumber[0] * complex(2 * stress_xy, stress_xx)
        steady = complex(*self.steady_pull)
        steady += (pull - steady) * min(omega * dt / (2 * math.pi), 1.0)
        change = dt / omega * (pull - steady) * _turned(-omega * time) * complex(1.0, -0.5 / math.pi)
        amplitude = complex(*self.amplitude) - change
        return Wave(self.across, self.along, (amplitude.real, amplitude.imag), (steady.real, steady.imag))

    def state(self) -> list[float]:
        return [*self.amplitude, *self.steady_pull]

    def restored(self, state: list[float]) -> "Wave":
        return Wave(self.across, self.along, (state[0], state[1]), (state[2], state[3]))


@inline
def _turned(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


def density_wave(nonlinearity: float) -> Wave:
    return Wave(across=1.0, amplitude=(-nonlinearity, 0.0))


def wake_of_moon(mu: float, omega: float, distance: float) -> Wave:
    """Return the wake of a moon with G m = `mu`, from the moment at which the patch passes it, on either side."""
    return Wave(along=1 / (1.5 * distance), amplitude=(_DEFLECTION * mu / (omega * distance) / (omega * distance), 0.0))


@inline
def displaced(strain: Strain, guiding_centre: Triple) -> Triple:
    return add_scaled(guiding_centre, strain.epicycle, dot(strain.wavenumber, guiding_centre))


@kernel
def carry_over(store: ParticleStore, old: Strain, new: Strain) -> None:
    """Move particles from one flow into another. They keep their guiding centres and their random velocities."""
    bodies = store.bodies
    old_flow, new_flow = old.mean_flow(), new.mean_flow()
    for row in range(store.count):
        position = column(bodies.position, row)
        centre = add_scaled(position, old.epicycle, -dot(old.wavenumber, position) / old.squeeze)
        moved = add(position, difference(displaced(new, centre), displaced(old, centre)))
        change = difference(new_flow.velocity_at(moved), old_flow.velocity_at(position))
        put_column(bodies.position, row, moved)
        put_column(bodies.velocity, row, add(column(bodies.velocity, row), change))
