"""A step of lasting contacts finds the near pairs, bounces the impacts, solves the rest, and eases what is left."""

from typing import Any

import numpy as np

from ringsim_mpi.collisions.accelerations import MeanAccelerations
from ringsim_mpi.collisions.hard import HardSpheres
from ringsim_mpi.collisions.lasting import constraint_setup, coulomb, sweeps
from ringsim_mpi.collisions.lasting.contacts import ContactList, Listing, Paths
from ringsim_mpi.collisions.lasting.coulomb import FRICTION_STATE, SPIN, CoulombFriction, Frictionless
from ringsim_mpi.collisions.lasting.impacts import Ease, Rebound, choose_impacts, list_chosen
from ringsim_mpi.collisions.resolver import motion_fields
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.tally import of_thread
from ringsim_mpi.kernels import Floats
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.neighbours.history import ContactHistory
from ringsim_mpi.neighbours.search.spheres import PAIR
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_SKIN_FACTOR = 1.03
"""Pairs are near if they would overlap with radii this many times as large."""
_IMPACT_PASSES = 3
"""A step resolves chains of up to this many impacts. What is left of a longer one is inelastic."""
_ROUND, _LAST_ROUND = np.array([1.3, 1.3]), np.array([1.2, 1.0])
"""A round's Gauss-Seidel sweeps have these over-relaxations. The very last has none, which leaves a lone pair exact."""
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 16
_SETTLED = 0.004
"""Rounds go on while one meets more unsettled contacts than this, for each particle."""
_SLOTS = 6
"""A keeper remembers this many contacts. They are only a warm start, so single precision will do."""
_MOST_FRICTION = 10.0
"""This coefficient stands for unlimited friction. It is finite, as a contact that bears no load must have none."""
_ALLOWED_AT_START, _SUNKEN = 0.02, 0.1
"""An overlap, over the smaller radius, is allowed at the start up to the first, and sunken beyond the second."""


