"""The particle system gives the forces on the particles, as integrators ask for them."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ringsim_mpi.errors import RingsimError
from ringsim_mpi.gravity import method_of
from ringsim_mpi.gravity.central import Field, add_central_pull, add_point_mass_pull, field_of
from ringsim_mpi.gravity.direct import DirectGravity
from ringsim_mpi.gravity.far_field import FarField
from ringsim_mpi.integrators.leapfrog import StraightDrift
from ringsim_mpi.integrators.scheme import Scheme
from ringsim_mpi.integrators.sei import epicycle_drift
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.particles import passes
from ringsim_mpi.particles.passes import Centre, Change, Rows, Summand, Sums
from ringsim_mpi.particles.store import NO_ROWS, ParticleStore
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.step.implicit_kick import Fall, Kick, Kicker
from ringsim_mpi.step.own_force import Force, own_force
from ringsim_mpi.tree.space import Space

Springs: TypeAlias = Callable[[float, str, str, float], None]
"""`springs(time, acceleration, jerk, dt)` adds the contacts' forces to the two blocks of those names."""


class ParticleSystem:
    """This is the integrators' `System` for any number of particles."""

    def __init__(
        self,
        space: Space,
        scheme: Scheme,
        scenario: Scenario,
        force: Force | None,
        springs: Springs | None,
    ) -> None:
        G, gravity, central = scenario.physics.G, scenario.gravity, scenario.central
        self.space, self.store, self.comm, self.team = space, space.store, space.comm, space.team
        self.G, self.memory, self.central_id = G, scheme.memory, space.roles.central_id
        self._scheme, self._springs, self._frame_kicks = scheme, springs, scenario.contacts.makes_drifts
        self._kicker = None if force is None else Kicker(own_force(force, space, _times_in(scenario)), space)
        self.kick_weights, self.solves_orbits = scheme.kick_weights, scheme.orbits_centre
        self.step_start, self.step_length, self.is_priming = 0.0, 0.0, False
        """These tell of the step in hand, or of the one that is being primed. A variable step may be shorter."""
        self.copy_of_few: ParticleStore | None = None
        """If a few bodies took the last step in compiled code, this holds them all, with their accelerations."""
        self.held_gravity: Callable[[float], None] | None = None
        """If self-gravity is held for several steps, this gives it to the integrator's kicks."""
        self.on_gravity: Callable[[], None] | None = None
        """This is called once the store's `acceleration` holds a kick's gravity, before any other force is added."""
        self.has_gravity = gravity.acts_with(G)
        self._direct, self._bodies_repeat = DirectGravity(gravity, G, space), not scenario.box.inflow
        """With inflow, the ring beyond the box is undisturbed, so there are no images of a moonlet in it."""
        self._gravity: Any = method_of(gravity)(gravity, G, space) if self.has_gravity else None
        self._far_field = FarField(G, space) if self.has_gravity and gravity.far_field else None
        self.field = field_of(central, G) if central else Field(0.0)
        self.kicking_field = self.field._replace(point=0.0) if scheme.orbits_centre else self.field
        if self.central_id is not None and not scheme.needs_jerk:  # Only the direct sum gives a jerk.
            self.store.central_id = self.central_id
            self.store.add_marks()
        for name in self.memory:
            self.store.add_block(name)

    def rows(self) -> Rows:
        store = self.store
        position, velocity, mass, radius, _ = store.sources
        memory = tuple(store.blocks[name] for name in self.memory)
        return Rows(position, velocity, radius, mass, store.acceleration, memory or (store.acceleration,))

    def apply(self, change: Change) -> None:
        self.space.note_moved()
        passes.apply(change, self.rows(), self.store.count, self.team)

    def total(self, summand: Summand) -> Sums:
        return passes.exact_total(summand, self.rows(), self.store.count, self.team, self.comm)

    def find_centre(self) -> Centre:
        wanted = -1 if self.central_id is None else self.central_id
        row, found = passes.find_body(self.store.bodies, self.store.count, wanted, self.comm)
        mass, _, x, y, z, vx, vy, vz = found.tolist()
        if not mass > 0:
            raise RingsimError(f"the central body, particle {wanted}, has left the box or merged into another")
        return Centre(row, mass, (x, y, z), (vx, vy, vz))

    def feels_forces(self) -> bool:
        return self.has_gravity or self.store.central_id >= 0 or self._kicker is not None

    def largest_acceleration2(self, remembered: bool) -> float:
        rows = self.rows()
        own = passes.find_longest_square(rows.memory[0] if remembered else rows.acceleration, self.store.count)
        return float(self.comm.max(np.array([own]))[0])

    def accelerate(self, time: float, field: Field | None = None) -> Floats:
        """Find the forces for a kick or, given the central body's `field`, the whole of them as they are now."""
        if field is None and self.held_gravity:
            self.held_gravity(time)
            acceleration = self._with_central_pull(time, self.kicking_field)
        elif field is None and self.space.keeps_trees:
            with self.space.unwrapped(time) if self.has_gravity else contextlib.nullcontext():
                self._find_mutual_gravity(time)
            acceleration = self._with_central_pull(time, self.kicking_field)
        else:
            acceleration = self.gravity(time, self.kicking_field if field is None else field)
        if self.on_gravity:
            self.on_gravity()
        if self._kicker is not None:
            with self.space.watch.phase("extra forces"):
                if self._kicker.find_now(time) and field is None and self._scheme.has_centred_kicks:
                    self._kicker.add_over(self._kick_at(time), time)
                else:
                    self._kicker.add_as_found()
        self.store.has_accelerations = True
        return acceleration

    def _kick_at(self, time: float) -> Kick:
        """Kick-drift-kick's two half kicks at one place count as one. Its very first has no other half."""
        box, length = self.space.box, self.step_length / (1 + self.is_priming)
        if self._scheme.varies_step and time > self.step_start:
            length = time - self.step_start
        if self._scheme.rotates:
            return Kick(length, epicycle_drift(box.omega, box.omega_z, length / 2), self._frame_kicks)
        if self.solves_orbits:
            centre = self.find_centre()
            return Kick(length, Fall(length / 2, self.G * centre.mass, centre.position), False)
        return Kick(length, StraightDrift(length / 2), False)

    def gravity(self, time: float, field: Field) -> Floats:
        """Put self-gravity and the central body's `field` into the store's `acceleration`, and return that."""
        self.space.trees(time)
        self._find_mutual_gravity(time)
        return self._with_central_pull(time, field)

    def rows_of_bodies(self) -> Ints | None:
        """Return this rank's rows of the moonlets, the star and the listed bodies, or None if no rank has any."""
        roles, store = self.space.roles, self.store
        ids = list({*roles.body_ids, *(roles.moonlet_ids or ()), roles.star_id} - {roles.central_id, None})
        return np.flatnonzero(np.isin(store.bodies.id[: store.count], np.array(ids))) if ids else None

    def find_gravity_without(self, bodies: Ints, time: float) -> None:
        """Find self-gravity and the far field, but for what `add_pull_of` these rows gives."""
        store, watch = self.store, self.space.watch
        if self._gravity is None:
            store.acceleration[:, : store.count] = 0.0
            return
        with watch.phase("gravity"), store.weightless(bodies):
            self._gravity.accelerations(time)
        if self._far_field is not None:
            with watch.phase("far field"), store.weightless(NO_ROWS if self._bodies_repeat else bodies):
                self._far_field.add_to(store.acceleration, time)

    def add_pull_of(self, bodies: Ints, time: float) -> None:
        with self.space.watch.phase("gravity"):
            self._direct.add_pull_of(bodies, time, with_images=self._bodies_repeat)

    def _find_mutual_gravity(self, time: float) -> None:
        bodies = self.rows_of_bodies() if self.has_gravity and not self._bodies_repeat else None
        self.find_gravity_without(NO_ROWS if bodies is None else bodies, time)
        if bodies is not None:
            self.add_pull_of(bodies, time)

    def _with_central_pull(self, time: float, field: Field) -> Floats:
        if self.store.central_id >= 0:
            add_central_pull(self, field, time)
        return self.store.acceleration

    def gravity_among(self, is_member: Ints, time: float) -> Floats | None:
        """Return some rows' pull on each other, shape (n, 3), if there is gravity. The trees must be newly built."""
        if self._gravity is None:
            return None
        with self.store.weightless(np.flatnonzero(~is_member)):
            self._gravity.accelerations(time)
        return self.store.acceleration[:, : self.store.count].T[is_member]

    def accelerate_with_jerk(self, time: float) -> None:
        self.space.trees(time)
        acceleration, jerk = self.rows().memory[-2:]
        acceleration[:, : self.store.count] = jerk[:, : self.store.count] = 0.0
        if self._gravity is not None:
            with self.space.watch.phase("gravity"):
                self._gravity.add_with_jerk(time, acceleration, jerk)
        if self._springs is not None:
            self._springs(time, self.memory[-2], self.memory[-1], 0.0 if self.is_priming else self.step_length)

    def find_mean_accelerations(self) -> None:
        """Turn the step's last accelerations into the constant ones that lead along the same paths. Call it once."""
        store, copy = self.store, self.copy_of_few
        if copy is not None:
            rows = np.searchsorted(copy.bodies.id[: copy.count], store.bodies.id[: store.count])
            store.acceleration[:, : store.count], store.has_accelerations = copy.acceleration[:, rows], True
        if self._scheme.needs_jerk:
            store.acceleration[:, : store.count], store.has_accelerations = (
                self.rows().memory[0][:, : store.count],
                True,
            )
        elif store.has_accelerations:
            if self._scheme.mean_over_last_acceleration != 1:
                store.acceleration[:, : store.count] *= self._scheme.mean_over_last_acceleration
            if self._scheme.orbits_centre:
                add_point_mass_pull(self, self.G)


def _times_in(scenario: Scenario) -> list[float]:
    """Return a few times from the start of a run to far beyond its first steps."""
    return [0.0, *(scenario.dt * 7.0**power for power in range(8))]
