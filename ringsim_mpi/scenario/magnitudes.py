"""Numbers too large or too small to compute with are refused in a new run only, so that any stored one opens."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.scenario.overrides import flattened
from ringsim_mpi.scenario.schema import Scenario

SMALLEST, LARGEST = 1e-75, 1e75
"""The fourth power of a number in this range, such as a density times a radius cubed, is still a float."""
_ONLY_LIMITS = ("output.checkpoint_minutes", "time.end", "time.orbits", "collisions.friction")
"""For these keys, a huge number stands for no limit."""


def require_computable(scenario: Scenario) -> None:
    """Refuse a huge number, and a tiny one unless its key may as well be 0."""
    advice = "check it, or choose other units"
    for key, value in _numbers(scenario):
        sizes = np.abs(value)
        if np.any(sizes > LARGEST) and key not in _ONLY_LIMITS:
            raise InputError(f"{key} is {value}, too large to compute with (the limit is {LARGEST:g}): {advice}")
        if np.any(is_tiny := (sizes > 0) & (sizes < SMALLEST)):
            try:
                scenario.replace({key: np.where(is_tiny, 0.0, value)})
            except InputError:
                limit = f"the limit is {SMALLEST:g}"
                raise InputError(f"{key} is {value}, too small to compute with ({limit}): {advice}") from None


def _numbers(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    settings = scenario.model_dump(exclude_none=True, exclude={"chosen"})
    settings["bodies"] = dict(enumerate(settings.get("bodies", [])))
    return ((key, value) for key, value in flattened(settings) if np.asarray(value).dtype.kind == "f")
