"""The halo exchange keeps ghosts up to date. A ghost is a copy of another rank's particle, after the own rows."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Compiled, Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import bytes_of
from ringsim_mpi.parallel.wire import Wire
from ringsim_mpi.particles.blocks import Blocks


class Pattern(NamedTuple):
    """A pattern says which own rows go to which neighbouring ranks, and how many ghosts come from each."""

    ranks: Ints
    rows: Ints
    first_to: Ints
    """Each neighbour's rows start here, and the last entry is where they all end."""
    first_from: Ints
    """Each neighbour's ghosts start at this row, and the last entry is the row after them all."""


class Halo(Compiled):
    """A halo is one layer of ghosts. The store must have room for them."""

    wire: Wire
    rows: Buffer = Buffer(np.int64)
    """The own rows that are sent, neighbour by neighbour."""
    neighbours: int
    _table: Ints = np.zeros((0, 0), np.int64)
    _outbox: Buffer = Buffer(np.float64)
    _inbox: Buffer = Buffer(np.float64)

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self._table = np.zeros((3, wire.ranks + 1), np.int64)

    @inline
    def pattern(self) -> Pattern:
        table, count = self._table, self.neighbours
        return Pattern(table[0][:count], self.rows.array, table[1][: count + 1], table[2][: count + 1])

    @inline
    def own(self) -> int:
        """Return the first ghost's row."""
        return int(self._table[2, 0])

    @inline
    def end(self) -> int:
        """Return the row after the last ghost's."""
        return int(self._table[2, self.neighbours])

    @inline
    def ghosts_from_lower_ranks(self) -> int:
        k = 0
        while k < self.neighbours and self._table[0, k] < self.wire.rank:
            k += 1
        return int(self._table[2, k] - self.own())

    @inline
    def rows_sent(self) -> Ints:
        return self.rows.array[: self._table[1, self.neighbours]]

    @kernel
    def lay_out(self, counts_to: Ints, counts_from: Ints, first_ghost: int) -> None:
        """Take these counts for each of all ranks."""
        ranks, first_to, first_from = self._table[0], self._table[1], self._table[2]
        first_from[0] = first_ghost
        k = 0
        for rank in range(len(counts_to)):
            if counts_to[rank] or counts_from[rank]:
                ranks[k] = rank
                first_to[k + 1] = first_to[k] + counts_to[rank]
                first_from[k + 1] = first_from[k] + counts_from[rank]
                k += 1
        self.neighbours = k

    @inline
    def update(self, blocks: Blocks) -> None:
        self.begin_update(blocks)
        self.finish_update(blocks)

    @inline
    def begin_update(self, blocks: Blocks) -> None:
        """Begin to update the ghosts in some blocks. Other work may go before the finish."""
        if self.neighbours:
            self._begin_update(blocks)

    @inline
    def finish_update(self, blocks: Blocks) -> None:
        if self.neighbours:
            self.wire.wait()
            blocks.unpack(self._inbox.shaped(self.end() - self.own(), blocks.width), self.own())

    @inline
    def update_table(self, table: Floats) -> None:
        """Update the ghosts in a table that has a line for each row."""
        if self.neighbours:
            self._update_table(table)

    def counts(self) -> Ints:
        """Return how many rows go to each of all ranks, and how many ghosts come from each."""
        pattern = self.pattern()
        counts = np.zeros((2, self.wire.ranks), np.int64)
        counts[:, pattern.ranks] = np.diff(pattern.first_to), np.diff(pattern.first_from)
        return counts

    def values_of_ghosts(self, values: Ints) -> Ints:
        """Send one whole number for each row that is sent, and return one for each ghost."""
        told = values.astype(np.float64)[:, None]
        heard = np.empty((self.end() - self.own(), 1))
        self._post(told, heard)
        self.wire.wait()
        return heard[:, 0].astype(values.dtype)

    @kernel
    def _begin_update(self, blocks: Blocks) -> None:
        outbox = self._outbox.shaped(len(self.rows_sent()), blocks.width)
        blocks.pack(self.rows_sent(), outbox)
        self._post(outbox, self._inbox.shaped(self.end() - self.own(), blocks.width))

    @kernel
    def _update_table(self, table: Floats) -> None:
        outbox = self._outbox.shaped(len(self.rows_sent()), table.shape[1])
        for k, row in enumerate(self.rows_sent()):
            for place in range(table.shape[1]):
                outbox[k, place] = table[unsigned(row), place]
        self._post(outbox, table[self.own() :])
        self.wire.wait()

    @kernel
    def _post(self, outbox: Floats, inbox: Floats) -> None:
        ranks, _, first_to, first_from = self.pattern()
        for k, rank in enumerate(ranks):
            self.wire.receive(
                rank, bytes_of(inbox[first_from[k] - first_from[0] : first_from[k + 1] - first_from[0]]), True
            )
        for k, rank in enumerate(ranks):
            self.wire.send(rank, bytes_of(outbox[first_to[k] : first_to[k + 1]]), True)


class Messages(NamedTuple):
    """A partial update sends only the ghosts that a kernel picks, as lines to or from each neighbour of a pattern.

    A neighbour's lines follow a head line, which holds their count. The last head is where all lines end.
    """

    lines: Floats
    heads: Ints


@inline
def clear(messages: Messages) -> None:
    for head in messages.heads[:-1]:
        messages.lines[head, 0] = 0.0


@inline
def count_of(messages: Messages, neighbour: int) -> int:
    return int(messages.lines[messages.heads[neighbour], 0])


@inline
def new_line(messages: Messages, neighbour: int) -> int:
    """Add a line for a neighbour, and return its place."""
    messages.lines[messages.heads[neighbour], 0] += 1.0
    return int(messages.heads[neighbour] + count_of(messages, neighbour))


@inline
def lines_from(messages: Messages, neighbour: int) -> slice:
    first = messages.heads[neighbour] + 1
    return slice(first, first + count_of(messages, neighbour))


@kernel
def swap_lines(halo: Halo, outgoing: Messages, incoming: Messages, is_talking: Ints) -> None:
    """Swap lines with some neighbours, which must be talking to this rank in turn."""
    wire = halo.wire
    clear(incoming)
    for k, rank in enumerate(halo.pattern().ranks):
        if is_talking[k]:
            wire.receive(rank, bytes_of(incoming.lines[incoming.heads[k] : incoming.heads[k + 1]]), False)
            wire.send(rank, bytes_of(outgoing.lines[outgoing.heads[k] :][: 1 + count_of(outgoing, k)]), False)
    wire.wait()
