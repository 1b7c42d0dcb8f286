"""The top tree joins the root boxes, and each rank knows a part of its shape.

A branch is a largest cell that one rank owns whole (Warren & Salmon 1993). Every rank holds the trunk above
all branches, but below them only its own, so its share of the top tree does not grow with the others'.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import NO_INTS, Ints, inline
from ringsim_mpi.kernels.bisection import last_at_most
from ringsim_mpi.kernels.intrinsics import stack_array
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


_CHILD, _PARENT, _OWNER, _TRUNK, _OWN_INNER, _ROOT_BOXES, _BRANCHES, _FIRST, _LAST, _IS_OWN, _LINES = range(11)


def room_for_top(boxes: int) -> Ints:
    """Return the memory of any top tree over so many root boxes. Only the pages that a rank uses cost anything."""
    return np.zeros((_LINES, 2 * boxes), np.int64)


@inline
def make_top(split: Ints, cuts: Ints, rank: int, room: Ints) -> Top:
    child, parent, owner = room[_CHILD], room[_PARENT], room[_OWNER]
    cells = _halve(split, cuts, rank, room)
    trunk = own_inner = 0
    for cell in range(cells - 1, -1, -1):
        if child[cell] >= 0 and room[_IS_OWN, cell]:
            room[_OWN_INNER, own_inner] = cell
            own_inner += 1
        elif child[cell] >= 0:
            room[_TRUNK, trunk] = cell
            trunk += 1
    branches = first_own = own = 0
    pending = stack_array(np.int64, MAX_DEPTH)
    pending[0], top = 0, 1
    while top:
        top -= 1
        cell = pending[top]
        if child[cell] == LEAF:
            room[_ROOT_BOXES, room[_FIRST, cell] - cuts[rank]] = cell
        if owner[cell] >= 0:
            room[_BRANCHES, branches] = cell
            branches += 1
            first_own += owner[cell] < rank
            own += owner[cell] == rank
        if child[cell] >= 0:
            pending[top], pending[top + 1] = child[cell] + 1, child[cell]
            top += 2
    by_cell = child[:cells], parent[:cells], owner[:cells]
    inner = room[_TRUNK][:trunk], room[_OWN_INNER][:own_inner]
    root_boxes = room[_ROOT_BOXES][: cuts[rank + 1] - cuts[rank]]
    return Top(
        *by_cell,
        *inner,
        root_boxes,
        room[_BRANCHES][:branches],
        room[_BRANCHES][first_own : first_own + own],
        first_own,
    )


@inline
def _halve(split: Ints, cuts: Ints, rank: int, room: Ints) -> int:
    """Halve the runs of root boxes, level by level, down to own boxes and others' branches. Count the cells."""
    child, parent, owner = room[_CHILD], room[_PARENT], room[_OWNER]
    first, last, is_own = room[_FIRST], room[_LAST], room[_IS_OWN]
    parent[0], first[0], last[0] = -1, 0, len(split)
    cell, cells = 0, 1
    while cell < cells:
        holder = last_at_most(cuts, first[cell])
        is_whole = last[cell] <= cuts[holder + 1]
        is_own[cell] = is_whole and holder == rank
        owner[cell] = holder if is_whole and not (cell and is_own[parent[cell]]) else -1
        if is_whole and holder != rank:
            child[cell] = ELSEWHERE
        elif last[cell] - first[cell] == 1:
            child[cell] = LEAF
        else:
            middle = first[cell] + 1
            for box in range(middle, last[cell]):
                middle = box if split[box] < split[middle] else middle
            child[cell] = cells
            parent[cells] = parent[cells + 1] = cell
            first[cells], last[cells] = first[cell], middle
            first[cells + 1], last[cells + 1] = middle, last[cell]
            cells += 2
        cell += 1
    return cells
