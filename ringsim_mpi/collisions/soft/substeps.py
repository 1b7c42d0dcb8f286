"""All of a rank's threads work through the substeps of a long step together.

At a substep each thread finds what its share of the pairs does. Then each kicks its share of the particles, in the
order of the pairs. A particle kicked beyond its velocity skin gets more and wakes all its pairs, so a resting pair
that is struck misses nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.soft import sleep
from ringsim_mpi.collisions.soft.contacts import ActiveContacts, press
from ringsim_mpi.collisions.soft.ghosts import GhostPaths, update_paths
from ringsim_mpi.collisions.soft.sleep import ROOM, WORD, PairList
from ringsim_mpi.collisions.soft.springs import Spring
from ringsim_mpi.collisions.soft.subcycle import Subcycle, particles_of, time_of
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.intrinsics import prefetch, stack_array
from ringsim_mpi.kernels.simd import LANES, maximum
from ringsim_mpi.kernels.triples import Triple, add_scaled, column, difference, dot, put_triple, triple
from ringsim_mpi.parallel.team import meet, share

REPORT = np.dtype(
    [(name, "i8") for name in ("first", "last", "last_shared", "next_substep", "agreed")] + [("line", "i8", 3)]
)
"""Each thread reports where its contacts are listed, which of them it shares, and when its pairs are next due.

The first also reports the substep with which all ranks go on.
"""
_SUBSTEPS_UNASKED = 32
"""Ranks take this many substeps with their neighbours, due or not, before all agree on the next at which any is due."""
_SPARE_VELOCITY_SKIN = 3.0
_LOOK_AHEAD = 8


class Work(NamedTuple):
    spring: Spring
    contacts: ActiveContacts
    shared: Ints
    """This lists the places of the contacts that kick another thread's particle."""
    reports: Any


