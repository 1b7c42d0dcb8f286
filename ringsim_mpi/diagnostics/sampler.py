"""The sampler makes the rows of `diagnostics.csv`, defined in docs/diagnostics.md. Pressure is Clausius's virial."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.tally import LASTING, LEFT_OUT, SUMS, ContactTotals
from ringsim_mpi.diagnostics.clumps import measure_largest_clump
from ringsim_mpi.diagnostics.conserved import measure_momenta, measure_orbits
from ringsim_mpi.diagnostics.motion import MotionGauge, MotionSums
from ringsim_mpi.diagnostics.patch import toomre_q
from ringsim_mpi.diagnostics.ring import measure_epicycles, measure_ring
from ringsim_mpi.diagnostics.spin import measure_spin
from ringsim_mpi.diagnostics.stress import StressGauge
from ringsim_mpi.domain.box import Images
from ringsim_mpi.gravity.central import CentralPotential, field_of
from ringsim_mpi.gravity.pair_sum import PairRule, potential_sum
from ringsim_mpi.integrators.scheme import System
from ringsim_mpi.kernels import Floats, Ints, exact_sum
from ringsim_mpi.particles.store import NEXT_TO_NOTHING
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
        self._scenario = scenario
        self._space = space
        self._box = space.box
        self._system = system
        self._G = scenario.physics.G
        self._contacts = contacts if contacts.collides else None
        self._motion = MotionGauge(space)
        self._stress = StressGauge(space, scenario, scenario.output.nu_grav_cutoff)
        self._images = Images(space.box)
        self._last_time = 0.0
        self._last_sums = exact_sum.accumulators(SUMS)
        self.has_torques = bool(space.roles.has_ring) and contacts.bounces and contacts.acts_after_move()
        self.torques = exact_sum.accumulators(space.team.size, 2)
        """On a whole ring, these sum each particle's gain of angular momentum, times its radius and as it is."""
        self._last_torques = exact_sum.accumulators(2)
        self.more_columns: list[Callable[[], dict[str, float]]] = []
        """Operations add their own columns here."""
        self.gauge_of_body: Callable[[float, bool], tuple[dict[str, float], Ints]] | None = None
        """This gives the columns of a body in the ring, and the rows around it that the averages leave out."""

    def measure(self, time: float, starts_interval: bool, with_ring: bool = True) -> dict[str, float]:
        """Return a row. With `starts_interval`, the next row counts contacts from here.

        Without `with_ring`, it leaves out the viscosities and their like, which cost the most.
        """
        box = self._box
        accretes = self._scenario.accretes
        self._space.trees(time)
        of_body: dict[str, float] = {}
        if self.gauge_of_body:
            of_body, self._motion.left_out = self.gauge_of_body(time, starts_interval)
        motion = self._motion.measure(time, True)
        elapsed = time - self._last_time
        recent, dissipated = self._contacts_since_last_row(time, starts_interval)
        # Before any time has passed there have been no contacts, and rates are given as 0.
        per_time = 1 / elapsed if elapsed > 0 else 0.0

        axes = "" if self._scenario.central else "xyz"  # About a central body, velocities are mostly the orbits'.
        row = {f"sigma_{axis}": math.sqrt(variance) for axis, variance in zip(axes, motion.variances)}
        if with_ring and box.boundary == "shear":
            row |= self._ring_columns(motion, recent, time, elapsed)
        if with_ring and self._space.roles.has_ring:
            row |= self._whole_ring_columns(time, per_time, starts_interval)
        if self._contacts is not None:
            in_ring = motion.particles - (
                self._space.comm.total(len(self._motion.left_out)) if self.gauge_of_body else 0
            )
            row["collision_rate"] = _ratio(2 * recent.impacts * per_time, in_ring)
            row["max_overlap"], row["dissipated"] = recent.overlap, dissipated
            if self._contacts.can_rest:
                row["coordination_number"] = _ratio(self._contacts.count_touching(time), in_ring)
        if with_ring and self._space.roles.has_pile:
            row |= measure_largest_clump(self._scenario, self._space, time)
        if "spin" in self._space.store.blocks:
            weighted, row["rotational_energy"] = measure_spin(self._space, self._motion.counts.values[0])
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
            row["escaped"] = self._space.losses.escaped
        if (accretes or box.boundary == "open") and not box.omega and box.boundary != "periodic":
            losses = self._space.losses
            row |= {"removed_energy": losses.energy, "removed_angular_momentum": losses.angular_momentum}
        return row | of_body

    def energy_and_momentum(self, time: float) -> tuple[float, float]:
        """Return the energy and the angular momentum about z, in an inertial frame."""
        self._space.trees(time)
        row = self._inertial_columns(self._space.count(), time)
        return row["energy"], row["angular_momentum_z"]

    def state(self) -> dict[str, Any]:
        """Return what a snapshot must hold for the rows to go on unchanged."""
        if self._contacts is None:
            return {"contacts": {}}
        tally = self._contacts.tally
        contacts = {
            "sums": [exact_sum.to_text(limbs) for limbs in tally.over_ranks()],
            "sums_at_last_row": [exact_sum.to_text(limbs) for limbs in self._last_sums],
            "deepest_overlap": tally.totals().overlap,
            "touching": tally.count(LASTING),
            "impacts_in_pile": tally.count(LEFT_OUT),
            "time_of_last_row": self._last_time,
            "torques": [exact_sum.to_text(limbs) for limbs in (*self._torques(), *self._last_torques)],
        }
        return {"contacts": contacts}

    def restore(self, state: Mapping[str, Any]) -> None:
        if self._contacts is None:
            return
        state = state["contacts"]
        self._last_time, self._last_sums = state["time_of_last_row"], _limbs(state["sums_at_last_row"])
        torques, self._last_torques = np.split(_limbs(state.get("torques", ["0"] * 4)), 2)
        if self._space.comm.is_root:
            tally = self._contacts.tally
            self.torques[0] = torques
            tally.sums[0] = _limbs(state["sums"])
            tally.deepest[0] = state["deepest_overlap"]
            tally.counts[0, [LASTING, LEFT_OUT]] = state.get("touching", 0), state.get("impacts_in_pile", 0)

    def _contacts_since_last_row(self, time: float, starts_interval: bool) -> tuple[ContactTotals, float]:
        if self._contacts is None:
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0), 0.0
        tally = self._contacts.tally
        recent, dissipated = tally.since(self._last_sums, starts_interval), tally.dissipated()
        if time == self._last_time:
            recent = recent._replace(overlap=self._contacts.neighbours.deepest_overlap(time))
        if starts_interval:
            self._last_time = time
            tally.deepest.fill(0.0)
        return recent, dissipated * (abs(dissipated) > math.sqrt(NEXT_TO_NOTHING))

    def _ring_columns(
        self, motion: MotionSums, contacts: ContactTotals, time: float, elapsed: float
    ) -> dict[str, float]:
        """Return the viscosities, Toomre's Q, and how much ring there is."""
        wave = self._box.wave
        area = self._box.area(time) * self._scenario.share_of_ring
        omega = self._box.omega
        store, left_out = self._space.store, self._motion.left_out
        store.pulling.values[0, left_out] = 0.0
        parts = self._stress.shear(time, motion, contacts, elapsed)
        density = motion.mass / area
        present = zip(("nu_trans", "nu_coll", "nu_grav"), parts, (True, self._contacts, self._scenario.has_gravity))
        row = {name: 2 / (3 * omega) * part for name, part, is_present in present if is_present}
        if self._scenario.has_gravity:
            row["toomre_q"] = toomre_q(motion.variances[0], density, self._scenario)
        row |= {"optical_depth": motion.cross_section / area, "filling_factor": motion.midplane_area / area}
        if self._scenario.is_forced:
            row["stress_xx"] = density * self._stress.radial(time, motion, contacts, elapsed)
            row["stress_xy"] = density * sum(parts)
        if len(left_out):
            store.find_pulling_masses()
        if wave.along:
            row |= {"nonlinearity": wave.nonlinearity(omega, time), "wake_amplitude": math.hypot(*wave.amplitude)}
        return row

    def _whole_ring_columns(self, time: float, per_time: float, starts_interval: bool) -> dict[str, float]:
        central = self._scenario.central
        system = self._system
        particles = self._space.store.view()
        contacts = []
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
        sums = self._space.comm.sum(self.torques.sum(axis=0))
        exact_sum.carry(sums)
        return sums

    def _inertial_columns(self, count: int, time: float) -> dict[str, float]:
        G, central, system, store = self._G, self._scenario.central, self._system, self._space.store
        centre = system.find_centre() if central else None
        momentum, angular, energy = measure_momenta(system, centre, store.blocks.get("spin"))
        if central and centre and store.central_id >= 0:
            energy += system.total(CentralPotential(field_of(central, G), centre, time))[2]
        row = {"energy": energy + self._potential_energy(count, time)}
        if self._contacts:
            row["energy"] += self._contacts.binding_energy(time)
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
        return -G * potential_sum(rule, self._space, self._images.shifts(time))


def _limbs(texts: list[str]) -> Ints:
    return np.array([exact_sum.from_text(text) for text in texts])
