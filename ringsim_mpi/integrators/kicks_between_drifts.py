"""This drift-kick-drift serves a contact model that makes the straight drifts itself. Hill's forces join the kick.

This splitting of Hill's equations (Rein & Liu 2012, section 3.3) is our own.
"""

import math
from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Integrator, System
from ringsim_mpi.kernels import kernel, method
from ringsim_mpi.kernels.triples import add_scaled, load_triple, store_triple
from ringsim_mpi.particles.passes import Rows


class _HillKick(NamedTuple):
    """A kick is half the force, the Coriolis turn about the mean flow, and the other half. The flow stays exact."""

    dt: float
    shear: float
    omega_z: float
    cosine: float
    sine: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        position, (ax, ay, az) = load_triple(rows.position, start), load_triple(rows.acceleration, start)
        force, flow = (ax, ay, az - self.omega_z * self.omega_z * position[2]), self.shear * position[0]
        vx, vy, vz = add_scaled(load_triple(rows.velocity, start), force, 0.5 * self.dt)
        turned = vx * self.cosine + (vy - flow) * self.sine, flow + (vy - flow) * self.cosine - vx * self.sine, vz
        store_triple(rows.velocity, start, add_scaled(turned, force, 0.5 * self.dt))


class KicksBetweenDrifts(Integrator):
    @kernel
    def step(self, system: System, time: float, dt: float) -> float:
        if not (system.feels_forces() or self.omega):
            system.drift_with_contacts(time, dt)
            return dt
        system.drift_with_contacts(time, dt / 2)
        system.accelerate(time + dt / 2)
        turn = 2.0 * self.omega * dt
        system.apply(_HillKick(dt, -1.5 * self.omega, self.omega_z, math.cos(turn), math.sin(turn)))
        system.drift_with_contacts(time + dt / 2, dt / 2)
        return dt
