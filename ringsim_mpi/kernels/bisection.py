"""Bisection finds a value's place in a rising array. Numba's own `searchsorted` is slow to compile."""

from ringsim_mpi.kernels import Ints, inline


@inline
def last_at_most(rising: Ints, value: int) -> int:
    """Return the place of the last entry that is at most `value`, or 0 if there is none."""
    low, high = 0, len(rising)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rising[middle] <= value else (low, middle)
    return low
