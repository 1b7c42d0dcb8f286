"""One job at a time runs in a folder, also where the kernel's locks do not reach from node to node."""

import contextlib
import errno
import fcntl
import os
import socket
import sys
import time
from subprocess import PIPE, Popen

import pytest

import ringsim_mpi as rs
from ringsim_mpi.io import lock, run_directory
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.step.stepper import Stepper
from tests.run.runs import start

ELSEWHERE = "process 7 on node2, claim 5eed\n"


@pytest.fixture
def local_locks(monkeypatch):
    """Make the kernel's locks always free, as a job on another node finds them."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(fcntl, "lockf", lambda *_: None)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.01)


def test_a_job_on_another_node_is_seen_in_the_middle_of_a_step(tmp_path, monkeypatch, local_locks):
    def advance(*given, advance=Stepper.advance):
        monkeypatch.setattr(socket, "gethostname", lambda: "node2")
        with pytest.raises(rs.InputError, match=r"another job is running .* \(process \d+ on node1\)"):
            RunDirectory(tmp_path).locked().__enter__()
        advance(*given)

    monkeypatch.setattr(socket, "gethostname", lambda: "node1")
    monkeypatch.setattr(Stepper, "advance", advance)
    assert start(tmp_path, 1) == 0
    assert (tmp_path / ".lock").read_text() == ""


def test_a_job_killed_on_another_node_is_waited_out(tmp_path, monkeypatch, local_locks):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.2)
    (tmp_path / ".lock").write_text(ELSEWHERE)
    started = time.monotonic()
    with RunDirectory(tmp_path).locked():
        assert time.monotonic() - started > 0.2
        assert "node2" not in (tmp_path / ".lock").read_text()


def test_of_two_jobs_that_claim_at_once_the_later_is_refused(tmp_path, monkeypatch, local_locks):
    monkeypatch.setattr(lock, "_may_be_alive", lambda _: (tmp_path / ".lock").write_text(ELSEWHERE) and False)
    with pytest.raises(rs.InputError, match="process 7 on node2"):
        start(tmp_path, 0)
    assert (tmp_path / ".lock").read_text().startswith(ELSEWHERE)


@pytest.mark.parametrize("step", [0, 8], ids=["before a row", "before a snapshot"])
def test_a_job_that_has_lost_its_folder_writes_no_more(tmp_path, monkeypatch, step):
    def everything():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def advance(self, *given, advance=Stepper.advance):
        if self.steps == step:
            (tmp_path / ".lock").write_text(ELSEWHERE)
            taken.update(everything())
        advance(self, *given)

    taken = {}
    monkeypatch.setattr(Stepper, "advance", advance)
    with pytest.raises(rs.RingsimError, match="another job has taken over"):
        start(tmp_path, 20)
    assert everything() == taken


def test_a_lockf_keeps_a_job_out_where_flock_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(run_directory, "LOCK_TIMEOUT_SECONDS", 0.0)
    holding = "import fcntl; fcntl.lockf(file := open('.lock', 'w'), fcntl.LOCK_EX); print(flush=True); input()"
    with Popen([sys.executable, "-c", holding], cwd=tmp_path, stdin=PIPE, stdout=PIPE, stderr=PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(rs.InputError, match="another job is running"):
            start(tmp_path, 0)


def test_a_job_is_not_kept_out_by_its_own_flock_where_the_two_locks_are_one(tmp_path, monkeypatch):
    def lockf(*_):
        if flocks[-1] != fcntl.LOCK_UN:
            raise OSError(errno.EAGAIN, "Resource temporarily unavailable")

    flocks = []
    monkeypatch.setattr(fcntl, "flock", lambda _, operation: flocks.append(operation))
    monkeypatch.setattr(fcntl, "lockf", lockf)
    assert start(tmp_path, 0) == 0


def test_a_lock_file_of_the_users_is_left_alone(tmp_path):
    (tmp_path / ".lock").write_text("mine")
    with pytest.raises(rs.InputError, match="is not a run's lock"):
        start(tmp_path, 0)
    assert (tmp_path / ".lock").read_text() == "mine"


def test_of_two_nfs_clients_that_both_found_the_folder_free_one_is_refused(tmp_path, monkeypatch, local_locks):
    """An NFS client reads, and finds the end to append at, from a copy that it renews when the file is opened."""

    def nfs_open(*arguments, real=os.open):
        descriptor = real(*arguments)
        fcntl.fcntl(descriptor, fcntl.F_SETFL, 0)  # The server knows nothing of O_APPEND.
        copies[node] = (tmp_path / ".lock").read_bytes()
        return descriptor

    def nfs_write(descriptor, data, _=0, real=os.pwrite):
        copies[node] = data
        return real(descriptor, data, 0)

    copies, jobs = {}, {}
    with monkeypatch.context() as patch, contextlib.ExitStack() as stack:
        patch.setattr(lock, "HEARTBEAT_SECONDS", 60)
        patch.setattr(os, "pread", lambda *_: copies[node])
        for name, call in {"open": nfs_open, "write": nfs_write, "pwrite": nfs_write}.items():
            patch.setattr(os, name, call)
        for node in ("first", "second"):
            jobs[node] = lock.FolderLock(tmp_path)
        node = "first"
        stack.enter_context(jobs[node].held(0))
        node = "second"
        with pytest.raises(rs.InputError, match="another job is running"):
            stack.enter_context(jobs[node].held(0))
        assert (tmp_path / ".lock").read_bytes() == copies["first"]


def test_a_job_waits_while_another_writes_its_name(tmp_path, monkeypatch, local_locks):
    (turn := tmp_path / ".lock.claiming").mkdir()
    monkeypatch.setattr(time, "sleep", lambda _: ((tmp_path / ".lock").write_text(ELSEWHERE), turn.rmdir()))
    with pytest.raises(rs.InputError, match="process 7 on node2"):
        RunDirectory(tmp_path).locked().__enter__()
    assert [path.read_text() for path in tmp_path.iterdir()] == [ELSEWHERE]


def test_a_job_killed_while_writing_its_name_is_waited_out(tmp_path, monkeypatch, local_locks):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    (tmp_path / ".lock.claiming").mkdir()
    with RunDirectory(tmp_path).locked():
        assert [path.name for path in tmp_path.iterdir()] == [".lock"]
