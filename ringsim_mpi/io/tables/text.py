"""Each rank reads the rows in its share of a text table's bytes, a few megabytes at a time.

numpy's parser takes clean runs of lines. Any run that it refuses is read again line by line, which either
copes or names the line and the cause.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.cells import clean, is_blank, is_comment, split_cells
from ringsim_mpi.io.tables.columns import SKIPPED, particles_from
from ringsim_mpi.io.tables.dialect import find_dialect
from ringsim_mpi.io.tables.header import as_header
from ringsim_mpi.io.tables.lines import MAX_LINE_LENGTH, Line, TextFile
from ringsim_mpi.io.tables.numbers import NumberReader, Where, require_one_decimal_mark
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import MARKS, Particles, first_fault
from ringsim_mpi.settings.contents import Table

_SUMMARY_ROW = re.compile(r"(?i)(grand )?(totals?|sum|mean|average)\b")


class TextTable:
    def __init__(self, path: Path, settings: Table, G: float, needs_radii: bool = True) -> None:
        self._path = path
        with self._open() as file:
            self._dialect = find_dialect(file, settings, G, needs_radii)
        self._end = self._dialect.frame.end if self._dialect.frame else file.size
        self.rows = (self._end - self._dialect.first_row) // self._dialect.row_bytes
        self._rows_read = 0
        self.has_ids = "id" in self._dialect.names
        # Semicolons come from countries that write a thousand as 1.000.
        self._numbers = NumberReader(settings.decimal, doubts_points=self._dialect.separator == ";")

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        with self._open() as file:
            first = self._dialect.first_row
            start, stop = (file.line_start(first + (self._end - first) * part // ranks) for part in (rank, rank + 1))
            yield self._particles([])
            for offset, raw in file.chunks(start, stop):
                text = clean(raw)
                particles = self._read_quickly(text)
                if particles is None:
                    particles = self._read_carefully(file, offset, text)
                self._rows_read += len(particles)
                yield particles

    def check(self, comm: Comm) -> None:
        readers = comm.allgather(self._numbers)
        with self._open() as file:
            require_one_decimal_mark(readers, lambda where: file.place(*where), 'set particles.decimal = "{}"')
        if (frame := self._dialect.frame) and (rows := comm.total(self._rows_read)) != frame.atoms:
            raise InputError(f"{self._path}: ITEM: NUMBER OF ATOMS is {frame.atoms:,}, but the frame has {rows:,} rows")

    @contextlib.contextmanager
    def _open(self) -> Iterator[TextFile]:
        with self._path.open("rb") as stream:
            yield TextFile(self._path, stream)

    def _read_quickly(self, text: str) -> Particles | None:
        """Return the particles, or None unless all lines are plain, good rows with a decimal mark already noted."""
        separator, names = self._dialect.separator, self._dialect.names
        if not all(self._numbers.is_settled(mark) for mark in ".," if mark != separator and mark in text):
            return None
        if separator != ",":
            text = text.replace(",", ".")
        if separator is not None:
            text = text.replace(f"{separator}\n", "\n")
        lines = text.split("\n")
        if max(map(len, lines)) > MAX_LINE_LENGTH or (names[0] == SKIPPED and not all(map(_starts_a_row, lines))):
            return None
        if "D" in text or "d" in text:
            lines = text.replace("D", "e").replace("d", "e").split("\n")
        columns = self._load(lines, id_type="i8")
        if columns is None and self.has_ids:  # np.savetxt writes ids as it writes any number.
            columns = self._load(lines, id_type="f8")
            if columns is not None and not np.all((np.abs(ids := columns["id"]) < 2**53) & (ids == np.rint(ids))):
                return None
        if columns is None or not all(np.isin(columns.get(name, 0), (0, 1)).all() for name in MARKS):
            return None
        particles = self._from_columns(columns)
        return None if first_fault(particles) else particles

    def _load(self, lines: list[str], id_type: str) -> dict[str, Any] | None:
        names, types = self._dialect.names, {SKIPPED: "U1", "id": id_type}
        row_type = [(str(k), types.get(name, "f8")) for k, name in enumerate(names)]
        try:
            with warnings.catch_warnings(action="error"):
                rows = np.loadtxt(lines, row_type, comments=None, delimiter=self._dialect.separator, ndmin=1)
        except (ValueError, Warning):
            return None
        return {name: rows[str(k)] for k, name in enumerate(names)}

    def _read_carefully(self, file: TextFile, offset: int, text: str) -> Particles:
        rows: dict[int, list[Any]] = {}
        for number, line in enumerate(text.split("\n")):
            if len(line) > MAX_LINE_LENGTH:
                raise file.too_long(offset, number)
            try:
                if not self._is_skipped(line):
                    rows[number] = self._parse_row(line, (offset, number))
            except ValueError as error:
                raise InputError(f"{file.place(offset, number)}: {error}") from None
        particles = self._particles(list(rows.values()))
        if fault := first_fault(particles):
            raise InputError(f"{file.place(offset, list(rows)[fault[0]])}: {fault[1]}")
        return particles

    def _is_skipped(self, line: str) -> bool:
        """Tell whether a line is blank, a comment, or the header again where tables have been joined."""
        header = self._dialect.header
        if is_blank(line) or (header is not None and line.strip() == header.line.text.strip()):
            return True
        if not is_comment(line):
            return False
        if header is not None and is_comment(header.line.text):
            other = as_header(Line(0, line))
            if other.is_complete and other.labels != as_header(header.line).labels:
                raise ValueError("this header differs from the first: join only tables with the same columns")
        return True

    def _parse_row(self, line: str, where: Where) -> list[Any]:
        names, cells = self._dialect.names, split_cells(line, self._dialect.separator)
        if cells and _SUMMARY_ROW.match(cells[0]):
            raise ValueError(f"the row {cells[0]!r} is no particle: remove it")
        while len(cells) > len(names) and not cells[-1]:
            cells.pop()
        if len(cells) != len(names):
            is_first = where == (self._dialect.first_row, 0)
            hint = "; if it is no particle, pass over it with particles.skip_lines" if is_first else ""
            raise ValueError(
                f"there are {len(names)} columns, but the row {line.strip()[:40]!r} has {len(cells)}{hint}"
            )
        return [None if name == SKIPPED else self._read_cell(name, cell, where) for name, cell in zip(names, cells)]

    def _read_cell(self, name: str, cell: str, where: Where) -> Any:
        if name not in MARKS:
            return self._numbers.read(name, cell, where)
        word = cell.lower()
        value = word == "true" if word in ("true", "false") else self._numbers.read(name, cell, where)
        if value not in (0, 1):
            raise ValueError(f"{name} is {cell!r}, but must be 0, 1, true or false")
        return value

    def _particles(self, rows: list[list[Any]]) -> Particles:
        named = [(k, name) for k, name in enumerate(self._dialect.names) if name != SKIPPED]
        return self._from_columns(
            {name: np.array([row[k] for row in rows], int if name == "id" else float) for k, name in named}
        )

    def _from_columns(self, columns: dict[str, Any]) -> Particles:
        scales = self._dialect.frame.scales if self._dialect.frame else {}
        unscaled = {axis: low + length * columns[axis] for axis, (low, length) in scales.items() if axis in columns}
        return particles_from(columns | unscaled)


def _starts_a_row(line: str) -> bool:
    """Tell whether a line is neither a comment nor a row of totals.

    Where the first column is not read, numpy would take either for a particle.
    """
    return not (is_comment(line) or _SUMMARY_ROW.match(line.lstrip(' \t"')))
