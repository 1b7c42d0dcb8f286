"""Potential energy and gravitational stress are sums of m₁ m₂ K(separation) over all pairs, taken through the tree.

Two cells that are well apart add K at their centres of mass, corrected for both second moments. Each block of
targets takes its own pairs and those with the cells after it along the curve, so a pair counts once, and the
blocks' sums are added exactly.
"""

import itertools
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.gravity.dominant import least_dominant_mass
from ringsim_mpi.gravity.multipoles import Moment, apply_moment, inverse_distance
from ringsim_mpi.gravity.points import Points
from ringsim_mpi.gravity.walk import BLOCK_SIZE
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel, method, unsigned
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.intrinsics import stack_array, stack_matrix
from ringsim_mpi.kernels.simd import LANES, Real, first_lanes, fma, like, load, rough_rsqrt, sqrt, store, total, where
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import Triple, add, column, difference, dot, load_triple
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.cells import LEAF, centre_of_mass, corners, gap2
from ringsim_mpi.tree.space import Space

_STACK = 4 * MAX_DEPTH


class Potential(NamedTuple):
    """The potential energy has K = 1/r."""

    precision: Floats = np.zeros(0, np.float64)

    @method
    def between_points(self, apart: Triple, inverse: Real) -> Real:
        return inverse

    @method
    def between_cells(self, apart: Triple, inverse: Real, spread: Moment) -> Real:
        """Return K + ½ spread : ∇∇K."""
        trace, inverse2 = spread[0] + spread[3] + spread[5], inverse * inverse
        return inverse * (1.0 + inverse2 * (1.5 * dot(apart, apply_moment(spread, apart)) * inverse2 - 0.5 * trace))


class ShearStress(NamedTuple):
    """Shear stress has K = Δx Δy / r³ (Daisaka et al. 2001). |K| ≤ 1/r and errors average out, so float32 will do."""

    precision: Any = np.zeros(0, np.float32)

    @method
    def between_points(self, apart: Triple, inverse: Real) -> Real:
        return (apart[0] * apart[1] * inverse) * (inverse * inverse)

    @method
    def between_cells(self, apart: Triple, inverse: Real, spread: Moment) -> Real:
        return _stress_between_cells(apart, inverse, spread, 1)


class RadialStress(NamedTuple):
    """The radial stress has K = Δx² / r³."""

    precision: Any = np.zeros(0, np.float32)

    @method
    def between_points(self, apart: Triple, inverse: Real) -> Real:
        return (apart[0] * apart[0] * inverse) * (inverse * inverse)

    @method
    def between_cells(self, apart: Triple, inverse: Real, spread: Moment) -> Real:
        return _stress_between_cells(apart, inverse, spread, 0)


@inline
def _stress_between_cells(apart: Triple, inverse: Real, spread: Moment, axis: int) -> Real:
    x, y = apart[0], apart[axis]
    turned = apply_moment(spread, apart)
    trace = spread[0] + spread[3] + spread[5]
    inverse2 = inverse * inverse
    radial = 1.0 + inverse2 * (7.5 * dot(apart, turned) * inverse2 - 1.5 * trace)
    return inverse * inverse2 * (x * y * radial + spread[axis] - 3.0 * inverse2 * (y * turned[0] + x * turned[axis]))


Law: TypeAlias = Potential | ShearStress | RadialStress


class PairRule(NamedTuple):
    angle: float
    """Two cells are well apart if their sizes add up to less than this times their distance."""
    softening2: float
    cutoff: float = math.inf
    """Pairs count up to this distance in x and y."""
    finest: float = math.inf
    """Cells that straddle the cutoff are split down to this breadth. They then count by the share inside."""

    @method
    def opening2(self, cell: Record) -> float:
        reach = 2.0 * cell.size / self.angle if self.angle > 0.0 else math.inf
        if _breadth(cell) > self.finest:
            reach = max(reach, 1.5 * self.cutoff + cell.size)
        return reach * reach


@inline
def _breadth(cell: Record) -> float:
    """Return the root-mean-square distance of a cell's mass from its centre, in x and y."""
    return float(sqrt((cell.moment[0] + cell.moment[3]) / cell.mass))


class _PairSumInput(NamedTuple):
    cells: Records
    bodies: Bodies
    shifts: Floats
    rule: PairRule


