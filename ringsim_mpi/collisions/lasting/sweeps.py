"""The sweeps find the impulses, given at the start of the step, that leave no overlap at its end.

They act along the lines of centres of that moment, as in SHAKE (Ryckaert et al. 1977), which keeps angular momentum.
Within a root box, contacts take turns (projected Gauss-Seidel). Those across a border act all at once, each on its
share of the two masses (Tonge et al. 2012), so that a round needs one halo exchange.
"""

from typing import Any, NamedTuple

from ringsim_mpi.collisions.lasting.contacts import (
    ContactList,
    Paths,
    constraint_of,
    mark,
    rows_of,
    with_coriolis,
)
from ringsim_mpi.collisions.restitution import Restitution
from ringsim_mpi.collisions.tally import Accumulators, ContactTotals, of_thread, record, virial_of
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, subroutine, unsigned
from ringsim_mpi.kernels.bits import count_bits
from ringsim_mpi.kernels.intrinsics import fetch
from ringsim_mpi.kernels.simd import (
    HALF,
    Lanes,
    first_lanes,
    highest,
    load,
    maximum,
    minimum,
    store_where,
    where,
)
from ringsim_mpi.kernels.simd.records import gather, take
from ringsim_mpi.kernels.tasks import claimed
from ringsim_mpi.kernels.triples import (
    Triple,
    add,
    add_scaled,
    column,
    difference,
    dot,
    load_triple,
    put_column,
    put_triple,
    triple,
)
from ringsim_mpi.neighbours.history import Component, HistoryField, Partners, claim_slot, free_slots, write
from ringsim_mpi.particles.store import Bodies, fetch_rows

NORMAL_FORCE = HistoryField("normal_force", 1)
"""The last step's force over the reduced mass gives the sweeps a warm start."""
SLOP = 0.004
"""A contact may keep this overlap, over the smaller radius."""
_BORDER_BOOST = 1.6
"""Shares of the masses allow for the worst case, and converge with up to twice their weight."""
_UNNOTICED = 1e-3
"""An old overlap below this share of the smaller radius is not worth easing. A new one may be twice the slop."""
_UNSETTLED = 1e-3
"""A contact is unsettled if it would still sink by this share of the distance between its centres in the step."""
CROSSINGS = 3
"""This column of a row's kick counts its contacts across a border."""


class Problem(NamedTuple):
    contacts: ContactList
    restitution: Restitution
    friction: Any
    paths: Paths
    partners: Partners
    normal_force: Component
    kicks: Floats
    """Each row has the change in its velocity, its count of `CROSSINGS`, and with friction the change in its spin."""
    busy: Ints
    """Each root box has room here to list its contacts, and one more."""


@kernel
def sweep(worker: int, workers: int, queue: Ints, problem: Problem, weights: Floats) -> int:
    """Make Gauss-Seidel sweeps, each over the contacts that bear a load or need one as it begins. Most do neither.

    Return how many unsettled contacts the sweeps met.
    """
    (_, constraints, starts, first_row), slack, unsettled = problem.contacts, _UNSETTLED / problem.paths.dt, 0
    for box in claimed(queue, len(starts) - 1, worker, workers):
        first, last, busy = starts[box], starts[box + 1], problem.busy[starts[box] + box :]
        fetch(problem.kicks[first_row[box] : first_row[box + 1]])
        for weight in weights:
            count = 0
            for start in range(first, last, HALF):
                lack = load(constraints.bias, start) - _all_added(problem, start)
                count = _list(busy, count, start, last, maximum(load(constraints.impulse, start), lack) > 0.0)
                unsettled += count_bits((lack > slack * load(constraints.distance, start)) & first_lanes(last - start))
            for k in busy[:count]:
                apply(problem, k, _gauss_seidel_update(problem, k, weight))
    return unsettled


@inline
def _list(listed: Ints, count: int, start: int, last: int, bits: int) -> int:
    """List those of a vector of contacts whose bits are set, with no branch to mispredict."""
    bits &= first_lanes(last - start)
    for lane in range(HALF):
        listed[unsigned(count)] = start + lane
        count += bits >> lane & 1
    return count


@kernel
def sweep_border(problem: Problem, changes: Floats) -> None:
    (pairs, constraints, starts, _), kicks = problem.contacts, problem.kicks
    for k in range(starts[-1], len(pairs)):
        parts = (
            kicks[pairs[k].a, CROSSINGS] * constraints.share_a[k]
            + kicks[pairs[k].b, CROSSINGS] * constraints.share_b[k]
        )
        put_triple(changes[k - starts[-1]], _gauss_seidel_update(problem, unsigned(k), min(_BORDER_BOOST / parts, 1.0)))
    for k in range(starts[-1], len(pairs)):
        apply(problem, unsigned(k), triple(changes[k - starts[-1]]))


@inline
def _added(problem: Problem, k: int) -> float:
    """Return what all kicks so far add to a pair's speed of parting."""
    pair, kicks = problem.contacts.pairs[k], problem.kicks
    normal = column(problem.contacts.constraints.normal, k)
    return float(dot(normal, difference(triple(kicks[pair.b]), triple(kicks[pair.a]))))


@inline
def _all_added(problem: Problem, start: int) -> Lanes:
    a, b = rows_of(problem.contacts.pairs, start)
    added = difference(gather(problem.kicks, b, 0)[0], gather(problem.kicks, a, 0)[0])
    return dot(load_triple(problem.contacts.constraints.normal, start), added)


