"""A step's pairs are resolved as if one after another, in the shuffled order, on any number of threads and ranks.

A pair's outcome depends only on the earlier pairs of its two particles. So each chunk of rows first resolves
all that it can alone, in cache, and leaves a pair across its edge, and whatever must wait for one, to
`resolve_deferred`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ringsim_mpi.collisions.deferred import Deferral, DeferralRoom, resolve_deferred, resolve_pair
from ringsim_mpi.collisions.order import BUCKETS_A_PAIR, KEYED_PAIR, Sorting, in_row_order, put_in_order
from ringsim_mpi.collisions.tally import Accumulators, ContactTotals, Tally, of_thread
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, subroutine, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import carry
from ringsim_mpi.kernels.hashing import stream
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.neighbours.search.spheres import PAIR
from ringsim_mpi.parallel.team import meet, shared_range
from ringsim_mpi.particles.store import Bodies, ParticleStore, fetch_rows, prefetch_row
from ringsim_mpi.tree.space import Space

_CHUNK_BITS = 12
_ROWS_WORTH_A_PAIR = 4
"""Prefetching this many rows in order takes as long as one pair takes to prefetch its own."""
_LOOK_AHEAD = 2
_NOTHING = np.empty((0, 1))
_STARTS, _LEFT_OVER = 0, 1


class ContactLaw(Protocol):
    """A contact law is a named tuple whose `resolve` is a `kernels.method`."""

    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        """Change the two particles. Row `a` has the lower id."""


class Resolution(NamedTuple):
    """A kernel needs this much to resolve the pairs that the neighbour list last found, or some of them."""

    shuffle: tuple[int, int]
    """The order follows from this seed and step."""
    binned: Records
    """The pairs are binned by chunk of rows. One that joins two chunks is in both."""
    chunks: Ints
    """Each chunk has the start of its pairs, and the count of those that it left over."""
    sorting: Sorting
    waiting: Ints
    deferral: Deferral
    accumulators: Accumulators
    also_read: Floats
    """Beside the particles, the law reads these lines, which have an entry for each row."""


def motion_fields(store: ParticleStore) -> list[str]:
    return [name for name in ("position", "velocity", "spin") if name in store.blocks]


class Resolver:
    def __init__(self, seed: int, space: Space, neighbours: NeighbourList, tally: Tally) -> None:
        self._seed, self._space, self._neighbours, self._tally = seed, space, neighbours, tally
        self._binned, self._chunks, self._waiting = Buffer(PAIR), Buffer(np.int64, 2), Buffer(np.bool_)
        self._keys, self._buckets, self._turns = Buffer(np.uint64), Buffer(np.int32), Buffer(KEYED_PAIR)
        self._deferral = DeferralRoom()

    def resolve(self, law: ContactLaw, step: int, changes: Sequence[str] = ()) -> None:
        """Resolve the pairs that the neighbour list last found.

        `changes` names the blocks that the law changes, up to four, if those are not the position, velocity and spin.
        """
        store, team, found = self._space.store, self._space.team, self._neighbours.pairs
        arguments = law, store.bodies, found.pairs, found.counts, self.room(step, changes)
        self._tally.rounds += team.run(_resolve, team.queue(), *arguments, items=store.count)[0]
        self._space.note_moved()

    def room(self, step: int, changes: Sequence[str] = (), also_read: Floats = _NOTHING) -> Resolution:
        """Return what `resolve_pairs` needs within another kernel."""
        store, neighbours, pairs = self._space.store, self._neighbours, self._neighbours.pairs.count
        changes, chunks = changes or motion_fields(store), (store.count >> _CHUNK_BITS) + 1
        most = 2 * pairs + chunks
        return Resolution(
            (self._seed, step),
            self._binned.fit(most),
            self._chunks.fit(chunks),
            Sorting(self._keys.fit(most), self._buckets.fit(BUCKETS_A_PAIR * most), self._turns.fit(most)),
            self._waiting.fit(store.count),
            self._deferral.fit(
                neighbours.halo.pattern, store.some_blocks(changes), len(changes), pairs, neighbours.shared
            ),
            self._tally.accumulators,
            also_read,
        )


@kernel
def _resolve(
    worker: int,
    workers: int,
    gate: Ints,
    law: ContactLaw,
    bodies: Bodies,
    lists: Records,
    counts: Ints,
    room: Resolution,
) -> int:
    return resolve_pairs(worker, workers, gate, law, bodies, lists, counts, room)


@inline
def resolve_pairs(
    worker: int,
    workers: int,
    gate: Ints,
    law: ContactLaw,
    bodies: Bodies,
    lists: Records,
    counts: Ints,
    room: Resolution,
) -> int:
    """Resolve pairs on all threads. The first reads the lists, finishes last, and returns its rounds of messages."""
    own, salt = room.deferral.pattern.first_from[0], stream(*room.shuffle)
    starts, left_over = room.chunks[_STARTS], room.chunks[_LEFT_OVER]
    accumulators = of_thread(room.accumulators, worker)
    chunk_count = (own >> _CHUNK_BITS) + 1
    if worker == 0:
        _bin_by_chunk(lists, counts, own, room.binned, starts[: chunk_count + 2])
    if not meet(gate, worker, workers):
        return 0
    chunks = shared_range(chunk_count, worker, workers)
    sorting = _from_place(room.sorting, starts[chunks.start] + chunks.start)
    for chunk in chunks:
        rows = chunk << _CHUNK_BITS, min((chunk + 1) << _CHUNK_BITS, own)
        pairs = room.binned[starts[chunk] : starts[chunk + 1]]
        put_in_order(pairs, salt, bodies.id, sorting)
        left_over[chunk] = _resolve_chunk(law, bodies, own, rows, pairs, sorting.turns, room, accumulators)
    carry(accumulators.sums)
    if not meet(gate, worker, workers) or worker:
        return 0
    pairs = room.binned[: _gather_left_over(room.binned, starts, left_over[:chunk_count])]
    put_in_order(pairs, salt, bodies.id, room.sorting)
    return resolve_deferred(law, bodies, room.sorting.turns[: len(pairs)], room.deferral, room.waiting, accumulators)


@inline
def _from_place(sorting: Sorting, place: int) -> Sorting:
    return Sorting(sorting.keys[place:], sorting.buckets[BUCKETS_A_PAIR * place :], sorting.turns[place:])


@subroutine
def _bin_by_chunk(lists: Records, counts: Ints, own: int, binned: Records, starts: Ints) -> None:
    starts[:] = 0
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            starts[unsigned((pair.a >> _CHUNK_BITS) + 2)] += 1
            if _joins_own_chunks(pair, own):
                starts[(pair.b >> _CHUNK_BITS) + 2] += 1
    for chunk in range(2, len(starts)):
        starts[chunk] += starts[chunk - 1]
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            _append(binned, starts, pair.a >> _CHUNK_BITS, pair)
            if _joins_own_chunks(pair, own):
                _append(binned, starts, pair.b >> _CHUNK_BITS, pair)


@inline
def _joins_own_chunks(pair: Any, own: int) -> bool:
    return bool((pair.a ^ pair.b) >> _CHUNK_BITS and pair.b < own)


@inline
def _append(binned: Records, starts: Ints, chunk: int, pair: Any) -> None:
    cursor = unsigned(chunk + 1)
    binned[unsigned(starts[cursor])] = pair
    starts[cursor] += 1


@inline
def _resolve_chunk(
    law: ContactLaw,
    bodies: Bodies,
    own: int,
    rows: tuple[int, int],
    pairs: Records,
    turns: Records,
    room: Resolution,
    accumulators: Accumulators,
) -> int:
    """Resolve what a chunk can alone, put the rest at the front of its `pairs`, and return their count."""
    (first, last), waiting, left_over = rows, room.waiting, 0
    for row in range(unsigned(first), unsigned(last)):
        waiting[row] = False
    is_dense = len(pairs) * _ROWS_WORTH_A_PAIR > last - first
    if is_dense:
        fetch_rows(bodies, first, last)
    for k, turn in enumerate(turns[: len(pairs)]):
        if not is_dense:
            for row in in_row_order(turns[k + _LOOK_AHEAD]):
                prefetch_row(bodies, room.also_read, row)
        a, b = in_row_order(turn)
        if a < first:
            waiting[b] = True
        elif b < last and not waiting[a] | waiting[b]:
            resolve_pair(law, bodies, own, turn, accumulators)
        else:
            waiting[a] = waiting[b if b < last else a] = True
            pairs[left_over].a, pairs[left_over].b = a, b
            left_over += 1
    return left_over


@subroutine
def _gather_left_over(binned: Records, starts: Ints, left_over: Ints) -> int:
    count = 0
    for chunk, left in enumerate(left_over):
        for k in range(left):
            binned[count + k] = binned[starts[chunk] + k]
        count += left
    return count
