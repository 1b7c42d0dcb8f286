"""Pairs that have bounced, or rest on each other, merge if they are bound."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.merge import Mergeable, Merging, pulling_mass
from ringsim_mpi.collisions.separation import make_room
from ringsim_mpi.collisions.tides import Pair, Tides, excess_energy, is_beyond_roche_limit
from ringsim_mpi.kernels import kernel, method
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, column, dot
from ringsim_mpi.neighbours.geometry import mass_shares, time_since_contact
from ringsim_mpi.parallel.stopwatch import COLLISIONS
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts

_NEARLY = 1.001
"""Paths bend within a step, so a straight one followed back may just miss the contact that it came from."""


class _IfBound(NamedTuple):
    tides: Tides
    dt: float
    central_id: int
    springiness: float
    """The speed at which soft spheres would rebound from an overlap as deep as the smaller radius."""
    can_break: bool
    """If spheres can break, none is made where it would."""
    impacts: float = 0.0

    @method
    def joins(self, among: Mergeable, a: int, b: int, apart: Triple, velocity: Triple) -> bool:
        bodies, touching = among.bodies, among.bodies.radius[a] + among.bodies.radius[b]
        if time_since_contact(apart, velocity, _NEARLY * touching, self.dt) < 0.0:
            return False
        share, mass = mass_shares(bodies.mass[a], bodies.mass[b])[0], pulling_mass(among, a) + pulling_mass(among, b)
        position = add_scaled(column(bodies.position, a), apart, share)
        pair = Pair(mass, position, add_scaled(column(bodies.velocity, a), velocity, share), apart, velocity, touching)
        depth = max(touching - math.sqrt(dot(apart, apart)), 0.0)
        rebound = self.springiness * depth / (min(bodies.radius[a], bodies.radius[b]) or touching)
        merged = (bodies.radius[a] ** 3 + bodies.radius[b] ** 3) ** (1 / 3)
        if self.can_break and not is_beyond_roche_limit(self.tides, pair, merged):
            return False
        is_centre = self.central_id in (bodies.id[a], bodies.id[b])
        return not is_centre and excess_energy(self.tides, pair) + 0.5 * rebound * rebound < 0.0


class TidalMergers(Operation):
    """This operation directly follows the contacts, and uses their neighbour list."""

    phase = COLLISIONS
    _merging: Merging
    _overlap: float
    _can_break: bool
    _searches_again: bool
    """The model's own last pairs may lack those that have parted, or depend on where a run resumed."""

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.collisions.tidal_mergers

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        contacts, settings = parts.contacts, parts.scenario.collisions
        self._merging = Merging(parts.scenario.seed, parts.space, contacts.neighbours, contacts.tally)
        self._overlap = settings.overlap
        self._can_break = parts.scenario.breaks_up
        self._searches_again = contacts.impact_speed > 0 or settings.detection == "trajectory"

    @kernel
    def after_move(self, step: Step) -> None:
        system, space, contacts = self._system, self._space, self._contacts
        tides = Tides(system.G, space.box.omega, 0.0, ZERO, ZERO)
        if system.central_id >= 0:
            centre = system.find_centre()
            tides = Tides(system.G, 0.0, system.G * centre.mass, centre.position, centre.velocity)
        springiness = contacts.impact_speed / self._overlap
        rule = _IfBound(tides, step.dt, system.central_id, springiness, self._can_break, 0.0)
        if self._searches_again:
            contacts.neighbours.find_near(step.time, step.dt, 0.0, _NEARLY)
        else:
            contacts.neighbours.halo.update(space.store.everything)  # A contact model may have fetched only a part.
        if springiness:
            self._merge_soft_spheres(rule, step)
        else:
            self._merging.merge(rule, step.number, step.time)

    def _merge_soft_spheres(self, rule: _IfBound, step: Step) -> None:
        """Merge the bound pairs, and ease aside any third sphere that one grows into, lest its spring fling it off."""
        space, contacts, books = self._space, self._contacts, self._parts.books
        stored = contacts.stored_energies() if books.is_isolated else np.zeros(0)
        if not self._merging.merge(rule, step.number, step.time):
            return
        grown = np.concatenate(space.comm.allgather(self._merging.latest["into"]))
        with books.recording(step):
            make_room(space, step.time, grown, 0.0, keeps_momentum=True)
            if books.is_isolated:
                contacts.neighbours.find(step.time)
                space.losses.energy += exact_totals(space.comm, np.append(stored, -contacts.stored_energies()))[0]
