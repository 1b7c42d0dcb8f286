"""The soft-sphere model finds the pairs that could touch, runs the substeps, and writes the result back."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ringsim_mpi.collisions.accelerations import MeanAccelerations
from ringsim_mpi.collisions.cohesion import cohesive_pull
from ringsim_mpi.collisions.model import OPTIONAL_LAWS, ContactModel
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.rolling import resistance_of, resists_turning
from ringsim_mpi.collisions.soft import memory, rolling, substeps, tangential
from ringsim_mpi.collisions.soft import subcycle as layout
from ringsim_mpi.collisions.soft.contacts import ActiveContacts
from ringsim_mpi.collisions.soft.forces import SpringForces
from ringsim_mpi.collisions.soft.ghosts import ghost_paths
from ringsim_mpi.collisions.soft.sleep import ASLEEP, WORD, PairList
from ringsim_mpi.collisions.soft.springs import (
    BLEND_RANGE,
    TOLERATED,
    Spring,
    SpringModel,
    crowding_of,
    spring_of,
    tangential_share,
)
from ringsim_mpi.collisions.soft.subcycle import Subcycle, Substeps, particles_of
from ringsim_mpi.collisions.soft.tangential import NoTangentialSpring, TangentialSpring
from ringsim_mpi.collisions.tally import Accumulators, ContactTotals, of_thread, record
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.errors import InputError, RingsimError, warn
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.kernels.triples import column, difference, dot, put_column, triple
from ringsim_mpi.neighbours.geometry import mass_shares, relative_motion
from ringsim_mpi.neighbours.history import (
    KISSING_NUMBER,
    Component,
    ContactHistory,
    Partners,
    find_slot,
    forget_history,
    keeper_first,
    read,
)
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_MOST_SUBSTEPS = 2**44
"""Substeps are whole numbers, so time always advances; beyond 2⁴⁴ a step, a substep's time would lose its digits."""
_FIRST_VELOCITY_SKIN = 1 / 320
"""A particle's velocity skin starts as this share of the impact speed."""
_SPARE_SKIN = 1.4


