"""A zone's window is played out event by event."""

import math
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.event.calendar import (
    Calendar,
    bucket_due,
    has_room,
    is_empty,
    open_bucket,
    places_in,
    schedule,
    still_holds,
    take_next,
)
from ringsim_mpi.collisions.event.log import Log, end_leg
from ringsim_mpi.collisions.event.paths import (
    Window,
    ZoneSpheres,
    gather_paths,
    one_path,
    time_of_straying,
    times_of_contact,
)
from ringsim_mpi.collisions.impact import Encounter, impact
from ringsim_mpi.collisions.restitution import Restitution, elastic
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.lattice import Lattice, in_image_nearest_at
from ringsim_mpi.kernels import Floats, Ints, Record, inline, kernel, subroutine, unsigned
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.intrinsics import prefetch, stack_array, stack_matrix
from ringsim_mpi.kernels.simd import HALF, LANES, first_lanes, load, store
from ringsim_mpi.kernels.simd.records import rows_at
from ringsim_mpi.kernels.triples import Triple, add_scaled, difference, dot, put_triple, triple
from ringsim_mpi.neighbours.geometry import mass_shares

COLLAPSE_GAP = 1e-4
"""An impact is elastic if, at its speed, less than this share of the smaller radius has closed since either sphere's
last one. That bounds the rate of a collapsing cluster's collisions (after Luding & McNamara 1998)."""
_BATCH = 256


class Laws(NamedTuple):
    restitution: Restitution
    surface: Any
    orientation: Any


@kernel
def predict_all(spheres: ZoneSpheres, window: Window, calendar: Calendar) -> None:
    """Predict the first events of a window. Each pair is taken once, in batches that fill their vectors."""
    batch, count = stack_matrix(np.uint32, 2, _BATCH), 0
    for row, plan in enumerate(spheres.plans):
        _predict_straying(spheres, window, calendar, row, window.begin, 0)
        for other in spheres.neighbours[plan.first : plan.stop]:
            batch[0, unsigned(count)], batch[1, unsigned(count)] = row, other
            count += row < other
            if count == _BATCH:
                _predict_pairs(spheres, window, calendar, batch[0], batch[1])
                count = 0
    _predict_pairs(spheres, window, calendar, batch[0][:count], batch[1][:count])


@subroutine
def _predict_pairs(spheres: ZoneSpheres, window: Window, calendar: Calendar, rows: Ints, others: Ints) -> None:
    times, count = stack_array(np.float64, _BATCH), len(rows)
    for first in range(0, count, HALF):
        a = gather_paths(spheres.paths, rows_at(rows, first, count))
        b = gather_paths(spheres.paths, rows_at(others, first, count))
        store(times, first, times_of_contact(window, a, b, window.begin))
    for first in range(0, count, 64):
        for k in set_bits(_due(times, first, count, window.end)):
            schedule(calendar, times[first + k], rows[first + k], others[first + k], 0)


@inline
def _due(times: Floats, first: int, count: int, end: float) -> int:
    """Return a bit for each of up to 64 times that is before the end."""
    bits = 0
    for start in range(first, min(first + 64, count), LANES):
        bits |= ((load(times, start) < end) & first_lanes(count - start)) << (start - first)
    return bits


@inline
def _predict(spheres: ZoneSpheres, window: Window, calendar: Calendar, row: int, now: float, legs: int) -> None:
    """Schedule all events that a particle's new path leads to."""
    path, plan, times = one_path(spheres.paths[row]), spheres.plans[row], stack_array(np.float64, 64)
    _predict_straying(spheres, window, calendar, row, now, legs)
    for begin in range(plan.first, plan.stop, 64):
        others = spheres.neighbours[begin : min(begin + 64, plan.stop)]
        for first in range(0, len(others), HALF):
            theirs = gather_paths(spheres.paths, rows_at(others, first, len(others)))
            store(times, first, times_of_contact(window, path, theirs, now))
        for k in set_bits(_due(times, 0, len(others), window.end)):
            schedule(calendar, times[k], row, others[k], legs)


@inline
def _predict_straying(
    spheres: ZoneSpheres, window: Window, calendar: Calendar, row: int, now: float, legs: int
) -> None:
    """Schedule when a particle leaves its skin. For a ghost, the zone that owns the original does that."""
    time = time_of_straying(window, spheres.paths[row], spheres.plans[row], now)
    if time < window.end and row < spheres.own:
        schedule(calendar, time, row, row, legs)


