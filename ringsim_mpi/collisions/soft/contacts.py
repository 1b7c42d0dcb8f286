"""The kicks of the pairs in contact at a substep are worked out here, a vector at a time, and applied later."""

from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.cohesion import cohesive_pull
from ringsim_mpi.collisions.soft.dashpot import ratio_at
from ringsim_mpi.collisions.soft.sleep import PairList
from ringsim_mpi.collisions.soft.springs import Spring, blended_push, normal_push, time_touching
from ringsim_mpi.collisions.soft.subcycle import FASTEST, NEVER, RATIO, PairState, Subcycle, pair_state, time_of
from ringsim_mpi.collisions.tally import virial_of
from ringsim_mpi.kernels import Floats, inline
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.intrinsics import prefetch, stack_array
from ringsim_mpi.kernels.simd import HALF, Lanes, maximum, minimum, sqrt, store, where
from ringsim_mpi.kernels.simd.records import Rows, gather, rows_at, scatter
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, dot, put_triple, scaled, store_triple
from ringsim_mpi.neighbours.geometry import mass_shares


class ActiveContacts(NamedTuple):
    """Each thread lists its active contacts here, from the place of its first pair on."""

    pairs: PairList
    change: Floats
    """Each contact makes this change in b's velocity relative to a's."""
    share_a: Floats
    turn_a: Floats
    turn_b: Floats


class ContactBatch(NamedTuple):
    """A batch is a SIMD vector of contacts. Stiffness, damping and repulsion are over the reduced mass."""

    pairs: Rows
    a: Rows
    b: Rows
    state: PairState
    normal: Triple
    share_a: Lanes
    stiffness: Lanes
    damping: Lanes
    repulsion: Lanes
    """This is the substep's push without the cohesion taken off, which sets the limits of friction."""


@inline
def press(
    cycle: Subcycle, spring: Spring, surface: Any, substep: int, contacts: ActiveContacts, first: int, last: int
) -> None:
    for pair in contacts.pairs.pair[first:last]:
        prefetch(cycle.touched_at, pair)
        prefetch(cycle.pair_totals, pair)
    for pair in contacts.pairs.pair[first:last]:
        _note_touch(cycle, surface, pair, substep)
    for start in range(first, last, HALF):
        _press_vector(cycle, spring, surface, substep, contacts, start, last)


@inline
def clear_totals(cycle: Subcycle, pair: int) -> None:
    totals = cycle.pair_totals[pair]
    put_triple(totals.sums, ZERO)
    totals.overlap = totals.virial = 0.0
    if len(cycle.pair_memory):
        cycle.pair_memory[pair].asked_for = 0.0


@inline
def begin_contact(cycle: Subcycle, surface: Any, pair: int) -> None:
    surface.relax(cycle, pair)
    if len(cycle.pair_memory):
        put_triple(cycle.pair_memory[pair].memory, ZERO)
    if cycle.touched_at[pair] == NEVER:
        clear_totals(cycle, pair)


@inline
def _note_touch(cycle: Subcycle, surface: Any, pair: int, substep: int) -> None:
    if cycle.touched_at[pair] != substep - 1:
        begin_contact(cycle, surface, pair)
    cycle.touched_at[pair] = substep


@inline
def _follow_speed(cycle: Subcycle, spring: Spring, pairs: Rows, closing: Lanes) -> None:
    """Choose the dashpot anew for each contact that closes faster than it ever has, as a new one does."""
    (fastest, _, _), _ = gather(cycle.pair_memory, pairs, "memory")
    speeds = stack_array(np.float64, HALF)
    store(speeds, 0, closing)
    for lane in set_bits(closing > fastest):
        memory = cycle.pair_memory[pairs[lane]].memory
        memory[FASTEST], memory[RATIO] = speeds[lane], ratio_at(spring.dashpot, speeds[lane])


@inline
def _press_vector(
    cycle: Subcycle, spring: Spring, surface: Any, substep: int, contacts: ActiveContacts, start: int, last: int
) -> None:
    pairs, length = rows_at(contacts.pairs.pair, start, last), cycle.clock.substep
    a, b = rows_at(contacts.pairs.a, start, last), rows_at(contacts.pairs.b, start, last)
    state = pair_state(cycle, a, b, time_of(cycle.clock, substep))
    distance, smaller = sqrt(dot(state.apart, state.apart)), minimum(state.radius_a, state.radius_b)
    inverse, per_radius = 1.0 / distance, 1.0 / smaller
    overlap, closing = state.radius_a + state.radius_b - distance, -dot(state.apart, state.velocity) * inverse
    (share_a, _, mass), frequency = mass_shares(state.mass_a, state.mass_b), spring.frequency * per_radius
    stiffness, damping, compression = frequency * frequency, spring.damping * per_radius, overlap
    if len(cycle.pair_memory):
        if spring.follows_speed:
            _follow_speed(cycle, spring, pairs, closing)
        (fastest, ratio, slack), asked_for = gather(cycle.pair_memory, pairs, "memory")
        damping, compression = 2.0 * frequency * ratio if spring.follows_speed else damping, overlap - slack
        asked_for = maximum(maximum(asked_for, abs(closing)), compression * per_radius * spring.per_overlap)
        scatter(cycle.pair_memory, pairs, "memory", (fastest, ratio, slack), asked_for)
    pull = 0.0 * overlap
    if spring.cohesion:
        pull = cohesive_pull(spring.cohesion, state.radius_a, state.radius_b, mass) * time_touching(
            overlap, closing, length
        )
    if spring.blend:
        push, viscous = blended_push(
            stiffness, damping, compression, closing, length, spring.blend * smaller, spring.pulls
        )
    else:
        push, viscous = normal_push(stiffness, damping, compression, closing, pull, length, spring.pulls)

    stretch, deepest = gather(cycle.pair_totals, pairs, "stretch")
    batch = ContactBatch(
        pairs, a, b, state, scaled(state.apart, inverse), share_a, stiffness, damping, maximum(push + pull, 0.0)
    )
    tangential, lost, stretch = surface.tangential_kick(cycle, batch, stretch, contacts, start)
    change = add_scaled(tangential, state.apart, push * inverse)
    store_triple(contacts.change, start, change)
    store(contacts.share_a, start, share_a)
    scatter(cycle.pair_totals, pairs, "stretch", stretch, maximum(overlap * per_radius, deepest))

    begins = (overlap - 0.5 * length * closing <= 0.0) & (overlap + 0.5 * length * (closing - push) > 0.0)
    (impacts, transport, dissipated), virial = gather(cycle.pair_totals, pairs, "sums")
    transport, dissipated = (
        transport + state.apart[0] * change[1],
        dissipated + lost + viscous * (closing - 0.5 * push),
    )
    sums = where(begins, impacts + 1.0, impacts), transport, dissipated
    scatter(cycle.pair_totals, pairs, "sums", sums, virial + virial_of(cycle.lattice.omega, state.apart, change))