class SoftSpheres(SpringModel):
    needs_accelerations, laws = True, OPTIONAL_LAWS

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._box, self._forest, self._watch = space.box, space.forest, space.watch
        self._remembers = self._spring.follows_speed or bool(settings.stiffen)
        self._of_friction = (tangential.HISTORY + rolling.HISTORY * resists_turning(settings)) * bool(settings.friction)
        fields = self._of_friction + memory.HISTORY * self._remembers
        self._history = ContactHistory(space.store, fields, KISSING_NUMBER, np.float64) if fields else None
        if not fields:
            forget_history(space.store)
        self._softness = 1.0
        """The springs that left the present overlaps had this share of the present stiffness."""
        if settings.friction:
            space.store.add_block("spin")
        self._memory, self._strays = Buffer(layout.PAIR_MEMORY), Buffer(np.float64)
        self._angles = Buffer(layout.PAIR_ANGLES)
        self._accelerations = MeanAccelerations(space)
        self._of_particles = Buffer(layout.PATH), Buffer(layout.FREE_PATH)
        self._of_pairs = Buffer(np.uint8), Buffer(np.int64), Buffer(layout.PAIR_TOTALS)
        self._lists, self._kicks = Buffer(np.uint32, 4), Buffer(np.float64, 10)
        self._skin = 0.0
        """Contacts may move a particle this far off its path and no pair is missed. Only the cost depends on it."""

    @classmethod
    def with_jerk(cls) -> type[ContactModel]:
        return SpringForces

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        return 1400 + 550 * resists_turning(settings) if settings.friction else 1000

    def longest_step(self) -> float:
        return math.inf if self._settings.substeps else self._longest_substep()

    def require_resolved(self, dt: float) -> None:
        self.clock(dt)
        if not self._settings.substeps:
            self._require_steps_in_contact(dt, "collisions.substeps = true")
            stable = self._spring.stable_substep(self._smallest_radius(), crowding_of(self._settings))
            if dt > stable and self._space.comm.is_root:
                remedy = f"set time.dt to {stable:.3g} or less, or use collisions.substeps = true"
                warn("soft-step", f"on steps of {dt:.3g}, densely packed soft spheres heat up: {remedy}")

    def take_over(self, impact_speed: float | None) -> None:
        if impact_speed is None and self._settings.stiffen:
            self._softness = 0.0  # A packing's overlaps are no load, and must not throw it apart.
        elif impact_speed and impact_speed < self.impact_speed:
            former = spring_of(self._settings, impact_speed, self._law, self._users_law)
            self._soften_history((former.frequency / self._spring.frequency) ** 2)

    def state(self) -> dict[str, Any]:
        return {"springs": {"impact_speed": self.impact_speed, "softness": self._softness}}

    def restore(self, state: Mapping[str, Any]) -> None:
        if saved := state.get("springs"):
            self._make_springs(saved["impact_speed"])
            self._softness = saved["softness"]

    def _longest_substep(self) -> float:
        """Return a substep that resolves the briefest contact, and keeps a dense pack stable."""
        radius, settings = self._smallest_radius(), self._settings
        stable = self._spring.stable_substep(radius, crowding_of(settings))
        return min(self._spring.duration(radius) / settings.steps_per_contact, stable)

    def clock(self, dt: float) -> Substeps:
        needed = max(dt / self._longest_substep(), 1) if self._settings.substeps else 1
        if needed > _MOST_SUBSTEPS:
            raise InputError(
                f"a substep lasts {dt / needed:.3g}, too briefly to advance a step of {dt:.3g}: "
                f"take a step of at most {dt * _MOST_SUBSTEPS / needed:.3g}, or lower collisions.impact_speed"
            )
        return Substeps(dt, math.ceil(needed), dt / math.ceil(needed))

    def collide(self, step: int, time: float, dt: float) -> None:
        store, team = self._space.store, self._space.team
        with self._watch.phase("collisions"):
            self.tally.begin_step()
            cycle = self._play(step, time, dt)
            while self._settings.substeps and self._stiffen_for(cycle):
                cycle = self._play(step, time, dt)
            arguments = cycle, store.bodies, self._spin(), self._box.omega, self.tally.accumulators
            team.run(_write_back, *arguments, items=store.count)
            self.tally.carry()
            self._pass_history(memory.remember_springs, cycle)
            self._softness = 1.0
            if not self._settings.substeps:  # Only the pace can shorten the step, and so only the next one.
                self._stiffen_for(cycle)

    def _play(self, step: int, time: float, dt: float) -> Subcycle:
        """Run the step's contacts, and again with a wider search until none has thrown a particle beyond its skin."""
        store, comm, clock = self._space.store, self._space.comm, self.clock(dt)
        flow = self._space.flow_over(time, _look_back(clock))
        deviation = _largest_deviation(store.bodies, flow, self._accelerations.of_own_rows()) * dt * dt
        deviation = float(comm.max(np.array([deviation]))[0])
        strays, own_skins = self._strays.fit(store.count)[: store.count], None
        while True:
            cycle = self._set_up(time, clock, deviation, own_skins)
            self._run(cycle)
            self._raise_if_failed()
            self._space.team.run(substeps.find_strays, cycle, strays, items=store.count)
            beyond = strays if own_skins is None else strays - own_skins
            strayed, beyond_skin = comm.max(np.array([strays.max(initial=0.0), beyond.max(initial=0.0) - self._skin]))
            if not strayed < math.inf:
                raise RingsimError(f"in step {step}, contacts blew up: raise collisions.steps_per_contact")
            # The few that a projectile throws far get skins of their own, or all pairs would be listed.
            most = (
                max(_SPARE_SKIN * self._skin, self._smallest_radius())
                if _SPARE_SKIN * strayed > self._skin
                else math.inf
            )
            self._skin = max(min(_SPARE_SKIN * strayed, most), 0.97 * self._skin if beyond_skin <= 0 else self._skin)
            if beyond_skin <= 0:
                return cycle
            own_skins = np.maximum(_SPARE_SKIN * strays - self._skin, 0.0 if own_skins is None else own_skins)

    def _stiffen_for(self, cycle: Subcycle) -> bool:
        """Make the springs anew if a contact was too fast or too deep for them, and tell whether one was."""
        if not self._settings.stiffen:
            return False
        speed = float(self._space.comm.max(np.array([memory.speed_asked_for(cycle)]))[0])
        if not speed > TOLERATED * self.impact_speed:
            return False
        former = self._spring.frequency
        self._make_springs(speed)
        self._soften_history((former / self._spring.frequency) ** 2)
        return True

    def _soften_history(self, share: float) -> None:
        """Keep each contact's forces, which springs with this share of the present stiffness have left."""
        self._softness *= share
        for block in self._history.blocks(self._of_friction) if self._history else ():
            block *= share

    def stored_energies(self) -> Floats:
        store, pairs = self._space.store, self.neighbours.pairs.rows()
        ids = store.bodies.id[pairs]
        pairs = pairs[(pairs[:, 1] < store.count) | (ids[:, 0] < ids[:, 1])]
        slack, energies = np.zeros((2, len(pairs)))
        if self._history and self._remembers:
            _find_slack(store.bodies, self._history.partners(), self._normal_history().slack, pairs, slack)
        _find_stored_energies(self._spring, store.bodies, self._box.lattice(0.0), pairs, slack, energies)
        return energies

    def _pass_history(self, task: Callable[..., None], cycle: Subcycle) -> None:
        if history := self._history:
            arguments = (
                cycle,
                self._space.store.bodies,
                history.partners(),
                self._normal_history(),
                self._surface(cycle),
            )
            self._space.team.run(task, *arguments, items=len(cycle.paths))

    def _normal_history(self) -> memory.NormalHistory:
        assert self._history
        fastest, slack, *_ = self._history.components(memory.HISTORY if self._remembers else tangential.HISTORY)
        return memory.NormalHistory(fastest, slack, self._spring.dashpot)

    def _surface(self, cycle: Subcycle) -> Any:
        """Return the law of friction, with the history of the store's rows as they are now."""
        settings, history, friction = self._settings, self._history, self._settings.friction or 0.0
        if history is None or not friction:
            return NoTangentialSpring()
        stretches = history.components(tangential.HISTORY)
        sliding = TangentialSpring(friction, tangential_share(settings), self._box.omega, stretches)
        if not resists_turning(settings):
            return sliding
        angles, resistance = self._angles.fit(len(cycle.pairs)), resistance_of(settings, friction)
        return rolling.RollingSpring(sliding, resistance, angles, history.components(rolling.HISTORY))

    def _spin(self) -> Floats | None:
        return self._space.store.blocks["spin"] if self._settings.friction else None

    def _set_up(self, time: float, clock: Substeps, deviation: float, own_skins: Floats | None) -> Subcycle:
        store, team, rank = self._space.store, self._space.team, self._space.comm.rank
        with self._watch.phase("collision search"):
            skin_factor = 1 + BLEND_RANGE * self._spring.blend
            found = self.neighbours.find_near(time, _look_back(clock), self._skin + deviation, skin_factor, own_skins)
        halo, adjacency = self.neighbours.halo, self.neighbours.adjacency
        acceleration = self._accelerations.with_ghosts(halo)
        own, before = store.count, int(halo.pattern.first_from[halo.pattern.ranks.searchsorted(rank)]) - store.count
        rows, count = own + halo.ghosts, found.count
        pairs = adjacency.half_list(found, layout.AlongCurve(before, before + own), rows).pairs
        paths, free = (buffer.fit(rows)[:rows] for buffer in self._of_particles)
        levels, touched_at, pair_totals = (buffer.fit(count + WORD) for buffer in self._of_pairs)
        levels[count : count + WORD] = ASLEEP
        cycle = Subcycle(
            clock=clock,
            lattice=self._box.lattice(time),
            first_own=before,
            last_own=before + own,
            paths=paths,
            free=free,
            pairs=pairs,
            levels=levels,
            touched_at=touched_at,
            pair_totals=pair_totals,
            pair_memory=self._memory.fit(count + WORD)[: (count + WORD) * self._remembers],
            links=adjacency.full_list(pairs[None], np.array([count]), rows, of_pairs=True),
        )
        start = store.bodies, acceleration, self._spin(), _FIRST_VELOCITY_SKIN * self.impact_speed
        team.run(layout.lay_out_paths, cycle, *start, items=rows)
        self._pass_history(memory.recall_springs, cycle)
        if self._softness < 1 and self._remembers:
            memory.take_up_slack(cycle, self._surface(cycle), self._softness)
        return cycle

    def _run(self, cycle: Subcycle) -> None:
        team = self._space.team
        room = len(cycle.pairs) + WORD + team.size * LANES
        (*lists, shared), kicks = self._lists.fit(room), self._kicks.fit(room)
        contacts = ActiveContacts(
            PairList(*lists), change=kicks[:3], share_a=kicks[3], turn_a=kicks[4:7], turn_b=kicks[7:]
        )
        work = substeps.Work(self._spring, contacts, shared, np.zeros(team.size, substeps.REPORT))
        arguments = team.queue(), cycle, self._surface(cycle), work, ghost_paths(self.neighbours.halo.pattern)
        self.tally.rounds += team.run(substeps.run_substeps, *arguments, items=len(cycle.pairs))[0]