class LastingSpheres(HardSpheres):
    is_instant = sinks = False
    bears_loads = needs_accelerations = True
    on_overlaps = "separate"

    def __init__(self, settings: Collisions, space: Space, seed: int, dt: float, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, dt, law)
        self._is_rough, self._listing = settings.tangential_restitution != 1, Listing(space)
        fields = sweeps.NORMAL_FORCE, *(coulomb.HISTORY if self._is_rough else ())
        self._history = ContactHistory(space.store, fields, _SLOTS, np.float32)
        self._accelerations, self._kicks, self._changes = (
            MeanAccelerations(space),
            Buffer(np.float64),
            Buffer(np.float64),
        )
        self._friction_states, self._is_chosen, self._chosen = Buffer(FRICTION_STATE), Buffer(np.uint8), Buffer(PAIR, 1)
        self._busy = Buffer(np.uint32)
        self._last: tuple[ContactList, int] | None = None

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        return _ALLOWED_AT_START

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        return 250 if settings.tangential_restitution == 1 else 500

    def collide(self, step: int, time: float, dt: float) -> None:
        space, material, sees_passes = self._space, self._material, self._settings.detection == "trajectory"
        with space.watch.phase("collision search"):
            self.neighbours.find_near(time, dt if sees_passes else 0.0, skin_factor=_SKIN_FACTOR)
        with space.watch.phase("collisions"):
            problem = self._set_up(time, dt)
            law = Rebound(material.restitution, material.surface(), problem.paths, sees_passes)
            self._bounce(law, problem.contacts, step)
            self._solve(problem)
            self._resolve_chosen(Ease(problem.paths, space.box.flow(time)), problem.contacts, step)
        self._last = problem.contacts, space.store.count
        material.raise_if_failed()

    def sunken_share(self) -> float:
        if self._last is None:
            return 0.0
        (pairs, constraints, _, _), own = self._last
        sunken = np.count_nonzero((constraints.overlap > _SUNKEN) & (pairs["a"] < own))
        return self._space.comm.total(int(sunken)) / max(self._space.count(), 1)

    def _set_up(self, time: float, dt: float) -> sweeps.Problem:
        space, store, halo, partners = self._space, self._space.store, self.neighbours.halo, self._history.partners()
        self._accelerations.of_own_rows()
        paths = Paths(space.box.lattice(time), dt, space.box.omega, self._accelerations.begin_for_ghosts(halo))
        contacts = self._listing.of(self.neighbours, partners)
        friction: Any = Frictionless()
        if self._is_rough:
            limit = min(self._material.roughness.coulomb, _MOST_FRICTION)
            remembered = self._history.components(coulomb.HISTORY)
            states = self._friction_states.fit(len(contacts.pairs))
            friction = CoulombFriction(limit, store.blocks["spin"], states, remembered)
        kicks = self._kicks.table(store.count + halo.ghosts, 2 * SPIN if self._is_rough else SPIN)
        history = partners, self._history.components([sweeps.NORMAL_FORCE])[0]
        busy = self._busy.fit(len(contacts.pairs) + len(contacts.starts))
        problem = sweeps.Problem(contacts, self._material.restitution, friction, paths, *history, kicks, busy)
        space.team.run(constraint_setup.recall, problem, store.bodies, items=store.count)
        halo.finish()
        return problem

    def _bounce(self, law: Rebound, contacts: ContactList, step: int) -> None:
        store, is_chosen = self._space.store, self._is_chosen.fit(len(contacts.pairs) + 64)
        for _ in range(_IMPACT_PASSES):
            self._space.team.run(choose_impacts, law, store.bodies, contacts, is_chosen, items=store.count)
            self._resolve_chosen(law, contacts, step)
            self.neighbours.halo.update(motion_fields(store))

    def _solve(self, problem: sweeps.Problem) -> None:
        team, store, (pairs, _, starts, _) = self._space.team, self._space.store, problem.contacts
        changes, to_ease = self._changes.table(len(pairs) - starts[-1], 3), self._is_chosen.array
        team.run(constraint_setup.prepare, team.queue(), problem, store.bodies, items=store.count)
        constraint_setup.prepare_border(problem, store.bodies)
        for rounds in range(2, _MOST_ROUNDS + 1):
            unsettled = self._sweep(problem, changes, _ROUND)
            if rounds >= _FEWEST_ROUNDS and self._is_settled(unsettled):
                break
        self._sweep(problem, changes, _LAST_ROUND)
        self.neighbours.halo.begin_table(problem.kicks)
        team.run(
            sweeps.finish, team.queue(), problem, store.bodies, self.tally.accumulators, to_ease, items=store.count
        )
        self.neighbours.halo.finish()
        sweeps.finish_border(problem, store.bodies, of_thread(self.tally.accumulators, 0), to_ease)
        self.tally.carry()

    def _sweep(self, problem: sweeps.Problem, changes: Floats, weights: Floats) -> int:
        team, halo = self._space.team, self.neighbours.halo
        halo.begin_table(problem.kicks)
        halo.finish()
        sweeps.sweep_border(problem, changes)
        return sum(team.run(sweeps.sweep, team.queue(), problem, weights, items=self._space.store.count))

    def _is_settled(self, unsettled: int) -> bool:
        """Tell whether the sweeps have converged. All ranks must agree, as each round begins with a halo exchange."""
        unsettled, particles = self._space.comm.sum(np.array([unsettled, self._space.store.count]))
        return bool(unsettled <= _SETTLED * particles)

    def _resolve_chosen(self, law: Any, contacts: ContactList, step: int) -> None:
        pairs = self._chosen.fit(len(contacts.pairs))
        if count := list_chosen(contacts.pairs, self._is_chosen.array, pairs[0]):
            self._resolver.resolve(law, step, (pairs, np.array([count])), law.paths.acceleration)
