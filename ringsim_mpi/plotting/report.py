"""A report shows a run in one HTML file that needs no other file and no network. Only its own script may run."""

import base64
import hashlib
from importlib import resources
from typing import Any

from ringsim_mpi.analysis.overview import all_warnings, average_rows, averages_caption, describe_run
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.plotting.html import page
from ringsim_mpi.plotting.run_figures import FIGURE_TITLES, run_figures
from ringsim_mpi.plotting.viewer import viewer_data


def report_page(run: SavedRun, settle: float | None, reload_seconds: float | None = None) -> str:
    """Return a run's page. With `reload_seconds`, a browser that shows the page keeps loading it anew."""
    is_going = run.columns and not run.is_finished
    if settle and is_going and settle * (run.scenario.period or 1.0) > run.columns["time"][-1]:
        settle = None  # Until the run reaches the settling time, the default one serves.
    facts = describe_run(run, settle)
    script = resources.files("ringsim_mpi.plotting").joinpath("page/viewer.js").read_text(encoding="utf-8")
    return page(
        "report.html",
        title=run.directory.path.resolve().name,
        status="finished" if facts["finished"] else "not finished",
        tiles=_tiles(facts, run.summary),
        warnings=[*run.damaged, *all_warnings(facts)],
        averages=average_rows(facts),
        caption=facts["averages"] and averages_caption(facts),
        phases=run.summary.get("phases") or {},
        titles=FIGURE_TITLES,
        figures=dict(run_figures(run, settle)),
        scenario=facts["scenario"],
        versions=run.summary.get("versions"),
        data={"viewer": viewer_data(run), "reloadSeconds": reload_seconds},
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _tiles(facts: dict[str, Any], summary: dict[str, Any]) -> dict[str, str]:
    end = "" if facts["finished"] or facts["end_step"] is None else f" of {facts['end_step']:,}"
    clock = "time" if facts["orbits"] is None else "orbits"
    tiles = {"particles": f"{facts['particles'] or 0:,}", "steps": f"{facts['step']:,}{end}"}
    tiles[clock] = f"{facts[clock]:.4g}"
    if summary.get("seconds_per_step"):
        tiles["steps a second"] = f"{1 / summary['seconds_per_step']:.4g}"
        tiles["ranks × threads"] = f"{summary['ranks']} × {summary['threads']}"
    return tiles
