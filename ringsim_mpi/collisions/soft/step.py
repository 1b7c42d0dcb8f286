"""A long step of soft contacts finds the pairs that could touch, runs the substeps, and writes the result back."""

import math
from typing import Any

import numpy as np

from ringsim_mpi.collisions.rolling import resistance_of, resists_turning
from ringsim_mpi.collisions.soft import memory, rolling, substeps, tangential
from ringsim_mpi.collisions.soft import subcycle as layout
from ringsim_mpi.collisions.soft.contacts import ActiveContacts
from ringsim_mpi.collisions.soft.ghosts import GhostPaths
from ringsim_mpi.collisions.soft.sleep import ASLEEP, WORD, PairList
from ringsim_mpi.collisions.soft.springs import BLEND_RANGE, Spring, tangential_share
from ringsim_mpi.collisions.soft.subcycle import Subcycle, Substeps, mean_acceleration, particles_of
from ringsim_mpi.collisions.tally import ContactTotals, Tally, record
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.kernels import Compiled, Records, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import carry
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.kernels.triples import column, difference, put_column, triple
from ringsim_mpi.neighbours.geometry import mass_shares
from ringsim_mpi.neighbours.history import KISSING_NUMBER, ContactHistory
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.parallel.stopwatch import COLLISIONS, SEARCH
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.blocks import Block, Blocks, clear_rows
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_FIRST_VELOCITY_SKIN = 1 / 320
"""A particle's velocity skin starts as this share of the impact speed."""
_SPARE_SKIN = 1.4


