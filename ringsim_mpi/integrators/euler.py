"""Euler's method is of first order, as is its symplectic form, which drifts with the velocity after the kick."""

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


EULER = Scheme(
    lambda settings: Euler(settings.dt, False), order=1, mean_over_last_acceleration=2.0, kick_weights=(1.0, 0.0, 0.0)
)
SYMPLECTIC_EULER = Scheme(
    lambda settings: Euler(settings.dt, True),
    order=1,
    is_symplectic=True,
    mean_over_last_acceleration=0.0,
    kick_weights=(1.0, 0.0, 0.0),
)
