"""Migration sends particles to the ranks that own their root boxes, and groups them by root box."""

import numpy as np

from ringsim_mpi.domain.balance import even_out
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.root_grid import NO_GRID, RootGrid, grid_indices
from ringsim_mpi.kernels import NO_INTS, Compiled, Floats, Ints, inline, kernel, simd, unsigned
from ringsim_mpi.kernels.bisection import last_at_most
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import bytes_of, stack_array
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.parallel.team import Team, share
from ringsim_mpi.parallel.wire import Wire
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import ParticleStore

WORK_OF_PARTICLE = 4
"""A particle without neighbours counts for this much work, and so does a root box without particles."""


class Domain(Compiled):
    """A domain is this rank's run of root boxes."""

    grid: RootGrid = NO_GRID
    cuts: Ints = NO_INTS
    first: int
    last: int
    order: Buffer = Buffer(np.uint32)
    """The rows that belong here after a migration, grouped by root box."""
    work: Block
    is_due_to_cut: bool
    """If this is set, each row's `work` has been counted, and the next `locate` may move the cuts to even it out."""
    _box: Box
    _store: ParticleStore
    _wire: Wire
    _team: Team
    _homes: Buffer = Buffer(np.int32)
    _strays: Buffer = Buffer(np.int64)
    _work_before: Buffer = Buffer(np.int64)
    _counts: Buffer = Buffer(np.int64)
    _outbox: Buffer = Buffer(np.float64)
    _inbox: Buffer = Buffer(np.float64)

    def __init__(self, box: Box, grid: RootGrid, cuts: Ints, store: ParticleStore, wire: Wire, team: Team) -> None:
        self.grid = grid
        self._box = box
        self._store = store
        self._wire = wire
        self._team = team
        self.cuts = np.array(cuts, np.int64)
        self.first, self.last = cuts[wire.rank : wire.rank + 2]
        self.work = store.scratch(1)

    @kernel
    def locate(self, time: float, are_few: bool) -> bool:
        """Find the root box of each reference position, and tell whether the cuts have moved.

        If the particles `are_few`, all of them go to the first root box.
        """
        self._find_homes(0, self._store.count, time, are_few)
        has_moved = self.is_due_to_cut and self._cut_again()
        self.is_due_to_cut = False
        self.first, self.last = self.cuts[self._wire.rank], self.cuts[self._wire.rank + 1]
        return has_moved

    @kernel
    def migrate(self, time: float, are_few: bool, starts: Ints) -> None:
        """Swap the strays that `locate` has found. Find the `order`, and where its groups start."""
        rows = self._store.count
        if self._wire.ranks > 1:
            rows += self._swap_strays()
            self._find_homes(self._store.count, rows, time, are_few)
        _group(self._homes.array[:rows], self.first, starts, self.order.fit(rows))

    @inline
    def _find_homes(self, first: int, last: int, time: float, are_few: bool) -> None:
        homes = self._homes.fit(last)[:last]
        if are_few:
            homes[first:] = 0
        else:
            squeeze = self._box.strain(time).squeeze
            self._team.run(last - first, _locate, self._store.reference.values, first, self.grid, squeeze, homes)

    @kernel
    def _cut_again(self) -> bool:
        before = self._work_before.shaped(len(self.grid.split) + 1)
        before[:] = 0
        for row, home in enumerate(self._homes.array[: self._store.count]):
            before[home + 1] += self.work.ints[0, row]
        self._wire.add_up(before)
        for box in range(1, len(before)):
            before[box] += before[box - 1] + WORK_OF_PARTICLE
        return even_out(before, self.cuts, self._counts.shaped(len(self.cuts)))

    @kernel
    def _swap_strays(self) -> int:
        """Put the arrivals after the own rows, and return their count."""
        store = self._store
        homes = self._homes.array[: store.count]
        counts = self._counts.shaped(3, self._wire.ranks)
        leaving, arriving, cursors = counts[0], counts[1], counts[2]
        leaving[:] = 0
        for home in homes:
            if not self.first <= home < self.last:
                leaving[last_at_most(self.cuts, home)] += 1
        strays = self._strays.shaped(start_cursors(leaving, cursors))
        for row, home in enumerate(homes):
            if not self.first <= home < self.last:
                owner = last_at_most(self.cuts, home)
                strays[cursors[owner]] = row
                cursors[owner] += 1
        self._wire.swap_counts(bytes_of(leaving), bytes_of(arriving))
        width = store.everything.width
        outbox = self._outbox.shaped(len(strays), width)
        inbox = self._inbox.shaped(start_cursors(arriving, cursors), width)
        store.everything.pack(strays, outbox)
        self._wire.exchange(bytes_of(outbox), leaving, bytes_of(inbox), arriving, 8 * width)
        store.reserve(store.count + len(inbox))
        store.everything.unpack(inbox, store.count)
        return len(inbox)

    def release_memory(self) -> None:
        """Let go of the room that the first migration took, in which nearly all rows may move."""
        if self._wire.ranks > 1:
            self._outbox, self._inbox = Buffer(np.float64), Buffer(np.float64)
            self._store.resize(self._store.count)


@inline
def start_cursors(counts: Ints, cursors: Ints) -> int:
    """Find where groups of these sizes start, and return where the last ends."""
    start = 0
    for k, count in enumerate(counts):
        cursors[k] = start
        start += count
    return start


def count_by_root_box(store: ParticleStore, box: Box, grid: RootGrid, time: float) -> Ints:
    homes = np.empty(store.count, np.int32)
    _locate(0, 1, store.bodies.position, 0, grid, box.strain(time).squeeze, homes)
    return np.bincount(homes, minlength=grid.count_boxes)


@kernel
def _locate(
    worker: int, workers: int, position: Floats, start: int, grid: RootGrid, squeeze: float, homes: Ints
) -> None:
    """Find the root boxes of the rows from `start` on. The grid is squeezed with the box, so they keep their shares."""
    first, last = share(len(homes) - start, worker, workers)
    places = grid.place.flat
    indices = stack_array(np.float64, LANES)
    for row in range(start + first, start + last, LANES):
        simd.store(indices, 0, grid_indices(grid, squeeze, position, row))
        for lane in range(min(start + last - row, LANES)):
            homes[unsigned(row + lane)] = places[unsigned(int(indices[lane]))]


@inline
def _group(homes: Ints, first_box: int, starts: Ints, order: Ints) -> None:
    boxes = len(starts) - 1
    starts[:] = 0
    for home in homes:
        if 0 <= home - first_box < boxes:
            starts[unsigned(home - first_box)] += 1
    for box in range(boxes):
        starts[box + 1] += starts[box]
    for row in range(len(homes) - 1, -1, -1):
        box = homes[unsigned(row)] - first_box
        if 0 <= box < boxes:
            starts[unsigned(box)] -= 1
            order[unsigned(starts[unsigned(box)])] = row
