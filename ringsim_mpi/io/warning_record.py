"""A run keeps its warnings as data, which each job adds to as they come, so that even a killed job leaves its own."""

import contextlib
import json
import re
from collections.abc import Sequence
from typing import NamedTuple

from ringsim_mpi.io.atomic import write_atomically
from ringsim_mpi.io.run_directory import RunDirectory

PREFIX = "warning: "

_TOLD_BY_TEXT = {"file-kept", "damaged-snapshot", "other"}
"""Two warnings with one of these codes may be about different things."""
_UNCODED = "uncoded"
"""A warning gets this code if only its text is known, as in the runs of earlier releases."""
_FIGURE_OR_PLURAL = re.compile(r"(?<![\w/])\d[\d.,]*(e[+-]?\d+)?( [kMGTP]?B\b)?|s\b")


class RecordedWarning(NamedTuple):
    code: str
    message: str

    def repeats(self, earlier: "RecordedWarning") -> bool:
        """Tell whether this warning says again what an earlier job has said, perhaps with other figures."""
        if self.code in _TOLD_BY_TEXT:
            return self.message == earlier.message
        if earlier.code == _UNCODED:
            return _wording(self.message) == _wording(earlier.message)
        return self.code == earlier.code


def write_warnings(directory: RunDirectory, warnings: Sequence[RecordedWarning]) -> None:
    write_atomically(directory.warnings, json.dumps([warning._asdict() for warning in warnings], indent=2) + "\n")


def read_warnings(directory: RunDirectory) -> list[RecordedWarning]:
    """Return a run's warnings, oldest first. With no record that can be read, they come from its summary and log."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        entries = json.loads(directory.warnings.read_bytes())
        if found := [RecordedWarning(str(entry["code"]), str(entry["message"])) for entry in entries]:
            return found
    summarised, kinds = directory.read_summary().get("warnings"), dict[str, str]()
    for message in (*map(str, summarised if isinstance(summarised, list) else ()), *_logged(directory)):
        kinds.setdefault(_wording(message), message)
    return [RecordedWarning(_UNCODED, message) for message in kinds.values()]


def _logged(directory: RunDirectory) -> list[str]:
    with contextlib.suppress(OSError), directory.log.open(encoding="utf-8", errors="replace") as lines:
        return [line.removeprefix(PREFIX).rstrip() for line in lines if line.startswith(PREFIX) and line[-1] == "\n"]
    return []


def _wording(message: str) -> str:
    return _FIGURE_OR_PLURAL.sub("", message)
