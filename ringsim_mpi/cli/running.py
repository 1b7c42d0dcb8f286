"""This module holds the commands `run` and `resume`."""

import contextlib
import dataclasses
import json
import math
import re
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer

from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.host.launcher import is_requeued
from ringsim_mpi.io.hdf5 import is_hdf5
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.run_settings import is_changeable, require_same_request, text_if_any
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.io.tables.gadget import is_foreign_hdf5
from ringsim_mpi.parallel.world import HOW_TO_RUN_APART, connect
from ringsim_mpi.run import runner
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.interrupts import Interrupts, parse_wall_time
from ringsim_mpi.run.job import Job
from ringsim_mpi.scenario.files import find_scenario
from ringsim_mpi.scenario.overrides import flattened, parse_assignment
from ringsim_mpi.scenario.schema import Scenario

Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; may be repeated.")
]
Steps = Annotated[int | None, typer.Option(metavar="N", help="End at step N.")]
Orbits = Annotated[float | None, typer.Option(metavar="X", help="End X orbits after the run's start.")]
End = Annotated[float | None, typer.Option(metavar="T", help="End at time T.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="Threads a rank. Default: the cores it has to itself.")]
WallTime = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Save and exit with status 75 before this long: 30m, 12h, 1-12:00:00."),
]
Steady = Annotated[
    float | None,
    typer.Option(
        metavar="[X]", help="End sooner, once the averages are steady and known to the share X. Default: 0.02."
    ),
]

_USUAL_SCENARIO = "a-ring"
_USUAL_PRECISION = "0.02"
_consoles: list[Console] = []


def run(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[NAME | FILE.toml | SNAPSHOT.h5]", help="What to run. Default: a-ring.")
    ] = None,
    assignments: Assignments = None,
    steps: Steps = None,
    orbits: Orbits = None,
    end: End = None,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a fresh folder under runs/.")] = None,
    threads: Threads = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run that is already in DIR.")] = False,
    goes_on: Annotated[bool, typer.Option("--resume", help="Go on with the run if it is already in DIR.")] = False,
    wall_time: WallTime = None,
    until_steady: Steady = None,
) -> int:
    """Run a built-in scenario or a scenario file, or start a new run from a snapshot and its settings."""
    with joined(threads, wall_time) as job:
        overrides = settings_given(assignments, until_steady, steps, orbits, end)
        if goes_on:
            if overwrite or output is None:
                raise InputError("--resume needs an --output, and cannot go with --overwrite")
            job = dataclasses.replace(job, line=json.dumps([scenario, overrides], default=str))
            if job.on_root(RunDirectory(output).holds_a_run):
                changes = job.on_root(_changes_to, RunDirectory(output), scenario, overrides, job.line)
                return runner.resume(output, changes, job).status
        name = scenario or _USUAL_SCENARIO
        return runner.start(job.on_root(load, name, overrides), Path(name).stem, output, overwrite, job).status


def _changes_to(directory: RunDirectory, name: str | None, overrides: dict[str, Any], line: str) -> dict[str, Any]:
    """Return what a line changes in the run that is there. It may name that run's physics again, or none.

    A line takes effect once, so that a later edit of `scenario.toml` stands. A requeued job does not read its
    scenario again either, as the file may by now be meant for another run.
    """
    is_repeated = line == text_if_any(directory.line)
    given = dict(flattened(overrides))
    changes = {key: value for key, value in given.items() if is_changeable(key)}
    names_physics = name is not None or len(changes) < len(given)
    if names_physics and not (is_repeated and is_requeued()):
        require_same_request(directory, load(name or _USUAL_SCENARIO, overrides), functions=())
    return {} if is_repeated else changes


def resume(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A run directory.")],
    steps: Steps = None,
    orbits: Orbits = None,
    end: End = None,
    threads: Threads = None,
    wall_time: WallTime = None,
    until_steady: Steady = None,
    assignments: Assignments = None,
) -> int:
    """Continue or extend a run, on any number of ranks, with the same bits as an unbroken one."""
    with joined(threads, wall_time) as job:
        return runner.resume(directory, settings_given(assignments, until_steady, steps, orbits, end), job).status


def with_precision(arguments: list[str]) -> list[str]:
    """Give a bare `--until-steady` its usual value, as the parser cannot be told that one is optional."""
    bare = (word == "--until-steady" and not re.match(r"-?\.?\d", after) for word, after in pairwise([*arguments, ""]))
    return [f"{word}={_USUAL_PRECISION}" if is_bare else word for word, is_bare in zip(arguments, bare)]


def note_in_log(line: str) -> None:
    for console in _consoles:
        console.note(line)


def load(name: str, overrides: dict[str, Any]) -> Scenario:
    path = find_scenario(name)
    if not (path.is_file() and is_hdf5(path)) or is_foreign_hdf5(path):
        return Scenario.load(name, overrides)
    header = SnapshotFile(path).header
    if own := header.state["own_functions"]:
        warn("own-functions", f"{path} comes from a script with its own {' and '.join(own)}, which this run lacks")
    return header.scenario.replace({"particles": None, "particles.file": str(path)} | overrides)


@contextlib.contextmanager
def joined(threads: int | None, wall_time: str | None) -> Iterator[Job]:
    """Make one job of the launcher's tasks."""
    interrupts = Interrupts(math.inf if wall_time is None else parse_wall_time(wall_time))
    comm = connect()
    interrupts.listen()
    if any(arguments != sys.argv[1:] for arguments in comm.allgather(sys.argv[1:])):
        raise InputError(f"the {comm.size} tasks make one run, but were given different arguments. {HOW_TO_RUN_APART}.")
    console = Console(comm.is_root)
    _consoles.append(console)
    with Job(comm, console, interrupts, threads).at_work() as job:
        yield job


def settings_given(
    assignments: list[str] | None,
    until_steady: float | None,
    steps: int | None,
    orbits: float | None,
    end: float | None = None,
) -> dict[str, Any]:
    """Return the settings that the options give. A flag wins over `--set`."""
    overrides = dict(parse_assignment(Scenario, text) for text in assignments or [])
    if until_steady is not None:
        overrides["time.until_steady"] = until_steady
    lengths = {"steps": steps, "orbits": orbits, "end": end}
    given = [f"--{name}" for name, value in lengths.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"give only one of {' and '.join(given)}")
    if given:
        overrides |= {f"time.{name}": value for name, value in lengths.items()}
    return overrides
