"""Arrays that are kept from step to step and grow when they must."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ringsim_mpi.simd import LANES


class Buffer:
    """An array whose last axis grows. Pages that are never touched cost no memory, so it grows generously."""

    def __init__(self, dtype: DTypeLike, *rows: int) -> None:
        self.array: NDArray[Any] = np.zeros((*rows, 4 * LANES), dtype)

    def fit(self, length: int, keep: int = 0) -> NDArray[Any]:
        """The array, with room for `length` entries and a vector load past them; the first `keep` survive."""
        if length + LANES > self.array.shape[-1]:
            grown = np.zeros((*self.array.shape[:-1], (length + length // 4) // 512 * 512 + 584), self.array.dtype)
            grown[..., :keep] = self.array[..., :keep]
            self.array = grown
        return self.array

    def double(self) -> None:
        self.fit(2 * self.array.shape[-1])
