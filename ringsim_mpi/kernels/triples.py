"""A triple is a vector in space, as a tuple of three numbers or of three `Lanes`."""

import math
from typing import Any, TypeAlias

from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.simd import Real, first_lanes, fma, load, store, store_where, where
from ringsim_mpi.kernels.simd.records import Rows, take

Triple: TypeAlias = tuple[Real, Real, Real]
ZERO = (0.0, 0.0, 0.0)


@inline
def load_triple(vectors: Any, start: int) -> Triple:
    """Load `LANES` adjacent columns of an array of shape (3, n)."""
    return load(vectors[0], start), load(vectors[1], start), load(vectors[2], start)


@inline
def take_triple(vectors: Any, rows: Rows) -> Triple:
    """Gather scattered columns of an array of shape (3, n)."""
    return take(vectors[0], rows), take(vectors[1], rows), take(vectors[2], rows)


@inline
def store_triple(vectors: Any, start: int, value: Triple) -> None:
    for axis in range(3):
        store(vectors[axis], start, value[axis])


@inline
def where_triple(bits: int, chosen: Triple, other: Triple) -> Triple:
    return where(bits, chosen[0], other[0]), where(bits, chosen[1], other[1]), where(bits, chosen[2], other[2])


@inline
def dot(a: Triple, b: Triple) -> Real:
    return fma(a[2], b[2], fma(a[1], b[1], a[0] * b[0]))


@inline
def column(vectors: Any, index: int) -> Triple:
    """Return one column of an array of shape (3, n)."""
    return vectors[0, index], vectors[1, index], vectors[2, index]


@inline
def add(a: Triple, b: Triple) -> Triple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def difference(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(a: Triple, factor: Real) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def add_scaled(a: Triple, b: Triple, factor: Real) -> Triple:
    """Return a + b · factor."""
    return fma(b[0], factor, a[0]), fma(b[1], factor, a[1]), fma(b[2], factor, a[2])


@inline
def add_to_columns(vectors: Any, start: int, count: int, amount: Triple) -> None:
    """Add to the first `count` lanes of `LANES` columns, leaving the others to whichever thread owns them."""
    for axis in range(3):
        store_where(first_lanes(count), vectors[axis], start, load(vectors[axis], start) + amount[axis])


@inline
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def put_column(vectors: Any, index: int, value: Triple) -> None:
    vectors[0, index], vectors[1, index], vectors[2, index] = value


@inline
def triple(vector: Any) -> Triple:
    """Return the first three entries of an array."""
    return vector[0], vector[1], vector[2]


@inline
def put_triple(vector: Any, value: Triple) -> None:
    vector[0], vector[1], vector[2] = value


@inline
def length(vector: Triple) -> float:
    return math.sqrt(dot(vector, vector))


@inline
def solve(x: Triple, y: Triple, z: Triple, wanted: Triple) -> Triple:
    """Return how much of each of three vectors makes up a fourth."""
    across = cross(y, z)
    return scaled((dot(wanted, across), dot(wanted, cross(z, x)), dot(wanted, cross(x, y))), 1.0 / dot(x, across))
