"""These functions search and sort arrays. Numba's own are slow to compile."""

from ringsim_mpi.kernels import Floats, Ints, inline, kernel


@inline
def last_at_most(rising: Ints, value: int) -> int:
    """Return the place of the last entry that is at most `value`, or 0 if there is none."""
    low, high = 0, len(rising)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rising[middle] <= value else (low, middle)
    return low


@inline
def is_among(rising: Ints, value: int) -> bool:
    return len(rising) > 0 and rising[last_at_most(rising, value)] == value


@kernel
def sort(values: Floats) -> None:
    """Sort a sample of a few hundred numbers, by Shell's method."""
    for gap in (57, 23, 10, 4, 1):
        for k in range(gap, len(values)):
            value = values[k]
            while k >= gap and values[k - gap] > value:
                values[k] = values[k - gap]
                k -= gap
            values[k] = value
