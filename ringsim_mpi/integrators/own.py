"""A script's own integrator moves the particles through the public API."""

from collections.abc import Callable
from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Scheme, System


class _Own(NamedTuple):
    dt: float
    advance: Callable[[float], None]

    def prime(self, system: System, time: float) -> None:
        pass

    def step(self, system: System, time: float) -> float:
        self.advance(self.dt)
        return self.dt


def own_scheme(replaced: Scheme, advance: Callable[[float], None]) -> Scheme:
    """Return a scheme that calls `advance`, but keeps the replaced one's frame and way of summing the central body."""
    return replaced._replace(
        make=lambda settings: _Own(settings.dt, advance),
        memory=(),
        orbits_centre=False,
        mean_over_last_acceleration=1.0,
    )
