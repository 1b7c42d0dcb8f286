"""A run's folder: its files' names, and the lock that keeps two jobs out of it."""

import contextlib
import errno
import fcntl
import itertools
import os
import re
import socket
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.atomic import PARTIAL_SUFFIX

LOCK_PATIENCE_SECONDS = 5.0
"""mpirun can return while a killed rank is still giving up its memory, and only then its lock."""

_SNAPSHOT = re.compile(r"snapshot_(\d{8,})\.h5")
_FIGURES = [
    f"{name}.{kind}" for name in ("snapshot_*", "series", "structure", "final") for kind in ("png", "pdf", "svg")
]
_DERIVED = ("*.h5.damaged", *_FIGURES, "movie.gif", "movie.mp4", "report.html")


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.scenario = path / "scenario.toml"
        self.diagnostics = path / "diagnostics.csv"
        self.summary = path / "summary.json"
        self.log = path / "run.log"
        self.picture = path / "final.png"

    @classmethod
    def fresh(cls, name: str) -> "RunDirectory":
        """A new folder under `runs/`. Making it is what claims it, so jobs that start together get one each."""
        candidates = (Path("runs") / (name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
        with _creating(Path("runs")):
            Path("runs").mkdir(exist_ok=True)
            while True:
                with contextlib.suppress(FileExistsError):
                    (path := next(candidates)).mkdir()
                    return cls(path)

    @classmethod
    def existing(cls, path: Path) -> "RunDirectory":
        directory = cls(path)
        if not path.is_dir():
            raise InputError(f"{path} is not a run directory" if path.exists() else f"there is no {path}")
        if not directory.scenario.exists() and not directory.snapshots():
            raise InputError(f"{path} holds no run: it has neither scenario.toml nor snapshots")
        return directory

    def snapshot(self, step: int) -> Path:
        return self.path / f"snapshot_{step:08d}.h5"

    def snapshots(self) -> dict[int, Path]:
        """By step, oldest first."""
        found = {int(match[1]): path for path in self.path.iterdir() if (match := _SNAPSHOT.fullmatch(path.name))}
        return dict(sorted(found.items()))

    def require_free(self, overwrite: bool) -> None:
        """Refuse a place that cannot take a new run, without touching it."""
        with _creating(self.path):
            nearest = next(folder for folder in (self.path, *self.path.absolute().parents) if folder.exists())
            if not nearest.is_dir():
                raise InputError(f"cannot write a run into {self.path}: {nearest} is a file")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"cannot write a run into {self.path}: {nearest} is not writable")
            if not overwrite and self._own_files():
                raise InputError(
                    f"{self.path} already holds a run: continue it with `resume {self.path}`, "
                    "replace it with --overwrite, or choose another --output"
                )

    def clear(self) -> None:
        """Remove a run's files, and no others."""
        for path in [*self._own_files(), *(path for pattern in _DERIVED for path in self.path.glob(pattern))]:
            path.unlink(missing_ok=True)

    def holds(self, path: Path) -> bool:
        return path.resolve() in [own.resolve() for own in self._own_files()]

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other jobs out. The kernel drops the lock when its process dies, so none is ever left behind."""
        with _creating(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._take_lock(descriptor)
            for partial in self.path.glob(f".*{PARTIAL_SUFFIX}"):
                partial.unlink(missing_ok=True)
            yield
        finally:
            os.close(descriptor)

    def _take_lock(self, descriptor: int) -> None:
        try:
            _lock_patiently(descriptor)
        except OSError as error:
            if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                holder = os.read(descriptor, 200).decode(errors="replace").strip()
                raise InputError(
                    f"another job is running in {self.path}" + (f" ({holder})" if holder else "")
                ) from None
            warnings.warn(f"the file system of {self.path} has no locks: take care to run one job in it", stacklevel=2)
        with contextlib.suppress(OSError):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}\n".encode())

    def _own_files(self) -> list[Path]:
        if not self.path.is_dir():
            return []
        named = (self.scenario, self.diagnostics, self.summary, self.log, self.picture)
        return [*self.snapshots().values(), *(path for path in named if path.exists())]


def _lock_patiently(descriptor: int) -> None:
    deadline = time.monotonic() + LOCK_PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError, PermissionError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.05)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def _creating(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write a run into {path}: {error.strerror}") from None
