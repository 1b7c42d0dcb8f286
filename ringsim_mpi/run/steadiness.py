"""A run can end once its averages are steady. The rows alone decide that, so a restart ends at the same step."""

import math
from typing import Any

import numpy as np

from ringsim_mpi.analysis.averages import average_columns, total_viscosity
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.scenario.schema import Scenario

_WATCHED = ("sigma_x", "sigma_y", "sigma_z", "nu_total")
_FEWEST_ORBITS = 8


def is_judged_at(scenario: Scenario, step: int) -> bool:
    """Tell whether steadiness is judged at this step, as it is at one row in each orbit."""
    every = scenario.output.diagnostics_every
    return bool(scenario.time.until_steady) and step % (every * max(round(scenario.steps_in(1) / every), 1)) == 0


def is_steady_enough(summary: dict[str, Any], scenario: Scenario) -> bool:
    """Tell whether a run's summary says that it has become as steady as the scenario asks."""
    reached = summary.get("steady")
    return isinstance(reached, float) and reached <= (scenario.time.until_steady or 0.0)


class Steadiness:
    """Steadiness is judged on rank 0, from this job's rows and the `columns` of earlier jobs."""

    def __init__(self, scenario: Scenario, comm: Comm, columns: dict[str, Floats]) -> None:
        self._scenario = scenario
        self._comm = comm
        self._columns = {name: values.tolist() for name, values in columns.items()}
        self.is_reached = False

    def read(self, row: dict[str, float]) -> None:
        if self._scenario.time.until_steady and self._comm.is_root:
            for name in self._columns or row:
                self._columns.setdefault(name, []).append(row.get(name, math.nan))

    def judge(self, step: int) -> None:
        if is_judged_at(self._scenario, step):
            self.is_reached = self._comm.broadcast(self._comm.is_root and not self.shortfall())

    def shortfall(self) -> str:
        """Return why the second half of the run is not steady, or an empty text. Only rank 0 can tell."""
        scenario = self._scenario
        columns = {name: np.array(values) for name, values in self._columns.items()}
        if not columns or columns["step"][-1] < scenario.steps_in(_FEWEST_ORBITS) - scenario.output.diagnostics_every:
            return f"it takes {_FEWEST_ORBITS} orbits to tell"
        start = columns["time"][-1] / 2
        precision = scenario.time.until_steady or 0.0
        for name, average in average_columns(columns, start, scenario).items():
            if name not in _WATCHED:
                continue
            if average.drift is None:
                return "it is too short to show a drift, which takes 16 orbits in a breathing box"
            if average.drift:
                return f"{name} still drifts"
            # In a breathing box the viscosity changes sign, and its mean may be 0.
            size = np.abs(total_viscosity(columns) if name == "nu_total" else columns[name])
            if not average.error <= precision * (typical := size[columns["time"] > start].mean()):
                return f"{name} is known to {average.error / typical:.1%}"
        return ""
