"""The halo exchange keeps ghosts up to date. A ghost is a copy of another rank's particle, after the own rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline, kernel, subroutine, unsigned
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.wire import Wire, receive, send, wait
from ringsim_mpi.particles.store import ParticleStore


class Pattern(NamedTuple):
    """A pattern says which own rows go to which neighbouring ranks, and how many ghosts come from each."""

    wire: Wire
    ranks: Ints
    rows: Ints
    first_to: Ints
    """Each neighbour's rows start here, and the last entry is where they all end."""
    first_from: Ints
    """Each neighbour's ghosts start at this row, and the last entry is the row after them all."""


def pattern_of(comm: Comm, rows: Ints, counts_to: Ints, counts_from: Ints, first_ghost: int) -> Pattern:
    """Return the pattern that has these counts for each of all ranks."""
    (ranks,) = (counts_to | counts_from).nonzero()
    firsts = np.zeros((2, len(ranks) + 1), np.int64)
    firsts[:, 1:] = counts_to[ranks].cumsum(), counts_from[ranks].cumsum()
    comm.traffic.partners.update(ranks.tolist())
    return Pattern(comm.wire, ranks.copy(), rows, firsts[0], firsts[1] + first_ghost)


class Halo:
    """A halo updates a store's ghosts from Python. A deeper layer of ghosts is a halo of its own."""

    def __init__(self, store: ParticleStore, pattern: Pattern) -> None:
        self._store, self.pattern = store, pattern
        self.ghosts = int(pattern.first_from[-1] - pattern.first_from[0])

    @property
    def rows_sent(self) -> Ints:
        return self.pattern.rows[: self.pattern.first_to[-1]]

    def counts(self, ranks: int) -> Ints:
        """Return how many rows go to each of all ranks, and how many ghosts come from each."""
        counts = np.zeros((2, ranks), np.int64)
        counts[:, self.pattern.ranks] = np.diff(self.pattern.first_to), np.diff(self.pattern.first_from)
        return counts

    def update(self, fields: Sequence[str] | None = None) -> None:
        """Update the store's blocks of these names, or all of them."""
        if len(self.pattern.ranks):
            store = self._store
            store.unpack(
                self._swap(store.pack(self.rows_sent, fields)), self.pattern.first_from[0] - store.count, fields
            )

    def update_table(self, table: Floats) -> None:
        """Update a table that has a line for each row, ghosts included."""
        if len(self.pattern.ranks):
            table[self.pattern.first_from[0] :] = self._swap(table.take(self.rows_sent, 0))

    def values_of_ghosts(self, values: Ints) -> Ints:
        """Send one whole number for each row that is sent, and return one for each ghost."""
        return self._swap(values.astype(np.float64)[:, None])[:, 0].astype(values.dtype)

    def _swap(self, lines: Floats) -> Floats:
        arrived = np.empty((self.ghosts, lines.shape[1]))
        _swap(self.pattern, lines.reshape(-1), arrived.reshape(-1), lines.shape[1])
        return arrived


@kernel
def _swap(pattern: Pattern, outbox: Floats, inbox: Floats, width: int) -> None:
    _post(pattern, outbox, inbox, width)
    wait(pattern.wire)


@subroutine
def _post(pattern: Pattern, outbox: Floats, inbox: Floats, width: int) -> None:
    wire, ranks, _, first_to, first_from = pattern
    for k, rank in enumerate(ranks):
        if first_from[k] < first_from[k + 1]:
            first, last = first_from[k] - first_from[0], first_from[k + 1] - first_from[0]
            receive(wire, rank, inbox[width * first : width * last])
    for k, rank in enumerate(ranks):
        if first_to[k] < first_to[k + 1]:
            send(wire, rank, outbox[width * first_to[k] : width * first_to[k + 1]])


def mail_needed(pattern: Pattern, width: int) -> int:
    """Return the length of a kernel's `mail`, its outbox and inbox, for so many numbers a row."""
    return width * int(pattern.first_to[-1] + pattern.first_from[-1] - pattern.first_from[0])


@subroutine
def begin_update(pattern: Pattern, blocks: tuple[Floats, ...], mail: Floats) -> None:
    """Begin to update the ghosts in arrays that have a column for each row. Other work may go before the finish."""
    rows, width, place = pattern.rows[: pattern.first_to[-1]], _width(blocks), 0
    for block in blocks:
        for line in block:
            for k, row in enumerate(rows):
                mail[unsigned(k * width + place)] = line[unsigned(row)]
            place += 1
    _post(pattern, mail, mail[width * len(rows) :], width)


@subroutine
def finish_update(pattern: Pattern, blocks: tuple[Floats, ...], mail: Floats) -> None:
    if len(pattern.ranks):
        wait(pattern.wire)
        first, width = pattern.first_from[0], _width(blocks)
        place = width * pattern.first_to[-1]
        for block in blocks:
            for line in block:
                for k in range(pattern.first_from[-1] - first):
                    line[unsigned(first + k)] = mail[unsigned(k * width + place)]
                place += 1


@inline
def _width(blocks: tuple[Floats, ...]) -> int:
    width = 0
    for block in blocks:
        width += len(block)
    return width


@subroutine
def update_table(pattern: Pattern, table: Floats, mail: Floats) -> None:
    """Update the ghosts in a table that has a line for each row."""
    if len(pattern.ranks):
        width = table.shape[1]
        for k, row in enumerate(pattern.rows[: pattern.first_to[-1]]):
            for place in range(width):
                mail[unsigned(k * width + place)] = table[unsigned(row), place]
        _post(pattern, mail, table.reshape(table.size)[width * pattern.first_from[0] :], width)
        wait(pattern.wire)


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


@subroutine
def swap_lines(pattern: Pattern, outgoing: Messages, incoming: Messages, is_talking: Ints) -> None:
    """Swap lines with some neighbours, which must be talking to this rank in turn."""
    clear(incoming)
    for k, rank in enumerate(pattern.ranks):
        if is_talking[k]:
            receive(pattern.wire, rank, incoming.lines[incoming.heads[k] : incoming.heads[k + 1]])
            send(pattern.wire, rank, outgoing.lines[outgoing.heads[k] :][: 1 + count_of(outgoing, k)])
    wait(pattern.wire)