@kernel
def sum_over_pairs(law: Law, rule: PairRule, space: Space, at: Block, shifts: Floats) -> float:
    """Sum a law over the particles at these positions. The images must be in the order of `Images.shifts`."""
    forest, team = space.forest, space.team
    forest.weigh(at, rule)
    forest.fetch_essential_trees(at, shifts, 0.0)
    scene = _PairSumInput(forest.cells.array, space.store.sources(at), shifts, rule)
    blocks = forest.blocks(BLOCK_SIZE, forest.top.root_boxes)
    team.run(
        8 * space.store.count, _sum_blocks, team.queue(), blocks, forest.top.parent, law, scene, space.sums.begin(1)
    )
    return float(space.sums.finish()[0])


def potential_sum(rule: PairRule, space: Space, shifts: Floats) -> float:
    """Return the `sum_over_pairs` of `Potential`, with the pairs of the dominant bodies taken exactly."""
    store = space.store
    space.forest.weigh(store.position, rule)
    if rule.angle == 0 or (least_mass := least_dominant_mass(space.forest, len(shifts))) == math.inf:
        return sum_over_pairs(Potential(), rule, space, store.position, shifts)
    dominant = Points(space)
    dominant.choose_heavy(least_mass)
    dominant.share(store.position)
    dominant.set_pulling(0.0)
    among_others = sum_over_pairs(Potential(), rule, space, store.position, shifts)
    dominant.set_pulling(0.5)  # Their pairs with each other come up twice.
    depths = np.zeros(store.count)
    for point, shift in itertools.product(dominant.points(), shifts):
        distance2 = np.square(store.view().position - point["position"] - shift).sum(axis=1)
        depths += point["mass"] / np.where(distance2 > 0, np.sqrt(distance2 + rule.softening2), np.inf)
    with_dominant = exact_totals(space.comm, store.pulling.values[0, : store.count] * depths)[0]
    dominant.set_pulling(1.0)
    return among_others + with_dominant


@kernel
def _sum_blocks(
    worker: int,
    workers: int,
    queue: Ints,
    blocks: Ints,
    parent: Ints,
    law: Any,
    scene: _PairSumInput,
    sums: Ints,
) -> None:
    later, home = stack_array(np.int64, MAX_DEPTH), len(scene.shifts) // 2
    for task in claimed(queue, len(blocks), worker, workers):
        block, root_box = blocks[task, 0], blocks[task, 1]
        later[0] = block
        count = _list_later_cells(scene.cells, block, root_box, parent, later)
        result = 0.0
        for image in range(len(scene.shifts)):
            # A block meets its images in opposite pairs, so it takes one of each.
            for source in later[0 if image >= home else 1 : count]:
                result += _sum_between(law, scene, block, source, image)
        accumulate(sums[worker, 0], result)


@inline
def _list_later_cells(cells: Records, block: int, root_box: int, parent: Ints, later: Ints) -> int:
    """Fill `later`, from its second entry, with the cells that hold everything after a block."""
    count, cell = 1, root_box
    while cell != block:
        cell = cells[cell].child
        later[count] = cell + 1
        is_left = cells[block].start < cells[cell + 1].start
        count, cell = count + is_left, cell + (not is_left)
    cell = root_box
    while cell:
        later[count] = cell + 1
        count += cells[parent[cell]].child == cell
        cell = parent[cell]
    return count


@inline
def _sum_between(law: Any, scene: _PairSumInput, first: int, second: int, image: int) -> float:
    cells = scene.cells
    rule = scene.rule
    is_home = image == len(scene.shifts) // 2
    shift = scene.shifts[image, 0], scene.shifts[image, 1], scene.shifts[image, 2]
    targets, sources = stack_array(np.int64, _STACK), stack_array(np.int64, _STACK)
    targets[0] = first
    sources[0] = second
    top = 1
    result = 0.0
    while top:
        top -= 1
        i, j = targets[top], sources[top]
        target = cells[i]
        source = cells[j]
        is_self = is_home and i == j
        if target.mass == 0.0 or source.mass == 0.0:
            continue
        if is_self and target.child != LEAF:
            targets[top], sources[top] = target.child, target.child + 1
            targets[top + 1] = sources[top + 1] = target.child + 1
            targets[top + 2] = sources[top + 2] = target.child
            top += 3
            continue

        point = add(centre_of_mass(source), shift)
        apart, sizes = difference(point, centre_of_mass(target)), target.size + source.size
        across2 = apart[0] * apart[0] + apart[1] * apart[1]
        is_inside = is_resolved = sizes < rule.cutoff and across2 < (rule.cutoff - sizes) ** 2
        if not is_inside:
            if across2 > (rule.cutoff + sizes) ** 2:
                continue
            is_resolved = max(_breadth(target), _breadth(source)) <= rule.finest
        if is_resolved and sizes * sizes < rule.angle * rule.angle * dot(apart, apart):
            result += _between_cells(law, rule, target, source, apart, is_inside)
            continue

        low, high = corners(target)
        may_open = gap2(point, low, high) <= source.opening2
        if target.child != LEAF and not (may_open and source.child != LEAF and source.size >= target.size):
            targets[top] = target.child + 1
            targets[top + 1] = target.child
            sources[top + 1] = j
            top += 2
        elif not may_open:
            result += _leaf_and_cell(law, rule, scene.bodies, target, source, point)
        elif source.child == LEAF:
            result += _between_leaves(law, rule, scene.bodies, target, source, shift, is_self, is_inside)
        else:
            sources[top] = source.child + 1
            sources[top + 1] = source.child
            targets[top + 1] = i
            top += 2
    return result


