"""This module turns what earlier releases stored into today's form: their settings, and their contact history."""

from typing import Any

import numpy as np

from ringsim_mpi.kernels import Floats
from ringsim_mpi.neighbours.history import KISSING_NUMBER, block_name
from ringsim_mpi.scenario.overrides import flattened
from ringsim_mpi.scenario.schema import Scenario

HISTORY_PREFIXES = ("history_", "contact_", "partners_", "stretch_")
"""How the names of the blocks with the contacts' history begin, in any release."""

_FORMER_DEFAULTS = {
    "time.adaptive": False,
    "gravity.every": 1,
    "gravity.mutual": False,
    "collisions.lasting": False,
    "collisions.detection": "overlap",
    "collisions.damping": "constant",
    "collisions.stiffen": False,
}
"""A run from before `time.adaptive` goes on with these, where it does not name the key."""
_LIKELY_CHOICES = {
    "time.steps_per_orbit": 1000.0,
    "collisions.restitution": "bridges",
    "particles.inclination": 0.0,
    "moonlet.fixed": False,
}
_MOST_TYPED_DIGITS = 12
_RENAMED = {
    "contact_pushes": block_name("normal_force", 0, 0),
    **{f"contact_grips_{axis}": block_name("tangential_force", k, 0) for k, axis in enumerate("xyz")},
    **{f"partners_{block}": block_name("partner", 0, block) for block in range(KISSING_NUMBER // 3)},
}


def stored_scenario(settings: dict[str, Any]) -> Scenario:
    """Return the resolved scenario that a run has stored.

    Earlier releases did not note what they had chosen. A key counts as chosen if it has their default, and an impact
    speed if it has more digits than anyone types.
    """
    keys = dict(flattened(settings))
    if "time.adaptive" in keys:
        return Scenario.from_dict(keys)
    keys = _FORMER_DEFAULTS | keys
    likely = _FORMER_DEFAULTS | _LIKELY_CHOICES | {"physics.omega_z": keys.get("physics.omega")}
    likely["gravity.far_field"] = keys.get("gravity.far_field")
    if len(repr(speed := keys.get("collisions.impact_speed"))) > _MOST_TYPED_DIGITS:
        likely["collisions.impact_speed"] = speed
    if keys.get("time.steps_per_orbit") == 2000:  # As in a study's run at half the step.
        keys["time.refinement"], likely["time.steps_per_orbit"] = 2, 2000
    if keys.get("particles.generator") != "disc":
        del likely["particles.inclination"]
    return Scenario.from_dict(
        keys | {f"chosen.{key}": value for key, value in likely.items() if keys.get(key) == value}
    )


def upgraded_blocks(saved: dict[str, Floats]) -> dict[str, Floats]:
    """Return a snapshot's blocks, each of shape (n, 3), under today's names and in today's layout.

    Lasting contacts once named a partner by the last 23 bits of its id. A larger id cannot be recovered, so such a
    contact starts the next step with no first guess, as a new one does.
    """
    blocks = {_RENAMED.get(name, name): block for name, block in saved.items()}
    if "contact_partners" in blocks:
        partners = blocks.pop("contact_partners").view(np.float32).astype(np.int64).view(np.float64)
        blocks |= {block_name("partner", 0, k): part for k, part in enumerate(np.hsplit(partners, 2))}
    if "stretch_0" in blocks:
        stretches = np.stack([blocks.pop(f"stretch_{slot}") for slot in range(KISSING_NUMBER)], axis=2)
        for axis in range(3):
            parts = np.hsplit(stretches[:, axis], KISSING_NUMBER // 3)
            blocks |= {block_name("stretch", axis, k): part for k, part in enumerate(parts)}
    return blocks


def upgraded_state(state: dict[str, Any], step: int, dt: float) -> dict[str, Any]:
    """Return a snapshot's state with the `trees` that an earlier release described by its cycle."""
    cycle = state.get("cycle", {})
    if "middle" not in cycle or cycle["end"] <= step:
        return state
    return state | {"trees": {"built_for": cycle["middle"], "kept_until": cycle["end"] * dt}}
