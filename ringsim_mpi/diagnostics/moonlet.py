"""The moonlet's gauge follows its orbit, its pile, and the force on it.

A step's whole force is found from how far the moonlet has left the free epicycle that it began on. So it counts
gravity, a script's force and the contacts of any model, none of which has to report its part.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ringsim_mpi.collisions.tally import Tally
from ringsim_mpi.diagnostics.pile import bound_mass, hill_radius, particles_within
from ringsim_mpi.domain.flow import guiding_centres
from ringsim_mpi.domain.lattice import Lattice, to_nearest_image
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.generators.moonlet import MOONLET_ID
from ringsim_mpi.integrators.sei import EpicycleDrift, epicycle_drift
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.triples import Triple, difference, triple
from ringsim_mpi.particles.passes import exact_totals, find_body
from ringsim_mpi.particles.store import INERTIA, NO_ROWS
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.tree.space import Space

_MARGIN = 1.1
"""The ring's averages leave out a sphere of this many Hill radii, or of the moonlet's own radii if those are larger."""
_STEPS_BETWEEN_WEIGHINGS, _FIRST_WEIGHINGS = 20, 8
_IMMOVABLE = 2.0**24
"""To its contacts, a fixed moonlet is at least this many times as heavy as any other particle."""
_NAMES = ("a", "epicycle", "height", "spin", "bound_mass")
_FORCES = tuple(f"{kind}_{axis}" for kind in ("force", "gravity") for axis in "xyz")


@dataclasses.dataclass(frozen=True)
class _Sighting:
    """All ranks know this much of the moonlet. Its mass is 0 if it has gone, and its row -1 on another rank."""

    row: int
    mass: float
    radius: float
    motion: Floats


class MoonletGauge:
    """All ranks must make the same calls, and all hold the same figures."""

    def __init__(self, scenario: Scenario, space: Space, tally: Tally) -> None:
        self._space, self._tally, self._G = space, tally, scenario.physics.G * scenario.has_gravity
        self._neighbours = dataclasses.replace(space.box, ghosts=(1, 1, 0))
        self._must_stay_central = bool(scenario.box.inflow and scenario.moonlet and not scenario.moonlet.fixed)
        self._start, self._pull = self._find(), np.zeros(3)
        self._impulses, self._duration = np.zeros((2, 3)), 0.0
        """These are the impulses since the last row: the whole, and gravity's part."""
        self._reach, self._held_mass, self._turned_mass = 0.0, 0.0, 0.0
        """Contacts move a fixed moonlet as if it had the first of these masses, and turn it as if it had the second."""
        self._is_held = bool(scenario.moonlet and scenario.moonlet.fixed and scenario.contacts.bounces)

    def begin_step(self, steps: int, time: float) -> None:
        self._start, self._pull = self._find(), np.zeros(3)
        if self._must_stay_central and self._start.mass:
            self._require_central(self._start)
        if steps % _STEPS_BETWEEN_WEIGHINGS == 0 or not self._reach:
            self._reach = self._weighed_reach(self._start, time)
            self._held_mass = 0.0
        if self._is_held and self._start.mass and not self._held_mass:
            self._weigh_for_holding(self._start, time)
        centres = self._start.motion[0] + self._neighbours.image_shifts(time)
        centres = centres[np.all(np.abs(centres) < np.array(self._space.box.size) / 2 + 2 * self._reach, axis=1)]
        self._tally.leave_out(np.column_stack([centres, np.full(len(centres), self._reach)]))

    def note_gravity(self) -> None:
        store = self._space.store
        self._pull = store.acceleration[:, np.flatnonzero(store.bodies.id[: store.count] == MOONLET_ID)].sum(axis=1)

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Keep a fixed moonlet from recoiling while a block resolves contacts, and count the impulse on it."""
        if not self._held_mass:
            yield
            return
        store, before = self._space.store, self._start
        row = np.flatnonzero(store.bodies.id[: store.count] == MOONLET_ID)
        position, velocity, mass = (field[..., row] for field in store.bodies[:3])
        spin = store.blocks["spin"][:, row] if "spin" in store.blocks else None
        store.bodies.mass[row] = self._held_mass
        try:
            yield
        finally:
            store.bodies.mass[row] = mass
        if spin is not None:
            store.blocks["spin"][:, row] = spin + (store.blocks["spin"][:, row] - spin) * (
                self._held_mass / self._turned_mass
            )
        dx, dy, _ = (store.bodies.position[:, row] - position).sum(axis=1) * 2 * self._space.box.omega
        impulse = (store.bodies.velocity[:, row] - velocity).sum(axis=1) + np.array([-dy, dx, 0.0])
        self._impulses[0] += (self._held_mass - before.mass) * self._from_its_rank(impulse if len(row) else np.zeros(3))

    def end_step(self, time: float, dt: float) -> None:
        box, end = self._space.box, self._find()
        pull = self._from_its_rank(self._pull)
        kick = _kick_beyond(
            epicycle_drift(box.omega, box.omega_z, dt), box.lattice(time), self._start.motion, end.motion
        )
        self._impulses += end.mass * np.array([kick, pull * dt])
        self._duration += dt

    def measure(self, time: float, starts_interval: bool) -> tuple[dict[str, float], Ints]:
        """Return the moonlet's columns, and this rank's rows that the ring's averages leave out."""
        moonlet, forces = self._find(), self._impulses.ravel() / (self._duration or math.inf)
        if starts_interval:
            self._impulses, self._duration = np.zeros((2, 3)), 0.0
        if not moonlet.mass:
            return {f"moonlet_{name}": math.nan for name in (*_NAMES, *_FORCES)}, NO_ROWS
        near = particles_within(self._weighed_reach(moonlet, time), moonlet.motion, self._space, time)
        values = *self._orbit(moonlet), self._spin(moonlet), bound_mass(near, self._G, moonlet.mass, self._space)
        columns = zip((*_NAMES, *_FORCES), (*values, *forces))
        return {f"moonlet_{name}": float(value) for name, value in columns}, near.rows

    def state(self) -> dict[str, Any]:
        saved = {"impulses": self._impulses.tolist(), "duration": self._duration, "reach": self._reach}
        return {"moonlet": saved | {"masses": [self._held_mass, self._turned_mass]}}

    def restore(self, state: Mapping[str, Any]) -> None:
        if saved := state.get("moonlet"):
            self._impulses, self._duration, self._reach = np.array(saved["impulses"]), saved["duration"], saved["reach"]
            self._held_mass, self._turned_mass = saved.get("masses", (0.0, 0.0))

    def _from_its_rank(self, vector: Floats) -> Floats:
        """Return the vector of the moonlet's rank, given zeros on all others."""
        return self._space.comm.sum(vector.view(np.int64)).view(np.float64)

    def _weigh_for_holding(self, moonlet: _Sighting, time: float) -> None:
        """Contacts are solved as if the moonlet did not turn. With less inertia than its pile, it would overshoot."""
        own, near = self._space.store.view(), particles_within(self._reach, moonlet.motion, self._space, time)
        heaviest = self._space.comm.max(own.mass[own.id != MOONLET_ID].max(initial=0.0, keepdims=True))[0]
        of_pile = exact_totals(self._space.comm, near.mass * np.square(near.apart).sum(axis=0))[0]
        self._held_mass = max(_IMMOVABLE * float(heaviest), moonlet.mass)
        self._turned_mass = moonlet.mass + of_pile / (INERTIA * moonlet.radius**2)

    def _find(self) -> _Sighting:
        row, found = find_body(self._space.store.bodies, self._space.store.count, MOONLET_ID, self._space.comm)
        return _Sighting(row, float(found[0]), float(found[1]), found[2:].reshape(2, 3))

    def _weighed_reach(self, moonlet: _Sighting, time: float) -> float:
        """Return the radius to leave out, from the mass within the last such radius."""
        reach = self._reach
        for _ in range(1 if reach else _FIRST_WEIGHINGS):
            near = particles_within(reach, moonlet.motion, self._space, time)
            mass = max(exact_totals(self._space.comm, near.mass)[0], moonlet.mass)
            reach = _MARGIN * max(hill_radius(self._G, mass, self._space.box), moonlet.radius)
        return reach if moonlet.mass else 0.0

    def _orbit(self, moonlet: _Sighting) -> tuple[float, float, float]:
        """Return the guiding centre, and the radial and vertical amplitudes."""
        box, ((x, _, z), (vx, _, vz)) = self._space.box, moonlet.motion
        a = guiding_centres(moonlet.motion[0], moonlet.motion[1], box.omega)[0]
        return a, math.hypot(x - a, vx / box.omega), math.hypot(z, vz / (box.omega_z or math.inf))

    def _spin(self, moonlet: _Sighting) -> float:
        spins = self._space.store.blocks.get("spin")
        own = np.zeros(0) if spins is None or moonlet.row < 0 else spins[2, [moonlet.row]]
        return exact_totals(self._space.comm, own)[0]

    def _require_central(self, moonlet: _Sighting) -> None:
        centre = guiding_centres(moonlet.motion[0], moonlet.motion[1], self._space.box.omega)
        if np.any(np.abs(centre) > np.array(self._space.box.size[:2]) / 4):
            raise RingsimError(
                "the moonlet has drifted halfway to an edge of the box, where ring flows in and out, and where it "
                "would lose its pile: take a larger box.size, or set moonlet.fixed = true"
            )


@kernel
def _kick_beyond(drift: EpicycleDrift, lattice: Lattice, start: Floats, end: Floats) -> Triple:
    """Return the change of velocity that the free drift does not explain, less the Coriolis force's answer to it."""
    position, velocity = drift.advance(triple(start[0]), triple(start[1]))
    apart, passing = difference(triple(end[0]), position), difference(triple(end[1]), velocity)
    (dx, dy, _), (dvx, dvy, dvz) = to_nearest_image(lattice, apart, passing)
    return dvx - 2.0 * drift.omega * dy, dvy + 2.0 * drift.omega * dx, dvz
