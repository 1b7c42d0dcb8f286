"""Straight paths, their neighbour lists, and each one's next event.

A path is held as where it would have been at the start of the stretch. A collision moves that point so that the
path is unbroken, which serves as the particle's own clock: no other particle is touched.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.box import Lattice
from ringsim_mpi.collisions.event.calendar import Calendar
from ringsim_mpi.collisions.geometry import to_nearest_image
from ringsim_mpi.jit import Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles import Bodies
from ringsim_mpi.simd import Triple, add_scaled, column, difference, dot, put_triple, triple

PATH = np.dtype([("start", "f8", 3), ("velocity", "f8", 3), ("radius", "f8"), ("collisions", "i8")], align=True)
PLAN = np.dtype(
    [("anchor", "f8", 3), ("mass", "f8"), ("last_collision", "f8"), ("partner", "i8"), ("partners_collisions", "i8")],
    align=True,
)
"""A prediction holds only while the partner's count of collisions is what it was (Lubachevsky 1991)."""
LISTS_EXPIRE = -1
"""As a partner: the particle strays too far from its anchor for the neighbour lists to hold."""

_ROUNDING = 1e-14
"""Of the speeds. A slower approach could not be reversed in floating point, and would be met again for ever."""


class Stretch(NamedTuple):
    """The state over a stretch of time for which one set of neighbour lists holds."""

    paths: Records
    plans: Records
    first_neighbour: Ints
    neighbours: Ints
    calendar: Calendar
    lattice: Lattice
    shear: float
    margin: float
    """How far a particle may go from its anchor, which rides the mean flow."""


@inline
def relative_state(lattice: Lattice, a: Record, b: Record, time: float) -> tuple[Triple, Triple]:
    velocity = difference(triple(b.velocity), triple(a.velocity))
    apart = add_scaled(difference(triple(b.start), triple(a.start)), velocity, time)
    return to_nearest_image(lattice, apart, velocity, time)


@inline
def predict(stretch: Stretch, row: int, now: float) -> float:
    """Note a particle's next event in its plan, and return the time."""
    path, plan = stretch.paths[row], stretch.plans[row]
    wait, partner = _time_to_expiry(stretch, path, plan, now), LISTS_EXPIRE
    noise = _ROUNDING * (abs(path.velocity[0]) + abs(path.velocity[1]) + abs(path.velocity[2]))
    for k in range(unsigned(stretch.first_neighbour[row]), unsigned(stretch.first_neighbour[row + 1])):
        other = stretch.paths[stretch.neighbours[k]]
        apart, velocity = relative_state(stretch.lattice, path, other, now)
        touching, approach = path.radius + other.radius, -dot(apart, velocity)
        clearance = dot(apart, apart) - touching * touching
        discriminant = approach * approach - dot(velocity, velocity) * clearance
        if (approach > noise * touching) & (discriminant > 0.0) & (touching > 0.0):
            until = max(clearance, 0.0) / (approach + math.sqrt(discriminant))
            wait, partner = (
                (until, int(stretch.neighbours[k]))
                if (until, stretch.neighbours[k]) < (wait, partner)
                else (wait, partner)
            )
    plan.partner = partner
    plan.partners_collisions = stretch.paths[max(partner, 0)].collisions
    return float(now + wait)


@inline
def _time_to_expiry(stretch: Stretch, path: Record, plan: Record, now: float) -> float:
    flow = 0.0, stretch.shear * plan.anchor[0], 0.0
    velocity = difference(triple(path.velocity), flow)
    away = add_scaled(difference(triple(path.start), triple(plan.anchor)), velocity, now)
    outward, speed2, room = dot(away, velocity), dot(velocity, velocity), max(stretch.margin**2 - dot(away, away), 0.0)
    return (math.sqrt(outward * outward + speed2 * room) - outward) / speed2 if speed2 > 0.0 else math.inf


@kernel
def link_neighbours(all_pairs: Records, counts: Ints, first: Ints, neighbours: Ints) -> None:
    """`first` must be zero. Threads find pairs in any order, so `predict` breaks ties by row."""
    for worker, count in enumerate(counts):
        for pair in all_pairs[worker, :count]:
            first[pair.a + unsigned(2)] += 1
            first[pair.b + unsigned(2)] += 1
    for k in range(2, len(first)):
        first[k] += first[k - 1]
    for worker, count in enumerate(counts):
        for pair in all_pairs[worker, :count]:
            a, b = pair.a + unsigned(1), pair.b + unsigned(1)
            neighbours[first[a]], neighbours[first[b]] = pair.b, pair.a
            first[a] += 1
            first[b] += 1


@kernel
def lay_out(worker: int, workers: int, stretch: Stretch, bodies: Bodies) -> None:
    for row in range(*share(len(stretch.paths), worker, workers)):
        path, plan = stretch.paths[row], stretch.plans[row]
        put_triple(path.start, column(bodies.position, row))
        put_triple(path.velocity, column(bodies.velocity, row))
        put_triple(plan.anchor, column(bodies.position, row))
        path.radius, path.collisions, plan.mass, plan.last_collision = (
            bodies.radius[row],
            0,
            bodies.mass[row],
            -math.inf,
        )


@kernel
def predict_all(worker: int, workers: int, stretch: Stretch) -> None:
    for row in range(*share(len(stretch.paths), worker, workers)):
        stretch.calendar.times[row] = predict(stretch, row, 0.0)
