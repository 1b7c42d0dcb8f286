"""The symplectic epicycle integrator (Rein & Tremaine 2011) has a drift that solves Hill's equations exactly."""

import math
from typing import NamedTuple

from ringsim_mpi.integrators.drift_kick_drift import drift_kick_drift
from ringsim_mpi.integrators.scheme import Integrator, Scheme, System
from ringsim_mpi.kernels import kernel, method
from ringsim_mpi.kernels.triples import Triple


class EpicycleDrift(NamedTuple):
    """Rotations are written as increments, with the versine 1 − cos: their rounding then adds no steady drift."""

    time: float
    omega: float
    sine: float
    versine: float
    vertical_sine_over_omega: float
    vertical_sine_times_omega: float
    vertical_versine: float

    @method
    def advance(self, position: Triple, velocity: Triple) -> tuple[Triple, Triple]:
        (x, y, z), (vx, vy, vz) = position, velocity
        per_omega = 1.0 / self.omega
        # Ω times the distance from the guiding centre. It and vx turn at the rate Ω.
        swing = -2.0 * vy - 3.0 * self.omega * x
        d_swing = vx * self.sine - swing * self.versine
        d_vx = swing * -self.sine - vx * self.versine
        d_y = -1.5 * self.time * (self.omega * x - swing) + 2.0 * per_omega * d_vx
        d_z = vz * self.vertical_sine_over_omega - z * self.vertical_versine
        d_vz = z * -self.vertical_sine_times_omega - vz * self.vertical_versine
        return (x + d_swing * per_omega, y + d_y, z + d_z), (vx + d_vx, vy - 2.0 * d_swing, vz + d_vz)


@kernel
def epicycle_drift(omega: float, omega_z: float, time: float) -> EpicycleDrift:
    vertical_sine = math.sin(omega_z * time)
    return EpicycleDrift(
        time=time,
        omega=omega,
        sine=math.sin(omega * time),
        versine=2 * math.sin(omega * time / 2) ** 2,
        vertical_sine_over_omega=vertical_sine / omega_z if omega_z else time,
        vertical_sine_times_omega=vertical_sine * omega_z,
        vertical_versine=2 * math.sin(omega_z * time / 2) ** 2,
    )


class SymplecticEpicycle(Integrator):
    @kernel
    def step(self, system: System, time: float, dt: float) -> float:
        drift = epicycle_drift(self.omega, self.omega_z, dt / 2 if system.feels_forces() else dt)
        return drift_kick_drift(system, time, dt, drift)


SEI = Scheme(SymplecticEpicycle, order=2, is_symplectic=True, rotates=True, lends_drifts=True)
