"""A zone is one thread's part of a window: its share of the rank's rows and their halo, in arrays of its own."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.event import log, play
from ringsim_mpi.collisions.event.calendar import BUCKET_SIZE, EVENT, SCHEDULED, Calendar
from ringsim_mpi.collisions.event.graph import Graph
from ringsim_mpi.collisions.event.orientation import ORIENTATION_BLOCKS, Tracked, Untracked
from ringsim_mpi.collisions.event.paths import PATH, PLAN, Window, ZoneSpheres, position_at
from ringsim_mpi.collisions.event.subgraph import Subgraph
from ringsim_mpi.collisions.impact import Rough, Smooth
from ringsim_mpi.collisions.restitution import Restitution
from ringsim_mpi.collisions.tally import Accumulators, ContactTotals
from ringsim_mpi.domain.lattice import Lattice, in_image_nearest_at
from ringsim_mpi.kernels import Floats, Ints, Records, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import add, column, difference, put_column, put_triple, triple
from ringsim_mpi.particles.store import TRANSIENT, Bodies, ParticleStore

_EVENTS_A_BUCKET = 6
_LEAST_LEGS = 2**17


class StoredPaths(NamedTuple):
    """Between windows, paths are kept in blocks that migrate with the particles. The boundary does not wrap them."""

    start: Floats
    velocity: Floats
    since: Floats


def stored_paths(store: ParticleStore) -> StoredPaths:
    return StoredPaths(*(store.add_block(f"{TRANSIENT}path_{name}") for name in StoredPaths._fields))


class Zone:
    def __init__(
        self,
        store: ParticleStore,
        restitution: Restitution,
        surface: Smooth | Rough,
        has_orientation: bool,
        omega: float,
    ) -> None:
        self._store = store
        self._restitution = restitution
        self._surface = surface
        self._has_orientation = has_orientation
        self._omega = omega
        self._turning_blocks = (
            ["spin", *ORIENTATION_BLOCKS] if has_orientation else ["spin"] * isinstance(surface, Rough)
        )
        self._events, width = 0, 3 * len(self._turning_blocks)
        self._subgraph, self._rows = Subgraph(), Buffer(np.uint32)
        self._paths = Buffer(PATH)
        self._plans = Buffer(PLAN)
        self._turning = Buffer(np.float64, width)
        self._legs = Buffer(log.LEG)
        self._old_paths = Buffer(PATH)
        self._old_turning = Buffer(np.float64, width)
        self._heap = Buffer(EVENT)
        self._buckets = Buffer(EVENT)
        self._totals = Buffer(np.float64)

    def play(self, own: range, graph: Graph, depth: int, window: Window, horizon: Floats) -> tuple[float, Records]:
        """Play a window. Return the time reached, and the trajectories of the ghosts next to the own particles."""
        self._own, self._first_name = own, graph.names[own.start] if own else 0
        self._lattice = window.lattice
        rows, watched = self._lay_out(graph, depth, window)
        calendar, turning = self._empty_calendar(window), self._log.present_turning
        orientation = (
            Tracked(turning[3:6], turning[6:], turning[:3], self._omega) if self._has_orientation else Untracked()
        )
        laws = play.Laws(self._restitution, self._surface.with_spins(turning[:3]), orientation)
        play.predict_all(self._spheres, window, calendar)
        reached, self._legs_ended = play.play(self._spheres, window, calendar, laws, self._log, horizon)
        self._events = calendar.progress[SCHEDULED]
        trajectories = np.empty(len(watched) + self._legs_ended if len(watched) else 0, log.TRAJECTORY_RECORD)
        count = log.record_trajectories(
            self._log, self._spheres, watched, graph.names.take(rows.take(watched)), trajectories
        )
        return reached, trajectories[:count]

    def first_disagreement(self, trajectories: Records) -> float:
        rows = trajectories["name"] - self._first_name
        own = trajectories.take(np.flatnonzero((rows >= 0) & (rows < len(self._own))))
        return log.first_disagreement(self._log, self._spheres, self._first_name, own)

    def settle(self, time: float, accumulators: Accumulators) -> None:
        """Go back to `time`, tally what happened before it, and leave its own particles in the store as they were."""
        own, store = self._own, self._store
        log.settle(self._log, self._legs_ended, self._spheres, time, accumulators)
        _put_back(self._spheres.paths[: len(own)], self._lattice, time, own.start, stored_paths(store), store.bodies)
        for k, name in enumerate(self._turning_blocks):
            store.blocks[name][:, own.start : own.stop] = self._log.present_turning[3 * k : 3 * k + 3, : len(own)]

    def _lay_out(self, graph: Graph, depth: int, window: Window) -> tuple[Ints, Ints]:
        """Fill the zone's arrays. Return each particle's row in the store, and the places of the nearest ghosts."""
        own, store = self._own, self._store
        halo, watched, first, neighbours = self._subgraph.of(graph, own, depth)
        rows = self._rows.fit(len(own) + len(halo))[: len(own) + len(halo)]
        rows[: len(own)], rows[len(own) :] = np.arange(own.start, own.stop, dtype=np.uint32), halo
        count, turning = len(rows), self._turning.fit(len(rows))
        self._spheres = ZoneSpheres(self._paths.fit(count), self._plans.fit(count)[:count], neighbours, len(own))
        _take_out(rows, first, stored_paths(store), store.bodies, window.begin, self._spheres)
        for k, name in enumerate(self._turning_blocks):
            turning[3 * k : 3 * k + 3, :count] = store.blocks[name][:, rows]

        legs, amounts = max(2 * count, _LEAST_LEGS), len(ContactTotals._fields)
        totals = self._totals.fit(legs // 2 * amounts)[: legs // 2 * amounts].reshape(-1, amounts)
        before = self._old_paths.fit(legs), self._old_turning.fit(legs)
        self._log = log.Log(self._legs.fit(legs)[:legs], *before, totals, turning)
        return rows, watched

    def _empty_calendar(self, window: Window) -> Calendar:
        """Return a calendar with buckets for as many events as last time, and room for all to collide at once."""
        plans = self._spheres.plans
        count = max(self._events, len(plans) // 8) // _EVENTS_A_BUCKET + 1
        heap = self._heap.fit(2 * (len(plans) + plans["stop"][-1:].sum() + len(self._log.legs)))
        rate = count / max(window.end - window.begin, 1e-290)
        filled, progress = np.zeros(count + 2, np.uint8), np.zeros(3, np.int64)
        return Calendar(heap, self._buckets.fit(count * BUCKET_SIZE), filled, progress, window.begin, rate, plans)


@kernel
def _take_out(rows: Ints, first: Ints, stored: StoredPaths, bodies: Bodies, time: float, spheres: ZoneSpheres) -> None:
    for place, row in enumerate(rows):
        path, plan = spheres.paths[place], spheres.plans[place]
        put_triple(path.start, column(stored.start, row))
        put_triple(path.velocity, column(stored.velocity, row))
        path.radius, path.since = bodies.radius[row], stored.since[0, row]
        put_triple(plan.anchor, position_at(path, time))
        plan.mass = bodies.mass[row]
        plan.id = bodies.id[row]
        plan.last_leg = -1
        plan.first, plan.stop = first[place], first[place + 1]


@kernel
def _put_back(
    paths: Records, lattice: Lattice, time: float, first_row: int, stored: StoredPaths, bodies: Bodies
) -> None:
    """Write the paths to the store. Each body stays in the image that it was in, so that the trees still fit."""
    for row, path in enumerate(paths, first_row):
        start = triple(path.start)
        velocity = triple(path.velocity)
        before = column(bodies.position, row)
        put_column(stored.start, row, start)
        put_column(stored.velocity, row, velocity)
        stored.since[0, row] = path.since
        moved, velocity = in_image_nearest_at(lattice, difference(start, before), velocity, time, time)
        put_column(bodies.position, row, add(before, moved))
        put_column(bodies.velocity, row, velocity)
