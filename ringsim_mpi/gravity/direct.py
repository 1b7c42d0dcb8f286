"""Direct summation, in double precision. The cost is particles × massive particles × images."""

from collections.abc import Iterator

import numpy as np

from ringsim_mpi.box import Box
from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.gravity.multipoles import SMALLEST_SOFTENING2, add_monopole, add_pull_and_jerk, inverse_distance
from ringsim_mpi.jit import Floats, kernel
from ringsim_mpi.parallel.team import share
from ringsim_mpi.simd import LANES, add, column, difference, load_triple, put_triple, store_triple, triple
from ringsim_mpi.store import Bodies
from ringsim_mpi.tree.forest import Forest

_GM, _POSITION, _VELOCITY, _END = 0, 1, 4, 7
"""Where each part starts in a source's row."""
_MOST_SHARED_AT_ONCE = 2**16


class DirectGravity:
    def __init__(self, scenario: Scenario, box: Box, forest: Forest) -> None:
        self._box, self._forest = box, forest
        self._constant = scenario.physics.G
        self._softening2 = max(scenario.gravity.softening**2, SMALLEST_SOFTENING2)

    def accelerations(self, time: float) -> Floats:
        store, shifts = self._forest.store, self._box.image_shifts(time)
        store.spare[:, : store.count + LANES] = 0.0
        for sources in self._sources(_VELOCITY):
            arguments = store.bodies, store.count, sources, shifts, self._softening2, store.spare
            self._forest.team.run(_add_pulls, *arguments, items=store.count * len(sources))
        return store.spare

    def add_with_jerk(self, time: float, acceleration: Floats, jerk: Floats) -> None:
        store, shifts = self._forest.store, self._box.image_shifts(time)
        for sources in self._sources(_END):
            arguments = store.bodies, store.count, sources, shifts, self._softening2, acceleration, jerk
            self._forest.team.run(_add_pulls_and_jerks, *arguments, items=store.count * len(sources))

    def _sources(self, width: int) -> Iterator[Floats]:
        """All massive particles, in the order of the curve: at once if they are few, or else a rank's at a time."""
        store, comm = self._forest.store, self._forest.comm
        own = np.empty((np.count_nonzero(store.sources.mass[: store.count]), width))
        _list_sources(store.sources, store.count, self._constant, own)
        counts = comm.sum(len(own) * (np.arange(comm.size) == comm.rank))
        if counts.sum() <= _MOST_SHARED_AT_ONCE:
            yield comm.allgather_rows(own, counts)
        else:
            yield from (comm.broadcast_rows(own, rank) for rank in range(comm.size))


@kernel
def _list_sources(bodies: Bodies, count: int, constant: float, sources: Floats) -> None:
    found = 0
    for row in range(count):
        if bodies.mass[row] != 0.0:
            source, found = sources[found], found + 1
            source[_GM] = constant * bodies.mass[row]
            put_triple(source[_POSITION:], column(bodies.position, row))
            if len(source) == _END:
                put_triple(source[_VELOCITY:], column(bodies.velocity, row))


@kernel
def _add_pulls(
    worker: int,
    workers: int,
    bodies: Bodies,
    count: int,
    sources: Floats,
    shifts: Floats,
    softening2: float,
    acceleration: Floats,
) -> None:
    first, last = share((count + LANES - 1) // LANES, worker, workers)
    for start in range(first * LANES, last * LANES, LANES):
        targets, pull = load_triple(bodies.position, start), load_triple(acceleration, start)
        for source in sources:
            apart = difference(triple(source[_POSITION:]), targets)
            for shift in shifts:
                image = add(apart, triple(shift))
                pull = add_monopole(pull, image, source[_GM], inverse_distance(image, softening2, False))
        store_triple(acceleration, start, pull)


@kernel
def _add_pulls_and_jerks(
    worker: int,
    workers: int,
    bodies: Bodies,
    count: int,
    sources: Floats,
    shifts: Floats,
    softening2: float,
    acceleration: Floats,
    jerks: Floats,
) -> None:
    first, last = share((count + LANES - 1) // LANES, worker, workers)
    for start in range(first * LANES, last * LANES, LANES):
        position, velocity = load_triple(bodies.position, start), load_triple(bodies.velocity, start)
        pull, jerk = load_triple(acceleration, start), load_triple(jerks, start)
        for source in sources:
            apart = difference(triple(source[_POSITION:]), position)
            passing = difference(triple(source[_VELOCITY:]), velocity)
            for shift in shifts:
                pull, jerk = add_pull_and_jerk(pull, jerk, add(apart, triple(shift)), passing, source[_GM], softening2)
        store_triple(acceleration, start, pull)
        store_triple(jerks, start, jerk)
