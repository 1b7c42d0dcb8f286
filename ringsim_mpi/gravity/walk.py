"""The tree walk goes down the targets' tree and the sources' together.

A cell of targets inherits a list of source cells from its parent. It takes those that are far away into a
Taylor series, opens those that are too close and larger than itself, and hands the rest to its children. A
group, at the bottom, settles all that is left. So a distant source is paid for once by many targets.

Every decision reads geometry alone, and every walk starts inside one root box. The lists and their order are
therefore the same on any number of ranks and threads.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.gravity.near import add_near_pull, extent_of
from ringsim_mpi.gravity.series import add_far_pull
from ringsim_mpi.gravity.sources import Sources, cell_of, centre_of, root_entry, sibling_entry
from ringsim_mpi.kernels import Floats, Ints, Record, inline, kernel, unsigned
from ringsim_mpi.kernels.intrinsics import fetch, stack_array
from ringsim_mpi.kernels.simd import maximum, minimum
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import difference, dot
from ringsim_mpi.tree.cells import LEAF_SIZE, corners, gap2, middle_and_half

BLOCK_SIZE = 2048
"""A thread takes a cell of at most this many targets at a time, and walks for it from the top."""
_LEVELS = 32
"""A block has fewer levels than this down to a group, even if every cut is as uneven as it may be."""

# A worker's lists: one of entries handed down for each level, then these.
_QUEUE, _TAKEN, _LEAVES, LISTS = range(_LEVELS, _LEVELS + 4)


class Walk(NamedTuple):
    group_size: int
    far_ratio2: float
    """A source is far from a cell of targets beyond the square root of this, in the cell's radii."""


@kernel
def walk_blocks(
    worker: int,
    workers: int,
    queue: Ints,
    blocks: Ints,
    sources: Sources,
    walk: Walk,
    all_lists: Ints,
    acceleration: Floats,
) -> bool:
    """Set the accelerations of the blocks that this thread claims, and return whether the lists were too short."""
    lists, cells = all_lists[worker], sources.cells
    pending, levels = stack_array(np.int64, MAX_DEPTH), stack_array(np.int64, MAX_DEPTH)
    inherited = stack_array(np.int64, _LEVELS)
    extent = extent_of(sources)
    inherited[0] = len(sources.shifts) if cells[0].mass > 0.0 else 0
    for image in range(inherited[0]):
        lists[0, image] = root_entry(image)

    for task in claimed(queue, len(blocks), worker, workers):
        block = cells[blocks[task, 0]]
        for axis in range(3):
            for row in range(unsigned(block.start), unsigned(block.start + block.count)):
                acceleration[axis, row] = 0.0
        fetch(cells[max(block.child, 0) :][: 2 * ((block.count - 1) // LEAF_SIZE)])
        pending[0] = blocks[task, 0]
        levels[0] = 0
        top = 1
        while top:
            top -= 1
            target, level = cells[pending[top]], levels[top]
            queued = _start_queue(lists[level][: inherited[level]], lists[_QUEUE])
            if target.count <= walk.group_size:
                whole, opened, finest = _settle(sources, target, lists[_QUEUE], queued, lists[_TAKEN], lists[_LEAVES])
                if whole < 0:
                    return True
                near = lists[_TAKEN][:whole], lists[_LEAVES][:opened]
                add_near_pull(sources, near[0], near[1], target, finest, extent, acceleration)
                continue
            far, inherited[level + 1] = _sift(
                sources, walk, target, lists[_QUEUE], queued, lists[_TAKEN], lists[level + 1]
            )
            if far < 0:
                return True
            if far:
                add_far_pull(sources, lists[_TAKEN][:far], target, middle_and_half(target)[0], acceleration)
            pending[top], pending[top + 1] = target.child + 1, target.child
            levels[top] = levels[top + 1] = level + 1
            top += 2
    return False


@inline
def _start_queue(inherited: Ints, queue: Ints) -> int:
    for k in range(unsigned(len(inherited))):
        queue[k] = inherited[k]
    return len(inherited)


# Where an entry belongs cannot be predicted, so these two loops write it to every list and advance only one.


@inline
def _sift(
    sources: Sources, walk: Walk, target: Record, queue: Ints, count: int, far: Ints, handed: Ints
) -> tuple[int, int]:
    """Sort a cell's sources, and return how many are far (-1 if the lists are too short) and how many handed down."""
    low, high = corners(target)
    middle, half = middle_and_half(target)
    radius = math.sqrt(dot(half, half))
    far2 = walk.far_ratio2 * dot(half, half)
    head = far_count = handed_count = 0
    while head < count < len(queue) - 2:
        entry = queue[unsigned(head)]
        head += 1
        source, point = cell_of(sources, entry), centre_of(sources, entry)
        apart = difference(point, middle)
        is_distant = gap2(point, low, high) > source.opening2
        is_far = is_distant & (dot(apart, apart) > far2)
        opens = (not is_distant) & (source.child >= 0) & (source.size > radius)
        far[unsigned(far_count)] = handed[unsigned(handed_count)] = entry
        _queue_children(entry, source, queue, count)
        far_count += is_far
        handed_count += not (is_far | opens)
        count += 2 * opens
    return far_count if head == count else -1, handed_count


@inline
def _settle(
    sources: Sources, group: Record, queue: Ints, count: int, whole: Ints, leaves: Ints
) -> tuple[int, int, float]:
    """Return how many cells pull whole (-1 if the lists are too short), how many leaves particle by particle, and
    the finest scale among them: the size of a full cell, or its distance if that is larger.
    """
    low, high = corners(group)
    head = whole_count = leaf_count = 0
    finest2 = math.inf
    while head < count < len(queue) - 2:
        entry = queue[unsigned(head)]
        head += 1
        source = cell_of(sources, entry)
        distance2 = gap2(centre_of(sources, entry), low, high)
        is_close, is_full = distance2 <= source.opening2, (source.count >= LEAF_SIZE) & (source.mass > 0.0)
        finest2 = minimum(finest2, maximum(distance2, source.size * source.size) if is_full else math.inf)
        opens = is_close & (source.child >= 0)
        whole[unsigned(whole_count)] = leaves[unsigned(leaf_count)] = entry
        _queue_children(entry, source, queue, count)
        whole_count += not is_close
        leaf_count += is_close ^ opens
        count += 2 * opens
    return whole_count if head == count else -1, leaf_count, math.sqrt(finest2)


@inline
def _queue_children(entry: int, source: Record, queue: Ints, count: int) -> None:
    first = sibling_entry(entry, source.child)
    queue[unsigned(count)], queue[unsigned(count + 1)] = first, first + 1
