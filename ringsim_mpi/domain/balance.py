"""Cutting the curve of root boxes into one run a rank."""

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.jit import Ints


def balanced_cuts(counts: Ints, ranks: int) -> Ints:
    """Rank r owns root boxes `cuts[r]` to `cuts[r + 1]`: at least one, and about an equal share of `counts`."""
    boxes = len(counts)
    if ranks > boxes:
        raise InputError(
            f"there are {ranks} ranks but only {boxes} root boxes: "
            f"use at most {boxes} ranks, or a finer grid in box.root_boxes"
        )
    # The small extra weight spreads empty root boxes too.
    before = np.concatenate([[0.0], np.cumsum(counts + 1e-3)])
    middles = 0.5 * (before[:-1] + before[1:])
    cuts = np.searchsorted(middles, before[-1] * np.arange(ranks + 1) / ranks)
    rank = np.arange(ranks + 1)
    return np.minimum(np.maximum.accumulate(cuts - rank), boxes - ranks) + rank
