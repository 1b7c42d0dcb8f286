"""Drift-kick-drift leapfrog serves frames that do not rotate (Rein & Liu 2012, section 3.1)."""

from typing import NamedTuple

from ringsim_mpi.integrators.drift_kick_drift import drift_kick_drift
from ringsim_mpi.integrators.scheme import Integrator, Scheme, System
from ringsim_mpi.kernels import kernel, method
from ringsim_mpi.kernels.triples import Triple, add_scaled


class StraightDrift(NamedTuple):
    time: float

    @method
    def advance(self, position: Triple, velocity: Triple) -> tuple[Triple, Triple]:
        return add_scaled(position, velocity, self.time), velocity


class Leapfrog(Integrator):
    @kernel
    def step(self, system: System, time: float, dt: float) -> float:
        return drift_kick_drift(system, time, dt, StraightDrift(dt / 2 if system.feels_forces() else dt))


LEAPFROG = Scheme(Leapfrog, order=2, is_symplectic=True, lends_drifts=True)
