"""`diagnostics.csv`. Numbers are written with all their digits, so equal files mean equal bits."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.atomic import write_atomically
from ringsim_mpi.jit import Floats


def append_row(path: Path, row: dict[str, float]) -> None:
    with path.open("a+") as file:
        file.seek(0)
        header = file.readline().strip()
        # A file begun by an earlier version keeps its columns.
        names = header.split(",") if header else list(row)
        file.write(
            ("" if header else ",".join(names) + "\n") + ",".join(repr(row.get(name, np.nan)) for name in names) + "\n"
        )


def sync(path: Path) -> None:
    if path.exists():
        with path.open("a") as file:
            os.fsync(file.fileno())


def keep_rows(path: Path, is_wanted: Callable[[int], bool]) -> list[int]:
    """Drop unwanted rows, and any that a crash cut short. Returns the steps of those kept."""
    header, rows = _whole_lines(path)
    kept = [row for row in rows if is_wanted(int(row.partition(",")[0]))]
    if path.exists():
        write_atomically(path, "".join(f"{line}\n" for line in [header, *kept] if line))
    return [int(row.partition(",")[0]) for row in kept]


def read_series(path: Path) -> dict[str, Floats]:
    """Columns by name; none if there is no row yet."""
    header, rows = _whole_lines(path)
    if not rows:
        return {}
    try:
        return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T))
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _whole_lines(path: Path) -> tuple[str, list[str]]:
    lines = path.read_text(errors="replace").split("\n")[:-1] if path.exists() else []
    if not lines:
        return "", []
    if not lines[0].startswith("step,time"):
        raise InputError(f"{path} does not start with the columns step and time: move it aside")
    commas = lines[0].count(",")
    return lines[0], [row for row in lines[1:] if row.count(",") == commas and row.partition(",")[0].isdigit()]
