"""Buffers are arrays that are kept from step to step and grow when they must."""

import math
from typing import Any

import numpy as np
from numba.core import types
from numpy.typing import DTypeLike, NDArray

from ringsim_mpi.kernels import Compiled, words
from ringsim_mpi.kernels.linking import Call, emit_call, in_kernels
from ringsim_mpi.kernels.simd import LANES

_CACHE_LINE = 64
_SPARE_IF_SMALL = 2**15


def _fitted(context: Any, builder: Any, buffer: Any, address: Any, length: Any) -> Any:
    """Emit `fit`, which calls Python only to grow."""
    kind = buffer.of_field("array")
    array = context.make_array(kind)(
        context, builder, context.get_getattr(buffer, "array")(context, builder, buffer, address, "array")
    )
    room = builder.sub(builder.extract_value(array.shape, kind.ndim - 1), words.WORD(LANES))
    with builder.if_then(builder.icmp_signed(">", length, room), likely=False):
        emit_call(context, builder, Call("", "_grow", (buffer, types.int64), types.none), [address, length])
    return context.get_getattr(buffer, "array")(context, builder, buffer, address, "array")


def _type_fit(typing_context: Any, buffer: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, values: Any) -> Any:
        return _fitted(context, builder, buffer, values[0], context.cast(builder, values[1], length, types.int64))

    return buffer.of_field("array"), generate


def _type_shaped(typing_context: Any, buffer: Any, *sizes: Any) -> Any:
    flat = buffer.of_field("array")

    def generate(context: Any, builder: Any, values: Any) -> Any:
        shape = [context.cast(builder, value, size, types.int64) for value, size in zip(values[1:], sizes)]
        length = words.WORD(1)
        for size in shape:
            length = builder.mul(length, size)
        data = context.make_array(flat)(context, builder, _fitted(context, builder, buffer, values[0], length)).data
        return words.array_at(context, builder, flat.copy(ndim=len(sizes)), builder.ptrtoint(data, words.WORD), shape)

    return flat.copy(ndim=len(sizes)), generate


class Buffer(Compiled):
    """An array whose last axis grows, and keeps what it holds. Growing voids the arrays that were taken from it.

    Pages that are never touched cost no memory, so it grows generously. Only a team's first thread may let it grow.
    """

    array: Any

    def __init__(self, dtype: DTypeLike, *rows: int) -> None:
        self.array = np.zeros((*rows, 4 * LANES), dtype)

    def __copy__(self) -> "Buffer":
        return Buffer(self.array.dtype, *self.array.shape[:-1])

    @in_kernels(_type_fit)
    def fit(self, length: int) -> NDArray[Any]:
        """Return the array, with room for `length` entries and a vector load past them."""
        if length + LANES > self.array.shape[-1]:
            self._grow(length)
        return np.asarray(self.array)

    @in_kernels(_type_shaped)
    def shaped(self, *shape: int) -> NDArray[Any]:
        """Return the start of a flat buffer as an array of this shape."""
        return self.fit(math.prod(shape))[: math.prod(shape)].reshape(shape)

    def _grow(self, length: int) -> None:
        *rows, kept = self.array.shape
        grown = _aligned_zeros((*rows, with_room_to_spare(length)), self.array.dtype)
        grown[..., :kept] = self.array
        self.array = grown


def with_room_to_spare(length: int) -> int:
    """Return a length to grow to. All ranks wait while one grows, and a small share of a run may soon treble.

    The odd end keeps the lines of a table from sharing cache sets.
    """
    return (length + length // 4 + min(3 * length, _SPARE_IF_SMALL)) // 512 * 512 + 1608


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that a record of 64 bytes takes one line and not two."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
