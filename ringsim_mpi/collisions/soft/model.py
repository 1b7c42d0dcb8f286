"""The soft-sphere model: find the pairs that could touch, run the ticks, and write the result back."""

import math
import warnings
from typing import Any

import numpy as np

from ringsim_mpi.collisions.geometry import mass_shares
from ringsim_mpi.collisions.model import Bend, ContactModel
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.soft import scene as layout
from ringsim_mpi.collisions.soft import ticks
from ringsim_mpi.collisions.soft.contacts import Contacts
from ringsim_mpi.collisions.soft.forces import SpringForces
from ringsim_mpi.collisions.soft.history import Memory, Slippery, Springy
from ringsim_mpi.collisions.soft.news import Neighbours
from ringsim_mpi.collisions.soft.scene import Clock, Scene, particles_of
from ringsim_mpi.collisions.soft.sleep import ASLEEP, WORD, PairList
from ringsim_mpi.collisions.soft.springs import BLEND_RANGE, SpringModel, require_resolved, smallest_radius, spring_of
from ringsim_mpi.collisions.tally import Book, Exchange, page_of, record
from ringsim_mpi.domain.flow import frame_acceleration
from ringsim_mpi.errors import InputError, RingsimError
from ringsim_mpi.kernels import Floats, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.kernels.triples import add, column, difference, put_column, triple
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.store import TRANSIENT, Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_MOST_TICKS = 2**44
"""Ticks are whole numbers, so time always advances; beyond 2⁴⁴ a step, a tick's time would lose its digits."""
_FIRST_LEEWAY = 1 / 320
"""Of the impact speed."""
_SPARE_MARGIN = 1.4
_TICKS_UNASKED = 32
"""Ranks take so many in step with their neighbours, due or not, before all agree on the next at which any is due."""
_ACCELERATION = f"{TRANSIENT}acceleration"


class SoftSpheres(SpringModel):
    def __init__(self, settings: Collisions, space: Space, seed: int, dt: float, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, dt, law)
        self._box, self._forest, self._watch = space.box, space.forest, space.watch
        self._speed, self._spring = settings.impact_speed or math.nan, spring_of(settings, law)
        self._memory = Memory(space.store, space.team) if settings.friction else None
        self._surface = Springy(settings.friction, space.box.omega) if settings.friction else Slippery()
        space.store.add_block(_ACCELERATION)
        self._of_particles = Buffer(layout.PATH), Buffer(layout.UNBENT)
        self._of_pairs = Buffer(np.int64), Buffer(np.uint8), Buffer(np.int64), Buffer(layout.LEDGER)
        self._links, self._lists, self._blows = Buffer(np.uint32), Buffer(np.uint32, 4), Buffer(np.float64, 10)
        self._margin = 0.0
        """How far contacts may bend a path without a pair being missed. Only the cost depends on it."""
        self.clock(dt)

    @classmethod
    def with_jerk(cls) -> type[ContactModel]:
        return SpringForces

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        return 1150 if settings.friction else 650

    def clock(self, dt: float) -> Clock:
        """Enough ticks for the briefest contact, and to keep a dense pack stable."""
        radius, settings = smallest_radius(self._forest), self._settings
        contact, stable = self._spring.duration(radius), self._spring.stable_tick(radius, bool(settings.friction))
        if not settings.substeps:
            require_resolved(contact, dt, settings, "collisions.substeps = true")
            if dt > stable:
                remedy = f"set time.dt to {stable:.3g} or less, or use collisions.substeps = true"
                warnings.warn(f"on steps of {dt:.3g}, densely packed soft spheres heat up: {remedy}", stacklevel=1)
        needed = max(dt * settings.steps_per_contact / contact, dt / stable, 1) if settings.substeps else 1
        if needed > _MOST_TICKS:
            raise InputError(
                f"a contact lasts {contact:.3g}, too briefly for sub-steps to advance a step of {dt:.3g}: "
                f"take a step of at most {dt * _MOST_TICKS / needed:.3g}, or lower collisions.impact_speed"
            )
        return Clock(dt, math.ceil(needed), dt / math.ceil(needed))

    def collide(self, step: int, time: float, dt: float, bend: Bend) -> None:
        store, comm, team, box = self._space.store, self._space.comm, self._space.team, self._box
        with self._watch.phase("collisions"):
            clock, acceleration = self.clock(dt), bend()
            block = store.blocks[_ACCELERATION]
            block[:, : store.count] = 0.0 if acceleration is None else acceleration[:, : store.count]
            flow = box.flow_over(time, _look_back(clock))
            bending = _add_frame_forces(store.bodies, store.count, box.omega, box.omega_z, flow, block) * dt * dt
            bending = float(comm.max(np.array([bending]))[0])
            while True:
                scene = self._set_scene(time, clock, bending)
                self._run(scene)
                strayed = float(comm.max(np.array([max(team.run(ticks.farthest_stray, scene, items=store.count))]))[0])
                if not strayed < math.inf:
                    raise RingsimError(f"in step {step}, contacts blew up: raise collisions.steps_per_contact")
                was_enough = strayed <= self._margin
                self._margin = max(_SPARE_MARGIN * strayed, 0.97 * self._margin)
                if was_enough:
                    break
            team.run(_write_back, scene, store.bodies, self._spin(), box.omega, self.tally.book, items=store.count)
            self.tally.carry()
            if self._memory is not None:
                self._memory.keep(scene)

    def stored_energies(self) -> Floats:
        (position, _, mass, radius, ids), pairs = self._space.store.bodies, self.finder.pairs.rows()
        a, b = pairs[(pairs[:, 1] < self._space.store.count) | (ids[pairs[:, 0]] < ids[pairs[:, 1]])].T
        depth = radius[a] + radius[b] - np.sqrt(np.square(position[:, a] - position[:, b]).sum(axis=0))
        smaller, both = np.minimum(radius[a], radius[b]), mass[a] + mass[b]
        is_pressed = (depth > 0) & (smaller > 0) & (both > 0)
        rebound = self._spring.frequency * depth[is_pressed] / smaller[is_pressed]
        return np.asarray(0.5 * (mass[a] * mass[b])[is_pressed] / both[is_pressed] * rebound * rebound)

    def _spin(self) -> Floats | None:
        return None if self._memory is None else self._space.store.blocks["spin"]

    def _set_scene(self, time: float, clock: Clock, bending: float) -> Scene:
        store, team, rank = self._space.store, self._space.team, self._space.comm.rank
        with self._watch.phase("collision search"):
            swelling = 1 + BLEND_RANGE * self._spring.blend
            found = self.finder.find_near(time, _look_back(clock), self._margin + bending, swelling)
        own, before = store.count, int(self.finder.copies_from[:rank].sum())
        rows, count = own + int(self.finder.copies_from.sum()), int(found.counts.sum())
        paths, unbent = (buffer.fit(rows)[:rows] for buffer in self._of_particles)
        pairs, levels, touched_at, ledgers = (buffer.fit(count + WORD) for buffer in self._of_pairs)
        levels[count : count + WORD] = ASLEEP
        scene = Scene(
            clock=clock,
            lattice=self._box.lattice(time),
            first_own=before,
            last_own=before + own,
            paths=paths,
            unbent=unbent,
            pairs=pairs[:count],
            levels=levels,
            touched_at=touched_at,
            ledgers=ledgers,
            first_link=np.empty(rows + 1, np.uint32),
            links=self._links.fit(2 * count),
        )
        layout.lay_out_pairs(scene, found.pairs, found.counts, np.zeros((3, rows), np.uint32))
        start = store.bodies, store.blocks[_ACCELERATION], self._spin(), _FIRST_LEEWAY * self._speed
        team.run(layout.lay_out_paths, scene, *start, items=rows)
        if self._memory is not None:
            self._memory.recall(scene)
        return scene

    def _run(self, scene: Scene) -> None:
        comm, team, end = self._space.comm, self._space.team, scene.clock.ticks
        room = len(scene.pairs) + WORD + team.size * LANES
        (*lists, shared), blows = self._lists.fit(room), self._blows.fit(room)
        contacts = Contacts(PairList(*lists), change=blows[:3], share_a=blows[3], turn_a=blows[4:7], turn_b=blows[7:])
        work = ticks.Work(self._spring, contacts, shared, np.zeros(team.size, ticks.REPORT))

        def run(tick: int, stop: int) -> int:
            arguments = team.queue(), scene, self._surface, work, tick, stop
            return team.run(ticks.run_ticks, *arguments, items=len(scene.pairs))[0]

        if comm.size == 1:
            run(0, end)
            return
        neighbours, tick = Neighbours(comm, self.finder, scene), 0
        while tick < end:
            upcoming = tick
            for now in range(tick, min(tick + _TICKS_UNASKED, end)):
                if upcoming == now:
                    upcoming = run(now, now + 1)
                if neighbours.swap_news(now):
                    upcoming = now + 1
                self.tally.rounds += 1
            tick = -int(comm.max(np.array([-upcoming]))[0])


