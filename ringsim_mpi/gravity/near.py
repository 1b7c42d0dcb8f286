"""The near field is the pull of nearby cells and particles on a group, summed for one vector of targets at a time.

Sources are copied into flat lists as offsets from the group's centre, taken in float64. The lists may then be
float32. Lengths are in units of the group's radius and masses in units of the total, to stay in its range.
"""

from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.gravity.clumps import LeafClumps, Members, Targets, add_clumps, add_points, weigh_clumps
from ringsim_mpi.gravity.multipoles import add_quadrupole, inverse_distance
from ringsim_mpi.gravity.sources import Sources, cell_of, centre_of, shift_of
from ringsim_mpi.kernels import Floats, Ints, Record, inline, kernel, unsigned
from ringsim_mpi.kernels.intrinsics import stack_array, stack_matrix
from ringsim_mpi.kernels.simd import LANES, first_lanes, like, load, store, where
from ringsim_mpi.kernels.triples import Triple, add_to_columns, column, difference, dot, load_triple, scaled
from ringsim_mpi.tree.cells import CLUMP_SIZE, LEAF, LEAF_SIZE, middle_and_half

_CELLS, _LEAVES = 528, 68
"""A batch holds this many cells and leaves. With powers of two, its rows would share cache sets."""
_PARTICLES, _CLUMPS = _LEAVES * LEAF_SIZE, _LEAVES * LEAF_SIZE // CLUMP_SIZE
_FEWEST_LEAVES_IN_CLUMPS = 8
_SINGLE_RANGE = 1e8
"""Single precision serves while no source is more than this many group radii away."""
_FARTHEST_STRAY, _TELLING_MASS = 1e16, 1e-9
"""The range is this wide if the group has that share of all mass, beside which the pull of a stray may underflow."""
_SINGLE_RESOLUTION = 1e-3
"""Single precision also needs the targets' spacing and nearby cells to exceed this many radii, softening included."""
_SINGLE_SOFTENING2 = 1e-24


class _LocalFrame(NamedTuple):
    centre: Triple
    per_length: float
    per_mass: float
    softening2: float


class _Batch(NamedTuple):
    cells: Members
    moment: Any
    particles: Members
    clumps: LeafClumps
    opened: Ints


@inline
def extent_of(sources: Sources) -> float:
    """Return a bound on the distance from any source to any target."""
    half = middle_and_half(sources.cells[0])[1]
    corner = sources.shifts[0]
    return float(2.0 * (np.sqrt(dot(half, half)) + abs(corner[0]) + abs(corner[1]) + abs(corner[2])))


@inline
def add_near_pull(
    sources: Sources, cells: Ints, leaves: Ints, group: Record, finest: float, extent: float, acceleration: Floats
) -> None:
    """Add the pull of whole `cells`, and of the particles in `leaves`, whose scales go from `finest` to `extent`."""
    centre, half = middle_and_half(group)
    radius = np.sqrt(dot(half, half) + sources.softening2)
    per_mass = 1.0 / sources.cells[0].mass
    in_range = extent < radius * (_FARTHEST_STRAY if group.mass * per_mass > _TELLING_MASS else _SINGLE_RANGE)
    in_range &= finest * finest + sources.softening2 > (_SINGLE_RESOLUTION * radius) ** 2
    if sources.mixed and in_range and _is_resolved(sources, group, _SINGLE_RESOLUTION * radius):
        softening2 = max(sources.softening2 / (radius * radius), _SINGLE_SOFTENING2)
        frame = _LocalFrame(centre, 1 / radius, per_mass, softening2)
        _add_pull(stack_array(np.float32, 1), sources, cells, leaves, group, frame, acceleration)
    else:
        frame = _LocalFrame((0.0, 0.0, 0.0), 1.0, per_mass, sources.softening2)
        _add_pull(stack_array(np.float64, 1), sources, cells, leaves, group, frame, acceleration)


@inline
def _is_resolved(sources: Sources, group: Record, distance: float) -> bool:
    """Tell whether each particle is `distance` or more from the next. One stray makes the rest seem close."""
    last = group.start + group.count - 1
    close = 0
    for start in range(group.start, last, LANES):
        step = difference(load_triple(sources.position, start + 1), load_triple(sources.position, start))
        close |= (dot(step, step) + sources.softening2 < distance * distance) & first_lanes(last - start)
    return close == 0


