"""The averages of a study's runs are pooled over their seeds, and compared with those of its refinements."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.analysis.averages import Average, average_columns, settling_time, superseded
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.analysis.units import effective_radius
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.warning_record import read_warnings
from ringsim_mpi.settings.arguments import checked

RESULTS = "results.json"
_SIGNIFICANCE = 2.0  # An average has moved if it has by so many errors,
_LEAST_CHANGE = 0.005  # and by this share of itself.
_NOT_COMPARED = ("max_overlap", "energy", "rotational_energy", "momentum_", "angular_momentum_", "particles")
"""These go by the step or by the size of the box, however well a run has converged."""


class Pooled(NamedTuple):
    """The results of a point's finished runs."""

    averages: dict[str, Average]
    seeds: int = 0
    length: float = math.nan
    """The runs' mean length, in orbits if they have those."""
    radius: float = math.nan
    drifting: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Shift(NamedTuple):
    """A refinement has changed an average from one value to another. The error is that of their difference."""

    name: str
    before: float
    after: float
    error: float

    @property
    def has_moved(self) -> bool:
        return abs(self.after - self.before) > max(_SIGNIFICANCE * self.error, _LEAST_CHANGE * abs(self.before))


def pool(runs: Sequence[SavedRun], settle: float | None) -> Pooled:
    """Pool the seeds. The error is from their scatter or from their own errors, whichever gives the larger."""
    if not runs:
        return Pooled({})
    period = runs[0].scenario.period
    each = [average_columns(r.columns, settling_time(r.columns["time"], settle, period), r.scenario) for r in runs]
    averages = {}
    drifting = []
    for name in (name for name in each[0] if all(name in one for one in each) and name not in superseded(each[0])):
        means, errors = np.transpose([(one[name].mean, one[name].error) for one in each])
        scatter = np.std(means, ddof=1) / math.sqrt(len(runs)) if len(runs) > 1 else math.nan
        averages[name] = Average(float(means.mean()), float(np.fmax(scatter, np.linalg.norm(errors) / len(runs))))
        if 2 * abs(sum(np.sign(one[name].drift or 0.0) for one in each)) >= len(runs):
            drifting.append(name)
    length = np.mean([run.columns["time"][-1] for run in runs]) / (period or 1.0)
    radius = effective_radius(runs[0].newest) if runs[0].newest else math.nan
    codes = sorted({warning.code for run in runs for warning in read_warnings(run.directory)})
    return Pooled(averages, len(runs), float(length), radius, drifting, codes)


def shifts_between(before: Pooled, after: Pooled) -> list[Shift]:
    return [
        Shift(name, old.mean, new.mean, math.hypot(old.error, new.error))
        for name, old in before.averages.items()
        if (new := after.averages.get(name)) and not name.startswith(_NOT_COMPARED)
    ]


@checked
def read_study(study: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the columns of a study's `results.csv` by name, as arrays with a row for each point."""
    path = Path(study) / RESULTS
    try:
        table = json.loads(path.read_bytes())
        return {name: _as_array(values) for name, values in table.items()}
    except OSError as error:
        hint = "give the folder of a study that has ended or been stopped"
        raise InputError(f"cannot read {path}: {error.strerror}; {hint}") from None
    except (ValueError, AttributeError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged: run the study's line again, which writes it anew") from None


def _as_array(values: list[Any]) -> Any:
    """A missing number is NaN. Values of mixed kinds, such as a restitution and the name of a law, stay as they are."""
    if not isinstance(values, list):
        raise TypeError
    values = [math.nan if value is None else value for value in values]
    kinds = {float if type(each) is int else len(each) if isinstance(each, list) else type(each) for each in values}
    return np.array(values) if len(kinds) == 1 else np.fromiter(values, object, len(values))
