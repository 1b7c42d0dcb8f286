"""The event-driven model. A drift is cut into stretches, each with new trees, neighbour lists and calendar.

Nothing but the particles outlives a stretch, so a restart gives the same bits.
"""

import math
from typing import Any

import numpy as np

from ringsim_mpi.collisions.event import calendar, prediction
from ringsim_mpi.collisions.event.orientation import Untracked, tracked
from ringsim_mpi.collisions.event.prediction import LISTS_EXPIRE, Stretch, predict, relative_state
from ringsim_mpi.collisions.geometry import mass_shares
from ringsim_mpi.collisions.impact import Encounter, Material, impact, refusals_of_material
from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.restitution import Restitution, RestitutionLaw, elastic
from ringsim_mpi.collisions.tally import Book, Exchange, page_of, record
from ringsim_mpi.domain.flow import random_velocity
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Record, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import Triple, add_scaled, dot, put_column, put_triple, triple
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.cells import LEAF
from ringsim_mpi.tree.space import Space

COLLAPSE_GAP = 1e-4
"""Of the smaller radius. An impact is elastic if, at its speed, less than this gap has closed since either sphere's
last one. That bounds the rate of a collapsing cluster's collisions (after Luding & McNamara 1998)."""

_REACH_IN_SPACINGS = 0.7
"""A radius and the margin together. Each sphere then has about 11 neighbours, which fit in one vector."""
_LEAST_MARGIN_IN_RADII = 0.3
_ROUNDING_OVERLAP = 1e-9
_MOST_EVENTS_AT_ONCE = 2**26
"""Between returns to Python, which hears signals and carries the tally."""


