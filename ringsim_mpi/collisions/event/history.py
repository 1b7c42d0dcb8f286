"""What happened in a zone's window: kept so that it can be compared with other zones', and undone."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.event.neighbours import ahead
from ringsim_mpi.collisions.event.paths import Spheres
from ringsim_mpi.collisions.tally import Book, Exchange, record
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel
from ringsim_mpi.kernels.hashing import mix
from ringsim_mpi.kernels.intrinsics import float_bits, prefetch

LEG = np.dtype([("ended", "f8"), ("row", "u4"), ("earlier", "i4")], align=True)
"""The part of a path between two collisions. `earlier` is the same particle's leg before it, or -1."""
SIGHTING = np.dtype([("name", "i8"), ("began", "f8"), ("ended", "f8"), ("fingerprint", "u8")], align=True)
"""A leg of a copy, for the owner of the original to check."""


class Log(NamedTuple):
    """Each collision ends two legs, the lower id's first."""

    legs: Records
    paths: Records
    """A leg's."""
    turning: Floats
    """A leg's column of `present_turning`."""
    exchanges: Floats
    """A collision's."""
    present_turning: Floats
    """A column a particle: its spin and orientation, as far as it has them."""


@inline
def end_leg(log: Log, spheres: Spheres, leg: int, row: int, time: float) -> None:
    entry, plan = log.legs[leg], spheres.plans[row]
    entry.ended, entry.row, entry.earlier, plan.last_leg = time, row, plan.last_leg, leg
    log.paths[leg] = spheres.paths[row]
    for k in range(len(log.turning)):
        log.turning[k, leg] = log.present_turning[k, row]


@kernel
def sight(log: Log, spheres: Spheres, rows: Ints, names: Ints, sightings: Records) -> int:
    """List every leg of some copies, which have these names. Returns how many."""
    count = 0
    for k, name in enumerate(names):
        _fetch(log, spheres, ahead(rows, k, 2), ahead(rows, k, 1))
        row, leg = rows[k], len(log.legs)
        while leg >= 0:
            sighting, count = sightings[count], count + 1
            sighting.name = name
            sighting.began, sighting.ended, sighting.fingerprint, leg = _leg(log, spheres, row, leg)
    return count


@kernel
def first_disagreement(log: Log, spheres: Spheres, first_name: int, sightings: Records) -> float:
    """When a copy first parted from its original, which is one of this zone's own."""
    first, rows = math.inf, sightings.name
    for k, sighting in enumerate(sightings):
        _fetch(log, spheres, ahead(rows, k, 2) - first_name, ahead(rows, k, 1) - first_name)
        row, leg, parted = sighting.name - first_name, len(log.legs), sighting.began
        while leg >= 0:
            _, ended, fingerprint, leg = _leg(log, spheres, row, leg)
            if fingerprint == sighting.fingerprint:
                parted, leg = math.inf if ended == sighting.ended else min(ended, sighting.ended), -1
        first = min(first, parted)
    return first


@inline
def _fetch(log: Log, spheres: Spheres, later: int, sooner: int) -> None:
    """One particle, and the last leg of another, which is known by now."""
    prefetch(spheres.paths, later)
    prefetch(spheres.plans, later)
    prefetch(log.paths, spheres.plans[sooner].last_leg)
    prefetch(log.legs, spheres.plans[sooner].last_leg)


@inline
def _leg(log: Log, spheres: Spheres, row: int, leg: int) -> tuple[float, float, np.uint64, int]:
    """When it began and ended, its fingerprint, and the leg before. Beyond the log's end lies the present leg."""
    if leg == len(log.legs):
        path = spheres.paths[row]
        return path.since, math.inf, _fingerprint(path, log.present_turning, row), spheres.plans[row].last_leg
    path, entry = log.paths[leg], log.legs[leg]
    return path.since, entry.ended, _fingerprint(path, log.turning, leg), int(np.int64(entry.earlier))


@inline
def _fingerprint(path: Record, turning: Floats, column: int) -> np.uint64:
    state = mix(np.uint64(0), float_bits(path.since))
    for axis in range(3):
        state = mix(mix(state, float_bits(path.start[axis])), float_bits(path.velocity[axis]))
    for k in range(len(turning)):
        state = mix(state, float_bits(turning[k, column]))
    return state


@kernel
def settle(log: Log, legs: int, spheres: Spheres, time: float, page: Book) -> None:
    """Undo the collisions from `time` on, and tally the others. Of a pair, the owner of the lower id does that."""
    while legs and log.legs[legs - 1].ended >= time:
        legs -= 1
        row = log.legs[legs].row
        spheres.paths[row] = log.paths[legs]
        for k in range(len(log.turning)):
            log.present_turning[k, row] = log.turning[k, legs]
    for collision, done in enumerate(log.exchanges[: legs // 2]):
        if log.legs[2 * collision].row < spheres.own:
            record(page, Exchange(done[0], done[1], done[2], done[3], done[4]))