class SoftStep(Compiled):
    """The law of friction, the contacts' history, and the room that a step works in."""

    partners: Block
    slack: Block
    _fastest: Block
    _space: Space
    _neighbours: NeighbourList
    _tally: Tally
    _surface: Any
    _has_friction: bool
    _accelerations: Blocks
    _skin: float
    """Contacts may move a particle this far off its path and no pair is missed. Only the cost depends on it."""
    _own_skins: Block
    _strays: Block
    _clock: Substeps
    _lattice: Lattice
    _ghosts_before: int
    _paths: Buffer = Buffer(layout.PATH)
    _free_paths: Buffer = Buffer(layout.FREE_PATH)
    _levels: Buffer = Buffer(np.uint8)
    _touched_at: Buffer = Buffer(np.int64)
    _pair_totals: Buffer = Buffer(layout.PAIR_TOTALS)
    _pair_memory: Buffer = Buffer(layout.PAIR_MEMORY)
    _angles: Buffer = Buffer(layout.PAIR_ANGLES)
    _active: Buffer = Buffer(np.uint32, 4)
    _kicks: Buffer = Buffer(np.float64, 10)
    _reports: Records = np.zeros(0, substeps.REPORT)
    _ghosts: GhostPaths

    def __init__(
        self, settings: Collisions, space: Space, neighbours: NeighbourList, tally: Tally, remembers: bool
    ) -> None:
        store = space.store
        of_friction = [tangential.HISTORY, *rolling.HISTORY * resists_turning(settings)] * bool(settings.friction)
        history = ContactHistory(store, [*of_friction, *memory.HISTORY * remembers], KISSING_NUMBER, np.float64)
        if settings.friction:
            store.add_block("spin")
        self.of_friction = [history.of(field) for field in of_friction]
        self.partners = history.partners
        self.slack = history.of(memory.SLACK_OF_SPRING)
        self._fastest = history.of(memory.FASTEST_CLOSING)
        self._space = space
        self._neighbours = neighbours
        self._tally = tally
        self._surface = self._surface_of(settings, history)
        self._has_friction = bool(settings.friction)
        self._accelerations = Blocks(store.acceleration)
        self._own_skins = store.scratch(1)
        self._strays = store.scratch(1)
        self._reports = np.zeros(space.team.size, substeps.REPORT)
        self._ghosts = GhostPaths(neighbours.halo)

    @kernel
    def play(
        self, step: int, time: float, clock: Substeps, spring: Spring, impact_speed: float, softness: float
    ) -> None:
        """Run the step's contacts, and again with a wider search until none has thrown a particle beyond its skin."""
        space = self._space
        self._clock = clock
        self._lattice = space.box.lattice(time)
        look_back = clock.dt * (1 + 1 / clock.substeps)
        deviation = self._largest_deviation(time, look_back) * clock.dt * clock.dt
        clear_rows(self._own_skins.values, space.store.count)
        while True:
            space.watch.stamp(COLLISIONS)
            skin_factor = 1 + BLEND_RANGE * spring.blend
            self._neighbours.find_farther(time, look_back, self._skin + deviation, skin_factor, self._own_skins)
            space.watch.stamp(SEARCH)
            self._set_up(spring, impact_speed, softness)
            self._run(spring)
            if self._have_skins_held(step):
                return

    @kernel
    def finish(self, spring: Spring) -> None:
        """Write the paths back to the store, tally the contacts, and remember those that last."""
        store = self._space.store
        team = self._space.team
        cycle = self._cycle()
        team.run(store.count, _write_back, cycle, self._space, self._has_friction, self._tally)
        if len(self.partners.values):
            normal = memory.NormalHistory(self._fastest.values, self.slack.values, spring.dashpot)
            team.run(
                store.count, memory.remember_springs, cycle, store.bodies, self.partners.ints, normal, self._surface
            )

    @kernel
    def speed_asked_for(self) -> float:
        return memory.speed_asked_for(self._cycle())

    def _surface_of(self, settings: Collisions, history: ContactHistory) -> Any:
        if not settings.friction:
            return tangential.NoTangentialSpring()
        stretches = history.of(tangential.HISTORY)
        sliding = tangential.TangentialSpring(
            settings.friction, tangential_share(settings), self._space.box.omega, stretches
        )
        if not resists_turning(settings):
            return sliding
        resistance = resistance_of(settings, settings.friction)
        return rolling.RollingSpring(sliding, resistance, self._angles, *map(history.of, rolling.HISTORY))

    @inline
    def _cycle(self) -> Subcycle:
        rows, count = self._neighbours.halo.end(), self._neighbours.pairs.count()
        adjacency = self._neighbours.adjacency
        return Subcycle(
            clock=self._clock,
            lattice=self._lattice,
            first_own=self._ghosts_before,
            last_own=self._ghosts_before + self._space.store.count,
            paths=self._paths.shaped(rows),
            free=self._free_paths.shaped(rows),
            pairs=adjacency.last_half_list(count),
            levels=self._levels.fit(count + WORD),
            touched_at=self._touched_at.fit(count + WORD),
            pair_totals=self._pair_totals.fit(count + WORD),
            pair_memory=self._pair_memory.shaped(count + WORD if len(self.slack.values) else 0),
            links=adjacency.last_full_list(rows),
        )

    @inline
    def _largest_deviation(self, time: float, look_back: float) -> float:
        """Return the largest acceleration that any particle has beyond the flow's own."""
        space, store = self._space, self._space.store
        flow = space.carrier(time, look_back)
        largest = 0.0
        for row in range(store.count):
            x, y, z = difference(
                mean_acceleration(store, space.box, row), flow.pull_at(column(store.bodies.position, row))
            )
            largest = max(largest, abs(x) + abs(y) + abs(z))
        return space.wire.largest(largest)

    @kernel
    def _set_up(self, spring: Spring, impact_speed: float, softness: float) -> None:
        space, store, team = self._space, self._space.store, self._space.team
        halo, adjacency = self._neighbours.halo, self._neighbours.adjacency
        halo.update(self._accelerations)
        self._ghosts_before = before = halo.ghosts_from_lower_ranks()
        pairs = adjacency.half_list(self._neighbours.pairs, layout.AlongCurve(before, before + store.count), halo.end())
        adjacency.link_half_list(len(pairs), halo.end())
        cycle = self._cycle()
        cycle.levels[len(pairs) : len(pairs) + WORD] = ASLEEP
        self._angles.fit(len(pairs))
        velocity_skin = _FIRST_VELOCITY_SKIN * impact_speed
        team.run(halo.end(), layout.lay_out_paths, cycle, store, space.box, self._has_friction, velocity_skin)
        if len(self.partners.values):
            normal = memory.NormalHistory(self._fastest.values, self.slack.values, spring.dashpot)
            team.run(halo.end(), memory.recall_springs, cycle, store.bodies, self.partners.ints, normal, self._surface)
        if softness < 1 and len(cycle.pair_memory):
            memory.take_up_slack(cycle, self._surface, softness)

    @kernel
    def _run(self, spring: Spring) -> None:
        team, cycle = self._space.team, self._cycle()
        room = len(cycle.pairs) + WORD + team.size * LANES
        lists, kicks = self._active.fit(room), self._kicks.fit(room)
        contacts = ActiveContacts(PairList(lists[0], lists[1], lists[2]), kicks[:3], kicks[3], kicks[4:7], kicks[7:])
        work = substeps.Work(spring, contacts, lists[3], self._reports)
        self._tally.rounds += team.run(
            len(cycle.pairs), substeps.run_substeps, team.queue(), cycle, self._surface, work, self._ghosts
        )

    @kernel
    def _have_skins_held(self, step: int) -> bool:
        """Tell whether every particle has stayed within its skin, and widen the skins for the next try or step."""
        space, count = self._space, self._space.store.count
        strays, own_skins = self._strays.values[0][:count], self._own_skins.values[0]
        space.team.run(count, substeps.find_strays, self._cycle(), strays)
        extremes = stack_array(np.float64, 3)
        extremes[0] = 0.0
        extremes[1] = -math.inf
        extremes[2] = -math.inf
        for row, stray in enumerate(strays):
            radius = space.store.bodies.radius[row]
            extremes[0] = max(extremes[0], stray)
            extremes[1] = max(extremes[1], stray - own_skins[row] - self._skin)
            extremes[2] = max(extremes[2], -radius if radius > 0.0 else -math.inf)
        space.wire.keep_largest(extremes)
        strayed = extremes[0]
        have_held = extremes[1] <= 0.0
        smallest_radius = -extremes[2]
        if not strayed < math.inf:
            self._refuse_blow_up(step)
        # The few that a projectile throws far get skins of their own, or all pairs would be listed.
        wanted = min(_SPARE_SKIN * strayed, max(_SPARE_SKIN * self._skin, smallest_radius))
        self._skin = max(wanted, 0.97 * self._skin if have_held else self._skin)
        for row in range(0 if have_held else count):
            own_skins[row] = max(_SPARE_SKIN * strays[row] - self._skin, own_skins[row])
        return bool(have_held)

    def _refuse_blow_up(self, step: int) -> None:
        raise RingsimError(f"in step {step}, contacts blew up: raise collisions.steps_per_contact")


