"""A lasting contact with rolling and twisting friction holds its two spins together, or turns at the limit."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.lasting.contacts import Constraints, Impulse
from ringsim_mpi.collisions.lasting.coulomb import SPIN, CoulombFriction
from ringsim_mpi.collisions.rebound import Paths
from ringsim_mpi.collisions.rolling import Resistance, lever_of, spin_per_couple, within_limits
from ringsim_mpi.kernels import Floats, Record, inline, method
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    column,
    cross,
    difference,
    dot,
    put_triple,
    scaled,
    triple,
    where_triple,
)
from ringsim_mpi.neighbours.history import HistoryField, read_vector, write_vector
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies

HISTORY = HistoryField("couple", 3)
ROLLING_STATE = np.dtype(
    [("couple", "f8", 3), ("spin", "f8", 3), *((name, "f8") for name in ("lever", "turn_a", "turn_b", "inertia"))]
)
"""`couple` is the angular impulse on b. `spin` is b's less a's before any impulse, and `inertia` what opposes it."""


class RollingFriction(NamedTuple):
    """This law adds the couple to that of sliding, and has the same methods."""

    sliding: CoulombFriction
    resistance: Resistance
    states: Buffer
    remembered: Block

    @method
    def make_room(self, contacts: int) -> None:
        self.sliding.make_room(contacts)
        self.states.fit(contacts)

    @method
    def recall(self, k: int, row: int, slot: int, scale: float) -> None:
        self.sliding.recall(k, row, slot, scale)
        put_triple(self.states.array[k].couple, scaled(read_vector(self.remembered.singles, row, slot), scale))

    @method
    def prepare(self, k: int, contact: Constraints, bodies: Bodies, paths: Paths, pair: Record) -> None:
        self.sliding.prepare(k, contact, bodies, paths, pair)
        state = self.states.array[k]
        radius_a = bodies.radius[pair.a]
        radius_b = bodies.radius[pair.b]
        state.turn_a, state.turn_b = (
            spin_per_couple(contact.share_a, radius_a),
            spin_per_couple(contact.share_b, radius_b),
        )
        state.lever, ease = lever_of(self.resistance, radius_a, radius_b), state.turn_a + state.turn_b
        state.inertia = 1.0 / ease if ease else 0.0
        spin_a, spin_b = column(self.sliding.spin.values, pair.a), column(self.sliding.spin.values, pair.b)
        put_triple(state.spin, difference(spin_b, spin_a))
        put_triple(state.couple, where_triple(contact.impulse != 0.0, triple(state.couple), ZERO))

    @method
    def impulse_so_far(self, k: int) -> Impulse:
        return Impulse(self.sliding.impulse_so_far(k).linear, triple(self.states.array[k].couple))

    @method
    def add_to(self, k: int, change: Impulse) -> None:
        self.sliding.add_to(k, change)
        put_triple(self.states.array[k].couple, add(triple(self.states.array[k].couple), change.couple))

    @method
    def weight_across(self, k: int, crossings: tuple[float, float], parts: float, usual: float) -> float:
        """Sliding and the couple turn the same spins, and would overshoot together if either had a boost."""
        state = self.states.array[k]
        return float(1.0 / max(parts, (crossings[0] * state.turn_a + crossings[1] * state.turn_b) * state.inertia))

    @method
    def update(
        self, k: int, contact: Constraints, repulsion: float, kicks: Floats, pair: Record, weight: float
    ) -> Impulse:
        """Update the sliding, and then the couple against the spins which that leaves."""
        tangential = self.sliding.update(k, contact, repulsion, kicks, pair, weight).linear
        state, of_sliding = self.states.array[k], self.sliding.states.array[k]
        spin = add(triple(state.spin), _spin_added(kicks, pair))
        spin = add_scaled(spin, cross(contact.normal, tangential), of_sliding.turn_b - of_sliding.turn_a)
        old = triple(state.couple)
        couple = add_scaled(old, spin, -weight * state.inertia)
        put_triple(state.couple, within_limits(self.resistance, couple, contact.normal, state.lever * repulsion))
        return Impulse(tangential, difference(triple(state.couple), old))

    @method
    def turn(self, k: int, contact: Constraints, kicks: Floats, pair: Record, change: Impulse) -> None:
        self.sliding.turn(k, contact, kicks, pair, change)
        a, b = kicks[pair.a, SPIN:], kicks[pair.b, SPIN:]
        put_triple(a, add_scaled(triple(a), change.couple, -self.states.array[k].turn_a))
        put_triple(b, add_scaled(triple(b), change.couple, self.states.array[k].turn_b))

    @method
    def energy_lost(self, k: int, contact: Constraints, kicks: Floats, pair: Record) -> float:
        spin = add_scaled(triple(self.states.array[k].spin), _spin_added(kicks, pair), 0.5)
        return float(self.sliding.energy_lost(k, contact, kicks, pair) - dot(triple(self.states.array[k].couple), spin))

    @method
    def remember(self, k: int, row: int, slot: int, scale: float) -> None:
        self.sliding.remember(k, row, slot, scale)
        write_vector(self.remembered.singles, row, slot, scaled(triple(self.states.array[k].couple), scale))

    @method
    def spin_up(self, kicks: Floats, row: int) -> None:
        self.sliding.spin_up(kicks, row)


@inline
def _spin_added(kicks: Floats, pair: Record) -> Triple:
    return difference(triple(kicks[pair.b, SPIN:]), triple(kicks[pair.a, SPIN:]))
