"""A study is checked, worked through, and summed up here, for the command and for a script alike."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ringsim_mpi.analysis.averages import settling_outside
from ringsim_mpi.analysis.output import replacing
from ringsim_mpi.analysis.studies import RESULTS, read_study
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.errors import EXIT_RESUMABLE, InputError, RingsimError, RunStopped
from ringsim_mpi.io.ownership import kept_name, remove_if_ours
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.run import interrupts, runner
from ringsim_mpi.run.console import Console, counted, size
from ringsim_mpi.run.forecast import warn_if_disk_lacks
from ringsim_mpi.run.job import Columns, Job
from ringsim_mpi.run.recorder import writing
from ringsim_mpi.run.scripts import job_of_script
from ringsim_mpi.run.vigil import Vigil
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.arguments import checked
from ringsim_mpi.simulation import UsersIntegrator, threads_for
from ringsim_mpi.step.own_force import Force
from ringsim_mpi.study.farm import Farm, is_stranded
from ringsim_mpi.study.grid import Point, label_of, points_of
from ringsim_mpi.study.moved import with_earlier_folders
from ringsim_mpi.study.results import results_of, verdict_on, would_lose, write_tables
from ringsim_mpi.study.tasks import tasks_of

_MOST_FAILURES_NAMED = 20


class Study(NamedTuple):
    load: Callable[[dict[str, Any]], Scenario]
    """A function that gives the scenario with the values of one point."""
    output: Path
    vary: Mapping[str, Any]
    seeds: int = 1
    converge: bool = False
    settle: float | None = None
    overwrite: bool = False


@checked
def run_study(
    scenario: Scenario,
    output: str | os.PathLike[str],
    *,
    vary: Mapping[str, Any] | None = None,
    seeds: int = 1,
    converge: bool = False,
    settle: float | None = None,
    force: Force | None = None,
    restitution: RestitutionLaw | None = None,
    integrator: UsersIntegrator | None = None,
    columns: Columns | None = None,
    wall_time: Any = None,
    threads: int | None = None,
    comm: Any = None,
) -> dict[str, Any]:
    """Do what `ringsim study` does, and return the table of `analysis.read_study` on every rank.

    `vary` has a list of values for each dotted key. The arguments from `force` on are those of `run_scenario`, and
    hold for every run. If runs fail, the others are finished and the results written, and then an error names them.
    """
    functions = {"force": force, "restitution": restitution, "integrator": integrator}
    with job_of_script(comm, wall_time, threads=threads, functions=functions, columns=columns) as job:
        if conduct(Study(scenario.replace, Path(output), vary or {}, seeds, converge, settle), job):
            raise RunStopped
        return job.on_root(read_study, output)


def conduct(study: Study, job: Job) -> int:
    """Return 0 if the study is finished, and 75 if it was stopped. Nothing is written until all points are good."""
    folder = RunDirectory(study.output)
    vigil = Vigil(job)
    job = dataclasses.replace(job, threads=threads_for(job.threads, job.comm))
    with vigil.over(job.comm):
        points = job.on_root(_checked_points, study, vigil)
        tasks = tasks_of(points, study.output, study.overwrite, job, vigil)
    with job.occupying(folder):
        with job.comm.together(), writing(folder):
            if job.comm.is_root:
                folder.study_mark.touch()
                if study.overwrite:
                    _clear(points, study.output, vigil)
                _announce(points, [task.bytes for task in tasks], study.output, job)
        farm = Farm(tasks, study.output, job)
        farewells = farm.work()
        failures = {run: cause for _, each in sorted(farewells.items()) for run, cause in each.failures.items()}
        if is_stranded(farewells):
            # No collective can follow, so the first rank that is left writes the results. The error then ends the job.
            with farm.taken_over_by(min(farewells)) as is_this_rank, writing(folder):
                if is_this_rank:
                    _sum_up(study, points, failures, Console(speaks=True))
            raise _error_of(failures)
        with job.comm.together(), writing(folder):
            outcome: Any = _sum_up(study, points, failures, job.console) if job.comm.is_root else None
        is_finished, failures = job.comm.broadcast(outcome)
    if (reason := max(each.reason_to_stop for each in farewells.values())) and not is_finished:
        line = "the same line, without --overwrite," if study.overwrite else "the same line"
        job.console.say(f"stopped by {interrupts.describe(reason)} and saved; {line} goes on")
        return EXIT_RESUMABLE
    if failures:
        raise _error_of(failures)
    return 0


def _error_of(failures: Mapping[str, str]) -> RingsimError:
    named = [f"\n  {run}: {cause}" for run, cause in sorted(failures.items())[:_MOST_FAILURES_NAMED]]
    return RingsimError(f"{counted(len(failures), 'run')} failed, and the results leave them out:{''.join(named)}")


def _clear(points: Sequence[Point], output: Path, vigil: Vigil) -> None:
    """Clear all the runs before any starts, so that a study which is stopped holds none of the old ones."""
    vigil.doing = "removing the old runs for --overwrite"
    for directory in (RunDirectory(output / run.folder) for point in points for run in point.runs):
        vigil()
        if directory.path.is_dir():
            with directory.locked(), writing(directory):
                runner.clear(directory)
    for name in RESULTS, "results.csv", "convergence.csv", "report.html":
        remove_if_ours(output / name)


def _checked_points(study: Study, vigil: Vigil) -> list[Point]:
    folder = RunDirectory(study.output)
    folder.require_writable()
    if folder.holds_a_run():
        raise InputError(f"{study.output} holds a single run, and not a study: choose another output")

    def load(values: dict[str, Any]) -> Scenario:
        vigil()
        return study.load(values)

    vigil.doing = "reading the points' settings"
    points = with_earlier_folders(points_of(load, study.vary, study.seeds, study.converge), study.output)
    for scenario in (point.scenario for point in points):
        if study.settle is not None and scenario.total_steps:
            end = scenario.total_steps * scenario.dt
            if not 0 <= study.settle < end / (scenario.period or 1.0):
                raise settling_outside(study.settle, end, scenario.period)
    return points


def _announce(points: Sequence[Point], needs: Sequence[int], output: Path, job: Job) -> None:
    runs = sum(len(point.seeds) for point in points)
    plain = sum(not point.refinement for point in points)
    job.console.say(
        f"{counted(plain, 'point')} in {counted(runs, 'run')}, with {len(needs):,} left to do, on "
        f"{counted(job.comm.size, 'rank')} of {counted(job.threads or 1, 'thread')}; "
        f"expected output: about {size(sum(needs))} more"
    )
    warn_if_disk_lacks(sum(needs), output)


def _sum_up(
    study: Study, points: Sequence[Point], failures: dict[str, str], console: Console
) -> tuple[bool, dict[str, str]]:
    """Write the results. Tell whether every run has ended, and return the failures with those of unreadable runs."""
    from ringsim_mpi.study.report import study_page, write_run_pages  # matplotlib is slow to import.

    failures = dict(failures)
    results = results_of(points, study.output, study.settle, failures)
    has_ended = all(state != "unfinished" for result in results for state in result.states.values())
    table = study.output / "results.csv"
    write_run_pages(results, study.output)
    if would_lose(results, study.output) and table.exists():
        if not has_ended:
            console.say(f"{table} and the report stay as they were, until the longer runs have ended")
            return False, failures
        console.say(f"the earlier results are kept as {table.rename(kept_name(table))}")
    write_tables(results, study.output)
    page = study_page(results, study.output, failures)
    with replacing(study.output / "report.html") as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
    for point, pooled, _, shifts in results:
        drifting = ", ".join(pooled.drifting)
        notes = [f"there is still a drift in {drifting}, which longer runs may settle"] if drifting else []
        notes += [f"its runs warned of {', '.join(pooled.warnings)}"] if pooled.warnings else []
        for note in [*notes, *(f"with {name}, {verdict_on(each)}" for name, each in shifts.items())]:
            console.say(f"{label_of(point.values)}: {note}")
    which = "the results" if has_ended else "the results of any finished runs"
    console.say(f"{which} are in {table} and {study.output / 'report.html'}")
    return has_ended, failures
