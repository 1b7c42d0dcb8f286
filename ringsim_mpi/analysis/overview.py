"""The facts about a snapshot or a run that `info` and `report` show."""

import contextlib
import json
import math
from pathlib import Path
from typing import Any

from ringsim_mpi.analysis.averages import average_columns, settling_time
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import effective_radius, physical_unit, unit_of
from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.series import read_series
from ringsim_mpi.io.snapshot_reader import DamagedSnapshotError, SnapshotFile
from ringsim_mpi.parallel.comm import Comm


def describe_snapshot(path: Path) -> dict[str, Any]:
    file = SnapshotFile(path)
    file.check(Comm())
    header = file.header
    facts = {"path": str(path), "particles": file.rows, "step": header.step, "time": header.time}
    return facts | {
        "orbits": _orbits(header.time, header.scenario),
        "scenario": header.scenario.model_dump(exclude_none=True),
    }


def describe_run(path: Path, settle: float | None, verify: bool = True) -> dict[str, Any]:
    directory = RunDirectory.existing(path)
    whole, damaged = readable_snapshots(directory, verify)
    newest = SavedState(whole[-1]) if whole else None
    scenario = newest.scenario if newest and not directory.scenario.exists() else Scenario.load(directory.scenario)
    facts: dict[str, Any] = {"path": str(path), "particles": newest and newest.count}
    step, time = (newest.step, newest.time) if newest else (0, 0.0)
    facts |= {"step": step, "time": time, "orbits": _orbits(time, scenario), "end_step": scenario.total_steps}
    facts |= {"finished": newest is not None and step == scenario.total_steps}
    facts |= {"snapshots": [snapshot.name for snapshot in whole], "damaged": damaged}
    facts |= _averages(directory, scenario, settle, effective_radius(newest) if newest else 0.0)
    with contextlib.suppress(OSError, ValueError):
        facts["summary"] = json.loads(directory.summary.read_text())
    return facts | {"scenario": scenario.model_dump(exclude_none=True)}


def readable_snapshots(directory: RunDirectory, verify: bool = True) -> tuple[list[Path], list[str]]:
    """The whole snapshots, oldest first, and what is wrong with each of the others."""
    whole, damaged = [], []
    for path in directory.snapshots().values():
        try:
            file = SnapshotFile(path)
            if verify:
                file.check(Comm())
            whole.append(path)
        except DamagedSnapshotError as error:
            damaged.append(str(error))
        except ValueError:
            if path.exists():  # A running job may have pruned it.
                raise
    return whole, damaged


def _orbits(time: float, scenario: Scenario) -> float | None:
    return None if scenario.period is None else time / scenario.period


def _averages(directory: RunDirectory, scenario: Scenario, settle: float | None, radius: float) -> dict[str, Any]:
    columns = read_series(directory.diagnostics)
    if not columns:
        return {"averages": {}}
    start, omega = settling_time(columns["time"], settle, scenario.period), scenario.physics.omega
    averages = {}
    for name, average in average_columns(columns, start, scenario.period).items():
        entry: dict[str, Any] = {
            "mean": average.mean,
            "error": average.error,
            "unit": physical_unit(name, scenario),
        }
        if (unit := unit_of(name)) and unit.natural and omega and radius:
            scale = radius**unit.radius_power * omega
            entry |= {
                "natural_mean": average.mean / scale,
                "natural_error": average.error / scale,
                "natural_unit": unit.natural,
            }
        averages[name] = entry
    per_orbit = scenario.period or 1.0
    return {
        "averaged_from": start / per_orbit,
        "averaged_to": columns["time"][-1] / per_orbit,
        "radius": radius,
        "averages": averages,
    }


def average_rows(facts: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Each average's name, and its value with error and unit, physical and natural."""

    def shown(entry: dict[str, Any], prefix: str) -> str:
        if f"{prefix}mean" not in entry:
            return ""
        mean, error, unit = (entry[prefix + key] for key in ("mean", "error", "unit"))
        return (f"{mean:.5g} {unit}" if math.isnan(error) else f"{mean:.5g} ± {error:.2g} {unit}").strip()

    return [(name, shown(entry, ""), shown(entry, "natural_")) for name, entry in facts["averages"].items()]


def averages_caption(facts: dict[str, Any]) -> str:
    clock = "time" if facts["orbits"] is None else "orbit"
    span = f"{clock} {facts['averaged_from']:.4g} to {facts['averaged_to']:.4g}"
    radius = f"; r = {facts['radius']:.4g}" if facts["orbits"] is not None and facts["radius"] else ""
    return f"from {span}, with errors from block means{radius}"
