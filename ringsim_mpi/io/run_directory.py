"""A run's folder has files with fixed names, and a lock that keeps a second job out."""

import contextlib
import itertools
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.io.atomic import PARTIAL_SUFFIX
from ringsim_mpi.io.lock import FolderLock
from ringsim_mpi.io.ownership import is_ours

LOCK_TIMEOUT_SECONDS = 5.0
"""mpirun can return while a killed rank is still giving up its memory, and only then its lock."""

_STEP = "(?:[0-9]{8}|[1-9][0-9]{8,})"
_SNAPSHOT = re.compile(rf"snapshot_({_STEP})\.h5")
_LIGHT = "light-(azimuth|phase|elevation)"
_LEFT_OVER = re.compile(rf"snapshot_{_STEP}\.h5(-[0-9]+)?\.damaged|\.{_LIGHT}\.csv\.seal")
_DERIVED = re.compile(
    rf"(snapshot_{_STEP}|series|phase|moonlet|edges|space-time|transmission|sizes|clumps|orbits|structure|lit|{_LIGHT})\.(png|pdf|svg)"
    rf"|final\.png|{_LIGHT}\.csv|movie\.(gif|mp4)|(report(-before-step-[0-9]+)?|run)\.html"
)
"""The names that commands give to what they make of a run."""


class RunDirectory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.scenario = path / "scenario.toml"
        self.settings_record = path / ".settings.json"
        self.request = path / ".request.toml"
        """The settings as they were asked for, before set-up filled in what they left open."""
        self.line = path / ".line.json"
        """The scenario's name and the settings that `run --resume` was last given."""
        self.diagnostics = path / "diagnostics.csv"
        self.events = path / "events.csv"
        self.summary = path / "summary.json"
        self.warnings = path / ".warnings.json"
        self.log = path / "run.log"
        self.picture = path / "final.png"
        self.report = path / "report.html"
        self.study_mark = path / ".study"
        """A folder with this empty file holds a study, whose runs are in the folders below it."""

    @classmethod
    def fresh(cls, name: str) -> "RunDirectory":
        """Make a new folder under `runs/`. Making it is what claims it, so jobs that start together get one each."""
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
        if not (directory.scenario.exists() or directory.settings_record.exists() or directory.snapshots()):
            directory.refuse_a_study()
            raise InputError(f"{path} holds no run: it has neither scenario.toml nor snapshots")
        return directory

    def snapshot(self, step: int) -> Path:
        return self.path / f"snapshot_{step:08d}.h5"

    def snapshots(self) -> dict[int, Path]:
        """Return the snapshots' paths by step, oldest first."""
        found = {int(match[1]): path for path in self.path.iterdir() if (match := _SNAPSHOT.fullmatch(path.name))}
        return dict(sorted(found.items()))

    def holds_a_run(self) -> bool:
        return self.path.is_dir() and bool(self.snapshots() or self.settings_record.exists() or is_ours(self.scenario))

    def has_begun(self) -> bool:
        """Tell whether a run has got further than its header and its first row, which a new start writes again."""
        with contextlib.suppress(OSError), self.diagnostics.open("rb") as rows:
            if len(list(itertools.islice(rows, 3))) == 3:
                return True
        return bool(self.snapshots()) or self.summary.exists()

    def refuse_a_study(self) -> None:
        if os.path.lexists(self.study_mark):
            raise InputError(
                f"{self.path} holds a study, and not one run: name the folder of one of its runs, or repeat the "
                "study's own line to go on with it and to write its report"
            )

    def read_summary(self) -> dict[str, Any]:
        """Return the summary, which is empty until a job has ended, and if the file cannot be read."""
        with contextlib.suppress(OSError, ValueError):
            if isinstance(summary := json.loads(self.summary.read_bytes()), dict):
                return summary
        return {}

    def require_writable(self) -> None:
        with _creating(self.path):
            nearest = next(folder for folder in (self.path, *self.path.absolute().parents) if folder.exists())
        if not nearest.is_dir():
            raise InputError(f"cannot write a run into {self.path}: {nearest} is a file")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"cannot write a run into {self.path}: {nearest} is not writable")

    def require_free(self) -> None:
        """Refuse a folder that has a run's files. A request alone is from a job that was killed before it began."""
        with _creating(self.path):
            taken = [path for path in self._run_files() if path != self.request]
        if not taken:
            return
        if self.scenario.exists() or self.snapshots():
            raise InputError(
                f"{self.path} already holds a run: continue it with `resume {self.path}`, "
                "replace it with --overwrite, or choose another --output"
            )
        raise InputError(
            f"{self.path} already holds {taken[0].name}: replace it with --overwrite, or choose another --output"
        )

    def clear(self) -> None:
        """Remove a run's files and what was made of them, but no picture or table that is not as we wrote it."""
        for path in self._replaceable():
            path.unlink(missing_ok=True)
        if left := ", ".join(path.name for path in self._matching(_DERIVED)):
            warn("file-kept", f"--overwrite leaves what was changed or made by something else: {left}")

    def date_report(self, step: int) -> None:
        """Rename our report, as the run goes on from this step and outgrows it."""
        if is_ours(self.report):
            self.report.replace(self.report.with_stem(f"report-before-step-{step + 1}"))

    def holds(self, path: Path) -> bool:
        """Tell whether `clear` would remove a file, or a link to it."""
        return os.path.realpath(path) in map(os.path.realpath, self._replaceable())

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other jobs out, and remove what a killed one was writing."""
        with contextlib.ExitStack() as stack:
            with _creating(self.path):
                self.path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FolderLock(self.path).held(LOCK_TIMEOUT_SECONDS))
                names = [path.name for path in (self.scenario, *self._named())]
                for partial in self.path.glob(f".*{PARTIAL_SUFFIX}"):
                    if (name := partial.stem[1:]) in names or _SNAPSHOT.fullmatch(name):
                        partial.unlink(missing_ok=True)
            yield

    def has_foreign_events(self) -> bool:
        """Tell whether `events.csv`, a name that earlier versions left free, does not start as ours do."""
        with contextlib.suppress(OSError), self.events.open("rb") as file:
            return not file.read(100).startswith(b"event,time,step,kind,")
        return os.path.lexists(self.events)

    def _named(self) -> list[Path]:
        events = [] if self.has_foreign_events() else [self.events]
        hidden = self.settings_record, self.request, self.line, self.warnings
        return [*events, self.diagnostics, self.summary, self.log, self.picture, *hidden]

    def _run_files(self) -> list[Path]:
        """Return the run's own files, without a `scenario.toml` that the user has written or edited."""
        if not self.path.is_dir():
            return []
        named = [*filter(os.path.lexists, self._named()), *filter(is_ours, [self.scenario])]
        return [*self.snapshots().values(), *named]

    def _replaceable(self) -> list[Path]:
        files = (path for path in self._run_files() if path != self.picture)
        return [*files, *filter(is_ours, self._matching(_DERIVED)), *self._matching(_LEFT_OVER)]

    def _matching(self, names: re.Pattern[str]) -> list[Path]:
        return sorted(path for path in self.path.glob("*") if names.fullmatch(path.name) and not path.is_dir())


@contextlib.contextmanager
def _creating(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write a run into {path}: {error.strerror}") from None
