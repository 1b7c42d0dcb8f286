"""Ranks can compute this checksum in parts, as it is the sum of a hash of each 64-bit word and its index."""

from typing import Any

import numpy as np

from ringsim_mpi.kernels import Ints, kernel
from ringsim_mpi.kernels.hashing import mix

MODULUS = 2**64


def checksum(rows: Any, first_row: int) -> int:
    """Return the share of some consecutive rows of a dataset with 8-byte items. Shares add modulo `MODULUS`."""
    words = np.ascontiguousarray(rows).reshape(-1).view(np.uint64)
    return int(_sum_of_hashes(words, first_row * (len(words) // max(len(rows), 1))))


@kernel
def _sum_of_hashes(words: Ints, first: int) -> np.uint64:
    result = np.uint64(0)
    for k in range(len(words)):
        result += mix(words[k], first + k)
    return result