def _look_back(clock: Clock) -> float:
    return clock.dt * (1 + 1 / clock.ticks)


@kernel
def _add_frame_forces(
    bodies: Bodies, count: int, omega: float, omega_z: float, flow: Any, acceleration: Floats
) -> float:
    """Add Hill's forces, and return the largest acceleration that there then is, beyond the flow's own."""
    largest = 0.0
    for row in range(count):
        frame = frame_acceleration(omega, omega_z, column(bodies.position, row), column(bodies.velocity, row))
        put_column(acceleration, row, add(column(acceleration, row), frame))
        x, y, z = difference(column(acceleration, row), flow.pull_at(column(bodies.position, row)))
        largest = max(largest, abs(x) + abs(y) + abs(z))
    return largest


@kernel
def _write_back(
    worker: int, workers: int, scene: Scene, bodies: Bodies, spin: Floats | None, omega: float, book: Book
) -> None:
    for row in shared_range(scene.last_own - scene.first_own, worker, workers):
        if scene.unbent[scene.first_own + row].kicked_at >= 0:
            path = scene.paths[scene.first_own + row]
            # The Coriolis force on what the kicks added follows from how far they moved the particle.
            dx, dy, _ = difference(triple(path.end), column(bodies.position, row))
            vx, vy, vz = triple(path.velocity)
            put_column(bodies.position, row, triple(path.end))
            put_column(bodies.velocity, row, (vx + 2.0 * omega * dy, vy - 2.0 * omega * dx, vz))
            if spin is not None:
                put_column(spin, row, triple(path.spin))
    for pair in shared_range(len(scene.pairs), worker, workers):
        a, b = particles_of(scene.pairs[pair])
        if scene.touched_at[pair] >= 0 and scene.first_own <= np.int64(a) < scene.last_own:
            ledger, mass = scene.ledgers[pair], mass_shares(scene.paths[a].mass, scene.paths[b].mass)[2]
            impacts, transport, dissipated = triple(ledger.sums)
            done = Exchange(impacts, mass * transport, mass * dissipated, mass * ledger.virial, ledger.overlap)
            record(page_of(book, worker), done)
