"""A step of lasting contacts finds the near pairs, bounces the impacts, solves the rest, and eases what is left."""

import math
from collections.abc import Iterator

import numpy as np

from ringsim_mpi.collisions.cohesion import strength_of
from ringsim_mpi.collisions.hard import HardSpheres
from ringsim_mpi.collisions.impact import refusals_of_material
from ringsim_mpi.collisions.lasting import sweeps
from ringsim_mpi.collisions.lasting.contacts import ROWS_A_STRETCH, Constraints, ContactList, Paths
from ringsim_mpi.collisions.lasting.coulomb import SPIN
from ringsim_mpi.collisions.lasting.laws import LastingLaws
from ringsim_mpi.collisions.lasting.squeezed import HAS_FAILED
from ringsim_mpi.collisions.lasting.step import GhostFields, NearPairs, Workspace, take_step
from ringsim_mpi.collisions.model import LAST_KICK
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.rolling import resists_turning
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import HALF
from ringsim_mpi.neighbours.halo import mail_needed
from ringsim_mpi.neighbours.search.spheres import PAIR
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_ALLOWED_AT_START, _SUNKEN = 0.02, 0.1
"""An overlap, over the smaller radius, is allowed at the start up to the first, and sunken beyond the second."""
_MOST_PULL_IN_A_STEP = 0.008
"""A bond's acceleration times the squared step may be this share of a radius, which is four times a bond's range."""


class LastingSpheres(HardSpheres):
    sinks = False
    bears_loads = needs_accelerations = True
    laws = ("cohesion", "rolling_friction", "twisting_friction")
    on_overlaps = "separate"
    _skin_factor = 1.03
    """Pairs are near if they would overlap with radii this many times as large."""

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._laws = LastingLaws(settings, self._material, space.store)
        space.store.add_block(LAST_KICK)
        self._motion = ("position", "velocity", "spin")[: 2 + self._material.is_rough]
        self._pairs, self._stretches, self._busy = Buffer(PAIR), Buffer(np.int64, 2), Buffer(np.uint32)
        self._constraints = Buffer(np.float64, 2 + len(Constraints._fields))
        self._kicks, self._changes, self._mail = Buffer(np.float64), Buffer(np.float64), Buffer(np.float64)
        self._stirred, self._chosen = Buffer(np.uint8), Buffer(PAIR, space.team.size)
        self._counts, self._votes = np.zeros(space.team.size, np.int64), np.zeros((space.team.size, 8), np.int64)
        self._earlier, self._flags = Buffer(np.float64), np.zeros(2, np.int64)
        self._last: tuple[ContactList, int] | None = None

    @classmethod
    def refusals(cls, settings: Collisions) -> Iterator[str]:
        yield from refusals_of_material(settings)
        if resists_turning(settings) and (settings.tangential_restitution == 1 or settings.friction == 0):
            key = "rolling_friction" if settings.rolling_friction else "twisting_friction"
            yield f"collisions.{key} needs rough spheres: a tangential_restitution below 1, and a friction above 0"

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        return _ALLOWED_AT_START

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        rough, cohesive = settings.tangential_restitution != 1, settings.cohesion > 0
        return 370 + 250 * rough + 200 * resists_turning(settings) + 60 * cohesive

    def collide(self, step: int, time: float, dt: float) -> None:
        space, store, look_back = self._space, self._space.store, self._play_flights(step, time, dt)
        with space.watch.phase("collision search"):
            if not self._flights.has_listed:
                self.neighbours.find_passes(time, look_back, self._skin_factor)
            near = NearPairs(*self.neighbours.in_row_order(), space.forest.layout.first_row)
        with space.watch.phase("collisions"):
            self.tally.begin_step()
            count = self.neighbours.pairs.count
            problem, workspace = self._problem(time, dt, count), self._workspace(step, count)
            laws = self._material.surface(), space.box.flow(time), look_back > 0
            arguments = space.team.queue(), near, problem, store.bodies, *laws, workspace
            self.tally.rounds += space.team.run(take_step, *arguments, items=store.count)[0]
        space.note_moved()
        self._last = problem.contacts, store.count
        self._material.raise_if_failed()

    def longest_step(self) -> float:
        """The sweeps err by a share of a bond's impulse. If a step turns that into much of its range, it may break."""
        if not self._settings.cohesion:
            return math.inf
        own = self._space.store.view()
        lightness = np.max(own.radius[own.mass > 0] / own.mass[own.mass > 0], initial=0.0, keepdims=True)
        pull = strength_of(self._settings) * self._space.comm.max(lightness)[0] / 2
        return math.sqrt(_MOST_PULL_IN_A_STEP / pull) if pull else math.inf

    def remembers_contacts(self) -> bool:
        return self.tally.counts(self._space.comm)[0] > 0

    def sunken_share(self) -> float:
        if self._last is None:
            return 0.0
        (pairs, constraints, _, _), own = self._last
        sunken = np.count_nonzero((constraints.overlap[: len(pairs)] > _SUNKEN) & (pairs["a"] < own))
        return self._space.comm.total(int(sunken)) / max(self._space.count(), 1)

    def has_crushed(self) -> bool:
        return bool(self._flags[HAS_FAILED])

    def _problem(self, time: float, dt: float, count: int) -> sweeps.Problem:
        store, box, history = self._space.store, self._space.box, self._laws.history
        if not store.has_accelerations:
            store.acceleration[:, : store.count] = 0.0
        lines, stretches = self._constraints.fit(count), store.count // ROWS_A_STRETCH + 1
        contacts = ContactList(
            self._pairs.fit(count)[:count],
            Constraints(lines[:3], *lines[3:]),
            *self._stretches.fit(stretches)[:, : stretches + 1],
        )
        return sweeps.Problem(
            contacts,
            self._material.restitution,
            self._laws.friction(count),
            self._laws.bonds(count),
            Paths(box.lattice(time), dt, box.omega, box.omega_z, store.acceleration),
            history.partners(),
            history.components([sweeps.NORMAL_FORCE])[0],
            self._kicks.table(store.count + self.neighbours.halo.ghosts, 2 * SPIN if self._material.is_rough else SPIN),
            self._busy.fit(count + HALF * stretches),
            store.blocks[LAST_KICK],
        )

    def _workspace(self, step: int, count: int) -> Workspace:
        store, (of_history, of_bonds) = self._space.store, self._laws.blocks()
        rows = store.count + self.neighbours.halo.ghosts
        motion = tuple([store.blocks[name] for name in self._motion])
        needed = *motion, store.blocks["traits"], store.acceleration, *of_history
        mail = self._mail.fit(mail_needed(self.neighbours.halo.pattern, 3 * len(needed)))
        return Workspace(
            self._resolver.room(step, self._motion, store.acceleration),
            GhostFields(needed, tuple(of_bonds), motion, mail),
            self._stirred.fit(rows),
            self._chosen.fit(count),
            self._counts,
            self._changes.table(count, 6),
            self._earlier.table(count, 6),
            self._flags,
            self._votes,
        )
