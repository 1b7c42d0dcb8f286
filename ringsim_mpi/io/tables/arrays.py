"""The readers of binary tables share this code, which gives a rank's rows in pieces, each checked."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.particles import Particles, first_fault

ROWS_AT_ONCE = 2**18


def checked_pieces(read: Callable[[int, int], Particles], first: int, last: int, place: str) -> Iterator[Particles]:
    for start in range(first, max(last, first + 1), ROWS_AT_ONCE):
        try:
            particles = read(start, min(start + ROWS_AT_ONCE, last))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if fault := first_fault(particles):
            raise InputError(f"{place}, row {start + fault[0]}: {fault[1]}")
        yield particles


def exact_ids(ids: Any) -> Any:
    """Return an array of ids, unless its type may have rounded them or they are too large for a run."""
    if ids.dtype.kind == "f" and np.any(np.abs(ids) >= 2.0 ** min(np.finfo(ids.dtype).nmant + 1, 63)):
        raise InputError(f"ids as large as {np.abs(ids).max():g} lose digits as {ids.dtype}: save them as integers")
    if ids.dtype.kind == "u" and int(ids.max(initial=0)) >= 2**63:
        raise InputError(f"id is {ids.max()}, but must be below 2^63")
    return ids


def require_numbers(name: str, array: Any, shapes: Sequence[tuple[int, ...]], place: str) -> None:
    if array.dtype.kind not in "fiub":
        raise InputError(f"{place}: {name} holds {array.dtype}, not real numbers")
    if tuple(array.shape) not in shapes:
        raise InputError(f"{place}: {name} has shape {tuple(array.shape)}, but {shapes[0]} is needed")
