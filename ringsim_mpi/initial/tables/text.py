"""Reading the rows of a text table: each rank its share of the bytes, a few megabytes at a time.

numpy's parser takes clean runs of lines. Any run that it refuses is read again line by line, which either
copes or names the line and the cause.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.config.sections import Table
from ringsim_mpi.errors import InputError
from ringsim_mpi.initial.tables.columns import SKIPPED, particles_from
from ringsim_mpi.initial.tables.dialect import (
    NUMBER,
    Dialect,
    clean_line,
    find_dialect,
    is_blank_or_comment,
    split_cells,
)
from ringsim_mpi.initial.tables.lines import MAX_LINE_LENGTH, TextFile
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles, first_fault

_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_CERTAIN_COMMA = "a comma that cannot group thousands"


class TextTable:
    def __init__(self, path: Path, settings: Table, gravity: float) -> None:
        self._path, self._decimal = path, settings.decimal
        with path.open("rb") as stream:
            file = TextFile(path, stream)
            self._dialect: Dialect = find_dialect(file, settings.columns, gravity)
        self.rows = (file.size - self._dialect.first_row) // self._dialect.row_bytes
        self.has_ids = "id" in self._dialect.names
        self._first_with: dict[str, tuple[int, int]] = {}
        """For each decimal mark met, the offset of a run of lines and the line in it."""

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        with self._path.open("rb") as stream:
            file, first = TextFile(self._path, stream), self._dialect.first_row
            start, stop = (file.line_start(first + (file.size - first) * part // ranks) for part in (rank, rank + 1))
            yield self._particles([])
            for offset, text in file.chunks(start, stop):
                particles = self._read_quickly(offset, text)
                yield self._read_carefully(file, offset, text) if particles is None else particles

    def check(self, comm: Comm) -> None:
        """Refuse a table in which a comma or a point could be grouping thousands."""
        first_with: dict[str, tuple[int, int]] = {}
        for found in comm.allgather(self._first_with):
            first_with = found | first_with
        if "," not in first_with:
            return
        with self._path.open("rb") as stream:
            file = TextFile(self._path, stream)
            if "." in first_with:
                comma, point = (file.place(*first_with[mark]) for mark in ",.")
                raise InputError(
                    f"{comma} has a comma in a number, and {point.rpartition(', ')[2]} a point: "
                    "write numbers with one decimal mark and no thousands separators"
                )
            if _CERTAIN_COMMA not in first_with and self._decimal is None:
                raise InputError(
                    f"{file.place(*first_with[','])}: the commas in numbers could mark decimals or thousands; "
                    'if they mark decimals, set particles.decimal = ","'
                )

    def _read_quickly(self, offset: int, text: str) -> Particles | None:
        separator, marks = self._dialect.separator, [mark for mark in ".," if mark in text]
        if separator == ",":
            marks = [mark for mark in marks if mark != ","]
        # The first lines with a mark go the careful way, which notes where they are.
        is_settled = all(mark in self._first_with for mark in marks) and (
            "," not in marks or _CERTAIN_COMMA in self._first_with
        )
        if (
            marks == ["."]
            and not is_settled
            and self._decimal != ","
            and NUMBER.fullmatch(self._first_number_with_point(text))
        ):
            self._first_with["."], is_settled = (offset, 0), True
        lines = (text.replace(",", ".") if "," in marks else text).replace("D", "e").replace("d", "e").split("\n")
        if not is_settled or max(map(len, lines)) > MAX_LINE_LENGTH:
            return None
        kinds = {SKIPPED: "U1", "id": "i8"}
        dtype = [(f"{k}", kinds.get(name, "f8")) for k, name in enumerate(self._dialect.names)]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                rows = np.loadtxt(lines, dtype, comments=None, delimiter=separator, ndmin=1)
        except (ValueError, Warning):
            return None
        # A comment's first cell would pass for a skipped column.
        if self._dialect.names[0] == SKIPPED and not np.char.isalnum(rows["0"]).all():
            return None
        particles = particles_from({name: rows[f"{k}"] for k, name in enumerate(self._dialect.names)})
        return None if first_fault(particles) else particles

    def _first_number_with_point(self, text: str) -> str:
        cells = split_cells(clean_line(text.partition("\n")[0]), self._dialect.separator)
        return next((cell for cell, name in zip(cells, self._dialect.names) if "." in cell and name != SKIPPED), "")

    def _read_carefully(self, file: TextFile, offset: int, text: str) -> Particles:
        rows, line_numbers = [], []
        for number, raw in enumerate(text.split("\n")):
            line = clean_line(raw)
            if len(line) > MAX_LINE_LENGTH:
                raise file.too_long(offset, number)
            if is_blank_or_comment(line) or line.strip() == self._dialect.header:
                continue
            try:
                rows.append(self._parse_line(line, (offset, number)))
            except ValueError as error:
                raise InputError(f"{file.place(offset, number)}: {error}") from None
            line_numbers.append(number)
        particles = self._particles(rows)
        if fault := first_fault(particles):
            raise InputError(f"{file.place(offset, line_numbers[fault[0]])}: {fault[1]}")
        return particles

    def _parse_line(self, line: str, where: tuple[int, int]) -> list[Any]:
        names = self._dialect.names
        cells = split_cells(re.split(r"\s#", line)[0], self._dialect.separator)
        while len(cells) > len(names) and not cells[-1]:
            cells.pop()
        if len(cells) != len(names):
            raise ValueError(f"the row has {len(cells)} values, but there are {len(names)} columns")
        return [None if name == SKIPPED else self._parse_cell(name, cell, where) for name, cell in zip(names, cells)]

    def _parse_cell(self, name: str, cell: str, where: tuple[int, int]) -> float | int:
        if not NUMBER.fullmatch(cell):
            raise ValueError(f"{name} is {repr(cell[:40]) if cell else 'empty'}, but must be a finite number")
        for mark in ".,":
            if mark in cell:
                if self._decimal not in (None, mark):
                    raise ValueError(f"{name} is {cell!r}, but particles.decimal is {self._decimal!r}")
                self._first_with.setdefault(mark, where)
                if mark == "," and not _GROUPED.fullmatch(cell):
                    self._first_with.setdefault(_CERTAIN_COMMA, where)
        value = float(cell.replace(",", ".").lower().replace("d", "e"))
        if name != "id":
            return value
        if cell.lstrip("+-").isdigit() and abs(int(cell)) < 2**63:
            return int(cell)
        if not (value.is_integer() and abs(value) < 2**53):
            raise ValueError(f"id is {cell!r}, but must be a whole number below 2^63")
        return int(value)

    def _particles(self, rows: list[list[Any]]) -> Particles:
        named = [(k, name) for k, name in enumerate(self._dialect.names) if name != SKIPPED]
        return particles_from(
            {name: np.array([row[k] for row in rows], int if name == "id" else float) for k, name in named}
        )