@inline
def _gauss_seidel_update(problem: Problem, k: int, weight: float) -> Triple:
    """Bring a contact's impulse nearer to meeting its bias, and return the change. A contact never pulls."""
    pair, constraints = problem.contacts.pairs[k], problem.contacts.constraints
    more = maximum(weight * (constraints.bias[k] - _added(problem, k)), -constraints.impulse[k])
    constraints.impulse[k] += more
    contact = constraint_of(constraints, k)
    return add_scaled(problem.friction.update(k, contact, problem.kicks, pair, weight), contact.normal, more)


@inline
def apply(problem: Problem, k: int, change: Triple) -> None:
    pair, contact, kicks = problem.contacts.pairs[k], constraint_of(problem.contacts.constraints, k), problem.kicks
    put_triple(kicks[pair.a], add_scaled(triple(kicks[pair.a]), change, -contact.share_a))
    put_triple(kicks[pair.b], add_scaled(triple(kicks[pair.b]), change, contact.share_b))
    problem.friction.turn(k, contact, kicks, pair, change)


@kernel
def finish(
    worker: int, workers: int, queue: Ints, problem: Problem, bodies: Bodies, accumulators: Accumulators, to_ease: Ints
) -> None:
    """Tally and remember the impulses within the root boxes, and move the particles."""
    (_, _, starts, first_row), paths = problem.contacts, problem.paths
    for box in claimed(queue, len(starts) - 1, worker, workers):
        free_slots(problem.partners, first_row[box], first_row[box + 1])
        fetch(problem.kicks[first_row[box] : first_row[box + 1]])
        fetch_rows(bodies, first_row[box], first_row[box + 1])
        first, last, loaded = starts[box], starts[box + 1], problem.busy[starts[box] + box :]
        count, deepest = _settle(problem, bodies, first, last, to_ease, loaded)
        transport, dissipated, virial = _remember(problem, bodies, loaded[:count])
        record(of_thread(accumulators, worker), ContactTotals(0.0, transport, dissipated, virial, deepest))
        for row in range(unsigned(first_row[box]), unsigned(first_row[box + 1])):
            kick = triple(problem.kicks[row])
            put_column(bodies.position, row, add_scaled(column(bodies.position, row), kick, paths.dt))
            put_column(
                bodies.velocity, row, add(column(bodies.velocity, row), with_coriolis(kick, paths.dt, paths.omega))
            )
            problem.friction.spin_up(problem.kicks, row)


@kernel
def finish_border(problem: Problem, bodies: Bodies, accumulators: Accumulators, to_ease: Ints) -> None:
    """Remember the impulses across a border. The rank that owns a contact's keeper tallies it."""
    pairs, _, starts, first_row = problem.contacts
    count, deepest = _settle(problem, bodies, starts[-1], len(pairs), to_ease, problem.busy)
    record(accumulators, ContactTotals(0.0, 0.0, 0.0, 0.0, deepest))
    for place in range(count):
        transport, dissipated, virial = _remember(problem, bodies, problem.busy[place : place + 1])
        if pairs[problem.busy[place]].a < first_row[-1]:
            record(accumulators, ContactTotals(0.0, transport, dissipated, virial, 0.0))


@subroutine
def _settle(problem: Problem, bodies: Bodies, first: int, last: int, to_ease: Ints, loaded: Ints) -> tuple[int, float]:
    """Mark the overlaps to ease and list the loaded contacts. Return their count, and the deepest overlap."""
    constraints, count, deepest = problem.contacts.constraints, 0, 0.0
    for start in range(first, last, HALF):
        (a, b), lanes = rows_of(problem.contacts.pairs, start), first_lanes(last - start)
        allowed, size = load(constraints.allowed, start), take(bodies.radius, a)
        depth = (load(constraints.bias, start) - _all_added(problem, start)) * problem.paths.dt + allowed
        size = where(size > 0.0, size, take(bodies.radius, b))
        mark(to_ease, start, last, (minimum(depth, allowed) > _UNNOTICED * size) | (depth > 2.0 * SLOP * size))
        store_where(lanes, constraints.overlap, start, depth / size)
        deepest = maximum(highest(where(lanes, depth / size, 0.0)), deepest)
        count = _list(loaded, count, start, last, load(constraints.impulse, start) > 0.0)
    return count, deepest


@subroutine
def _remember(problem: Problem, bodies: Bodies, loaded: Ints) -> Triple:
    """Write these contacts' forces to the history, and return their transport, dissipation and virial."""
    dt = problem.paths.dt
    transport = dissipated = virial = 0.0
    for k in loaded:
        pair, contact, added = (
            problem.contacts.pairs[k],
            constraint_of(problem.contacts.constraints, k),
            _added(problem, k),
        )
        tangential, lost = problem.friction.outcome(k, contact, problem.kicks, pair)
        mass = bodies.mass[pair.a] * contact.share_a
        impulse = add_scaled(tangential, contact.normal, contact.impulse)
        transport += mass * contact.distance * contact.normal[0] * impulse[1]
        dissipated += mass * (lost - contact.impulse * (contact.parting + 0.5 * added))
        virial += mass * contact.distance * virial_of(problem.paths.omega, contact.normal, impulse)
        slot = claim_slot(problem.partners, pair.a, bodies.id[pair.b])
        write(problem.normal_force, pair.a, slot, contact.impulse / dt)
        problem.friction.remember(k, pair.a, slot, 1.0 / dt)
    return transport, dissipated, virial
