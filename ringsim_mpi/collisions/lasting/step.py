"""A rank's threads take a whole step of lasting contacts together, in one kernel. The first talks to other ranks."""

from typing import Any

import numpy as np

from ringsim_mpi.collisions.cohesion import strength_of
from ringsim_mpi.collisions.friction import MOST_FRICTION
from ringsim_mpi.collisions.impact import Rough, Smooth
from ringsim_mpi.collisions.lasting import bonds, constraint_setup, coulomb, rolling, sweeps
from ringsim_mpi.collisions.lasting.contacts import (
    ROWS_A_STRETCH,
    Constraints,
    ContactList,
    list_border,
    list_inner,
    share_of_contacts,
)
from ringsim_mpi.collisions.lasting.impacts import Ease, choose_impacts
from ringsim_mpi.collisions.lasting.squeezed import Acceleration, accelerate, crushing, is_crushed
from ringsim_mpi.collisions.lasting.sweeps import NORMAL_FORCE, Problem
from ringsim_mpi.collisions.model import LAST_KICK
from ringsim_mpi.collisions.rebound import Paths, Rebound
from ringsim_mpi.collisions.resolver import Resolver, resolve_pairs
from ringsim_mpi.collisions.restitution import Restitution
from ringsim_mpi.collisions.rolling import resists_turning
from ringsim_mpi.kernels import NO_INTS, Compiled, Ints, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import HALF
from ringsim_mpi.neighbours.history import ContactHistory
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.neighbours.search.spheres import PAIR, PairLists
from ringsim_mpi.parallel.team import meet
from ringsim_mpi.particles.blocks import Block, Blocks
from ringsim_mpi.settings.sections import Collisions

_SLOTS = 6
"""A keeper remembers this many contacts. They are mostly a warm start, so single precision will do."""
_IMPACT_PASSES = 3
"""A step resolves chains of up to this many impacts. What is left of a longer one is inelastic."""
_ROUND, _LAST_ROUND = (1.3, 1.3), (1.2, 1.0)
"""A round's Gauss-Seidel sweeps have these over-relaxations. The very last has none, which leaves a lone pair exact."""
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 16
_SETTLED = 0.006
"""Rounds go on while one meets more unsettled contacts than this, for each particle."""
_STEPS_UNASKED, _FEWEST_IF_UNASKED = 8, 1000
"""A ring of this many particles changes slowly, so the number of its rounds is decided once in so many steps."""
_BORDER_BOOST = 1.6
"""Across a border, shares of the masses allow for the worst case, and converge with up to twice their weight."""
_UNSETTLED, _VERDICT = 0, 1
_GO_ON, _ACCELERATE, _LAST = 0, 1, 2


