"""A lasting contact with Coulomb friction sticks, or slides at the limit (Jean 1999)."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.friction import (
    added_sliding,
    carried_round,
    mobility,
    sliding,
    spin_in_frame,
    spin_per_moment,
    tangential_part,
)
from ringsim_mpi.collisions.lasting.contacts import Constraints, Impulse
from ringsim_mpi.collisions.rebound import Paths, relative_path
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
    put_column,
    put_triple,
    scaled,
    triple,
    where_triple,
)
from ringsim_mpi.neighbours.history import HistoryField, read_vector, write_vector
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies

HISTORY = HistoryField("tangential_force", 3)
FRICTION_STATE = np.dtype(
    [
        *((name, "f8", 3) for name in ("tangential", "slip", "lag")),
        *((name, "f8") for name in ("arm_a", "turn_a", "turn_b", "mobility")),
    ]
)
"""`tangential` is the impulse. `slip` is the step's mean without impulses, which is `lag` more than at its start."""
SPIN = 4
"""A row's change in spin starts at this column of its kick."""


class Frictionless(NamedTuple):
    """Frictionless spheres are smooth. Kernels compiled for them hold no trace of spin."""

    unused: int = 0  # numba cannot call a method of an empty tuple.

    @method
    def make_room(self, contacts: int) -> None:
        pass

    @method
    def recall(self, k: int, row: int, slot: int, scale: float) -> None:
        pass

    @method
    def prepare(self, k: int, contact: Constraints, bodies: Bodies, paths: Paths, pair: Record) -> None:
        pass

    @method
    def impulse_so_far(self, k: int) -> Impulse:
        return Impulse(ZERO, ZERO)

    @method
    def add_to(self, k: int, change: Impulse) -> None:
        pass

    @method
    def weight_across(self, k: int, crossings: tuple[float, float], parts: float, usual: float) -> float:
        return usual

    @method
    def update(
        self, k: int, contact: Constraints, repulsion: float, kicks: Floats, pair: Record, weight: float
    ) -> Impulse:
        return Impulse(ZERO, ZERO)

    @method
    def turn(self, k: int, contact: Constraints, kicks: Floats, pair: Record, change: Impulse) -> None:
        pass

    @method
    def energy_lost(self, k: int, contact: Constraints, kicks: Floats, pair: Record) -> float:
        return 0.0

    @method
    def remember(self, k: int, row: int, slot: int, scale: float) -> None:
        pass

    @method
    def spin_up(self, kicks: Floats, row: int) -> None:
        pass


class CoulombFriction(NamedTuple):
    coulomb: float
    spin: Block
    states: Buffer
    remembered: Block

    @method
    def make_room(self, contacts: int) -> None:
        self.states.fit(contacts)

    @method
    def recall(self, k: int, row: int, slot: int, scale: float) -> None:
        put_triple(self.states.array[k].tangential, scaled(read_vector(self.remembered.singles, row, slot), scale))

    @method
    def prepare(self, k: int, contact: Constraints, bodies: Bodies, paths: Paths, pair: Record) -> None:
        """Set up a contact's friction. Only one that bears a load has had its tangential impulse recalled."""
        state = self.states.array[k]
        normal = contact.normal
        dt = paths.dt
        radius_a, radius_b = bodies.radius[pair.a], bodies.radius[pair.b]
        squeeze = contact.distance / (radius_a + radius_b)
        state.arm_a, state.mobility = radius_a / (radius_a + radius_b), mobility(squeeze * squeeze)
        state.turn_a = spin_per_moment(contact.share_a * squeeze, radius_a, 1.0)
        state.turn_b = spin_per_moment(contact.share_b * squeeze, radius_b, 1.0)

        _, velocity, acceleration = relative_path(bodies, paths, pair.a, pair.b)
        lever = scaled(normal, contact.distance)
        spin_a = column(self.spin.values, pair.a)
        spin_b = column(self.spin.values, pair.b)
        # A stuck pair's lever turns within the step. Without its centripetal part, a body that spins would creep.
        turning = spin_in_frame(spin_a, spin_b, state.arm_a, paths.omega)
        lag = tangential_part(
            scaled(difference(acceleration, cross(turning, cross(turning, lever))), 0.5 * dt), normal, 1.0
        )
        at_start = sliding(lever, add_scaled(velocity, acceleration, -dt), spin_a, spin_b, state.arm_a, paths.omega)
        put_triple(state.slip, add(at_start, lag))
        put_triple(state.lag, lag)
        recalled = carried_round(triple(state.tangential), normal, spin_a, spin_b, paths.omega, dt)
        put_triple(state.tangential, where_triple(contact.impulse != 0.0, recalled, ZERO))

    @method
    def impulse_so_far(self, k: int) -> Impulse:
        """Return the impulse that friction gives so far."""
        return Impulse(triple(self.states.array[k].tangential), ZERO)

    @method
    def add_to(self, k: int, change: Impulse) -> None:
        put_triple(self.states.array[k].tangential, add(triple(self.states.array[k].tangential), change.linear))

    @method
    def weight_across(self, k: int, crossings: tuple[float, float], parts: float, usual: float) -> float:
        """Return the weight of an update across a border, where the two spheres have so many contacts at once."""
        return usual

    @method
    def update(
        self, k: int, contact: Constraints, repulsion: float, kicks: Floats, pair: Record, weight: float
    ) -> Impulse:
        """Make a Gauss-Seidel update of the tangential impulse, and return its change."""
        state = self.states.array[k]
        old, slip = triple(state.tangential), add(triple(state.slip), _slip_added(state, contact, kicks, pair))
        tangential, limit = add_scaled(old, slip, -weight / state.mobility), self.coulomb * repulsion
        if dot(tangential, tangential) > limit * limit:
            tangential = scaled(tangential, limit / math.sqrt(dot(tangential, tangential)))
        put_triple(state.tangential, tangential)
        return Impulse(difference(tangential, old), ZERO)

    @method
    def turn(self, k: int, contact: Constraints, kicks: Floats, pair: Record, change: Impulse) -> None:
        twist = cross(contact.normal, change.linear)
        a = kicks[pair.a, SPIN:]
        b = kicks[pair.b, SPIN:]
        put_triple(a, add_scaled(triple(a), twist, self.states.array[k].turn_a))
        put_triple(b, add_scaled(triple(b), twist, self.states.array[k].turn_b))

    @method
    def energy_lost(self, k: int, contact: Constraints, kicks: Floats, pair: Record) -> float:
        """Return the energy that friction dissipated, over the reduced mass."""
        state = self.states.array[k]
        slip = add_scaled(
            difference(triple(state.slip), triple(state.lag)), _slip_added(state, contact, kicks, pair), 0.5
        )
        return float(-dot(triple(state.tangential), slip))

    @method
    def remember(self, k: int, row: int, slot: int, scale: float) -> None:
        write_vector(self.remembered.singles, row, slot, scaled(triple(self.states.array[k].tangential), scale))

    @method
    def spin_up(self, kicks: Floats, row: int) -> None:
        put_column(self.spin.values, row, add(column(self.spin.values, row), triple(kicks[row, SPIN:])))


@inline
def _slip_added(state: Record, contact: Constraints, kicks: Floats, pair: Record) -> Triple:
    a, b = kicks[pair.a], kicks[pair.b]
    velocity = difference(triple(b), triple(a))
    return added_sliding(contact.normal, contact.distance, velocity, triple(a[SPIN:]), triple(b[SPIN:]), state.arm_a)
