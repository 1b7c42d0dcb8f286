"""Direct summation works in double precision. Its cost is particles × massive particles × images."""

from ringsim_mpi.gravity.method import Method
from ringsim_mpi.gravity.multipoles import add_monopole, add_particle, add_pull_and_jerk, inverse_distance
from ringsim_mpi.gravity.points import Points
from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.simd import HALF, LANES, first_lanes, half_from, like, load, total, where
from ringsim_mpi.kernels.triples import (
    ZERO,
    add,
    difference,
    load_triple,
    put_column,
    scaled,
    store_triple,
    triple,
    where_triple,
)
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.blocks import Block, clear_rows
from ringsim_mpi.settings.sections import Gravity
from ringsim_mpi.tree.space import Space

_LEAST_MASS = 5e-324


class DirectGravity(Method):
    is_exact = True
    sources: Points

    def __init__(self, settings: Gravity, G: float, space: Space) -> None:
        super().__init__(settings, G, space)
        self.sources = Points(space)

    @kernel
    def find(self, at: Block, time: float, acceleration: Block) -> None:
        self.sources.choose_heavy(_LEAST_MASS)
        self.sources.share(at)
        clear_rows(acceleration.values, self._space.store.count)
        self.add_pull(at, self._images.shifts(time), acceleration)

    @kernel
    def add_pull(self, at: Block, shifts: Floats, acceleration: Block) -> None:
        """Add the pull of these images of the `sources`."""
        count = self._space.store.count
        if count <= HALF:
            _add_pulls_on(self, at, shifts, acceleration, half_from(0))
        else:
            self._space.team.run(count * len(self.sources.points()), _add_pulls, self, at, shifts, acceleration)

    @kernel
    def set_pull_on_sources(self, at: Block, acceleration: Block) -> None:
        """Give the `sources` the exact pull of all that pulls in the store, with no images."""
        space, targets = self._space, len(self.sources.points())
        space.team.run(space.store.count * targets, _sum_pulls_on, self, at, space.sums.begin(3 * targets))
        pulls = space.sums.finish()[3 * self.sources.first :]
        for k, row in enumerate(self.sources.rows()):
            put_column(acceleration.values, row, scaled(triple(pulls[3 * k :]), self._G))

    @kernel
    def add_with_jerk(self, time: float, acceleration: Block, jerk: Block) -> None:
        store = self._space.store
        self.sources.choose_heavy(_LEAST_MASS)
        self.sources.share(store.position)
        work = store.count * len(self.sources.points())
        self._space.team.run(work, _add_pulls_and_jerks, self, self._images.shifts(time), acceleration, jerk)


@kernel
def _add_pulls(
    worker: int, workers: int, direct: DirectGravity, at: Block, shifts: Floats, acceleration: Block
) -> None:
    for vector in shared_range(-(-direct._space.store.count // LANES), worker, workers):
        _add_pulls_on(direct, at, shifts, acceleration, vector * LANES)


@inline
def _add_pulls_on(direct: DirectGravity, at: Block, shifts: Floats, acceleration: Block, start: int) -> None:
    targets = load_triple(at.values, start)
    pull = load_triple(acceleration.values, start)
    for source in direct.sources.points():
        apart = difference(triple(source.position), targets)
        for shift in shifts:
            image = add(apart, triple(shift))
            inverse = inverse_distance(image, direct._softening2, False)
            pull = add_particle(pull, image, direct._G * source.mass, inverse, direct.densest)
    store_triple(acceleration.values, start, pull)


@kernel
def _sum_pulls_on(worker: int, workers: int, direct: DirectGravity, at: Block, sums: Ints) -> None:
    """Sum each root box in tree order, and add the root boxes' sums exactly."""
    bodies = direct._space.store.sources(at)
    first_row = direct._space.forest.layout.first_row
    zero = like(bodies.mass, 0.0)
    for box in shared_range(len(first_row) - 1, worker, workers):
        if first_row[box] == first_row[box + 1]:
            continue
        for k, target in enumerate(direct.sources.points()):
            pull = zero, zero, zero
            for start in range(first_row[box], first_row[box + 1], LANES):
                own = first_lanes(first_row[box + 1] - start)
                apart = where_triple(
                    own, difference(load_triple(bodies.position, start), triple(target.position)), ZERO
                )
                mass = where(own, load(bodies.mass, start), 0.0)
                pull = add_monopole(pull, apart, mass, inverse_distance(apart, direct._softening2, False))
            for axis in range(3):
                accumulate(sums[worker, 3 * k + axis], total(pull[axis]))


@kernel
def _add_pulls_and_jerks(
    worker: int, workers: int, direct: DirectGravity, shifts: Floats, acceleration: Block, jerks: Block
) -> None:
    store = direct._space.store
    for vector in shared_range(-(-store.count // LANES), worker, workers):
        start = vector * LANES
        position, velocity = load_triple(store.bodies.position, start), load_triple(store.bodies.velocity, start)
        pull, jerk = load_triple(acceleration.values, start), load_triple(jerks.values, start)
        for source in direct.sources.points():
            apart = difference(triple(source.position), position)
            passing = difference(triple(source.velocity), velocity)
            mass = direct._G * source.mass
            for shift in shifts:
                pull, jerk = add_pull_and_jerk(pull, jerk, add(apart, triple(shift)), passing, mass, direct._softening2)
        store_triple(acceleration.values, start, pull)
        store_triple(jerks.values, start, jerk)
