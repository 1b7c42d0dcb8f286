"""The gravity of an isolated system has no net force and no net torque. What a tree's errors leave is taken out here.

The correction is the acceleration of a rigid body, which strains nothing. It fades where gravity is weaker than usual,
and is never more than the tree's own error may be. So it cannot swamp the pull on a distant stray.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.intrinsics import float_bits, stack_array, stack_matrix
from ringsim_mpi.kernels.simd import LANES, Lanes, first_lanes, fma, load, minimum, sqrt, store, total, where
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    add_to_columns,
    column,
    cross,
    difference,
    dot,
    load_triple,
    scaled,
    solve,
    triple,
    where_triple,
)
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space

_FORCE, _TORQUE, _FIRST_MOMENT, _SECOND_MOMENT, _WEIGHT, _SUMS = 0, 3, 6, 9, 18, 19
_BIAS = 1023
_FARTHEST = 30.0
"""Moments are taken again about a body that is so many of its radii from the origin, as rounding would spoil them."""
_NO_INERTIA = 1e-12
"""About an axis with under this share of the moment of inertia, as that of a line, no torque is taken out."""


class _Sharing(NamedTuple):
    origin: Triple
    per_pull2: float
    """A particle takes its full share if its squared acceleration times this is at least 1."""
    most: float
    """An acceleration changes by at most this share."""


@kernel
def cancel_net_force(space: Space, at: Block, most: float, acceleration: Floats) -> None:
    """Correct the accelerations, each by at `most` a share."""
    bodies, count = space.store.sources(at), space.store.count
    octaves = stack_array(np.int64, 2)
    octaves[0], octaves[1] = _sum_octaves(bodies.mass, count, acceleration)
    space.wire.add_up(octaves)
    if not octaves[1]:
        return
    sharing = _Sharing(ZERO, 2.0 ** (_BIAS - octaves[0] / octaves[1]), most)
    for _ in range(2):
        limbs = space.sums.begin(_SUMS)
        space.team.run(count, _sum_root_boxes, space.forest.layout.first_row, bodies, acceleration, sharing, limbs)
        force, torque, centre, (x, y, z) = _means(space.sums.finish())
        trace = x[0] + y[1] + z[2]
        if sharing.origin != ZERO or not dot(centre, centre) > _FARTHEST**2 * trace:
            break
        sharing = _Sharing(centre, sharing.per_pull2, most)
    whole = (1 + _NO_INERTIA) * trace + 1e-300
    inertia = (
        add_scaled((1.0, 0.0, 0.0), x, -1.0 / whole),
        add_scaled((0.0, 1.0, 0.0), y, -1.0 / whole),
        add_scaled((0.0, 0.0, 1.0), z, -1.0 / whole),
    )
    turn = solve(*inertia, scaled(difference(cross(centre, force), torque), 1.0 / whole))
    push = difference(cross(centre, turn), force)
    if dot(turn, turn) + dot(push, push) < math.inf:
        space.team.run(count, _correct, bodies, count, sharing, push, turn, acceleration)


@inline
def _means(sums: Floats) -> tuple[Triple, Triple, Triple, tuple[Triple, Triple, Triple]]:
    """Return the force and the torque over the mass that shares them, and that mass's centre and spread."""
    for k in range(_WEIGHT):
        sums[k] /= sums[_WEIGHT]
    centre = triple(sums[_FIRST_MOMENT:])
    spread = (
        add_scaled(triple(sums[_SECOND_MOMENT:]), centre, -centre[0]),
        add_scaled(triple(sums[_SECOND_MOMENT + 3 :]), centre, -centre[1]),
        add_scaled(triple(sums[_SECOND_MOMENT + 6 :]), centre, -centre[2]),
    )
    return triple(sums[_FORCE:]), triple(sums[_TORQUE:]), centre, spread


@inline
def _sum_octaves(mass: Floats, count: int, acceleration: Floats) -> tuple[int, int]:
    """Sum the exponents of the massive rows' squared accelerations, and count them. No outlier sways their mean."""
    octaves = counted = 0
    for row in range(unsigned(count)):
        octave = float_bits(dot(column(acceleration, row), column(acceleration, row))) >> 52 & 0x7FF
        counts = (mass[row] > 0.0) & (octave > 0)
        octaves, counted = octaves + octave * counts, counted + counts
    return octaves, counted


@inline
def _share_of(sharing: _Sharing, mass: Lanes, pull: Triple) -> Lanes:
    return where(mass > 0.0, minimum(dot(pull, pull) * sharing.per_pull2, 1.0), 0.0)


@kernel
def _sum_root_boxes(
    worker: int, workers: int, first_row: Ints, bodies: Bodies, acceleration: Floats, sharing: _Sharing, limbs: Ints
) -> None:
    sums = stack_matrix(np.float64, _SUMS, LANES)
    for box in shared_range(len(first_row) - 1, worker, workers):
        if first_row[box] == first_row[box + 1]:
            continue
        sums[:] = 0.0
        for start in range(first_row[box], first_row[box + 1], LANES):
            own = first_lanes(first_row[box + 1] - start) & (load(bodies.mass, start) > 0.0)
            mass = where(own, load(bodies.mass, start), 0.0)
            pull = where_triple(own, load_triple(acceleration, start), ZERO)
            lever = where_triple(own, difference(load_triple(bodies.position, start), sharing.origin), ZERO)
            weight, torque = mass * _share_of(sharing, mass, pull), cross(lever, pull)
            _add(sums[_WEIGHT], weight, 1.0)
            for i in range(3):
                _add(sums[_FORCE + i], mass, pull[i])
                _add(sums[_TORQUE + i], mass, torque[i])
                _add(sums[_FIRST_MOMENT + i], weight, lever[i])
                for j in range(3):
                    _add(sums[_SECOND_MOMENT + 3 * i + j], weight, lever[i] * lever[j])
        for k in range(_SUMS):
            accumulate(limbs[worker, k], total(load(sums[k], 0)))


@inline
def _add(lanes: Floats, a: Lanes, b: Lanes) -> None:
    store(lanes, 0, fma(a, b, load(lanes, 0)))


@kernel
def _correct(
    worker: int,
    workers: int,
    bodies: Bodies,
    count: int,
    sharing: _Sharing,
    push: Triple,
    turn: Triple,
    acceleration: Floats,
) -> None:
    for vector in shared_range(-(-count // LANES), worker, workers):
        start = vector * LANES
        rigid = add(push, cross(turn, difference(load_triple(bodies.position, start), sharing.origin)))
        mass, pull = load(bodies.mass, start), load_triple(acceleration, start)
        share, allowed = _share_of(sharing, mass, pull), sharing.most * sqrt(dot(pull, pull) / dot(rigid, rigid))
        share = where(allowed < share, allowed, share)
        add_to_columns(acceleration, start, count - start, scaled(rigid, share))
