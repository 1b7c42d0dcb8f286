"""The sweeps find the impulses, given at the start of the step, that leave no overlap at its end.

They act along the lines of centres of that moment, as in SHAKE (Ryckaert et al. 1977), which keeps angular momentum.
Within a root box, contacts take turns (projected Gauss-Seidel). Those across a border act all at once, each on its
share of the two masses (Tonge et al. 2012), so that a round needs one halo exchange.
"""

from typing import Any, NamedTuple

from ringsim_mpi.collisions.lasting.bonds import Bonds, bonded_lanes, most_tension, remember_bond, stretch_bond
from ringsim_mpi.collisions.lasting.contacts import (
    Constraints,
    ContactList,
    Impulse,
    constraint_of,
    rows_of,
)
from ringsim_mpi.collisions.rebound import Paths, with_coriolis
from ringsim_mpi.collisions.restitution import Restitution
from ringsim_mpi.collisions.tally import Accumulators, ContactTotals, record, record_overlap, virial_of
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.bits import append_set_bits, count_bits, set_bits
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
from ringsim_mpi.kernels.triples import (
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
from ringsim_mpi.neighbours.search.spheres import note_pair
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.store import Bodies

NORMAL_FORCE = HistoryField("normal_force", 1)
"""The last step's force over the reduced mass gives the sweeps a warm start."""
SLOP = 0.004
"""A contact may keep this overlap, over the smaller radius."""
_UNNOTICED = 1e-3
"""An old overlap below this share of the smaller radius is not worth easing. A new one may be twice the slop."""
_UNSETTLED = 1e-3
"""A contact is unsettled if it would still sink by this share of the distance between its centres in the step."""
_NEARLY = 2.0
"""A contact takes part in a round if its gap would be under this many times that share."""
CROSSINGS = 3
"""This column of a row's kick counts its active contacts across a border."""


class Problem(NamedTuple):
    contacts: ContactList
    restitution: Restitution
    friction: Any
    bonds: Bonds
    paths: Paths
    partners: Partners
    normal_force: Component
    kicks: Floats
    """Each row has the change in its velocity, its count of `CROSSINGS`, and with friction the change in its spin."""
    busy: Ints
    """Each stretch, and then the border, has room here to list its contacts, and a vector more."""
    last_kick: Floats


@inline
def contacts_of(problem: Problem, stretch: int) -> tuple[int, int, Ints]:
    """Return where a stretch's contacts start and end, and room to list them. After the last comes the border."""
    pairs, _, starts, _ = problem.contacts
    last = starts[stretch + 1] if stretch + 1 < len(starts) else len(pairs)
    return starts[stretch], last, problem.busy[starts[stretch] + stretch * HALF :]


@inline
def loaded_lanes(problem: Problem, start: int) -> int:
    """Return which contacts of a vector push, or are bonded."""
    return int((abs(load(problem.contacts.constraints.impulse, start)) > 0.0) | bonded_lanes(problem.bonds, start))


@kernel
def sweep(worker: int, workers: int, problem: Problem, weights: tuple[float, float]) -> int:
    """Make Gauss-Seidel sweeps over the contacts that bear a load or nearly need one as they begin. Most do neither.

    Return how many of those were unsettled.
    """
    _, constraints, starts, _ = problem.contacts
    slack = _UNSETTLED / problem.paths.dt
    unsettled = 0
    for stretch in shared_range(len(starts) - 1, worker, workers):
        first, last, busy = contacts_of(problem, stretch)
        count = 0
        for start in range(first, last, HALF):
            lack, lanes = load(constraints.bias, start) - _all_added(problem, start), first_lanes(last - start)
            little = slack * load(constraints.distance, start)
            is_busy = loaded_lanes(problem, start) | (lack > -_NEARLY * little)
            count = append_set_bits(busy, count, start, lanes & is_busy)
            unsettled += count_bits(lanes & (lack > little))
        for weight in weights:
            for k in busy[:count]:
                apply(problem, k, _gauss_seidel_update(problem, k, weight, weight))
    return unsettled


@kernel
def sweep_border(problem: Problem, changes: Floats, boost: float) -> None:
    """Update the contacts across a border all at once. Each shares its two masses with their other active ones."""
    pairs, constraints, starts, _ = problem.contacts
    kicks = problem.kicks
    first, last, busy = contacts_of(problem, len(starts) - 1)
    count = 0
    for start in range(first, last, HALF):
        bias = load(constraints.bias, start)
        is_busy = loaded_lanes(problem, start) | (bias > minimum(_all_added(problem, start), 0.0))
        count = append_set_bits(busy, count, start, first_lanes(min(last - start, HALF)) & is_busy)
    busy = busy[:count]
    for place, k in enumerate(busy):
        itself = not _is_active(constraints, k)
        crossings = kicks[pairs[k].a, CROSSINGS] + itself, kicks[pairs[k].b, CROSSINGS] + itself
        parts = max(crossings[0] * constraints.share_a[k] + crossings[1] * constraints.share_b[k], 1.0)
        weight = min(boost / parts, 1.0)
        of_friction = problem.friction.weight_across(k, crossings, parts, weight)
        change = _gauss_seidel_update(problem, k, weight, of_friction)
        put_triple(changes[place], change.linear)
        put_triple(changes[place, 3:], change.couple)
    for place, k in enumerate(busy):
        apply(problem, k, Impulse(triple(changes[place]), triple(changes[place, 3:])))
        kicks[pairs[k].a, CROSSINGS] = kicks[pairs[k].b, CROSSINGS] = 0.0
    for k in busy:
        count_crossing(problem, k)


@inline
def count_crossing(problem: Problem, k: int) -> None:
    pair, is_active = problem.contacts.pairs[k], _is_active(problem.contacts.constraints, k)
    problem.kicks[pair.a, CROSSINGS] += is_active
    problem.kicks[pair.b, CROSSINGS] += is_active


@inline
def _is_active(constraints: Constraints, k: int) -> bool:
    """Tell whether a contact bears a load, or would sink without one. Most near pairs do neither."""
    return bool((constraints.impulse[k] != 0.0) | (constraints.bias[k] > 0.0))


@inline
def added_parting(problem: Problem, k: int) -> float:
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
def _gauss_seidel_update(problem: Problem, k: int, weight: float, of_friction: float) -> Impulse:
    """Bring a contact's impulse nearer to meeting its bias, and return the change. Only a bond pulls."""
    pair = problem.contacts.pairs[k]
    constraints = problem.contacts.constraints
    added = added_parting(problem, k)
    tension = most_tension(problem.bonds, k, constraints.parting[k] + 0.5 * added)
    more = maximum(weight * (constraints.bias[k] - added), -constraints.impulse[k] - tension)
    constraints.impulse[k] += more
    contact = constraint_of(constraints, k)
    tangential, couple = problem.friction.update(
        k, contact, contact.impulse + tension, problem.kicks, pair, of_friction
    )
    return Impulse(add_scaled(tangential, contact.normal, more), couple)


@inline
def whole_impulse(problem: Problem, k: int) -> Impulse:
    contact = constraint_of(problem.contacts.constraints, k)
    tangential, couple = problem.friction.impulse_so_far(k)
    return Impulse(add_scaled(tangential, contact.normal, contact.impulse), couple)


@inline
def apply(problem: Problem, k: int, change: Impulse) -> None:
    pair = problem.contacts.pairs[k]
    contact = constraint_of(problem.contacts.constraints, k)
    kicks = problem.kicks
    put_triple(kicks[pair.a], add_scaled(triple(kicks[pair.a]), change.linear, -contact.share_a))
    put_triple(kicks[pair.b], add_scaled(triple(kicks[pair.b]), change.linear, contact.share_b))
    problem.friction.turn(k, contact, kicks, pair, change)


@inline
def finish(
    worker: int, workers: int, problem: Problem, bodies: Bodies, accumulators: Accumulators, to_ease: Records
) -> int:
    """Tally and remember the impulses within the root boxes, and move the particles. Count the pairs `to_ease`."""
    _, _, starts, first_row = problem.contacts
    paths = problem.paths
    count = 0
    for stretch in shared_range(len(starts) - 1, worker, workers):
        free_slots(problem.partners, first_row[stretch], first_row[stretch + 1])
        count = conclude(problem, bodies, stretch, accumulators, to_ease, count)
        for row in range(unsigned(first_row[stretch]), unsigned(first_row[stretch + 1])):
            kick = triple(problem.kicks[row])
            put_column(problem.last_kick, row, kick)
            put_column(bodies.position, row, add_scaled(column(bodies.position, row), kick, paths.dt))
            put_column(
                bodies.velocity, row, add(column(bodies.velocity, row), with_coriolis(kick, paths.dt, paths.omega))
            )
            problem.friction.spin_up(problem.kicks, row)
    return count


@kernel
def conclude(
    problem: Problem, bodies: Bodies, stretch: int, accumulators: Accumulators, to_ease: Records, eased: int
) -> int:
    """List more overlaps to ease, and remember the loaded contacts. The rank that owns a keeper tallies them."""
    pairs, constraints, _, first_row = problem.contacts
    first, last, loaded = contacts_of(problem, stretch)
    count, deepest = 0, 0.0
    for start in range(first, last, HALF):
        a, b = rows_of(problem.contacts.pairs, start)
        lanes = first_lanes(last - start)
        allowed, size = load(constraints.allowed, start), take(bodies.radius, a)
        depth = (load(constraints.bias, start) - _all_added(problem, start)) * problem.paths.dt + allowed
        size = where(size > 0.0, size, take(bodies.radius, b))
        for lane in set_bits(lanes & ((minimum(depth, allowed) > _UNNOTICED * size) | (depth > 2.0 * SLOP * size))):
            eased = note_pair(pairs[start + lane].a, pairs[start + lane].b, to_ease, eased)
        store_where(lanes, constraints.overlap, start, depth / size)
        deepest = maximum(highest(where(lanes, depth / size, 0.0)), deepest)
        count = append_set_bits(loaded, count, start, lanes & loaded_lanes(problem, start))
    record_overlap(accumulators, deepest)
    for k in loaded[:count]:
        totals = _remember(problem, bodies, k)
        if pairs[k].a < first_row[-1]:
            record(accumulators, totals, column(bodies.position, pairs[k].a), True)
    return eased


@inline
def _remember(problem: Problem, bodies: Bodies, k: int) -> ContactTotals:
    """Write a contact's force to the history, and return what it did."""
    pair = problem.contacts.pairs[k]
    contact = constraint_of(problem.contacts.constraints, k)
    dt = problem.paths.dt
    added = added_parting(problem, k)
    parting = contact.parting + 0.5 * added
    if not stretch_bond(problem.bonds, k, contact.impulse, parting, added - contact.bias):
        slot = claim_slot(problem.partners, pair.a, bodies.id[pair.b])
        write(problem.normal_force, pair.a, slot, contact.impulse / dt)
        problem.friction.remember(k, pair.a, slot, 1.0 / dt)
        remember_bond(problem.bonds, k, pair.a, slot, contact.impulse)
    mass, impulse = bodies.mass[pair.a] * contact.share_a, whole_impulse(problem, k).linear
    return ContactTotals(
        0.0,
        mass * contact.distance * contact.normal[0] * impulse[1],
        mass * (problem.friction.energy_lost(k, contact, problem.kicks, pair) - contact.impulse * parting),
        mass * contact.distance * virial_of(problem.paths.omega, contact.normal, impulse),
        0.0,
    )
