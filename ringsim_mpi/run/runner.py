"""These functions start a run in a directory, and take one up again."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from ringsim_mpi.errors import InputError, RingsimError, warn
from ringsim_mpi.io import run_settings, series
from ringsim_mpi.io.atomic import write_atomically
from ringsim_mpi.io.lock import LostFolderError
from ringsim_mpi.io.ownership import make_way, sealed, set_aside, unused_name
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.snapshot_reader import DamagedSnapshotError
from ringsim_mpi.run.guidance import introduce
from ringsim_mpi.run.job import Job
from ringsim_mpi.run.recorder import Recorder, is_due, writing
from ringsim_mpi.run.steadiness import is_steady_enough
from ringsim_mpi.run.vigil import Vigil
from ringsim_mpi.scenario.overrides import flattened
from ringsim_mpi.scenario.schema import Scenario, differences
from ringsim_mpi.simulation import Simulation, driver_of

_WHAT_CAN_CHANGE = (
    f"{run_settings.WHAT_CAN_CHANGE} on resuming; for other changes start a new run with a snapshot as particles.file"
)


class Ending(NamedTuple):
    status: int
    simulation: Simulation


def carry_on(scenario: Scenario, path: Path, job: Job) -> Ending:
    """Start a run in a directory or, if that holds the same run already, take it on to the scenario's end."""
    directory = RunDirectory(path)
    if holds_a_run := job.on_root(directory.holds_a_run):
        job.on_root(run_settings.require_same_request, directory, scenario, job.function_names)
        if job.on_root(directory.has_begun):
            return resume(path, run_settings.changeable_in(scenario), job)
    return start(scenario, "", path, holds_a_run, job)


def start(scenario: Scenario, name: str, output: Path | None, overwrite: bool, job: Job) -> Ending:
    """Run a scenario. Nothing is written until its input has proved good."""
    if scenario.end is None:
        raise InputError("the run has no length: give --steps or --orbits, or time.steps, time.orbits or time.end")
    if output:
        job.on_root(require_room, RunDirectory(output), scenario, overwrite)
    else:
        job.on_root(RunDirectory(Path("runs")).require_writable)
    vigil = Vigil(job)
    simulation = _new_simulation(scenario, job, vigil)
    directory = RunDirectory(output) if output else job.on_root(RunDirectory.fresh, name)
    with job.occupying(directory):
        with job.comm.together(), writing(directory):
            if job.comm.is_root:
                require_room(directory, scenario, overwrite)
                if overwrite:
                    vigil()  # The wait for the lock may have been long.
                    clear(directory)
                run_settings.save_request(directory, scenario)
        return _run(simulation, directory, job, is_new=True)


def resume(path: Path, changes: dict[str, Any], job: Job) -> Ending:
    """Continue from the newest whole snapshot. `changes` may set the run's length, output and balancing."""
    for key, _ in flattened(changes):
        if not run_settings.is_changeable(key):
            raise InputError(f"{key} cannot be set. {_WHAT_CAN_CHANGE}")
    directory = job.on_root(RunDirectory.existing, path)
    with job.occupying(directory):
        with job.comm.together():
            wanted = run_settings.wanted(directory, changes)
        simulation = _load_newest(directory, changes if wanted is None else run_settings.changeable_in(wanted), job)
        is_new = simulation is None
        if simulation is not None:
            _require_same_run(simulation, wanted, directory)
            job.console.say(f"resuming from step {simulation.steps:,}")
        elif wanted is not None:
            warn("no-snapshot", f"{path} has no whole snapshot, so the run starts again from its scenario")
            simulation = _new_simulation(wanted, job, Vigil(job))
        else:
            raise InputError(f"{path} has no whole snapshot, and no scenario.toml to start again from")
        with job.comm.together(), writing(directory):
            if job.comm.is_root:
                job.console.recall_warnings(directory)  # An older run's may be in the summary, which rewinding removes.
                _rewind(directory, simulation, is_new)
        return _run(simulation, directory, job, is_new)


def _run(simulation: Simulation, directory: RunDirectory, job: Job, is_new: bool) -> Ending:
    draws = job.comm.is_root and simulation.scenario.output.plots
    with job.comm.together(), writing(directory):
        if job.comm.is_root:
            run_settings.save(directory, simulation.scenario)
        if job.comm.is_root and job.line:  # Only once its settings are saved has a line taken effect.
            write_atomically(directory.line, job.line)
        if job.comm.is_root and is_new and simulation.scenario.loses_particles and directory.has_foreign_events():
            set_aside(directory.events)
        if draws:
            make_way(directory.picture)
    job.console.write_into(directory)
    introduce(simulation, job.console)
    try:
        status = Recorder(simulation, directory, job).run(is_new)
    except LostFolderError:
        raise
    except RingsimError as error:
        if directory.path.is_dir() and (saved := directory.snapshots()):
            raise RingsimError(f"{error}; the last good state is {saved[max(saved)]}") from None
        raise
    if draws and status == 0:
        with writing(directory):
            write_atomically(directory.picture, sealed(directory.picture.read_bytes(), directory.picture))
    return Ending(status, simulation)


