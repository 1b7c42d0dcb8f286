"""This module holds the commands `scenarios` and `info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ringsim_mpi.analysis.overview import (
    all_warnings,
    average_rows,
    averages_caption,
    describe_run,
    describe_snapshot,
    describe_snapshots,
)
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.cli.terminal import as_printed
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.plain_json import as_json_text
from ringsim_mpi.scenario.files import built_in_scenarios, find_scenario

Settle = Annotated[
    float | None,
    typer.Option(metavar="X", help="Average from X orbits on (from time X without an orbit). Default: half the run."),
]


def scenarios(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the built-in scenarios, or print one to copy and edit."""
    built_in = built_in_scenarios()
    if name is None:
        for listed, path in built_in.items():
            print(f"{listed:<20}{path.read_text(encoding='utf-8').splitlines()[0].removeprefix('# ')}")
    elif find_scenario(name) in built_in.values():
        print(built_in[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"{name} is not a built-in scenario; those are {', '.join(built_in)}")


def info(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A run directory or a snapshot.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    settle: Settle = None,
) -> None:
    """Describe a run or a snapshot, with time averages, and verify its checksums."""
    if path.is_dir():
        run = SavedRun(path)
        facts = describe_run(run, settle) | describe_snapshots(run)
    else:
        facts = describe_snapshot(path)
    print(as_json_text(facts, indent=2) if as_json else "\n".join(_lines(facts)))
    if facts.get("damaged"):
        raise InputError("; ".join(facts["damaged"]))


def _lines(facts: dict[str, Any]) -> list[str]:
    orbits = "" if facts["orbits"] is None else f" ({facts['orbits']:.4g} orbits)"
    when = f"step {facts['step']:,}, time {facts['time']:.6g}{orbits}"
    lines = [f"{facts['path']}: {facts['particles'] or 0:,} particles at {when}"]
    if "snapshots" not in facts:
        return [*lines, "checksums verified"]
    end = "" if facts["end_step"] is None else f": it ends at step {facts['end_step']:,}"
    lines.append("finished" if facts["finished"] else f"not finished{end}")
    lines.append(f"snapshots: {len(facts['snapshots'])} with checksums verified, {len(facts['damaged'])} damaged")
    if (summary := facts.get("summary")) and summary.get("seconds_per_step"):
        layout = f"ranks x threads = {summary['ranks']} x {summary['threads']}"
        lines.append(f"speed: {1 / summary['seconds_per_step']:.4g} steps/s with {layout}")
    if rows := [[as_printed(cell) for cell in row] for row in average_rows(facts)]:
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines += ["", f"averages {averages_caption(facts)}:"]
        lines += ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if warnings := all_warnings(facts):
        lines += ["", *(f"warning: {message}" for message in warnings)]
    return lines
