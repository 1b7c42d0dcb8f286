"""These sums over particles give their mass, mean motion, random motion and cross-sections.

Each root box is summed in tree order, and the root boxes' sums are added exactly.
"""

import math
from typing import NamedTuple

from ringsim_mpi.collisions.model import LAST_KICK
from ringsim_mpi.domain.flow import Flow, random_velocity
from ringsim_mpi.kernels import NO_INTS, Compiled, Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bisection import is_among
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.simd import LANES, Lanes, first_lanes, fma, like, load, maximum, total, where
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, difference, load_triple, scaled, triple, where_triple
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space


class MotionSums(NamedTuple):
    particles: int
    mass: float
    cross_section: float
    midplane_area: float
    """This much of the plane z = 0 lies inside particles."""
    variances: Triple
    """The variances are weighted by mass, and are of the velocity less the mean flow and the centre of mass's."""
    covariance_xy: float


class _Weighting(NamedTuple):
    flow: Flow
    counts: Floats
    by_mass: bool
    """If false, as when all are massless, particles count equally."""
    mean: Triple
    last_kick: Floats
    """Half of this is added to each velocity, unless it is empty."""


class MotionGauge(Compiled):
    """The gauge sums over the ring, which leaves out the particles with other roles, and any rows `left_out`."""

    left_out: Ints = NO_INTS
    counts: Block
    """The last measurement has left 1 here for each row that counts, and 0 for the others."""
    _space: Space
    _last_kick: Block

    def __init__(self, space: Space) -> None:
        self.counts = space.store.scratch(1)
        self._space = space
        self._last_kick = space.store.block(LAST_KICK) if LAST_KICK in space.store.blocks else Block()

    @kernel
    def measure(self, time: float, by_mass: bool) -> MotionSums:
        space = self._space
        store = self._space.store
        counts = self.counts.values[0]
        for row in range(store.count):
            counts[row] = not is_among(space.ids_apart, store.bodies.id[row])
        for row in self.left_out:
            counts[row] = 0.0
        flow = space.box.flow(time)
        sums = self._sums(flow, True, ZERO)
        mass = sums[0]
        by_mass = by_mass and mass > 0.0
        if not by_mass:
            sums = self._sums(flow, False, ZERO)
        per_weight = 1.0 / sums[0] if sums[0] else 0.0
        sums = self._sums(flow, by_mass, scaled(triple(sums[1:]), per_weight))
        variances = scaled(triple(sums[4:]), per_weight)
        return MotionSums(space.total, mass, math.pi * sums[8], math.pi * sums[9], variances, sums[7] * per_weight)

    @inline
    def _sums(self, flow: Flow, by_mass: bool, mean: Triple) -> Floats:
        space = self._space
        weighting = _Weighting(flow, self.counts.values[0], by_mass, mean, self._last_kick.values)
        first_row = space.forest.layout.first_row
        space.team.run(
            space.store.count, _sum_root_boxes, first_row, space.store.bodies, weighting, space.sums.begin(10)
        )
        return space.sums.finish()


@kernel
def _sum_root_boxes(
    worker: int, workers: int, first_row: Ints, bodies: Bodies, weighting: _Weighting, sums: Ints
) -> None:
    zero: Lanes = like(bodies.mass, 0.0)
    for box in range(*share(len(first_row) - 1, worker, workers)):
        weight = xx = yy = zz = xy = discs = slices = zero
        momentum = zero, zero, zero
        for start in range(first_row[box], first_row[box + 1], LANES):
            own = first_lanes(first_row[box + 1] - start) & (load(weighting.counts, start) > 0.0)
            _, _, z = position = where_triple(own, load_triple(bodies.position, start), ZERO)
            velocity = load_triple(bodies.velocity, start)
            if weighting.last_kick.size:
                velocity = add_scaled(velocity, load_triple(weighting.last_kick, start), 0.5)
            velocity = where_triple(own, random_velocity(weighting.flow, position, velocity), ZERO)
            mass, radius = where(own, load(bodies.mass, start), 0.0), where(own, load(bodies.radius, start), 0.0)
            w = mass if weighting.by_mass else where(own, zero + 1.0, 0.0)
            ux, uy, uz = random = difference(velocity, weighting.mean)
            weight, momentum = weight + w, add_scaled(momentum, random, w)
            xx, yy, zz, xy = fma(w * ux, ux, xx), fma(w * uy, uy, yy), fma(w * uz, uz, zz), fma(w * ux, uy, xy)
            discs, slices = fma(radius, radius, discs), slices + maximum(radius * radius - z * z, 0.0)
        px, py, pz = momentum
        for k, lanes in enumerate((weight, px, py, pz, xx, yy, zz, xy, discs, slices)):
            accumulate(sums[worker, k], total(lanes))
