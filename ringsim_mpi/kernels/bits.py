"""These intrinsics read the bits of an integer, such as the mask that a comparison of vectors gives."""

from typing import Any

from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model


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
