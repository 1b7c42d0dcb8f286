"""The halo exchange keeps ghosts up to date. A ghost is a copy of another rank's particle, after the own rows."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline
from ringsim_mpi.parallel.comm import Comm, routes_of
from ringsim_mpi.particles.store import ParticleStore


class Halo:
    """A halo is a fixed pattern: which own rows go to which ranks, and how many ghosts come from each.

    An update has a `begin` and a `finish`, and work on the own rows may go between the two. A deeper layer of ghosts
    is a halo of its own, which is stored `after` so many others.
    """

    def __init__(
        self, store: ParticleStore, comm: Comm, rows_sent: Ints, counts_to: Ints, counts_from: Ints, after: int = 0
    ) -> None:
        self._store, self._comm, self._after = store, comm, after
        self.rows_sent, self.counts_to, self.counts_from = rows_sent, counts_to, counts_from
        self._routes = routes_of(counts_to), routes_of(counts_from)
        self.ghosts = sum(count for _, count in self._routes[1])
        self._pending: list[Callable[[], None]] = []

    def begin(self, fields: Sequence[str] | None = None) -> None:
        """Start to send the store's blocks of these names, or all of them."""
        if self._comm.size > 1:
            arrival = self._send(self._store.pack(self.rows_sent, fields))
            self._pending.append(lambda: self._store.unpack(arrival(), self._after, fields))

    def begin_table(self, table: Floats) -> None:
        """Start to send the lines of a table that has one for each row, ghosts included."""
        if self._comm.size > 1:
            arrival = self._send(table.take(self.rows_sent, 0))
            self._pending.append(lambda: np.copyto(table[self._store.count + self._after :], arrival()))

    def finish(self) -> None:
        """Wait for all that has been begun, and write it to the ghosts."""
        while self._pending:
            self._pending.pop(0)()

    def update(self, fields: Sequence[str] | None = None) -> None:
        self.begin(fields)
        self.finish()

    def values_of_ghosts(self, values: Ints) -> Ints:
        """Send one value for each row that is sent, and return one for each ghost."""
        return self._send(values)()

    def _send(self, values: Floats) -> Callable[[], Floats]:
        return self._comm.begin_exchange(values, *self._routes)


class Messages(NamedTuple):
    """These are the lines to or from several ranks. Each rank's follow a head line, which holds their count."""

    lines: Floats
    heads: Ints


@inline
def new_line(messages: Messages, neighbour: int) -> int:
    """Add a line for a neighbour, and return its place."""
    head = messages.heads[neighbour]
    messages.lines[head, 0] += 1.0
    return int(head + int(messages.lines[head, 0]))


@inline
def lines_from(messages: Messages, neighbour: int) -> slice:
    head = messages.heads[neighbour]
    return slice(head + 1, head + 1 + int(messages.lines[head, 0]))


class PartialUpdate:
    """This updates only the ghosts that a kernel picks, round after round, between neighbouring ranks alone.

    Kernels write `outgoing` with `new_line`, and read `incoming` with `lines_from`. They number a neighbour by its
    place in `ranks`. A round carries at most so many lines to and from each.
    """

    def __init__(self, comm: Comm, ranks: list[int], most_to: list[int], most_from: list[int], width: int) -> None:
        self._comm, self._ranks = comm, ranks
        (self.outgoing, self._outboxes), (self.incoming, self._inboxes) = (
            _lay_out(most_to, width),
            _lay_out(most_from, width),
        )

    def exchange(self, among: Sequence[int]) -> list[int]:
        """Swap a round's lines with some neighbours, which must name this rank in turn. Return the counts sent."""
        counts = [int(self._outboxes[k][0, 0]) for k in among]
        for inbox in self._inboxes:
            inbox[0, 0] = 0.0
        sent = {self._ranks[k]: self._outboxes[k][: 1 + count] for k, count in zip(among, counts)}
        self._comm.swap_into(sent, {self._ranks[k]: self._inboxes[k] for k in among})
        for outbox in self._outboxes:
            outbox[0, 0] = 0.0
        return counts


def _lay_out(most: list[int], width: int) -> tuple[Messages, list[Floats]]:
    """Return empty messages, and each neighbour's part of their lines. These few counts go fastest as lists."""
    heads = [0, *itertools.accumulate(count + 1 for count in most)]
    lines = np.empty((heads[-1], width))
    parts = [lines[first:last] for first, last in itertools.pairwise(heads)]
    for part in parts:
        part[0, 0] = 0.0
    return Messages(lines, np.array(heads[:-1], np.int64)), parts
