"""The impulses, given at the start of the step, that leave no overlap at its end.

They act along the lines of centres of that moment, as in SHAKE (Ryckaert et al. 1977), which keeps angular momentum.
Within a root box, contacts take turns (projected Gauss-Seidel). Those across a border act all at once, each on its
share of the two masses (Tonge et al. 2012), so that a round needs one swap with the neighbouring ranks.
"""

from typing import Any, NamedTuple

from ringsim_mpi.collisions.lasting.contacts import (
    Contacts,
    Paths,
    bond_of,
    mark,
    rows_of,
    with_coriolis,
)
from ringsim_mpi.collisions.lasting.memory import PARTNER, PUSH, Memory, forget, name_of, slot_of, write
from ringsim_mpi.collisions.restitution import Restitution
from ringsim_mpi.collisions.tally import Book, Exchange, page_of, record, virial_of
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
from ringsim_mpi.particles.store import Bodies, fetch_rows

DENT = 0.004
"""The overlap that a contact may keep, over the smaller radius."""
_BORDER_BOOST = 1.6
"""Shares of the masses allow for the worst case, and converge with up to twice their weight."""
_UNNOTICED = 1e-3
"""Of the smaller radius: an old overlap not worth easing. A new one may be two dents deep."""
_UNSETTLED = 1e-3
"""A contact that would still sink this far in the step, over the distance between its centres."""
CROSSINGS = 3
"""Where a row's kick has the number of its contacts across a border."""


class Problem(NamedTuple):
    contacts: Contacts
    restitution: Restitution
    friction: Any
    paths: Paths
    memory: Memory
    kicks: Floats
    """For each row, the change in its velocity, a count, and with friction the change in its spin."""
    busy: Ints
    """Room for each root box to list some of its contacts, and one more."""


@kernel
def sweep(worker: int, workers: int, queue: Ints, problem: Problem, weights: Floats) -> int:
    """Each sweep takes only the contacts that bear a load or need one as it begins. Most near pairs do neither.

    Returns how many unsettled contacts the sweeps met.
    """
    (_, bonds, starts, first_row), slack, unsettled = problem.contacts, _UNSETTLED / problem.paths.dt, 0
    for box in claimed(queue, len(starts) - 1, worker, workers):
        first, last, busy = starts[box], starts[box + 1], problem.busy[starts[box] + box :]
        fetch(problem.kicks[first_row[box] : first_row[box + 1]])
        for weight in weights:
            count = 0
            for start in range(first, last, HALF):
                lack = load(bonds.need, start) - _all_added(problem, start)
                count = _list(busy, count, start, last, maximum(load(bonds.push, start), lack) > 0.0)
                unsettled += count_bits((lack > slack * load(bonds.distance, start)) & first_lanes(last - start))
            for k in busy[:count]:
                apply(problem, k, _tighten(problem, k, weight))
    return unsettled


@inline
def _list(listed: Ints, count: int, start: int, last: int, bits: int) -> int:
    """Add some of a vector of contacts, with no branch to mislead."""
    bits &= first_lanes(last - start)
    for lane in range(HALF):
        listed[unsigned(count)] = start + lane
        count += bits >> lane & 1
    return count


@kernel
def sweep_border(problem: Problem, changes: Floats) -> None:
    (pairs, bonds, starts, _), kicks = problem.contacts, problem.kicks
    for k in range(starts[-1], len(pairs)):
        parts = kicks[pairs[k].a, CROSSINGS] * bonds.share_a[k] + kicks[pairs[k].b, CROSSINGS] * bonds.share_b[k]
        put_triple(changes[k - starts[-1]], _tighten(problem, unsigned(k), min(_BORDER_BOOST / parts, 1.0)))
    for k in range(starts[-1], len(pairs)):
        apply(problem, unsigned(k), triple(changes[k - starts[-1]]))


@inline
def _added(problem: Problem, k: int) -> float:
    """What all kicks so far add to a pair's speed of parting."""
    pair, kicks = problem.contacts.pairs[k], problem.kicks
    normal = column(problem.contacts.bonds.normal, k)
    return float(dot(normal, difference(triple(kicks[pair.b]), triple(kicks[pair.a]))))


@inline
def _all_added(problem: Problem, start: int) -> Lanes:
    a, b = rows_of(problem.contacts.pairs, start)
    added = difference(gather(problem.kicks, b, 0)[0], gather(problem.kicks, a, 0)[0])
    return dot(load_triple(problem.contacts.bonds.normal, start), added)


@inline
def _tighten(problem: Problem, k: int, weight: float) -> Triple:
    """Bring a contact's impulse nearer to what it needs, and return the change. It never pulls."""
    pair, bonds = problem.contacts.pairs[k], problem.contacts.bonds
    more = maximum(weight * (bonds.need[k] - _added(problem, k)), -bonds.push[k])
    bonds.push[k] += more
    contact = bond_of(bonds, k)
    return add_scaled(problem.friction.tighten(k, contact, problem.kicks, pair, weight), contact.normal, more)


