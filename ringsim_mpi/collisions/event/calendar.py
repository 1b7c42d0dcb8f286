"""The event calendar is a heap of the next few events, and unsorted, equal buckets of the rest (after Paul 2007).

The buckets also tell which particles will soon be needed, so that they can be fetched ahead.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Ints, Record, Records, inline, unsigned

EVENT = np.dtype([("time", "f8"), ("row", "u4"), ("partner", "u4"), ("made", "i8")], align=True)
"""`made` counts the legs that had ended at the prediction. If `partner` is `row`, the particle leaves its skin."""
BUCKET_SIZE = 16
_WAITING, _OPENED, SCHEDULED = range(3)


class Calendar(NamedTuple):
    heap: Records
    """The heap starts at index 1. It also takes the events that a full bucket cannot."""
    buckets: Records
    filled: Ints
    """This counts the events in each bucket, and in two more buckets that stay empty."""
    progress: Ints
    """This counts the events in the heap, the buckets emptied into it, and the events ever scheduled."""
    begin: float
    rate: float
    """The rate is the number of buckets per unit time."""
    plans: Records
    """The ids in the particles' plans order simultaneous events."""


@inline
def schedule(calendar: Calendar, time: float, row: int, partner: int, made: int) -> None:
    calendar.progress[SCHEDULED] += 1
    bucket = _bucket_of(calendar, time)
    if bucket < calendar.progress[_OPENED] or calendar.filled[bucket] == BUCKET_SIZE:
        calendar.progress[_WAITING] += 1
        place = calendar.progress[_WAITING]
        _write(calendar.heap[0], time, row, partner, made)
        _rise(calendar, calendar.heap[0], place)
    else:
        _write(calendar.buckets[unsigned(bucket * BUCKET_SIZE + calendar.filled[bucket])], time, row, partner, made)
        calendar.filled[bucket] += 1


@inline
def bucket_due(calendar: Calendar) -> int:
    """Return the bucket to empty before the heap's first event is sure to be the next of all, or -1."""
    opened = calendar.progress[_OPENED]
    is_sure = calendar.progress[_WAITING] and _bucket_of(calendar, calendar.heap[1].time) < opened
    return -1 if is_sure or opened == len(calendar.filled) - 2 else int(opened)


@inline
def places_in(calendar: Calendar, bucket: int) -> range:
    return range(unsigned(bucket * BUCKET_SIZE), unsigned(bucket * BUCKET_SIZE + calendar.filled[bucket]))


@inline
def open_bucket(calendar: Calendar, bucket: int) -> None:
    calendar.progress[_OPENED] = bucket + 1
    for place in places_in(calendar, bucket):
        event = calendar.buckets[place]
        if still_holds(calendar.plans, event.row, event.partner, event.made):
            calendar.progress[_WAITING] += 1
            _rise(calendar, event, calendar.progress[_WAITING])


@inline
def still_holds(plans: Records, row: int, partner: int, made: int) -> bool:
    """Tell whether neither particle has collided since the prediction (Lubachevsky 1991)."""
    return bool(max(plans[row].last_leg, plans[partner].last_leg) < made)


@inline
def has_room(calendar: Calendar, events: int) -> bool:
    return bool(calendar.progress[SCHEDULED] + events < len(calendar.heap))


@inline
def is_empty(calendar: Calendar) -> bool:
    return bool(calendar.progress[_WAITING] == 0)


@inline
def take_next(calendar: Calendar) -> tuple[float, int, int, int]:
    heap, last = calendar.heap, calendar.progress[_WAITING]
    first, hole = (heap[1].time, heap[1].row, heap[1].partner, heap[1].made), 1
    calendar.progress[_WAITING] = last - 1
    while 2 * hole < last:
        child = 2 * hole + _precedes(calendar, heap[unsigned(2 * hole + 1)], heap[unsigned(2 * hole)])
        heap[unsigned(hole)] = heap[unsigned(child)]
        hole = child
    if hole < last:
        _rise(calendar, heap[unsigned(last)], hole)
    return first


@inline
def _rise(calendar: Calendar, event: Record, hole: int) -> None:
    heap = calendar.heap
    while hole > 1 and _precedes(calendar, event, heap[unsigned(hole >> 1)]):
        heap[unsigned(hole)] = heap[unsigned(hole >> 1)]
        hole >>= 1
    heap[unsigned(hole)] = event


@inline
def _precedes(calendar: Calendar, one: Record, other: Record) -> bool:
    if one.time != other.time:
        return bool(one.time < other.time)
    return _ids(calendar, one) < _ids(calendar, other)


@inline
def _ids(calendar: Calendar, event: Record) -> tuple[int, int]:
    a, b = calendar.plans[event.row].id, calendar.plans[event.partner].id
    return min(a, b), max(a, b)


@inline
def _bucket_of(calendar: Calendar, time: float) -> int:
    return min(int((time - calendar.begin) * calendar.rate), len(calendar.filled) - 3)


@inline
def _write(event: Record, time: float, row: int, partner: int, made: int) -> None:
    event.time, event.row, event.partner, event.made = time, row, partner, made
