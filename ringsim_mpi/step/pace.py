"""The pace cuts each step into as many substeps as the state needs.

Two kinds of limit apply. Those of contacts, bonds and the whole system's own gravity change slowly, and are reviewed
once in several substeps. Close encounters are looked for before each short stretch of substeps, and only in runs whose
particles are dense enough to have any that matter. All of it follows from the particles and from the saved state, and
none from timings or ranks.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.gravity.central import Field
from ringsim_mpi.gravity.encounters import OF_PASSAGE, EncounterRule, Encounters
from ringsim_mpi.kernels import Floats
from ringsim_mpi.particles.passes import exact_totals, find_body
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.step.system import ParticleSystem

_FEW = 64
_OF_ENCOUNTER, _OF_ENCOUNTER_IF_FEW = 0.1, 0.01
"""A substep may last this share of an encounter. Few bodies are wanted one by one, and cost little."""
_OF_GRAZING_ORBIT_IN_RING, _OF_GRAZING_ORBIT_IN_PILE = 0.03, 0.015
"""Spheres that rest on each other get substeps of so many radians of a grazing orbit about the densest."""
_FEWEST_RESTING = 0.01
"""That holds once there are so many lasting contacts for each particle."""
_OF_DYNAMICAL_TIME = 0.02
_MOST_TURN = 0.1
"""The central body's figure, and a patch's vertical swing, may turn by so many radians in a substep."""
_MOST_IMPACTS = 0.75
"""A hard sphere may have so many impacts in a substep, on average."""
_MOST_SUNKEN = 0.003
_MOST_CUTS_FOR_CONTACTS, _RELIEF = 16, 0.98
"""Contacts that fail double the number of substeps up to the first. Each calm review then scales it by the second."""
_REVIEW, _STRETCH = 16, 4
_FIRST_CUTS, _GROWTH = 64, 2.0
"""A search for encounters starts with so many substeps in a step, and each stretch may have this much longer ones."""
_MOST_STRETCHES = 2**18


class Stretch(NamedTuple):
    """A stretch is a run of equal substeps."""

    substeps: int
    dt: float
    ends_step: bool


class _Memory(NamedTuple):
    limit: float = math.inf
    """The last review allowed substeps of this length."""
    safe: float = math.inf
    """On substeps up to this length, no encounter can matter but those with the central body."""
    since_review: int = 0
    reviewed_at: float = 0.0
    impacts: float = 0.0
    """There had been so many impacts at that time."""
    busy: float = math.inf
    """The rate of impacts before that time allowed substeps of this length."""
    caution: float = 1.0
    """Contacts that failed have asked for so many substeps."""
    last_substep: float = 0.0
    are_few: bool = False


class Pace:
    """All ranks must make the same calls. With `time.adaptive` off, only `longest_step` is of use, for advice."""

    def __init__(self, scenario: Scenario, system: ParticleSystem, contacts: ContactModel) -> None:
        self._scenario, self._system, self._contacts, self._space = scenario, system, contacts, system.space
        self._dt, self._refinement = scenario.dt, scenario.time.refinement or 1
        self.is_adaptive, self._encounters = bool(scenario.time.adaptive), Encounters(system.space)
        self._memory, self._is_stale, self._stretches = _Memory(last_substep=self._dt / _FIRST_CUTS), True, 0

    def note_edit(self) -> None:
        self._is_stale = True

    def next_stretch(self, time: float, left: float) -> Stretch:
        """Plan the next substeps of a step that has so much time `left`."""
        if not self.is_adaptive:
            return Stretch(1, self._dt, True)
        if self._is_stale:
            self._memory, self._is_stale = self._reviewed(self._memory, time), False
        longest = self._longest(self._memory, time, left)
        needed = math.ceil(left / longest * (1 - 1e-9)) if longest > 0 else math.inf
        self._stretches = 0 if needed <= _STRETCH else self._stretches + 1
        if self._stretches > _MOST_STRETCHES or not time + longest > time:
            raise RingsimError(
                f"at the time {time:.6g}, two particles are too close for substeps of {longest:.3g}: "
                "keep them apart with gravity.softening, or give them radii"
            )
        return Stretch(int(min(needed, _STRETCH)), left / needed, needed <= _STRETCH)

    def rules_for_batch(self) -> tuple[EncounterRule, EncounterRule]:
        """Return the rules by which few bodies tell that a whole step is too long: their own, and the centre's."""
        rule = self._rule(self._memory, self._dt if self.is_adaptive else 0.0)
        return rule, self._about_centre(rule)

    def most_steps(self) -> int:
        """Return how many whole steps may go by before the pace must be asked again, unless an encounter comes."""
        return 2**62 if not self.is_adaptive or self._memory.are_few else _REVIEW - self._memory.since_review

    def note_taken(self, substeps: int, dt: float, time: float) -> None:
        """Count substeps that have just ended. A review is made now, while the contacts' last figures are at hand."""
        if not self.is_adaptive:
            return
        memory = self._memory._replace(since_review=self._memory.since_review + substeps, last_substep=dt)
        if memory.are_few:  # They take many steps at once, so nothing may depend on how often they come here.
            memory = self._reviewed(_Memory(last_substep=dt), time)
        elif memory.since_review >= _REVIEW:
            memory = self._reviewed(self._with_feedback(memory, time), time)
        self._memory = memory

    def longest_step(self, time: float) -> float:
        """Return the substep that the pace would choose for the state as it is now."""
        return self._longest(self._reviewed(_Memory(last_substep=self._dt), time), time, self._dt)

    def state(self) -> dict[str, Any]:
        """JSON has no infinity, so a limit that is none is saved as None."""
        values = [None if value == math.inf else value for value in self._memory]
        return {"pace": {"memory": values, "is_stale": self._is_stale}} if self.is_adaptive else {}

    def restore(self, state: Mapping[str, Any]) -> None:
        if saved := state.get("pace"):
            values: list[Any] = [math.inf if value is None else value for value in saved["memory"]]
            self._memory, self._is_stale = _Memory(*values), saved["is_stale"]

    def _longest(self, memory: _Memory, time: float, left: float) -> float:
        """Return the longest substep that the last review and the encounters ahead allow."""
        system, store = self._system, self._space.store
        longest = min(memory.limit, left)
        if system.central_id is not None:
            centre = find_body(store.bodies, store.count, system.central_id, system.comm)[1]
            centre[0] *= system.G
            store.update_sources()
            longest = min(
                longest, self._encounters.with_points(self._about_centre(self._rule(memory, left)), centre[None], time)
            )
        if memory.safe < longest:
            longest = longest if memory.are_few else min(longest, _GROWTH * max(memory.last_substep, memory.safe))
            rule = self._rule(memory, min(_STRETCH * longest, left))
            store.update_sources()
            dense = np.flatnonzero(self._safe_steps(rule) < longest)
            longest = self._encounters.of_rows(rule, dense, time, longest)
        return longest

    def _rule(self, memory: _Memory, horizon: float) -> EncounterRule:
        scenario, share = self._scenario, _OF_ENCOUNTER_IF_FEW if memory.are_few else _OF_ENCOUNTER
        G, softening2 = scenario.physics.G * scenario.has_gravity, scenario.gravity.softening**2
        return EncounterRule(share / self._refinement, G, softening2, float(self._contacts.collides), horizon)

    def _about_centre(self, rule: EncounterRule) -> EncounterRule:
        """The central body's pull is never softened, and nothing that orbits it comes within its radius."""
        share = OF_PASSAGE / self._refinement
        return rule._replace(
            share=share if self._system.solves_orbits else min(share, rule.share), softening2=0.0, solidity=1.0
        )

    def _safe_steps(self, rule: EncounterRule) -> Floats:
        sources, own = self._space.store.sources, slice(self._space.store.count)
        return rule.safe_step(sources.mass[own], sources.radius[own])

    def _with_feedback(self, memory: _Memory, time: float) -> _Memory:
        """Take in how hard spheres have fared since the last review: how often they met, and whether they held."""
        contacts, memory = self._contacts, memory._replace(since_review=0)
        if not (contacts.sinks or contacts.bears_loads):
            return memory
        impacts = contacts.tally.impacts(self._space.comm)
        rate = 2 * (impacts - memory.impacts) / (self._space.count() * (time - memory.reviewed_at))
        has_failed = contacts.sunken_share() > _MOST_SUNKEN or contacts.has_crushed()
        caution = 2 * max(memory.caution, self._dt / memory.last_substep) if has_failed else _RELIEF * memory.caution
        return memory._replace(
            reviewed_at=time,
            impacts=impacts,
            busy=max(_MOST_IMPACTS / rate, self._dt / _MOST_CUTS_FOR_CONTACTS) if rate else math.inf,
            caution=min(max(caution, 1.0), _MOST_CUTS_FOR_CONTACTS),
        )

    def _reviewed(self, memory: _Memory, time: float) -> _Memory:
        scenario, space = self._scenario, self._space
        space.store.update_sources()
        count = space.count()
        memory = memory._replace(are_few=count <= _FEW)
        safe, grazing, has_points = self._extremes(self._rule(memory, 0.0))
        spin = abs(scenario.central.spin) if scenario.central and scenario.central.has_figure else 0.0
        turning = max(spin, space.box.omega_z)
        limits = [memory.busy, self._contacts.longest_step(), _MOST_TURN / turning if turning else math.inf]
        if self._has_resting_spheres(count):
            is_ring = space.roles.has_ring or space.box.boundary == "shear"
            limits.append(grazing * (_OF_GRAZING_ORBIT_IN_RING if is_ring else _OF_GRAZING_ORBIT_IN_PILE))
        elif self._may_collapse() and not memory.are_few and (has_points or _OF_ENCOUNTER * grazing < self._dt):
            limits.append(_OF_DYNAMICAL_TIME * dynamical_time(self._system, time))
        return memory._replace(limit=min(min(limits) / self._refinement, self._dt / round(memory.caution)), safe=safe)

    def _extremes(self, rule: EncounterRule) -> tuple[float, float, bool]:
        """Return the safe step, the briefest √(r³/Gm) of any solid, and whether any mass is no solid."""
        (_, _, mass, radius, _), own = self._space.store.sources, slice(self._space.store.count)
        pull, volume = rule.G * mass[own], rule.solidity * radius[own] * radius[own] * radius[own]
        rate2 = np.max(pull[volume > 0] / volume[volume > 0], initial=0.0)
        found = np.array([-self._safe_steps(rule).min(initial=math.inf), rate2, np.any(pull[volume == 0])])
        safe, rate2, has_points = self._space.comm.max(found).tolist()
        return -safe, rate2**-0.5 if rate2 else math.inf, bool(has_points)

    def _has_resting_spheres(self, count: int) -> bool:
        contacts, space = self._contacts, self._space
        if not (contacts.bears_loads or contacts.has_springs):
            return False
        return space.roles.has_pile or contacts.tally.counts(space.comm)[0] > _FEWEST_RESTING * count

    def _may_collapse(self) -> bool:
        """Tell whether the particles are held together by their own gravity alone, so that all may get faster."""
        is_held = self._system.central_id is not None or self._space.box.boundary == "shear"
        return self._system.has_gravity and not is_held


def dynamical_time(system: ParticleSystem, time: float, by_mean: bool = False) -> float:
    """Return √(R³/GM) for the sphere of all the mass M on which the pull is the largest here, or else the mean one.

    A pile's own gravity is taken alone. For anything else, the central body's counts too.
    """
    space, store = system.space, system.store
    has_centre = system.central_id is not None and not (space.roles.has_pile and system.has_gravity)
    accelerations = system.gravity(time, system.field if has_centre else Field(0.0))[:, : store.count]
    pulls = np.sqrt(np.square(accelerations).sum(axis=0))
    mass, summed = exact_totals(space.comm, store.sources.mass[: store.count], pulls)
    mass += system.find_centre().mass if has_centre else 0.0
    pull = summed / space.count() if by_mean else space.comm.max(pulls.max(initial=0.0, keepdims=True))[0]
    return float((system.G * mass) ** 0.25 * pull**-0.75) if pull else math.inf