def _new_simulation(scenario: Scenario, job: Job, vigil: Vigil) -> Simulation:
    with vigil.over(job.comm):
        return Simulation(scenario, particles=job.particles, comm=job.comm, threads=job.threads, **job.functions)


def require_room(directory: RunDirectory, scenario: Scenario, overwrite: bool) -> None:
    """Refuse a directory that cannot take a new run of this scenario, without touching it."""
    directory.require_writable()
    directory.refuse_a_study()
    if not overwrite:
        directory.require_free()
        return
    for file in getattr(scenario.particles, "file", None), scenario.box.inflow:
        if isinstance(file, str) and directory.holds(Path(file)):
            raise InputError(f"--overwrite would delete {file}, from which this run starts: choose another --output")


def clear(directory: RunDirectory) -> None:
    if run_settings.may_replace(directory):  # Which the snapshots may be needed to tell.
        directory.scenario.unlink(missing_ok=True)
    directory.clear()


def _load_newest(directory: RunDirectory, overrides: dict[str, Any], job: Job) -> Simulation | None:
    for path in reversed(job.on_root(directory.snapshots).values()):
        try:
            return Simulation.resume(path, overrides, comm=job.comm, threads=job.threads, **job.functions)
        except DamagedSnapshotError as error:
            warn("damaged-snapshot", f"{error}. Falling back to the snapshot before it")
    return None


def _require_same_run(simulation: Simulation, wanted: Scenario | None, directory: RunDirectory) -> None:
    if wanted is not None and (changed := differences(simulation.scenario, wanted)):
        raise InputError(
            f"{changed[0]} in {directory.scenario} is not what the run was started with. {_WHAT_CAN_CHANGE}"
        )
    if simulation.scenario.end is None:
        raise InputError("the run has no length: give --steps or --orbits")
    if (end := simulation.scenario.end.step) < simulation.steps:
        raise InputError(f"{directory.path} is already at step {simulation.steps:,}, past the end asked for, {end:,}")


def _rewind(directory: RunDirectory, simulation: Simulation, is_new: bool) -> None:
    """Make the directory what it was when the snapshot had just been written."""
    reached = -1 if is_new else simulation.steps
    every = simulation.scenario.output.diagnostics_every
    summary = directory.read_summary()
    # How far the last job that ended in good order got. None if there is no summary of ours.
    summarised = steps if isinstance(steps := summary.get("steps"), int) else None
    was_crash = summarised is None or summarised <= reached
    kept = series.keep_rows(
        directory.diagnostics,
        lambda step: step < reached or (step == reached and is_due(step, every)),
        crashed_by=_next_snapshot(reached, simulation.scenario) if was_crash else reached,
    )
    if simulation.scenario.loses_particles:
        _rewind_events(directory, driver_of(simulation).parts.space.losses.count, math.inf if was_crash else -1)
    for step, path in directory.snapshots().items():
        if step > reached:
            path.rename(unused_name(path.with_name(f"{path.name}.damaged")))
    if summarised is None and directory.summary.exists():
        set_aside(directory.summary)
    was_steady = summarised == reached and is_steady_enough(summary, simulation.scenario)
    if is_new or not (was_steady or simulation.scenario.is_over(reached, simulation.time)):
        directory.date_report(max(reached, 0))
        directory.summary.unlink(missing_ok=True)  # Or an extension that is killed would pass for finished.
    last_due = reached - reached % every if every else 0
    if not is_new and max(kept, default=-1) < last_due:
        lack = f"{directory.diagnostics} lacks rows from before step {reached:,}"
        warn("missing-rows", f"{lack}, which cannot be made again")


def _rewind_events(directory: RunDirectory, count: int, crashed_by: float) -> None:
    path = directory.events
    kept = []
    if not directory.has_foreign_events():
        kept = series.keep_rows(path, lambda number: number <= count, crashed_by, key="event")
    elif series.holds_events(path):  # Another program has saved it again.
        kept = series.keep_rows(path, lambda number: number <= count, key="event")
    else:
        set_aside(path)
    if len(kept) < count:
        warn("missing-events", f"{path} lacks {count - len(kept):,} earlier events, which cannot be made again")


def _next_snapshot(step: int, scenario: Scenario) -> float:
    """Return the step of the next snapshot. A job that was killed before saving it has written no row past it."""
    if step < 0:
        return 0
    every = scenario.output.snapshot_every
    return step - step % every + every if every else math.inf
