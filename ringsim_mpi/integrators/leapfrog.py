"""Drift-kick-drift leapfrog serves frames that do not rotate (Rein & Liu 2012, section 3.1)."""

from typing import NamedTuple

from ringsim_mpi.integrators.drift_kick_drift import DriftKickDrift
from ringsim_mpi.integrators.scheme import Scheme, StepSettings
from ringsim_mpi.kernels import method
from ringsim_mpi.kernels.triples import Triple, add_scaled


class StraightDrift(NamedTuple):
    time: float

    @method
    def advance(self, position: Triple, velocity: Triple) -> tuple[Triple, Triple]:
        return add_scaled(position, velocity, self.time), velocity


def _leapfrog(settings: StepSettings) -> DriftKickDrift:
    return DriftKickDrift(settings.dt, StraightDrift(settings.dt / 2), StraightDrift(settings.dt))


LEAPFROG = Scheme(_leapfrog, order=2, is_symplectic=True, lends_drifts=True)
