"""A result has converged if it stays as it is when the numerical choices are refined (Rein & Liu 2012)."""

from collections.abc import Iterator
from typing import Any

from ringsim_mpi.scenario.schema import Scenario, as_given
from ringsim_mpi.settings.contents import Gas, RingPatch

_LARGER = 1.5


def refinements_of(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """Yield the name and the scenario of each refinement that has a meaning for these settings."""
    scenario = as_given(scenario)
    gravity = scenario.gravity
    yield "half-step", scenario.replace(_half_step(scenario))
    if scenario.has_gravity and gravity.every != 1:
        yield "gravity-every-step", scenario.replace({"gravity.every": 1})
    if scenario.has_gravity and gravity.method == "tree" and gravity.opening_angle:
        yield "half-opening-angle", scenario.replace({"gravity.opening_angle": gravity.opening_angle / 2})
    if larger := _larger_box(scenario):
        yield "larger-box", scenario.replace(larger | {"box.root_boxes": None})


def _half_step(scenario: Scenario) -> dict[str, Any]:
    """Return the changes that halve the step. What is counted in steps is doubled, to stay the same in time."""
    time = scenario.time
    changes: dict[str, Any] = {}
    if time.dt:
        changes["time.dt"] = time.dt / 2
    if time.steps_per_orbit:
        changes["time.steps_per_orbit"] = 2 * time.steps_per_orbit
    if time.adaptive or not changes:
        changes["time.refinement"] = 2 * (time.refinement or 1)
    if time.tolerance:
        changes["time.tolerance"] = time.tolerance / 2
    if time.steps:
        changes["time.steps"] = 2 * time.steps
    return changes | {
        f"output.{key}": 2 * getattr(scenario.output, key) for key in ("snapshot_every", "diagnostics_every")
    }


def _larger_box(scenario: Scenario) -> dict[str, Any]:
    box, particles = scenario.box, scenario.particles
    if box.toomre_wavelengths:
        return {"box.toomre_wavelengths": [_LARGER * count for count in box.toomre_wavelengths]}
    if scenario.repeats and box.size and isinstance(particles, RingPatch | Gas):
        return {"box.size": [_LARGER * side for side in box.size]}
    if tile := getattr(particles, "tile", None):
        return {"particles.tile": [2 * count for count in tile], "box.size": None}
    return {}
