"""Before any run starts, every point is set up once. That finds its mistakes, and tells how much work it is."""

import itertools
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.errors import InputError, RingsimError, StoppedInSetUp
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.run_settings import length_of, require_same_request
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.run.forecast import last_step, output_between
from ringsim_mpi.run.job import Job
from ringsim_mpi.run.runner import require_room
from ringsim_mpi.run.steadiness import is_steady_enough
from ringsim_mpi.run.vigil import Vigil
from ringsim_mpi.scenario.schema import Scenario, spelled_out
from ringsim_mpi.settings.sections import BoxSection
from ringsim_mpi.setup.placing import expected_particles
from ringsim_mpi.simulation import Simulation, driver_of
from ringsim_mpi.study.grid import Point, Run

_MOST_FOR_ONE_RANK = 1_000_000
"""A point with more particles is set up by all ranks together."""
_PARTICLES_WORTH_A_RANK = 5000
_HEADER_BYTES = 16_000


class Task(NamedTuple):
    """A task is what is left of a run."""

    run: Run
    steps: int
    cost: float
    most_ranks: int
    bytes: int


def tasks_of(points: Sequence[Point], output: Path, overwrite: bool, job: Job, vigil: Vigil) -> list[Task]:
    """Return the unfinished runs on every rank, the longest first. The ranks share the checking."""
    comm = job.comm
    tasks = []
    large = []
    with warnings.catch_warnings(action="ignore"):  # Each run gives its own.
        with comm.together(), vigil.over(alone := Comm()):
            for number in range(comm.rank, len(points), comm.size):
                vigil.doing = f"checking point {number + 1:,} of {len(points):,}"
                vigil()
                point = points[number]
                if not (steps := _steps_reached(point, output, overwrite, job)):
                    continue
                if all(steps.values()):
                    tasks += _resumed(point, steps, output)
                elif comm.size > 1 and _is_large(point):
                    large.append((point, steps))
                else:
                    tasks += _set_up(point, steps, alone, job)
        tasks = [task for each in comm.allgather(tasks) for task in each]
        for point, steps in (each for listed in comm.allgather(large) for each in listed):
            tasks += _set_up(point, steps, comm, job)
    return sorted(tasks, key=lambda task: (-task.cost, task.run.folder))


def is_finished(directory: RunDirectory, scenario: Scenario) -> bool:
    """Tell whether a run has reached the scenario's end, or has become as steady as that asks for."""
    summary = directory.read_summary()
    if not (summary.get("finished") and summary.get("steps") in (snapshots := directory.snapshots())):
        return False
    if is_steady_enough(summary, scenario):
        return True
    try:
        header = SnapshotFile(snapshots[summary["steps"]]).header
        return header.scenario.replace(length_of(scenario)).is_over(summary["steps"], header.time)
    except InputError:
        return False


def _steps_reached(point: Point, output: Path, overwrite: bool, job: Job) -> dict[int, int]:
    """Return how far each unfinished run has come, by its seed. A folder that holds anything else is refused."""
    steps = {}
    for run in point.runs:
        directory = RunDirectory(output / run.folder)
        if overwrite or not directory.holds_a_run():
            require_room(directory, run.scenario, overwrite)
            steps[run.scenario.seed] = 0
            continue
        require_same_request(directory, run.scenario, job.function_names)
        reached = max(directory.snapshots(), default=0)
        end = run.scenario.total_steps
        if end is not None and reached > end:
            past = f"{directory.path} is already at step {reached:,}, past the end asked for, {end:,}"
            raise InputError(f"{past}: give the length to which the study was last extended")
        if not is_finished(directory, run.scenario):
            steps[run.scenario.seed] = reached
    return steps


def _is_large(point: Point) -> bool:
    try:
        return expected_particles(spelled_out(point.scenario)) > _MOST_FOR_ONE_RANK
    except RingsimError:
        return False  # Setting it up names the cause.


def _set_up(point: Point, steps: dict[int, int], comm: Comm, job: Job) -> list[Task]:
    try:
        simulation = Simulation(point.scenario, comm=comm, threads=job.threads, **job.functions)
    except StoppedInSetUp:
        raise
    except RingsimError as error:
        raise type(error)(f"at {point.folder}: {error}") from None
    space = driver_of(simulation).parts.space
    count = space.count()
    return _tasks(
        point, steps, simulation.scenario.box, count, _HEADER_BYTES + 8 * space.store.everything.width * count
    )


def _resumed(point: Point, steps: dict[int, int], output: Path) -> list[Task]:
    """Size a point by one of its runs. They have all begun, and so no longer need the files that they began from."""
    run = next(run for run in point.runs if run.scenario.seed in steps)
    if (state := SavedRun(output / run.folder).newest) is None:
        return _tasks(point, steps, point.scenario.box, 1, 0)
    snapshot = RunDirectory(output / run.folder).snapshot(state.step)
    return _tasks(point, steps, state.scenario.box, state.count, snapshot.stat().st_size)


def _tasks(point: Point, steps: dict[int, int], box: BoxSection, count: int, snapshot_bytes: int) -> list[Task]:
    most_ranks = max(min(count // _PARTICLES_WORTH_A_RANK, math.prod(box.root_boxes or [box.sectors or 1])), 1)
    cost = max(count, 1) * point.scenario.contacts.relative_cost
    tasks = []
    for run in point.runs:
        if (step := steps.get(run.scenario.seed)) is not None:
            left = max(last_step(run.scenario, 0, 0.0) - step, 1)
            first_snapshot = snapshot_bytes if step == 0 else 0
            needed = first_snapshot + output_between(step, step + left, run.scenario, snapshot_bytes).bytes
            tasks.append(Task(run, left, cost * left, most_ranks, needed))
    return tasks


def ranks_at_first(tasks: Sequence[Task], ranks: int) -> list[int]:
    """Return how many ranks each of the first tasks starts on. The others go to single ranks as those come free.

    A task gets a rank for each whole share of the work that it is. Ranks that would then stand idle join in too.
    """
    share = sum(task.cost for task in tasks) / ranks
    counts = [max(min(math.floor(task.cost / share * (1 + 1e-9)), task.most_ranks), 1) for task in tasks]
    while sum(counts) < ranks and (hungry := [k for k, task in enumerate(tasks) if counts[k] < task.most_ranks]):
        counts[max(hungry, key=lambda k: tasks[k].cost / counts[k])] += 1
    return [count for count, used in zip(counts, itertools.accumulate(counts)) if used <= ranks]
