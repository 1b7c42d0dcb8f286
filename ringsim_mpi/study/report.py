"""A study's report is one HTML page. Every text from a user passes through `escape`, and the page has no script."""

import math
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.output import replacing
from ringsim_mpi.analysis.overview import rounded
from ringsim_mpi.analysis.units import labelled, physical_unit, unit_of
from ringsim_mpi.io.ownership import sealed
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.warning_record import read_warnings
from ringsim_mpi.plotting.canvas import literal, new_figure, style_graph
from ringsim_mpi.plotting.html import asset, figure_section, html_table, settings_tables, tiles
from ringsim_mpi.study.grid import as_text, label_of
from ringsim_mpi.study.results import Result, verdict_on
from ringsim_mpi.version import VERSION

_FIRST = ("nu_total", "nu_trans", "nu_coll", "nu_grav")
_RUN_PAGE = "run.html"
_PANELS_ACROSS, _MOST_IN_A_LEGEND = 4, 120
_MARKERS, _LINES = "osD^v", ("-", "--", ":", "-.")
"""With the six colours, these tell as many curves apart as a legend may have."""
_MARKS: dict[str, dict[str, Any]] = {
    "still drifts": {"marker": "o", "markersize": 11, "markerfacecolor": "none", "color": "#c23b4b"},
    "has warnings": {"marker": "x", "markersize": 9, "color": "#1c2330"},
}


def study_page(results: Sequence[Result], output: Path, failures: dict[str, str]) -> str:
    states = [state for result in results for state in result.states.values()]
    names = sorted(_averaged(results), key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))
    sections = [
        figure_section(f"Against {key}, in {units} units", f"{key}-{units}", figure)
        for key in results[0].point.values
        for units in ("physical", "ring")
        if (figure := _figure(results, key, names, units == "ring"))
    ]
    counts = {"points": len(results), "runs": len(states), "finished": states.count("finished")}
    return Template(asset("study.html")).substitute(
        title=escape(output.resolve().name),
        status="finished" if counts["finished"] == counts["runs"] else "not finished",
        tiles=tiles({name: f"{count:,}" for name, count in counts.items()}),
        warnings="".join(f'<p class="warning">{escape(text)}</p>' for text in _warnings(results, failures)),
        averages=_averages(results, names),
        convergence=_convergence(results),
        figures="".join(sections),
        runs="".join(_links(result, output) for result in results),
        settings=settings_tables(results[0].point.scenario.model_dump(exclude_none=True)),
        version=VERSION,
        style=asset("report.css"),
    )


def _averaged(results: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(name for result in results for name in result.pooled.averages))


def _warnings(results: Sequence[Result], failures: dict[str, str]) -> list[str]:
    texts = [f"{folder} failed: {cause}" for folder, cause in failures.items()]
    if drifting := sum(bool(result.pooled.drifting) for result in results):
        texts.append(f"Averages still drift at {drifting} of the points, so they are no steady values: run for longer.")
    if codes := sorted({code for result in results for code in result.pooled.warnings}):
        texts.append(f"Runs gave warnings of these kinds, which their logs spell out: {', '.join(codes)}.")
    return texts


def _averages(results: Sequence[Result], names: Sequence[str]) -> str:
    """What speaks against a point's figures comes before them, as the table is wider than the page."""
    keys, scenario = list(results[0].point.values) or ["point"], results[0].point.scenario
    rows = [[*keys, "seeds", "drift and warnings", *(labelled(name, name, scenario) for name in names)]]
    for point, pooled, _, _ in results:
        cells = [rounded(found.mean, found.error) if (found := pooled.averages.get(name)) else "" for name in names]
        values = [as_text(value) for value in point.values.values()] or ["base"]
        caveats = [*(f"{name} drifts" for name in pooled.drifting), *pooled.warnings]
        rows.append([*values, str(pooled.seeds), ", ".join(caveats), *cells])
    return html_table(rows, {len(keys) + 1: "caveats"})


def _convergence(results: Sequence[Result]) -> str:
    rows = [
        (label_of(result.point.values), name, verdict_on(shifts))
        for result in results
        for name, shifts in result.shifts.items()
    ]
    return f'<section id="convergence"><h2>Convergence</h2>{html_table(rows)}</section>' if rows else ""


def _links(result: Result, output: Path) -> str:
    links = []
    for folder, state in result.states.items():
        name = escape(folder.removeprefix(f"{result.point.folder}/"))
        link = f'<a href="./{quote(folder)}/{_RUN_PAGE}">{name}</a>' if (output / folder / _RUN_PAGE).exists() else name
        links.append(link + f" ({state})" * (state != "finished"))
    return f"<tr><th>{escape(label_of(result.point.values))}</th><td>{', '.join(links)}</td></tr>"