@kernel
def _write_back(worker: int, workers: int, cycle: Subcycle, space: Space, has_friction: bool, tally: Tally) -> None:
    bodies, omega = space.store.bodies, space.box.omega
    for row in shared_range(cycle.last_own - cycle.first_own, worker, workers):
        if cycle.free[cycle.first_own + row].kicked_at >= 0:
            path = cycle.paths[cycle.first_own + row]
            # The Coriolis force on what the kicks added follows from how far they moved the particle.
            dx, dy, _ = difference(triple(path.end), column(bodies.position, row))
            vx, vy, vz = triple(path.velocity)
            put_column(bodies.position, row, triple(path.end))
            put_column(bodies.velocity, row, (vx + 2.0 * omega * dy, vy - 2.0 * omega * dx, vz))
            if has_friction:
                put_column(space.store.spin.values, row, triple(path.spin))
    accumulators = tally.of_thread(worker)
    for pair in shared_range(len(cycle.pairs), worker, workers):
        a, b = particles_of(cycle.pairs[pair])
        if cycle.touched_at[pair] >= 0 and cycle.first_own <= np.int64(a) < cycle.last_own:
            totals = cycle.pair_totals[pair]
            mass = mass_shares(cycle.paths[a].mass, cycle.paths[b].mass)[2]
            impacts, transport, dissipated = triple(totals.sums)
            done = ContactTotals(impacts, mass * transport, mass * dissipated, mass * totals.virial, totals.overlap)
            lasts = cycle.touched_at[pair] == cycle.clock.substeps - 1
            record(accumulators, done, triple(cycle.paths[a].end), lasts)
    carry(accumulators.sums)
