"""Drift-kick-drift for a contact model that makes the straight drifts itself. Hill's forces join the kick."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ringsim_mpi.integrators.system import System
from ringsim_mpi.jit import Floats, kernel
from ringsim_mpi.particles import Bodies
from ringsim_mpi.simd import add_scaled, column, put_column


@dataclass(frozen=True)
class KicksBetweenDrifts:
    drift: Callable[[float, float, Callable[[float], None]], None]
    """`drift(time, duration, arrange)`."""
    omega: float
    omega_z: float

    def step(self, system: System, time: float, dt: float) -> None:
        if not (system.has_forces or self.omega):
            self.drift(time, dt, system.arrange)
            return
        self.drift(time, dt / 2, system.arrange)
        acceleration = system.accelerate(time + dt / 2)
        _kick(
            system.store.bodies, system.store.count, acceleration, self.omega, self.omega_z if self.omega else 0.0, dt
        )
        self.drift(time + dt / 2, dt / 2, system.arrange)


@kernel
def _kick(bodies: Bodies, count: int, acceleration: Floats, omega: float, omega_z: float, dt: float) -> None:
    """Half the force, the Coriolis force's turn about the mean flow, and the other half. The flow is left exact."""
    cosine, sine = math.cos(2.0 * omega * dt), math.sin(2.0 * omega * dt)
    for row in range(count):
        (x, _, z), (ax, ay, az) = column(bodies.position, row), column(acceleration, row)
        force, flow = (ax, ay, az - omega_z * omega_z * z), -1.5 * omega * x
        vx, vy, vz = add_scaled(column(bodies.velocity, row), force, 0.5 * dt)
        turned = vx * cosine + (vy - flow) * sine, flow + (vy - flow) * cosine - vx * sine, vz
        put_column(bodies.velocity, row, add_scaled(turned, force, 0.5 * dt))