@kernel
def _add_pull(
    kind: Floats, sources: Sources, cells: Ints, leaves: Ints, group: Record, frame: _LocalFrame, acceleration: Floats
) -> None:
    """Sum in the precision of the array `kind`."""
    precision = kind.dtype
    batch = _Batch(
        Members(stack_matrix(precision, 3, _CELLS), stack_array(precision, _CELLS)),
        stack_matrix(precision, 6, _CELLS),
        Members(stack_matrix(precision, 3, _PARTICLES), stack_array(precision, _PARTICLES)),
        LeafClumps(
            stack_matrix(precision, 3, _CLUMPS), stack_matrix(precision, 2, _CLUMPS), stack_array(precision, _CLUMPS)
        ),
        stack_array(np.uint32, _CLUMPS),
    )
    in_clumps = sources.clump_rule.reach < np.inf and len(leaves) > _FEWEST_LEAVES_IN_CLUMPS
    stop = group.start + group.count
    densest = sources.densest * frame.per_mass / (sources.G * frame.per_length**3)
    while len(cells) or len(leaves):
        whole, particles = _copy_cells(sources, cells[:_CELLS], frame, batch), 0
        for entry in leaves[:_LEAVES]:
            particles += _copy_leaf(sources, entry, frame, batch.particles, particles)
        cells, leaves = cells[_CELLS:], leaves[_LEAVES:]
        if in_clumps:
            weigh_clumps(batch.particles, particles // CLUMP_SIZE, sources.clump_rule, frame.softening2, batch.clumps)
        for start in range(group.start, stop, LANES):
            x, y, z = scaled(difference(load_triple(sources.position, start), frame.centre), frame.per_length)
            position = like(kind, x), like(kind, y), like(kind, z)
            targets = Targets(position, first_lanes(stop - start), like(kind, frame.softening2), like(kind, densest))
            if sources.rough:
                x, y, z = _pull_on(targets, batch, whole, particles, sources.quadrupole, in_clumps, True)
            else:
                x, y, z = _pull_on(targets, batch, whole, particles, sources.quadrupole, in_clumps, False)
            pull = like(sources.mass, x), like(sources.mass, y), like(sources.mass, z)
            factor = sources.G * frame.per_length * frame.per_length / frame.per_mass
            add_to_columns(acceleration, start, stop - start, scaled(pull, factor))


@inline
def _copy_cells(sources: Sources, entries: Ints, frame: _LocalFrame, batch: _Batch) -> int:
    position, per_moment = batch.cells.position, frame.per_mass * frame.per_length * frame.per_length
    for k in range(unsigned(len(entries))):
        cell = cell_of(sources, entries[k])
        offset = scaled(difference(centre_of(sources, entries[k]), frame.centre), frame.per_length)
        position[0, k], position[1, k], position[2, k] = offset
        batch.cells.mass[k] = cell.mass * frame.per_mass
        if sources.quadrupole:
            for component in range(6):
                batch.moment[component, k] = cell.moment[component] * per_moment
    return len(entries)


@inline
def _copy_leaf(sources: Sources, entry: int, frame: _LocalFrame, points: Members, at: int) -> int:
    """Copy a leaf, padded to whole clumps with massless points, and return how many points it fills."""
    leaf = cell_of(sources, entry)
    if leaf.child != LEAF:
        raise AssertionError("the walk opened a cell that no essential tree held")
    # A target's copy of itself gets exactly its own offset, and so pulls with no force.
    offset = difference(load_triple(sources.position, leaf.start), difference(frame.centre, shift_of(sources, entry)))
    present = first_lanes(leaf.count)
    for axis in range(3):
        store(points.position[axis], at, where(present, offset[axis] * frame.per_length, 0.0))
    store(points.mass, at, where(present, load(sources.mass, leaf.start) * frame.per_mass, 0.0))
    return int(leaf.count + -leaf.count % CLUMP_SIZE)


@inline
def _pull_on(
    targets: Targets, batch: _Batch, cells: int, particles: int, quadrupole: bool, in_clumps: bool, rough: bool
) -> Triple:
    zero, m = like(batch.moment, 0.0), batch.moment
    pull = add_points((zero, zero, zero), targets, batch.cells, 0, 0 if quadrupole else cells, rough)
    for k in range(unsigned(cells if quadrupole else 0)):
        moment = m[0, k], m[1, k], m[2, k], m[3, k], m[4, k], m[5, k]
        apart = difference(column(batch.cells.position, k), targets.position)
        inverse = inverse_distance(apart, targets.softening2, rough)
        pull = add_quadrupole(pull, apart, batch.cells.mass[k], moment, inverse)
    if in_clumps:
        return add_clumps(pull, targets, batch.clumps, particles // CLUMP_SIZE, batch.particles, batch.opened, rough)
    return add_points(pull, targets, batch.particles, 0, particles, rough)