def _look_back(clock: Substeps) -> float:
    return clock.dt * (1 + 1 / clock.substeps)


@kernel
def _find_slack(bodies: Bodies, partners: Partners, remembered: Component, pairs: Ints, slack: Floats) -> None:
    for k, (a, b) in enumerate(pairs):
        keeper, other = keeper_first(bodies, partners, a, b)
        slack[k] = read(remembered, keeper, find_slot(partners, keeper, bodies.id[other]))


@kernel
def _find_stored_energies(
    spring: Spring, bodies: Bodies, lattice: Lattice, pairs: Ints, slack: Floats, energies: Floats
) -> None:
    for k, (a, b) in enumerate(pairs):
        apart, _ = relative_motion(bodies, lattice, a, b)
        radius_a, radius_b, mass = bodies.radius[a], bodies.radius[b], mass_shares(bodies.mass[a], bodies.mass[b])[2]
        depth, smaller = radius_a + radius_b - math.sqrt(dot(apart, apart)), min(radius_a, radius_b)
        energies[k] = 0.0
        if depth > 0.0 and smaller > 0.0:
            pull = cohesive_pull(spring.cohesion, radius_a, radius_b, mass)
            energies[k] = mass * (0.5 * (spring.frequency * max(depth - slack[k], 0.0) / smaller) ** 2 - pull * depth)


