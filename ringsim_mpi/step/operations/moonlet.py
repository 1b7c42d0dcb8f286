"""The moonlet is followed with its pile, the force on it is measured, and a fixed one is kept on its orbit.

A step's whole force is found from how far the moonlet has left the free epicycle that it began on. So it counts
gravity, a script's force and the contacts of any model, none of which has to report its part.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ringsim_mpi.diagnostics.pile import PileGauge, hill_radius
from ringsim_mpi.domain.box import Images
from ringsim_mpi.domain.flow import guiding_centres
from ringsim_mpi.domain.lattice import to_nearest_image
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.generators.moonlet import MOONLET_ID, MoonletOrbit, on_its_orbit, orbit_of
from ringsim_mpi.integrators.sei import epicycle_drift
from ringsim_mpi.kernels import Ints, inline, kernel
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    column,
    difference,
    put_column,
    put_triple,
    triple,
)
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles.passes import Particle, row_of_id
from ringsim_mpi.particles.store import INERTIA
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts

_MARGIN = 1.1
"""The ring's averages leave out a sphere of this many Hill radii, or of the moonlet's own radii if those are larger."""
_STEPS_BETWEEN_WEIGHINGS, _FIRST_WEIGHINGS = 20, 8
_IMMOVABLE = 2.0**24
"""To its contacts, a fixed moonlet is at least this many times as heavy as any other particle."""
_NAMES = ("a", "epicycle", "height", "spin", "bound_mass")
_FORCES = tuple(f"{kind}_{axis}" for kind in ("force", "gravity") for axis in "xyz")


class FollowMoonlet(Operation):
    """All ranks hold the same figures."""

    _G: float
    _orbit: MoonletOrbit
    _is_fixed: bool
    _is_held: bool
    _must_stay_central: bool
    _images: Images
    _pile: PileGauge
    _reach: float
    """The radius within which particles count as the moonlet's pile."""
    _held_mass: float
    _turned_mass: float
    """Contacts move a fixed moonlet as if it had the first of these masses, and turn it as if it had the second."""
    _start: Particle
    _pull: Triple
    _before_contacts: tuple[Triple, Triple, Triple]
    _impulse: Triple
    _impulse_of_gravity: Triple
    _duration: float
    """The impulses are those since the last row, which was this long ago."""

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.moonlet is not None

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        scenario = parts.scenario
        assert scenario.moonlet
        self._G = scenario.physics.G * scenario.has_gravity
        self._orbit = orbit_of(scenario.moonlet)
        self._is_fixed = bool(scenario.moonlet.fixed)
        self._is_held = self._is_fixed and parts.contacts.bounces
        self._must_stay_central = bool(scenario.box.inflow) and not self._is_fixed
        self._images = Images(parts.space.box, (1, 1, 0))
        self._pile = PileGauge(parts.space)
        parts.sampler.gauge_of_body = self._measure

    @kernel
    def before_move(self, steps: int, time: float) -> None:
        self._start = moonlet = self._space.find(MOONLET_ID)
        self._pull = ZERO
        if self._must_stay_central and moonlet.mass:
            self._require_central(moonlet)
        if steps % _STEPS_BETWEEN_WEIGHINGS == 0 or not self._reach:
            self._reach = self._weighed_reach(moonlet, time)
            self._held_mass = 0.0
        if self._is_held and moonlet.mass and not self._held_mass:
            self._weigh_for_holding(moonlet, time)
        self._leave_pile_out_of_tally(moonlet, time)

    @kernel
    def after_gravity(self) -> None:
        store = self._space.store
        row = row_of_id(store, MOONLET_ID)
        self._pull = column(store.acceleration.values, row) if row >= 0 else ZERO

    @kernel
    def before_contacts(self) -> None:
        """Keep a fixed moonlet from recoiling."""
        store = self._space.store
        row = row_of_id(store, MOONLET_ID) if self._held_mass else -1
        if row >= 0:
            spin = column(store.spin.values, row) if len(store.spin.values) else ZERO
            self._before_contacts = column(store.bodies.position, row), column(store.bodies.velocity, row), spin
            store.bodies.mass[row] = self._held_mass

    @kernel
    def after_contacts(self) -> None:
        """Give a fixed moonlet its mass back, and count the impulse on it."""
        store = self._space.store
        if not self._held_mass:
            return
        row = row_of_id(store, MOONLET_ID)
        position, velocity, spin = self._before_contacts
        kick = ZERO
        if row >= 0:
            store.bodies.mass[row] = self._start.mass
            kick = self._kick_for(
                difference(column(store.bodies.position, row), position),
                difference(column(store.bodies.velocity, row), velocity),
            )
        if row >= 0 and len(store.spin.values):
            turn = difference(column(store.spin.values, row), spin)
            put_column(store.spin.values, row, add_scaled(spin, turn, self._held_mass / self._turned_mass))
        self._impulse = add_scaled(self._impulse, self._from_its_rank(kick), self._held_mass - self._start.mass)

    @kernel
    def after_move(self, step: Step) -> None:
        box, bodies = self._space.box, self._space.store.bodies
        end = self._space.find(MOONLET_ID)
        position, velocity = epicycle_drift(box.omega, box.omega_z, step.dt).advance(
            self._start.position, self._start.velocity
        )
        beyond = to_nearest_image(
            box.lattice(step.time), difference(end.position, position), difference(end.velocity, velocity)
        )
        self._impulse = add_scaled(self._impulse, self._kick_for(beyond[0], beyond[1]), end.mass)
        self._impulse_of_gravity = add_scaled(
            self._impulse_of_gravity, self._from_its_rank(self._pull), end.mass * step.dt
        )
        self._duration += step.dt
        if self._is_fixed and end.row >= 0:
            position, velocity = on_its_orbit(self._orbit, box, step.time)
            put_column(bodies.position, end.row, position)
            put_column(bodies.velocity, end.row, velocity)

    def state(self) -> dict[str, Any]:
        saved = {
            "impulses": [self._impulse, self._impulse_of_gravity],
            "duration": self._duration,
            "reach": self._reach,
        }
        return {"moonlet": saved | {"masses": [self._held_mass, self._turned_mass]}}

    def restore(self, state: Mapping[str, Any]) -> None:
        if saved := state.get("moonlet"):
            self._impulse, self._impulse_of_gravity = saved["impulses"]
            self._duration = saved["duration"]
            self._reach = saved["reach"]
            self._held_mass, self._turned_mass = saved.get("masses", (0.0, 0.0))

    def _measure(self, time: float, starts_interval: bool) -> tuple[dict[str, float], Ints]:
        """Return the moonlet's columns, and this rank's rows that the ring's averages leave out."""
        space, moonlet = self._space, self._space.find(MOONLET_ID)
        forces = np.array([*self._impulse, *self._impulse_of_gravity]) / (self._duration or math.inf)
        if starts_interval:
            self._impulse = self._impulse_of_gravity = ZERO
            self._duration = 0.0
        if not moonlet.mass:
            return {f"moonlet_{name}": math.nan for name in (*_NAMES, *_FORCES)}, np.zeros(0, np.int64)
        self._pile.find(moonlet, self._weighed_reach(moonlet, time), time)
        (x, _, z), (vx, _, vz) = moonlet.position, moonlet.velocity
        a = guiding_centres(np.array(moonlet.position), np.array(moonlet.velocity), space.box.omega)[0]
        amplitudes = math.hypot(x - a, vx / space.box.omega), math.hypot(z, vz / (space.box.omega_z or math.inf))
        spins = space.store.spin.values
        spin = exact_totals(space.comm, spins[2, [moonlet.row]] if len(spins) and moonlet.row >= 0 else np.zeros(0))[0]
        values = a, *amplitudes, spin, self._pile.bound_mass(self._G, moonlet.mass), *forces
        return {f"moonlet_{name}": float(value) for name, value in zip((*_NAMES, *_FORCES), values)}, self._pile.rows()

    @inline
    def _kick_for(self, moved: Triple, gained: Triple) -> Triple:
        """Return a change of velocity, less the Coriolis force's answer to the change of position that came with it."""
        return add_scaled(gained, (-moved[1], moved[0], 0.0), 2.0 * self._space.box.omega)

    @inline
    def _from_its_rank(self, vector: Triple) -> Triple:
        """Return the vector of the moonlet's rank, given zeros on all others."""
        numbers = stack_array(np.float64, 3)
        put_triple(numbers, vector)
        self._space.wire.spread(numbers)
        return triple(numbers)

    @inline
    def _leave_pile_out_of_tally(self, moonlet: Particle, time: float) -> None:
        shifts = self._images.shifts(time)
        size = self._space.box.size
        tally = self._contacts.tally
        spheres = tally.leave_out(len(shifts))
        count = 0
        for shift in shifts:
            x, y, _ = centre = add(moonlet.position, triple(shift))
            put_triple(spheres[count], centre)
            spheres[count, 3] = self._reach
            count += max(abs(x) - size[0] / 2, abs(y) - size[1] / 2) < 2 * self._reach
        tally.leave_out(count)

    @kernel
    def _weigh_for_holding(self, moonlet: Particle, time: float) -> None:
        """Contacts are solved as if the moonlet did not turn. With less inertia than its pile, it would overshoot."""
        store = self._space.store
        heaviest = 0.0
        for row in range(store.count):
            heaviest = max(heaviest, store.bodies.mass[row] * (row != moonlet.row))
        self._held_mass = max(_IMMOVABLE * self._space.wire.largest(heaviest), moonlet.mass)
        self._turned_mass = moonlet.mass + self._pile.find(moonlet, self._reach, time)[1] / (
            INERTIA * moonlet.radius**2
        )

    @kernel
    def _weighed_reach(self, moonlet: Particle, time: float) -> float:
        """Return the radius to leave out, from the mass within the last such radius."""
        reach = self._reach
        for _ in range(1 if reach else _FIRST_WEIGHINGS):
            mass = max(self._pile.find(moonlet, reach, time)[0], moonlet.mass)
            reach = _MARGIN * max(hill_radius(self._G, mass, self._space.box), moonlet.radius)
        return reach if moonlet.mass else 0.0

    @inline
    def _require_central(self, moonlet: Particle) -> None:
        box = self._space.box
        x, y, _ = moonlet.position
        vx, vy, _ = moonlet.velocity
        if abs(4 * x + 2 / box.omega * vy) > box.size[0] / 4 or abs(y - 2 / box.omega * vx) > box.size[1] / 4:
            self._refuse_drift()

    def _refuse_drift(self) -> None:
        raise RingsimError(
            "the moonlet has drifted halfway to an edge of the box, where ring flows in and out, and where it "
            "would lose its pile: take a larger box.size, or set moonlet.fixed = true"
        )
