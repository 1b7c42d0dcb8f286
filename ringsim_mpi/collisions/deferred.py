"""Deferred pairs are those that no chunk could resolve alone, among them all that cross a border between ranks.

Both ranks resolve a pair across their border, from the same two states, so momentum holds. When a rank's own
particle is through with its earlier pairs, it sends that particle's state to the other. The two ranks list
their shared pairs in the same order, so a pair's slot names it, and both know when they are done: rounds of
messages go between neighbours only, with no global vote.
"""

from typing import Any

import numpy as np

from ringsim_mpi.collisions.order import in_row_order
from ringsim_mpi.collisions.tally import Accumulators, record
from ringsim_mpi.kernels import NO_INTS, Compiled, Ints, Record, Records, inline, kernel
from ringsim_mpi.kernels.bisection import last_at_most
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import column
from ringsim_mpi.neighbours.halo import Halo, Messages, clear, count_of, lines_from, new_line, swap_lines
from ringsim_mpi.particles.blocks import Blocks
from ringsim_mpi.particles.store import Bodies

_SENT, _ARRIVED = 1, 2
_OUTGOING, _INCOMING, _STATES = range(3)


class Deferral(Compiled):
    """Each pair that two ranks share has a slot, which is its line if all of them were sent at once."""

    halo: Halo
    changed: Blocks
    """The blocks that the law changes."""
    slot_of_turn: Buffer = Buffer(np.int64)
    _lines: Buffer = Buffer(np.float64)
    """Three tables hold the lines to send, those received, and the states by slot. A line is a slot and a state."""
    _progress: Buffer = Buffer(np.int64)
    _heads: Ints = NO_INTS
    _unfinished: Ints = NO_INTS
    """Each neighbour's count of the states that are yet to be sent or received."""

    def __init__(self, halo: Halo, changed: Blocks) -> None:
        self.halo = halo
        self.changed = changed
        self._heads, self._unfinished = np.zeros((2, halo.wire.ranks + 1), np.int64)

    @kernel
    def assign_slots(self, turns: Records) -> None:
        first_from, heads, unfinished = self.halo.pattern().first_from, self._heads, self._unfinished
        slots = self.slot_of_turn.array
        unfinished[:] = 0
        for k, turn in enumerate(turns):
            ghost = in_row_order(turn)[1]
            if ghost >= first_from[0]:
                neighbour = last_at_most(first_from, ghost)
                unfinished[neighbour] += 2
                slots[k] = unfinished[neighbour] // 2
        for k in range(self.halo.neighbours):
            heads[k + 1] = heads[k] + 1 + unfinished[k] // 2
        self._progress.shaped(heads[self.halo.neighbours])[:] = 0
        clear(self._messages(_OUTGOING))

    @kernel
    def has_both_states(self, row: int, ghost: int, slot: int) -> bool:
        """Post the own row's state if that is yet to do. If the ghost's has arrived, put it in the store."""
        neighbour = last_at_most(self.halo.pattern().first_from, ghost)
        place = self._heads[neighbour] + slot
        progress = self._progress.array
        if not progress[place] & _SENT:
            progress[place] |= _SENT
            outgoing = self._messages(_OUTGOING)
            line = outgoing.lines[new_line(outgoing, neighbour)]
            line[0] = slot
            self.changed.pack_row(row, line[1:])
        if progress[place] & _ARRIVED:
            self.changed.unpack_row(self._messages(_STATES).lines[place][1:], ghost)
        return bool(progress[place] & _ARRIVED)

    @kernel
    def swap_states(self) -> bool:
        """Make a round of messages, and return whether any neighbour still needed one."""
        outgoing, incoming = self._messages(_OUTGOING), self._messages(_INCOMING)
        states = self._messages(_STATES).lines
        unfinished = self._unfinished[: self.halo.neighbours]
        if not unfinished.any():
            return False
        swap_lines(self.halo, outgoing, incoming, unfinished)
        for k in range(len(unfinished)):
            unfinished[k] -= count_of(outgoing, k) + count_of(incoming, k)
            for line in incoming.lines[lines_from(incoming, k)]:
                place = incoming.heads[k] + int(line[0])
                self._progress.array[place] |= _ARRIVED
                for entry, value in enumerate(line):
                    states[place, entry] = value
        clear(outgoing)
        return True

    @inline
    def _messages(self, table: int) -> Messages:
        heads = self._heads[: self.halo.neighbours + 1]
        return Messages(self._lines.shaped(3, heads[-1], 1 + self.changed.width)[table], heads)


@inline
def resolve_pair(law: Any, bodies: Bodies, own: int, turn: Record, accumulators: Accumulators) -> None:
    """Resolve one pair, and tally it if this rank owns the particle with the lower id."""
    totals = law.resolve(bodies, turn.a, turn.b)
    if turn.a < own:
        record(accumulators, totals, column(bodies.position, turn.a), False)


@kernel
def resolve_deferred(
    law: Any, bodies: Bodies, turns: Records, room: Deferral, waiting: Ints, accumulators: Accumulators
) -> int:
    """Resolve the pairs in the order of `turns`, and return how many rounds of messages that took."""
    has_neighbours = room.halo.neighbours > 0
    room.slot_of_turn.fit(len(turns))
    if has_neighbours:
        room.assign_slots(turns)
    rounds = 0
    while True:
        turns = turns[: _advance(law, bodies, turns, room, waiting, accumulators)]
        if not (has_neighbours and room.swap_states()):
            return rounds
        rounds += 1


@inline
def _advance(
    law: Any, bodies: Bodies, turns: Records, room: Deferral, waiting: Ints, accumulators: Accumulators
) -> int:
    """Resolve every pair that is ready, keep the others at the front of `turns`, and return their count."""
    own = room.halo.own()
    slots = room.slot_of_turn.array
    kept = 0
    for turn in turns:
        a, b = in_row_order(turn)
        waiting[a] = waiting[b if b < own else a] = False
    for k, turn in enumerate(turns):
        a, b = in_row_order(turn)
        if not waiting[a] and (not waiting[b] if b < own else room.has_both_states(a, b, slots[k])):
            resolve_pair(law, bodies, own, turn, accumulators)
        else:
            waiting[a] = waiting[b if b < own else a] = True
            turns[kept], slots[kept] = turn, slots[k]
            kept += 1
    return kept
