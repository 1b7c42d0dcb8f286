"""Between collisions particles follow straight paths, whose meetings are predicted (Alder & Wainwright 1959).

Times count from the start of the drift, and a path is held as where it would have been then. A collision moves that
point so that the path is unbroken, which serves as the particle's own clock: no other particle is touched.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from ringsim_mpi.domain.flow import Flow, random_velocity
from ringsim_mpi.domain.lattice import Lattice, in_image_nearest_at
from ringsim_mpi.kernels import Ints, Record, Records, inline
from ringsim_mpi.kernels.simd import Lanes, Real, maximum, sqrt, where
from ringsim_mpi.kernels.simd.records import Rows, gather
from ringsim_mpi.kernels.triples import Triple, add_scaled, cross, difference, dot, triple

PATH = np.dtype([("start", "f8", 3), ("radius", "f8"), ("velocity", "f8", 3), ("since", "f8")], align=True)
"""`since` is the time of the particle's last collision in this drift, or minus infinity."""
PLAN = np.dtype(
    [("anchor", "f8", 3), ("mass", "f8"), ("id", "i8"), ("first", "i8"), ("stop", "i8"), ("last_leg", "i8")], align=True
)
"""`first` and `stop` bound a particle's neighbours. `last_leg` is its last leg in this window's log, or -1."""

Paths: TypeAlias = tuple[Triple, Real, Triple, Real]
"""This tuple holds the fields of one path, or of half a SIMD vector of paths."""

_ROUNDING = 1e-14
"""An approach slower than this share of the speeds could not be reversed in floating point, and would never end."""


class Window(NamedTuple):
    """A window is a span of time for which one set of Verlet lists may hold."""

    begin: float
    end: float
    skin: float
    """A particle may stray this far from its anchor, which rides the mean flow from where the particle began."""
    resolution: float
    """Two collisions of one particle are at least this far apart in time, so effects are later than their causes."""
    lattice: Lattice
    flow: Flow


class ZoneSpheres(NamedTuple):
    """A zone holds its `own` particles first, and then its ghosts."""

    paths: Records
    plans: Records
    neighbours: Ints
    own: int


@inline
def gather_paths(paths: Records, rows: Rows) -> Paths:
    (start, radius), (velocity, since) = gather(paths, rows, "start"), gather(paths, rows, "velocity")
    return start, radius, velocity, since


@inline
def one_path(path: Record) -> Paths:
    return triple(path.start), path.radius, triple(path.velocity), path.since


@inline
def times_of_contact(window: Window, a: Paths, b: Paths, now: float) -> Lanes:
    """Return when pairs touch, or infinity if they miss. `now` only picks the image, and changes no rounding."""
    (start_a, radius_a, velocity_a, since_a), (start_b, radius_b, velocity_b, since_b) = a, b
    since, speeds = maximum(maximum(since_a, since_b), 0.0), _size(velocity_a) + _size(velocity_b)
    start, velocity = difference(start_b, start_a), difference(velocity_b, velocity_a)
    apart, velocity = in_image_nearest_at(window.lattice, start, velocity, now, since)

    touching, approach, miss = radius_a + radius_b, -dot(apart, velocity), cross(apart, velocity)
    clearance = dot(apart, apart) - touching * touching
    discriminant = dot(velocity, velocity) * (touching * touching) - dot(miss, miss)  # Accurate from afar too.
    hits = (_ROUNDING * speeds * touching < approach) & (discriminant > 0.0)
    wait = clearance / (approach + sqrt(maximum(discriminant, 0.0)))
    return where(hits, maximum(since + maximum(wait, window.resolution), now), math.inf)


@inline
def _size(vector: Triple) -> Real:
    return abs(vector[0]) + abs(vector[1]) + abs(vector[2])


@inline
def time_of_straying(window: Window, path: Record, plan: Record, now: float) -> float:
    """Return when a particle leaves its skin, or infinity if that is not within the window."""
    anchor = triple(plan.anchor)
    velocity = random_velocity(window.flow, anchor, triple(path.velocity))
    away = add_scaled(difference(position_at(path, window.begin), anchor), velocity, now - window.begin)
    at_end = add_scaled(away, velocity, window.end - now)
    if not dot(at_end, at_end) > window.skin**2:
        return math.inf
    outward, speed2, room = dot(away, velocity), dot(velocity, velocity), max(window.skin**2 - dot(away, away), 0.0)
    return now + (math.sqrt(outward * outward + speed2 * room) - outward) / speed2 if speed2 else now


@inline
def position_at(path: Record, time: float) -> Triple:
    return add_scaled(triple(path.start), triple(path.velocity), time)
