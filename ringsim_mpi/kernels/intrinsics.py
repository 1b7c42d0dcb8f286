"""Intrinsics are machine operations that kernels need and numba has no spelling for."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, type_callable

from ringsim_mpi.kernels.linking import emit_call_at
from ringsim_mpi.kernels.words import WORD, array_at


def _on_stack(dtype: Any, sizes: list[Any]) -> Any:
    if not all(isinstance(size, types.IntegerLiteral) for size in sizes):
        return None
    array_type = types.Array(dtype.dtype, len(sizes), "C")
    shape = [size.literal_value for size in sizes]
    item_bytes = dtype.dtype.bitwidth // 8

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        items = shape[0] * shape[-1] if len(shape) == 2 else shape[0]
        data = cgutils.alloca_once(builder, context.get_data_type(dtype.dtype), size=items)
        data.align = 64
        array = context.make_array(array_type)(context, builder)
        strides = [shape[1] * item_bytes, item_bytes] if len(shape) == 2 else [item_bytes]
        context.populate_array(
            array,
            data=data,
            shape=[context.get_constant(types.intp, size) for size in shape],
            strides=[context.get_constant(types.intp, stride) for stride in strides],
            itemsize=item_bytes,
            meminfo=None,
        )
        return array._getvalue()

    return array_type(dtype, *sizes), generate


@intrinsic(prefer_literal=True)
def stack_array(_: Any, dtype: Any, length: Any) -> Any:
    """`stack_array(np.int64, 64)` makes an uninitialised array that lives until the calling function returns."""
    return _on_stack(dtype, [length])


@intrinsic(prefer_literal=True)
def stack_matrix(_: Any, dtype: Any, rows: Any, columns: Any) -> Any:
    """`stack_matrix(np.float32, 3, 512)` makes a `stack_array` of two dimensions."""
    return _on_stack(dtype, [rows, columns])


@intrinsic
def item_bytes(_: Any, array: Any) -> Any:
    """`item_bytes(array)` is the array's `itemsize`, as a number that the compiler knows."""
    return types.int64(array), lambda context, *_: WORD(context.get_abi_sizeof(context.get_data_type(array.dtype)))


@intrinsic
def bytes_at_most(_: Any, array: Any, start: Any, limit: Any) -> Any:
    """`bytes_at_most(array, start, limit)` returns a bit for each of `array[start : start + 64] <= limit`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, vector = context.make_array(array)(context, builder, arguments[0]).data, ir.VectorType(ir.IntType(8), 64)
        values = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer()), align=1)
        first = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        limits = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 64)(None))
        return builder.bitcast(builder.icmp_unsigned("<=", values, limits), ir.IntType(64))

    return (types.int64(array, types.int64, types.uint8), generate) if array.dtype == types.uint8 else None


@intrinsic
def float_bits(_: Any, value: Any) -> Any:
    """`float_bits(value)` returns the 64 bits of a float, as an integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def call_address(_: Any, address: Any, value: Any) -> Any:
    """`call_address(address, value)` calls the C function `double f(double)` at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function_type = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
        return builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), [arguments[1]])

    return types.float64(types.int64, types.float64), generate


@intrinsic
def call_c(_: Any, address: Any, arguments: Any) -> Any:
    """`call_c(address, (a, b))` calls a C function that takes whole numbers and pointers, and returns an `int`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), arguments)
        words = [context.cast(builder, value, kind, types.int64) for value, kind in given]
        function_type = ir.FunctionType(ir.IntType(32), [word.type for word in words])
        return builder.call(builder.inttoptr(values[0], function_type.as_pointer()), words)

    return types.int32(types.int64, arguments), generate


@intrinsic
def address_of(_: Any, array: Any) -> Any:
    """`address_of(array)` returns where a contiguous array starts."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(64))

    return (types.int64(array), generate) if array.layout == "C" else None


def bytes_of(array: Any) -> Any:
    """Return a flat view of a contiguous array's bytes."""
    return np.frombuffer(array, np.uint8)


type_callable(bytes_of)(lambda context: lambda array: types.uint8[::1] if array.layout == "C" else None)


@lower_builtin(bytes_of, types.Array)
def _bytes_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    source = context.make_array(signature.args[0])(context, builder, arguments[0])
    size = builder.mul(source.nitems, source.itemsize)
    return array_at(context, builder, signature.return_type, builder.ptrtoint(source.data, WORD), [size])


@intrinsic
def call_numba(_: Any, address: Any, arguments: Any) -> Any:
    """`call_numba(address, (a, b))` calls a function that numba has compiled for these types, and that returns None."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[1])
        return emit_call_at(context, builder, values[0], tuple(arguments), types.none, given)

    return types.none(types.int64, arguments), generate


@intrinsic
def read_clock(_: Any, clock: Any) -> Any:
    """`read_clock(time.CLOCK_MONOTONIC)` is `time.clock_gettime` for kernels."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        moment = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), 2))
        function_type = ir.FunctionType(ir.IntType(32), [ir.IntType(32), moment.type])
        builder.call(
            cgutils.get_or_insert_function(builder.module, function_type, "clock_gettime"), [*arguments, moment]
        )
        seconds, nano = (
            builder.sitofp(n, ir.DoubleType()) for n in cgutils.unpack_tuple(builder, builder.load(moment), 2)
        )
        return builder.fadd(seconds, builder.fmul(nano, nano.type(1e-9)))

    return types.float64(types.int32), generate


@intrinsic
def read_shared(_: Any, flags: Any) -> Any:
    """`read_shared(flags)` returns `flags[0]` as another thread last wrote it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(context.make_array(flags)(context, builder, arguments[0]).data, "acquire", 8)

    return types.int64(flags), generate


@intrinsic
def write_shared(_: Any, flags: Any, value: Any) -> Any:
    """`write_shared(flags, value)` sets `flags[0]` at once for other threads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store_atomic(arguments[1], context.make_array(flags)(context, builder, arguments[0]).data, "release", 8)

    return types.void(flags, types.int64), generate


yield_core = types.ExternalFunction("sched_yield", types.int32())
"""`yield_core()` lets another thread run, if one is waiting for this core."""


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)` starts bringing an entry into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, word = context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for line in range(0, context.get_abi_sizeof(data.type.pointee), 64):
            builder.call(function, [builder.gep(address, [word(line)]), word(0), word(3), word(1)])

    return types.void(array, types.int64), generate


@intrinsic
def fetch(_: Any, array: Any) -> Any:
    """`fetch(array)` reads a contiguous array into the cache, as the CPU would drop a burst of prefetches."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        data, size = builder.bitcast(source.data, cgutils.voidptr_t), builder.mul(source.nitems, source.itemsize)
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(64)) as (place, _):
            builder.load_atomic(builder.gep(data, [place]), "monotonic", 1)

    return (types.void(array), generate) if array.layout == "C" else None
