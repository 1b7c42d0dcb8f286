"""These sums over particles give their mass, mean motion, random motion and cross-sections.

Each root box is summed in tree order, and the root boxes' sums are added exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.model import LAST_KICK
from ringsim_mpi.domain.flow import Flow, random_velocity
from ringsim_mpi.kernels import Floats, Ints, exact_sum, kernel
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.simd import LANES, Lanes, first_lanes, fma, like, load, maximum, total, where
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, difference, load_triple, where_triple
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.store import NO_ROWS, Bodies
from ringsim_mpi.tree.forest import Forest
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


def rows_in_averages(space: Space, pile: Ints) -> Floats:
    """Return 1 for each row that counts in averages and 0 for the others, with room for a vector's load."""
    counts = np.zeros(space.store.count + LANES)
    counts[: space.store.count] = space.roles.in_averages(space.store.bodies.id[: space.store.count])
    counts[pile] = 0.0
    return counts


def measure_motion(space: Space, time: float, by_mass: bool = True, pile: Ints = NO_ROWS) -> MotionSums:
    """Sum over the ring, which leaves out moonlets and the rows of a `pile`."""
    forest = space.forest
    count = forest.comm.total(forest.store.count)
    last_kick = forest.store.blocks.get(LAST_KICK, np.zeros((3, 0)))
    weighting = _Weighting(space.box.flow(time), rows_in_averages(space, pile), True, ZERO, last_kick)
    sums = _sum_over_ranks(forest, weighting)
    mass = sums[0]
    if mass == 0 or not by_mass:
        weighting = weighting._replace(by_mass=False)
        sums = _sum_over_ranks(forest, weighting)
    weight = sums[0] or math.inf
    mean = sums[1] / weight, sums[2] / weight, sums[3] / weight
    *_, xx, yy, zz, xy, discs, slices = _sum_over_ranks(forest, weighting._replace(mean=mean))
    variances = xx / weight, yy / weight, zz / weight
    return MotionSums(count, mass, math.pi * discs, math.pi * slices, variances, xy / weight)


def _sum_over_ranks(forest: Forest, weighting: _Weighting) -> list[float]:
    sums = exact_sum.accumulators(forest.team.size, 10)
    store = forest.store
    forest.team.run(_sum_root_boxes, forest.layout.first_row, store.bodies, weighting, sums, items=store.count)
    return exact_sum.values_of(forest.comm.sum(sums.sum(axis=0)))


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
