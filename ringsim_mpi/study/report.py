"""A study's report is one HTML page with no script, which links to a short page for each run."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.output import write_output
from ringsim_mpi.analysis.overview import rounded
from ringsim_mpi.analysis.units import labelled, physical_unit, quantity_of
from ringsim_mpi.io.ownership import sealed
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.warning_record import read_warnings
from ringsim_mpi.plotting.canvas import COLOURS, literal, new_figure, style_graph
from ringsim_mpi.plotting.html import page
from ringsim_mpi.study.grid import as_text, label_of
from ringsim_mpi.study.results import Result, verdict_on

_FIRST = ("nu_total", "nu_trans", "nu_coll", "nu_grav")
_PANELS_ACROSS = 4
_MOST_IN_A_LEGEND = 120
_STYLES = [(marker, line) for line in ("-", "--", ":", "-.") for marker in "osD^v" for _ in range(6)]
"""With the six colours, these tell as many curves apart as a legend may have."""
_CURVE: dict[str, Any] = {"markersize": 4, "linewidth": 1.2, "capsize": 2}


def study_page(results: Sequence[Result], output: Path, failures: dict[str, str]) -> str:
    states = [state for result in results for state in result.states.values()]
    averaged = dict.fromkeys(name for result in results for name in result.pooled.averages)
    names = sorted(averaged, key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))
    counts = {"points": len(results), "runs": len(states), "finished": states.count("finished")}
    return page(
        "study.html",
        title=output.resolve().name,
        status="finished" if counts["finished"] == counts["runs"] else "not finished",
        tiles={name: f"{count:,}" for name, count in counts.items()},
        warnings=_warnings(results, failures),
        figures=_figures(results, names),
        averages=_average_rows(results, names),
        results=results,
        output=output,
        label_of=label_of,
        verdict_on=verdict_on,
    )


def _warnings(results: Sequence[Result], failures: dict[str, str]) -> Iterator[str]:
    yield from (f"{folder} failed: {cause}" for folder, cause in failures.items())
    if drifting := sum(bool(result.pooled.drifting) for result in results):
        yield f"Averages still drift at {drifting} of the points, so they are no steady values: run for longer."
    if codes := sorted({code for result in results for code in result.pooled.warnings}):
        yield f"Runs gave warnings of these kinds, which their logs spell out: {', '.join(codes)}."


def _average_rows(results: Sequence[Result], names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    """Yield the heads of the columns, and then each point's values, seeds, caveats and averages."""
    first = results[0].point
    heads = [labelled(name, name, first.scenario) for name in names]
    yield list(first.values) or ["point"], "seeds", ["drift and warnings"], heads
    for point, pooled, _, _ in results:
        cells = [rounded(found.mean, found.error) if (found := pooled.averages.get(name)) else "" for name in names]
        caveats = [*(f"{name} drifts" for name in pooled.drifting), *pooled.warnings]
        yield [as_text(value) for value in point.values.values()] or ["base"], pooled.seeds, caveats, cells


def write_run_pages(results: Sequence[Result], output: Path) -> None:
    """Give each run that has begun a short page, which names its point."""
    for point, folder, state in ((each.point, *run) for each in results for run in each.states.items()):
        if not (directory := RunDirectory(output / folder)).holds_a_run():
            continue
        has_picture = state == "finished" and point.scenario.output.plots and directory.picture.exists()
        text = page(
            "run.html",
            title=f"{label_of(point.values)}, {folder.removeprefix(f'{point.folder}/')}",
            status=state,
            warnings=[warning.message for warning in read_warnings(directory)],
            picture=has_picture and directory.picture.name,
            study="../" * (folder.count("/") + 1) + "report.html",
            files=[file.name for file in (directory.report, directory.log, directory.diagnostics) if file.exists()],
        )
        path = directory.path / "run.html"
        if not (path.is_file() and path.read_bytes() == sealed(text.encode(errors="replace"), path)):
            write_output(path, text)


def _figures(results: Sequence[Result], names: Sequence[str]) -> Iterator[tuple[str, str, Figure]]:
    """Yield each key that varies, the word for the units, and the figure."""
    has_scales = all(result.point.scenario.physics.omega and result.pooled.radius != 0 for result in results)
    in_ring_units = [name for name in names if has_scales and quantity_of(name).natural]
    for key in results[0].point.values:
        for units, shown in ("physical", names), ("ring", in_ring_units):
            if shown and len({as_text(result.point.values[key]) for result in results}) > 1:
                yield key, units, _figure(results, key, shown, units == "ring")


def _figure(results: Sequence[Result], key: str, names: Sequence[str], in_ring_units: bool) -> Figure:
    """Draw the averages against one key, with a curve for each combination of the others."""
    values = [result.point.values[key] for result in results]
    is_number = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    ticks = list(dict.fromkeys(map(as_text, values)))
    places = values if is_number else [ticks.index(as_text(value)) for value in values]
    curves: dict[str, list[int]] = {}
    for row in np.argsort(places, kind="stable"):
        others = {name.rpartition(".")[2]: each for name, each in results[row].point.values.items() if name != key}
        curves.setdefault(label_of(others) if others else "", []).append(row)
    across = min(len(names), _PANELS_ACROSS)
    down = math.ceil(len(names) / across)
    columns = max(across - 1, 1)
    listed = len(curves) * (len(curves) <= _MOST_IN_A_LEGEND)
    figure = new_figure(3.3 * across + 0.4, 2.6 * down + 0.5 + 0.22 * (listed // columns))
    for number, name in enumerate(names, 1):
        axes = figure.add_subplot(down, across, number)
        unit = quantity_of(name).natural if in_ring_units else physical_unit(name, results[0].point.scenario)
        style_graph(axes, literal(name), literal(key), unit)
        points = np.column_stack([np.array(places, float), [_scaled(each, name, in_ring_units) for each in results]])
        for (label, rows), (marker, line) in zip(curves.items(), itertools.cycle(_STYLES)):
            label = literal(label) if listed > 1 else ""
            axes.errorbar(*points[rows].T, marker=marker, linestyle=line * is_number, label=label, **_CURVE)
        if any(drifts := [name in result.pooled.drifting for result in results]):
            axes.plot(*points[drifts, :2].T, "o", markersize=11, mfc="none", color=COLOURS[5], label="still drifts")
        if any(warned := [bool(result.pooled.warnings) for result in results]):
            axes.plot(*points[warned, :2].T, "x", markersize=9, color=COLOURS[3], label="has warnings")
        axes.margins(x=0.06)
        if not is_number:
            axes.set_xticks(range(len(ticks)), map(literal, ticks))
    entries = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
    title = None if listed else f"{len(curves):,} curves are too many to name: see the table"
    if entries or title:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False, title=title)
    return figure


def _scaled(result: Result, name: str, in_ring_units: bool) -> tuple[float, float]:
    average = result.pooled.averages.get(name)
    scale = quantity_of(name).scale(result.pooled.radius, result.point.scenario.omega) if in_ring_units else 1.0
    return (average.mean / scale, average.error / scale) if average else (math.nan, math.nan)
