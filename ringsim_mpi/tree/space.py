"""The space holds the particles in their box, spread over ranks and sorted into trees."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ringsim_mpi.domain.boundary import Boundary
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.flow import MOST_TURN, Carrier
from ringsim_mpi.domain.losses import ESCAPE, Losses
from ringsim_mpi.domain.migration import WORK_OF_PARTICLE, Domain
from ringsim_mpi.domain.root_grid import RootGrid
from ringsim_mpi.kernels import NO_INTS, Compiled, Ints, inline, kernel
from ringsim_mpi.kernels.bisection import is_among
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.triples import ZERO, Triple, scaled, triple
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.stopwatch import MIGRATION, TREE_BUILD, Stopwatch
from ringsim_mpi.parallel.sums import ExactSums
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.parallel.wire import Wire
from ringsim_mpi.particles.blocks import Block, clear_rows, copy_rows
from ringsim_mpi.particles.passes import Particle, find_body
from ringsim_mpi.particles.roles import Roles
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.tree.forest import Forest

FEW = 64
"""Up to this many particles are few. A tree saves nothing on them, and they are wanted one by one."""
_RADIUS_OVER_SPREAD = 2.0
"""A ball's radius is 8/3 of its mean distance from a plane through its centre. The outer root boxes take the rest."""


