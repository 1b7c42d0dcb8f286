"""The particles in their box: spread over ranks, sorted into trees, and pulled on."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ringsim_mpi import gravity
from ringsim_mpi.box import Box
from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.domain.boundary import apply_boundary
from ringsim_mpi.domain.migration import Domain
from ringsim_mpi.errors import InputError
from ringsim_mpi.gravity.far_field import FarField
from ringsim_mpi.jit import Floats, Ints
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.stopwatch import Stopwatch
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles, ParticleStore
from ringsim_mpi.root_grid import RootGrid
from ringsim_mpi.tree.forest import Forest

Force: TypeAlias = Callable[[Particles, float], ArrayLike]


class ParticleSystem:
    def __init__(
        self,
        scenario: Scenario,
        box: Box,
        grid: RootGrid,
        cuts: Ints,
        store: ParticleStore,
        comm: Comm,
        team: Team,
    ) -> None:
        self.scenario, self.box, self.store, self.comm, self.team = scenario, box, store, comm, team
        self.watch = Stopwatch(comm.traffic)
        self.domain = Domain(box, grid, cuts, comm, team)
        self.forest = Forest(store, grid, cuts, comm, team)
        self.gravity = (
            gravity.METHODS[scenario.gravity.method](scenario, box, self.forest) if scenario.has_gravity else None
        )
        wants_far_field = scenario.has_gravity and scenario.gravity.far_field
        self._far_field = FarField(scenario.physics.G, box, self.forest) if wants_far_field else None
        self.extra_forces: list[Force] = []
        self.is_arranged = False
        """Whether the forest has been built in this step."""
        self.acceleration: Floats | None = None
        """The last that `accelerate` found, while the rows are still those."""
        self.earlier_model: str | None = None
        """The contact model of the run that left the initial state, if one did."""

    @property
    def has_forces(self) -> bool:
        return self.gravity is not None or bool(self.extra_forces)

    def arrange(self, time: float) -> None:
        """Wrap, migrate, and build the trees. The result depends on the particles alone, not on their order."""
        with self.watch.phase("migration"):
            apply_boundary(self.store, self.box, time, self.team)
            order, starts = self.domain.migrate(self.store)
        with self.watch.phase("tree build"):
            self.forest.build(order, starts)
        self.is_arranged, self.acceleration = True, None

    def ensure_arranged(self, time: float) -> None:
        if not self.is_arranged:
            self.arrange(time)

    def apply_boundary(self, time: float) -> None:
        with self.watch.phase("migration"):
            outside = apply_boundary(self.store, self.box, time, self.team)
            if self.box.boundary == "open" and self.comm.total(outside):
                self.arrange(time)

    def self_gravity(self, time: float) -> Floats:
        self.arrange(time)
        if self.gravity is None:
            self.store.spare[:, : self.store.count] = 0.0
            return self.store.spare
        with self.watch.phase("gravity"):
            acceleration = self.gravity.accelerations(time)
        if self._far_field is not None:
            with self.watch.phase("far field"):
                self._far_field.add_to(acceleration, time)
        return acceleration

    def accelerate(self, time: float) -> Floats:
        acceleration, count = self.self_gravity(time), self.store.count
        for force in self.extra_forces:
            with self.watch.phase("extra forces"):
                extra = np.asarray(force(self.store.view(), time), np.float64)
                if extra.shape not in ((count, 3), (3,)):
                    raise InputError(f"the force returned shape {extra.shape}, but {(count, 3)} is needed")
                acceleration[:, :count].T[...] += extra
        self.acceleration = acceleration
        return acceleration
