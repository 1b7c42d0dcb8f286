"""The event-driven model: a drift, window by window. Only the particles outlive it."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ringsim_mpi.collisions.event.neighbours import Graph, Neighbours
from ringsim_mpi.collisions.event.orientation import tracked, turn_all
from ringsim_mpi.collisions.event.pace import Pace, room_for_margin
from ringsim_mpi.collisions.event.paths import Window
from ringsim_mpi.collisions.event.zone import StoredPaths, Zone, stored_paths
from ringsim_mpi.collisions.impact import Material, refusals_of_material
from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.tally import page_of
from ringsim_mpi.kernels import Records, kernel
from ringsim_mpi.kernels.triples import add_scaled, column, put_column
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

Result = TypeVar("Result")

_ROUNDING_OVERLAP = 1e-9
_WINDOWS_A_TREE = 4


class EventDriven(ContactModel):
    makes_drifts, on_overlaps = True, "refuse"
    refusals = staticmethod(refusals_of_material)

    def __init__(self, settings: Collisions, space: Space, seed: int, dt: float, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, dt, law)
        store, self._material = space.store, Material(settings, space, law)
        self._pace, self._neighbours = Pace(space), Neighbours(space, self.finder)
        self._zones = [
            Zone(store, self._material, settings.orientation, space.box.omega) for _ in range(space.team.size)
        ]
        if settings.orientation:
            tracked(store, space.box.omega)
        stored_paths(store)
        room_for_margin(space.box, space.comm.max(np.array([store.view().radius.max(initial=0.0)]))[0])

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        return _ROUNDING_OVERLAP

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        return 650

    def drift(self, time: float, duration: float) -> None:
        """Move every particle on straight paths for `duration`, colliding on the way."""
        space, store = self._space, self._space.store
        space.arrange(time)
        _begin_paths(store.bodies, store.count, stored_paths(store))
        elapsed, windows = 0.0, 0
        while elapsed < duration:
            if windows and windows % _WINDOWS_A_TREE == 0:
                with space.domain.holding_escapes():
                    space.arrange(time + elapsed)
            elapsed, windows = self._advance(time, elapsed, duration), windows + 1
        _end_paths(stored_paths(store), store.count, duration, store.bodies)
        if self._settings.orientation:
            turn_all(tracked(store, space.box.omega), store.count, duration)

    def _advance(self, time: float, begin: float, duration: float) -> float:
        """Go through a window, and return how far into the drift that is."""
        with self._space.watch.phase("collision search"):
            window = self._pace.window(time, begin, duration)
            # The flow carries neighbours' anchors past each other, by a share of their distance.
            swelling = 1 + window.flow.steepness() * (window.end - begin)
            margin = window.margin if window.margin < math.inf else 0.0
            pairs = self.finder.find_near(time + begin, 0.0, margin * swelling, swelling)
            graph = self._neighbours.link(pairs, self._pace.depth)
        with self._space.watch.phase("collisions"):
            reached, agreed = self._play(graph, window)
            self._in_zones(lambda zone, k, _: zone.settle(agreed, page_of(self.tally.book, k)))
            self.tally.carry()
        self._material.raise_if_failed()
        self._pace.learn(window, reached, agreed)
        return agreed

    def _play(self, graph: Graph, window: Window) -> tuple[float, float]:
        """Returns the time that every zone reached, and that until which they all agree."""
        comm, count, depth = self._space.comm, self._space.store.count, self._pace.depth
        horizon = np.array([window.end])
        task = graph, depth, window, horizon
        results = self._in_zones(lambda zone, k, zones: zone.play(shared_range(count, k, zones), *task))
        reached, sightings = min(time for time, _ in results), np.concatenate([seen for _, seen in results])
        sightings = self._to_owners(sightings, graph)
        parted = min(self._in_zones(lambda zone, *_: zone.first_disagreement(sightings)))
        reached, agreed = -comm.max(-np.array([reached, min(reached, parted)]))
        return float(reached), float(agreed)

    def _to_owners(self, sightings: Records, graph: Graph) -> Records:
        comm = self._space.comm
        if comm.size == 1:
            return sightings
        owners = np.searchsorted(graph.first_names, sightings["name"], "right") - 1
        return comm.exchange(sightings.take(np.argsort(owners, kind="stable")), np.bincount(owners, None, comm.size))[0]

    def _in_zones(self, task: Callable[[Zone, int, int], Result]) -> list[Result]:
        space = self._space
        return space.team.run(lambda k, zones: task(self._zones[k], k, zones), items=space.store.count)


@kernel
def _begin_paths(bodies: Bodies, count: int, paths: StoredPaths) -> None:
    for row in range(count):
        put_column(paths.start, row, column(bodies.position, row))
        put_column(paths.velocity, row, column(bodies.velocity, row))
        paths.since[0, row] = -math.inf


@kernel
def _end_paths(paths: StoredPaths, count: int, duration: float, bodies: Bodies) -> None:
    """The positions between windows, whose rounding depends on those, served only to search."""
    for row in range(count):
        put_column(bodies.position, row, add_scaled(column(paths.start, row), column(paths.velocity, row), duration))
        put_column(bodies.velocity, row, column(paths.velocity, row))
