"""A step's collisions are ordered by a shuffle that every rank and thread can work out for itself."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Ints, Record, Records, inline, kernel
from ringsim_mpi.kernels.hashing import mix

KEYED_PAIR = np.dtype([("key", "u8"), ("a", "u4"), ("b", "u4")], align=True)
"""A keyed pair has two rows, the one with the lower id first, and the key that places it in the order."""

BUCKETS_A_PAIR = 2


class Sorting(NamedTuple):
    """This is room to sort pairs in. They end up as the `turns`."""

    keys: Ints
    buckets: Ints
    turns: Records


@inline
def _ids_of(ids: Ints, turn: Record) -> tuple[int, int]:
    return ids[turn.a], ids[turn.b]


@inline
def in_row_order(turn: Record) -> tuple[int, int]:
    """Return a pair's rows in rising order. Only the second can be a ghost."""
    return min(turn.a, turn.b), max(turn.a, turn.b)


@kernel
def put_in_order(pairs: Records, salt: np.uint64, ids: Ints, sorting: Sorting) -> None:
    """Fill the turns with the pairs, sorted by a hash of the salt and both ids.

    Hashes are spread evenly, so a counting sort on their top bits leaves next to nothing for an insertion sort.
    """
    count, bucket_count = np.uint64(len(pairs)), np.uint64(BUCKETS_A_PAIR * len(pairs))
    keys, buckets, turns = sorting
    half = np.uint64(32)
    for bucket in range(bucket_count + np.uint64(1)):
        buckets[bucket] = 0
    for k in range(count):
        pair = pairs[k]
        pair.a, pair.b = (pair.a, pair.b) if ids[pair.a] < ids[pair.b] else (pair.b, pair.a)
        keys[k] = mix(mix(salt, ids[pair.a]), ids[pair.b])
        buckets[(((keys[k] >> half) * bucket_count) >> half) + np.uint64(1)] += 1
    start = 0
    for bucket in range(bucket_count):
        start += buckets[bucket]
        buckets[bucket] = start
    for k in range(count):
        bucket = ((keys[k] >> half) * bucket_count) >> half
        turn = turns[np.uint64(buckets[bucket])]
        buckets[bucket] += 1
        turn.key = keys[k]
        turn.a = pairs[k].a
        turn.b = pairs[k].b

    for k in range(1, len(pairs)):
        while k and turns[k].key <= turns[k - 1].key:
            earlier, later = turns[k - 1], turns[k]
            if earlier.key == later.key and _ids_of(ids, earlier) < _ids_of(ids, later):
                break
            earlier.key, later.key = later.key, earlier.key
            earlier.a, later.a = later.a, earlier.a
            earlier.b, later.b = later.b, earlier.b
            k -= 1
