"""The event-driven model takes a drift window by window. It keeps no state between drifts but the particles."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ringsim_mpi.collisions.event.graph import Graph, GraphBuilder
from ringsim_mpi.collisions.event.orientation import tracked, turn_all
from ringsim_mpi.collisions.event.paths import Window
from ringsim_mpi.collisions.event.planner import WindowPlanner, room_for_skin
from ringsim_mpi.collisions.event.zone import StoredPaths, Zone, stored_paths
from ringsim_mpi.collisions.impact import refusals_of_material, surface_of
from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.kernels import Records, kernel
from ringsim_mpi.kernels.exact_sum import LIMBS, carry
from ringsim_mpi.kernels.triples import add_scaled, column, put_column
from ringsim_mpi.parallel.stopwatch import COLLISIONS, SEARCH
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

Result = TypeVar("Result")

_ROUNDING_OVERLAP = 1e-9
_WINDOWS_A_TREE = 4


class EventDriven(ContactModel):
    makes_drifts = True
    on_overlaps = "refuse"
    refusals = staticmethod(refusals_of_material)

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        store = space.store
        surface = surface_of(settings, space)
        self._planner = WindowPlanner(space)
        self._graphs = GraphBuilder(space, self.neighbours)
        self._zones = [
            Zone(store, self._restitution, surface, settings.orientation, space.box.omega)
            for _ in range(space.team.size)
        ]
        if settings.orientation:
            tracked(store, space.box.omega)
        stored_paths(store)
        room_for_skin(space.box, space.largest_radius())

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        return _ROUNDING_OVERLAP

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        return 650

    def drift(self, time: float, duration: float) -> None:
        """Move every particle on straight paths for `duration`, colliding on the way."""
        space, store = self._space, self._space.store
        space.trees(time)
        _begin_paths(store.bodies, store.count, stored_paths(store))
        elapsed, windows = 0.0, 0
        while elapsed < duration:
            if windows and windows % _WINDOWS_A_TREE == 0:
                space.discard_trees()
                space.trees(time + elapsed)
            elapsed, windows = self._advance(time, elapsed, duration), windows + 1
        _end_paths(stored_paths(store), store.count, duration, store.bodies)
        space.discard_trees()  # They may be those of a window, and windows depend on the ranks.
        if self._settings.orientation:
            turn_all(tracked(store, space.box.omega), store.count, duration)

    def _advance(self, time: float, begin: float, duration: float) -> float:
        """Play one window, and return the time within the drift that it reached."""
        window = self._planner.window(time, begin, duration)
        # The flow carries neighbours' anchors past each other, by a share of their distance.
        skin_factor = 1 + window.flow.steepness() * (window.end - begin)
        skin = window.skin if window.skin < math.inf else 0.0
        self.neighbours.find_near(time + begin, 0.0, skin * skin_factor, skin_factor)
        graph = self._graphs.link(self._planner.depth)
        self._space.watch.stamp(SEARCH)
        reached, agreed = self._play(graph, window)
        self._in_zones(lambda zone, k, _: zone.settle(agreed, self.tally.of_thread(k)))
        carry(self.tally.sums.reshape(-1, LIMBS))
        self._space.watch.stamp(COLLISIONS)
        self.raise_if_failed()
        self._planner.learn(window, reached, agreed)
        return agreed

    def _play(self, graph: Graph, window: Window) -> tuple[float, float]:
        """Return the time that every zone reached, and the time until which they all agree."""
        comm, count, depth = self._space.comm, self._space.store.count, self._planner.depth
        horizon = np.array([window.end])
        task = graph, depth, window, horizon
        results = self._in_zones(lambda zone, k, zones: zone.play(shared_range(count, k, zones), *task))
        reached, trajectories = min(time for time, _ in results), np.concatenate([seen for _, seen in results])
        trajectories = self._to_owners(trajectories, graph)
        parted = min(self._in_zones(lambda zone, *_: zone.first_disagreement(trajectories)))
        reached, agreed = -comm.max(-np.array([reached, min(reached, parted)]))
        return float(reached), float(agreed)

    def _to_owners(self, trajectories: Records, graph: Graph) -> Records:
        comm = self._space.comm
        if comm.size == 1:
            return trajectories
        owners = np.searchsorted(graph.first_names, trajectories["name"], "right") - 1
        return comm.exchange(
            trajectories.take(np.argsort(owners, kind="stable")), np.bincount(owners, None, comm.size)
        )[0]

    def _in_zones(self, task: Callable[[Zone, int, int], Result]) -> list[Result]:
        space = self._space
        return space.team.each(space.store.count, lambda k, zones: task(self._zones[k], k, zones))


@kernel
def _begin_paths(bodies: Bodies, count: int, paths: StoredPaths) -> None:
    for row in range(count):
        put_column(paths.start, row, column(bodies.position, row))
        put_column(paths.velocity, row, column(bodies.velocity, row))
        paths.since[0, row] = -math.inf


@kernel
def _end_paths(paths: StoredPaths, count: int, duration: float, bodies: Bodies) -> None:
    """Set the final state from the paths. Positions between windows round with the windows, and only serve searches."""
    for row in range(count):
        put_column(bodies.position, row, add_scaled(column(paths.start, row), column(paths.velocity, row), duration))
        put_column(bodies.velocity, row, column(paths.velocity, row))
