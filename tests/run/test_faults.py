"""What clusters do to a run. None of it may hang the ranks or lose a completed snapshot."""

import contextlib
import errno
import fcntl
import random
import shlex
import shutil
import time

import h5py
import pytest

import ringsim_mpi as rs
from ringsim_mpi.io import run_directory
from ringsim_mpi.step.stepper import Stepper
from tests.run.runs import (
    ALWAYS_SAVING,
    ENDLESS,
    RunningJob,
    assert_as_if_unbroken,
    assert_resumes_unharmed,
    contents,
    kill,
    planted,
    resume,
    run_arguments,
    saved_steps,
    snapshot_path,
    start,
    with_own_mounts,
)
from tests.support import ROOT, command, errors_in, ringsim

KILLED_WHILE_WRITING = """
from ringsim_mpi.parallel.mpi import MpiComm

def write_at(self, path, pieces, write=MpiComm.write_at):
    def some_pieces():
        yield next(pieces)
        if self.rank == 1 and "00000020" in path.name:
            os.kill(os.getpid(), 9)
        yield from pieces
    write(self, path, some_pieces())

MpiComm.write_at = write_at
"""

NAN_ON_THE_LAST_RANK = """
from ringsim_mpi.step.stepper import Stepper

def advance(self, *given, advance=Stepper.advance):
    rank, particles = self._space.comm.rank, self._space.store.view()
    if self.steps == 16 and rank == 1:
        particles.velocity[0, 2] = float("nan")
        print("spoilt", particles.id[0], flush=True)
    advance(self, *given)

Stepper.advance = advance
"""

FILE_SIZE_LIMIT_FROM_STEP_15 = """
import resource
from ringsim_mpi.step.stepper import Stepper

def advance(self, *given, advance=Stepper.advance):
    rank, particles = self._space.comm.rank, self._space.store.view()
    if self.steps >= 15 and rank == 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    advance(self, *given)

Stepper.advance = advance
"""

SHORT_TIMEOUT = "import ringsim_mpi.io.run_directory as module; module.LOCK_TIMEOUT_SECONDS = 0.1"


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def shell_words(*arguments, ranks):
    return shlex.join(command(*arguments, ranks=ranks))


def test_killing_one_rank_or_all_at_random_moments_loses_nothing(run):
    """The run saves at every step, so most moments fall inside a write."""
    chance = random.Random(1)
    start(run, 0, ALWAYS_SAVING)
    for victims in ([0], [1], [0, 1]):
        with RunningJob(run, "resume", run, "--steps", ENDLESS, ranks=2) as job:
            job.wait_for_step(saved_steps(run)[-1] + chance.randrange(1, 15))
            time.sleep(chance.uniform(0, 0.02))
            completed = saved_steps(run)[-1]
            kill([job.ranks[rank] for rank in victims])
            assert job.end()[0] not in (0, 75)
        assert saved_steps(run)[-1] >= completed
        for step in saved_steps(run):
            assert rs.read_snapshot(snapshot_path(run, step)).step == step
    assert_resumes_unharmed(run)


def test_a_snapshot_cut_off_by_a_kill_never_gets_its_name(run):
    ringsim(*planted(KILLED_WHILE_WRITING), *run_arguments(run, 30), ranks=2, module=None, status=None)
    assert saved_steps(run) == [0, 10]
    assert (run / ".snapshot_00000020.h5.partial").exists()
    with (run / "diagnostics.csv").open("a") as file:
        file.write("24,1147.3,0.00")
    assert resume(run) == 0
    assert_as_if_unbroken(run)


def flip_a_velocity_bit(path):
    with h5py.File(path) as file:
        dataset = file["PartType1/Velocities"].id
        last_value = dataset.get_offset() + dataset.get_storage_size() - 8
    data = bytearray(path.read_bytes())
    data[last_value] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "empty": lambda path: path.write_bytes(b""),
    "flipped": flip_a_velocity_bit,
}


