"""These intrinsics read the bits of an integer, such as the mask that a comparison of vectors gives."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from ringsim_mpi.kernels.simd.lanes import HALF, INDEX, shuffle

_SET_BITS = np.array(
    [[*(k for k in range(HALF) if bits >> k & 1), *[0] * HALF][:HALF] for bits in range(256)], np.uint8
)


@intrinsic
def append_set_bits(_: Any, listed: Any, count: Any, start: Any, bits: Any) -> Any:
    """`count = append_set_bits(listed, count, start, bits)` lists `start + k` for each set bit k below 8.

    It has no branch to mispredict, as it always writes eight entries. They have 32 bits.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places, entries = ir.VectorType(ir.IntType(8), HALF), ir.VectorType(INDEX, HALF)
        table = context.insert_const_bytes(builder.module, _SET_BITS.tobytes(), "set_bits")
        low = builder.and_(values[3], values[3].type(0xFF))
        row = builder.load(builder.gep(builder.bitcast(table, places.as_pointer()), [low]), align=1)
        first = builder.insert_element(entries(None), builder.trunc(values[2], INDEX), INDEX(0))
        target = builder.gep(context.make_array(listed)(context, builder, values[0]).data, [values[1]])
        found = builder.add(builder.zext(row, entries), shuffle(builder, first, first, [0] * HALF))
        builder.store(found, builder.bitcast(target, entries.as_pointer()), align=4)
        return builder.add(values[1], builder.ctpop(low))

    fits = listed.dtype == types.uint32 and listed.layout == "C"
    return (types.int64(listed, types.int64, types.int64, types.int64), generate) if fits else None


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """`count_bits(bits)` returns how many bits are set."""
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """`lowest_bit(bits)` returns the index of the lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate


@intrinsic
def highest_bit(_: Any, bits: Any) -> Any:
    """`highest_bit(bits)` returns the index of the highest set bit, of which there must be one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.xor(builder.ctlz(arguments[0], cgutils.true_bit), arguments[0].type(63))

    return types.int64(types.int64), generate


class _SetBitsType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("SetBits", types.int64)


@register_model(_SetBitsType)
class _SetBitsModel(models.StructModel):
    def __init__(self, manager: Any, iterator: _SetBitsType) -> None:
        super().__init__(manager, iterator, [("left", types.EphemeralPointer(types.int64))])


@intrinsic
def set_bits(_: Any, bits: Any) -> Any:
    """`for index in set_bits(bits)` visits the set bits from the lowest up."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = cgutils.alloca_once_value(builder, arguments[0])
        return cgutils.make_anonymous_struct(builder, [left], context.get_value_type(signature.return_type))

    return _SetBitsType()(types.int64), generate


@lower_builtin("iternext", _SetBitsType)
@iternext_impl(RefType.UNTRACKED)
def _next_bit(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    left = builder.extract_value(arguments[0], 0)
    bits = builder.load(left)
    result.set_valid(builder.icmp_unsigned("!=", bits, bits.type(0)))
    result.yield_(builder.cttz(bits, cgutils.false_bit))
    builder.store(builder.and_(bits, builder.sub(bits, bits.type(1))), left)
