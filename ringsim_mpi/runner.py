"""Starting a run in a directory, and taking one up again."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.errors import InputError, RingsimError
from ringsim_mpi.io import series
from ringsim_mpi.io.atomic import write_atomically
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.snapshot_reader import DamagedSnapshotError
from ringsim_mpi.run.guidance import introduce
from ringsim_mpi.run.loop import Job, RunLoop, is_due, writing
from ringsim_mpi.simulation import Simulation
from ringsim_mpi.startup import differences


def start(scenario: Scenario, name: str, output: Path | None, overwrite: bool, job: Job) -> int:
    """Run a scenario, and return the exit status. Nothing is written until its input has proved good."""
    if scenario.end is None:
        raise InputError("the run has no length: give --steps or --orbits, or time.steps, time.orbits or time.end")
    with job.comm.together():
        if job.comm.is_root:
            _require_free(RunDirectory(output or Path("runs")), scenario, overwrite or output is None)
    simulation = Simulation(scenario, comm=job.comm, threads=job.threads)
    with job.comm.together():
        path = output or (RunDirectory.fresh(name).path if job.comm.is_root else Path())
    directory = RunDirectory(job.comm.broadcast(path))
    with _occupied(directory, job):
        with job.comm.together(), writing(directory):
            if job.comm.is_root:
                directory.require_free(overwrite)
                directory.clear()
        return _run(simulation, directory, job, is_new=True)


def resume(path: Path, length: dict[str, Any], job: Job) -> int:
    """Continue from the newest whole snapshot. `length` overrides the end that the run was given."""
    with job.comm.together():
        directory = RunDirectory.existing(path)
    with _occupied(directory, job):
        with job.comm.together():
            wanted = Scenario.load(directory.scenario, length) if directory.scenario.exists() else None
        simulation = _load_newest(directory, length if wanted is None else _changeable(wanted), job)
        if simulation is None:
            if wanted is None:
                raise InputError(f"{path} has no whole snapshot, and no scenario.toml to start again from")
            job.console.warn(f"{path} has no whole snapshot, so the run starts again from its scenario")
            simulation, is_new = Simulation(wanted, comm=job.comm, threads=job.threads), True
        else:
            _require_same_run(simulation, wanted, directory)
            job.console.say(f"resuming from step {simulation.steps:,}")
            is_new = False
        with job.comm.together(), writing(directory):
            if job.comm.is_root:
                _rewind(directory, simulation, is_new, job)
        return _run(simulation, directory, job, is_new)


def _run(simulation: Simulation, directory: RunDirectory, job: Job, is_new: bool) -> int:
    with job.comm.together(), writing(directory):
        if job.comm.is_root:
            write_atomically(directory.scenario, simulation.scenario.to_toml())
    job.console.keep_log(directory.log)
    introduce(simulation.scenario, simulation.particles, job.comm, simulation.threads, job.console)
    try:
        return RunLoop(simulation, directory, job).run(is_new)
    except RingsimError as error:
        if directory.path.is_dir() and (saved := directory.snapshots()):
            raise RingsimError(f"{error}; the last good state is {saved[max(saved)]}") from None
        raise


def _require_free(directory: RunDirectory, scenario: Scenario, overwrite: bool) -> None:
    directory.require_free(overwrite)
    file = getattr(scenario.particles, "file", None)
    if file is not None and directory.holds(Path(file)):
        raise InputError(f"--overwrite would delete {file}, from which this run starts: choose another --output")


@contextlib.contextmanager
def _occupied(directory: RunDirectory, job: Job) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with job.comm.together():
            if job.comm.is_root:
                stack.enter_context(directory.locked())
        yield


def _changeable(scenario: Scenario) -> dict[str, Any]:
    """The settings that `scenario.toml` decides on resuming: the run's length, and its output."""
    return {
        "output": scenario.output.model_dump(),
        "time": scenario.time.model_dump(include={"steps", "orbits", "end"}),
    }


def _load_newest(directory: RunDirectory, overrides: dict[str, Any], job: Job) -> Simulation | None:
    for path in reversed(job.comm.broadcast(list(directory.snapshots().values()))):
        try:
            return Simulation.resume(path, overrides, comm=job.comm, threads=job.threads)
        except DamagedSnapshotError as error:
            job.console.warn(f"{error}. Falling back to the snapshot before it")
    return None


def _require_same_run(simulation: Simulation, wanted: Scenario | None, directory: RunDirectory) -> None:
    if wanted is not None and (changed := differences(simulation.scenario, wanted)):
        raise InputError(
            f"{changed[0]} in {directory.scenario} is not what the run was started with. Only the length and "
            "[output] can change on resuming; for other changes start a new run with a snapshot as particles.file"
        )
    if simulation.scenario.end is None:
        raise InputError("the run has no length: give --steps or --orbits")
    if (end := simulation.scenario.end.step) < simulation.steps:
        raise InputError(f"{directory.path} is already at step {simulation.steps:,}, past the end asked for, {end:,}")


def _rewind(directory: RunDirectory, simulation: Simulation, is_new: bool, job: Job) -> None:
    """Make the directory what it was when the snapshot had just been written."""
    reached, every = -1 if is_new else simulation.steps, simulation.scenario.output.diagnostics_every
    for step, path in directory.snapshots().items():
        if step > reached:
            path.replace(path.with_name(f"{path.name}.damaged"))
    if is_new or not simulation.scenario.is_over(reached, simulation.time):
        directory.summary.unlink(missing_ok=True)  # Or an extension that is killed would pass for finished.
    kept = series.keep_rows(
        directory.diagnostics, lambda step: step < reached or (step == reached and is_due(step, every))
    )
    last_due = reached - reached % every if every else 0
    if not is_new and max(kept, default=-1) < last_due:
        job.console.warn(f"{directory.diagnostics} lacks rows from before step {reached:,}, which cannot be made again")
