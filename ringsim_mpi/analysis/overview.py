"""The facts about a snapshot or a run that `info` and `report` show."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.analysis.averages import average_columns, settling_time, superseded
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.analysis.units import effective_radius, physical_unit, quantity_of
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.io.warning_record import read_warnings
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.scenario.schema import Scenario

_FEWEST_ORBITS = 4
"""In a shorter time, the blocks whose scatter gives the errors are correlated."""


def describe_snapshot(path: Path) -> dict[str, Any]:
    file = SnapshotFile(path)
    file.check(Comm())
    header = file.header
    return _moment(path, file.rows, header.step, header.time, header.scenario)


def describe_run(run: SavedRun, settle: float | None) -> dict[str, Any]:
    newest = run.newest
    step, time = (newest.step, newest.time) if newest else (0, 0.0)
    facts = _moment(run.directory.path, newest.count if newest else None, step, time, run.scenario)
    facts["end_step"] = run.scenario.total_steps
    facts["finished"] = run.is_finished
    facts["warnings"] = [warning.message for warning in read_warnings(run.directory)]
    facts |= _averages(run.columns, run.scenario, settle, effective_radius(newest) if newest else 0.0)
    return facts | ({"summary": run.summary} if run.summary else {})


def describe_snapshots(run: SavedRun) -> dict[str, Any]:
    """Verify every snapshot of a run, and list the whole ones and the damaged ones."""
    return {"snapshots": [run.directory.snapshot(state.step).name for state in run.states()], "damaged": run.damaged}


def _moment(path: Path, particles: int | None, step: int, time: float, scenario: Scenario) -> dict[str, Any]:
    orbits = None if scenario.period is None else time / scenario.period
    facts = {"path": str(path), "particles": particles, "step": step, "time": time, "orbits": orbits}
    return facts | {"scenario": scenario.model_dump(exclude_none=True)}


def _averages(columns: dict[str, Floats], scenario: Scenario, settle: float | None, radius: float) -> dict[str, Any]:
    if not columns:
        return {"averages": {}}
    start = settling_time(columns["time"], settle, scenario.period)
    averages = {}
    for name, average in average_columns(columns, start, scenario).items():
        entry = averages[name] = asdict(average) | {"unit": physical_unit(name, scenario)}
        if (quantity := quantity_of(name)).natural and scenario.physics.omega and radius:
            scale = quantity.scale(radius, scenario.physics.omega)
            entry["natural_mean"] = average.mean / scale
            entry["natural_error"] = average.error / scale
            entry["natural_unit"] = quantity.natural
    first, last = np.divide([start, columns["time"][-1]], scenario.period or 1.0)
    return {"averaged_from": first, "averaged_to": last, "radius": radius, "averages": averages}


def average_rows(facts: dict[str, Any]) -> list[tuple[str, str, str, str]]:
    """Return each average's name; its value with error and unit, physical and natural; and its drift, if it has one."""

    def shown(entry: dict[str, Any], prefix: str) -> str:
        if f"{prefix}mean" not in entry:
            return ""
        mean, error, unit = (entry[prefix + key] for key in ("mean", "error", "unit"))
        return f"{rounded(mean, error)} {unit}".strip()

    averages = _shown_averages(facts)
    return [(name, shown(entry, ""), shown(entry, "natural_"), _drift_label(entry)) for name, entry in averages]


def rounded(mean: float, error: float) -> str:
    """Write the error to two digits, and the mean to the same place. An error that is mere rounding is left out."""
    if not (math.isfinite(mean) and 1e-9 * abs(mean) < error < math.inf):
        return f"{mean:.5g}"
    place, size = (int(f"{value:.1e}".partition("e")[2]) for value in (error, max(abs(mean), error)))
    power = 0 if -3 <= size <= 4 else size
    both = " ± ".join(f"{round(v, 1 - place) / 10.0**power:z.{max(power + 1 - place, 0)}f}" for v in (mean, error))
    return f"({both})e{power}" if power else both


def _shown_averages(facts: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    return [(name, entry) for name, entry in facts["averages"].items() if name not in superseded(facts["averages"])]


def _drift_label(entry: dict[str, Any]) -> str:
    if not (drift := entry["drift"]):
        return ""
    is_comparable = abs(drift) < 2 * abs(entry["mean"])  # Or the quantity passes through zero.
    return f"drifts by {drift / abs(entry['mean']):+.0%}" if is_comparable else f"drifts by {drift:+.2g}"


def all_warnings(facts: dict[str, Any]) -> list[str]:
    """Return the warnings that the run gave, and one about averages that drift."""
    if "moon" in facts["scenario"]:
        return [*facts["warnings"], "a moon's wake has no steady state, so its averages say little: see `plot`"]
    if not (drifting := [name for name, entry in _shown_averages(facts) if entry["drift"]]):
        return list(facts["warnings"])
    return [
        *facts["warnings"],
        f"the averaged time shows a drift in {', '.join(drifting)}, so these are no steady values, whatever their "
        "errors say: if the system can settle, extend the run with `resume`, or average from later with --settle",
    ]


def averages_caption(facts: dict[str, Any]) -> str:
    clock = "time" if facts["orbits"] is None else "orbit"
    span = f"{clock} {facts['averaged_from']:.4g} to {facts['averaged_to']:.4g}"
    radius = f"; r = {facts['radius']:.4g}" if facts["orbits"] is not None and facts["radius"] else ""
    is_short = facts["orbits"] is not None and facts["averaged_to"] - facts["averaged_from"] < _FEWEST_ORBITS
    caveat = ", which may be too small for so short a time" if is_short else ""
    return f"from {span}, with errors from block means{caveat}{radius}"