def write_run_pages(results: Sequence[Result], output: Path) -> None:
    """Give each run that has begun a short page, which names its point."""
    template, style = Template(asset("run.html")), asset("report.css")
    for point, folder, state in ((each.point, *run) for each in results for run in each.states.items()):
        if not (directory := RunDirectory(output / folder)).holds_a_run():
            continue
        files = [file.name for file in (directory.report, directory.log, directory.diagnostics) if file.exists()]
        links = {"../" * (folder.count("/") + 1) + "report.html": "The study"} | dict(zip(files, files))
        has_picture = state == "finished" and point.scenario.output.plots and directory.picture.exists()
        page = template.substitute(
            title=escape(f"{label_of(point.values)}, {folder.removeprefix(f'{point.folder}/')}"),
            status=state,
            warnings="".join(f'<p class="warning">{escape(each.message)}</p>' for each in read_warnings(directory)),
            picture=f'<img alt="The final state" src="{directory.picture.name}">' * has_picture,
            links=", ".join(f'<a href="{target}">{text}</a>' for target, text in links.items()),
            style=style,
        )
        path = directory.path / _RUN_PAGE
        if not (path.is_file() and path.read_bytes() == sealed(page.encode(errors="replace"), path)):
            with replacing(path) as partial:
                partial.write_bytes(page.encode(errors="replace"))


def _figure(results: Sequence[Result], key: str, names: Sequence[str], in_ring_units: bool) -> Figure | None:
    """Draw the averages against one key, with a curve for each combination of the others."""
    if in_ring_units:
        has_scales = all(result.point.scenario.physics.omega and result.pooled.radius != 0 for result in results)
        names = [name for name in names if has_scales and (unit := unit_of(name)) and unit.natural]
    values = [result.point.values[key] for result in results]
    if not names or len(set(map(as_text, values))) < 2:
        return None
    is_number = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    ticks = list(dict.fromkeys(map(as_text, values)))
    curves: dict[str, list[tuple[float, Result]]] = {}
    for value, result in zip(values, results):
        others = {name.rpartition(".")[2]: each for name, each in result.point.values.items() if name != key}
        place = value if is_number else ticks.index(as_text(value))
        curves.setdefault(label_of(others) if others else "", []).append((place, result))
    across = min(len(names), _PANELS_ACROSS)
    columns, listed = max(across - 1, 1), len(curves) * (len(curves) <= _MOST_IN_A_LEGEND)
    figure = new_figure(3.3 * across + 0.4, 2.6 * math.ceil(len(names) / across) + 0.5 + 0.22 * (listed // columns))
    for number, name in enumerate(names, 1):
        axes, unit = figure.add_subplot(math.ceil(len(names) / across), across, number), unit_of(name)
        shown = unit.natural if in_ring_units and unit else physical_unit(name, results[0].point.scenario)
        style_graph(axes, literal(name), literal(key), shown)
        for k, (label, members) in enumerate(curves.items()):
            points = sorted((place, *_scaled(result, name, in_ring_units)) for place, result in members)
            style: dict[str, Any] = {"marker": _MARKERS[k // 6 % 5], "linestyle": _LINES[k // 30 % 4] * is_number}
            axes.errorbar(
                *np.transpose(points),
                markersize=4,
                linewidth=1.2,
                capsize=2,
                label=literal(label) * (listed > 1),
                **style,
            )
        _mark_doubts(axes, [member for members in curves.values() for member in members], name, in_ring_units)
        axes.margins(x=0.06)
        if not is_number:
            axes.set_xticks(range(len(ticks)), map(literal, ticks))
    entries = {label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels())}
    title = None if listed else f"{len(curves):,} curves are too many to name: see the table"
    if entries or title:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False, title=title)
    return figure


def _mark_doubts(axes: Any, members: Sequence[tuple[float, Result]], name: str, in_ring_units: bool) -> None:
    for label, doubted in zip(_MARKS, (lambda pooled: name in pooled.drifting, lambda pooled: pooled.warnings)):
        if points := [(x, _scaled(result, name, in_ring_units)[0]) for x, result in members if doubted(result.pooled)]:
            axes.plot(*np.transpose(points), linestyle="", label=label, **_MARKS[label])


def _scaled(result: Result, name: str, in_ring_units: bool) -> tuple[float, float]:
    average, unit, scale = result.pooled.averages.get(name), unit_of(name), 1.0
    if in_ring_units and unit:
        scale = result.pooled.radius**unit.radius_power * (result.point.scenario.physics.omega or math.nan)
    return (average.mean / scale, average.error / scale) if average else (math.nan, math.nan)
