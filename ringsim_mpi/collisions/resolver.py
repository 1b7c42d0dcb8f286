"""A step's pairs are resolved as if one after another, in the shuffled order, on any number of threads and ranks.

A pair's outcome depends only on the earlier pairs of its two particles. So each chunk of rows first resolves
all that it can alone, in cache, and leaves a pair across its edge, and whatever must wait for one, to
`DeferredPairs`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ringsim_mpi.collisions.deferred import DeferredPairs, resolve_pair
from ringsim_mpi.collisions.order import BUCKETS_A_PAIR, KEYED_PAIR, in_row_order, put_in_order
from ringsim_mpi.collisions.tally import Accumulators, ContactTotals, Tally, of_thread
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.hashing import stream
from ringsim_mpi.kernels.intrinsics import fetch
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.neighbours.search.spheres import PAIR
from ringsim_mpi.particles.store import Bodies, ParticleStore, fetch_rows
from ringsim_mpi.tree.space import Space

_CHUNK_BITS = 12
_ROWS_WORTH_A_PAIR = 64
"""Prefetching this many rows in order takes as long as one pair waits for its own rows."""
_NO_TABLE = np.empty((0, 3))


class ContactLaw(Protocol):
    """A contact law is a named tuple whose `resolve` is a `kernels.method`."""

    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        """Change the two particles. Row `a` has the lower id."""


class _Chunks(NamedTuple):
    """The pairs are binned by chunk of rows. One that joins two chunks is in both."""

    pairs: Records
    starts: Ints
    left_over: Ints


class _Sorting(NamedTuple):
    keys: Ints
    buckets: Ints
    turns: Records


def motion_fields(store: ParticleStore) -> list[str]:
    return [name for name in ("position", "velocity", "spin") if name in store.blocks]


class Resolver:
    def __init__(self, seed: int, space: Space, neighbours: NeighbourList, tally: Tally) -> None:
        self._seed, self._space, self._neighbours, self._tally = seed, space, neighbours, tally
        threads = space.team.size
        self._binned, self._waiting = Buffer(PAIR), Buffer(np.bool_)
        self._sorting = Buffer(np.uint64, threads), Buffer(np.int32, threads), Buffer(KEYED_PAIR, threads)
        self._deferred = DeferredPairs(space.store, space.comm, tally)

    def resolve(
        self,
        law: ContactLaw,
        step: int,
        some: tuple[Records, Ints] | None = None,
        table: Floats = _NO_TABLE,
        changes: Sequence[str] = (),
    ) -> None:
        """Resolve the pairs that the neighbour list last found, or `some` of them, as lists and their lengths.

        A `table` with a line for each row, which the law reads, is brought into the cache with the rows. `changes`
        names the blocks that the law changes, up to four, if those are not the position, velocity and spin.
        """
        store, team, found = self._space.store, self._space.team, self._neighbours.pairs
        pairs, counts = some or (found.pairs, found.counts)
        chunk_count = (store.count >> _CHUNK_BITS) + 1
        binned = self._binned.fit(2 * int(counts.sum()))
        chunks = _Chunks(binned, np.zeros(chunk_count + 2, np.int64), np.empty(chunk_count, np.int64))
        most = _bin_by_chunk(pairs, counts, store.count, chunks)
        waiting, shuffle = self._waiting.fit(store.count), (self._seed, step)
        arguments = (
            law,
            store.bodies,
            table,
            store.count,
            shuffle,
            chunks,
            self._room_to_sort(most),
            waiting,
            self._tally.accumulators,
        )
        team.run(_resolve_chunks, team.queue(), *arguments, items=store.count)

        sorting = self._room_to_sort(int(chunks.left_over.sum()))
        count = _merge_left_over(chunks, shuffle, store.bodies.id, sorting)
        self._deferred.resolve(
            law, sorting.turns[0, :count], self._neighbours.halo, changes or motion_fields(store), waiting
        )
        self._space.note_moved()
        self._tally.carry()

    def _room_to_sort(self, pairs: int) -> _Sorting:
        keys, buckets, turns = self._sorting
        return _Sorting(keys.fit(pairs), buckets.fit(BUCKETS_A_PAIR * pairs), turns.fit(pairs))


@kernel
def _bin_by_chunk(all_pairs: Records, counts: Ints, own: int, chunks: _Chunks) -> int:
    """Bin the pairs by chunk, and return the largest chunk's count."""
    starts = chunks.starts
    for worker, count in enumerate(counts):
        for pair in all_pairs[worker, :count]:
            starts[unsigned((pair.a >> _CHUNK_BITS) + 2)] += 1
            if _joins_own_chunks(pair, own):
                starts[(pair.b >> _CHUNK_BITS) + 2] += 1
    most = 0
    for chunk in range(2, len(starts)):
        most = max(most, starts[chunk])
        starts[chunk] += starts[chunk - 1]
    for worker, count in enumerate(counts):
        for pair in all_pairs[worker, :count]:
            _append(chunks, pair.a >> _CHUNK_BITS, pair)
            if _joins_own_chunks(pair, own):
                _append(chunks, pair.b >> _CHUNK_BITS, pair)
    return most


@inline
def _joins_own_chunks(pair: Any, own: int) -> bool:
    return bool((pair.a ^ pair.b) >> _CHUNK_BITS and pair.b < own)


@inline
def _append(chunks: _Chunks, chunk: int, pair: Any) -> None:
    cursor = unsigned(chunk + 1)
    chunks.pairs[unsigned(chunks.starts[cursor])] = pair
    chunks.starts[cursor] += 1


@kernel
def _resolve_chunks(
    worker: int,
    workers: int,
    queue: Ints,
    law: ContactLaw,
    bodies: Bodies,
    table: Floats,
    own: int,
    shuffle: tuple[int, int],
    chunks: _Chunks,
    sorting: _Sorting,
    waiting: Ints,
    accumulators: Accumulators,
) -> None:
    salt, turns = stream(*shuffle), sorting.turns[worker]
    for chunk in claimed(queue, len(chunks.left_over), worker, workers):
        first, last = chunk << _CHUNK_BITS, min((chunk + 1) << _CHUNK_BITS, own)
        for row in range(unsigned(first), unsigned(last)):
            waiting[row] = False
        pairs = chunks.pairs[chunks.starts[chunk] : chunks.starts[chunk + 1]]
        if len(pairs) * _ROWS_WORTH_A_PAIR > last - first:
            fetch_rows(bodies, first, last)
            fetch(table[first:last])
        put_in_order(pairs, salt, bodies.id, sorting.keys[worker], sorting.buckets[worker], turns)
        left_over = 0
        for turn in turns[: len(pairs)]:
            a, b = in_row_order(turn)
            if a < first:
                waiting[b] = True
            elif b < last and not waiting[a] | waiting[b]:
                resolve_pair(law, bodies, own, turn, of_thread(accumulators, worker))
            else:
                waiting[a] = waiting[b if b < last else a] = True
                pairs[left_over].a, pairs[left_over].b = a, b
                left_over += 1
        chunks.left_over[chunk] = left_over


@kernel
def _merge_left_over(chunks: _Chunks, shuffle: tuple[int, int], ids: Ints, sorting: _Sorting) -> int:
    count = 0
    for chunk, left_over in enumerate(chunks.left_over):
        for k in range(left_over):
            chunks.pairs[count + k] = chunks.pairs[chunks.starts[chunk] + k]
        count += left_over
    put_in_order(chunks.pairs[:count], stream(*shuffle), ids, sorting.keys[0], sorting.buckets[0], sorting.turns[0])
    return count
