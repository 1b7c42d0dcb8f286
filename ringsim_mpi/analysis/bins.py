"""This module sorts values into bins of equal width."""

from collections.abc import Iterable

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints

_MOST_BINS = 10**8


def edges_of(low: float, high: float, bins: int) -> Floats:
    if not 1 <= bins <= _MOST_BINS:
        raise InputError(f"the number of bins is {bins}, but must be from 1 to {_MOST_BINS:,}")
    return np.linspace(low, high, bins + 1)


def both_counts(bins: int | tuple[int, int], axes: str) -> tuple[int, int]:
    first, second = bins if isinstance(bins, tuple) else (bins, bins)
    if min(first, second) < 1 or first * second > _MOST_BINS:
        raise InputError(f"bins is {bins}, but {axes} need at least 1 each, and at most {_MOST_BINS:,} cells in all")
    return first, second


def bin_of(values: Floats, edges: Floats) -> Ints:
    """Return each value's bin, or -1 outside the edges."""
    inside = (values >= edges[0]) & (values <= edges[-1])
    place = np.where(inside, (values - edges[0]) * ((len(edges) - 1) / (edges[-1] - edges[0])), -1)
    return np.minimum(place, len(edges) - 2).astype(np.int64)


def cell_of(first: Floats, second: Floats, first_edges: Floats, second_edges: Floats) -> Ints:
    """Return each point's cell in a flattened grid, or -1 outside it."""
    i, j = bin_of(first, first_edges), bin_of(second, second_edges)
    return np.where((i >= 0) & (j >= 0), i * (len(second_edges) - 1) + j, -1)


def summed(place: Ints, weights: Iterable[Floats], bins: int) -> Floats:
    """Return the sums in the bins, with a row for each array of weights."""
    inside = place >= 0
    return np.array([np.bincount(place[inside], each[inside], bins) for each in weights], np.float64)
