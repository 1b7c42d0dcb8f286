"""Friction between soft spheres is a tangential spring and dashpot with a Coulomb limit (Cundall & Strack 1979)."""

from typing import NamedTuple

from ringsim_mpi.collisions.friction import carried_round, mobility, spin_change, spin_in_frame, tangential_part
from ringsim_mpi.collisions.soft.contacts import ActiveContacts, ContactBatch
from ringsim_mpi.collisions.soft.slider import Slider, slide
from ringsim_mpi.collisions.soft.subcycle import Subcycle
from ringsim_mpi.kernels import Floats, Record, method
from ringsim_mpi.kernels.simd import Real
from ringsim_mpi.kernels.simd.records import gather
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    column,
    cross,
    difference,
    put_triple,
    scaled,
    store_triple,
    triple,
)
from ringsim_mpi.neighbours.history import HistoryField, read_vector, write_vector
from ringsim_mpi.particles.blocks import Block

HISTORY = HistoryField("stretch", 3)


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

    @method
    def relax(self, cycle: Subcycle, pair: int) -> None:
        pass

    @method
    def recall_pair(self, cycle: Subcycle, pair: int, row: int, slot: int, sign: float) -> None:
        pass

    @method
    def remember_pair(self, cycle: Subcycle, pair: int, row: int, slot: int, sign: float) -> None:
        pass


class TangentialSpring(NamedTuple):
    coulomb: float
    share: float
    """The spring and the dashpot are this share of the normal ones."""
    omega: float
    stretches: Block

    @method
    def tangential_kick(
        self, cycle: Subcycle, batch: ContactBatch, stretch: Triple, contacts: ActiveContacts, start: int
    ) -> tuple[Triple, Real, Triple]:
        """List the changes in spin. Return the change in relative velocity, the energy lost over the reduced mass, and
        the new `stretch`, which is how far b's surface has moved past a's.
        """
        state, apart, substep = batch.state, batch.state.apart, cycle.clock.substep
        spin_a, spin_b = gather(cycle.paths, batch.a, "spin")[0], gather(cycle.paths, batch.b, "spin")[0]
        touching, limit = state.radius_a + state.radius_b, self.coulomb * batch.repulsion
        # The spring follows the slip halfway between two kicks. With that of any other moment, it would creep.
        lever, velocity = (
            add_scaled(apart, state.velocity, -0.5 * substep),
            add_scaled(state.velocity, state.acceleration, -0.5 * substep),
        )
        rolling = cross(spin_in_frame(spin_a, spin_b, state.radius_a / touching, self.omega), lever)
        slip = tangential_part(difference(velocity, rolling), batch.normal, 1.0)
        stretch = carried_round(stretch, batch.normal, spin_a, spin_b, self.omega, substep)
        spring = Slider(self.share * batch.stiffness, self.share * batch.damping, limit, mobility(1.0))
        change, lost, stretch = slide(spring, stretch, slip, substep)
        store_triple(contacts.turn_a, start, spin_change(apart, change, batch.share_a, state.radius_a, touching))
        store_triple(contacts.turn_b, start, spin_change(apart, change, 1.0 - batch.share_a, state.radius_b, touching))
        return change, lost, stretch

    @method
    def twist(self, path: Record, turns: Floats, place: int) -> None:
        put_triple(path.spin, add(triple(path.spin), column(turns, place)))

    @method
    def relax(self, cycle: Subcycle, pair: int) -> None:
        """Start a new contact's spring."""
        put_triple(cycle.pair_totals[pair].stretch, ZERO)

    @method
    def recall_pair(self, cycle: Subcycle, pair: int, row: int, slot: int, sign: float) -> None:
        put_triple(cycle.pair_totals[pair].stretch, scaled(read_vector(self.stretches.values, row, slot), sign))

    @method
    def remember_pair(self, cycle: Subcycle, pair: int, row: int, slot: int, sign: float) -> None:
        write_vector(self.stretches.values, row, slot, scaled(triple(cycle.pair_totals[pair].stretch), sign))
