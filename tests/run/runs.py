"""Running in a directory: inside the test's own processes, or as a job that the test can disturb."""

import contextlib
import math
import os
import shutil
import signal
import subprocess
import time

import psutil
import pytest

import ringsim_mpi as rs
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.run import runner
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.interrupts import SIGNALS, Interrupts
from ringsim_mpi.run.job import Job
from tests.support import SMALL_RING, bits, command, sets

RING = SMALL_RING | {"output.snapshot_every": 10, "output.diagnostics_every": 4}
ALWAYS_SAVING = {"output.checkpoint_minutes": 1e-12}
ENDLESS = 10**9

_TIMEOUT_SECONDS = 300


@contextlib.contextmanager
def job_here(comm=None, wall_time=math.inf):
    handlers = {number: signal.getsignal(number) for number in SIGNALS}
    comm = comm or Comm()
    try:
        with Job(comm, Console(comm.is_root), Interrupts(wall_time), threads=1).at_work() as job:
            yield job
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)


def start(directory, steps, settings=None, comm=None, wall_time=math.inf, overwrite=False):
    """Run the small ring here, on `comm` or else alone. Returns the exit status."""
    scenario = rs.Scenario.load("a-ring", RING | {"time.steps": steps} | (settings or {}))
    with job_here(comm, wall_time) as job:
        return runner.start(scenario, "ring", directory, overwrite, job).status


def resume(directory, steps=None, comm=None, wall_time=math.inf):
    with job_here(comm, wall_time) as job:
        return runner.resume(directory, {} if steps is None else {"time.steps": steps}, job).status


def run_arguments(directory, steps, settings=None):
    return ["run", *sets(RING | (settings or {})), "--steps", steps, "--output", directory]


def planted(fault):
    """Python's arguments for the program with some lines run before it."""
    return ["-c", f"import os, sys\nfrom ringsim_mpi.cli.app import main\n{fault}\nsys.exit(main())"]


def saved_steps(directory):
    return sorted(int(path.stem.removeprefix("snapshot_")) for path in directory.glob("snapshot_*.h5"))


def snapshot_path(directory, step):
    return directory / f"snapshot_{step:08d}.h5"


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.name not in (".lock", "run.log")}


def assert_as_if_unbroken(directory, also_saved=()):
    """Compare a finished run with one that went straight to the same end, on one rank."""
    unbroken = directory.with_name(f"{directory.name}-unbroken")
    start(unbroken, saved_steps(directory)[-1], overwrite=True)
    assert (directory / "diagnostics.csv").read_text() == (unbroken / "diagnostics.csv").read_text()
    assert saved_steps(directory) == sorted([*saved_steps(unbroken), *also_saved])
    for step in saved_steps(unbroken):
        ours, theirs = (rs.read_snapshot(snapshot_path(folder, step)) for folder in (directory, unbroken))
        assert bits(ours.particles) == bits(theirs.particles)
    assert not list(directory.glob(".*.partial"))


def assert_resumes_unharmed(directory):
    assert resume(directory, saved_steps(directory)[-1] + 7) == 0
    assert_as_if_unbroken(directory)


class RunningJob:
    """The program in the background. Leaving the `with` block ends whatever is left of it."""

    def __init__(self, directory, *arguments, ranks=1):
        self._directory, self._size, self.ranks = directory, ranks, []
        self.launcher = psutil.Popen(
            command(*arguments, ranks=ranks),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        kill(self.ranks)
        if self.launcher.poll() is None:
            kill([*self.launcher.children(recursive=True), self.launcher])
            self.launcher.wait()
        self.launcher.stdout.close()

    def wait_for_step(self, step):
        """Return once that step is saved, and with `ranks` set to the job's processes in rank order."""

        def has_got_there():
            assert self.launcher.poll() is None, self.launcher.stdout.read()
            return max(saved_steps(self._directory), default=-1) >= step

        _wait_until(has_got_there)
        ranks = [child for child in self.launcher.children(recursive=True) if not child.children()]
        self.ranks = sorted(ranks, key=lambda rank: int(rank.environ()["PMI_RANK"])) or [self.launcher]
        assert len(self.ranks) == self._size

    def end(self):
        """The exit status and the output, once every rank has gone by itself."""
        output, _ = self.launcher.communicate(timeout=_TIMEOUT_SECONDS)
        _wait_until(lambda: not any(map(_is_alive, self.ranks)))
        return self.launcher.returncode, output


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def _is_alive(process):
    """A dying process holds its files, the lock among them, until its last thread has gone."""
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and (process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1)
    return False


def _wait_until(condition):
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "the job hangs"
        time.sleep(0.01)


def with_own_mounts(script, *arguments):
    """Run a shell script whose mounts nothing else sees. Skips the test where the system allows none."""
    unshare = ["unshare", "--mount", *(["--map-root-user"] if os.getuid() else [])]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True, check=False).returncode:
        pytest.skip("this system gives no mount namespaces")
    return subprocess.run(
        [*unshare, "sh", "-ec", script, "sh", *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=_TIMEOUT_SECONDS,
        check=False,
    )