@kernel
def run_substeps(
    worker: int, workers: int, gate: Ints, cycle: Subcycle, surface: Any, work: Work, ghosts: GhostPaths
) -> int:
    """Take every substep at which a pair is due, and return the count of rounds of messages."""
    first, last = share(-(-len(cycle.pairs) // WORD), worker, workers)
    pairs = first * WORD, min(last * WORD, len(cycle.pairs))
    particles = _first_particle(cycle, pairs[0]) if worker else 0, _first_particle(cycle, pairs[1])
    own = max(particles[0], cycle.first_own), min(particles[1], cycle.last_own)
    report = work.reports[worker]
    head = work.reports[0]
    wire = ghosts.halo.wire
    report.first = pairs[0] + worker * LANES
    substep = 0
    due = 0
    rounds = 0
    while substep < cycle.clock.substeps:
        if due == substep:
            report.last = _find_contacts(cycle, surface, work, substep, pairs, report.first)
            report.last_shared = _list_shared(work, report.first, report.last, particles) if workers > 1 else 0
            is_quiet, levels = report.last == report.first, cycle.levels[pairs[0] : pairs[1]]
            report.next_substep = sleep.next_due(levels, substep, cycle.clock.substeps) if is_quiet else substep + 1
            if not meet(gate, worker, workers):
                break
            due = _apply_all(cycle, surface, work, worker, workers, substep, own)
        meet(gate, worker, workers)
        if wire.ranks == 1:
            substep = due
            continue
        rounds += 1
        if worker == 0:
            head.next_substep = due = substep + 1 if update_paths(cycle, ghosts, substep) else due
            head.agreed = substep + 1 if rounds % _SUBSTEPS_UNASKED else -int(wire.largest(-float(due)))
        meet(gate, worker, workers)
        substep, due = head.agreed, head.next_substep
        meet(gate, worker, workers)
    return rounds


@inline
def _apply_all(
    cycle: Subcycle, surface: Any, work: Work, worker: int, workers: int, substep: int, own: tuple[int, int]
) -> int:
    """Give a thread's own particles their kicks, and return the next substep at which a pair of this rank is due."""
    due, report = cycle.clock.substeps, work.reports[worker]
    for theirs in work.reports[:workers]:
        due = min(due, theirs.next_substep)
    # A pair's second particle comes later along the curve, so only earlier threads share with this one.
    for theirs in work.reports[:worker]:
        for place in work.shared[theirs.first : theirs.last_shared]:
            _apply(cycle, surface, work.contacts, int(np.int64(place)), substep, own)
    for place in range(report.first, report.last):
        _apply(cycle, surface, work.contacts, place, substep, own)
    return int(due)


@inline
def _first_particle(cycle: Subcycle, pair: int) -> int:
    return int(np.int64(particles_of(cycle.pairs[pair])[0])) if pair < len(cycle.pairs) else len(cycle.paths)


@inline
def _find_contacts(cycle: Subcycle, surface: Any, work: Work, substep: int, pairs: tuple[int, int], found: int) -> int:
    due = PairList(stack_array(np.uint32, ROOM), stack_array(np.uint32, ROOM), stack_array(np.uint32, ROOM))
    first, last = pairs
    while first < last:
        count, first = sleep.list_due(cycle, substep, first, last, due)
        if count:
            before, found = found, sleep.look(cycle, work.spring.blend, substep, due, count, work.contacts.pairs, found)
            if found > before:
                press(cycle, work.spring, surface, substep, work.contacts, before, found)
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
def _apply(
    cycle: Subcycle, surface: Any, contacts: ActiveContacts, place: int, substep: int, own: tuple[int, int]
) -> None:
    at, coming = unsigned(place), unsigned(place + _LOOK_AHEAD)
    for particle in (contacts.pairs.a[coming], contacts.pairs.b[coming]):
        prefetch(cycle.paths, particle)
        prefetch(cycle.free, particle)
    a, b = contacts.pairs.a[at], contacts.pairs.b[at]
    change, share_a = column(contacts.change, at), contacts.share_a[at]
    if own[0] <= a < own[1]:
        _kick(cycle, a, change, -share_a, substep)
        surface.twist(cycle.paths[a], contacts.turn_a, at)
    if own[0] <= b < own[1]:
        _kick(cycle, b, change, 1.0 - share_a, substep)
        surface.twist(cycle.paths[b], contacts.turn_b, at)


@inline
def _kick(cycle: Subcycle, particle: int, change: Triple, share: float, substep: int) -> None:
    path = cycle.paths[particle]
    free = cycle.free[particle]
    time = time_of(cycle.clock, substep)
    end, velocity = triple(path.end), triple(path.velocity)
    # A pair is in contact half a substep before it overlaps, so the particle counts as having gone that far.
    gained = difference(velocity, triple(free.velocity))
    stray = add_scaled(difference(end, triple(free.end)), gained, time + 0.5 * cycle.clock.substep)
    free.stray2, free.kicked_at = maximum(dot(stray, stray), free.stray2), substep
    put_triple(path.end, add_scaled(end, change, -time * share))
    put_triple(path.velocity, add_scaled(velocity, change, share))
    gained = add_scaled(gained, change, share)
    if dot(gained, gained) > path.velocity_skin * path.velocity_skin:
        path.velocity_skin = _SPARE_VELOCITY_SKIN * math.sqrt(dot(gained, gained))
        sleep.wake_pairs_of(cycle, particle)


@kernel
def find_strays(worker: int, workers: int, cycle: Subcycle, strays: Floats) -> None:
    """Find the farthest that kicks took each own particle from its free path, which is infinite after a NaN."""
    for row in range(*share(len(strays), worker, workers)):
        free, strays[row] = cycle.free[cycle.first_own + row], 0.0
        if free.kicked_at >= 0:
            stray = difference(triple(cycle.paths[cycle.first_own + row].end), triple(free.end))
            strays[row] = math.sqrt(max(free.stray2, dot(stray, stray))) if dot(stray, stray) >= 0.0 else math.inf