class EventDriven(ContactModel):
    makes_drifts, on_overlaps = True, "refuse"
    refusals = staticmethod(refusals_of_material)

    def __init__(self, settings: Collisions, space: Space, seed: int, dt: float, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, dt, law)
        self._box, self._forest, self._material = space.box, space.forest, Material(settings, space, law)
        self._buffers = Buffer(prediction.PATH), Buffer(prediction.PLAN), Buffer(np.uint32)
        self._orientation()
        if self._room_for_margin() <= 0:
            raise InputError("the event model needs a box more than two of the largest diameters wide")

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        return _ROUNDING_OVERLAP

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        return 250

    def drift(self, time: float, duration: float) -> None:
        """Move every particle on straight paths for `duration`, colliding on the way."""
        store, material, left = self._forest.store, self._material, duration
        while left > 0:
            now = time + (duration - left)
            self._space.arrange(now)
            with self._space.watch.phase("collision search"):
                stretch = self._begin_stretch(now, left)
            with self._space.watch.phase("collisions"):
                laws = material.restitution, material.surface(), self._orientation()
                reached = _run_events(stretch, *laws, left, page_of(self.tally.book, 0))
                _end_stretch(stretch, laws[2], reached, store.bodies)
                self.tally.carry()
            material.raise_if_failed()
            left = left - reached if reached < left else 0.0

    def _orientation(self) -> Any:
        return tracked(self._forest.store, self._box.omega) if self._settings.orientation else Untracked()

    def _begin_stretch(self, time: float, duration: float) -> Stretch:
        forest, box, count = self._forest, self._box, self._forest.store.count
        margin = self._margin(time, duration)
        # The flow carries neighbours' anchors past each other, by a share of their distance.
        swelling = 1 + box.flow.steepness() * duration
        found = self.finder.find_near(time, 0.0, margin * swelling, swelling)
        paths, plans, neighbours = (b.fit(n)[:n] for b, n in zip(self._buffers, (count, count, 2 * found.counts.sum())))
        first = np.zeros(count + 2, np.uint32)
        prediction.link_neighbours(found.pairs, found.counts, first, neighbours)
        stretch = Stretch(
            paths,
            plans,
            first,
            neighbours,
            calendar.empty_calendar(count),
            box.lattice(time),
            box.flow,
            margin or math.inf,
        )
        forest.team.run(prediction.lay_out, stretch, forest.store.bodies, items=count)
        forest.team.run(prediction.predict_all, stretch, items=count)
        calendar.sort_in(stretch.calendar)
        return stretch

    def _margin(self, time: float, duration: float) -> float:
        """Wide enough to last, if that does not make the lists long. 0 if nothing can collide."""
        particles = self._forest.store.view()
        if len(particles) < 2 or not particles.radius.any():
            return 0.0
        radius = float(np.sort(particles.radius)[len(particles) // 2] or particles.radius.max())
        vx, vy, vz = random_velocity(self._box.flow, tuple(particles.position.T), tuple(particles.velocity.T))
        fastest = math.sqrt(np.max(vx**2 + vy**2 + vz**2))
        affordable = max(_REACH_IN_SPACINGS * self._spacing(time) - radius, _LEAST_MARGIN_IN_RADII * radius)
        return min(2 * fastest * duration + 1e-6 * radius, affordable, self._room_for_margin())

    def _spacing(self, time: float) -> float:
        """The typical distance between neighbours, from the volume of a typical leaf."""
        forest = self._forest
        forest.bound(forest.store.bodies.radius, self._box.lattice(time))
        cells = forest.cells[: forest.layout.first_cell[-1]]
        is_leaf = (cells["child"] == LEAF) & (cells["count"] > 0)
        volumes = np.prod((cells["high"] - cells["low"])[is_leaf], axis=1) / cells["count"][is_leaf]
        return float(np.cbrt(min(np.median(volumes), math.prod(self._box.size) / forest.store.count)))

    def _room_for_margin(self) -> float:
        """Within a stretch, the image of a neighbour that can be hit must stay its nearest one."""
        shortest = min((period for period in self._box.periods if period), default=math.inf)
        return (shortest / 4 - float(self._forest.store.view().radius.max(initial=0.0))) / 2


@kernel
def _run_events(
    stretch: Stretch, restitution: Restitution, surface: Any, orientation: Any, end: float, page: Book
) -> float:
    """Take events in order until `end`, or until the lists expire. Returns the time reached."""
    for _ in range(_MOST_EVENTS_AT_ONCE):
        row, now = calendar.earliest(stretch.calendar)
        if now >= end or stretch.plans[row].partner == LISTS_EXPIRE:
            break
        plan = stretch.plans[row]
        partner = plan.partner
        is_valid = stretch.paths[partner].collisions == plan.partners_collisions
        if is_valid:
            orientation.turn_to(row, now, now)
            orientation.turn_to(partner, now, now)
            record(page, _collide(stretch, restitution, surface, min(row, partner), max(row, partner), now))
        for k in range(1 + is_valid):
            changed = partner if k else row
            calendar.reschedule(stretch.calendar, changed, predict(stretch, changed, now))
    return min(now, end)


@inline
def _collide(stretch: Stretch, restitution: Restitution, surface: Any, a: int, b: int, now: float) -> Exchange:
    path_a, path_b, plan_a, plan_b = stretch.paths[a], stretch.paths[b], stretch.plans[a], stretch.plans[b]
    apart, velocity = relative_state(stretch.lattice, path_a, path_b, now)
    distance, smaller = (
        math.sqrt(dot(apart, apart)),
        min(path_a.radius, path_b.radius) or max(path_a.radius, path_b.radius),
    )
    closed = -dot(apart, velocity) / distance * (now - max(plan_a.last_collision, plan_b.last_collision))
    share_a, share_b, mass = mass_shares(plan_a.mass, plan_b.mass)
    encounter = Encounter(apart, velocity, distance, path_a.radius, path_b.radius, share_a, share_b, mass)
    change, done = impact(
        elastic(restitution) if closed < COLLAPSE_GAP * smaller else restitution, surface, encounter, a, b
    )
    _deflect(path_a, change, -share_a, now)
    _deflect(path_b, change, share_b, now)
    plan_a.last_collision = plan_b.last_collision = now
    return Exchange(
        done.impacts, done.transport, done.dissipated, done.virial, (path_a.radius + path_b.radius - distance) / smaller
    )


@inline
def _deflect(path: Record, change: Triple, share: float, now: float) -> None:
    put_triple(path.velocity, add_scaled(triple(path.velocity), change, share))
    put_triple(path.start, add_scaled(triple(path.start), change, -share * now))
    path.collisions += 1


@kernel
def _end_stretch(stretch: Stretch, orientation: Any, time: float, bodies: Bodies) -> None:
    for row, path in enumerate(stretch.paths):
        put_column(bodies.position, row, add_scaled(triple(path.start), triple(path.velocity), time))
        put_column(bodies.velocity, row, triple(path.velocity))
        orientation.turn_to(row, time, 0.0)
