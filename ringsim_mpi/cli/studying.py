"""This module holds the command `study`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ringsim_mpi.cli.inspecting import Settle
from ringsim_mpi.cli.running import Assignments, Orbits, Steady, Steps, Threads, WallTime, joined, load, settings_given
from ringsim_mpi.errors import InputError
from ringsim_mpi.scenario.overrides import combined, parse_variation
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.study.conduct import Study, conduct
from ringsim_mpi.study.file import study_named


def study(
    name: Annotated[
        str, typer.Argument(metavar="NAME | FILE.toml | SNAPSHOT.h5", help="A scenario, a snapshot or a study file.")
    ],
    variations: Annotated[
        list[str] | None, typer.Option("--vary", metavar="KEY=A,B,...", help="An axis of the grid; may be repeated.")
    ] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", min=1, help="Runs for each point. Default: 1.")] = None,
    converge: Annotated[
        bool, typer.Option("--converge", help="Repeat each point with finer numerics, and say what moved.")
    ] = False,
    assignments: Assignments = None,
    steps: Steps = None,
    orbits: Orbits = None,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: runs/NAME-study.")] = None,
    threads: Threads = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start the runs anew that are in DIR.")] = False,
    wall_time: WallTime = None,
    until_steady: Steady = None,
    settle: Settle = None,
) -> int:
    """Run a grid of settings and seeds, and pool it into a table and a report. The same line resumes or extends it."""
    with joined(threads, wall_time) as job:
        file = job.on_root(study_named, name)
        given = settings_given(assignments, until_steady, steps, orbits)
        axes: dict[str, Any] = {}
        for key, values in (parse_variation(Scenario, text) for text in variations or []):
            if key in given or key in axes:
                raise InputError(f"{key} is varied, and given a second time too: give all its values in one --vary")
            axes[key] = values
        plan = Study(
            load=lambda values: load(file.scenario, combined(Scenario, file.set, given | values)),
            output=output or Path(file.output or f"runs/{Path(name).stem}-study"),
            vary={key: values for key, values in file.vary.items() if key not in given} | axes,
            seeds=seeds or file.seeds,
            converge=converge or file.converge,
            settle=file.settle if settle is None else settle,
            overwrite=overwrite,
        )
        return conduct(plan, job)
