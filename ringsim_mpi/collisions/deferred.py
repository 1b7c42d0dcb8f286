"""Deferred pairs are those that no chunk could resolve alone, among them all that cross a border between ranks.

Both ranks resolve a pair across their border, from the same two states, so momentum holds. When a rank's own
particle is through with its earlier pairs, it sends that particle's state to the other. The two ranks list
their shared pairs in the same order, so a pair's slot names it, and both know when they are done: rounds of
messages go between neighbours only, with no global vote.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.order import in_row_order
from ringsim_mpi.collisions.tally import Accumulators, Tally, of_thread, record
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel
from ringsim_mpi.neighbours.halo import Halo, Messages, PartialUpdate, lines_from, new_line
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles.store import Bodies, ParticleStore, SomeBlocks, pack_row, unpack_row


class _Slots(NamedTuple):
    """Each shared pair has a slot, neighbour by neighbour. A message's line is a slot and a packed particle."""

    neighbour_of_ghost: Ints
    first: Ints
    of_turn: Ints
    is_sent: Ints
    has_arrived: Ints
    states: Floats


class DeferredPairs:
    def __init__(self, store: ParticleStore, comm: Comm, tally: Tally) -> None:
        self._store, self._comm, self._tally = store, comm, tally

    def resolve(self, law: Any, turns: Records, halo: Halo, fields: Sequence[str], waiting: Ints) -> None:
        """Resolve the pairs in the order of `turns`. `fields` name the blocks that the law changes."""
        store, accumulators = self._store, of_thread(self._tally.accumulators, 0)
        if not (halo.ghosts and len(turns)):
            _resolve_in_turn(law, store.bodies, store.count, turns, accumulators)
            return
        ranks = halo.counts_from.nonzero()[0]
        slots = self._assign_slots(turns, halo.counts_from[ranks], 3 * len(fields))
        unreceived = slots.first[1:] - slots.first[:-1]
        unsent = unreceived.tolist()
        update = PartialUpdate(self._comm, ranks.tolist(), unsent, unsent, 1 + 3 * len(fields))
        state = law, store.bodies, store.some_blocks(fields), store.count, slots, update.outgoing, waiting, accumulators
        while True:
            turns = turns[: _advance(turns, *state)]
            talking = [k for k in range(len(ranks)) if unsent[k] or unreceived[k]]
            if not talking:
                return
            for k, count in zip(talking, update.exchange(talking)):
                unsent[k] -= count
            _deliver(update.incoming, slots, unreceived)
            self._tally.rounds += 1

    def _assign_slots(self, turns: Records, ghosts: Ints, width: int) -> _Slots:
        neighbour_of_ghost = np.arange(len(ghosts)).repeat(ghosts)
        first, of_turn = np.zeros(len(ghosts) + 2, np.int64), np.empty(len(turns), np.int64)
        count = _assign_slots(turns, self._store.count, neighbour_of_ghost, first, of_turn)
        is_sent, has_arrived = np.zeros((2, count), np.bool_)
        return _Slots(neighbour_of_ghost, first[:-1], of_turn, is_sent, has_arrived, np.empty((count, width)))


@inline
def resolve_pair(law: Any, bodies: Bodies, own: int, turn: Record, accumulators: Accumulators) -> None:
    """Resolve one pair, and tally it if this rank owns the particle with the lower id."""
    totals = law.resolve(bodies, turn.a, turn.b)
    if turn.a < own:
        record(accumulators, totals)


@kernel
def _resolve_in_turn(law: Any, bodies: Bodies, own: int, turns: Records, accumulators: Accumulators) -> None:
    for turn in turns:
        resolve_pair(law, bodies, own, turn, accumulators)


@kernel
def _assign_slots(turns: Records, own: int, neighbour_of_ghost: Ints, first: Ints, of_turn: Ints) -> int:
    for turn in turns:
        ghost = in_row_order(turn)[1] - own
        if ghost >= 0:
            first[neighbour_of_ghost[ghost] + 2] += 1
    for k in range(2, len(first)):
        first[k] += first[k - 1]
    for k, turn in enumerate(turns):
        ghost = in_row_order(turn)[1] - own
        if ghost >= 0:
            cursor = neighbour_of_ghost[ghost] + 1
            of_turn[k] = first[cursor]
            first[cursor] += 1
    return int(first[-1])


@kernel
def _advance(
    turns: Records,
    law: Any,
    bodies: Bodies,
    blocks: SomeBlocks,
    own: int,
    slots: _Slots,
    outgoing: Messages,
    waiting: Ints,
    accumulators: Accumulators,
) -> int:
    """Resolve every pair that is ready, keep the others at the front of `turns`, and return their count."""
    for turn in turns:
        a, b = in_row_order(turn)
        waiting[a] = waiting[b if b < own else a] = False
    kept = 0
    for k, turn in enumerate(turns):
        (a, b), slot = in_row_order(turn), slots.of_turn[k]
        is_ready = not waiting[a] and (b >= own or not waiting[b])
        if is_ready and b >= own:
            if not slots.is_sent[slot]:
                neighbour = slots.neighbour_of_ghost[b - own]
                line, slots.is_sent[slot] = outgoing.lines[new_line(outgoing, neighbour)], True
                line[0] = slot - slots.first[neighbour]
                pack_row(blocks, a, line[1:])
            is_ready = slots.has_arrived[slot]
            if is_ready:
                unpack_row(slots.states[slot], blocks, b)
        if is_ready:
            resolve_pair(law, bodies, own, turn, accumulators)
        else:
            waiting[a] = waiting[b if b < own else a] = True
            turns[kept], slots.of_turn[kept] = turn, slot
            kept += 1
    return kept


@kernel
def _deliver(incoming: Messages, slots: _Slots, unreceived: Ints) -> None:
    for neighbour in range(len(unreceived)):
        for line in incoming.lines[lines_from(incoming, neighbour)]:
            slot = slots.first[neighbour] + int(line[0])
            slots.has_arrived[slot] = True
            unreceived[neighbour] -= 1
            for k in range(len(line) - 1):
                slots.states[slot, k] = line[k + 1]