class LastingStep(Compiled):
    """The laws of a lasting contact, their history, and the room that a step works in."""

    flags: Ints = NO_INTS
    """The flags of the `Acceleration`."""
    agreed: tuple[int, int]
    """Before this step, a step has that many rounds, and ranks do not ask each other how the sweeps stand."""
    partners: Block
    _has_crushing: bool
    _resolver: Resolver
    _neighbours: NeighbourList
    _friction: Any
    _bond_strength: float
    _normal_force: Block
    _bond_extension: Block
    _last_kick: Block
    _needed: Blocks
    """The ghosts need these blocks once, and their motion again after each pass of impacts."""
    _kick_width: int
    _count: int
    _rows: int
    """The numbers of contacts and of own rows in the last step."""
    _pairs: Buffer = Buffer(PAIR)
    _constraints: Buffer = Buffer(np.float64, 2 + len(Constraints._fields))
    _stretches: Buffer = Buffer(np.int64)
    _bond_lines: Buffer = Buffer(np.float64, 3)
    _kicks: Buffer = Buffer(np.float64)
    _busy: Buffer = Buffer(np.uint32)
    _stirred: Buffer = Buffer(np.uint8)
    _is_grain: Buffer = Buffer(np.uint8)
    _border_changes: Buffer = Buffer(np.float64)
    _earlier_impulses: Buffer = Buffer(np.float64)
    _chosen: PairLists
    """The pairs to bounce or to ease."""
    _votes: Ints = np.zeros((0, 0), np.int64)
    """Each thread has a line here, to tell the others how the sweeps stand."""

    def __init__(
        self, settings: Collisions, surface: Smooth | Rough, neighbours: NeighbourList, resolver: Resolver
    ) -> None:
        store, threads = resolver.space.store, resolver.space.team.size
        is_rough = isinstance(surface, Rough)
        fields = [NORMAL_FORCE] + [coulomb.HISTORY] * is_rough + [rolling.HISTORY] * resists_turning(settings)
        history = ContactHistory(store, fields + [bonds.HISTORY] * bool(settings.cohesion), _SLOTS, np.float32)
        self.flags = np.zeros(2, np.int64)
        self.partners = history.partners
        self._resolver = resolver
        self._neighbours = neighbours
        self._friction = _friction_of(settings, surface, store.spin, history)
        self._bond_strength = strength_of(settings)
        self._normal_force = history.of(NORMAL_FORCE)
        self._bond_extension = history.of(bonds.HISTORY)
        self._last_kick = store.block(LAST_KICK)
        self._needed = Blocks(
            *store.motion.members, store.traits, store.acceleration, history.partners, *history.fields.values()
        )
        self._kick_width = coulomb.SPIN * (1 + is_rough)
        self._chosen = PairLists(threads)
        self._votes = np.zeros((threads, 8), np.int64)

    @kernel
    def take(self, step: int, time: float, rebound: Rebound) -> None:
        """Take a step with the neighbour list's pairs, which must be in row order."""
        space = self._resolver.space
        self._count = count = self._neighbours.pairs.count()
        self._rows = space.store.count
        rows = self._neighbours.halo.end()
        self._friction.make_room(count)
        self._chosen.lists.fit(count)
        self._stirred.fit(rows)
        self._is_grain.fit(rows)
        self._border_changes.fit(6 * count)
        self._earlier_impulses.fit(6 * count)
        problem = self._problem(rebound.restitution, rebound.paths)
        space.team.run(space.store.count, _take_step, space.team.queue(), self, step, time, problem, rebound)

    @kernel
    def count_deeper(self, depth: float) -> int:
        """Count this rank's contacts that the last step has left deeper than this share of a radius."""
        pairs, constraints, _, _ = self._contacts()
        found = 0
        for k, pair in enumerate(pairs):
            found += constraints.overlap[k] > depth and pair.a < self._rows
        return found

    @inline
    def _contacts(self) -> ContactList:
        lines = self._constraints.fit(self._count)
        constraints = Constraints(
            lines[:3], lines[3], lines[4], lines[5], lines[6], lines[7], lines[8], lines[9], lines[10]
        )
        stretches = self._stretches.shaped(2, self._rows // ROWS_A_STRETCH + 2)
        return ContactList(self._pairs.shaped(self._count), constraints, stretches[0], stretches[1])

    @inline
    def _problem(self, restitution: Restitution, paths: Paths) -> Problem:
        contacts = self._contacts()
        of_bonds = self._bond_lines.fit(self._count if self._bond_strength else 0)
        return Problem(
            contacts,
            restitution,
            self._friction,
            bonds.Bonds(self._bond_strength, of_bonds[0], of_bonds[1], of_bonds[2], self._bond_extension.singles),
            paths,
            self.partners.ints,
            self._normal_force.singles,
            self._kicks.shaped(self._neighbours.halo.end(), self._kick_width),
            self._busy.fit(self._count + HALF * len(contacts.starts)),
            self._last_kick.values,
        )


def _friction_of(settings: Collisions, surface: Smooth | Rough, spin: Block, history: ContactHistory) -> Any:
    if isinstance(surface, Smooth):
        return coulomb.Frictionless()
    limit = min(surface.roughness.coulomb, MOST_FRICTION)
    sliding = coulomb.CoulombFriction(limit, spin, Buffer(coulomb.FRICTION_STATE), history.of(coulomb.HISTORY))
    if not resists_turning(settings):
        return sliding
    return rolling.RollingFriction(
        sliding, surface.resistance, Buffer(rolling.ROLLING_STATE), history.of(rolling.HISTORY)
    )


@kernel
def _take_step(
    worker: int, workers: int, gate: Ints, work: LastingStep, step: int, time: float, problem: Problem, rebound: Rebound
) -> None:
    """Bounce the impacts, solve the other contacts, and ease what is left."""
    resolver, halo, chosen = work._resolver, work._neighbours.halo, work._chosen
    store, contacts, stirred = resolver.space.store, problem.contacts, work._stirred.array
    if worker == 0:
        near, first_row = work._neighbours.pairs, resolver.space.forest.layout.first_row
        halo.begin_update(work._needed)
        list_inner(near.lists.array, near.counts, first_row, store.bodies, problem.partners, contacts)
        chosen.counts[:] = 0
        stirred[: halo.own()] = 0
        stirred[halo.own() : halo.end()] = _IMPACT_PASSES
        halo.finish_update(work._needed)
        list_border(contacts, store.bodies, problem.partners, resolver.sorting(len(contacts.pairs), 0))
    if not meet(gate, worker, workers):
        return
    constraint_setup.recall(worker, workers, problem, store.bodies)
    share = share_of_contacts(contacts, worker, workers)
    for turn in range(_IMPACT_PASSES):
        chosen.counts[worker] = choose_impacts(
            rebound, store.bodies, contacts, share, stirred, turn, chosen.lists.array[worker]
        )
        meet(gate, worker, workers)
        resolve_pairs(worker, workers, gate, resolver, rebound, step, chosen)
        if worker == 0:
            halo.update(store.motion)
        meet(gate, worker, workers)
    _solve(worker, workers, gate, work, problem, step)
    meet(gate, worker, workers)
    resolve_pairs(worker, workers, gate, resolver, Ease(problem.paths, resolver.space.box.flow(time)), step, chosen)


@kernel
def _solve(worker: int, workers: int, gate: Ints, work: LastingStep, problem: Problem, step: int) -> None:
    halo, bodies, votes = work._neighbours.halo, work._resolver.space.store.bodies, work._votes
    changes = work._border_changes.shaped(work._count, 6)
    constraint_setup.prepare(worker, workers, problem, bodies)
    for done in range(_MOST_ROUNDS):
        meet(gate, worker, workers)
        if worker == 0:
            if done == 0:
                constraint_setup.prepare_border(problem, bodies)
            halo.update_table(problem.kicks)
            votes[0, _VERDICT] = _review(work, problem, workers, done, step)
            sweeps.sweep_border(problem, changes, _BORDER_BOOST)
        meet(gate, worker, workers)
        verdict = votes[0, _VERDICT]
        if verdict == _ACCELERATE:
            room = Acceleration(
                work._earlier_impulses.shaped(work._count, 6), changes, halo, work._is_grain.array, work.flags
            )
            accelerate((worker, workers, gate), problem, bodies, room)
        votes[worker, _UNSETTLED] = sweeps.sweep(worker, workers, problem, _LAST_ROUND if verdict == _LAST else _ROUND)
        if verdict == _LAST:
            break
    meet(gate, worker, workers)
    accumulators = work._resolver.tally.of_thread(worker)
    counts, to_ease = work._chosen.counts, work._chosen.lists.array[worker]
    counts[worker] = sweeps.finish(worker, workers, problem, bodies, accumulators, to_ease)
    meet(gate, worker, workers)
    if worker == 0:
        halo.update_table(problem.kicks)
        counts[0] = sweeps.conclude(problem, bodies, len(problem.contacts.starts) - 1, accumulators, to_ease, counts[0])


@inline
def _review(work: LastingStep, problem: Problem, workers: int, done: int, step: int) -> int:
    """Decide how the sweeps go on. All ranks must agree, as each round begins with a halo exchange."""
    if done < _FEWEST_ROUNDS - 1:
        return _GO_ON
    if step < work.agreed[0]:
        return _LAST if done + 1 == work.agreed[1] else _GO_ON
    space = work._resolver.space
    totals = stack_array(np.int64, 2)
    totals[0] = crushing(problem, space.store.bodies, work._is_grain.array) if done == _FEWEST_ROUNDS - 1 else 0
    totals[1] = 0
    for worker in range(workers):
        totals[1] += work._votes[worker, _UNSETTLED]
    space.wire.add_up(totals)
    if done == _FEWEST_ROUNDS - 1:
        work._has_crushing = is_crushed(totals[0], space.total)
    if is_crushed(totals[0], space.total):
        return _ACCELERATE
    if totals[1] > _SETTLED * space.total and done < _MOST_ROUNDS - 1:
        return _GO_ON
    # Piles and bonds are looked at in every step, as an error there stays.
    if space.is_plain_ring and space.total >= _FEWEST_IF_UNASKED and not (work._bond_strength or work._has_crushing):
        work.agreed = step + _STEPS_UNASKED, done + 1
    return _LAST
