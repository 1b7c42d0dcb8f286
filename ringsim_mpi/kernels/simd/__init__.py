"""Explicit vectors for kernels.

A `Lanes` value holds `LANES` floats and takes `+ - * /` and `abs`, with other vectors and with plain numbers.
Comparisons give an integer with one bit a lane. Unlike a loop left to the compiler, the result does not depend on
how it chooses to unroll, and needs no `fastmath`. Arrays that are loaded from carry `LANES` spare entries.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.simd.lanes import (
    HALF,
    INDEX,
    LANES,
    LanesType,
    call,
    common_type,
    llvm_function,
    shuffle,
    suffix,
    widen,
)
from ringsim_mpi.kernels.simd.machine import vector_bits

Lanes: TypeAlias = Any
Real: TypeAlias = Any
"""A number or `Lanes`: a function of these serves one particle or a vector of them."""


half_from = cast(Callable[[int], int], np.int16)
"""Make a start, among a few rows, whose type tells `load` to take only half a vector."""


@inline
def first_lanes(count: int) -> int:
    """The bits of the first `count` lanes, or of all if there are fewer."""
    return (1 << min(count, LANES)) - 1


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _elementwise(instruction: Callable[..., Any], *operands: Any) -> Any:
    result = common_type(*operands) or types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return instruction(builder, *(widen(context, builder, *pair, result) for pair in zip(values, operands)))

    return result(*operands), generate


def _reduction(instruction: Callable[..., Any], lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while (half := vector.type.count // 2) > 0:
            halves = [shuffle(builder, vector, vector, range(first, first + half)) for first in (0, half)]
            vector = instruction(builder, *halves)
        return builder.extract_element(vector, INDEX(0))

    return lanes.dtype(lanes), generate


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"


def _address(context: Any, builder: Any, array: Any, values: Any, count: int = LANES) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    vector = context.get_value_type(LanesType(array.dtype, count))
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


def _flags(builder: Any, bits: Any, count: int = LANES) -> Any:
    return builder.bitcast(builder.trunc(bits, ir.IntType(count)), ir.VectorType(ir.IntType(1), count))


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """`load(array, start)`: `array[start : start + LANES]`, which must exist. An int16 start loads half of that."""
    count, index = (HALF, start) if start == types.int16 else (LANES, types.int64)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values, count), align=4)

    return (LanesType(array.dtype, count)(array, index), generate) if _is_row(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """`store(array, start, lanes)`: set `array[start : start + LANES]`, which must exist."""
    count = getattr(lanes, "count", LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _convert(context, builder, values[2], lanes, LanesType(array.dtype, count))
        builder.store(vector, _address(context, builder, array, values, count), align=4)

    return (types.void(array, types.int64, lanes), generate) if _is_row(array) else None


@intrinsic
def store_where(_: Any, bits: Any, array: Any, start: Any, lanes: Any) -> Any:
    """`store_where(bits, array, start, lanes)`: like `store`, but only the lanes whose bits are set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[1:], lanes.count)
        name = f"llvm.masked.store.{suffix(values[3].type)}.p0"
        call(builder, name, ir.VoidType(), values[3], address, INDEX(4), _flags(builder, values[0], lanes.count))

    fits = _is_row(array) and isinstance(lanes, LanesType) and lanes.dtype == array.dtype
    return (types.void(types.int64, array, types.int64, lanes), generate) if fits else None


@intrinsic
def can_pack(_: Any) -> Any:
    """`can_pack()`: whether the CPU has an instruction for `store_packed`. Elsewhere a scalar loop is faster."""
    return types.boolean(), lambda context, builder, signature, values: ir.IntType(1)(vector_bits() == 512)


@intrinsic
def store_packed(_: Any, bits: Any, array: Any, start: Any, lanes: Any) -> Any:
    """`store_packed(bits, array, start, lanes)`: store the float64 lanes whose bits are set, side by side."""

    def generate_anywhere(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, flags = _address(context, builder, array, values[1:]), _flags(builder, values[0])
        call(builder, f"llvm.masked.compressstore.v{LANES}f64", ir.VoidType(), values[3], address, flags)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if vector_bits() != 512:  # There, LLVM aborts on `vector.compress` of floats, even in a dead branch.
            return generate_anywhere(context, builder, signature, values)
        # Register by register, and not straight to memory, which is microcoded on some CPUs.
        byte = ir.IntType(8)
        flags = ir.VectorType(ir.IntType(1), 8)
        start = values[2]
        for first in range(0, LANES, 8):
            half = shuffle(builder, values[3], values[3], range(first, first + 8))
            chosen = builder.and_(builder.lshr(values[0], values[0].type(first)), values[0].type(0xFF))
            count, one = builder.ctpop(chosen), chosen.type(1)
            masks = [
                builder.bitcast(builder.trunc(m, byte), flags)
                for m in (chosen, builder.sub(builder.shl(one, count), one))
            ]
            zero = ir.Constant(half.type, None)
            packed = call(builder, "llvm.experimental.vector.compress.v8f64", half.type, half, masks[0], zero)
            address = builder.bitcast(_address(context, builder, array, [values[1], start]), half.type.as_pointer())
            call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), packed, address, INDEX(4), masks[1])
            start = builder.add(start, count)

    fits = _is_row(array) and array.dtype == types.float64 and lanes == LanesType(types.float64)
    return (types.void(types.int64, array, types.int64, lanes), generate) if fits else None