@kernel
def play(
    spheres: ZoneSpheres, window: Window, calendar: Calendar, laws: Laws, log: Log, horizon: Floats
) -> tuple[float, int]:
    """Play until the window ends, a particle strays or room runs out. Return that time, and the count of ended legs.

    Threads share the `horizon`, the time at which one has stopped. What the others played past it would be undone.
    """
    legs, plans = 0, spheres.plans
    while True:
        bucket = bucket_due(calendar)
        if bucket >= 0:
            _fetch_ahead(spheres, calendar, bucket)
            open_bucket(calendar, bucket)
            continue
        if is_empty(calendar):
            return window.end, legs
        now, a, b, made = take_next(calendar)
        if not still_holds(plans, a, b, made):
            continue
        most_events = plans[a].stop - plans[a].first + plans[b].stop - plans[b].first + 2
        if a == b or now > horizon[0] or legs == len(log.legs) or not has_room(calendar, most_events):
            horizon[0] = min(horizon[0], now)
            return now, legs
        a, b = (a, b) if plans[a].id < plans[b].id else (b, a)
        for k in range(2):
            _fetch_neighbours(spheres, b if k else a)
            end_leg(log, spheres, legs + k, b if k else a, now)
        for k, amount in enumerate(_collide(spheres, window.lattice, laws, a, b, now)):
            log.totals[legs // 2, k] = amount
        legs += 2
        for k in range(2):
            _predict(spheres, window, calendar, b if k else a, now, legs)


@inline
def _fetch_ahead(spheres: ZoneSpheres, calendar: Calendar, bucket: int) -> None:
    """Prefetch the particles of the bucket after next, and the neighbour lists of the next."""
    for place in places_in(calendar, bucket + 2):
        event = calendar.buckets[place]
        for row in (event.row, event.partner):
            prefetch(spheres.plans, row)
            prefetch(spheres.paths, row)
    for place in places_in(calendar, bucket + 1):
        event = calendar.buckets[place]
        for row in (event.row, event.partner):
            prefetch(spheres.neighbours, spheres.plans[row].first)
            prefetch(spheres.neighbours, spheres.plans[row].stop - 1)


@inline
def _fetch_neighbours(spheres: ZoneSpheres, row: int) -> None:
    for place in range(unsigned(spheres.plans[row].first), unsigned(spheres.plans[row].stop)):
        prefetch(spheres.paths, spheres.neighbours[place])


@inline
def _collide(spheres: ZoneSpheres, lattice: Lattice, laws: Laws, a: int, b: int, now: float) -> ContactTotals:
    path_a, path_b = spheres.paths[a], spheres.paths[b]
    start = difference(triple(path_b.start), triple(path_a.start))
    velocity = difference(triple(path_b.velocity), triple(path_a.velocity))
    apart, velocity = in_image_nearest_at(lattice, start, velocity, now, now)
    distance = math.sqrt(dot(apart, apart))
    smaller = min(path_a.radius, path_b.radius) or max(path_a.radius, path_b.radius)
    closed = -dot(apart, velocity) / distance * (now - max(path_a.since, path_b.since))
    restitution = elastic(laws.restitution) if closed < COLLAPSE_GAP * smaller else laws.restitution
    share_a, share_b, mass = mass_shares(spheres.plans[a].mass, spheres.plans[b].mass)
    encounter = Encounter(apart, velocity, distance, path_a.radius, path_b.radius, share_a, share_b, mass)

    laws.orientation.turn_to(a, now, now)
    laws.orientation.turn_to(b, now, now)
    change, done = impact(restitution, laws.surface, lattice.omega, encounter, a, b)
    _deflect(path_a, change, -share_a, now)
    _deflect(path_b, change, share_b, now)
    overlap = (path_a.radius + path_b.radius - distance) / smaller
    return ContactTotals(done.impacts, done.transport, done.dissipated, done.virial, overlap)


@inline
def _deflect(path: Record, change: Triple, share: float, now: float) -> None:
    put_triple(path.velocity, add_scaled(triple(path.velocity), change, share))
    put_triple(path.start, add_scaled(triple(path.start), change, -share * now))
    path.since = now
