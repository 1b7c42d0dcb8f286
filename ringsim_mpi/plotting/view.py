"""A view says which part of a state is drawn: all of it, the middle, a pile's fragments, or one clump."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ringsim_mpi.analysis.aggregates import clumps
from ringsim_mpi.analysis.maps import DensityMap, surface_density
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING

MOST_DRAWN = 300_000
"""Beyond this many, particles are smaller than a pixel and a density map shows more."""
_WEIGHT_IN_VIEW = 100
"""A particle of this many times the typical mass is kept in view, as a moon that has grown in the run has no role."""
_CHAIN = 4.0  # Fragments that lie this many times as far along a line as across it are a chain.
_LONGEST_CHAIN = 60.0  # Its view is at most this many times as long as it is wide.
_ABOUT_A_CLUMP = 2.5
"""A view reaches this many times as far as the clump that it follows."""


@dataclass(frozen=True)
class Framing:
    """The user's wishes for a view. `follow` is "largest", or the id of one of a clump's particles."""

    zoom: float = 1.0
    follow: str | None = None

    def __post_init__(self) -> None:
        if not 1e-6 <= self.zoom <= 1e12:
            raise InputError(f"zoom is {self.zoom:g}, but must be from 1e-06 to 1e+12")
        if self.follow is not None and not re.fullmatch("largest|[0-9]{1,18}", self.follow):
            raise InputError(f'--follow is {self.follow!r}, but must be "largest" or the id of a particle')


@dataclass(frozen=True)
class View:
    bounds: Floats
    colours: tuple[float, float] | None = None
    """The range of a density map, or None to draw the particles themselves."""
    subject: str = ""
    """If the view has a subject, its bounds are from that, which is at `origin`, along axes that are turned about z."""
    origin: Floats = field(default_factory=lambda: np.zeros(3))
    turn: float = 0.0

    @property
    def size(self) -> Floats:
        return np.asarray(self.bounds[1] - self.bounds[0])

    def places(self, position: Floats) -> Floats:
        cosine, sine = math.cos(self.turn), math.sin(self.turn)
        return (position - self.origin) @ np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def views_of(states: Sequence[SavedState], framing: Framing) -> list[View]:
    """Return a view of each state. Only that of a pile's fragments changes its size from one to the next."""
    if framing.follow is not None:
        views = _following(states, framing.follow)
    elif all(state.roles.has_pile and not state.is_sheet and state.count > len(state.bodies) for state in states):
        views = [_of_fragments(state) for state in states]
        chains = [k for k, view in enumerate(views) if view.turn]
        for k, turn in zip(chains, np.unwrap([views[k].turn for k in chains], period=math.pi)):
            views[k] = _of_fragments(states[k], turn)  # A chain must not turn end for end between two frames.
    else:
        views = [_of_all(states, framing.zoom)] * len(states)
    return [_zoomed(view, framing.zoom) for view in views]


def _zoomed(view: View, zoom: float) -> View:
    """Shrink the longest side by the factor, and the others no further than to its length."""
    size = np.minimum(view.size, view.size.max() / zoom) if zoom > 1 else view.size / zoom
    return view if zoom == 1 else replace(view, bounds=view.bounds.mean(axis=0) + np.outer([-0.5, 0.5], size))


def _of_all(states: Sequence[SavedState], zoom: float) -> View:
    middle = np.mean([_middle(state) for state in states], axis=0)
    bounds = middle + np.outer([-1, 1], np.max([_reach(state, middle) for state in states], axis=0))
    if states[-1].box.boundary != "none":
        half = np.max([state.size for state in states], axis=0) / 2
        bounds = np.clip(bounds, -half, half)
    is_crowded = max(state.count for state in states) > MOST_DRAWN * zoom**2
    if is_crowded and (density := surface_density(states[-1])).values.any():
        return View(bounds, colour_range(density))
    return View(bounds)


def colour_range(density: DensityMap) -> tuple[float, float]:
    filled = density.values[density.values > 0]
    low, high = np.quantile(filled, [0.02, 0.999]) if filled.size else (0.1, 1.0)
    return min(low, high / 10), high


