"""Vectors from records that lie scattered in an array.

Four numbers of each record, a vector field and the number after it, are loaded at once and transposed in registers.
On every CPU tried that is several times faster than its own gather instruction.
"""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ringsim_mpi.kernels.simd.lanes import HALF, LanesType, shuffle

_LANES = LanesType(types.float64, HALF)
_VECTOR = types.UniTuple(_LANES, 3)
_QUAD = ir.VectorType(ir.DoubleType(), 4)


def _addresses(context: Any, builder: Any, signature: Any, values: Any, field: str) -> list[Any]:
    (records, rows), start = signature.args[:2], values[2]
    data = context.make_array(records)(context, builder, values[0]).data
    numbers = context.make_array(rows)(context, builder, values[1]).data
    addresses = []
    for lane in range(HALF):
        row = builder.load(builder.gep(numbers, [builder.add(start, start.type(lane))]))
        record = builder.gep(data, [context.cast(builder, row, rows.dtype, types.int64)])
        first = builder.bitcast(record, ir.IntType(8).as_pointer())
        addresses.append(
            builder.bitcast(builder.gep(first, [start.type(records.dtype.offset(field))]), _QUAD.as_pointer())
        )
    return addresses


def _transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    """Each half of four vectors, as a four-by-four matrix."""
    even, odd = (
        [shuffle(builder, vectors[k], vectors[k + 1], [first + n for n in (0, 8, 2, 10, 4, 12, 6, 14)]) for k in (0, 2)]
        for first in (0, 1)
    )
    return [
        shuffle(builder, upper, lower, [first + n for n in (0, 1, 8, 9, 4, 5, 12, 13)])
        for first in (0, 2)
        for upper, lower in (even, odd)
    ]


@intrinsic(prefer_literal=True)
def gather(_: Any, records: Any, rows: Any, start: Any, field: Any) -> Any:
    """`vector, number = gather(records, rows, start, "field")`, of `records[rows[start : start + HALF]]`."""
    if not isinstance(field, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values, field.literal_value)
        quads = [builder.load(address, align=8) for address in addresses]
        *axes, number = _transpose(builder, [shuffle(builder, quads[k], quads[k + 4], range(HALF)) for k in range(4)])
        return context.make_tuple(builder, signature.return_type, [context.make_tuple(builder, _VECTOR, axes), number])

    return types.Tuple([_VECTOR, _LANES])(records, rows, types.int64, field), generate


@intrinsic(prefer_literal=True)
def scatter(_: Any, records: Any, rows: Any, start: Any, field: Any, vector: Any, number: Any) -> Any:
    """`scatter(records, rows, start, "field", vector, number)`: put back what `gather` takes."""
    if not isinstance(field, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = _transpose(builder, [*(builder.extract_value(values[4], axis) for axis in range(3)), values[5]])
        for lane, at in enumerate(_addresses(context, builder, signature, values, field.literal_value)):
            first = lane // 4 * 4
            builder.store(shuffle(builder, both[lane % 4], both[lane % 4], range(first, first + 4)), at, align=8)

    return types.void(records, rows, types.int64, field, _VECTOR, _LANES), generate
