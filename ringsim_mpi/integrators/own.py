"""A script's own integrator moves the particles through the public API."""

from collections.abc import Callable

from ringsim_mpi.integrators.scheme import Integrator, Scheme, System
from ringsim_mpi.particles.store import ParticleStore


class OwnIntegrator(Integrator):
    def __init__(self, advance: Callable[[float], None], store: ParticleStore) -> None:
        self._advance = advance
        self._store = store

    def step(self, system: System, time: float, dt: float) -> float:
        self._advance(dt)
        self._store.recall()
        return dt


def own_scheme(replaced: Scheme) -> Scheme:
    """Return a scheme that keeps the replaced one's frame and way of summing the central body."""
    return replaced._replace(integrator=OwnIntegrator, memory=(), orbits_centre=False, mean_over_last_acceleration=1.0)
