"""A lock keeps a second job out of a folder.

The kernel's locks end with their process, but may not reach other nodes: on GPFS `flock` does not, and under Lustre's
`localflock` neither does `lockf`. So the holder also writes its name into the lock file, and a thread keeps touching
that. A newcomer that finds a name watches for this heartbeat, which needs no clocks to agree, and takes over if there
is none. The old holder may only have been held up, so every write first checks that the name is still its own.
"""

import contextlib
import errno
import fcntl
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from ringsim_mpi.errors import InputError, RingsimError, warn

HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 20.0
"""A holder that has shown no heartbeat for this long is taken for dead."""

_POLL_SECONDS = 0.05
_HOLDER = re.compile(rb"process (?P<process>\d+) on (?P<host>\S*)(?P<claim>, claim \w+)?\n")
_held: dict[Path, "FolderLock"] = {}


class LostFolderError(RingsimError):
    """Another job has taken over a folder that this one held."""


def require_not_lost(path: Path) -> None:
    """Refuse to write a file in a folder that this process had locked and has lost. Call it before each write."""
    if (lock := _held.get(path.parent)) and not lock.is_held():
        raise LostFolderError(f"another job has taken over {path.parent}, so this one stops and writes no more")


class FolderLock:
    """One job holds a folder by this lock. It closes no descriptor of the file early, as that gives up `lockf`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._path = folder / ".lock"
        self._name = f"process {os.getpid()} on {socket.gethostname()}, claim {secrets.token_hex(8)}\n".encode()
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)

    @contextlib.contextmanager
    def held(self, timeout: float) -> Iterator[None]:
        """Hold the folder, after waiting up to `timeout` seconds for the kernel's locks."""
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, self._descriptor)
            self._take_kernel_locks(timeout)
            record = self._await_silence()
            with _turn_to_claim(self._folder):
                # An NFS client sees what other nodes have written only once the file is opened again.
                stack.callback(os.close, os.open(self._path, os.O_RDONLY))
                stack.callback(self._resign)
                self._claim(record)
            _held[self._folder] = self
            stack.callback(_held.pop, self._folder)
            # Kernels and MPI calls let go of the interpreter, so the thread beats through the longest step.
            stop = threading.Event()
            heart = threading.Thread(target=self._beat, args=(stop,), daemon=True)
            heart.start()
            stack.callback(heart.join)
            stack.callback(stop.set)
            yield

    def is_held(self) -> bool:
        with contextlib.suppress(FileNotFoundError):  # A lock file that was deleted matters once there is a new one.
            if not os.path.samestat(self._path.stat(), os.fstat(self._descriptor)):
                return False
        return self._read().startswith(self._name)

    def _take_kernel_locks(self, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while not self._try_kernel_locks():
            if time.monotonic() > deadline:
                raise self._refusal()
            time.sleep(_POLL_SECONDS)

    def _try_kernel_locks(self) -> bool:
        by_flock = self._try(fcntl.flock)
        if by_flock is False:
            return False
        by_lockf = self._try(fcntl.lockf)
        if by_flock and by_lockf is False:  # On NFS and macOS the two are one lock, so ours may be what is in the way.
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)
            by_lockf = self._try(fcntl.lockf)
        if by_flock is None:
            warn("no-locks", f"the file system of {self._folder} has no locks: take care to run one job in it")
        return by_lockf is not False

    def _try(self, lock: Callable[[int, int], object]) -> bool | None:
        """Return whether the lock was taken, or None if the file system has no such locks."""
        try:
            lock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return False if error.errno in (errno.EWOULDBLOCK, errno.EACCES) else None
        return True

    def _await_silence(self) -> bytes:
        """Return what the file holds, once no live job can be behind that."""
        record = self._read()
        touched = os.fstat(self._descriptor).st_mtime_ns
        if not b"process ".startswith(record.strip(b"\0")[:8]):
            raise InputError(f"{self._path} is not a run's lock: move it, or choose another folder")
        deadline = time.monotonic() + SILENCE_SECONDS
        while _may_be_alive(record) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            beat = os.fstat(self._descriptor).st_mtime_ns
            if (record := self._read()) and beat != touched:
                raise self._refusal()
        return record

    def _claim(self, record: bytes) -> None:
        """Write this job's name in place of `record`, unless another job has got there first."""
        if self._read() not in (record, b""):
            raise self._refusal()
        os.pwrite(self._descriptor, self._name, 0)
        os.ftruncate(self._descriptor, len(self._name))
        os.fsync(self._descriptor)

    def _beat(self, stop: threading.Event) -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):  # The file system may come back.
                if self.is_held():
                    os.utime(self._descriptor)

    def _resign(self) -> None:
        with contextlib.suppress(OSError):
            if self.is_held():
                os.ftruncate(self._descriptor, 0)

    def _read(self) -> bytes:
        return os.pread(self._descriptor, 2**20, 0)

    def _refusal(self) -> InputError:
        holder = self._read().partition(b"\n")[0].partition(b",")[0][:200].decode(errors="replace")
        return InputError(f"another job is running in {self._folder}" + (f" ({holder})" if holder else ""))


@contextlib.contextmanager
def _turn_to_claim(folder: Path) -> Iterator[None]:
    """Let one job at a time write its name. Making a folder is atomic even on NFS, where appending is not."""
    turn = folder / ".lock.claiming"
    deadline = time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:  # One that stays for longer was left by a job that was killed.
        with contextlib.suppress(FileExistsError):
            turn.mkdir()
            break
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            turn.rmdir()


def _may_be_alive(record: bytes) -> bool:
    """Return whether the job that a record names may still be running."""
    holder = _HOLDER.match(record)
    # A name without a claim is from a version that had no heartbeat, and left its name behind when it ended.
    if holder is None or not holder["claim"]:
        return False
    if holder["host"] != socket.gethostname().encode():
        return True
    try:
        return bool(psutil.Process(int(holder["process"])).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