@kernel
def _largest_deviation(bodies: Bodies, flow: Any, acceleration: Floats) -> float:
    """Return the largest acceleration that a particle has beyond the flow's own."""
    largest = 0.0
    for row, own in enumerate(acceleration):
        x, y, z = difference(triple(own), flow.pull_at(column(bodies.position, row)))
        largest = max(largest, abs(x) + abs(y) + abs(z))
    return largest


@kernel
def _write_back(
    worker: int,
    workers: int,
    cycle: Subcycle,
    bodies: Bodies,
    spin: Floats | None,
    omega: float,
    accumulators: Accumulators,
) -> None:
    for row in shared_range(cycle.last_own - cycle.first_own, worker, workers):
        if cycle.free[cycle.first_own + row].kicked_at >= 0:
            path = cycle.paths[cycle.first_own + row]
            # The Coriolis force on what the kicks added follows from how far they moved the particle.
            dx, dy, _ = difference(triple(path.end), column(bodies.position, row))
            vx, vy, vz = triple(path.velocity)
            put_column(bodies.position, row, triple(path.end))
            put_column(bodies.velocity, row, (vx + 2.0 * omega * dy, vy - 2.0 * omega * dx, vz))
            if spin is not None:
                put_column(spin, row, triple(path.spin))
    for pair in shared_range(len(cycle.pairs), worker, workers):
        a, b = particles_of(cycle.pairs[pair])
        if cycle.touched_at[pair] >= 0 and cycle.first_own <= np.int64(a) < cycle.last_own:
            totals, mass = cycle.pair_totals[pair], mass_shares(cycle.paths[a].mass, cycle.paths[b].mass)[2]
            impacts, transport, dissipated = triple(totals.sums)
            done = ContactTotals(impacts, mass * transport, mass * dissipated, mass * totals.virial, totals.overlap)
            lasts = cycle.touched_at[pair] == cycle.clock.substeps - 1
            record(of_thread(accumulators, worker), done, triple(cycle.paths[a].end), lasts)
