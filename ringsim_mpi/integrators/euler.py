"""Euler's method is of first order, as is its symplectic form, which drifts with the velocity after the kick."""

from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Integrator, Scheme, System
from ringsim_mpi.kernels import kernel, method
from ringsim_mpi.kernels.triples import add_scaled, load_triple, store_triple
from ringsim_mpi.particles.passes import Rows


class _EulerStep(NamedTuple):
    dt: float
    is_symplectic: bool

    @method
    def act(self, rows: Rows, start: int) -> None:
        before = load_triple(rows.velocity, start)
        after = add_scaled(before, load_triple(rows.acceleration, start), self.dt)
        position = add_scaled(load_triple(rows.position, start), after if self.is_symplectic else before, self.dt)
        store_triple(rows.position, start, position)
        store_triple(rows.velocity, start, after)


class Euler(Integrator):
    is_symplectic: bool

    @kernel
    def step(self, system: System, time: float, dt: float) -> float:
        system.accelerate(time)
        system.apply(_EulerStep(dt, self.is_symplectic))
        return dt


class SymplecticEuler(Euler):
    is_symplectic = True


EULER = Scheme(Euler, order=1, mean_over_last_acceleration=2.0, kick_weights=(1.0, 0.0, 0.0))
SYMPLECTIC_EULER = Scheme(
    SymplecticEuler, order=1, is_symplectic=True, mean_over_last_acceleration=0.0, kick_weights=(1.0, 0.0, 0.0)
)
