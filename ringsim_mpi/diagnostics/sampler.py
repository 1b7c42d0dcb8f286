"""The sampler makes the rows of `diagnostics.csv`, defined in docs/diagnostics.md. Pressure is Clausius's virial."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.tally import SUMS, ContactTotals, totals_of
from ringsim_mpi.diagnostics.clumps import measure_largest_clump
from ringsim_mpi.diagnostics.conserved import measure_momenta, measure_orbits
from ringsim_mpi.diagnostics.moonlet import MoonletGauge
from ringsim_mpi.diagnostics.motion import MotionSums, measure_motion
from ringsim_mpi.diagnostics.patch import toomre_q
from ringsim_mpi.diagnostics.ring import measure_epicycles, measure_ring
from ringsim_mpi.diagnostics.spin import measure_spin
from ringsim_mpi.diagnostics.stress import StressGauge
from ringsim_mpi.gravity.central import CentralPotential, field_of
from ringsim_mpi.gravity.pair_sum import PairRule, potential_sum
from ringsim_mpi.integrators.scheme import System
from ringsim_mpi.kernels import Floats, Ints, exact_sum
from ringsim_mpi.particles.passes import exact_totals
from ringsim_mpi.particles.store import NEXT_TO_NOTHING, NO_ROWS
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.tree.space import Space

_POTENTIAL_ANGLE = 0.4
_MOST_FOR_EXACT_POTENTIAL = 1000


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


class Measurable(System, Protocol):
    def gravity_among(self, is_member: Ints, time: float) -> Floats | None: ...


class Sampler:
    """The sampler measures the state now, and the contacts since the last row."""

    def __init__(self, scenario: Scenario, space: Space, system: Measurable, contacts: ContactModel) -> None:
        self._scenario, self._space, self._system, self._G = scenario, space, system, scenario.physics.G
        self._box, self._forest, self._contacts = space.box, space.forest, contacts if contacts.collides else None
        self._gauge = StressGauge(space, self._G, scenario.gravity, scenario.output.nu_grav_cutoff)
        self._last_time, self._last_sums = 0.0, exact_sum.accumulators(SUMS)
        self._last_torques = exact_sum.accumulators(2)
        acts_after_move = contacts.bounces and not (contacts.makes_drifts or contacts.adds_jerk)
        self.has_torques = bool(space.roles.has_ring) and acts_after_move
        self.moonlet = MoonletGauge(scenario, space, contacts.tally) if scenario.moonlet else None
        own = space.store.view()
        is_ring = contacts.bounces and (space.roles.has_ring or space.box.boundary == "shear")
        has_mass = space.comm.total(int(own.mass[space.roles.in_ring(own.id)].any()))
        self._lends_mass = is_ring and not (has_mass or scenario.collisions.cohesion)
        self.more_columns: list[Callable[[], dict[str, float]]] = []
        """Operations add their own columns here."""

    @contextlib.contextmanager
    def masses_for_contacts(self) -> Iterator[None]:
        """Let a block see a fixed moonlet as immovable, and a massless ring as one whose impulses can be counted."""
        store = self._space.store
        if self._lends_mass:
            mass = store.view().mass
            mass[mass == 0] = NEXT_TO_NOTHING
        try:
            with self.moonlet.holding() if self.moonlet else contextlib.nullcontext():
                yield
        finally:
            if self._lends_mass:
                mass = store.view().mass
                mass[mass == NEXT_TO_NOTHING] = 0.0

    def measure(self, time: float, starts_interval: bool, with_ring: bool = True) -> dict[str, float]:
        """Return a row, from newly built trees. With `starts_interval`, the next row counts contacts from here.

        Without `with_ring`, it leaves out the viscosities and their like, which cost the most.
        """
        box, accretes = self._box, self._scenario.accretes
        of_moonlet, pile = self.moonlet.measure(time, starts_interval) if self.moonlet else ({}, NO_ROWS)
        motion = measure_motion(self._space, time, pile=pile)
        elapsed = time - self._last_time
        recent, dissipated = self._contacts_since_last_row(time, starts_interval)
        # Before any time has passed there have been no contacts, and rates are given as 0.
        per_time = 1 / elapsed if elapsed > 0 else 0.0

        axes = "" if self._scenario.central else "xyz"  # About a central body, velocities are mostly the orbits'.
        row = {f"sigma_{axis}": math.sqrt(variance) for axis, variance in zip(axes, motion.variances)}
        if with_ring and box.boundary == "shear":
            with self._space.store.weightless(pile):
                row |= self._ring_columns(motion, recent if self._contacts else None, time, elapsed)
        if with_ring and self._space.roles.has_ring:
            row |= self._whole_ring_columns(time, per_time, starts_interval)
        if self._contacts is not None:
            in_ring = motion.particles - (self._space.comm.total(len(pile)) if self.moonlet else 0)
            row["collision_rate"] = _ratio(2 * recent.impacts * per_time, in_ring)
            row["max_overlap"], row["dissipated"] = recent.overlap, dissipated
            if self._contacts.bears_loads or self._contacts.has_springs:
                row["coordination_number"] = _ratio(self._touching(time), in_ring)
        if with_ring and self._space.roles.has_pile:
            row |= measure_largest_clump(self._scenario, self._space, time)
        if "spin" in self._forest.store.blocks:
            weighted, row["rotational_energy"] = measure_spin(self._space, pile)
            row |= {f"spin_{axis}": _ratio(value, motion.mass) for axis, value in zip("xyz", weighted)}
        if not box.omega:
            row |= self._inertial_columns(motion.particles, time)
        if accretes:
            row["particles"] = motion.particles
        if box.boundary == "periodic" and math.isfinite(volume := math.prod(box.size)):
            row["pressure"] = (motion.mass * sum(motion.variances) + recent.virial * per_time) / (3 * volume)
        for columns in self.more_columns:
            row |= columns()
        if box.boundary == "open":
            row["escaped"] = self._space.comm.total(self._space.domain.escaped)
        if (accretes or box.boundary == "open") and not box.omega and box.boundary != "periodic":
            losses = self._space.losses
            row |= {"removed_energy": losses.energy, "removed_angular_momentum": losses.angular_momentum}
        return row | of_moonlet

    def energy_and_momentum(self, time: float) -> tuple[float, float]:
        """Return the energy and the angular momentum about z, in an inertial frame."""
        self._space.trees(time)
        row = self._inertial_columns(self._space.count(), time)
        return row["energy"], row["angular_momentum_z"]

    def state(self) -> dict[str, Any]:
        """Return what a snapshot must hold for the rows to go on unchanged."""
        of_moonlet = self.moonlet.state() if self.moonlet else {}
        if self._contacts is None:
            return {"contacts": {}} | of_moonlet
        sums, deepest = self._contacts.tally.over_ranks(self._forest.comm)
        touching, in_pile = self._contacts.tally.counts(self._forest.comm)
        contacts = {
            "sums": [exact_sum.to_text(limbs) for limbs in sums],
            "sums_at_last_row": [exact_sum.to_text(limbs) for limbs in self._last_sums],
            "deepest_overlap": deepest,
            "touching": touching,
            "impacts_in_pile": in_pile,
            "time_of_last_row": self._last_time,
            "torques": [exact_sum.to_text(limbs) for limbs in (*self._torques(), *self._last_torques)],
        }
        return {"contacts": contacts} | of_moonlet

    def restore(self, state: Mapping[str, Any]) -> None:
        if self.moonlet:
            self.moonlet.restore(state)
        if self._contacts is None:
            return
        state = state["contacts"]
        self._last_time, self._last_sums = state["time_of_last_row"], _limbs(state["sums_at_last_row"])
        torques, self._last_torques = np.split(_limbs(state.get("torques", ["0"] * 4)), 2)
        if self._forest.comm.is_root:
            self._contacts.tally.torques[0] = torques
            accumulators = self._contacts.tally.accumulators
            accumulators.sums[0], accumulators.deepest[0] = _limbs(state["sums"]), state["deepest_overlap"]
            accumulators.counts[0, :2] = state.get("touching", 0), state.get("impacts_in_pile", 0)

    def _contacts_since_last_row(self, time: float, starts_interval: bool) -> tuple[ContactTotals, float]:
        if self._contacts is None:
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0), 0.0
        sums, deepest = self._contacts.tally.over_ranks(self._forest.comm)
        if time == self._last_time:
            deepest = self._contacts.neighbours.deepest_overlap(time)
        recent = totals_of(sums - self._last_sums, deepest)
        if starts_interval:
            self._last_time, self._last_sums = time, sums
            self._contacts.tally.accumulators.deepest[:] = 0.0
        dissipated = totals_of(sums).dissipated
        return recent, dissipated * (abs(dissipated) > math.sqrt(NEXT_TO_NOTHING))

    def _touching(self, time: float) -> int:
        """Count both sides of every contact: those of the last step, or else the overlaps that there are now."""
        assert self._contacts
        comm, neighbours = self._space.comm, self._contacts.neighbours
        if time and not self._contacts.adds_jerk:
            return 2 * self._contacts.tally.counts(comm)[0]
        return comm.total(int(np.count_nonzero(neighbours.find(time).rows() < self._space.store.count)))

    def _ring_columns(
        self, motion: MotionSums, contacts: ContactTotals | None, time: float, elapsed: float
    ) -> dict[str, float]:
        """Return the viscosities, Toomre's Q, and how much ring there is."""
        wave, area, omega = self._box.wave, self._box.area(time) * self._scenario.share_of_ring, self._box.omega
        parts, density = self._gauge.shear(time, motion, contacts, elapsed), motion.mass / area
        row = {f"nu_{name}": 2 / (3 * omega) * part for name, part in parts.items()}
        if self._scenario.has_gravity:
            row["toomre_q"] = toomre_q(motion.variances[0], density, self._scenario)
        row |= {"optical_depth": motion.cross_section / area, "filling_factor": motion.midplane_area / area}
        if self._scenario.is_forced:
            row["stress_xx"] = density * self._gauge.radial(time, motion, contacts, elapsed)
            row["stress_xy"] = density * sum(parts.values())
        if wave.along:
            row |= {"nonlinearity": wave.nonlinearity(omega, time), "wake_amplitude": abs(wave.amplitude)}
        return row

    def _whole_ring_columns(self, time: float, per_time: float, starts_interval: bool) -> dict[str, float]:
        central, system, particles, contacts = self._scenario.central, self._system, self._space.store.view(), []
        assert central
        if self.has_torques:
            torques = self._torques()
            contacts = [exact_sum.value_of(limbs) * per_time for limbs in torques - self._last_torques]
            self._last_torques = torques if starts_interval else self._last_torques
        in_ring = self._space.roles.in_ring(particles.id)
        ring, pulls = particles[in_ring], system.gravity_among(in_ring, time)
        centre, comm = system.find_centre(), self._space.comm
        return measure_ring(ring, centre, self._G, central.bulge, comm, pulls, contacts)

    def _torques(self) -> Ints:
        assert self._contacts
        sums = self._space.comm.sum(self._contacts.tally.torques.sum(axis=0))
        exact_sum.carry(sums)
        return sums

    def _inertial_columns(self, count: int, time: float) -> dict[str, float]:
        G, central, system, store = self._G, self._scenario.central, self._system, self._space.store
        centre = system.find_centre() if central else None
        momentum, angular, energy = measure_momenta(system, centre, store.blocks.get("spin"))
        if central and centre and store.central_id >= 0:
            energy += system.total(CentralPotential(field_of(central, G), centre, time))[2]
        row = {"energy": energy + self._potential_energy(count, time)}
        if self._contacts and self._contacts.has_springs and self._scenario.collisions.cohesion:
            self._contacts.neighbours.find(time)
            row["energy"] += exact_totals(self._space.comm, self._contacts.stored_energies())[0]
        row |= {f"momentum_{axis}": value for axis, value in zip("xyz", momentum)}
        if self._box.boundary != "periodic":
            row |= {f"angular_momentum_{axis}": value for axis, value in zip("xyz", angular)}
        if central and centre:
            row |= measure_orbits(system, centre, G)
        if central and centre and central.bulge:
            row |= measure_epicycles(store.view(), centre, G, central.bulge, self._space.comm)
        return row

    def _potential_energy(self, count: int, time: float) -> float:
        G, gravity = self._G, self._scenario.gravity
        if not gravity.acts_with(G):
            return 0.0
        is_exact = gravity.method == "direct" or count <= _MOST_FOR_EXACT_POTENTIAL
        angle = 0.0 if is_exact else min(_POTENTIAL_ANGLE, gravity.opening_angle)
        rule = PairRule(angle, gravity.softening**2)
        return -G * potential_sum(rule, self._forest, self._box.image_shifts(time))


def _limbs(texts: list[str]) -> Ints:
    return np.array([exact_sum.from_text(text) for text in texts])
