"""Pair by pair, impacts are resolved before the sweeps, and overlaps that no load made are eased after them."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.lasting.contacts import ContactList, relative_motions
from ringsim_mpi.collisions.rebound import Paths, Rebound, relative_path
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.flow import Flow
from ringsim_mpi.kernels import Ints, Records, inline, kernel, method, unsigned
from ringsim_mpi.kernels.bits import append_set_bits
from ringsim_mpi.kernels.hashing import normal, stream
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import HALF, first_lanes
from ringsim_mpi.kernels.simd.records import rows_at, rows_through, take
from ringsim_mpi.kernels.triples import add_scaled, dot, scaled
from ringsim_mpi.neighbours.geometry import mass_shares, push_apart
from ringsim_mpi.neighbours.search.spheres import note_pair
from ringsim_mpi.particles.store import Bodies

LOAD_MARGIN = 2.0
"""A contact's load accounts for as much speed as this many times the load gives in a step."""
_EASED_SHARE, _MOST_EASED = 0.8, 0.05
"""A step eases this share of an overlap, but at most this share of the smaller radius."""
_BATCH = 512
_BATCH_AND_SPARE = _BATCH + HALF


class Ease(NamedTuple):
    """Easing moves an overlapping pair apart, and gives it no speed.

    In a shearing box, or with no force to make it sink, it keeps its random velocity. Otherwise this undoes the
    sinking: it keeps its angular momentum, and the work of the lift is paid back out of what was dissipated.
    """

    paths: Paths
    flow: Flow

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        apart, velocity, acceleration = relative_path(bodies, self.paths, a, b)
        touching, smaller = bodies.radius[a] + bodies.radius[b], min(bodies.radius[a], bodies.radius[b])
        distance = math.sqrt(dot(apart, apart))
        move = min(_EASED_SHARE * (touching - distance), _MOST_EASED * (smaller or touching))
        if move <= 0.0:
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0)
        if not distance:
            draws = stream(bodies.id[a], bodies.id[b])
            apart = normal(draws, 0), normal(draws, 1), normal(draws, 2)
        direction = scaled(apart, 1.0 / math.sqrt(dot(apart, apart)))
        share_a, share_b, mass = mass_shares(bodies.mass[a], bodies.mass[b])
        push_apart(bodies.position, a, b, scaled(direction, move), share_a, share_b)
        if self.paths.omega or not dot(acceleration, acceleration):
            push_apart(bodies.velocity, a, b, self.flow.velocity_at(scaled(direction, move)), share_a, share_b)
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0)
        slowing = scaled(add_scaled(velocity, direction, -dot(direction, velocity)), -move / (distance + move))
        push_apart(bodies.velocity, a, b, slowing, share_a, share_b)
        lost = move * dot(acceleration, direction) - dot(slowing, add_scaled(velocity, slowing, 0.5))
        return ContactTotals(0.0, 0.0, mass * lost, 0.0, 0.0)


@kernel
def choose_impacts(
    law: Rebound,
    bodies: Bodies,
    contacts: ContactList,
    share: tuple[int, int],
    stirred: Ints,
    turn: int,
    chosen: Records,
) -> int:
    """List those of a share of the pairs that may have met faster than their loads account for, and count them.

    A row that was in an impact is marked as `stirred` for the next turn, which looks only at the pairs of such rows.
    Only the first turn sees passes, as a pair that has bounced would seem to have made one.
    """
    pairs = contacts.pairs
    count = 0
    places = stack_array(np.uint32, _BATCH)
    for first in range(share[0], share[1], _BATCH):
        found = 0
        for k in range(unsigned(first), unsigned(min(first + _BATCH, share[1]))):
            places[unsigned(found)] = k
            found += turn == 0 or max(stirred[pairs[k].a], stirred[pairs[k].b]) >= turn
        count = _choose_among(law, bodies, contacts, places[:found], law.sees_passes and turn == 0, chosen, count)
    for pair in chosen[:count]:
        for row in (pair.a, pair.b):
            stirred[row] = max(stirred[row], turn + 1)
    return count


@inline
def _choose_among(
    law: Rebound, bodies: Bodies, contacts: ContactList, places: Ints, sees_passes: bool, chosen: Records, count: int
) -> int:
    pairs = contacts.pairs
    suspects = stack_array(np.uint32, _BATCH_AND_SPARE)
    found = 0
    for start in range(0, len(places), HALF):
        at = rows_at(places, start, len(places))
        a, b = rows_through(pairs.a, at), rows_through(pairs.b, at)
        apart, velocity = relative_motions(bodies, law.paths, a, b)
        touching, receding = take(bodies.radius, a) + take(bodies.radius, b), dot(apart, velocity)
        clearance, speed2 = dot(apart, apart) - touching * touching, dot(velocity, velocity)
        has_passed = (receding > 0.0) & (receding < speed2 * law.paths.dt) & (clearance * speed2 < receding * receding)
        may_have_met = (clearance < 0.0) | sees_passes * has_passed
        load = LOAD_MARGIN * abs(take(contacts.constraints.impulse, at)) * touching
        is_fast = speed2 * law.paths.dt - receding > load
        found = append_set_bits(suspects, found, start, may_have_met & is_fast & first_lanes(len(places) - start))
    for place in suspects[:found]:
        k = places[place]
        if not (contacts.constraints.impulse[k] and _load_accounts_for(law, bodies, contacts, k)):
            count = note_pair(pairs[k].a, pairs[k].b, chosen, count)
    return count


@inline
def _load_accounts_for(law: Rebound, bodies: Bodies, contacts: ContactList, k: int) -> bool:
    a = contacts.pairs[k].a
    b = contacts.pairs[k].b
    slowest = LOAD_MARGIN * abs(contacts.constraints.impulse[k])
    path = relative_path(bodies, law.paths, a, b)
    return law.time_since_impact(path, bodies.radius[a] + bodies.radius[b], slowest) < 0.0