class Space(Compiled):
    """Every part of the physics works in the space, which knows none of them.

    The trees, the owners and the order of the rows follow from the reference positions alone. Particles may move
    any distance from those, as cells are fitted anew for each use. That only costs time. So the trees hold until
    rows come or go. Whoever does that calls `discard_trees`. All ranks must make the same calls.
    """

    box: Box
    store: ParticleStore
    wire: Wire
    team: Team
    watch: Stopwatch
    sums: ExactSums
    boundary: Boundary
    domain: Domain
    forest: Forest
    has_trees: bool
    kept_until: float
    """The trees are meant to serve until this time, which is 0 if they were built only for the present."""
    builds: int
    discards: int
    total: int
    heaviest: float
    """The number of particles on all ranks and the largest mass, when the trees were built."""
    is_gathered: bool
    """A few particles in a box without images are all kept in the first root box, and so on one rank."""
    primary_id: int = -1
    has_ring: bool
    is_plain_ring: bool
    """The particles are a ring or a patch of one, with no pile or moonlet."""
    ids_apart: Ints = NO_INTS
    """The rising ids of the particles that do not count in the ring's averages."""
    ids_of_bodies: Ints = NO_INTS
    """The rising ids of the moonlets, the star and the listed bodies, but for the central one."""
    _follows_pile: bool
    """The root boxes are laid over a pile in orbit anew at each build. It would otherwise lie in just one of them."""
    _built_for: float
    _stream: Triple
    _stream_time: float = math.nan
    """The mean velocity, for where neither the box nor orbits give the flow, and the time at which it was found."""

    def __init__(self, box: Box, grid: RootGrid, cuts: Ints, store: ParticleStore, comm: Comm, team: Team) -> None:
        self.box = box
        self.store = store
        self.comm = comm
        self.wire = comm.wire
        self.team = team
        self.watch = Stopwatch(comm.traffic)
        self.sums = ExactSums(comm.wire, team.size)
        self.boundary = Boundary(box, store, team)
        self.domain = Domain(box, grid, cuts, store, comm.wire, team)
        self.forest = Forest(store, grid, cuts, comm.wire, team)
        self.losses = Losses()
        self.roles = Roles()

    @property
    def roles(self) -> Roles:
        return self._roles

    @roles.setter
    def roles(self, roles: Roles) -> None:
        self._roles = roles
        self.primary_id = -1 if roles.primary_id is None else roles.primary_id
        self.has_ring = roles.has_ring is not False
        is_ring = bool(roles.has_ring) or self.box.boundary == "shear"
        self.is_plain_ring = is_ring and not (roles.has_pile or roles.moonlet_ids)
        self.ids_apart = np.unique(np.array([*(roles.moonlet_ids or ()), *roles.excluded_ids], np.int64))
        bodies = {*roles.body_ids, *(roles.moonlet_ids or ()), roles.star_id} - {roles.central_id, None}
        self.ids_of_bodies = np.unique(np.array(list(bodies), np.int64))
        is_in_orbit = roles.has_pile and roles.primary_id is not None and self.box.boundary == "none"
        if is_in_orbit and not (self._follows_pile or self.domain.grid.is_polar):
            self._follows_pile = self.domain.is_due_to_cut = True
            self.domain.work.ints[:] = WORK_OF_PARTICLE
            self.discard_trees()

    @inline
    def discard_trees(self) -> None:
        self.has_trees = False
        self.kept_until = 0.0
        self.discards += 1
        self._stream_time = math.nan

    @inline
    def trees(self, time: float) -> Forest:
        """Return the trees. If there are none, build them from the present positions, which moves the rows."""
        if not self.has_trees:
            self._build_for_now(time)
        return self.forest

    @kernel
    def build(self, time: float, until: float) -> None:
        """Build the trees of new reference positions, which are those for `time`. The count must be right."""
        self._built_for = time
        self.kept_until = until
        self.boundary.wrap_positions(self.store.reference, time)
        self._grow()

    @kernel
    def recount(self) -> None:
        self.total = self.wire.total(self.store.count)
        heaviest = 0.0
        for mass in self.store.bodies.mass[: self.store.count]:
            heaviest = max(heaviest, mass)
        self.heaviest = self.wire.largest(heaviest)
        self.is_gathered = self.total <= FEW and not self.box.repeats

    def build_again(self) -> None:
        """Build the same trees with rows taken out or put back. No later step can tell."""
        self.store.recall()
        if self.has_trees:
            self.recount()
            self._grow()

    @inline
    def in_cells(self, time: float) -> Block:
        """Return the positions with each particle in the image that is next to its cell."""
        return self.boundary.beside(self.store.reference, time)

    @inline
    def find(self, number: int) -> Particle:
        return find_body(self.store, number, self.wire)

    @kernel
    def carrier(self, time: float, duration: float) -> Carrier:
        """Return the mean motion that carries neighbours along together for this duration."""
        box = self.box
        if not duration or box.omega or box.repeats:
            return Carrier(box.flow(time), ZERO, 0.0, 0.0, False)
        fastest = MOST_TURN / duration if box.central_mu else 0.0
        if box.central_mu and self.has_ring:
            return Carrier(box.flow(time), ZERO, box.central_mu, fastest, True)
        if self._stream_time != time:
            self._stream_time = time
            self._find_stream()
        return Carrier(box.flow(time), self._stream, box.central_mu, fastest, False)

    @kernel
    def largest_radius(self) -> float:
        largest = 0.0
        for radius in self.store.bodies.radius[: self.store.count]:
            largest = max(largest, radius)
        return self.wire.largest(largest)

    def count(self) -> int:
        """Count the particles on all ranks."""
        return self.comm.total(self.store.count)

    def drop_escaped(self, time: float) -> None:
        """Remove the particles that are outside an open box."""
        rows = np.flatnonzero(self.boundary.outside(self.store.view().position))
        if escaped := self.comm.total(len(rows)):
            self.losses.escaped += escaped
            self.losses.note(ESCAPE, self.store, rows, time)
            self.store.drop(rows)
            self.discard_trees()

    def state(self) -> dict[str, Any]:
        return {"trees": {"built_for": self._built_for, "kept_until": self.kept_until}}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Build the trees that a saved run had, if it tells which."""
        if saved := state.get("trees"):
            self._built_for = saved["built_for"]
            self.kept_until = saved["kept_until"]
            self.has_trees = True
            self.build_again()

    def gathered(self) -> ParticleStore | None:
        """Return a copy of all particles in id order on rank 0, and None on the others."""
        store = self.store
        counts = np.zeros(self.comm.size, np.int64)
        counts[0] = store.count
        packed, _ = self.comm.exchange(store.pack(np.arange(store.count)), counts)
        if not self.comm.is_root:
            return None
        everyone = store.with_rows(packed)
        everyone.everything.reorder(np.argsort(everyone.view().id).astype(np.uint32), self.team)
        return everyone

    @kernel
    def _build_for_now(self, time: float) -> None:
        store = self.store
        self.boundary.wrap(time)
        self.recount()
        copy_rows(store.position.values, store.reference.values, store.count)
        self.build(time, 0.0)

    @kernel
    def _grow(self) -> None:
        if self._follows_pile:
            self._lay_grid_over_pile()
        if self.domain.locate(self._built_for, self.is_gathered):
            self.forest.cut(self.domain.cuts)
        self.domain.migrate(self._built_for, self.is_gathered, self.forest.layout.first_row)
        self.watch.stamp(MIGRATION)
        self.forest.build(self.domain.order.array)
        self.store.find_pulling_masses()
        clear_rows(self.store.acceleration.values, self.store.count)
        self.has_trees = True
        self.builds += 1
        self.watch.stamp(TREE_BUILD)

    @kernel
    def _lay_grid_over_pile(self) -> None:
        grid = self.domain.grid
        centre = self._mean_over_pile(ZERO, False)
        spread = self._mean_over_pile(centre, True)
        for axis in range(3):
            half = max(_RADIUS_OVER_SPREAD * spread[axis], 1e-100)
            grid.corner[axis] = centre[axis] - half
            grid.side[axis] = 2.0 * half / grid.place.shape[axis]

    @kernel
    def _mean_over_pile(self, origin: Triple, is_unsigned: bool) -> Triple:
        """Return the grains' mean offset from an origin, whatever the order of their rows."""
        store, limbs = self.store, self.sums.begin(4)[0]
        for row, number in enumerate(store.bodies.id[: store.count]):
            if number != self.primary_id and not is_among(self.ids_of_bodies, number):
                for axis in range(3):
                    offset = store.reference.values[axis, row] - origin[axis]
                    accumulate(limbs[axis], abs(offset) if is_unsigned else offset)
                accumulate(limbs[3], 1.0)
        sums = self.sums.finish()
        return scaled(triple(sums), 1.0 / max(sums[3], 1.0))

    @kernel
    def _find_stream(self) -> None:
        bodies, first_row = self.store.bodies, self.forest.layout.first_row
        limbs = self.sums.begin(4)[0]
        for box in range(len(first_row) - 1):
            x = y = z = mass = 0.0
            for row in range(first_row[box], first_row[box + 1]):
                weight = bodies.mass[row] * (bodies.id[row] != self.primary_id)
                x += weight * bodies.velocity[0, row]
                y += weight * bodies.velocity[1, row]
                z += weight * bodies.velocity[2, row]
                mass += weight
            for k, value in enumerate((x, y, z, mass)):
                accumulate(limbs[k], value)
        sums = self.sums.finish()
        self._stream = scaled(triple(sums), 1.0 / sums[3]) if sums[3] else ZERO
