"""Constraint set-up gives each near pair its normal and bias, and the Gauss-Seidel sweeps their warm start.

The warm start is the whole of the last step's impulses. A pile at rest is then solved exactly, and does not creep.
"""

import numpy as np

from ringsim_mpi.collisions.lasting.bonds import prepare_bond, recall_bond
from ringsim_mpi.collisions.lasting.contacts import constraint_of, relative_paths, rows_of, share_of_contacts
from ringsim_mpi.collisions.lasting.impacts import LOAD_MARGIN
from ringsim_mpi.collisions.lasting.sweeps import SLOP, Problem, apply, contacts_of, count_crossing, whole_impulse
from ringsim_mpi.collisions.restitution import Restitution, rebound_speed
from ringsim_mpi.kernels import inline, kernel, unsigned
from ringsim_mpi.kernels.bits import append_set_bits, set_bits
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import HALF, Lanes, first_lanes, load, maximum, minimum, sqrt, store, store_where, where
from ringsim_mpi.kernels.simd.records import take
from ringsim_mpi.kernels.triples import Triple, add_scaled, dot, scaled, where_triple
from ringsim_mpi.neighbours.geometry import mass_shares
from ringsim_mpi.neighbours.history import FREE, find_slot, partner_in, read
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.store import Bodies

_RECOVERY = 0.7
"""A step pushes out this share of what an old overlap has beyond the slop."""
_MOST_RECOVERY = 8.0
"""Recovery gives at most the speed of this many steps of the pair's free fall, so that no pile can explode."""
_WEIGHTS_IF_LIGHT, _WEIGHTS_IF_ALIKE = 0.3, 100.0
"""The sweeps answer slowly at a contact that bears many times its pair's own weight, above all at a light grain.
Recovery must be slower still, or it would pump energy in. Its share is at most these numbers over that many times."""
_VERY_LIGHT = 0.01
"""The first of those holds for a grain with less than this share of its pair's mass."""
_NEARLY_ELASTIC = 0.95
"""An impact that the passes left over waits for the next step if its restitution is above this."""
_BATCH = 256
_STEADY = 0.9
"""A line of centres is taken at the step's start if the cosine of its turn since then is above this."""


@kernel
def recall(worker: int, workers: int, problem: Problem, bodies: Bodies) -> None:
    """Look up the last step's impulses. Most keepers have none, and those are passed over without a branch."""
    pairs, constraints, _, _ = problem.contacts
    dt = problem.paths.dt
    known = stack_array(np.int64, _BATCH)
    first, last = share_of_contacts(problem.contacts, worker, workers)
    for start in range(first, last, _BATCH):
        count = 0
        for k in range(unsigned(start), unsigned(min(start + _BATCH, last))):
            constraints.impulse[k], known[unsigned(count)] = 0.0, k
            count += partner_in(problem.partners, pairs[k].a, 0) != FREE
        for place in range(count):
            k = unsigned(known[place])
            slot = find_slot(problem.partners, pairs[k].a, bodies.id[pairs[k].b])
            constraints.impulse[k] = read(problem.normal_force, pairs[k].a, slot) * dt
            problem.friction.recall(k, pairs[k].a, slot, dt)
            recall_bond(problem.bonds, k, pairs[k].a, slot)


@inline
def prepare(worker: int, workers: int, problem: Problem, bodies: Bodies) -> None:
    """Set up the constraints within the root boxes, and apply the warm start."""
    _, _, starts, first_row = problem.contacts
    for stretch in shared_range(len(starts) - 1, worker, workers):
        for row in range(unsigned(first_row[stretch]), unsigned(first_row[stretch + 1])):
            for place in range(problem.kicks.shape[1]):
                problem.kicks[row, place] = 0.0
        _prepare(problem, bodies, stretch)


@inline
def prepare_border(problem: Problem, bodies: Bodies) -> None:
    pairs, _, starts, _ = problem.contacts
    _prepare(problem, bodies, len(starts) - 1)
    for k in range(unsigned(starts[-1]), unsigned(len(pairs))):
        count_crossing(problem, k)