@pytest.mark.mpi
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_newest_snapshot_is_named_and_the_one_before_it_taken(comm, shared_path, damage):
    run = shared_path / "run"
    start(run, 20, comm=comm)
    if comm.is_root:
        DAMAGE[damage](snapshot_path(run, 20))
    resume(run, 27, comm)
    if comm.is_root:
        log = (run / "run.log").read_text()
        assert "snapshot_00000020.h5 is damaged" in log and "resuming from step 10" in log
        assert (run / "snapshot_00000020.h5.damaged").exists()
        assert_as_if_unbroken(run)


def test_a_run_with_no_whole_snapshot_starts_again(run, capsys):
    start(run, 5)
    for step in (0, 5):
        flip_a_velocity_bit(snapshot_path(run, step))
    resume(run)
    assert "starts again from its scenario" in capsys.readouterr().err
    assert_as_if_unbroken(run)


@pytest.mark.mpi
def test_a_snapshot_of_a_newer_format_stops_a_resume_and_is_left_alone(comm, shared_path):
    start(shared_path, 10, comm=comm)
    if comm.is_root:
        with h5py.File(snapshot_path(shared_path, 10), "r+") as file:
            file["Ringsim"].attrs["FormatVersion"] = 2
    before = comm.broadcast(contents(shared_path) if comm.is_root else None)
    with pytest.raises(rs.InputError, match=r"format version 2.*upgrade"):
        resume(shared_path, 20, comm)
    assert contents(shared_path) == before


@pytest.mark.parametrize(("ranks", "size"), [(1, "160k"), (2, "184k")])
def test_a_full_disk_ends_the_run_with_one_message_and_it_resumes_elsewhere(tmp_path, run, ranks, size):
    """The smaller disk fills while a snapshot is laid out, the larger while the ranks write their rows."""
    (disk := tmp_path / "disk").mkdir()
    program = shell_words(*run_arguments(disk / "run", 1000), ranks=ranks)
    script = f'mount -t tmpfs -o size={size} none "$1"; {program} || status=$?; cp -r "$1/run" "$2"; exit $status'
    result = with_own_mounts(script, disk, run)
    (error,) = errors_in(result)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "cannot write" in error and "space" in error
    assert error.endswith(f"the last good state is {snapshot_path(disk / 'run', saved_steps(run)[-1])}")
    assert_resumes_unharmed(run)


def test_a_write_that_fails_on_one_rank_alone_publishes_nothing(run):
    result = ringsim(*planted(FILE_SIZE_LIMIT_FROM_STEP_15), *run_arguments(run, 30), ranks=2, module=None, status=1)
    (error,) = errors_in(result)
    assert f"cannot write {snapshot_path(run, 20)}" in error and "error stack" not in error
    assert saved_steps(run) == [0, 10] and not list(run.glob(".*.partial"))
    assert_resumes_unharmed(run)


def test_an_unwritable_directory_is_refused_for_a_new_run_and_for_a_resume(run):
    start(run, 10)
    for arguments in (run_arguments(run / "new", 20), ["resume", run, "--steps", 20]):
        result = with_own_mounts(f'mount --bind -o ro "$1" "$1"; {shell_words(*arguments, ranks=2)}', run)
        assert result.returncode == 2
        assert result.stderr.startswith(f"error: cannot write a run into {run}") and result.stderr.count("\n") == 1


def test_a_directory_that_vanishes_ends_the_run_with_a_message(run, monkeypatch):
    advance = Stepper.advance
    monkeypatch.setattr(Stepper, "advance", lambda *given: (shutil.rmtree(run, ignore_errors=True), advance(*given)))
    with pytest.raises(rs.RingsimError, match=r"cannot write .*diagnostics\.csv: No such file"):
        start(run, 10)


