"""Exact sums have no rounding, so neither the order of the terms nor who adds them matters.

An accumulator is a fixed-point number that spans the whole float64 range, in limbs of 32 bits held in int64
(Kulisch's long accumulator). Accumulators add as integer arrays, across threads and ranks alike.
"""

import math

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bits import highest_bit
from ringsim_mpi.kernels.intrinsics import float_bits, stack_array
from ringsim_mpi.kernels.simd import LANES, highest, like, load, maximum, store, total, where

BATCH = 256
_HUGE = 1e300
"""Terms from here up, and NaN, are added one by one."""
LIMBS = 69
_NOT_FINITE = LIMBS - 1
_LIMB_MASK = 0xFFFFFFFF


def accumulators(*shape: int) -> Ints:
    return np.zeros((*shape, LIMBS), np.int64)


@inline
def accumulate(limbs: Ints, value: float) -> None:
    """Add a term. A limb has room for 2³⁰ of them between calls to `carry`."""
    bits = float_bits(value)
    exponent = (bits >> 52) & 0x7FF
    if exponent == 0x7FF:
        limbs[_NOT_FINITE] = 1
        return
    mantissa = (bits & ((1 << 52) - 1)) | (min(exponent, 1) << 52)
    position = max(exponent - 1, 0)
    limb, shift = position >> 5, position & 31
    sign = 1 + 2 * (bits >> 63)
    low, high = (mantissa & _LIMB_MASK) << shift, (mantissa >> 32) << shift
    limbs[limb] += sign * (low & _LIMB_MASK)
    limbs[limb + 1] += sign * ((low >> 32) + (high & _LIMB_MASK))
    limbs[limb + 2] += sign * (high >> 32)


@inline
def accumulate_batch(limbs: Ints, values: Floats) -> None:
    """Add up to `BATCH` terms, in whole vectors, and spoil them.

    Each pass rounds the terms to a grid so coarse that they add without error, and keeps what is left for the next
    (Rump, Ogita & Oishi 2008). Two or three passes usually take all.
    """
    while True:
        largest = like(values, 0.0)
        for start in range(0, len(values), LANES):
            size = abs(load(values, start))
            largest = maximum(where(size < _HUGE, size, _HUGE), largest)
        if not 0.0 < highest(largest) < _HUGE:
            break
        coarse, sums = math.ldexp(2.0 * BATCH, math.frexp(highest(largest))[1]), like(values, 0.0)
        for start in range(0, len(values), LANES):
            part = (load(values, start) + coarse) - coarse
            store(values, start, load(values, start) - part)
            sums += part
        accumulate(limbs, total(sums))
    if highest(largest):
        for value in values:
            accumulate(limbs, value)


@kernel
def accumulate_all(limbs: Ints, values: Floats) -> None:
    for value in values:
        accumulate(limbs, value)


@kernel
def carry(sums: Ints) -> None:
    """Bring every limb of an array of accumulators back to 32 bits, without changing their values."""
    for limbs in sums:
        _carry(limbs)


@inline
def _carry(limbs: Ints) -> None:
    for limb in range(_NOT_FINITE - 1):
        limbs[limb + 1] += limbs[limb] >> 32
        limbs[limb] &= _LIMB_MASK


@kernel
def value_of(limbs: Ints) -> float:
    """Return an accumulator's value, correctly rounded, or NaN if a term was not finite."""
    if limbs[_NOT_FINITE]:
        return math.nan
    size = stack_array(np.int64, LIMBS)
    for sign in (1, -1):
        for limb in range(_NOT_FINITE):
            size[limb] = sign * limbs[limb]
        _carry(size)
        if size[_NOT_FINITE - 1] >= 0:
            break
    top = _NOT_FINITE - 1
    while top and not size[top]:
        top -= 1
    # The leading 62 bits are rounded once. The last of them is set if any later one is.
    dropped = max(32 * top + highest_bit(size[top] | 1) - 61, 0)
    leading = 0
    for limb in range(top + 1):
        shift = 32 * limb - dropped
        kept = size[limb] << shift if shift >= 0 else size[limb] >> min(-shift, 63)
        leading |= kept | (shift < 0 and kept << min(-shift, 63) != size[limb])
    return sign * math.ldexp(float(leading), dropped - 1074)


def to_text(limbs: Ints) -> str:
    """Return an accumulator's exact value, as a hexadecimal multiple of 2⁻¹⁰⁷⁴."""
    return "nan" if limbs[_NOT_FINITE] else hex(_as_integer(limbs))


def from_text(text: str) -> Ints:
    scaled, top = 0 if text == "nan" else int(text, 16), _NOT_FINITE - 1
    return np.array([*((scaled >> 32 * place) & _LIMB_MASK for place in range(top)), scaled >> 32 * top, text == "nan"])


def _as_integer(limbs: Ints) -> int:
    return sum(limb << (32 * place) for place, limb in enumerate(limbs[:_NOT_FINITE].tolist()) if limb)
