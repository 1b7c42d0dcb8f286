"""Two leaves whose boxes meet have all their spheres tested against each other (after Páll & Hess 2013).

That test is in single precision and errs on the safe side. The few pairs that pass it then take the exact one.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import has_one_image, in_nearest_image
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.bits import append_set_bits, lowest_bit
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import (
    HALF,
    LANES,
    Lanes,
    first_lanes,
    fma,
    highest,
    like,
    load,
    lowest,
    maximum,
    minimum,
    store,
    where,
)
from ringsim_mpi.kernels.simd.records import rows_at, take
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    column,
    difference,
    dot,
    load_triple,
    scaled,
    take_triple,
    where_triple,
)
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres, note_pair, overlapping
from ringsim_mpi.parallel.team import Team, share
from ringsim_mpi.tree.cells import LEAF_SIZE

ROWS = np.dtype([("start", "u4"), ("count", "u4")], align=True)
SPAN = np.dtype([("first", "i8"), ("bunch", "i8"), ("last", "i8")])
"""A span of a list has so many leaves of a `bunch`, and then the other leaves that are near those."""
_ROUNDING, _DOUBLE_ROUNDING, _UNDERFLOW = 2e-6, 1e-13, 1e-36
"""These bound the errors of the test: relative ones in single and in double precision, and an absolute one."""
_POWER, _LINES = 4, 5
_MASKS_A_WORD = 64 // LEAF_SIZE


class LeafList(NamedTuple):
    """The first spans are of own leaves, in the order of their rows. A later one's bunch is a leaf of ghosts."""

    leaves: Records
    spans: Records
    own_spans: int


class _Scratch(NamedTuple):
    """This is a thread's room for one span. Python holds those of all threads, along a first axis."""

    spheres: Floats
    """Each leaf has a vector of centres, of reaches, and of powers, (|centre|² − reach²)/2, in the bunch's frame."""
    boxes: Floats
    """Each leaf has a column of lower and upper bounds."""
    met: Ints
    masks: Ints
    """Each row of a leaf has a mask of the spheres that it may touch, for each leaf that is met."""
    words: Ints
    """This is the memory of the masks again, four at a time."""
    hits: Ints
    """The words that are not zero stand here, each with its row and the place of its first leaf."""


