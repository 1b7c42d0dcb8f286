"""The space holds the particles in their box, spread over ranks and sorted into trees."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ringsim_mpi.domain.boundary import apply_boundary, unwrap
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.flow import Flow, Orbits, Stream, orbits_over, stream_over
from ringsim_mpi.domain.migration import Domain
from ringsim_mpi.domain.root_grid import RootGrid
from ringsim_mpi.kernels import Ints
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.stopwatch import Stopwatch
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.passes import exact_totals
from ringsim_mpi.particles.roles import Roles
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.tree.forest import Forest

REFERENCE = "reference_position"
"""Trees that are kept for several steps are built from the positions in this block, which a restart can repeat."""


class Space:
    """Every part of the physics works in the space, which knows none of them.

    It alone decides when to rebuild: to wrap the particles, hand them to their owners, and grow the trees. The parts
    only say what they have changed, and ask for the trees that they need. All ranks must do both together.
    """

    def __init__(self, box: Box, grid: RootGrid, cuts: Ints, store: ParticleStore, comm: Comm, team: Team) -> None:
        self.box, self.store, self.comm, self.team, self.roles = box, store, comm, team, Roles()
        self.watch = Stopwatch(comm.traffic)
        self.domain = Domain(box, grid, cuts, comm, team)
        self.losses = self.domain.losses
        self.forest = Forest(store, grid, cuts, comm, team)
        self._has_trees = self.keeps_trees = False
        self.builds, self.kept_until = 0, 0.0
        """Rows keep their places while the count of builds stays, which for kept trees should be until this time."""
        self._exact_at: float | None = None
        """The trees were built at this time, and nothing has moved since."""

    def note_moved(self) -> None:
        """Note that particles have moved, but have kept their rows."""
        self._exact_at = None

    def discard_trees(self) -> None:
        """Discard the trees, as rows have come or gone, or particles have moved too far for their cells to serve."""
        self._has_trees, self.keeps_trees, self._exact_at = False, False, None

    def trees(self, time: float) -> Forest:
        """Return the trees of the present positions. They follow from the particles alone, and not from their order."""
        if self._exact_at != time:
            self._rebuild(time)
        return self.forest

    def recent_trees(self, time: float) -> Forest:
        """Return trees whose particles may have drifted since the build, which is enough to search for neighbours."""
        return self.forest if self._has_trees else self.trees(time)

    def keep_trees(self, time: float, until: float) -> None:
        """Have the trees of the reference positions, which are those for `time`, until others are asked for."""
        self.kept_until = until
        if not self.keeps_trees:
            with self.at_reference(time):
                pass

    @contextlib.contextmanager
    def at_reference(self, time: float) -> Iterator[None]:
        """Let a block see the particles at their reference positions, which must lie in the box. Keep those trees."""
        self.store.swap_blocks("position", REFERENCE)
        try:
            with self.domain.holding_escapes():
                self._rebuild(time, wraps=False)
            yield
        finally:
            self.store.swap_blocks("position", REFERENCE)
        self.keeps_trees, self._exact_at = True, None

    @contextlib.contextmanager
    def unwrapped(self, time: float) -> Iterator[None]:
        """Let a block see each particle in the image that is next to its cell in the kept trees. No row may move."""
        with self.watch.phase("migration"):
            rows, positions = unwrap(self.store, self.store.blocks[REFERENCE], self.box, time)
        try:
            yield
        finally:
            self.store.bodies.position[:, rows] = positions

    def recut(self, cuts: Ints, time: float) -> None:
        """Hand root boxes to other ranks."""
        self.domain.cut(cuts)
        self.forest.cut(cuts)
        self._rebuild(time)

    def gathered(self) -> Particles | None:
        """Return a copy of all particles in id order on rank 0, and None on the others."""
        return None if (store := self.gathered_store()) is None else store.view()

    def gathered_store(self) -> ParticleStore | None:
        """Return the same with all their blocks."""
        store, counts = self.store, np.zeros(self.comm.size, np.int64)
        counts[0] = store.count
        packed, _ = self.comm.exchange(store.pack(np.arange(store.count)), counts)
        if not self.comm.is_root:
            return None
        ids = packed[:, 3 * list(store.blocks).index("traits") + 2].view(np.int64)
        return store.with_rows(packed[np.argsort(ids)])

    def flow_over(self, time: float, duration: float) -> Flow | Orbits | Stream:
        """Return the mean flow that carries neighbours along together for this duration."""
        box = self.box
        if not duration or box.omega or any(box.periods):
            return box.flow(time)
        if box.central_mu and self.roles.has_ring is not False:
            return orbits_over(box.central_mu, duration)
        bodies, own = self.store.bodies, slice(self.store.count)
        weights = bodies.mass[own] * (
            bodies.id[own] != (-1 if self.roles.primary_id is None else self.roles.primary_id)
        )
        mass, x, y, z = exact_totals(self.comm, weights, *(weights * bodies.velocity[:, own]))
        return stream_over(box.central_mu, duration, (x / mass, y / mass, z / mass) if mass else (0.0, 0.0, 0.0))

    def count(self) -> int:
        """Count the particles on all ranks."""
        return self.comm.total(self.store.count)

    def largest_radius(self) -> float:
        return float(self.comm.max(self.store.bodies.radius[: self.store.count].max(initial=0.0, keepdims=True))[0])

    def _rebuild(self, time: float, wraps: bool = True) -> None:
        self.discard_trees()
        with self.watch.phase("migration"):
            if wraps:
                apply_boundary(self.store, self.box, time, self.team)
            order, starts = self.domain.migrate(self.store, time)
        with self.watch.phase("tree build"):
            self.forest.build(order, starts)
        self._has_trees, self._exact_at, self.builds = True, time, self.builds + 1
