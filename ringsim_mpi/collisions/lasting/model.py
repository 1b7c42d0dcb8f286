"""A step of lasting contacts: find the near pairs, bounce the impacts, sweep the rest, and ease what is left."""

from typing import Any

import numpy as np

from ringsim_mpi.collisions.hard import HardSpheres
from ringsim_mpi.collisions.lasting import posing, sweeps
from ringsim_mpi.collisions.lasting.contacts import Contacts, Listing, Paths
from ringsim_mpi.collisions.lasting.grip import HOLD, TURN, Gripping, Slick
from ringsim_mpi.collisions.lasting.impacts import Ease, Rebound, choose_impacts, list_chosen
from ringsim_mpi.collisions.lasting.memory import memory_in
from ringsim_mpi.collisions.model import Bend
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.search.spheres import PAIR
from ringsim_mpi.collisions.tally import page_of
from ringsim_mpi.domain.flow import frame_acceleration
from ringsim_mpi.kernels import Floats, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import ZERO, add, column, put_triple
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_SWELLING = 1.03
"""Pairs are near if they would overlap with radii this many times as large."""
_IMPACT_PASSES = 3
"""The longest chain of impacts in one step. What is left of a longer one is inelastic."""
_ROUND, _LAST_ROUND = np.array([1.3, 1.3]), np.array([1.2, 1.0])
"""A round's sweeps, by their over-relaxation. The very last has none, which leaves a lone pair exact."""
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 16
_SETTLED = 0.004
"""Rounds go on while one meets more unsettled contacts than this, for each particle."""
_MOST_FRICTION = 10.0
"""Stands for no limit. A contact that bears no load must not grip."""
_ALLOWED_AT_START, _SUNKEN = 0.02, 0.1
"""Overlaps, over the smaller radius."""


