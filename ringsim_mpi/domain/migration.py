"""Sending particles to the ranks that own their root boxes, and grouping them by root box."""

import math

import numpy as np

from ringsim_mpi.domain.boundary import half_sides, is_inside
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.root_grid import RootGrid, root_box_at
from ringsim_mpi.kernels import Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team, share
from ringsim_mpi.particles.store import Bodies, ParticleStore

_ESCAPED = -1


class Domain:
    """This rank's run of root boxes."""

    def __init__(self, box: Box, grid: RootGrid, cuts: Ints, comm: Comm, team: Team) -> None:
        self.box, self.grid, self._comm, self._team = box, grid, comm, team
        self.escaped = 0
        """Particles that this rank has removed at an open boundary."""
        self._homes, self._order = Buffer(np.int32), Buffer(np.uint32)
        self.cut(cuts)

    def cut(self, cuts: Ints) -> None:
        """Own other root boxes, from the next `migrate` on."""
        self.cuts, self.first, self.last = cuts, int(cuts[self._comm.rank]), int(cuts[self._comm.rank + 1])
        # One tally a worker, and a last one for arrivals; the padding keeps them off each other's cache lines.
        self._tallies = np.zeros((self._team.size + 1, self.last - self.first + 8), np.int64)

    def migrate(self, store: ParticleStore, drops_escaped: bool = True) -> tuple[Ints, Ints]:
        """Swap strays with the other ranks. The particles must have been wrapped.

        Returns the store's rows that now belong here, grouped by root box, and where each group starts.
        """
        count, boxes = store.count, self.last - self.first
        self._tallies[:] = 0
        homes = self._homes.fit(count)
        where = (self.grid, half_sides(self.box) if drops_escaped else (math.inf,) * 3, self.first, self.last)
        self.escaped += sum(self._team.run(_locate, store.bodies, 0, count, *where, homes, self._tallies, items=count))
        rows = count + self._swap_strays(store, homes[:count])
        homes = self._homes.fit(rows, keep=count)
        if rows > count:
            _locate(0, 1, store.bodies, count, rows, *where, homes, self._tallies[-1:])

        starts = np.empty(boxes + 1, np.int64)
        _tallies_to_cursors(self._tallies, starts)
        order = self._order.fit(rows)
        self._team.run(_group, 0, count, homes, self.first, self.last, self._tallies, order, items=count)
        if rows > count:
            _group(0, 1, count, rows, homes, self.first, self.last, self._tallies[-1:], order)
        return order[: starts[-1]], starts

    def _swap_strays(self, store: ParticleStore, homes: Ints) -> int:
        if self._comm.size == 1:
            return 0
        strays, counts = self._order.fit(len(homes)), np.zeros(self._comm.size, np.int64)
        found = _list_strays(homes, self.first, self.last, strays)
        by_owner = np.empty(found, np.int64)
        _sort_by_owner(strays[:found], homes, self.cuts, counts, np.empty_like(counts), by_owner)
        arrivals, _ = self._comm.exchange(store.pack(by_owner), counts)
        store.unpack(arrivals)
        return len(arrivals)


def count_by_root_box(store: ParticleStore, box: Box, grid: RootGrid) -> Ints:
    tallies = np.zeros((1, grid.count_boxes), np.int64)
    homes = np.empty(store.count, np.int32)
    _locate(0, 1, store.bodies, 0, store.count, grid, half_sides(box), 0, grid.count_boxes, homes, tallies)
    return tallies[0]


@kernel
def _locate(
    worker: int,
    workers: int,
    bodies: Bodies,
    start: int,
    stop: int,
    grid: RootGrid,
    half: tuple[float, float, float],
    first_box: int,
    last_box: int,
    homes: Ints,
    tallies: Ints,
) -> int:
    first, last = share(stop - start, worker, workers)
    position, tally = bodies.position, tallies[worker]
    escaped = 0
    for row in range(unsigned(start + first), unsigned(start + last)):
        home = root_box_at(grid, position[0, row], position[1, row], position[2, row])
        if not is_inside(bodies, row, half):
            home = _ESCAPED
            escaped += 1
        homes[row] = home
        if first_box <= home < last_box:
            tally[unsigned(home - first_box)] += 1
    return escaped


@kernel
def _list_strays(homes: Ints, first_box: int, last_box: int, strays: Ints) -> int:
    found = 0
    for row, home in enumerate(homes):
        if not first_box <= home < last_box and home != _ESCAPED:
            strays[found] = row
            found += 1
    return found


@kernel
def _sort_by_owner(strays: Ints, homes: Ints, cuts: Ints, counts: Ints, cursors: Ints, by_owner: Ints) -> None:
    for row in strays:
        counts[_owner(cuts, homes[row])] += 1
    start = 0
    for rank, count in enumerate(counts):
        cursors[rank] = start
        start += count
    for row in strays:
        owner = _owner(cuts, homes[row])
        by_owner[cursors[owner]] = row
        cursors[owner] += 1


@inline
def _owner(cuts: Ints, home: int) -> int:
    low, high = 0, len(cuts) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if cuts[middle] <= home else (low, middle)
    return low


@kernel
def _tallies_to_cursors(tallies: Ints, starts: Ints) -> None:
    start = 0
    for box in range(len(starts) - 1):
        starts[box] = start
        for tally in tallies:
            tally[box], start = start, start + tally[box]
    starts[-1] = start


@kernel
def _group(
    worker: int,
    workers: int,
    start: int,
    stop: int,
    homes: Ints,
    first_box: int,
    last_box: int,
    cursors: Ints,
    order: Ints,
) -> None:
    first, last = share(stop - start, worker, workers)
    cursor = cursors[worker]
    for row in range(unsigned(start + first), unsigned(start + last)):
        if first_box <= homes[row] < last_box:
            box = unsigned(homes[row] - first_box)
            order[unsigned(cursor[box])] = row
            cursor[box] += 1
