"""The particles in their box: spread over ranks, and sorted into trees."""

from ringsim_mpi.domain.boundary import apply_boundary
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.migration import Domain
from ringsim_mpi.domain.root_grid import RootGrid
from ringsim_mpi.kernels import Ints
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.stopwatch import Stopwatch
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.tree.forest import Forest


class Space:
    """What every part of the physics works in. It knows none of them."""

    def __init__(self, box: Box, grid: RootGrid, cuts: Ints, store: ParticleStore, comm: Comm, team: Team) -> None:
        self.box, self.store, self.comm, self.team = box, store, comm, team
        self.watch = Stopwatch(comm.traffic)
        self.domain = Domain(box, grid, cuts, comm, team)
        self.losses = self.domain.losses
        self.forest = Forest(store, grid, cuts, comm, team)
        self.builds = 0
        """How often it has been arranged. Rows keep their places until this changes."""

    def arrange(self, time: float) -> None:
        """Wrap, migrate, and build the trees. The result depends on the particles alone, not on their order."""
        with self.watch.phase("migration"):
            apply_boundary(self.store, self.box, time, self.team)
            order, starts = self.domain.migrate(self.store, time)
        with self.watch.phase("tree build"):
            self.forest.build(order, starts)
        self.builds += 1

    def recut(self, cuts: Ints, time: float) -> None:
        """Hand root boxes to other ranks."""
        self.domain.cut(cuts)
        self.forest.cut(cuts)
        self.arrange(time)

    def count(self) -> int:
        """Of the particles on all ranks."""
        return self.comm.total(self.store.count)
