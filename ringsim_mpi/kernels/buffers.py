"""Buffers are arrays that are kept from step to step and grow when they must."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ringsim_mpi.kernels.simd import LANES

_CACHE_LINE = 64


class Buffer:
    """A buffer's last axis grows. Pages that are never touched cost no memory, so it grows generously."""

    def __init__(self, dtype: DTypeLike, *rows: int) -> None:
        self.array: NDArray[Any] = np.zeros((*rows, 4 * LANES), dtype)

    def fit(self, length: int, keep: int = 0) -> NDArray[Any]:
        """Return the array, with room for `length` entries and a vector load past them. The first `keep` survive."""
        if length + LANES > self.array.shape[-1]:
            grown = _aligned_zeros(
                (*self.array.shape[:-1], (length + length // 4) // 512 * 512 + 584), self.array.dtype
            )
            grown[..., :keep] = self.array[..., :keep]
            self.array = grown
        return self.array

    def table(self, rows: int, width: int, keep: int = 0) -> NDArray[Any]:
        """Return a flat buffer as so many lines, of which the first `keep` survive."""
        return self.fit(rows * width, keep * width)[: rows * width].reshape(rows, width)

    def double(self) -> None:
        self.fit(2 * self.array.shape[-1])


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that a record of 64 bytes takes one line and not two."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
