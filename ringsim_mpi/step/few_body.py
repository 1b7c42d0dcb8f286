"""A few bodies are stepped in compiled code, for many steps at a time.

Every rank takes a copy of all of them, in id order, makes the same steps, and keeps its own. Whether a run goes
this way follows from its settings and its count alone, and steps are not merged, so neither the ranks nor the
length of a batch of steps changes a bit. A batch ends after any step that the boundary or the contacts must look at.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.boundary import LARGEST_SQUARE, half_sides
from ringsim_mpi.gravity.central import Field, add_central_pull
from ringsim_mpi.gravity.encounters import EncounterRule, longest_substep
from ringsim_mpi.gravity.multipoles import SMALLEST_SOFTENING2, add_monopole, add_pull_and_jerk, inverse_distance
from ringsim_mpi.integrators.kepler import may_have_plunged
from ringsim_mpi.integrators.scheme import Integrator
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, method, unsigned
from ringsim_mpi.kernels.simd import HALF, LANES, first_lanes, half_vector_starts, like, load, sqrt, total, where
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    column,
    difference,
    dot,
    load_triple,
    store_triple,
    where_triple,
)
from ringsim_mpi.particles import passes
from ringsim_mpi.particles.passes import Centre, Change, Rows, Summand, Sums, lane_of
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.settings.sections import Collisions, Gravity
from ringsim_mpi.step.system import ParticleSystem

MOST_BODIES = {"tree": 64, "direct": 512, "none": 512}
"""Up to this many bodies are few, by `gravity.method`. The tree saves nothing on so few, which are summed directly."""
_WORK_AT_ONCE = 2_000_000
"""A batch takes this many vectors of pair forces, about a tenth of a second, after which Python hears signals."""
_NEARLY = 1.001
"""Lasting contacts bond across a tiny gap, and the pace rounds its sums in another way."""


class Clock(NamedTuple):
    steps: int
    time: float
    is_fixed: bool

    @method
    def after(self, steps: int, before: float, dt: float) -> float:
        """Return the time after `steps` more steps. With a fixed step, it is a product and gathers no rounding."""
        return (self.steps + steps) * dt if self.is_fixed else before + dt


_NO_RULE = EncounterRule(0.0, 0.0, 0.0, 0.0, 0.0)


class BatchLimits(NamedTuple):
    """A batch has up to `most` steps, and none from the time `until` on."""

    most: int
    until: float = math.inf
    rules: tuple[EncounterRule, EncounterRule] = (_NO_RULE, _NO_RULE)
    """It also ends if an encounter of two bodies, or with the centre, needs a step under the rules' horizon."""


class StepsTaken(NamedTuple):
    steps: int
    time: float
    last_step: float


class _CompiledSystem(NamedTuple):
    """This is the integrators' `System` for a few bodies, in compiled code."""

    rows: Rows
    size: int
    starts: Ints
    pullers: Ints
    G: float
    softening2: float
    field: Field
    centre_row: int
    centre_mass: float

    @method
    def apply(self, change: Change) -> None:
        for start in self.starts:
            change.act(self.rows, start)

    @method
    def total(self, summand: Summand) -> Sums:
        one, other, number = ZERO, ZERO, 0.0
        for start in self.starts:
            own = first_lanes(min(self.size - start, HALF))
            a, b, c = summand.terms(self.rows, start, own)
            one, other, number = (
                add(one, _total(own, a)),
                add(other, _total(own, b)),
                number + total(where(own, c, 0.0)),
            )
        return one, other, number

    @method
    def find_centre(self) -> Centre:
        row, rows = unsigned(self.centre_row), self.rows
        return Centre(self.centre_row, self.centre_mass, column(rows.position, row), column(rows.velocity, row))

    @method
    def feels_forces(self) -> bool:
        return self.G > 0.0 or self.centre_row >= 0

    @method
    def accelerate(self, time: float) -> None:
        rows, zero = self.rows, like(self.rows.mass, 0.0)
        for start in self.starts:
            targets, pull = load_triple(rows.position, start), (zero, zero, zero)
            for row in self.pullers:
                apart = difference(column(rows.position, row), targets)
                inverse = inverse_distance(apart, self.softening2, False)
                pull = add_monopole(pull, apart, self.G * rows.mass[row], inverse)
            store_triple(rows.acceleration, start, pull)
        if self.centre_row >= 0:
            add_central_pull(self, self.field, time)

    @method
    def accelerate_with_jerk(self, time: float) -> None:
        rows, zero = self.rows, like(self.rows.mass, 0.0)
        for start in self.starts:
            position, velocity = load_triple(rows.position, start), load_triple(rows.velocity, start)
            pull = jerk = zero, zero, zero
            for row in self.pullers:
                apart = difference(column(rows.position, row), position)
                passing = difference(column(rows.velocity, row), velocity)
                mass = self.G * rows.mass[row]
                pull, jerk = add_pull_and_jerk(pull, jerk, apart, passing, mass, self.softening2)
            store_triple(rows.memory[-2], start, pull)
            store_triple(rows.memory[-1], start, jerk)

    @method
    def largest_acceleration2(self, remembered: bool) -> float:
        return passes.longest_square(self.rows.memory[0] if remembered else self.rows.acceleration, self.size)


