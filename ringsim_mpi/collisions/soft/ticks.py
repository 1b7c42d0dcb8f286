"""Working through the ticks of a long step, on all of a rank's threads.

At a tick each thread finds what its share of the pairs does. Then each kicks its share of the particles, in the
order of the pairs. A particle kicked beyond its leeway gets more and wakes all its pairs, so a resting pair that is
struck misses nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.soft import sleep
from ringsim_mpi.collisions.soft.contacts import Contacts, press
from ringsim_mpi.collisions.soft.scene import Scene, particles_of, time_of
from ringsim_mpi.collisions.soft.sleep import ROOM, WORD, PairList
from ringsim_mpi.collisions.soft.springs import Spring
from ringsim_mpi.kernels import Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.intrinsics import prefetch, stack_array
from ringsim_mpi.kernels.simd import LANES, maximum
from ringsim_mpi.kernels.triples import Triple, add_scaled, column, difference, dot, put_triple, triple
from ringsim_mpi.parallel.team import meet, share

REPORT = np.dtype([(name, "i8") for name in ("first", "last", "last_shared", "next_tick")] + [("line", "i8", 4)])
"""Where a thread's contacts are listed, and which of them it shares; and when its pairs are next due."""
_SPARE_LEEWAY = 3.0
_LOOK_AHEAD = 8


class Work(NamedTuple):
    spring: Spring
    contacts: Contacts
    shared: Ints
    """The places of contacts that kick another thread's particle."""
    reports: Any


@kernel
def run_ticks(
    worker: int, workers: int, gate: Ints, scene: Scene, surface: Any, work: Work, tick: int, stop: int
) -> int:
    """Take every tick from `tick` to before `stop` at which a pair is due, and return the next such."""
    first, last = share(-(-len(scene.pairs) // WORD), worker, workers)
    pairs = first * WORD, min(last * WORD, len(scene.pairs))
    particles = _first_particle(scene, pairs[0]) if worker else 0, _first_particle(scene, pairs[1])
    own = max(particles[0], scene.first_own), min(particles[1], scene.last_own)
    report = work.reports[worker]
    report.first = pairs[0] + worker * LANES
    while tick < stop:
        report.last = _find_contacts(scene, surface, work, tick, pairs, report.first)
        report.last_shared = _list_shared(work, report.first, report.last, particles) if workers > 1 else 0
        is_quiet = report.last == report.first
        levels = scene.levels[pairs[0] : pairs[1]]
        report.next_tick = sleep.next_due(levels, tick, scene.clock.ticks) if is_quiet else tick + 1
        if not meet(gate, worker, workers):
            break
        upcoming = scene.clock.ticks
        for theirs in work.reports[:workers]:
            upcoming = min(upcoming, theirs.next_tick)
        # A pair's second particle comes later along the curve, so only earlier threads share with this one.
        for theirs in work.reports[:worker]:
            for place in work.shared[theirs.first : theirs.last_shared]:
                _apply(scene, surface, work.contacts, int(np.int64(place)), tick, own)
        for place in range(report.first, report.last):
            _apply(scene, surface, work.contacts, place, tick, own)
        meet(gate, worker, workers)
        tick = upcoming
    return tick


@inline
def _first_particle(scene: Scene, pair: int) -> int:
    return int(np.int64(particles_of(scene.pairs[pair])[0])) if pair < len(scene.pairs) else len(scene.paths)


@inline
def _find_contacts(scene: Scene, surface: Any, work: Work, tick: int, pairs: tuple[int, int], found: int) -> int:
    due = PairList(stack_array(np.uint32, ROOM), stack_array(np.uint32, ROOM), stack_array(np.uint32, ROOM))
    first, last = pairs
    while first < last:
        count, first = sleep.list_due(scene, tick, first, last, due)
        if count:
            before, found = found, sleep.look(scene, work.spring.blend, tick, due, count, work.contacts.pairs, found)
            if found > before:
                press(scene, work.spring, surface, tick, work.contacts, before, found)
    return found


@inline
def _list_shared(work: Work, first: int, last: int, particles: tuple[int, int]) -> int:
    count = first
    for place in range(unsigned(first), unsigned(last)):
        if work.contacts.pairs.b[place] >= particles[1]:
            work.shared[count] = place
            count += 1
    return count


@inline
def _apply(scene: Scene, surface: Any, contacts: Contacts, place: int, tick: int, own: tuple[int, int]) -> None:
    at, coming = unsigned(place), unsigned(place + _LOOK_AHEAD)
    for particle in (contacts.pairs.a[coming], contacts.pairs.b[coming]):
        prefetch(scene.paths, particle)
        prefetch(scene.unbent, particle)
    a, b = contacts.pairs.a[at], contacts.pairs.b[at]
    change, share_a = column(contacts.change, at), contacts.share_a[at]
    if own[0] <= a < own[1]:
        _kick(scene, a, change, -share_a, tick)
        surface.twist(scene.paths[a], contacts.turn_a, at)
    if own[0] <= b < own[1]:
        _kick(scene, b, change, 1.0 - share_a, tick)
        surface.twist(scene.paths[b], contacts.turn_b, at)


@inline
def _kick(scene: Scene, particle: int, change: Triple, share: float, tick: int) -> None:
    path, unbent, time = scene.paths[particle], scene.unbent[particle], time_of(scene.clock, tick)
    end, velocity = triple(path.end), triple(path.velocity)
    # A pair is in contact half a tick before it overlaps, so the particle counts as having gone that far.
    gained = difference(velocity, triple(unbent.velocity))
    stray = add_scaled(difference(end, triple(unbent.end)), gained, time + 0.5 * scene.clock.tick)
    unbent.stray2, unbent.kicked_at = maximum(dot(stray, stray), unbent.stray2), tick
    put_triple(path.end, add_scaled(end, change, -time * share))
    put_triple(path.velocity, add_scaled(velocity, change, share))
    gained = add_scaled(gained, change, share)
    if dot(gained, gained) > path.leeway * path.leeway:
        path.leeway = _SPARE_LEEWAY * math.sqrt(dot(gained, gained))
        sleep.wake_pairs_of(scene, particle)


@kernel
def farthest_stray(worker: int, workers: int, scene: Scene) -> float:
    """How far kicks took any particle from its unbent path. Infinite after NaN."""
    first, last = share(scene.last_own - scene.first_own, worker, workers)
    farthest2 = 0.0
    for particle in range(scene.first_own + first, scene.first_own + last):
        unbent = scene.unbent[particle]
        if unbent.kicked_at >= 0:
            stray = difference(triple(scene.paths[particle].end), triple(unbent.end))
            farthest2 = max(farthest2, unbent.stray2, dot(stray, stray) if dot(stray, stray) >= 0.0 else math.inf)
    return math.sqrt(farthest2)
