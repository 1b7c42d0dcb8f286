"""The drift-kick-drift splitting serves any motion whose drift is known exactly (Rein & Liu 2012, section 3)."""

from typing import NamedTuple, Protocol

from ringsim_mpi.integrators.scheme import System
from ringsim_mpi.kernels import inline, method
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


@inline
def drift_kick_drift(system: System, time: float, dt: float, drift: Drift) -> float:
    """Take a step. The `drift` lasts for half of it, or for the whole if the system feels no forces."""
    system.apply(KickAndDrift(0.0, drift))
    if system.feels_forces():
        system.accelerate(time + dt / 2)
        system.apply(KickAndDrift(dt, drift))
    return dt
