"""Load balancing cuts the curve of root boxes into one run for each rank."""

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Ints, inline, kernel
from ringsim_mpi.kernels.bisection import last_at_most

_SLACK = 0.01
"""A cut may move by this part of a rank's share to a rounder place on the curve, which leaves fewer branches."""
_WORTH_MOVING, _PRECISION = 35, 100
"""The cuts move only if that saves the busiest rank a 35th of its work, and are then the best to a hundredth."""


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


@kernel
def even_out(before: Ints, cuts: Ints, room: Ints) -> bool:
    """Move the cuts so that the busiest rank has the least work, unless they come close to that. Tell if they moved.

    `before` is the work before each root box, and in all. Whole numbers make every rank find the same cuts.
    """
    ranks, boxes = len(cuts) - 1, len(before) - 1
    busiest = 0
    for rank in range(ranks):
        busiest = max(busiest, before[cuts[rank + 1]] - before[cuts[rank]])
    too_little = (before[boxes] - 1) // ranks
    enough = busiest - 1 - busiest // _WORTH_MOVING
    if enough <= too_little or not _fits(before, enough, room):
        return False
    while enough - too_little > 1 + enough // _PRECISION:
        middle = (too_little + enough) // 2
        too_little, enough = (too_little, middle) if _fits(before, middle, room) else (middle, enough)
    # Filling from either end bounds each cut. Within that, it is put nearest to an even share of what is left.
    _fits(before, enough, room)
    for rank in range(1, ranks):
        start = before[cuts[rank - 1]]
        even = start + (before[boxes] - start) // (ranks - rank + 1)
        nearest = min(last_at_most(before, even), boxes - 1)
        nearest += even - before[nearest] > before[nearest + 1] - even
        allowed = max(min(nearest, last_at_most(before, start + enough)), room[rank])
        cuts[rank] = min(max(allowed, cuts[rank - 1] + 1), boxes - ranks + rank)
    return True


@inline
def _fits(before: Ints, most: int, earliest: Ints) -> bool:
    """Let each rank, from the last, take all the work that it can. Note the cuts, and tell whether none is left."""
    earliest[-1] = len(before) - 1
    for rank in range(len(earliest) - 2, -1, -1):
        least = before[earliest[rank + 1]] - most
        earliest[rank] = last_at_most(before, least - 1) + 1 if least > 0 else 0
    return bool(earliest[0] == 0)
