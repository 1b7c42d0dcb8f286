"""Each cell's mass, moments and bounds are found from the leaves up, by Steiner's parallel-axis theorem."""

import math
from typing import Protocol

from ringsim_mpi.kernels import Ints, Record, Records, inline, kernel
from ringsim_mpi.kernels.simd import first_lanes, highest, load, lowest, maximum, minimum, total, where
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import add_scaled, difference, dot, load_triple
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.build import Layout
from ringsim_mpi.tree.cells import AXIS_PAIRS, LEAF, centre_of_mass, corners, enclose, middle_and_half

_ROUNDING = 1e-14
"""A leaf's size is at least this share of its coordinates. A lone mass lies this near its centre of mass, not on it,
and would otherwise be pulled by its own cell."""


class OpeningRule(Protocol):
    """An opening rule is a named tuple whose `opening2` is a `kernels.method`."""

    def opening2(self, cell: Record) -> float:
        """Return the squared distance from a weighed cell's centre of mass within which a walk may open it."""


@kernel
def weigh_root_boxes(
    worker: int, workers: int, queue: Ints, layout: Layout, bodies: Bodies, rule: OpeningRule, cells: Records
) -> None:
    for box in claimed(queue, len(layout.cell), worker, workers):
        # Children follow their parents, and the root box's own cell stands in for the one before its first.
        for index in range(layout.first_cell[box + 1] - 1, layout.first_cell[box] - 2, -1):
            cell = cells[index if index >= layout.first_cell[box] else layout.cell[box]]
            if cell.child == LEAF:
                _weigh_leaf(cell, bodies)
            else:
                _weigh_parent(cell, cells[cell.child], cells[cell.child + 1])
            cell.opening2 = rule.opening2(cell) if cell.mass > 0.0 else -1.0


@kernel
def weigh_parents(parents: Ints, rule: OpeningRule, cells: Records) -> None:
    for index in parents:
        cell = cells[index]
        _weigh_parent(cell, cells[cell.child], cells[cell.child + 1])
        cell.opening2 = rule.opening2(cell) if cell.mass > 0.0 else -1.0


@inline
def _weigh_leaf(cell: Record, bodies: Bodies) -> None:
    own = first_lanes(cell.count)
    position = load_triple(bodies.position, cell.start)
    for axis in range(3):
        cell.low[axis] = lowest(where(own, position[axis], math.inf))
        cell.high[axis] = highest(where(own, position[axis], -math.inf))
    mass = where(own, load(bodies.mass, cell.start), 0.0)
    cell.mass, cell.heaviest = total(mass), highest(mass)
    origin = middle_and_half(cell)[0] if cell.count else (0.0, 0.0, 0.0)
    x, y, z = difference(position, origin)
    offset = where(own, x, 0.0), where(own, y, 0.0), where(own, z, 0.0)
    weight = 1.0 / cell.mass if cell.mass > 0.0 else 0.0
    shift = (weight * total(mass * offset[0]), weight * total(mass * offset[1]), weight * total(mass * offset[2]))
    cell.x, cell.y, cell.z = origin[0] + shift[0], origin[1] + shift[1], origin[2] + shift[2]
    x, y, z = offset = difference(offset, shift)
    # Massless particles pull on nothing, so they do not count toward the size.
    size = math.sqrt(highest(where(0.0 < mass, dot(offset, offset), 0.0)))  # noqa: SIM300
    cell.size = maximum(size, _ROUNDING * math.sqrt(dot(origin, origin) + dot(shift, shift)))
    moment = cell.moment
    moment[0], moment[1], moment[2] = total(mass * x * x), total(mass * x * y), total(mass * x * z)
    moment[3], moment[4], moment[5] = total(mass * y * y), total(mass * y * z), total(mass * z * z)


@inline
def _weigh_parent(cell: Record, left: Record, right: Record) -> None:
    enclose(cell, left, right)
    cell.mass, cell.heaviest = left.mass + right.mass, maximum(left.heaviest, right.heaviest)
    if left.mass == 0.0 or right.mass == 0.0:
        only = left if right.mass == 0.0 else right
        cell.x, cell.y, cell.z, cell.size = only.x, only.y, only.z, only.size
        for k in range(6):
            cell.moment[k] = only.moment[k]
        return

    apart = difference(centre_of_mass(right), centre_of_mass(left))
    share = right.mass / cell.mass
    cell.x, cell.y, cell.z = centre = add_scaled(centre_of_mass(left), apart, share)
    for k, (i, j) in enumerate(AXIS_PAIRS):
        cell.moment[k] = left.moment[k] + right.moment[k] + left.mass * share * apart[i] * apart[j]

    distance = math.sqrt(dot(apart, apart))
    by_children = maximum(share * distance + left.size, (1.0 - share) * distance + right.size)
    low, high = corners(cell)
    above, under = difference(high, centre), difference(centre, low)
    corner = maximum(above[0], under[0]), maximum(above[1], under[1]), maximum(above[2], under[2])
    cell.size = minimum(by_children, math.sqrt(dot(corner, corner)))
