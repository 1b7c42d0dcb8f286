"""`diagnostics.csv` and `events.csv` hold numbers with all their digits, so equal files mean equal bits.

Each row has its own whole number in the first column, the `key`.
"""

import contextlib
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.io.atomic import write_atomically
from ringsim_mpi.io.lock import require_not_lost
from ringsim_mpi.io.ownership import kept_name, set_aside
from ringsim_mpi.io.tables.numbers import plain_rows
from ringsim_mpi.io.tables.samples import Samples, holds_ids, holds_words, read_samples

_WIDER_THAN_IDS = np.longdouble if np.finfo(np.longdouble).nmant >= 62 else object


def append_rows(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    require_not_lost(path)
    key = next(iter(columns))
    if not _can_take_a_row(path, key):  # It has been saved again under a running job.
        try:
            keep_rows(path, lambda number: number < columns[key][0], key=key)
        except InputError:
            set_aside(path)
    with path.open("a+", encoding="utf-8") as file:
        file.seek(0)
        header = file.readline().strip()
        # A file begun by an earlier version keeps its columns.
        names = header.split(",") if header else list(columns)
        spelt = {name.lower(): name for name in columns}  # `keep_rows` leaves the header in lower case.
        names = [name if name in columns else spelt.get(name, name) for name in names]
        if unrecorded := [name for name in columns if name not in names]:
            warn("unrecorded-columns", f"{path} has no column for {', '.join(unrecorded)}, which go unrecorded")
        rows = zip(*(columns.get(name, [math.nan] * len(columns[key])) for name in names))
        file.write("".join(",".join(map(str, row)) + "\n" for row in (rows if header else [names, *rows])))


def sync(path: Path) -> None:
    require_not_lost(path)
    if path.exists():
        with path.open("a") as file:
            os.fsync(file.fileno())


def keep_rows(path: Path, is_wanted: Callable[[int], bool], crashed_by: float = -1, key: str = "step") -> list[int]:
    """Leave only the wanted rows, in our own form, and return their steps.

    A crash explains a last line that is cut short, and unwanted rows up to the step `crashed_by`. If anything else
    is to change, the file is copied first.
    """
    if not path.exists():
        return []
    data = _read(path)
    samples = read_samples(path, data, key)
    kept = [step for step in samples.rows if is_wanted(step)]
    if (content := _in_our_form(samples, kept)) == data:
        return kept
    ended = [step for step in samples.rows if step != samples.unended]
    is_as_written = _in_our_form(samples, ended) == data[: data.rfind(b"\n") + 1] and not samples.faults
    if not is_as_written or any(step > crashed_by and not is_wanted(step) for step in samples.rows):
        write_atomically(copy := kept_name(path), data)
        left_out = f" ({samples.faults[0]})" if samples.faults else ""
        warn("file-kept", f"{path} is rewritten for the run to go on{left_out}; {copy.name} keeps it as it was")
    write_atomically(path, content)
    return kept


def read_series(path: Path, whole_until: float = math.inf, key: str = "step") -> dict[str, Any]:
    """Return the columns by name, in order of steps, or none if there is no row yet.

    Past the step `whole_until`, a last row with no line end may have lost digits, and is left out.
    """
    if key == "step":
        with contextlib.suppress(OSError, ValueError):
            return _read_as_written(path)
    samples = read_samples(path, _read(path) if path.exists() else b"", key)
    if samples.faults:
        raise InputError(samples.faults[0])
    if not samples.rows:
        return {}
    kinds = [(name, "U24" if holds_words(key, name) or holds_ids(key, name) else "f8") for name in samples.names]
    table = plain_rows(samples.rows.values(), kinds, ",")
    steps = table["step" if "step" in samples.names else key]
    table = table[(table[key] != samples.unended) | (steps <= whole_until)]
    if not len(table):
        return {}
    return {name: _exact_ids(table[name]) if holds_ids(key, name) else table[name] for name in samples.names}


def _read_as_written(path: Path) -> dict[str, Any]:
    """Read diagnostics at numpy's speed. Raise a ValueError unless they are whole, in order, and in our own form."""
    with path.open("rb") as file:
        header = file.readline().decode("ascii").lower().rstrip("\n")
        if not re.fullmatch(r"step,time(,\w+)*", header):
            raise ValueError
        table = plain_rows(file, [(name, "f8") for name in header.split(",")], ",")
        file.seek(-1, os.SEEK_CUR)  # Not from the end, which a running job may have moved.
        is_ended = file.read(1) == b"\n"
    steps = table["step"]
    are_steps = np.all(steps == steps.round()) and np.all(np.diff(steps, prepend=-1, append=2**63) > 0)
    if not (is_ended and are_steps and np.isfinite(table["time"]).all()):
        raise ValueError
    return {name: table[name] for name in table.dtype.names}


def _exact_ids(cells: Any) -> Any:
    """Return a column of ids as integers or, if some are missing, as numbers that round none of the others."""
    is_missing = np.isin(cells, ("nan", "inf", "-inf"))
    ids = np.where(is_missing, "0", cells).astype(np.int64)
    if is_missing.any():
        ids = ids.astype(np.float64 if ids.max() <= 2**53 else _WIDER_THAN_IDS)
        ids[is_missing] = math.nan
    return ids


def holds_events(path: Path) -> bool:
    with contextlib.suppress(InputError):
        return {"kind", "id", "into"} <= set(read_samples(path, _read(path), "event").names)
    return False


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _in_our_form(samples: Samples, steps: list[int]) -> bytes:
    lines = [",".join(samples.names), *(samples.rows[step] for step in steps)]
    return "".join(f"{line}\n" for line in lines if line).encode()


def _can_take_a_row(path: Path, key: str) -> bool:
    if not path.exists() or not path.stat().st_size:
        return True
    with path.open("rb") as file:
        header = file.readline()
        file.seek(-1, os.SEEK_END)
        return header.startswith(f"{key},time".encode()) and header.isascii() and file.read() == b"\n"