@inline
def _spread(a: Record, weight_a: float, b: Record, weight_b: float) -> Moment:
    p, q = a.moment, b.moment
    return (
        p[0] * weight_a + q[0] * weight_b,
        p[1] * weight_a + q[1] * weight_b,
        p[2] * weight_a + q[2] * weight_b,
        p[3] * weight_a + q[3] * weight_b,
        p[4] * weight_a + q[4] * weight_b,
        p[5] * weight_a + q[5] * weight_b,
    )


@inline
def _between_cells(law: Any, rule: PairRule, target: Record, source: Record, apart: Triple, is_inside: bool) -> float:
    spread = _spread(target, 1.0 / target.mass, source, 1.0 / source.mass)
    value = (
        target.mass * source.mass * law.between_cells(apart, 1.0 / sqrt(dot(apart, apart) + rule.softening2), spread)
    )
    if is_inside:
        return float(value)
    # The pairs' distances scatter about the cells' by σ. A smooth step of that variance gives the share inside.
    x, y, _ = apart
    across2 = x * x + y * y
    variance = (x * x * spread[0] + 2.0 * x * y * spread[1] + y * y * spread[3]) / across2
    t = min(max((rule.cutoff - sqrt(across2)) / (sqrt(5.0 * abs(variance)) + 1e-300), -1.0), 1.0)
    return float(value * (0.5 + 0.75 * t - 0.25 * t * t * t))


@inline
def _leaf_and_cell(law: Any, rule: PairRule, bodies: Bodies, leaf: Record, cell: Record, centre: Triple) -> float:
    x, y, _ = apart = difference(centre, load_triple(bodies.position, leaf.start))
    values = law.between_cells(
        apart, 1.0 / sqrt(dot(apart, apart) + rule.softening2), _spread(cell, 1.0 / cell.mass, cell, 0.0)
    )
    counted = first_lanes(leaf.count) & (x * x + y * y < rule.cutoff * rule.cutoff)
    return float(cell.mass * total(where(counted, values * load(bodies.mass, leaf.start), 0.0)))


@inline
def _between_leaves(
    law: Any, rule: PairRule, bodies: Bodies, a: Record, b: Record, shift: Triple, is_self: bool, is_inside: bool
) -> float:
    origin, kind = centre_of_mass(a), law.precision
    x, y, z = difference(load_triple(bodies.position, b.start), difference(origin, shift))
    others, wanted = (like(kind, x), like(kind, y), like(kind, z)), first_lanes(b.count)
    own = stack_matrix(kind.dtype, 4, LANES)
    offsets = difference(load_triple(bodies.position, a.start), origin)
    for axis in range(3):
        store(own[axis], 0, offsets[axis])
    store(own[3], 0, load(bodies.mass, a.start) * (1.0 / a.mass))
    sums = like(kind, 0.0)
    softening2 = like(kind, rule.softening2)
    cutoff2 = like(kind, rule.cutoff * rule.cutoff)
    needs_no_tests = is_inside and not is_self and rule.softening2 > 0.0
    for k in range(unsigned(a.count if needs_no_tests else 0)):
        apart = difference(others, column(own, k))
        sums = fma(law.between_points(apart, inverse_distance(apart, softening2, True)), own[3, k], sums)
    for k in range(0 if needs_no_tests else a.count):
        apart = difference(others, column(own, k))
        across2 = fma(apart[0], apart[0], apart[1] * apart[1])
        distance2 = fma(apart[2], apart[2], across2 + softening2)
        counted = (wanted & (-2 << k) if is_self else wanted) & (across2 < cutoff2) & (0.0 < distance2)  # noqa: SIM300
        sums = where(counted, fma(law.between_points(apart, rough_rsqrt(distance2)), own[3, k], sums), sums)
    return float(a.mass * total(where(wanted, like(bodies.mass, sums) * load(bodies.mass, b.start), 0.0)))
