"""Euler's method, and its symplectic form, which drifts with the velocity after the kick. Both are first order."""

from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Scheme, System
from ringsim_mpi.kernels import method
from ringsim_mpi.kernels.triples import add_scaled, load_triple, store_triple
from ringsim_mpi.particles.passes import Rows


class Euler(NamedTuple):
    dt: float
    is_symplectic: bool

    @method
    def prime(self, system: System, time: float) -> None:
        pass

    @method
    def step(self, system: System, time: float) -> float:
        system.accelerate(time)
        system.apply(self)
        return self.dt

    @method
    def act(self, rows: Rows, start: int) -> None:
        before = load_triple(rows.velocity, start)
        after = add_scaled(before, load_triple(rows.acceleration, start), self.dt)
        position = add_scaled(load_triple(rows.position, start), after if self.is_symplectic else before, self.dt)
        store_triple(rows.position, start, position)
        store_triple(rows.velocity, start, after)


EULER = Scheme(lambda pace: Euler(pace.dt, False), order=1, bend=2.0, kick_weights=(1.0, 0.0, 0.0))
SYMPLECTIC_EULER = Scheme(
    lambda pace: Euler(pace.dt, True), order=1, is_symplectic=True, bend=0.0, kick_weights=(1.0, 0.0, 0.0)
)
