"""The particle system gives the forces on the particles, as integrators ask for them."""

from collections.abc import Sequence

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.gravity.central import Field, add_central_pull, field_of, point_field
from ringsim_mpi.gravity.direct import DirectGravity
from ringsim_mpi.integrators.leapfrog import StraightDrift
from ringsim_mpi.integrators.scheme import Scheme
from ringsim_mpi.integrators.sei import epicycle_drift
from ringsim_mpi.kernels import Compiled, Floats, Ints, inline, kernel
from ringsim_mpi.kernels.triples import ZERO, put_column
from ringsim_mpi.parallel.stopwatch import EXTRA_FORCES, GRAVITY, INTEGRATION
from ringsim_mpi.particles.blocks import Block, clear_rows
from ringsim_mpi.particles.passes import (
    TERMS,
    Change,
    Particle,
    Summand,
    Sums,
    apply_few,
    apply_share,
    as_sums,
    longest_square,
    sum_few,
    sum_share,
)
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.step.hooks import Hooks, Step, having
from ringsim_mpi.step.implicit_kick import Fall, Kick, Kicker
from ringsim_mpi.step.own_force import Force, own_force
from ringsim_mpi.step.self_gravity import SelfGravity
from ringsim_mpi.tree.space import Space


class ParticleSystem(Compiled):
    """This is the integrators' `System`."""

    space: Space
    store: ParticleStore
    gravity: SelfGravity | None
    contacts: ContactModel | None
    memory: Block
    G: float
    central_id: int = -1
    field: Field
    solves_orbits: bool
    """The integrator solves for the pull of the central point mass, which kicks therefore leave out."""
    step_start: float
    step_length: float
    is_priming: bool
    """These tell of the step in hand, or of the one that is being primed. A variable step may be shorter."""
    _kicking_field: Field
    _kicker: Kicker | None
    _has_centred_kicks: bool
    _varies_step: bool
    _frame_kicks: bool
    _mean_over_last_acceleration: float
    _with_jerk: DirectGravity | None
    _after_gravity: Sequence[Hooks]
    _before_contacts: Sequence[Hooks]
    _after_contacts: Sequence[Hooks]

    def __init__(
        self,
        space: Space,
        scheme: Scheme,
        scenario: Scenario,
        force: Force | None = None,
        contacts: ContactModel | None = None,
        holds_gravity: bool = False,
    ) -> None:
        self.space = space
        self.store = space.store
        self.G = scenario.physics.G
        self.gravity = SelfGravity(scenario, space, holds_gravity) if scenario.has_gravity else None
        self.contacts = contacts
        self.memory = space.store.block(*scheme.memory) if scheme.memory else Block()
        self.field = field_of(scenario.central, self.G) if scenario.central else Field(0.0)
        self.solves_orbits = scheme.orbits_centre
        self._kicking_field = self.field._replace(point=0.0) if scheme.orbits_centre else self.field
        self.kick_weights = scheme.kick_weights
        self._kicker = None if force is None else Kicker(own_force(force, space, _times_in(scenario)), space)
        self._has_centred_kicks = scheme.has_centred_kicks
        self._varies_step = scheme.varies_step
        self._frame_kicks = scenario.contacts.makes_drifts
        self._mean_over_last_acceleration = scheme.mean_over_last_acceleration
        if scheme.needs_jerk and self.gravity:
            self._with_jerk = DirectGravity(scenario.gravity, self.G, space)
        if space.roles.central_id is not None:
            self.central_id = space.roles.central_id
            if not scheme.needs_jerk:  # Only the direct sum gives a jerk.
                self.store.central_id = self.central_id
                self.store.add_block("marks")
        self.store.find_pulling_masses()

    def take_hooks(self, operations: Sequence[Hooks]) -> None:
        self._after_gravity = having("after_gravity", operations)
        self._before_contacts = having("before_contacts", operations)
        self._after_contacts = having("after_contacts", operations)[::-1]

    @inline
    def apply(self, change: Change) -> None:
        if self.space.is_gathered:
            apply_few(change, self.store, self.memory)
        else:
            self.space.team.run(self.store.count, apply_share, change, self.store, self.memory)

    @inline
    def total(self, summand: Summand) -> Sums:
        space = self.space
        if space.is_gathered:
            return sum_few(summand, self.store, self.memory, space.wire)
        space.team.run(self.store.count, sum_share, summand, self.store, self.memory, space.sums.begin(TERMS))
        return as_sums(space.sums.finish())

    @kernel
    def find_centre(self) -> Particle:
        centre = self.space.find(self.central_id)
        if not centre.mass > 0:
            self._refuse_lost_centre()
        return centre

    @inline
    def feels_forces(self) -> bool:
        return bool(self.gravity) or self.store.central_id >= 0 or bool(self._kicker)

    @kernel
    def largest_acceleration2(self, remembered: bool) -> float:
        vectors = self.memory if remembered else self.store.acceleration
        return self.space.wire.largest(longest_square(vectors.values, self.store.count))

    @kernel
    def accelerate(self, time: float) -> None:
        """Find the forces for a kick."""
        self.space.watch.stamp(INTEGRATION)
        if self.gravity and self.gravity.is_held:
            turns = self.central_id >= 0
            self.gravity.use_held(time, turns, self.find_centre().position if turns else ZERO)
        else:
            self._find_self_gravity(time)
        if self.store.central_id >= 0:
            self._add_central_pull(self._kicking_field, time)
        for hooks in self._after_gravity:
            hooks.after_gravity()
        if self._kicker:
            self._add_own_force(self._kicker, time)
            self.space.watch.stamp(EXTRA_FORCES)

    @kernel
    def accelerate_with_jerk(self, time: float) -> None:
        store = self.store
        self.space.trees(time)
        if self.space.box.repeats:
            self.space.boundary.wrap(time)
        clear_rows(store.acceleration.values, store.count)
        clear_rows(store.jerk.values, store.count)
        self.space.watch.stamp(INTEGRATION)
        if self._with_jerk:
            self._with_jerk.add_with_jerk(time, store.acceleration, store.jerk)
            self.space.watch.stamp(GRAVITY)
        if self.contacts:
            self.contacts.add_with_jerk(time, 0.0 if self.is_priming else self.step_length)

    @kernel
    def find_gravity(self, time: float, with_centre: bool) -> None:
        """Put self-gravity as it is now into the store's `acceleration`, perhaps with the central body's pull."""
        self._find_self_gravity(time)
        if self.store.central_id >= 0:
            self._add_central_pull(self.field if with_centre else point_field(0.0), time)

    def all_accelerations(self, time: float) -> Floats:
        """Return gravity and a script's force as they are now, in shape (n, 3)."""
        self.find_gravity(time, True)
        for hooks in self._after_gravity:
            hooks.after_gravity()
        if self._kicker:
            self._kicker.find_now(time)
            self._kicker.add_as_found()
        return self.store.acceleration.values[:, : self.store.count].T.copy()

    def gravity_among(self, is_member: Ints, time: float) -> Floats | None:
        """Return some rows' pull on each other, in shape (n, 3), if there is gravity."""
        store = self.store
        if self.gravity is None:
            return None
        store.pulling.values[0, : store.count] *= is_member
        self.gravity.method.find(store.position, time, store.acceleration)
        store.find_pulling_masses()
        return store.acceleration.values[:, : store.count].T[is_member]

    @kernel
    def collide(self, contacts: ContactModel, step: Step) -> None:
        self.space.trees(step.time)
        if contacts.can_rest:
            self._find_mean_accelerations()
        for hooks in self._before_contacts:
            hooks.before_contacts()
        contacts.collide(step.number, step.time, step.dt)
        for hooks in self._after_contacts:
            hooks.after_contacts()

    @kernel
    def drift_with_contacts(self, time: float, duration: float) -> None:
        for hooks in self._before_contacts:
            hooks.before_contacts()
        if self.contacts:
            self.contacts.drift(time, duration)
        for hooks in self._after_contacts:
            hooks.after_contacts()

    @inline
    def _find_self_gravity(self, time: float) -> None:
        self.space.trees(time)
        if self.gravity:
            self.gravity.find(time)
        else:
            clear_rows(self.store.acceleration.values, self.store.count)

    @kernel
    def _add_central_pull(self, field: Field, time: float) -> None:
        """Give the centre just the reaction to its own pull, so that momentum holds whatever the tree's error."""
        centre = self.find_centre()
        if centre.row >= 0:
            put_column(self.store.acceleration.values, centre.row, ZERO)
        add_central_pull(self, centre, field, time)

    @kernel
    def _add_own_force(self, kicker: Kicker, time: float) -> None:
        """Add a script's force. Kick-drift-kick's two half kicks at one place count as one, but for its very first."""
        box = self.space.box
        length = self.step_length / (1 + self.is_priming)
        if self._varies_step and time > self.step_start:
            length = time - self.step_start
        if not (kicker.find_now(time) and self._has_centred_kicks):
            kicker.add_as_found()
        elif box.omega:
            kicker.add_over(Kick(length, epicycle_drift(box.omega, box.omega_z, length / 2), self._frame_kicks), time)
        elif self.solves_orbits:
            centre = self.find_centre()
            kicker.add_over(Kick(length, Fall(length / 2, self.G * centre.mass, centre.position), False), time)
        else:
            kicker.add_over(Kick(length, StraightDrift(length / 2), False), time)

    @inline
    def _find_mean_accelerations(self) -> None:
        """Turn the step's last accelerations into the constant ones that lead along the same paths."""
        if self._mean_over_last_acceleration != 1:
            for line in self.store.acceleration.values:
                for row in range(self.store.count):
                    line[row] *= self._mean_over_last_acceleration
        if self.solves_orbits:
            add_central_pull(self, self.find_centre(), point_field(self.G), 0.0)

    def _refuse_lost_centre(self) -> None:
        raise RingsimError(f"the central body, particle {self.central_id}, has left the box or merged into another")


def _times_in(scenario: Scenario) -> list[float]:
    """Return a few times from the start of a run to far beyond its first steps."""
    return [0.0, *(scenario.dt * 7.0**power for power in range(8))]
