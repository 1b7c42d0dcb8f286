"""This drift-kick-drift serves a contact model that makes the straight drifts itself. Hill's forces join the kick.

This splitting of Hill's equations (Rein & Liu 2012, section 3.3) is our own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.flow import Flow
from ringsim_mpi.integrators.scheme import System
from ringsim_mpi.kernels import method
from ringsim_mpi.kernels.triples import add_scaled, load_triple, store_triple
from ringsim_mpi.particles.passes import Rows


class _HillKick(NamedTuple):
    """A kick is half the force, the Coriolis turn about the mean flow, and the other half. The flow stays exact."""

    dt: float
    flow: Flow
    omega_z: float
    cosine: float
    sine: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        position, (ax, ay, az) = load_triple(rows.position, start), load_triple(rows.acceleration, start)
        force, flow = (ax, ay, az - self.omega_z * self.omega_z * position[2]), self.flow.velocity_at(position)[1]
        vx, vy, vz = add_scaled(load_triple(rows.velocity, start), force, 0.5 * self.dt)
        turned = vx * self.cosine + (vy - flow) * self.sine, flow + (vy - flow) * self.cosine - vx * self.sine, vz
        store_triple(rows.velocity, start, add_scaled(turned, force, 0.5 * self.dt))


class KicksBetweenDrifts(NamedTuple):
    dt: float
    drift: Callable[[float, float], None]
    """The contact model moves the particles when it is called as `drift(time, duration)`."""
    box: Box

    def prime(self, system: System, time: float) -> None:
        pass

    def step(self, system: System, time: float) -> float:
        dt, omega = self.dt, self.box.omega
        if not (system.feels_forces() or omega):
            self.drift(time, dt)
            return dt
        self.drift(time, dt / 2)
        system.accelerate(time + dt / 2)
        turn = 2.0 * omega * dt
        system.apply(_HillKick(dt, self.box.flow(time), self.box.omega_z, math.cos(turn), math.sin(turn)))
        self.drift(time + dt / 2, dt / 2)
        return dt
