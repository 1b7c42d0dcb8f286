"""The pace cuts each step into as many substeps as the state needs.

Two kinds of limit apply. Those of contacts, bonds and the whole system's own gravity change slowly, and are reviewed
once in several substeps. Close encounters are looked for before each short run of substeps, and only in runs whose
particles are dense enough to have any that matter. All of it follows from the particles and from the saved state, and
none from timings or ranks.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.tally import LASTING
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.gravity.encounters import OF_PASSAGE, EncounterRule, Encounters
from ringsim_mpi.kernels import Compiled, inline, kernel
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.triples import column, length
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.step.system import ParticleSystem
from ringsim_mpi.tree.space import FEW, Space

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
_REVIEW, _RUN = 16, 4
_FIRST_CUTS, _GROWTH = 64, 2.0
"""A search for encounters starts with so many substeps in a step, and each run may have this much longer ones."""
_MOST_RUNS = 2**18
_SAVED = (
    "_limit",
    "_safe",
    "_since_review",
    "_reviewed_at",
    "_impacts",
    "_busy",
    "_caution",
    "_last_substep",
    "_are_few",
)


class Pace(Compiled):
    """All ranks must make the same calls. With `time.adaptive` off, only `longest_step` is of use, for advice."""

    is_adaptive: bool
    is_stale: bool = True
    """The particles have been changed from outside since the last review."""
    _system: ParticleSystem
    _space: Space
    _contacts: ContactModel
    _encounters: Encounters
    _dt: float
    _refinement: float
    _softening2: float
    _turning: float
    _may_collapse: bool
    """The particles are held together by their own gravity alone, so that all may get faster."""
    _is_ring: bool
    _is_pile: bool
    _runs: int
    _limit: float = math.inf
    """The last review allowed substeps of this length."""
    _safe: float = math.inf
    """On substeps up to this length, no encounter can matter but those with the central body."""
    _since_review: int
    _reviewed_at: float
    _impacts: float
    """The number of impacts up to that time."""
    _busy: float = math.inf
    """The rate of impacts before that time allowed substeps of this length."""
    _caution: float = 1.0
    """Contacts that failed have asked for so many substeps."""
    _last_substep: float
    _are_few: bool

    def __init__(self, scenario: Scenario, system: ParticleSystem, contacts: ContactModel) -> None:
        space, central = system.space, scenario.central
        self.is_adaptive = bool(scenario.time.adaptive)
        self._scenario = scenario
        self._system = system
        self._space = space
        self._contacts = contacts
        self._encounters = Encounters(space)
        self._dt = scenario.dt
        self._refinement = scenario.time.refinement or 1
        self._softening2 = scenario.gravity.softening**2
        self._turning = max(abs(central.spin) if central and central.has_figure else 0.0, space.box.omega_z)
        self._may_collapse = scenario.has_gravity and system.central_id < 0 and space.box.boundary != "shear"
        self._is_ring = bool(space.roles.has_ring) or space.box.boundary == "shear"
        self._is_pile = space.roles.has_pile
        self._last_substep = self._dt / _FIRST_CUTS

    @kernel
    def next_run(self, time: float, left: float) -> tuple[int, float, bool]:
        """Plan equal substeps, with so much time `left`. Return their number and length, and if they end it."""
        if not self.is_adaptive:
            return 1, self._dt, True
        if self.is_stale:
            self._review(time)
            self.is_stale = False
        longest = self._longest(time, left)
        needed = np.ceil(left / longest * (1 - 1e-9))
        self._runs = 0 if needed <= _RUN else self._runs + 1
        if self._runs > _MOST_RUNS or not time + longest > time:
            self._refuse(time, longest)
        return int(min(needed, _RUN)), left / needed, needed <= _RUN

    @kernel
    def note_substep(self, time: float, dt: float) -> None:
        """Count a substep that has just ended. A review is made now, while the contacts' last figures are at hand."""
        self._last_substep = dt
        self._since_review += 1
        if self.is_adaptive and (self._since_review >= _REVIEW or (self._are_few and self._contacts.collides)):
            self._since_review = 0
            if self._are_few:
                self._busy, self._caution = math.inf, 1.0
            else:
                self._take_feedback(time)
            self._review(time)

    def longest_step(self, time: float) -> float:
        """Return the substep that a new pace would choose for the state as it is now."""
        fresh = Pace(self._scenario, self._system, self._contacts)
        fresh._last_substep = self._dt
        fresh._review(time)
        return fresh._longest(time, self._dt)

    def state(self) -> dict[str, Any]:
        """Return the state. JSON has no infinity, so a limit that is none is saved as None."""
        values = [None if getattr(self, name) == math.inf else getattr(self, name) for name in _SAVED]
        return {"pace": {"memory": values, "is_stale": self.is_stale}} if self.is_adaptive else {}

    def restore(self, state: Mapping[str, Any]) -> None:
        if saved := state.get("pace"):
            self.is_stale = saved["is_stale"]
            for name, value in zip(_SAVED, saved["memory"]):
                setattr(self, name, math.inf if value is None else value)

    @kernel
    def _longest(self, time: float, left: float) -> float:
        """Return the longest substep that the last review and the encounters ahead allow."""
        system, space = self._system, self._space
        longest = min(self._limit, left)
        if system.central_id >= 0:
            space.trees(time)
            # The central body's pull is never softened, and nothing that orbits it comes within its radius.
            rule = self._rule(left)
            share = OF_PASSAGE / self._refinement
            rule = EncounterRule(share if system.solves_orbits else min(share, rule.share), rule.G, 0.0, 1.0, left)
            longest = min(longest, self._encounters.with_body(rule, space.find(system.central_id), system.G))
        if self._safe < longest:
            if not self._are_few:
                longest = min(longest, _GROWTH * max(self._last_substep, self._safe))
            longest = self._encounters.among_all(self._rule(min(_RUN * longest, left)), time, longest)
        return longest

    @inline
    def _rule(self, horizon: float) -> EncounterRule:
        share = (_OF_ENCOUNTER_IF_FEW if self._are_few else _OF_ENCOUNTER) / self._refinement
        G = self._system.G if self._system.gravity else 0.0
        return EncounterRule(share, G, self._softening2, 1.0 * self._contacts.collides, horizon)

    @kernel
    def _take_feedback(self, time: float) -> None:
        """Take in how hard spheres have fared since the last review: how often they met, and whether they held."""
        contacts, space = self._contacts, self._space
        impacts = contacts.impacts_to_resolve()
        rate = 2 * (impacts - self._impacts) / (space.wire.total(space.store.count) * (time - self._reviewed_at))
        has_failed = contacts.sunken_share() > _MOST_SUNKEN or contacts.has_crushed()
        caution = 2 * max(self._caution, self._dt / self._last_substep) if has_failed else _RELIEF * self._caution
        self._reviewed_at = time
        self._impacts = impacts
        self._busy = max(_MOST_IMPACTS / rate, self._dt / _MOST_CUTS_FOR_CONTACTS) if rate else math.inf
        self._caution = min(max(caution, 1.0), _MOST_CUTS_FOR_CONTACTS)

    @kernel
    def _review(self, time: float) -> None:
        space, contacts = self._space, self._contacts
        count = space.wire.total(space.store.count)
        self._are_few = count <= FEW
        self._safe, grazing, has_points = self._extremes()
        limit = min(self._busy, contacts.longest_step(), _MOST_TURN / self._turning)
        if contacts.can_rest and (self._is_pile or contacts.tally.count(LASTING) > _FEWEST_RESTING * count):
            limit = min(limit, grazing * (_OF_GRAZING_ORBIT_IN_RING if self._is_ring else _OF_GRAZING_ORBIT_IN_PILE))
        elif self._may_collapse and not self._are_few and (has_points or _OF_ENCOUNTER * grazing < self._dt):
            limit = min(limit, _OF_DYNAMICAL_TIME * dynamical_time(self._system, time, False, False))
        self._limit = min(limit / self._refinement, self._dt / round(self._caution))

    @inline
    def _extremes(self) -> tuple[float, float, bool]:
        """Return the safe step, the briefest √(r³/Gm) of any solid, and whether any mass is no solid."""
        store, rule = self._space.store, self._rule(0.0)
        store.find_pulling_masses()
        found = stack_array(np.float64, 3)
        found[0] = -math.inf
        found[1] = 0.0
        found[2] = 0.0
        for row, mass in enumerate(store.pulling.values[0][: store.count if rule.G else 0]):
            volume = rule.solidity * store.bodies.radius[row] ** 3
            found[0] = max(found[0], -rule.safe_step(mass, store.bodies.radius[row]))
            if volume:
                found[1] = max(found[1], rule.G * mass / volume)
            elif mass:
                found[2] = 1.0
        self._space.wire.keep_largest(found)
        return -found[0], 1.0 / math.sqrt(found[1]), found[2] > 0.0

    def _refuse(self, time: float, longest: float) -> None:
        raise RingsimError(
            f"at the time {time:.6g}, two particles are too close for substeps of {longest:.3g}: "
            "keep them apart with gravity.softening, or give them radii"
        )


@kernel
def dynamical_time(system: ParticleSystem, time: float, with_centre: bool, by_mean: bool) -> float:
    """Return √(R³/GM) for the sphere of all the mass M on which the pull is the largest here, or else the mean one."""
    space, store = system.space, system.store
    system.find_gravity(time, with_centre)
    limbs = space.sums.begin(2)[0]
    largest = 0.0
    for row in range(store.count):
        pull = length(column(store.acceleration.values, row))
        largest = max(largest, pull)
        accumulate(limbs[0], store.pulling.values[0, row])
        accumulate(limbs[1], pull)
    sums = space.sums.finish()
    mass = sums[0] + (system.find_centre().mass if with_centre else 0.0)
    pull = sums[1] / space.total if by_mean else space.wire.largest(largest)
    return float((system.G * mass) ** 0.25 * pull**-0.75) if pull else math.inf