@inline
def apply(problem: Problem, k: int, change: Triple) -> None:
    pair, contact, kicks = problem.contacts.pairs[k], bond_of(problem.contacts.bonds, k), problem.kicks
    put_triple(kicks[pair.a], add_scaled(triple(kicks[pair.a]), change, -contact.share_a))
    put_triple(kicks[pair.b], add_scaled(triple(kicks[pair.b]), change, contact.share_b))
    problem.friction.turn(k, contact, kicks, pair, change)


@kernel
def finish(worker: int, workers: int, queue: Ints, problem: Problem, bodies: Bodies, book: Book, to_ease: Ints) -> None:
    """Within the root boxes: tally and remember the impulses, and move the particles."""
    (_, _, starts, first_row), paths = problem.contacts, problem.paths
    for box in claimed(queue, len(starts) - 1, worker, workers):
        forget(problem.memory, first_row[box], first_row[box + 1])
        fetch(problem.kicks[first_row[box] : first_row[box + 1]])
        fetch_rows(bodies, first_row[box], first_row[box + 1])
        first, last, loaded = starts[box], starts[box + 1], problem.busy[starts[box] + box :]
        count, deepest = _settle(problem, bodies, first, last, to_ease, loaded)
        transport, dissipated, virial = _remember(problem, bodies, loaded[:count])
        record(page_of(book, worker), Exchange(0.0, transport, dissipated, virial, deepest))
        for row in range(unsigned(first_row[box]), unsigned(first_row[box + 1])):
            kick = triple(problem.kicks[row])
            put_column(bodies.position, row, add_scaled(column(bodies.position, row), kick, paths.dt))
            put_column(
                bodies.velocity, row, add(column(bodies.velocity, row), with_coriolis(kick, paths.dt, paths.omega))
            )
            problem.friction.spin_up(problem.kicks, row)


@kernel
def finish_border(problem: Problem, bodies: Bodies, page: Book, to_ease: Ints) -> None:
    """The rank that owns the keeper keeps the tally."""
    pairs, _, starts, first_row = problem.contacts
    count, deepest = _settle(problem, bodies, starts[-1], len(pairs), to_ease, problem.busy)
    record(page, Exchange(0.0, 0.0, 0.0, 0.0, deepest))
    for place in range(count):
        transport, dissipated, virial = _remember(problem, bodies, problem.busy[place : place + 1])
        if pairs[problem.busy[place]].a < first_row[-1]:
            record(page, Exchange(0.0, transport, dissipated, virial, 0.0))


@subroutine
def _settle(problem: Problem, bodies: Bodies, first: int, last: int, to_ease: Ints, loaded: Ints) -> tuple[int, float]:
    """Mark the overlaps to ease and list the loaded contacts. Returns their count, and the deepest overlap."""
    bonds, count, deepest = problem.contacts.bonds, 0, 0.0
    for start in range(first, last, HALF):
        (a, b), lanes = rows_of(problem.contacts.pairs, start), first_lanes(last - start)
        forgiven, size = load(bonds.forgiven, start), take(bodies.radius, a)
        depth = (load(bonds.need, start) - _all_added(problem, start)) * problem.paths.dt + forgiven
        size = where(size > 0.0, size, take(bodies.radius, b))
        mark(to_ease, start, last, (minimum(depth, forgiven) > _UNNOTICED * size) | (depth > 2.0 * DENT * size))
        store_where(lanes, bonds.overlap, start, depth / size)
        deepest = maximum(highest(where(lanes, depth / size, 0.0)), deepest)
        count = _list(loaded, count, start, last, load(bonds.push, start) > 0.0)
    return count, deepest


@subroutine
def _remember(problem: Problem, bodies: Bodies, loaded: Ints) -> Triple:
    """Returns these contacts' transport, dissipation and virial."""
    memory, dt = problem.memory, problem.paths.dt
    transport = dissipated = virial = 0.0
    for k in loaded:
        pair, contact, added = problem.contacts.pairs[k], bond_of(problem.contacts.bonds, k), _added(problem, k)
        grip, lost = problem.friction.outcome(k, contact, problem.kicks, pair)
        mass = bodies.mass[pair.a] * contact.share_a
        impulse = add_scaled(grip, contact.normal, contact.push)
        transport += mass * contact.distance * contact.normal[0] * impulse[1]
        dissipated += mass * (lost - contact.push * (contact.parting + 0.5 * added))
        virial += mass * contact.distance * virial_of(problem.paths.omega, contact.normal, impulse)
        slot = slot_of(memory, pair.a, 0.0)
        write(memory, PARTNER, pair.a, slot, name_of(bodies.id[pair.b]))
        write(memory, PUSH, pair.a, slot, contact.push / dt)
        problem.friction.remember(k, memory, pair.a, slot, 1.0 / dt)
    return transport, dissipated, virial
