"""Between long steps, a soft contact's springs are kept in the history of its keeper.

When springs stiffen, each contact keeps the force that it had. The rest of its overlap becomes slack, which the spring
does not feel. So no sphere moves, no bond opens, and a pile is not blown apart by its own weight.
"""

from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.soft.contacts import begin_contact, clear_totals
from ringsim_mpi.collisions.soft.dashpot import Dashpot, ratio_at
from ringsim_mpi.collisions.soft.subcycle import FASTEST, SLACK, Subcycle, pair_state, particles_of, row_of
from ringsim_mpi.kernels import inline, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import HALF, first_lanes, sqrt, store
from ringsim_mpi.kernels.simd.records import rows_at
from ringsim_mpi.kernels.triples import dot, put_triple
from ringsim_mpi.neighbours.adjacency import entries_of
from ringsim_mpi.neighbours.history import (
    FREE,
    Component,
    HistoryField,
    Partners,
    claim_slot,
    free_slots,
    keeper_first,
    partner_in,
    read,
    write,
)
from ringsim_mpi.parallel.team import share, shared_range
from ringsim_mpi.particles.store import Bodies

FASTEST_CLOSING, SLACK_OF_SPRING = HISTORY = HistoryField("fastest_closing", 1), HistoryField("slack", 1)


class NormalHistory(NamedTuple):
    fastest: Component
    slack: Component
    dashpot: Dashpot


@inline
def _partner(cycle: Subcycle, pair: int, particle: int) -> tuple[int, float]:
    """Return the row of a pair's other particle, and the sign of the pair's vectors as this one sees them."""
    a, b = particles_of(cycle.pairs[pair])
    return (row_of(cycle, b), 1.0) if a == particle else (row_of(cycle, a), -1.0)


@kernel
def recall_springs(
    worker: int, workers: int, cycle: Subcycle, bodies: Bodies, partners: Partners, normal: NormalHistory, surface: Any
) -> None:
    for particle in shared_range(len(cycle.paths), worker, workers):
        row = row_of(cycle, particle)
        for slot in range(len(partners)):
            partner = partner_in(partners, row, slot)
            if partner == FREE:
                break
            for link in entries_of(cycle.links, particle):
                pair = cycle.links.entries[link]
                other, sign = _partner(cycle, pair, particle)
                if bodies.id[other] == partner and keeper_first(bodies, partners, row, other)[0] == row:
                    clear_totals(cycle, pair)
                    surface.recall_pair(cycle, pair, row, slot, sign)
                    if len(cycle.pair_memory):
                        fastest = read(normal.fastest, row, slot)
                        ratio = ratio_at(normal.dashpot, fastest) if fastest else 0.0
                        put_triple(cycle.pair_memory[pair].memory, (fastest, ratio, read(normal.slack, row, slot)))
                    cycle.touched_at[pair] = -1
                    break


@kernel
def remember_springs(
    worker: int, workers: int, cycle: Subcycle, bodies: Bodies, partners: Partners, normal: NormalHistory, surface: Any
) -> None:
    first, last = share(cycle.last_own - cycle.first_own, worker, workers)
    final = cycle.clock.substeps - 1
    free_slots(partners, first, last)
    for row in range(first, last):
        particle = row + cycle.first_own
        if cycle.free[particle].kicked_at != final:
            continue
        for link in entries_of(cycle.links, particle):
            pair = cycle.links.entries[link]
            if cycle.touched_at[pair] == final:
                other, sign = _partner(cycle, pair, particle)
                if keeper_first(bodies, partners, row, other)[0] == row:
                    slot = claim_slot(partners, row, bodies.id[other])
                    surface.remember_pair(cycle, pair, row, slot, sign)
                    if len(cycle.pair_memory):
                        write(normal.fastest, row, slot, cycle.pair_memory[pair].memory[FASTEST])
                        write(normal.slack, row, slot, cycle.pair_memory[pair].memory[SLACK])


@kernel
def take_up_slack(cycle: Subcycle, surface: Any, softness: float) -> None:
    """Keep the force of each pair that overlaps at first. Its spring had this share of the new stiffness."""
    pairs, overlaps = cycle.pairs, stack_array(np.float64, HALF)
    for start in range(0, len(pairs), HALF):
        a, b = rows_at(pairs.a, start, len(pairs)), rows_at(pairs.b, start, len(pairs))
        state = pair_state(cycle, a, b, -cycle.clock.dt)
        overlap = state.radius_a + state.radius_b - sqrt(dot(state.apart, state.apart))
        store(overlaps, 0, overlap)
        for lane in set_bits(first_lanes(len(pairs) - start) & (overlap > 0.0)):
            if cycle.touched_at[start + lane] != -1:
                begin_contact(cycle, surface, start + lane)
                cycle.touched_at[start + lane] = -1
            memory = cycle.pair_memory[start + lane].memory
            memory[SLACK] += (1.0 - softness) * max(overlaps[lane] - memory[SLACK], 0.0)


@kernel
def speed_asked_for(cycle: Subcycle) -> float:
    """Return the impact speed for which the step's fastest or deepest contact would want its springs."""
    most = 0.0
    for pair in range(len(cycle.pairs)):
        if cycle.touched_at[pair] >= 0:
            most = max(most, cycle.pair_memory[pair].asked_for)
    return most