def _of_fragments(state: SavedState, turn: float | None = None) -> View:
    """Return the view of a pile, or of all but the farthest of its fragments. A chain of them lies along the page."""
    sample = state.sample()
    grains = sample[state.roles.in_ring(sample.id)]
    view = View(np.zeros((2, 3)), subject="the pile", origin=np.median(grains.position, axis=0))
    spreads, directions = np.linalg.eigh(np.cov(grains.position[:, :2].T, bias=True))
    if spreads[1] > _CHAIN**2 * spreads[0]:
        turn = turn or math.atan(directions[1, 1] / (directions[0, 1] or 1e-300))
        view = replace(view, subject="the chain", turn=turn)
    low, high = np.quantile(view.places(grains.position), [0.005, 0.995], axis=0)
    half = 0.55 * (high - low) + 2 * grains.radius.max()
    half = np.maximum(half, half[0] / _LONGEST_CHAIN)
    return replace(view, bounds=(low + high) / 2 + np.outer([-1, 1], half))


def _following(states: Sequence[SavedState], wanted: str) -> list[View]:
    """Follow the clump that holds one particle. While that is missing, the view stays where it last was."""
    number = _heart_of_largest(states[-1]) if wanted == "largest" else int(wanted)
    found = [_clump_holding(state, number) for state in states]
    if not (seen := [each for each in found if each]):
        raise InputError(f"--follow is {number}, but no particle has that id")
    bounds = _ABOUT_A_CLUMP * max(size for _, size in seen) * np.outer([-1, 1], np.ones(3))
    latest = seen[0]
    return [View(bounds, subject="the clump", origin=(latest := each or latest)[0]) for each in found]


def _heart_of_largest(state: SavedState) -> int:
    """Return the id of the particle nearest to the centre of the heaviest clump."""
    if not len(found := clumps(state, fewest=1)):
        raise InputError("--follow is largest, but there is no clump: give a particle's id")
    members = state.with_ids(found.members[0])
    return int(members.id[np.linalg.norm(members.position - found.position[0], axis=1).argmin()])


def _clump_holding(state: SavedState, number: int) -> tuple[Floats, float] | None:
    """Return the centre and reach of a particle's clump. A lone particle reaches a few of its radii."""
    if not len(particle := state.with_ids(number)):
        return None
    least = 2 * particle.radius[0] or 0.05 * np.ptp(state.bounds)
    if state.scenario.has_gravity or state.scenario.collisions.cohesion:
        found = clumps(state)
        for members, centre, semi_axes in zip(found.members, found.position, found.semi_axes):
            if number in members:
                return centre, max(semi_axes[0], least)
    return particle.position[0], least


def _is_centred(state: SavedState) -> bool:
    """Tell whether a crowd surrounds or passes a central body, be it a ring or not."""
    return state.roles.central_id is not None and state.count >= FEWEST_IN_A_RING


def _middle(state: SavedState) -> Floats:
    """Return the middle of the view. That of a crowd is its central body, which a heavy ring sets adrift."""
    return state.with_ids(state.roles.central_id).position.sum(axis=0) if _is_centred(state) else np.zeros(3)


def _reach(state: SavedState, middle: Floats) -> Floats:
    """Return the view's half-widths. A whole ring's ejecta, and a box made wide for them, would leave it a dot."""
    if not state.count:
        return np.asarray(state.bounds[1] + np.abs(middle))
    sample = state.sample()
    extents = np.abs(sample.position - middle) + sample.radius[:, None]
    # Of what a script has marked, which may be a swarm of tracers, only the heavy must be seen.
    has_role = ~state.roles._replace(excluded_ids=()).in_ring(sample.id)
    bodies = extents[has_role | (sample.mass > _WEIGHT_IN_VIEW * np.median(sample.mass))].max(axis=0, initial=0.0)
    if not _is_centred(state):
        return np.asarray(np.maximum(state.bounds[1] + np.abs(middle), 1.1 * bodies))
    reach = 1.1 * np.minimum(extents.max(axis=0), np.maximum(1.5 * np.quantile(extents, 0.93, axis=0), bodies))
    reach[:2] = reach[:2].max()
    return np.where(reach > 0, reach, 0.1 * reach.max())