class LeafPairs:
    def __init__(self, team: Team) -> None:
        self._spheres, self._boxes = Buffer(np.float32, team.size), Buffer(np.float32, team.size, 6)
        self._met, self._words = Buffer(np.uint32, team.size), Buffer(np.int64, team.size)
        self._hits = Buffer(np.int64, team.size, 3)

    def take(self, listed: LeafList, longest: int) -> None:
        """Work from now on with this list, whose spans are at most so long."""
        words, self._listed = self._words.fit(LEAF_SIZE * (longest // _MASKS_A_WORD + 1)), listed
        spheres, hits = self._spheres.fit(longest * _LINES * LANES), self._hits.fit(words.shape[1])
        self._scratch = _Scratch(
            spheres, self._boxes.fit(longest), self._met.fit(longest), words.view(np.uint16), words, hits
        )

    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        """List the pairs of own rows in the order of a and then of b. Those with a ghost end each thread's list."""
        pairs.fill(_search, self._listed, spheres, self._scratch, items=spheres.own)


@kernel
def _search(
    worker: int, workers: int, queue: Ints, listed: LeafList, spheres: Spheres, room: _Scratch, all_pairs: Records
) -> int:
    scratch = _Scratch(
        room[0][worker], room[1][worker], room[2][worker], room[3][worker], room[4][worker], room[5][worker]
    )
    (leaves, spans, own_spans), pairs, count = listed, all_pairs[worker], 0
    (low, high), ghosts = share(spheres.own, worker, workers), share(len(spans) - own_spans, worker, workers)
    for task, span in enumerate(spans):
        near, is_own, before = leaves[span.first : span.last], task < own_spans, count
        if not (low <= near[0].start < high if is_own else ghosts[0] <= task - own_spans < ghosts[1]):
            continue
        _frame(near, span.bunch, spheres, scratch)
        for k in range(span.bunch):
            count = _search_from(near, k, is_own, scratch, pairs, count)
        if count < len(pairs):
            count = _keep_overlapping(spheres, pairs, before, count)
    return count


@inline
def _centres(spheres: Spheres, leaf: Record, origin: Triple) -> Triple:
    apart = difference(load_triple(spheres.position, leaf.start), origin)
    return in_nearest_image(spheres.lattice, where_triple(first_lanes(leaf.count), apart, ZERO))


@inline
def _extent(bunch: Records, spheres: Spheres, origin: Triple) -> tuple[Triple, Triple]:
    """Return the middle and the half-sides of a box around a bunch's centres, as seen from one of them."""
    zero = like(spheres.reach, 0.0)
    lows = highs = zero, zero, zero
    for leaf in bunch:
        x, y, z = _centres(spheres, leaf, origin)
        lows = minimum(lows[0], x), minimum(lows[1], y), minimum(lows[2], z)
        highs = maximum(highs[0], x), maximum(highs[1], y), maximum(highs[2], z)
    low = lowest(lows[0]), lowest(lows[1]), lowest(lows[2])
    high = highest(highs[0]), highest(highs[1]), highest(highs[2])
    return scaled(add(low, high), 0.5), scaled(difference(high, low), 0.5)


@inline
def _frame(near: Records, bunch: int, spheres: Spheres, scratch: _Scratch) -> None:
    """Copy a span's spheres into its bunch's frame, each in the image that is nearest to the middle of the bunch.

    Along an axis on which another image could touch the bunch too, all are put at 0. That only adds pairs. Along one
    with no images, the origin is a sphere in the bunch's bulk, so that a stray costs the others no precision.
    """
    lattice, origin, widest = (
        spheres.lattice,
        column(spheres.position, near[bunch // 2].start),
        like(spheres.reach, 0.0),
    )
    for leaf in near:
        widest = maximum(widest, where(first_lanes(leaf.count), load(spheres.reach, leaf.start), 0.0))
    ((x, y, z), half), reach = _extent(near[:bunch], spheres, origin), 2.0 * highest(widest)
    origin = add(origin, (x * (lattice.period_x > 0), y * (lattice.period_y > 0), z * (lattice.period_z > 0)))
    half = add(half, (reach, reach, reach))
    (fits_x, fits_y, fits_z), unit = has_one_image(lattice, half), 1.0 / max(max(half), 1e-290)
    scales = unit * fits_x, unit * fits_y, unit * fits_z
    size = abs(origin[0]) + abs(origin[1]) + abs(origin[2]) + lattice.period_x + lattice.period_y + lattice.period_z
    for k, leaf in enumerate(near):
        (dx, dy, dz), single = _centres(spheres, leaf, origin), scratch.boxes
        centres = like(single, dx * scales[0]), like(single, dy * scales[1]), like(single, dz * scales[2])
        reaches = (load(spheres.reach, leaf.start) + _DOUBLE_ROUNDING * size) * unit
        _note_leaf(scratch, k, leaf, centres, like(single, reaches))


@inline
def _note_leaf(scratch: _Scratch, k: int, leaf: Record, centres: Triple, reach: Lanes) -> None:
    (x, y, z), rows, first = centres, first_lanes(leaf.count), k * _LINES * LANES
    reach = fma(abs(x) + abs(y) + abs(z) + reach, _ROUNDING, reach + _UNDERFLOW)
    power = dot(centres, centres) * (0.5 - _ROUNDING) - fma(reach * reach, 0.5 + _ROUNDING, _UNDERFLOW)
    for line, lanes in enumerate((x, y, z, reach, power)):
        store(scratch.spheres, first + line * LANES, lanes)
    for axis in range(3):
        scratch.boxes[axis, k] = lowest(where(rows, centres[axis] - reach, math.inf))
        scratch.boxes[3 + axis, k] = highest(where(rows, centres[axis] + reach, -math.inf))


@inline
def _search_from(near: Records, k: int, is_own: bool, scratch: _Scratch, pairs: Records, count: int) -> int:
    """Pair the spheres of one leaf with those of the later leaves in its span and, if they are own, with each other."""
    spheres, boxes, met, masks, words, hits = scratch
    leaf, found = near[k], 0
    for start in range(k + (not is_own), len(near), LANES):
        meets = first_lanes(len(near) - start)
        for axis in range(3):
            meets &= ~(
                (load(boxes[axis], start) > boxes[3 + axis, k]) | (load(boxes[3 + axis], start) < boxes[axis, k])
            )
        found = append_set_bits(met, append_set_bits(met, found, start, meets), start + HALF, meets >> HALF)
    if not found:
        return count
    width = -(-found // _MASKS_A_WORD)
    stride = unsigned(width * _MASKS_A_WORD)
    for row in range(LEAF_SIZE):
        words[unsigned((row + 1) * width - 1)] = 0
    for place in range(found):
        other = met[place]
        _test_leaves(
            spheres[k * _LINES * LANES :], spheres[other * _LINES * LANES :], near[other].count, masks[place:], stride
        )
        met[place] = near[other].start
    for row in range(LEAF_SIZE * is_own):
        masks[unsigned(row) * stride] &= -2 << row
    return _note_hits(hits, _list_hits(leaf, words, width, hits), met, pairs, count)


@inline
def _test_leaves(own: Floats, other: Floats, count: int, masks: Ints, stride: int) -> None:
    """Two spheres overlap if their powers add up to less than a·b + r_a r_b. Here NaN overlaps too."""
    x, y, z, reach = load(other, 0), load(other, LANES), load(other, 2 * LANES), load(other, 3 * LANES)
    power, present = -load(other, _POWER * LANES), first_lanes(count)
    for row in range(LEAF_SIZE):
        near = fma(
            x, own[row], fma(y, own[LANES + row], fma(z, own[2 * LANES + row], fma(reach, own[3 * LANES + row], power)))
        )
        masks[unsigned(row) * stride] = present & ~(near <= own[_POWER * LANES + row])


@inline
def _list_hits(leaf: Record, words: Ints, width: int, hits: Ints) -> int:
    held, row, place = 0, np.int64(leaf.start), 0
    for word in words[: leaf.count * width]:
        hits[0, unsigned(held)], hits[1, unsigned(held)], hits[2, unsigned(held)] = word, row, place
        held, is_last = held + (word != 0), place == (width - 1) * _MASKS_A_WORD
        row, place = row + is_last, 0 if is_last else place + _MASKS_A_WORD
    return held


@inline
def _note_hits(hits: Ints, held: int, starts: Ints, pairs: Records, count: int) -> int:
    """Turn all hits into pairs in one loop, as the CPU could not predict the end of a loop over each hit's few bits."""
    k = 0
    while k < held:
        word, row, place = column(hits, unsigned(k))
        bit = unsigned(lowest_bit(word))
        other = starts[unsigned(place) + bit // unsigned(LEAF_SIZE)] + bit % unsigned(LEAF_SIZE)
        count = note_pair(row, other, pairs, count)
        hits[0, unsigned(k)] = word & (word - 1)
        k += word & (word - 1) == 0
    return count


@inline
def _keep_overlapping(spheres: Spheres, pairs: Records, first: int, last: int) -> int:
    kept = first
    for start in range(first, last, HALF):
        a, b = rows_at(pairs.a, start, last), rows_at(pairs.b, start, last)
        one, other = (take_triple(spheres.position, a), take(spheres.reach, a)), take_triple(spheres.position, b)
        bits = overlapping(spheres.lattice, one[0], one[1], other, take(spheres.reach, b))
        if kept == start and bits == first_lanes(HALF):
            kept = min(start + HALF, last)
            continue
        for lane in range(min(last - start, HALF)):
            pairs[kept] = pairs[start + lane]
            kept += bits >> lane & 1
    return kept
