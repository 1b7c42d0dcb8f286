"""Vectors from entries that lie scattered in an array. The CPU's own gather is slow on some, so none is used.

From records, four numbers are loaded at once and transposed in registers: a vector and the number after it.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ringsim_mpi.kernels import Ints, inline, unsigned
from ringsim_mpi.kernels.simd.lanes import HALF, INDEX, LANES, LanesType, shuffle

Rows: TypeAlias = tuple[int, ...]

_ROWS = types.UniTuple(types.uint64, HALF)
_LANES = LanesType(types.float64, HALF)
_VECTOR = types.UniTuple(_LANES, 3)
_QUAD = ir.VectorType(ir.DoubleType(), 4)


@inline
def _eight(numbers: Ints, start: int, most: int) -> Rows:
    def at(lane: int) -> int:
        return unsigned(numbers[unsigned(start + min(lane, most))])

    return at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)


@inline
def rows_at(numbers: Ints, start: int, stop: int) -> Rows:
    """`numbers[start : start + HALF]`. From `stop` on, lanes repeat the last: what is done to it is done alike."""
    return _eight(numbers, start, HALF) if start + HALF <= stop else _eight(numbers, start, stop - 1 - start)


@inline
def rows_through(numbers: Ints, places: Rows) -> Rows:
    """The rows that stand at these places of `numbers`."""

    def at(lane: int) -> int:
        return unsigned(numbers[places[lane]])

    return at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)


def _addresses(context: Any, builder: Any, array: Any, values: Any) -> list[Any]:
    source, columns = context.make_array(array)(context, builder, values[0]), [ir.IntType(64)(0)] * (array.ndim - 1)
    rows = cgutils.unpack_tuple(builder, values[1])
    return [cgutils.get_item_pointer(context, builder, array, source, [row, *columns]) for row in rows]


@intrinsic
def take(_: Any, array: Any, rows: Any) -> Any:
    """`take(array, rows)`: the floats at the rows that `rows_at` gave."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = context.get_value_type(_LANES)(None)
        for lane, address in enumerate(_addresses(context, builder, array, values)):
            lanes = builder.insert_element(lanes, builder.load(address), INDEX(lane))
        return lanes

    return (_LANES(array, _ROWS), generate) if array.dtype == types.float64 else None


@intrinsic
def load_fours(_: Any, array: Any, start: Any) -> Any:
    """`load_fours(array, start)`: of `LANES` runs of four entries, the first ones, the second, third and fourth."""
    result = types.UniTuple(LanesType(array.dtype), 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        runs = context.get_value_type(LanesType(array.dtype, 4 * LANES))
        whole = builder.load(builder.bitcast(builder.gep(data, [values[1]]), runs.as_pointer()), align=4)
        parts = [shuffle(builder, whole, whole, range(first, 4 * LANES, 4)) for first in range(4)]
        return context.make_tuple(builder, result, parts)

    return (result(array, types.int64), generate) if array.layout == "C" else None


def _quads(context: Any, builder: Any, records: Any, values: Any, field: Any) -> list[Any]:
    offset = INDEX(records.dtype.offset(field.literal_value) if records.ndim == 1 else 8 * field.literal_value)
    firsts = (builder.bitcast(address, cgutils.voidptr_t) for address in _addresses(context, builder, records, values))
    return [builder.bitcast(builder.gep(first, [offset]), _QUAD.as_pointer()) for first in firsts]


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
def gather(_: Any, records: Any, rows: Any, field: Any) -> Any:
    """`vector, number = gather(records, rows, "field")`. In a table of floats, the field is a column's number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quads = [builder.load(address, align=8) for address in _quads(context, builder, records, values, field)]
        *axes, number = _transpose(builder, [shuffle(builder, quads[k], quads[k + 4], range(HALF)) for k in range(4)])
        return context.make_tuple(builder, signature.return_type, [context.make_tuple(builder, _VECTOR, axes), number])

    result = types.Tuple([_VECTOR, _LANES])
    return (result(records, _ROWS, field), generate) if isinstance(field, types.Literal) else None


@intrinsic(prefer_literal=True)
def scatter(_: Any, records: Any, rows: Any, field: Any, vector: Any, number: Any) -> Any:
    """`scatter(records, rows, "field", vector, number)`: put back what `gather` takes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = _transpose(builder, [*cgutils.unpack_tuple(builder, values[3]), values[4]])
        for lane, address in enumerate(_quads(context, builder, records, values, field)):
            first = lane // 4 * 4
            builder.store(shuffle(builder, both[lane % 4], both[lane % 4], range(first, first + 4)), address, align=8)

    return (types.void(records, _ROWS, field, _VECTOR, _LANES), generate) if isinstance(field, types.Literal) else None
