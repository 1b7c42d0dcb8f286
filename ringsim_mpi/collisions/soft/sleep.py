"""Each substep looks for the pairs in contact. A pair that is apart sleeps for as long as it cannot touch.

A pair at level k is due at the next multiple of 2ᵏ substeps. The levels are a priority queue in which moving a pair
costs one byte's store, and from which the pairs due at a substep come in the order of their numbers.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.soft.springs import BLEND_RANGE
from ringsim_mpi.collisions.soft.subcycle import PairState, Subcycle, pair_state, particles_of, time_of
from ringsim_mpi.kernels import Ints, inline, unsigned
from ringsim_mpi.kernels.bits import count_bits, highest_bit, lowest_bit
from ringsim_mpi.kernels.intrinsics import bytes_at_most, prefetch, stack_array
from ringsim_mpi.kernels.simd import HALF, Lanes, maximum, minimum, sqrt, store, where
from ringsim_mpi.kernels.simd.records import rows_at
from ringsim_mpi.kernels.triples import Triple, dot
from ringsim_mpi.neighbours.adjacency import entries_of

WORD = 64
"""Levels are compared this many at a time."""
BATCH = 256
"""Pairs are looked at this many at a time, so that their particles are still in the cache for those that touch."""
ROOM = BATCH + WORD + HALF
ASLEEP = 64
_FOREVER = 2**50
_TOUCHES = -1.0
"""This length of sleep marks a pair in contact, which is due again after one substep."""


class PairList(NamedTuple):
    pair: Ints
    a: Ints
    b: Ints


@inline
def put_pair(pairs: PairList, place: int, pair: int, a: int, b: int) -> None:
    pairs.pair[unsigned(place)], pairs.a[unsigned(place)], pairs.b[unsigned(place)] = pair, a, b


@inline
def list_due(cycle: Subcycle, substep: int, first: int, last: int, due: PairList) -> tuple[int, int]:
    """List a batch of the pairs due, from `first` on. Return its count, and where the next begins."""
    count, level = 0, lowest_bit(substep | _FOREVER)
    while first < last and count < BATCH:
        bits = bytes_at_most(cycle.levels, first, level)
        place, count = count, count + count_bits(bits)
        while bits:
            for k in range(8):  # Whether there are so many or not: a loop of uneven length would cost more.
                due.pair[unsigned(place + k)] = first + lowest_bit(bits)
                bits &= bits - 1
            place += 8
        first += WORD
    for place in range(unsigned(count)):
        due.a[place], due.b[place] = particles_of(cycle.pairs[due.pair[place]])
        prefetch(cycle.paths, due.a[place])
        prefetch(cycle.paths, due.b[place])
    return count, first


@inline
def look(cycle: Subcycle, blend: float, substep: int, due: PairList, count: int, touching: PairList, found: int) -> int:
    """Put each pair to sleep for as long as is safe, and add those in contact to the `found` that are `touching`."""
    clock, sleeps = cycle.clock, stack_array(np.float64, ROOM)
    for start in range(0, count, HALF):
        state = pair_state(cycle, rows_at(due.a, start, count), rows_at(due.b, start, count), time_of(clock, substep))
        distance, approach = sqrt(dot(state.apart, state.apart)), -dot(state.apart, state.velocity)
        gap = (
            distance - (state.radius_a + state.radius_b) - BLEND_RANGE * blend * minimum(state.radius_a, state.radius_b)
        )
        touches = (gap * distance < (0.0 if blend else 0.5 * clock.substep) * abs(approach)) & (distance > 0.0)
        # A sphere that is too fast for the substep may seem about to touch one that its path only passes.
        touches &= (gap < 0.0) | (
            gap * (2.0 * distance - gap) * dot(state.velocity, state.velocity) < approach * approach
        )
        sleep = where(gap <= 0.0, 0.0, _safe_time(cycle, state, gap, distance, approach)) * (1.0 / clock.substep) - 0.5
        sleep = where(sleep < clock.substeps - substep, maximum(sleep, 1.0), _FOREVER)
        store(sleeps, start, where(touches, _TOUCHES, sleep))
    for place in range(unsigned(count)):
        # The highest bit that changes in a sleep is the level of the roundest substep within it.
        cycle.levels[due.pair[place]] = highest_bit(substep ^ (substep + abs(int(sleeps[place]))))
        put_pair(touching, found, due.pair[place], due.a[place], due.b[place])
        found += sleeps[place] == _TOUCHES
    return found


@inline
def _safe_time(cycle: Subcycle, state: PairState, gap: Lanes, distance: Lanes, approach: Lanes) -> Lanes:
    """Return a safe sleep: straight paths close no faster than now, and kicks may add twice the velocity skins."""
    lattice, dt = cycle.lattice, cycle.clock.dt
    unforeseen = 2.0 * state.velocity_skins + _at_least_length(state.acceleration) * dt
    time = gap * distance / (maximum(approach, 0.0) + distance * unforeseen)
    # Any other image is at least half a box away.
    room = 0.5 / max(lattice.inverse_x, lattice.inverse_y, lattice.inverse_z) - (distance - gap)
    speed = _at_least_length(state.velocity) + unforeseen
    return minimum(room / speed, time) if speed * dt > 0.5 * room else time


@inline
def _at_least_length(vector: Triple) -> Lanes:
    return abs(vector[0]) + abs(vector[1]) + abs(vector[2])


@inline
def wake_pairs_of(cycle: Subcycle, particle: int) -> None:
    for link in entries_of(cycle.links, particle):
        cycle.levels[cycle.links.entries[link]] = 0


@inline
def next_due(levels: Ints, substep: int, never: int) -> int:
    lowest = np.uint8(ASLEEP - 2)
    for pair in range(unsigned(len(levels))):
        lowest = min(lowest, levels[pair])
    level = int(np.int64(lowest))
    return min(((substep >> level) + 1) << level, never)