@inline
def _total(own: int, vector: Triple) -> Triple:
    x, y, z = where_triple(own, vector, ZERO)
    return total(x), total(y), total(z)


class _StopConditions(NamedTuple):
    """These are the data that tell when a batch of steps must end."""

    half_sides: Triple
    spheres: Ints
    """These rows have a radius and collide."""
    is_solid: Floats
    follows_paths: bool
    centre_row: int
    """This is the row of a central body through which others could plunge, or -1."""
    G: float
    centre_mass: float


class FewBodies:
    """This takes batches of compiled steps. `collisions` is None in a run without them."""

    def __init__(self, system: ParticleSystem, gravity: Gravity, collisions: Collisions | None) -> None:
        self._system, self._gravity, self._collisions = system, gravity, collisions

    def are_few(self) -> bool:
        return self._system.space.count() <= MOST_BODIES[self._gravity.method]

    def advance(self, integrator: Integrator, primes: bool, now: Clock, batch: BatchLimits) -> StepsTaken:
        system, store = self._system, self._system.store
        copy, own_rows = _copy_of_all(system)
        most = min(batch.most, _WORK_AT_ONCE // (copy.count * -(-copy.count // LANES) + 8))
        bodies, stops = _few_bodies(system, self._gravity, copy), _stop_conditions(system, self._collisions, copy)
        taken = _advance(integrator, bodies, stops, primes, now, batch._replace(most=most))
        for name, block in store.blocks.items():
            block[:, : store.count] = copy.blocks[name][:, own_rows]
        system.copy_of_few = copy
        system.space.note_moved()
        return taken


def _copy_of_all(system: ParticleSystem) -> tuple[ParticleStore, Ints]:
    """Return all ranks' particles in id order, and where this rank's rows are among them."""
    store = system.store
    parts = system.comm.allgather((store.bodies.id[: store.count], store.pack(np.arange(store.count))))
    ids, packed = (np.concatenate(part) for part in zip(*parts))
    order = np.argsort(ids)
    return store.with_rows(packed[order]), np.searchsorted(ids[order], store.bodies.id[: store.count])


def _few_bodies(system: ParticleSystem, gravity: Gravity, copy: ParticleStore) -> _CompiledSystem:
    (position, velocity, mass, radius, ids), G = copy.sources, system.G if system.has_gravity else 0.0
    memory = tuple(copy.blocks[name] for name in system.memory) or (copy.acceleration,)
    has_centre = system.store.central_id >= 0
    return _CompiledSystem(
        rows=Rows(position, velocity, radius, mass, copy.acceleration, memory),
        size=copy.count,
        starts=half_vector_starts(copy.count),
        pullers=np.flatnonzero(G * mass[: copy.count]).astype(np.uint64),
        G=G,
        softening2=max(gravity.softening**2, SMALLEST_SOFTENING2),
        field=system.kicking_field,
        centre_row=int(np.searchsorted(ids[: copy.count], system.store.central_id)) if has_centre else -1,
        centre_mass=system.find_centre().mass if has_centre else 0.0,
    )


def _stop_conditions(system: ParticleSystem, settings: Collisions | None, copy: ParticleStore) -> _StopConditions:
    particles, is_solid = copy.view(), np.zeros(copy.count + LANES)
    if settings is not None:
        is_solid[: copy.count] = True if particles.collisionless is None else ~particles.collisionless
    spheres = np.flatnonzero(is_solid[: copy.count] * particles.radius)
    centres = (
        np.flatnonzero(is_solid[: copy.count] * (particles.id == system.space.roles.primary_id))
        if len(spheres)
        else spheres
    )
    row = int(centres[0]) if len(centres) else -1
    follows_paths = settings is not None and settings.detection == "trajectory"
    centre = row, system.G, float(copy.bodies.mass[row])
    return _StopConditions(half_sides(system.space.box), spheres, is_solid, follows_paths, *centre)


@kernel
def _advance(
    integrator: Integrator,
    bodies: _CompiledSystem,
    stops: _StopConditions,
    primes: bool,
    now: Clock,
    batch: BatchLimits,
) -> StepsTaken:
    time = now.time
    if primes:
        integrator.prime(bodies, time)
    steps, dt = 0, 0.0
    while steps < batch.most and time < batch.until:
        dt = integrator.step(bodies, time)
        steps += 1
        time = now.after(steps, time, dt)
        if _must_stop(bodies, stops, dt) or (batch.rules[0].horizon and _needs_substeps(bodies, stops, batch)):
            break
    return StepsTaken(steps, time, dt)


@inline
def _must_stop(bodies: _CompiledSystem, stops: _StopConditions, dt: float) -> bool:
    """Return True at least whenever a particle is not finite, is outside the box, or has touched another."""
    found, rows, count = 0, bodies.rows, bodies.size
    for start in bodies.starts:
        position, velocity = load_triple(rows.position, start), load_triple(rows.velocity, start)
        own, is_fine = (
            first_lanes(min(count - start, HALF)),
            dot(position, position) + dot(velocity, velocity) < LARGEST_SQUARE,
        )
        for axis in range(3):
            is_fine &= position[axis] * position[axis] < stops.half_sides[axis] ** 2
        found |= own & ~is_fine
        for row in stops.spheres:
            apart, reach = difference(column(rows.position, row), position), load(rows.radius, start) + rows.radius[row]
            if stops.follows_paths:
                passing = difference(column(rows.velocity, row), velocity)
                reach += sqrt(dot(passing, passing)) * dt
            reach *= load(stops.is_solid, start) * _NEARLY
            found |= (dot(apart, apart) < reach * reach) & ~lane_of(row, start)
        if stops.centre_row >= 0:
            found |= own & _may_have_plunged(rows, start, stops, dt) & ~lane_of(stops.centre_row, start)
    return found != 0


@inline
def _needs_substeps(bodies: _CompiledSystem, stops: _StopConditions, batch: BatchLimits) -> bool:
    """Return True at least whenever the pace would cut the next step."""
    (rule, about_centre), found = batch.rules, 0
    for start in bodies.starts:
        own = first_lanes(min(bodies.size - start, HALF))
        for row in bodies.pullers:
            found |= own & _is_brief(rule, bodies.rows, start, row, rule.G * bodies.rows.mass[row])
        if bodies.centre_row >= 0:
            pull = stops.G * bodies.centre_mass
            found |= own & _is_brief(about_centre, bodies.rows, start, unsigned(bodies.centre_row), pull)
    return found != 0


@inline
def _is_brief(rule: EncounterRule, rows: Rows, start: int, row: int, pull: float) -> int:
    apart = difference(load_triple(rows.position, start), column(rows.position, row))
    passing = difference(load_triple(rows.velocity, start), column(rows.velocity, row))
    mu, touching = rule.G * load(rows.mass, start) + pull, load(rows.radius, start) + rows.radius[row]
    return int(longest_substep(rule, apart, passing, mu, touching) < _NEARLY * rule.horizon)


@inline
def _may_have_plunged(rows: Rows, start: int, stops: _StopConditions, dt: float) -> int:
    centre = stops.centre_row
    apart = difference(load_triple(rows.position, start), column(rows.position, centre))
    velocity = difference(load_triple(rows.velocity, start), column(rows.velocity, centre))
    mu = stops.G * (load(rows.mass, start) + stops.centre_mass)
    return may_have_plunged(mu, apart, velocity, load(rows.radius, start) + rows.radius[centre], dt)
