"""A step's pairs are resolved as if one after another, in the shuffled order, on any number of threads and ranks.

A pair's outcome depends only on the earlier pairs of its two particles. So each chunk of rows first resolves
all that it can alone, in cache, and leaves a pair across its edge, and whatever must wait for one, to
`resolve_deferred`.
"""

from typing import Any, Protocol

import numpy as np

from ringsim_mpi.collisions.deferred import Deferral, resolve_deferred, resolve_pair
from ringsim_mpi.collisions.order import BUCKETS_A_PAIR, KEYED_PAIR, Sorting, in_row_order, put_in_order
from ringsim_mpi.collisions.tally import Accumulators, ContactTotals, Tally
from ringsim_mpi.kernels import Compiled, Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import carry
from ringsim_mpi.kernels.hashing import stream
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.neighbours.search.spheres import PAIR, PairLists
from ringsim_mpi.parallel.team import meet, shared_range
from ringsim_mpi.particles.blocks import Blocks
from ringsim_mpi.particles.store import Bodies, fetch_rows, prefetch_row
from ringsim_mpi.tree.space import Space

_CHUNK_BITS = 12
_ROWS_WORTH_A_PAIR = 4
"""Prefetching this many rows in order takes as long as one pair takes to prefetch its own."""
_LOOK_AHEAD = 2


class ContactLaw(Protocol):
    """A contact law is a named tuple whose `resolve` is a `kernels.method`."""

    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        """Change the two particles. Row `a` has the lower id."""


class Resolver(Compiled):
    """A resolver serves laws that change some blocks, and no others."""

    space: Space
    tally: Tally
    _seed: int
    _neighbours: NeighbourList
    _deferral: Deferral
    _binned: Buffer = Buffer(PAIR)
    """The pairs are binned by chunk of rows. One that joins two chunks is in both."""
    _starts: Buffer = Buffer(np.int64)
    _left_over: Buffer = Buffer(np.int64)
    _waiting: Buffer = Buffer(np.bool_)
    _keys: Buffer = Buffer(np.uint64)
    _buckets: Buffer = Buffer(np.int32)
    _turns: Buffer = Buffer(KEYED_PAIR)

    def __init__(
        self, seed: int, space: Space, neighbours: NeighbourList, changed: Blocks, tally: Tally | None = None
    ) -> None:
        self.space = space
        self.tally = tally or Tally(space.team.size, space.wire)
        self._seed = seed
        self._neighbours = neighbours
        self._deferral = Deferral(neighbours.halo, changed)

    @inline
    def resolve(self, law: ContactLaw, step: int) -> None:
        """Resolve the pairs that the neighbour list last found, in an order that follows from the step."""
        team = self.space.team
        if self._neighbours.pairs.count():
            team.run(self.space.store.count, resolve_pairs, team.queue(), self, law, step, self._neighbours.pairs)

    @inline
    def sorting(self, pairs: int, place: int) -> Sorting:
        """Return room to sort so many pairs in, from a place on."""
        keys, turns = self._keys.fit(place + pairs), self._turns.fit(place + pairs)
        buckets = self._buckets.fit(BUCKETS_A_PAIR * (place + pairs))
        return Sorting(keys[place:], buckets[BUCKETS_A_PAIR * place :], turns[place:])

    @kernel
    def _bin(self, found: PairLists, chunks: int) -> None:
        most = 2 * found.count() + chunks
        self.sorting(most, 0)
        self._left_over.fit(chunks)
        self._waiting.fit(self.space.store.count)
        starts = self._starts.shaped(chunks + 2)
        _bin_by_chunk(found.lists.array, found.counts, self.space.store.count, self._binned.fit(most), starts)


@kernel
def resolve_pairs(
    worker: int, workers: int, gate: Ints, resolver: Resolver, law: ContactLaw, step: int, found: PairLists
) -> None:
    """Resolve some pairs on all threads. The first reads the lists, and finishes last."""
    bodies, own = resolver.space.store.bodies, resolver.space.store.count
    chunk_count = (own >> _CHUNK_BITS) + 1
    if worker == 0:
        resolver._bin(found, chunk_count)
    if not meet(gate, worker, workers):
        return
    binned, starts, left_over = resolver._binned.array, resolver._starts.array, resolver._left_over.array
    waiting = resolver._waiting.array
    accumulators = resolver.tally.of_thread(worker)
    salt = stream(resolver._seed, step)
    chunks = shared_range(chunk_count, worker, workers)
    sorting = resolver.sorting(0, starts[chunks.start] + chunks.start)
    for chunk in chunks:
        rows = chunk << _CHUNK_BITS, min((chunk + 1) << _CHUNK_BITS, own)
        pairs = binned[starts[chunk] : starts[chunk + 1]]
        put_in_order(pairs, salt, bodies.id, sorting)
        left_over[chunk] = _resolve_chunk(law, bodies, own, rows, pairs, sorting.turns, waiting, accumulators)
    carry(accumulators.sums)
    if not meet(gate, worker, workers) or worker:
        return
    pairs = binned[: _gather_left_over(binned, starts, left_over[:chunk_count])]
    if len(pairs):
        put_in_order(pairs, salt, bodies.id, sorting)
        resolver.tally.rounds += resolve_deferred(
            law, bodies, sorting.turns[: len(pairs)], resolver._deferral, waiting, accumulators
        )


@inline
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
    waiting: Ints,
    accumulators: Accumulators,
) -> int:
    """Resolve what a chunk can alone, put the rest at the front of its `pairs`, and return their count."""
    first, last = rows
    left_over = 0
    for row in range(unsigned(first), unsigned(last)):
        waiting[row] = False
    is_dense = len(pairs) * _ROWS_WORTH_A_PAIR > last - first
    if is_dense:
        fetch_rows(bodies, first, last)
    for k, turn in enumerate(turns[: len(pairs)]):
        if not is_dense:
            for row in in_row_order(turns[k + _LOOK_AHEAD]):
                prefetch_row(bodies, row)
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


@inline
def _gather_left_over(binned: Records, starts: Ints, left_over: Ints) -> int:
    count = 0
    for chunk, left in enumerate(left_over):
        for k in range(left):
            binned[count + k] = binned[starts[chunk] + k]
        count += left
    return count