def _convert(context: Any, builder: Any, value: Any, given: Any, wanted: LanesType) -> Any:
    if not isinstance(given, LanesType) or given == wanted:
        return widen(context, builder, value, given, wanted)
    resize = builder.fpext if wanted.dtype == types.float64 else builder.fptrunc
    return resize(value, context.get_value_type(wanted))


@intrinsic
def like(_: Any, array: Any, value: Any) -> Any:
    """`like(array, value)`: a number or a vector, as a vector of the array's precision."""
    wanted = LanesType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _convert(context, builder, values[1], value, wanted)

    return wanted(array, value), generate


@intrinsic
def where(_: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """`where(bits, chosen, other)`: lane k from `chosen` if bit k is set, else from `other`. A number is lane 0."""
    result = common_type(chosen, other) or types.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = [widen(context, builder, *pair, result) for pair in zip(values[1:], (chosen, other))]
        is_vector = isinstance(result, LanesType)
        flags = _flags(builder, values[0], result.count) if is_vector else builder.trunc(values[0], ir.IntType(1))
        return builder.select(flags, *options)

    return result(types.int64, chosen, other), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`fma(a, b, c)`: a·b + c, in one rounding on machines that can."""
    return _elementwise(llvm_function("fmuladd"), a, b, c)


@intrinsic
def rint(_: Any, a: Any) -> Any:
    """`rint(a)`: the nearest whole number, ties to even, so that rint(-a) = -rint(a)."""
    return _elementwise(llvm_function("rint"), a)


@intrinsic
def floor(_: Any, a: Any) -> Any:
    return _elementwise(llvm_function("floor"), a)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _elementwise(llvm_function("sqrt"), a)


@intrinsic
def log(_: Any, a: Any) -> Any:
    return _elementwise(llvm_function("log"), a)


@intrinsic
def exp(_: Any, a: Any) -> Any:
    return _elementwise(llvm_function("exp"), a)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """`minimum(a, b)`: in one instruction, with no care for NaN."""
    return _elementwise(_smaller, a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """`maximum(a, b)`: in one instruction, with no care for NaN."""
    return _elementwise(_larger, a, b)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """`total(lanes)`: their sum, always in the same order."""
    return _reduction(ir.IRBuilder.fadd, lanes)


@intrinsic
def lowest(_: Any, lanes: Any) -> Any:
    return _reduction(_smaller, lanes)


@intrinsic
def highest(_: Any, lanes: Any) -> Any:
    return _reduction(_larger, lanes)


def _estimate_rsqrt(builder: Any, x: Any) -> Any:
    """The CPU's 12- or 14-bit estimate of 1/√x for float32 lanes, or None where it has none that good."""
    if vector_bits() == 512:
        return call(builder, "llvm.x86.avx512.rsqrt14.ps.512", x.type, x, x, ir.IntType(LANES)(-1))
    if vector_bits() == 256:
        halves = [shuffle(builder, x, x, range(first, first + 8)) for first in (0, 8)]
        low, high = (call(builder, "llvm.x86.avx.rsqrt.ps.256", half.type, half) for half in halves)
        return shuffle(builder, low, high, range(LANES))
    return None


@intrinsic
def rough_rsqrt(_: Any, x: Any) -> Any:
    """`rough_rsqrt(x)`: like `rsqrt`, but for float32 it may be off by up to 4e-4."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        estimate = _estimate_rsqrt(builder, values[0]) if x == LanesType(types.float32) else None
        one = widen(context, builder, ir.DoubleType()(1.0), types.float64, x)
        return builder.fdiv(one, llvm_function("sqrt")(builder, values[0])) if estimate is None else estimate

    return x(x), generate


@intrinsic
def rsqrt(_: Any, x: Any) -> Any:
    """`rsqrt(x)`: 1/√x for finite x > 0, to about the precision of its type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def G(value: float) -> Any:
            return widen(context, builder, ir.DoubleType()(value), types.float64, x)

        estimate = _estimate_rsqrt(builder, values[0]) if x == LanesType(types.float32) else None
        if estimate is None:
            return builder.fdiv(G(1.0), llvm_function("sqrt")(builder, values[0]))
        # One Newton step: y ← (y/2)(3 − x·y²).
        residual = llvm_function("fmuladd")(builder, builder.fmul(values[0], estimate), estimate, G(-3.0))
        return builder.fmul(builder.fmul(estimate, G(-0.5)), residual)

    return x(x), generate
