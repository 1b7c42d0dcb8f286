"""Between soft spheres, rolling and twisting friction are angular springs and dashpots that slip at their limits."""

from typing import NamedTuple

from ringsim_mpi.collisions.friction import carried_round
from ringsim_mpi.collisions.rolling import Resistance, lever_of, spin_per_couple
from ringsim_mpi.collisions.soft.contacts import ActiveContacts, ContactBatch
from ringsim_mpi.collisions.soft.slider import Slider, slide
from ringsim_mpi.collisions.soft.subcycle import Subcycle
from ringsim_mpi.collisions.soft.tangential import TangentialSpring
from ringsim_mpi.kernels import Floats, Record, method
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import Real
from ringsim_mpi.kernels.simd.records import gather, scatter
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    difference,
    dot,
    load_triple,
    put_triple,
    scaled,
    store_triple,
    triple,
)
from ringsim_mpi.neighbours.history import HistoryField, read, read_vector, write, write_vector
from ringsim_mpi.particles.blocks import Block

ROLLED, TWISTED = HISTORY = HistoryField("rolled", 3), HistoryField("twisted", 1)


class RollingSpring(NamedTuple):
    """This law adds the couple to that of the tangential spring, and has the same methods."""

    sliding: TangentialSpring
    resistance: Resistance
    angles: Buffer
    """Each pair has the angles by which b has `rolled` and `twisted` against a, as far as the springs hold them."""
    rolled: Block
    twisted: Block

    @method
    def tangential_kick(
        self, cycle: Subcycle, batch: ContactBatch, stretch: Triple, contacts: ActiveContacts, start: int
    ) -> tuple[Triple, Real, Triple]:
        change, lost, stretch = self.sliding.tangential_kick(cycle, batch, stretch, contacts, start)
        state, normal, substep = batch.state, batch.normal, cycle.clock.substep
        spin_a, spin_b = gather(cycle.paths, batch.a, "spin")[0], gather(cycle.paths, batch.b, "spin")[0]
        rolled, twisted = gather(self.angles.array, batch.pairs, "rolled")
        spin = difference(spin_b, spin_a)
        lever, twisting = lever_of(self.resistance, state.radius_a, state.radius_b), scaled(normal, dot(spin, normal))
        stiffness = lever * lever * batch.stiffness
        damping = lever * lever * batch.damping
        moment = lever * batch.repulsion
        ease_a = spin_per_couple(batch.share_a, state.radius_a)
        ease_b = spin_per_couple(1.0 - batch.share_a, state.radius_b)

        spring = Slider(stiffness, damping, self.resistance.rolling_limit * moment, ease_a + ease_b)
        rolled = carried_round(rolled, normal, spin_a, spin_b, self.sliding.omega, substep)
        rolling, lost_rolling, rolled = slide(spring, rolled, difference(spin, twisting), substep)
        share = 2.0 * self.sliding.share
        spring = Slider(share * stiffness, share * damping, self.resistance.twisting_limit * moment, ease_a + ease_b)
        twisting, lost_twisting, held = slide(spring, scaled(normal, twisted), twisting, substep)
        scatter(self.angles.array, batch.pairs, "rolled", rolled, dot(held, normal))

        couple = add(rolling, twisting)
        store_triple(contacts.turn_a, start, add_scaled(load_triple(contacts.turn_a, start), couple, -ease_a))
        store_triple(contacts.turn_b, start, add_scaled(load_triple(contacts.turn_b, start), couple, ease_b))
        return change, lost + lost_rolling + lost_twisting, stretch

    @method
    def twist(self, path: Record, turns: Floats, place: int) -> None:
        self.sliding.twist(path, turns, place)

    @method
    def relax(self, cycle: Subcycle, pair: int) -> None:
        self.sliding.relax(cycle, pair)
        put_triple(self.angles.array[pair].rolled, ZERO)
        self.angles.array[pair].twisted = 0.0

    @method
    def recall_pair(self, cycle: Subcycle, pair: int, row: int, slot: int, sign: float) -> None:
        self.sliding.recall_pair(cycle, pair, row, slot, sign)
        put_triple(self.angles.array[pair].rolled, scaled(read_vector(self.rolled.values, row, slot), sign))
        self.angles.array[pair].twisted = read(self.twisted.values, row, slot)

    @method
    def remember_pair(self, cycle: Subcycle, pair: int, row: int, slot: int, sign: float) -> None:
        self.sliding.remember_pair(cycle, pair, row, slot, sign)
        write_vector(self.rolled.values, row, slot, scaled(triple(self.angles.array[pair].rolled), sign))
        write(self.twisted.values, row, slot, self.angles.array[pair].twisted)
