"""A few bodies, stepped in compiled code for many steps at a time.

Every rank takes a copy of all of them, in id order, makes the same steps, and keeps its own. Whether a run goes
this way follows from its settings and its count alone, and steps are not merged, so neither the ranks nor the
length of a stretch changes a bit. A stretch ends after any step that the boundary or the contacts must look at.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.boundary import LARGEST_SQUARE, half_sides
from ringsim_mpi.gravity.central import Field, add_central_pull
from ringsim_mpi.gravity.multipoles import SMALLEST_SOFTENING2, add_monopole, add_pull_and_jerk, inverse_distance
from ringsim_mpi.integrators.scheme import Integrator
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, method, unsigned
from ringsim_mpi.kernels.simd import LANES, first_lanes, like, load, sqrt, total, vector_starts, where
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
from ringsim_mpi.step.operations.plunges import may_have_plunged
from ringsim_mpi.step.system import ParticleSystem

MOST_BODIES = {"tree": 64, "direct": 512, "none": 512}
"""By `gravity.method`. The tree has nothing to save on one group of targets, so those are summed directly too."""
_WORK_AT_ONCE = 2_000_000
"""In vectors of pair forces: a tenth of a second or so, after which Python hears signals."""


class Clock(NamedTuple):
    steps: int
    time: float
    is_fixed: bool

    @method
    def after(self, steps: int, before: float, dt: float) -> float:
        """The time when so many more are done. With a fixed step, it is a product and gathers no rounding."""
        return (self.steps + steps) * dt if self.is_fixed else before + dt


class Stretch(NamedTuple):
    steps: int
    time: float
    last_step: float


class _FewBodies(NamedTuple):
    """The `System` of integrators."""

    rows: Rows
    size: int
    starts: Ints
    pullers: Ints
    constant: float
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
            own = first_lanes(self.size - start)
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
        return self.constant > 0.0 or self.centre_row >= 0

    @method
    def accelerate(self, time: float) -> None:
        rows, zero = self.rows, like(self.rows.mass, 0.0)
        for start in self.starts:
            targets, pull = load_triple(rows.position, start), (zero, zero, zero)
            for row in self.pullers:
                apart = difference(column(rows.position, row), targets)
                inverse = inverse_distance(apart, self.softening2, False)
                pull = add_monopole(pull, apart, self.constant * rows.mass[row], inverse)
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
                mass = self.constant * rows.mass[row]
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


class _Lookout(NamedTuple):
    """What ends a stretch."""

    half_sides: Triple
    spheres: Ints
    """The rows that have a radius and collide."""
    is_solid: Floats
    follows_paths: bool
    centre_row: int
    """That of a central body through which others could plunge, or -1."""
    constant: float
    centre_mass: float


class FewBodies:
    """`collisions` is None if there are none. `star` is the id of a body through which others could plunge."""

    def __init__(
        self, system: ParticleSystem, gravity: Gravity, collisions: Collisions | None, star: int | None
    ) -> None:
        self._system, self._gravity, self._collisions, self._star = system, gravity, collisions, star

    def are_few(self) -> bool:
        return self._system.space.count() <= MOST_BODIES[self._gravity.method]

    def advance(self, integrator: Integrator, primes: bool, now: Clock, most: int, until: float) -> Stretch:
        """Take up to `most` steps, and none from the time `until` on."""
        system, store = self._system, self._system.store
        copy, own_rows = _copy_of_all(system)
        most = min(most, _WORK_AT_ONCE // (copy.count * -(-copy.count // LANES) + 8))
        bodies, lookout = _few_bodies(system, self._gravity, copy), _lookout(system, self._collisions, self._star, copy)
        stretch = _advance(integrator, bodies, lookout, primes, now, most, until)
        for name, block in store.blocks.items():
            block[:, : store.count] = copy.blocks[name][:, own_rows]
        return stretch


def _copy_of_all(system: ParticleSystem) -> tuple[ParticleStore, Ints]:
    """All ranks' particles in id order, and where this rank's rows are among them."""
    store = system.store
    parts = system.comm.allgather((store.bodies.id[: store.count], store.pack(np.arange(store.count))))
    ids, packed = (np.concatenate(part) for part in zip(*parts))
    order = np.argsort(ids)
    return store.with_rows(packed[order]), np.searchsorted(ids[order], store.bodies.id[: store.count])


def _few_bodies(system: ParticleSystem, gravity: Gravity, copy: ParticleStore) -> _FewBodies:
    (position, velocity, mass, radius, ids), constant = copy.sources, system.constant if system.has_gravity else 0.0
    memory = tuple(copy.blocks[name] for name in system.memory) or (copy.spare,)
    has_centre = system.store.central_id >= 0
    return _FewBodies(
        rows=Rows(position, velocity, radius, mass, copy.spare, memory),
        size=copy.count,
        starts=vector_starts(copy.count),
        pullers=np.flatnonzero(constant * mass[: copy.count]).astype(np.uint64),
        constant=constant,
        softening2=max(gravity.softening**2, SMALLEST_SOFTENING2),
        field=system.kicking_field,
        centre_row=int(np.searchsorted(ids[: copy.count], system.store.central_id)) if has_centre else -1,
        centre_mass=system.find_centre().mass if has_centre else 0.0,
    )


def _lookout(system: ParticleSystem, settings: Collisions | None, star: int | None, copy: ParticleStore) -> _Lookout:
    particles, is_solid = copy.view(), np.zeros(copy.count + LANES)
    if settings is not None:
        is_solid[: copy.count] = True if particles.collisionless is None else ~particles.collisionless
    spheres = np.flatnonzero(is_solid[: copy.count] * particles.radius)
    centres = np.flatnonzero(is_solid[: copy.count] * (particles.id == star)) if len(spheres) else spheres
    row = int(centres[0]) if len(centres) else -1
    follows_paths = settings is not None and settings.detection == "trajectory"
    centre = row, system.constant, float(copy.bodies.mass[row])
    return _Lookout(half_sides(system.space.box), spheres, is_solid, follows_paths, *centre)


@kernel
def _advance(
    integrator: Integrator, bodies: _FewBodies, lookout: _Lookout, primes: bool, now: Clock, most: int, until: float
) -> Stretch:
    time = now.time
    if primes:
        integrator.prime(bodies, time)
    steps, dt = 0, 0.0
    while steps < most and time < until:
        dt = integrator.step(bodies, time)
        steps += 1
        time = now.after(steps, time, dt)
        if _needs_a_look(bodies, lookout, dt):
            break
    return Stretch(steps, time, dt)


@inline
def _needs_a_look(bodies: _FewBodies, lookout: _Lookout, dt: float) -> bool:
    """True at least whenever a particle is not finite, is outside the box, or has touched another."""
    found, rows, count = 0, bodies.rows, bodies.size
    for start in bodies.starts:
        position, velocity = load_triple(rows.position, start), load_triple(rows.velocity, start)
        own, is_fine = first_lanes(count - start), dot(position, position) + dot(velocity, velocity) < LARGEST_SQUARE
        for axis in range(3):
            is_fine &= position[axis] * position[axis] < lookout.half_sides[axis] ** 2
        found |= own & ~is_fine
        for row in lookout.spheres:
            apart, reach = difference(column(rows.position, row), position), load(rows.radius, start) + rows.radius[row]
            if lookout.follows_paths:
                passing = difference(column(rows.velocity, row), velocity)
                reach += sqrt(dot(passing, passing)) * dt
            reach *= load(lookout.is_solid, start) * (1.0 + 1e-9)
            found |= (dot(apart, apart) < reach * reach) & ~lane_of(row, start)
        if lookout.centre_row >= 0:
            found |= own & _may_have_plunged(rows, start, lookout, dt) & ~lane_of(lookout.centre_row, start)
    return found != 0


@inline
def _may_have_plunged(rows: Rows, start: int, lookout: _Lookout, dt: float) -> int:
    centre = lookout.centre_row
    apart = difference(load_triple(rows.position, start), column(rows.position, centre))
    velocity = difference(load_triple(rows.velocity, start), column(rows.velocity, centre))
    mu = lookout.constant * (load(rows.mass, start) + lookout.centre_mass)
    return may_have_plunged(mu, apart, velocity, load(rows.radius, start) + rows.radius[centre], dt)
