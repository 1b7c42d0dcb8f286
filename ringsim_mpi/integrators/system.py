"""What an integrator is, and what it works on."""

from typing import Protocol

from ringsim_mpi.jit import Floats
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import ParticleStore


class System(Protocol):
    store: ParticleStore
    team: Team

    @property
    def has_forces(self) -> bool: ...

    def arrange(self, time: float) -> None:
        """Wrap, migrate and build the trees. Rows change."""

    def accelerate(self, time: float) -> Floats:
        """Each row's acceleration, shape (3, capacity). Particles are wrapped, migrate and change rows first."""


class Integrator(Protocol):
    def step(self, system: System, time: float, dt: float) -> None: ...
