"""Direct summation works in double precision. Its cost is particles × massive particles × images."""

from collections.abc import Iterator

import numpy as np

from ringsim_mpi.gravity.multipoles import SMALLEST_SOFTENING2, add_monopole, add_pull_and_jerk, inverse_distance
from ringsim_mpi.kernels import Floats, Ints, exact_sum, kernel
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.simd import LANES, first_lanes, like, load, total, where
from ringsim_mpi.kernels.triples import ZERO, add, difference, load_triple, store_triple, triple, where_triple
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Gravity
from ringsim_mpi.tree.space import Space

_GM, _POSITION, _VELOCITY, _END = 0, 1, 4, 7
"""Each part of a source's row starts at one of these columns."""
_MOST_SHARED_AT_ONCE = 2**16


class DirectGravity:
    def __init__(self, settings: Gravity, G: float, space: Space) -> None:
        self._box, self._forest, self._G = space.box, space.forest, G
        self._softening2 = max(settings.softening**2, SMALLEST_SOFTENING2)

    def accelerations(self, time: float) -> Floats:
        store = self._forest.store
        store.acceleration[:, : store.count + LANES] = 0.0
        self.add_pull_of(self._massive_rows(), time)
        return store.acceleration

    def add_pull_of(self, rows: Ints, time: float, with_images: bool = True) -> None:
        """Add the pull of some rows of each rank to the store's `acceleration`."""
        store, shifts = self._forest.store, self._box.image_shifts(time) if with_images else np.zeros((1, 3))
        for sources in self._sources(rows, _VELOCITY):
            arguments = store.bodies, store.count, sources, shifts, self._softening2, store.acceleration
            self._forest.team.run(_add_pulls, *arguments, items=store.count * len(sources))

    def set_pull_on(self, rows: Ints) -> None:
        """Give a few rows of each rank the exact pull of all sources, with no images."""
        forest, store = self._forest, self._forest.store
        everyones = forest.comm.allgather(store.bodies.position[:, rows].T)
        targets, first = np.ascontiguousarray(np.concatenate(everyones)), sum(map(len, everyones[: forest.comm.rank]))
        sums = exact_sum.accumulators(forest.team.size, 3 * len(targets))
        arguments = forest.layout.first_row, store.sources, targets, self._softening2, sums
        forest.team.run(_sum_pulls_on, *arguments, items=store.count * len(targets))
        own = forest.comm.sum(sums.sum(axis=0))[3 * first : 3 * (first + len(rows))]
        store.acceleration[:, rows] = self._G * np.reshape(exact_sum.values_of(own), (-1, 3)).T

    def add_with_jerk(self, time: float, acceleration: Floats, jerk: Floats) -> None:
        store, shifts = self._forest.store, self._box.image_shifts(time)
        for sources in self._sources(self._massive_rows(), _END):
            arguments = store.bodies, store.count, sources, shifts, self._softening2, acceleration, jerk
            self._forest.team.run(_add_pulls_and_jerks, *arguments, items=store.count * len(sources))

    def _massive_rows(self) -> Ints:
        store = self._forest.store
        return np.flatnonzero(store.sources.mass[: store.count])

    def _sources(self, rows: Ints, width: int) -> Iterator[Floats]:
        """Yield every rank's rows in the order of the curve: at once if they are few, or else a rank's at a time."""
        bodies, comm = self._forest.store.sources, self._forest.comm
        own = np.empty((len(rows), width))
        own[:, _GM], own[:, _POSITION:_VELOCITY] = self._G * bodies.mass[rows], bodies.position[:, rows].T
        if width == _END:
            own[:, _VELOCITY:] = bodies.velocity[:, rows].T
        counts = comm.sum(len(own) * (np.arange(comm.size) == comm.rank))
        if counts.sum() <= _MOST_SHARED_AT_ONCE:
            yield comm.allgather_rows(own, counts)
        else:
            yield from (comm.broadcast_rows(own, rank) for rank in range(comm.size))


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
def _sum_pulls_on(
    worker: int, workers: int, first_row: Ints, bodies: Bodies, targets: Floats, softening2: float, sums: Ints
) -> None:
    """Each root box is summed in tree order, and the root boxes' sums are added exactly."""
    zero = like(bodies.mass, 0.0)
    for box in range(*share(len(first_row) - 1, worker, workers)):
        for k in range(len(targets) * (first_row[box] < first_row[box + 1])):
            pull = zero, zero, zero
            for start in range(first_row[box], first_row[box + 1], LANES):
                own = first_lanes(first_row[box + 1] - start)
                apart = where_triple(own, difference(load_triple(bodies.position, start), triple(targets[k])), ZERO)
                mass = where(own, load(bodies.mass, start), 0.0)
                pull = add_monopole(pull, apart, mass, inverse_distance(apart, softening2, False))
            for axis in range(3):
                accumulate(sums[worker, 3 * k + axis], total(pull[axis]))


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
