"""Load balancing cuts the curve of root boxes into one run for each rank."""

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints

_SLACK = 0.01
"""A cut may move by this part of a rank's share to a rounder place on the curve, which leaves fewer branches."""
_WORTH_MOVING = 0.03
"""The cuts move only if that saves the busiest rank this share of its work."""


def require_enough_root_boxes(boxes: int, ranks: int) -> None:
    if ranks > boxes:
        raise InputError(
            f"there are {ranks} ranks but only {boxes} root boxes: "
            f"use at most {boxes} ranks, or a finer grid in box.root_boxes"
        )


def balanced_cuts(counts: Ints, split: Ints, ranks: int) -> Ints:
    """Return cuts that give rank r root boxes `cuts[r]` to `cuts[r + 1]`: one or more, a fair share of `counts`."""
    boxes, rank = len(counts), np.arange(ranks + 1)
    require_enough_root_boxes(boxes, ranks)
    # The small extra weight spreads empty root boxes too.
    before = np.concatenate([[0.0], np.cumsum(counts + 1e-3)])
    middles = 0.5 * (before[:-1] + before[1:])
    earliest, cuts, latest = (np.searchsorted(middles, before[-1] * (rank + s) / ranks) for s in (-_SLACK, 0, _SLACK))
    for k in np.flatnonzero((0 < earliest) & (earliest < latest) & (latest < boxes) & (rank % ranks > 0)):  # noqa: SIM300
        cuts[k] = earliest[k] + np.argmin(split[earliest[k] : latest[k] + 1])
    return np.minimum(np.maximum.accumulate(cuts - rank), boxes - ranks) + rank


def evenest_cuts(work: Floats, cuts: Ints) -> Ints:
    """Return the cuts that leave the busiest rank the least work, or the present `cuts` if they come close to that."""
    before, ranks = np.concatenate([[0.0], np.cumsum(work)]), len(cuts) - 1
    low, high = before[-1] / ranks, float(np.diff(before[cuts]).max()) / (1 + _WORTH_MOVING)
    if high <= low or _filled(before, ranks, high)[-1] < len(work):
        return cuts
    while high > low * (1 + _SLACK):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if _filled(before, ranks, middle)[-1] < len(work) else (low, middle)
    # Filling from either end bounds each cut. Within that, it is put nearest to an even share of what is left.
    earliest = len(work) - _filled(before[-1] - before[::-1], ranks, high * (1 + 1e-9))[::-1]
    cuts = np.full(ranks + 1, len(work))
    cuts[0] = 0
    for rank in range(1, ranks):
        start = before[cuts[rank - 1]]
        even = _nearest(before, start + (before[-1] - start) / (ranks - rank + 1))
        latest = np.searchsorted(before, start + high, side="right") - 1
        cuts[rank] = np.clip(max(min(even, latest), earliest[rank]), cuts[rank - 1] + 1, len(work) - ranks + rank)
    return cuts


def _filled(before: Floats, ranks: int, most: float) -> Ints:
    """Return the cuts that result if each rank in turn takes all the work that it can, up to `most`."""
    cuts = np.zeros(ranks + 1, np.int64)
    for rank in range(ranks):
        cuts[rank + 1] = np.searchsorted(before, before[cuts[rank]] + most, side="right") - 1
    return cuts


def _nearest(ascending: Floats, value: float) -> int:
    above = int(np.clip(np.searchsorted(ascending, value), 1, len(ascending) - 1))
    return above - int(value - ascending[above - 1] < ascending[above] - value)
