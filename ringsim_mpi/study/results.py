"""A study's results are written as tables and as a page."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ringsim_mpi.analysis.averages import settling_time
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.analysis.studies import RESULTS, Pooled, Shift, pool, read_study, shifts_between
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.ownership import remove_if_ours, write_table
from ringsim_mpi.io.plain_json import as_json_text
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.study.grid import Point, Run, as_text
from ringsim_mpi.study.tasks import is_finished

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class Result(NamedTuple):
    point: Point
    pooled: Pooled
    states: dict[str, str]
    """Each run's folder has the word "finished", "unfinished" or "failed"."""
    shifts: dict[str, list[Shift]]
    """Each refinement has what it changed."""


def results_of(points: Sequence[Point], output: Path, settle: float | None, failures: dict[str, str]) -> list[Result]:
    """Pool the finished runs of each point. One that cannot be read is added to the `failures`."""
    results: list[Result] = []
    for point in points:
        runs = [saved for run in point.runs if (saved := _finished(output, run, settle, failures))]
        done = {run.directory.path for run in runs}
        pooled = pool(runs, settle)
        states = {
            folder: "finished" if output / folder in done else "failed" if folder in failures else "unfinished"
            for folder, _ in point.runs
        }
        if not point.refinement:
            results.append(Result(point, pooled, states, {}))
        else:
            results[-1].states.update(states)
            results[-1].shifts[point.refinement] = shifts_between(results[-1].pooled, pooled)
    return results


def _finished(output: Path, planned: Run, settle: float | None, failures: dict[str, str]) -> SavedRun | None:
    folder, scenario = planned
    if folder in failures or not is_finished(RunDirectory(output / folder), scenario):
        return None
    try:
        if not (run := SavedRun(output / folder)).columns:
            raise InputError("its diagnostics.csv has no rows")
        settling_time(run.columns["time"], settle, run.scenario.period)
    except InputError as error:
        failures[folder] = str(error)
        return None
    return run


def _rows_of(results: Sequence[Result]) -> list[dict[str, Any]]:
    """Return the rows of `results.csv`."""
    names = dict.fromkeys(name for result in results for name in result.pooled.averages)
    rows = []
    for point, pooled, _, _ in results:
        row = dict(point.values)
        for name in names:
            average = pooled.averages.get(name)
            row[name], row[f"{name}_error"] = (average.mean, average.error) if average else (math.nan, math.nan)
        row |= {"seeds": pooled.seeds, "orbits" if results[0].point.scenario.period else "time": pooled.length}
        row |= {"effective_radius": pooled.radius, "omega": point.scenario.physics.omega or math.nan}
        rows.append(row | {"drift": " ".join(pooled.drifting), "warnings": " ".join(pooled.warnings)})
    return rows


def write_tables(results: Sequence[Result], output: Path) -> None:
    rows = _rows_of(results)
    write_table(output / "results.csv", _as_csv(rows))
    write_table(output / RESULTS, as_json_text({name: [row[name] for row in rows] for name in rows[0]}) + "\n")
    shifts = [
        result.point.values | {"refinement": refinement, "average": shift.name} | _fields_of(shift)
        for result in results
        for refinement, each in result.shifts.items()
        for shift in each
    ]
    if shifts:
        write_table(output / "convergence.csv", _as_csv(shifts))
    else:  # It may be of shorter runs, and `--converge` makes it again.
        remove_if_ours(output / "convergence.csv")


def would_lose(results: Sequence[Result], output: Path) -> bool:
    """Tell whether the table that is there has more seeds for some point, as when that point's runs are extended."""
    keys = list(results[0].point.values)
    try:
        old = read_study(output)
        seeds = {_name_of(values): count for count, *values in zip(*(old[key].tolist() for key in ("seeds", *keys)))}
    except (InputError, KeyError):
        return False
    return any(
        pooled.seeds < seeds.get(_name_of(point.values.values()), 0) and set(states.values()) != {"finished"}
        for point, pooled, states, _ in results
    )


def _name_of(values: Iterable[Any]) -> str:
    return json.dumps(json.loads(json.dumps(list(values)), parse_int=float))


def verdict_on(shifts: Sequence[Shift]) -> str:
    """Say which averages a refinement has moved."""
    if not any(math.isfinite(shift.error) for shift in shifts):
        return "nothing can be compared yet"
    moved = [f"{shift.name} by {_change_in(shift)}" for shift in shifts if shift.has_moved]
    return f"moved {', '.join(moved)}" if moved else "no average moved by more than twice its error"


def _change_in(shift: Shift) -> str:
    change = shift.after - shift.before
    if (size := abs(shift.before)) > shift.error:
        return f"{change / size:+.1%} ± {shift.error / size:.1%}"
    return f"{change:+.2g} ± {shift.error:.2g}"


def _fields_of(shift: Shift) -> dict[str, Any]:
    return {"before": shift.before, "after": shift.after, "error": shift.error, "moved": shift.has_moved}


def _as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows([list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    """Return a number as it is, and anything else as a text that no spreadsheet would take for a formula."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return f"'{text}" if (text := as_text(value)).startswith(_STARTS_A_FORMULA) else text
