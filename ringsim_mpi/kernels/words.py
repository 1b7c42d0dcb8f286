"""A value that Python and kernels share is kept as a row of 8-byte words.

A number takes one word, a tuple those of its members, and an array its address and its shape.
"""

import ctypes
import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.np.numpy_support import as_dtype

WORD = ir.IntType(64)


def count_words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(count_words, kind))
    return 1 + getattr(kind, "ndim", 0)


def is_numbers(kind: Any) -> bool:
    """Tell whether a type holds nothing but numbers."""
    if isinstance(kind, types.BaseTuple):
        return all(map(is_numbers, kind))
    return isinstance(kind, types.Number | types.Boolean)


def to_words(kind: Any, value: Any) -> list[int]:
    if isinstance(kind, types.BaseTuple):
        return [word for part, member in zip(kind, value, strict=True) for word in to_words(part, member)]
    if isinstance(kind, types.Array):
        if value.ndim != kind.ndim or not value.flags.c_contiguous:
            raise TypeError(f"a field that holds {kind} was given another kind of array")
        return [value.ctypes.data, *value.shape]
    if isinstance(kind, types.Float):
        return list(struct.unpack("q", struct.pack("d", value)))
    return [int(value) if is_numbers(kind) else 0 if value is None else value.address]


def from_words(kind: Any, words: Iterator[int]) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [from_words(part, words) for part in kind]
        return kind.instance_class(*members) if isinstance(kind, types.BaseNamedTuple) else tuple(members)
    if isinstance(kind, types.Array):
        address, shape = next(words), [next(words) for _ in range(kind.ndim)]
        dtype = as_dtype(kind.dtype)
        return np.ndarray(shape, dtype, (ctypes.c_char * (math.prod(shape) * dtype.itemsize)).from_address(address))
    if isinstance(kind, types.Float):
        return struct.unpack("d", struct.pack("q", next(words)))[0]
    return bool(next(words)) if isinstance(kind, types.Boolean) else next(words)


def load(context: Any, builder: Any, kind: Any, words: Any, offset: int) -> Any:
    """Emit the code that reads a value."""
    if isinstance(kind, types.BaseTuple):
        members = []
        for part in kind:
            members.append(load(context, builder, part, words, offset))
            offset += count_words(part)
        return context.make_tuple(builder, kind, members)
    first, *shape = (builder.load(builder.gep(words, [WORD(offset + k)])) for k in range(count_words(kind)))
    if isinstance(kind, types.Array):
        return array_at(context, builder, kind, first, shape)
    if isinstance(kind, types.Float):
        return builder.bitcast(first, ir.DoubleType())
    if is_numbers(kind):
        return context.cast(builder, first, types.int64, kind)
    return builder.inttoptr(first, WORD.as_pointer())


def store(context: Any, builder: Any, kind: Any, value: Any, words: Any, offset: int) -> None:
    """Emit the code that writes a value."""
    if isinstance(kind, types.BaseTuple):
        for part, member in zip(kind, cgutils.unpack_tuple(builder, value, len(kind))):
            store(context, builder, part, member, words, offset)
            offset += count_words(part)
    elif isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        for k, word in enumerate([builder.ptrtoint(array.data, WORD), *cgutils.unpack_tuple(builder, array.shape)]):
            builder.store(word, builder.gep(words, [WORD(offset + k)]))
    elif isinstance(kind, types.Float):
        builder.store(builder.bitcast(value, WORD), builder.gep(words, [WORD(offset)]))
    else:
        builder.store(context.cast(builder, value, kind, types.int64), builder.gep(words, [WORD(offset)]))


def array_at(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    """Emit a contiguous array over memory that something else owns."""
    array = context.make_array(kind)(context, builder)
    strides = [WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
