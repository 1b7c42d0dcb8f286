"""A script runs a scenario here with all that the command has: a directory, checkpoints, signals and a time limit."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.errors import RunStopped, StoppedInSetUp
from ringsim_mpi.particles import Particles
from ringsim_mpi.run import runner
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.interrupts import Interrupts, age_of_process, parse_wall_time
from ringsim_mpi.run.job import Columns, Job
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.arguments import checked
from ringsim_mpi.simulation import Simulation, UsersIntegrator, connected
from ringsim_mpi.step.own_force import Force


@checked
def run_scenario(
    scenario: Scenario,
    output: str | os.PathLike[str],
    *,
    force: Force | None = None,
    restitution: RestitutionLaw | None = None,
    integrator: UsersIntegrator | None = None,
    columns: Columns | None = None,
    particles: Particles | None = None,
    wall_time: Any = None,
    threads: int | None = None,
    comm: Any = None,
) -> Simulation:
    """Run a scenario into a directory as `ringsim run` does, and return the simulation at its end.

    If the directory holds this run already, it is resumed, or extended to the scenario's length. If a signal or the
    time limit stops the run, it is saved, and `RunStopped` ends the script with the status 75.

    Args:
        scenario: the settings.
        output: the run's directory.
        force: as for `Simulation`.
        restitution: as for `Simulation`.
        integrator: as for `Simulation`.
        columns: `columns(simulation)` is called on every rank for each row of `diagnostics.csv`. On rank 0 it
            returns more numbers for that row, by name.
        particles: as for `Simulation`. A resumed run does not need them.
        wall_time: save and stop before this long: seconds, or a text such as "12h".
        threads: as for `Simulation`.
        comm: as for `Simulation`.
    """
    functions = {"force": force, "restitution": restitution, "integrator": integrator}
    with job_of_script(
        comm, wall_time, threads=threads, functions=functions, columns=columns, particles=particles
    ) as job:
        status, simulation = runner.carry_on(scenario, Path(output), job)
    if status:
        raise RunStopped
    return simulation


@contextlib.contextmanager
def job_of_script(comm: Any, wall_time: Any, **fields: Any) -> Iterator[Job]:
    """Catch the signals for a while. The `fields` are the further ones of a `Job`."""
    seconds = math.inf
    if wall_time is not None:
        seconds = age_of_process() + parse_wall_time(wall_time if isinstance(wall_time, str) else f"{wall_time}s")
    ranks = connected(comm)
    job = Job(ranks, Console(ranks.is_root), Interrupts(seconds), **fields)
    try:
        with job.at_work():
            yield job
    except StoppedInSetUp as stop:
        job.console.say(str(stop))
        raise RunStopped from None
    finally:
        job.interrupts.stop_listening()
