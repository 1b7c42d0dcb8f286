"""Friction between soft spheres is a tangential spring and dashpot with a Coulomb limit (Cundall & Strack 1979)."""

from typing import NamedTuple

from ringsim_mpi.collisions.friction import mobility, sliding, spin_change, tangential_part
from ringsim_mpi.collisions.soft.contacts import ActiveContacts, ContactBatch, clear_totals
from ringsim_mpi.collisions.soft.subcycle import Subcycle, particles_of, row_of
from ringsim_mpi.kernels import Floats, Record, inline, kernel, method
from ringsim_mpi.kernels.simd import Real, maximum, sqrt, where
from ringsim_mpi.kernels.simd.records import gather
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    column,
    dot,
    put_triple,
    scaled,
    store_triple,
    triple,
    where_triple,
)
from ringsim_mpi.neighbours.adjacency import entries_of
from ringsim_mpi.neighbours.history import (
    FREE,
    Component,
    HistoryField,
    Partners,
    claim_slot,
    free_slots,
    keeper_first,
    partner_in,
    read_vector,
    slot_count,
    write_vector,
)
from ringsim_mpi.parallel.team import share, shared_range
from ringsim_mpi.particles.store import Bodies

HISTORY = (HistoryField("stretch", 3),)
_TANGENTIAL_SHARE = 1 / mobility(1.0)
"""The tangential spring and dashpot are 2/7 of the normal ones, so sliding has the period and damping of bouncing."""


class NoTangentialSpring(NamedTuple):
    unused: int = 0  # numba cannot call a method of an empty tuple.

    @method
    def tangential_kick(
        self, cycle: Subcycle, batch: ContactBatch, stretch: Triple, contacts: ActiveContacts, start: int
    ) -> tuple[Triple, Real, Triple]:
        return ZERO, 0.0, stretch

    @method
    def twist(self, path: Record, turns: Floats, place: int) -> None:
        pass


class TangentialSpring(NamedTuple):
    coulomb: float
    omega: float

    @method
    def tangential_kick(
        self, cycle: Subcycle, batch: ContactBatch, stretch: Triple, contacts: ActiveContacts, start: int
    ) -> tuple[Triple, Real, Triple]:
        """List the changes in spin. Return the change in relative velocity, the energy lost over the reduced mass, and
        the new `stretch`, which is how far b's surface has moved past a's.
        """
        state, apart, substep = batch.state, batch.state.apart, cycle.clock.substep
        spin_a, spin_b = gather(cycle.paths, batch.a, "spin")[0], gather(cycle.paths, batch.b, "spin")[0]
        touching, stiffness = state.radius_a + state.radius_b, _TANGENTIAL_SHARE * substep * batch.stiffness
        slip = sliding(apart, state.velocity, spin_a, spin_b, state.radius_a / touching, self.omega)
        held = add_scaled(tangential_part(stretch, apart, dot(apart, apart)), slip, substep)
        change = add_scaled(scaled(held, -stiffness), slip, -_TANGENTIAL_SHARE * substep * batch.damping)
        size, limit = sqrt(dot(change, change)), self.coulomb * maximum(batch.push, 0.0)
        change = scaled(change, where(size > limit, limit / size, 1.0))
        store_triple(contacts.turn_a, start, spin_change(apart, change, batch.share_a, state.radius_a, touching))
        store_triple(contacts.turn_b, start, spin_change(apart, change, 1.0 - batch.share_a, state.radius_b, touching))
        work = -dot(change, add_scaled(slip, change, 0.5 / _TANGENTIAL_SHARE))
        return change, work, where_triple(size > limit, scaled(change, -1.0 / stiffness), held)

    @method
    def twist(self, path: Record, turns: Floats, place: int) -> None:
        put_triple(path.spin, add(triple(path.spin), column(turns, place)))


@inline
def _partner(cycle: Subcycle, pair: int, particle: int) -> tuple[int, float]:
    """Return the row of a pair's other particle, and the sign of the stretch as this one sees it."""
    a, b = particles_of(cycle.pairs[pair])
    return (row_of(cycle, b), 1.0) if a == particle else (row_of(cycle, a), -1.0)


@kernel
def recall_stretches(
    worker: int, workers: int, cycle: Subcycle, bodies: Bodies, partners: Partners, stretches: tuple[Component, ...]
) -> None:
    for particle in shared_range(len(cycle.paths), worker, workers):
        row = row_of(cycle, particle)
        for slot in range(slot_count(partners)):
            partner = partner_in(partners, row, slot)
            if partner == FREE:
                break
            for link in entries_of(cycle.links, particle):
                pair = cycle.links.entries[link]
                other, sign = _partner(cycle, pair, particle)
                if bodies.id[other] == partner and keeper_first(bodies, partners, row, other)[0] == row:
                    clear_totals(cycle, pair)
                    put_triple(cycle.pair_totals[pair].stretch, scaled(read_vector(stretches, row, slot), sign))
                    cycle.touched_at[pair] = -1
                    break


@kernel
def remember_stretches(
    worker: int, workers: int, cycle: Subcycle, bodies: Bodies, partners: Partners, stretches: tuple[Component, ...]
) -> None:
    (first, last), final = share(cycle.last_own - cycle.first_own, worker, workers), cycle.clock.substeps - 1
    free_slots(partners, first, last)
    for row in range(first, last):
        particle = row + cycle.first_own
        if cycle.free[particle].kicked_at != final:
            continue
        for link in entries_of(cycle.links, particle):
            pair = cycle.links.entries[link]
            if cycle.touched_at[pair] == final:
                (other, sign), stretch = _partner(cycle, pair, particle), triple(cycle.pair_totals[pair].stretch)
                if stretch != ZERO and keeper_first(bodies, partners, row, other)[0] == row:
                    write_vector(stretches, row, claim_slot(partners, row, bodies.id[other]), scaled(stretch, sign))
