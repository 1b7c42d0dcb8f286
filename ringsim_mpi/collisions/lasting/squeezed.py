"""A light grain that is squeezed between heavy bodies must pass on a load far beyond its own weight.

A sweep raises the impulses on it only by what would stop the grain itself, so it would take as many rounds as the
ratio of the masses. While grains are being crushed, each round therefore starts ahead of where the last one ended
(Nesterov's acceleration), and the square root of that many will do.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.lasting.contacts import Impulse, constraint_of
from ringsim_mpi.collisions.lasting.sweeps import (
    Problem,
    added_parting,
    apply,
    contacts_of,
    sweep,
    sweep_border,
    whole_impulse,
)
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.bits import append_set_bits, set_bits
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import HALF, first_lanes, load, minimum
from ringsim_mpi.kernels.triples import add_scaled, difference, dot, put_triple, scaled, triple
from ringsim_mpi.neighbours.halo import Halo
from ringsim_mpi.parallel.team import meet, shared_range
from ringsim_mpi.particles.store import Bodies

_LIGHT = 0.1
"""A grain is light beside a body if it has less than this share of their mass, as it has at half the size."""
_UNIT = 1e-6
"""Misses are counted in whole units of this share of the grain's radius, so that they add up alike on any ranks."""
_SUNKEN = 0.01
"""A miss counts for far more where a grain has sunk beyond this share of its radius already."""
_FAILED = 100.0
"""The rounds have failed if the misses are still this many times too large after the last."""
_ROUNDS_BETWEEN_LOOKS, _MOST_ROUNDS = 8, 600
_IS_DONE, HAS_FAILED = 0, 1


class Acceleration(NamedTuple):
    """This is the room for accelerated rounds."""

    earlier: Floats
    """Each contact has its impulse of the round before here."""
    changes: Floats
    halo: Halo
    is_grain: Ints
    flags: Ints
    """The first thread tells the others here when to stop, and notes if the rounds did not suffice."""


@kernel
def crushing(problem: Problem, bodies: Bodies, is_grain: Ints) -> int:
    """Add up by how much this rank's light grains would sink, or be pushed away, at all their loaded contacts."""
    pairs, constraints, _, first_row = problem.contacts
    listed = problem.busy
    count = 0
    has_any = False
    own = first_row[-1]
    total = 0
    is_grain[:own] = False
    for start in range(0, len(pairs), HALF):
        loaded = (abs(load(constraints.impulse, start)) > 0.0) & first_lanes(len(pairs) - start)
        lesser = minimum(load(constraints.share_a, start), load(constraints.share_b, start))
        count = append_set_bits(listed, count, start, loaded)
        for lane in set_bits(loaded & (lesser < _LIGHT) & (lesser > 0.0)):
            pair, has_any = pairs[start + lane], True
            is_grain[pair.a if constraints.share_a[start + lane] > 0.5 else pair.b] = True
    for k in listed[: count * has_any]:
        for row in (pairs[k].a, pairs[k].b):
            if row < own and is_grain[row] and bodies.radius[row]:
                miss = abs(constraints.bias[k] - added_parting(problem, k)) * problem.paths.dt
                sunken = constraints.allowed[k] / (_SUNKEN * bodies.radius[row])
                total += math.floor(min(miss / bodies.radius[row] * (1.0 + sunken * sunken), 1e3) / _UNIT)
    return total


@inline
def is_crushed(total_crushing: float, particles: float) -> bool:
    """Tell whether the misses are too large. A few bodies can be solved closely for next to nothing, but not many."""
    return total_crushing > particles * particles


@kernel
def accelerate(thread: tuple[int, int, Ints], problem: Problem, bodies: Bodies, room: Acceleration) -> None:
    """Make accelerated rounds with all ranks and threads, until the grains are no longer crushed."""
    worker, workers, gate = thread
    border = len(problem.contacts.starts) - 1
    totals = stack_array(np.int64, 2)
    for done in range(_MOST_ROUNDS):
        momentum = done / (done + 3.0)
        for stretch in shared_range(border, worker, workers):
            _look_ahead(problem, stretch, room.earlier, momentum)
        meet(gate, worker, workers)
        if worker == 0:
            _look_ahead(problem, border, room.earlier, momentum)
            room.halo.update_table(problem.kicks)
            room.flags[_IS_DONE] = False
            if (done + 1) % _ROUNDS_BETWEEN_LOOKS == 0:
                totals[0], totals[1] = crushing(problem, bodies, room.is_grain), room.halo.own()
                room.halo.wire.add_up(totals)
                room.flags[_IS_DONE] = not is_crushed(2.0 * totals[0], totals[1])
                room.flags[HAS_FAILED] |= done == _MOST_ROUNDS - 1 and is_crushed(totals[0] / _FAILED, totals[1])
            sweep_border(problem, room.changes, 1.0)
        meet(gate, worker, workers)
        sweep(worker, workers, problem, (1.0, 1.0))
        if room.flags[_IS_DONE]:
            break


@inline
def _look_ahead(problem: Problem, stretch: int, earlier: Floats, momentum: float) -> None:
    """Carry a stretch's impulses on by a share of their last change."""
    first, last, _ = contacts_of(problem, stretch)
    for k in range(unsigned(first), unsigned(last)):
        linear, couple = whole_impulse(problem, k)
        normal = constraint_of(problem.contacts.constraints, k).normal
        ahead = scaled(difference(linear, triple(earlier[k])), momentum)
        turning = scaled(difference(couple, triple(earlier[k, 3:])), momentum)
        if momentum and dot(ahead, ahead) + dot(turning, turning):
            problem.contacts.constraints.impulse[k] += dot(ahead, normal)
            problem.friction.add_to(k, Impulse(add_scaled(ahead, normal, -dot(ahead, normal)), turning))
            apply(problem, k, Impulse(ahead, turning))
        put_triple(earlier[k], linear)
        put_triple(earlier[k, 3:], couple)
