"""The drift-kick-drift splitting serves any motion whose drift is known exactly (Rein & Liu 2012, section 3)."""

from typing import NamedTuple, Protocol

from ringsim_mpi.integrators.scheme import System
from ringsim_mpi.kernels import method
from ringsim_mpi.kernels.triples import Triple, add_scaled, load_triple, store_triple
from ringsim_mpi.particles.passes import Rows


class Drift(Protocol):
    """A drift is a named tuple whose `advance` is a `kernels.method`."""

    def advance(self, position: Triple, velocity: Triple) -> tuple[Triple, Triple]: ...


class KickAndDrift(NamedTuple):
    kick: float
    drift: Drift

    @method
    def act(self, rows: Rows, start: int) -> None:
        velocity = load_triple(rows.velocity, start)
        if self.kick:
            velocity = add_scaled(velocity, load_triple(rows.acceleration, start), self.kick)
        position, velocity = self.drift.advance(load_triple(rows.position, start), velocity)
        store_triple(rows.position, start, position)
        store_triple(rows.velocity, start, velocity)


class DriftKickDrift(NamedTuple):
    dt: float
    half: Drift
    whole: Drift

    @method
    def prime(self, system: System, time: float) -> None:
        pass

    @method
    def step(self, system: System, time: float) -> float:
        if system.feels_forces():
            system.apply(KickAndDrift(0.0, self.half))
            system.accelerate(time + self.dt / 2)
            system.apply(KickAndDrift(self.dt, self.half))
        else:
            system.apply(KickAndDrift(0.0, self.whole))
        return self.dt