def test_a_second_job_is_refused_but_a_killed_job_leaves_no_lock(run, monkeypatch):
    with RunningJob(run, *run_arguments(run, ENDLESS), ranks=2) as job:
        job.wait_for_step(0)
        for rank in job.ranks:
            rank.suspend()  # It keeps its lock, and leaves the cores to the second job.
        (error,) = errors_in(ringsim(*planted(SHORT_TIMEOUT), "resume", run, ranks=2, module=None, status=2))
        assert f"another job is running in {run} (process {job.ranks[0].pid} on " in error
        with monkeypatch.context() as patch, pytest.raises(rs.InputError, match="another job is running"):
            patch.setattr(run_directory, "LOCK_TIMEOUT_SECONDS", 0.1)
            start(run, 5, overwrite=True)
        kill(job.ranks)
        job.end()
    assert_resumes_unharmed(run)


def test_a_resume_waits_for_a_dying_job_to_let_go(run, monkeypatch):
    start(run, 3)
    with contextlib.ExitStack() as dying:
        dying.enter_context(run_directory.RunDirectory(run).locked())
        monkeypatch.setattr(time, "sleep", lambda _: dying.close())
        assert resume(run, 5) == 0


def test_a_file_system_without_locks_gets_a_warning(run, monkeypatch, capsys):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(fcntl, "lockf", flock)
    assert start(run, 3) == 0
    assert "has no locks" in capsys.readouterr().err


def test_a_nan_on_one_rank_is_named_with_its_step_and_the_last_good_state_kept(run):
    result = ringsim(*planted(NAN_ON_THE_LAST_RANK), *run_arguments(run, 30), ranks=2, module=None, status=1)
    particle = result.stdout.partition("spoilt")[2].split()[0]
    message = (
        f"error: in step 17, particle {particle} has a position or velocity that is not finite; "
        f"the last good state is {snapshot_path(run, 10)}"
    )
    assert errors_in(result) == [message]
    assert (run / "run.log").read_text().splitlines()[-1] == message
    assert_resumes_unharmed(run)


def test_a_read_only_install_runs(run):
    program = shell_words(*run_arguments(run, 5), ranks=2)
    result = with_own_mounts(f'mount --bind -o ro "$1" "$1"; cd "$1/.."; {program}', ROOT / "ringsim_mpi")
    assert result.returncode == 0, result.stderr
    assert_as_if_unbroken(run)


def test_messages_cut_into_pieces_give_the_same_run(run):
    short = "from ringsim_mpi.parallel.wire import Wire\nWire.all_defaults['longest_message'] = 1000\n"
    ringsim(*planted(short), *run_arguments(run, 12), ranks=3, module=None)
    assert_as_if_unbroken(run)


STRUCK_DUMB = """
import time
from ringsim_mpi.step.stepper import Stepper

def advance(self, last_step, until, advance=Stepper.advance):
    while self.steps == 12 and self.parts.space.comm.rank == 1:
        time.sleep(1)
    advance(self, min(last_step, self.steps + 1), until)

Stepper.advance = advance
"""


def test_ranks_give_up_on_one_that_falls_silent_and_the_run_resumes(tmp_path):
    start(tmp_path / "warm", 1)
    arguments = *planted(STRUCK_DUMB), *run_arguments(tmp_path / "run", 20)
    result = ringsim(*arguments, module=None, ranks=2, status=None, env={"RINGSIM_PATIENCE_MINUTES": "0.2"})
    assert result.returncode != 0 and result.stderr.count("a node may be lost") == 1
    assert resume(tmp_path / "run") == 0
    assert_as_if_unbroken(tmp_path / "run")


def test_a_timeout_that_is_no_number_is_refused(tmp_path):
    result = ringsim(*run_arguments(tmp_path / "run", 1), status=2, env={"RINGSIM_PATIENCE_MINUTES": "-1"})
    assert "RINGSIM_PATIENCE_MINUTES is '-1'" in result.stderr and not (tmp_path / "run").exists()
