"""A run's log is the record of the warnings that it has given: even a job that is killed has added to it."""

import contextlib
import json
import re
from collections.abc import Iterable

from ringsim_mpi.io.run_directory import RunDirectory

PREFIX = "warning: "

_FIGURE_OR_PLURAL = re.compile(r"(?<![\w/])\d[\d.,]*(e[+-]?\d+)?( [kMGTP]?B\b)?|s\b")


def read_warnings(directory: RunDirectory, more: Iterable[str] = ()) -> list[str]:
    """Return a run's warnings, oldest first, and then `more`.

    Of those that differ only in their figures, as after resuming, only the first is kept.
    """
    kinds: dict[str, str] = {}
    for message in (*_summarised(directory), *_logged(directory), *more):
        kinds.setdefault(_FIGURE_OR_PLURAL.sub("", message), message)
    return list(kinds.values())


def _logged(directory: RunDirectory) -> list[str]:
    with contextlib.suppress(OSError), directory.log.open(encoding="utf-8", errors="replace") as lines:
        return [line.removeprefix(PREFIX).rstrip() for line in lines if line.startswith(PREFIX) and line[-1] == "\n"]
    return []


def _summarised(directory: RunDirectory) -> list[str]:
    """Return the summary's copy of the warnings, which outlives a log that was deleted or left behind."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return [str(message) for message in json.loads(directory.summary.read_bytes())["warnings"]]
    return []