@kernel
def _prepare(problem: Problem, bodies: Bodies, stretch: int) -> None:
    pairs, constraints, _, _ = problem.contacts
    first, last, loaded = contacts_of(problem, stretch)
    count = 0
    for start in range(first, last, HALF):
        lanes = first_lanes(min(last - start, HALF))
        _set_up(problem, bodies, start, lanes)
        count = append_set_bits(loaded, count, start, lanes & (abs(load(constraints.impulse, start)) > 0.0))
    for k in range(unsigned(first), unsigned(last)):
        problem.friction.prepare(k, constraint_of(constraints, k), bodies, problem.paths, pairs[k])
    if problem.bonds.strength:
        for k in range(unsigned(first), unsigned(last)):
            prepare_bond(problem.bonds, k, constraint_of(constraints, k), bodies, pairs[k], problem.paths.dt)
    for k in loaded[:count]:
        apply(problem, k, whole_impulse(problem, k))


@inline
def _set_up(problem: Problem, bodies: Bodies, start: int, lanes: int) -> None:
    a, b = rows_of(problem.contacts.pairs, start)
    constraints = problem.contacts.constraints
    dt = problem.paths.dt
    apart, velocity, acceleration = relative_paths(bodies, problem.paths, a, b)
    now = sqrt(dot(apart, apart))
    normal, distance = _line_of_centres(add_scaled(apart, velocity, -dt), apart, now)
    smaller, closing = take(bodies.radius, a), -dot(normal, velocity)
    touching = smaller + take(bodies.radius, b)
    share_a, share_b, _ = mass_shares(take(bodies.mass, a), take(bodies.mass, b))
    borne, depth = abs(load(constraints.impulse, start)), touching - now
    burden = where(
        minimum(share_a, share_b) < _VERY_LIGHT, borne * (1 / _WEIGHTS_IF_LIGHT), borne * (1 / _WEIGHTS_IF_ALIKE)
    )
    allowed = _allowed_overlap(smaller, touching, (apart, velocity, acceleration), burden, dt)
    is_fast = abs(closing) > LOAD_MARGIN * maximum(borne, abs(dot(normal, acceleration)) * dt)
    # One that has bounced did not begin its path where it seems to.
    allowed = where(is_fast & (closing < 0.0), minimum(allowed, maximum(depth, 0.0)), allowed)
    waits = _nearly_elastic(problem.restitution, closing, lanes & is_fast & (closing > 0.0) & (depth > 0.0))
    allowed = where(waits, maximum(allowed, depth), allowed)
    for axis in range(3):
        store_where(lanes, constraints.normal[axis], start, normal[axis])
    store_where(lanes, constraints.bias, start, (depth - allowed) * (1.0 / dt))
    store_where(lanes, constraints.share_a, start, share_a)
    store_where(lanes, constraints.share_b, start, share_b)
    store_where(lanes, constraints.distance, start, distance)
    store_where(lanes, constraints.parting, start, dot(normal, add_scaled(velocity, acceleration, -dt)))
    store_where(lanes, constraints.allowed, start, allowed)


@inline
def _line_of_centres(lever: Triple, apart: Triple, now: Lanes) -> tuple[Triple, Lanes]:
    """Return the line of centres' direction and length at the step's start, or now if it has turned too far since."""
    distance = sqrt(dot(lever, lever))
    is_steady = dot(lever, apart) > _STEADY * now * distance
    lever, distance = where_triple(is_steady, lever, apart), where(is_steady, distance, now)
    return where_triple(distance > 0.0, scaled(lever, 1.0 / distance), (1.0, 0.0, 0.0)), maximum(distance, 1e-100)


@inline
def _allowed_overlap(
    smaller: Lanes, touching: Lanes, path: tuple[Triple, Triple, Triple], burden: Lanes, dt: float
) -> Lanes:
    """Return the overlap that may stay: nearly all that the path began with, as pushing it out would add energy."""
    apart, velocity, acceleration = path
    start = add_scaled(apart, add_scaled(velocity, acceleration, -0.5 * dt), -dt)
    depth, fall = maximum(touching - sqrt(dot(start, start)), 0.0), sqrt(dot(acceleration, acceleration)) * dt * dt
    share = minimum(fall / maximum(burden * dt, 1e-300), _RECOVERY)
    return depth - minimum(share * maximum(depth - SLOP * smaller, 0.0), _MOST_RECOVERY * fall)


@inline
def _nearly_elastic(restitution: Restitution, closing: Lanes, among: int) -> int:
    speeds, found = stack_array(np.float64, HALF), 0
    store(speeds, 0, closing)
    for lane in set_bits(among):
        found |= (rebound_speed(restitution, speeds[lane]) > _NEARLY_ELASTIC * speeds[lane]) << lane
    return found
