"""The drift-kick-drift splitting, for any motion whose drift is known exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ringsim_mpi.integrators.system import System
from ringsim_mpi.jit import Floats, kernel
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles import Bodies
from ringsim_mpi.simd import LANES, Triple, add_scaled, load_triple, store


class Drift(Protocol):
    """A named tuple whose `advance` is a `jit.method`."""

    def advance(self, position: Triple, velocity: Triple) -> tuple[Triple, Triple]: ...


@dataclass(frozen=True)
class DriftKickDrift:
    drift_for: Callable[[float], Drift]
    """The drift over a given time."""

    def step(self, system: System, time: float, dt: float) -> None:
        if not system.has_forces:
            kick_and_drift(system, None, 0.0, self.drift_for(dt))
            return
        half = self.drift_for(dt / 2)
        kick_and_drift(system, None, 0.0, half)
        kick_and_drift(system, system.accelerate(time + dt / 2), dt, half)


def kick_and_drift(system: System, acceleration: Floats | None, dt: float, drift: Drift) -> None:
    """Kick for `dt`, if given accelerations, then drift: one pass over the particles."""
    store = system.store
    kicks = store.spare if acceleration is None else acceleration
    system.team.run(_kick_and_drift, store.bodies, store.count, kicks, dt, drift, items=store.count)


@kernel
def _kick_and_drift(
    worker: int, workers: int, bodies: Bodies, count: int, acceleration: Floats, dt: float, drift: Drift
) -> None:
    first, last = share((count + LANES - 1) // LANES, worker, workers)
    for start in range(first * LANES, last * LANES, LANES):
        velocity = load_triple(bodies.velocity, start)
        if dt:
            velocity = add_scaled(velocity, load_triple(acceleration, start), dt)
        position, velocity = drift.advance(load_triple(bodies.position, start), velocity)
        for axis in range(3):
            store(bodies.position[axis], start, position[axis])
            store(bodies.velocity[axis], start, velocity[axis])
