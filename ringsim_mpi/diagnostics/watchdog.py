"""The watchdog says what a ring dynamicist would notice in a run's figures, and how to mend it."""

import math
from collections.abc import Callable, Iterator

from ringsim_mpi.collisions.model import ContactFigures
from ringsim_mpi.diagnostics import step_advice
from ringsim_mpi.diagnostics.patch import PatchFigures
from ringsim_mpi.errors import warn
from ringsim_mpi.gravity.encounters import OF_PASSAGE
from ringsim_mpi.scenario.schema import Scenario

_WAKES_FROM_HILL_RATIO = 0.55
_FEWEST_TOOMRE_WAVELENGTHS, _STRIP = 3.0, 4.0
_MOST_ENERGY_ERROR = 0.1


class Watchdog:
    """A watchdog gives each kind of warning once, if it `speaks`. All ranks must hand it the same rows.

    `longest_step(time)` is the step that the program would choose, and `passage` the briefest one of a pericentre.
    """

    def __init__(
        self, scenario: Scenario, longest_step: Callable[[float], float], passage: float = math.inf, speaks: bool = True
    ) -> None:
        self._scenario = scenario
        self._longest_step = longest_step
        self._speaks = speaks
        self._given: set[str] = set()
        self._passage = passage

    def read_patch(self, patch: PatchFigures) -> None:
        width, length = self._scenario.box.size or [0, 0]
        narrowest = 1 - (self._scenario.box.nonlinearity or 0.0)
        sides, toomre = {"x": narrowest * width, "y": length}, patch.toomre_wavelength
        if length < toomre and width > _STRIP * length:  # Such a strip shuts out wakes on purpose.
            del sides["y"]
        short = [name for name, side in sides.items() if side < _FEWEST_TOOMRE_WAVELENGTHS * toomre]
        if short and patch.hill_ratio > _WAKES_FROM_HILL_RATIO:
            which = "each side of box.size" if len(short) > 1 else f"the {short[0]} side of box.size"
            warn(
                "small-box",
                "the box is too small for its wakes, which will feel their own images: "
                f"make {which} at least {4 * toomre:.3g}, four Toomre wavelengths"
                + (", at its narrowest too" if narrowest < 1 else ""),
            )

    def read(
        self, row: dict[str, float], energy_error: float = 0.0, sunken_share: float = 0.0, has_crushed: bool = False
    ) -> None:
        for code, message in (*self._of_losses(row, energy_error), *self._of_contacts(row, sunken_share, has_crushed)):
            if code not in self._given and self._speaks:
                warn(code, message)
            self._given.add(code)

    def _of_losses(self, row: dict[str, float], energy_error: float) -> Iterator[tuple[str, str]]:
        if escaped := int(row.get("escaped", 0)):
            yield "escaped", f"by step {row['step']}, {escaped:,} particle{'s' * (escaped > 1)} had left the open box"
        if energy_error > _MOST_ENERGY_ERROR and "energy" not in self._given:
            change = f"by step {row['step']}, the energy had changed by over {_MOST_ENERGY_ERROR:.0%}"
            shorten = step_advice.for_energy(
                self._scenario, row, energy_error, self._longest_step(row["time"]), self._passage
            )
            apart = f"{shorten}, or if bodies pass close, keep them apart with gravity.softening or"
            if self._scenario.collides:
                yield "energy", f"{change}, beyond what contacts dissipated: {apart} larger radii"
            else:
                yield "energy", f"{change}: {apart} collisions"

    def _of_contacts(self, row: dict[str, float], sunken_share: float, has_crushed: bool) -> Iterator[tuple[str, str]]:
        scenario, rate = self._scenario, row.get("collision_rate", 0.0)
        if (rate or row.get("coordination_number")) and (cut := _cut_for_surface(scenario)) > 1:
            too_long = "the step is too long for lasting contacts with the central body"
            yield "step-at-surface", f"{too_long}: {step_advice.shortened(scenario, cut)}"
        of_step = (0.0, 0.0) if scenario.time.adaptive else (rate * scenario.dt, sunken_share)
        figures = ContactFigures(row.get("max_overlap", 0.0), *of_step, has_crushed, scenario.has_gravity)
        for code, message, needs_shorter_step in scenario.contacts.faults(scenario.collisions, figures):
            if needs_shorter_step and code not in self._given:
                message += f" {step_advice.for_contacts(scenario, row, self._longest_step(row['time']))}"
            yield code, message


def _cut_for_surface(scenario: Scenario) -> float:
    """Return by how much a given step is too long for spheres that land on the central body."""
    central, time = scenario.central, scenario.time
    if time.adaptive or time.tolerance or not scenario.has_lasting_contacts:
        return 0.0
    if not (central and central.mass and central.radius) or central.collisionless or central.absorbs:
        return 0.0
    return scenario.dt / OF_PASSAGE * math.sqrt(scenario.physics.G * central.mass / central.radius**3)
