"""The defaults that depend on other settings, or on the particles, are chosen here and noted as chosen."""

import math
from typing import Any

from ringsim_mpi.errors import InputError
from ringsim_mpi.scenario.schema import Scenario, with_choices
from ringsim_mpi.settings.contents import Disc
from ringsim_mpi.settings.sections import BoxSection, Output, is_si
from ringsim_mpi.tree.space import Space

_RESTITUTION_IN_OTHER_UNITS = 0.5
"""The laws of ice know only metres a second. This is the value that most papers take instead."""
_MOST_INCLINATION = 30.0
_FEWEST_ROWS_AN_ORBIT = 10
"""With fewer rows, the averages of a forced box would show only some of its phases."""


def chosen_by_settings(scenario: Scenario) -> Scenario:
    """Return the scenario with the defaults that are needed to make the particles."""
    settings, source = scenario.collisions, scenario.particles
    found: dict[str, Any] = {}
    if settings.restitution is None:
        has_law = is_si(scenario.physics.G) or settings.elastic_speed
        found["collisions.restitution"] = "bridges" if has_law else _RESTITUTION_IN_OTHER_UNITS
    if isinstance(source, Disc) and source.inclination is None:
        found["particles.inclination"] = _inclination_of(source) * scenario.collides
    if scenario.moonlet and scenario.moonlet.fixed is None:
        found["moonlet.fixed"] = bool(scenario.box.inflow) and not scenario.contacts.makes_drifts
    if scenario.moon or scenario.box.nonlinearity:
        found["output.diagnostics_every"] = _steps_between_rows(scenario)
    return with_choices(scenario, found)


def chosen_by_particles(scenario: Scenario, space: Space, layout: BoxSection, has_own_integrator: bool) -> Scenario:
    """Return the scenario with its box and its methods. The step and the springs are chosen after these."""
    time, gravity, contacts = scenario.time, scenario.gravity, scenario.contacts
    found: dict[str, Any] = {"box": layout.model_dump(), "time.integrator": scenario.integrator}
    if scenario.is_rotating:
        found["physics.omega_z"] = scenario.omega_z
    if gravity.far_field is None:
        found["gravity.far_field"] = scenario.has_gravity and can_have_far_field(scenario)
    if gravity.mutual is None:
        is_apart = not (scenario.repeats or space.roles.has_ring)
        found["gravity.mutual"] = is_apart and contacts.bounces and space.largest_radius() > 0
    is_adaptive = time.adaptive
    if is_adaptive is None:
        is_adaptive = not (time.dt or time.steps_per_orbit or time.tolerance or has_own_integrator)
    found["time.adaptive"] = is_adaptive
    found |= contacts.defaults(scenario.collisions, is_adaptive)
    # The central body stays the same particle in any run that follows, so that is no choice to make again.
    centre = {} if space.roles.central_id is None else {"central.id": space.roles.central_id}
    return with_choices(scenario, found).replace(centre)


def can_have_far_field(scenario: Scenario) -> bool:
    is_sheet = scenario.repeats and len(scenario.box.size or ()) == 2
    return is_sheet and not scenario.scheme.needs_jerk and min((scenario.box.ghost_boxes or [1])[:2]) >= 1


def _inclination_of(disc: Disc) -> float:
    """Return the inclination in degrees that impacts soon give: half the eccentricity, or a diameter's height."""
    smallest, largest = disc.radii
    height = (smallest + largest) / (0.5 * (disc.inner_radius + disc.outer_radius))
    return min(math.degrees(max(height, disc.eccentricity / 2)), _MOST_INCLINATION)


def _steps_between_rows(scenario: Scenario) -> int:
    every, most = scenario.output.diagnostics_every, max(scenario.steps_in(1) // _FEWEST_ROWS_AN_ORBIT, 1)
    if every > most and every != Output().diagnostics_every:
        raise InputError(
            f"output.diagnostics_every is {every:,}, so the averages of this forced box would show only some of its "
            f"phases: give at most {most:,}, or 0 for no rows"
        )
    return min(every, most)