class LastingSpheres(HardSpheres):
    is_instant = sinks = False
    bears_loads = True
    on_overlaps = "separate"

    def __init__(self, settings: Collisions, space: Space, seed: int, dt: float, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, dt, law)
        self._is_rough, self._listing = settings.tangential_restitution != 1, Listing(space)
        memory_in(space.store, self._is_rough)
        self._accelerations, self._kicks, self._changes = (Buffer(np.float64) for _ in range(3))
        self._holds, self._is_chosen, self._chosen = Buffer(HOLD), Buffer(np.uint8), Buffer(PAIR, 1)
        self._busy = Buffer(np.uint32)
        self._last: tuple[Contacts, int] | None = None

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        return _ALLOWED_AT_START

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        return 250 if settings.tangential_restitution == 1 else 500

    def collide(self, step: int, time: float, dt: float, bend: Bend) -> None:
        space, material, sees_passes = self._space, self._material, self._settings.detection == "trajectory"
        with space.watch.phase("collisions"):
            self._list_accelerations(bend())
        with space.watch.phase("collision search"):
            found = self.finder.find_near(time, dt if sees_passes else 0.0, swelling=_SWELLING)
        with space.watch.phase("collisions"):
            problem = self._pose(self._listing.of(found), time, dt)
            law = Rebound(material.restitution, material.surface(), problem.paths, sees_passes)
            self._bounce(law, problem.contacts, step)
            self._solve(problem)
            self._resolve_chosen(Ease(problem.paths, space.box.flow(time)), problem.contacts, step)
        self._last = problem.contacts, space.store.count
        material.raise_if_failed()

    def sunken_share(self) -> float:
        if self._last is None:
            return 0.0
        (pairs, bonds, _, _), own = self._last
        sunken = np.count_nonzero((bonds.overlap > _SUNKEN) & (pairs["a"] < own))
        return self._space.comm.total(int(sunken)) / max(self._space.count(), 1)

    def _list_accelerations(self, bend: Floats | None) -> None:
        """Before the search, whose copies may take the spare block's room."""
        store, box = self._space.store, self._space.box
        forces = store.spare if bend is None else bend, bend is not None, box.omega, box.omega_z
        rows = _table(self._accelerations, store.count, 3)
        self._space.team.run(_add_frame_forces, store.bodies, *forces, rows, items=store.count)

    def _pose(self, contacts: Contacts, time: float, dt: float) -> sweeps.Problem:
        space, store = self._space, self._space.store
        rows = store.count + int(self.finder.copies_from.sum())
        acceleration = _table(self._accelerations, rows, 3, keep=3 * store.count)
        self.finder.fill_copies(acceleration)
        friction: Any = Slick()
        if self._is_rough:
            coulomb = min(self._material.roughness.coulomb, _MOST_FRICTION)
            friction = Gripping(coulomb, store.blocks["spin"], self._holds.fit(len(contacts.pairs)))
        paths = Paths(space.box.lattice(time), dt, space.box.omega, acceleration)
        kicks = _table(self._kicks, rows, 2 * TURN if self._is_rough else TURN)
        memory = memory_in(store, self._is_rough)
        busy = self._busy.fit(len(contacts.pairs) + len(contacts.starts))
        problem = sweeps.Problem(contacts, self._material.restitution, friction, paths, memory, kicks, busy)
        space.team.run(posing.recall, problem, store.bodies, items=store.count)
        return problem

    def _bounce(self, law: Rebound, contacts: Contacts, step: int) -> None:
        store, is_chosen = self._space.store, self._is_chosen.fit(len(contacts.pairs) + 64)
        for _ in range(_IMPACT_PASSES):
            self._space.team.run(choose_impacts, law, store.bodies, contacts, is_chosen, items=store.count)
            self._resolve_chosen(law, contacts, step)
            self.finder.refresh_copies()

    def _solve(self, problem: sweeps.Problem) -> None:
        team, store, (pairs, _, starts, _) = self._space.team, self._space.store, problem.contacts
        changes, to_ease = _table(self._changes, len(pairs) - starts[-1], 3), self._is_chosen.array
        team.run(posing.prepare, team.queue(), problem, store.bodies, items=store.count)
        posing.prepare_border(problem, store.bodies)
        for rounds in range(2, _MOST_ROUNDS + 1):
            unsettled = self._sweep(problem, changes, _ROUND)
            if rounds >= _FEWEST_ROUNDS and self._is_settled(unsettled):
                break
        self._sweep(problem, changes, _LAST_ROUND)
        self.finder.fill_copies(problem.kicks)
        team.run(sweeps.finish, team.queue(), problem, store.bodies, self.tally.book, to_ease, items=store.count)
        sweeps.finish_border(problem, store.bodies, page_of(self.tally.book, 0), to_ease)
        self.tally.carry()

    def _sweep(self, problem: sweeps.Problem, changes: Floats, weights: Floats) -> int:
        team = self._space.team
        self.finder.fill_copies(problem.kicks)
        sweeps.sweep_border(problem, changes)
        return sum(team.run(sweeps.sweep, team.queue(), problem, weights, items=self._space.store.count))

    def _is_settled(self, unsettled: int) -> bool:
        """All ranks must agree, as each round begins with a swap."""
        unsettled, particles = self._space.comm.sum(np.array([unsettled, self._space.store.count]))
        return bool(unsettled <= _SETTLED * particles)

    def _resolve_chosen(self, law: Any, contacts: Contacts, step: int) -> None:
        pairs = self._chosen.fit(len(contacts.pairs))
        if count := list_chosen(contacts.pairs, self._is_chosen.array, pairs[0]):
            self._resolver.resolve(law, step, (pairs, np.array([count])), law.paths.acceleration)


def _table(buffer: Buffer, rows: int, width: int, keep: int = 0) -> Floats:
    return buffer.fit(rows * width, keep)[: rows * width].reshape(rows, width)


@kernel
def _add_frame_forces(
    worker: int, workers: int, bodies: Bodies, bend: Floats, is_bent: bool, omega: float, omega_z: float, rows: Floats
) -> None:
    first, last = share(len(rows), worker, workers)
    for row in range(unsigned(first), unsigned(last)):
        frame = frame_acceleration(omega, omega_z, column(bodies.position, row), column(bodies.velocity, row))
        put_triple(rows[row], add(frame, column(bend, row) if is_bent else ZERO))
