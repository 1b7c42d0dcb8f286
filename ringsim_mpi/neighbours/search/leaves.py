"""Two leaves whose boxes meet have all their spheres tested against each other (after Páll & Hess 2013).

That test is in single precision and errs on the safe side. The few pairs that pass it then take the exact one.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import has_one_image, in_nearest_image
from ringsim_mpi.kernels import Compiled, Floats, Ints, Record, Records, inline, kernel, unsigned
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
from ringsim_mpi.parallel.team import share
from ringsim_mpi.tree.cells import LEAF_SIZE

ROWS = np.dtype([("start", "u4"), ("count", "u4")], align=True)
SPAN = np.dtype([("thread", "i8"), ("first", "i8"), ("bunch", "i8"), ("last", "i8")])
"""A span of a thread's list has so many leaves of a `bunch`, and then the other leaves that are near those."""
_ROUNDING, _DOUBLE_ROUNDING, _UNDERFLOW = 2e-6, 1e-13, 1e-36
"""These bound the errors of the test: relative ones in single and in double precision, and an absolute one."""
_POWER, _LINES = 4, 5
_MASKS_A_WORD = 64 // LEAF_SIZE


class _Scratch(NamedTuple):
    """A thread's room for one span."""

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


class LeafPairs(Compiled):
    """A list of leaves, and each thread's room to search one of its spans."""

    leaves: Buffer = Buffer(ROWS, 1)
    spans: Buffer = Buffer(SPAN)
    """The first spans are of own leaves, in the order of their rows. A later one's bunch is a leaf of ghosts."""
    own_spans: int
    all_spans: int
    _spheres: Buffer = Buffer(np.float32, 1)
    _boxes: Buffer = Buffer(np.float32, 1, 6)
    _met: Buffer = Buffer(np.uint32, 1)
    _words: Buffer = Buffer(np.int64, 1)
    _hits: Buffer = Buffer(np.int64, 1, 3)

    def __init__(self, threads: int) -> None:
        self.leaves = Buffer(ROWS, threads)
        self._spheres = Buffer(np.float32, threads)
        self._boxes = Buffer(np.float32, threads, 6)
        self._met = Buffer(np.uint32, threads)
        self._words = Buffer(np.int64, threads)
        self._hits = Buffer(np.int64, threads, 3)

    @inline
    def make_room(self, longest_span: int) -> None:
        self._spheres.fit(longest_span * _LINES * LANES)
        self._boxes.fit(longest_span)
        self._met.fit(longest_span)
        self._hits.fit(self._words.fit(LEAF_SIZE * (longest_span // _MASKS_A_WORD + 1)).shape[1])

    @inline
    def scratch(self, worker: int) -> _Scratch:
        words = self._words.array[worker]
        of_leaves = self._spheres.array[worker], self._boxes.array[worker], self._met.array[worker]
        return _Scratch(*of_leaves, words.view(np.uint16), words, self._hits.array[worker])


@kernel
def search_leaves(worker: int, workers: int, listed: LeafPairs, spheres: Spheres, found: PairLists) -> int:
    """List the pairs of own rows in the order of a and then of b. Those with a ghost end each thread's list."""
    scratch = listed.scratch(worker)
    spans, own_spans = listed.spans.array[: listed.all_spans], listed.own_spans
    pairs = found.lists.array[worker]
    count = 0
    low, high = share(spheres.own, worker, workers)
    ghosts = share(len(spans) - own_spans, worker, workers)
    for task, span in enumerate(spans):
        near = listed.leaves.array[span.thread][span.first : span.last]
        is_own = task < own_spans
        before = count
        if not (low <= near[0].start < high if is_own else ghosts[0] <= task - own_spans < ghosts[1]):
            continue
        _frame(near, span.bunch, spheres, scratch)
        for k in range(span.bunch):
            count = _search_from(near, k, is_own, scratch, pairs, count)
        if count < len(pairs):
            count = _keep_overlapping(spheres, pairs, before, count)
    found.counts[worker] = count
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
    lattice = spheres.lattice
    origin = column(spheres.position, near[bunch // 2].start)
    widest = like(spheres.reach, 0.0)
    for leaf in near:
        widest = maximum(widest, where(first_lanes(leaf.count), load(spheres.reach, leaf.start), 0.0))
    (x, y, z), half = _extent(near[:bunch], spheres, origin)
    reach = 2.0 * highest(widest)
    origin = add(origin, (x * (lattice.period_x > 0), y * (lattice.period_y > 0), z * (lattice.period_z > 0)))
    half = add(half, (reach, reach, reach))
    fits_x, fits_y, fits_z = has_one_image(lattice, half)
    unit = 1.0 / max(max(half), 1e-290)
    scales = unit * fits_x, unit * fits_y, unit * fits_z
    size = abs(origin[0]) + abs(origin[1]) + abs(origin[2]) + lattice.period_x + lattice.period_y + lattice.period_z
    for k, leaf in enumerate(near):
        dx, dy, dz = _centres(spheres, leaf, origin)
        single = scratch.boxes
        centres = like(single, dx * scales[0]), like(single, dy * scales[1]), like(single, dz * scales[2])
        reaches = (load(spheres.reach, leaf.start) + _DOUBLE_ROUNDING * size) * unit
        _note_leaf(scratch, k, leaf, centres, like(single, reaches))


@inline
def _note_leaf(scratch: _Scratch, k: int, leaf: Record, centres: Triple, reach: Lanes) -> None:
    x, y, z = centres
    rows = first_lanes(leaf.count)
    first = k * _LINES * LANES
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
    x = load(other, 0)
    y = load(other, LANES)
    z = load(other, 2 * LANES)
    reach = load(other, 3 * LANES)
    power, present = -load(other, _POWER * LANES), first_lanes(count)
    for row in range(LEAF_SIZE):
        near = fma(
            x, own[row], fma(y, own[LANES + row], fma(z, own[2 * LANES + row], fma(reach, own[3 * LANES + row], power)))
        )
        masks[unsigned(row) * stride] = present & ~(near <= own[_POWER * LANES + row])


@inline
def _list_hits(leaf: Record, words: Ints, width: int, hits: Ints) -> int:
    held = 0
    row = np.int64(leaf.start)
    place = 0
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
