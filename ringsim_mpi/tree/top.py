"""The top tree joins the root boxes, and each rank knows a part of its shape.

A branch is a largest cell that one rank owns whole (Warren & Salmon 1993). Every rank holds the trunk above
all branches, but below them only its own, so its share of the top tree does not grow with the others'.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import NO_INTS, Ints
from ringsim_mpi.tree.cells import ELSEWHERE, LEAF


class Top(NamedTuple):
    """Cells are numbered from the root down, so the top tree's come first in the array of cells."""

    child: Ints
    parent: Ints
    owner: Ints
    """The owner is a branch's rank, and -1 for other cells."""
    trunk: Ints
    """The trunk lists the cells that ranks share, children before parents."""
    own_inner: Ints
    """This rank's cells above its root boxes are listed children before parents."""
    root_boxes: Ints
    """The cells of this rank's root boxes are listed along the curve."""
    branches: Ints
    """Every rank's branches are listed along the curve."""
    own_branches: Ints
    first_own_branch: int


NO_TOP = Top._make((*[NO_INTS] * 8, 0))


def make_top(split: Ints, cuts: Ints, rank: int) -> Top:
    runs = [(0, len(split), -1)]  # first root box, last, and the owner if it is known
    child, owners = [], []
    trunk: list[int] = []
    own_inner: list[int] = []
    for cell, (first, last, inherited) in enumerate(runs):
        owner = inherited
        if owner < 0:
            candidate = int(np.searchsorted(cuts, first, side="right")) - 1
            owner = candidate if last <= cuts[candidate + 1] else -1
        owners.append(owner if inherited < 0 else -1)
        if owner not in (-1, rank):
            child.append(ELSEWHERE)
        elif last - first == 1:
            child.append(LEAF)
        else:
            middle = first + 1 + int(np.argmin(split[first + 1 : last]))
            child.append(len(runs))
            runs += [(first, middle, owner), (middle, last, owner)]
            (trunk if owner < 0 else own_inner).append(cell)

    def along_curve(chosen: Ints) -> Ints:
        return np.array(sorted(np.flatnonzero(chosen), key=lambda cell: runs[cell][0]), np.int64)

    child_of, owner_of = np.array(child, np.int64), np.array(owners, np.int64)
    parent_of, inner = np.full(len(runs), -1), np.flatnonzero(child_of >= 0)
    parent_of[child_of[inner]] = parent_of[child_of[inner] + 1] = inner
    branches = along_curve(owner_of >= 0)
    return Top(
        child=child_of,
        parent=parent_of,
        owner=owner_of,
        trunk=np.array(trunk[::-1], np.int64),
        own_inner=np.array(own_inner[::-1], np.int64),
        root_boxes=along_curve(child_of == LEAF),
        branches=branches,
        own_branches=along_curve(owner_of == rank),
        first_own_branch=int(np.searchsorted(owner_of[branches], rank)),
    )
