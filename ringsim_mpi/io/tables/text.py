"""Each rank reads the rows in its share of a text table's bytes, a few megabytes at a time.

numpy's parser takes clean runs of lines. Any run that it refuses is read again line by line, which either
copes or names the line and the cause.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables import header
from ringsim_mpi.io.tables.columns import SKIPPED, name_columns, particles_from
from ringsim_mpi.io.tables.dialect import COMMENT, Dialect
from ringsim_mpi.io.tables.lammps import ITEM, read_frame
from ringsim_mpi.io.tables.lines import Line, TextFile
from ringsim_mpi.io.tables.numbers import NumberReader, Where, as_id, plain_rows, require_one_decimal_mark
from ringsim_mpi.io.tables.units import check_units
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import MARKS, Particles, first_fault
from ringsim_mpi.settings.contents import Table

_SUMMARY_ROW = re.compile(r'(?i)[\s"]*((?:grand )?(?:totals?|sum|mean|average))\b')


class TextTable:
    def __init__(self, path: Path, settings: Table, G: float, needs_radii: bool = True) -> None:
        file = self._file = TextFile(path)
        skipped = settings.skip_lines
        preamble, rows = header.read_start(file, 1 + (skipped or 0))
        item = next((number for number, text in preamble if ITEM.match(text)), None)
        frame = self._frame = read_frame(file, item, is_chosen=skipped is not None) if item else None
        if frame:
            rows = header.read_start(file, frame.dialect.number)[1]
        self._start = file.offset_of(rows[0][0]) if rows else file.size
        self._end = frame.end if frame else file.size
        if self._start >= self._end:
            below = f" below the {skipped:,} lines of particles.skip_lines" if skipped else ""
            raise InputError(f"{path} has no row of numbers{below}")

        dialect, place = self._find_labels(preamble, rows[0][0], settings.columns)
        sample = [text for _, text in rows]
        dialect = dialect.fitted_to(sample)
        if not frame and header.has_unnamed_index(dialect, sample):
            dialect = dialect._replace(labels=["", *dialect.labels])
        self._dialect = dialect
        self._names = name_columns(dialect.labels, place, needs_radii)
        check_units(self._names, dialect.labels, G, place)

        row_bytes = sum(len(f"{text}\n".encode(file.encoding, "replace")) for text in sample) // len(sample)
        self.rows = (self._end - self._start) // row_bytes
        self.has_ids = "id" in self._names
        self._rows_read = 0
        # Semicolons come from countries that write a thousand as 1.000.
        self._numbers = NumberReader(settings.decimal, doubts_points=dialect.separator == ";")

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        length = self._end - self._start
        start, stop = (self._file.line_start(self._start + length * part // ranks) for part in (rank, rank + 1))
        yield self._read_carefully([], start)
        for offset, lines in self._file.chunks(start, stop):
            particles = self._read_quickly(lines) or self._read_carefully(lines, offset)
            self._rows_read += len(particles)
            yield particles

    def check(self, comm: Comm) -> None:
        require_one_decimal_mark(comm.allgather(self._numbers), self._file, 'set particles.decimal = "{}"')
        if self._frame and (rows := comm.total(self._rows_read)) != self._frame.atoms:
            stated = f"ITEM: NUMBER OF ATOMS is {self._frame.atoms:,}"
            raise InputError(f"{self._file.path}: {stated}, but the frame has {rows:,} rows")

    def _find_labels(self, preamble: list[Line], first_row: int, columns: list[str] | None) -> tuple[Dialect, str]:
        """Return the labels of the columns, and the place that gives them, for messages."""
        file = self._file
        if dialect := self._frame.dialect if self._frame else header.find_header(preamble, file):
            style = f", a dump in {self._frame.units} units" if self._frame and self._frame.units else ""
            place = f"{file.path}{style}, line {dialect.number}"
            return dialect if columns is None else header.renamed(dialect, columns, place), place
        if not columns:
            raise InputError(
                f"{file.place(first_row)}: no header names the columns (mass, radius, x, y, z, vx, vy, vz); "
                "add one, or list them in particles.columns"
            )
        header.refuse_damaged_rows(preamble, file)
        return Dialect(columns), f"{file.path}, particles.columns"

    def _read_quickly(self, lines: list[str]) -> Particles | None:
        """Return the particles, or None unless all lines are plain, good rows with a decimal mark already noted."""
        separator = self._dialect.separator
        text = "\n".join(lines) + "\n"
        if not all(self._numbers.is_settled(mark) for mark in ".," if mark != separator and mark in text):
            return None
        # Where the first column is not read, numpy would take a comment or a row of totals for a particle.
        if self._names[0] == SKIPPED and any(COMMENT.match(line) or _SUMMARY_ROW.match(line) for line in lines):
            return None
        if separator != ",":
            text = text.replace(",", ".")
        if separator is not None:
            text = text.replace(f"{separator}\n", "\n")
        lines = text.replace("D", "e").replace("d", "e").split("\n")
        for id_type in ("i8", "f8"):  # np.savetxt writes ids as it writes any number.
            types = [(str(k), {SKIPPED: "U1", "id": id_type}.get(name, "f8")) for k, name in enumerate(self._names)]
            with contextlib.suppress(ValueError):
                rows = plain_rows(lines, types, separator)
                particles = self._from_columns({name: rows[str(k)] for k, name in enumerate(self._names)})
                return None if first_fault(particles) else particles
        return None

    def _read_carefully(self, lines: list[str], offset: int) -> Particles:
        rows: dict[int, dict[str, float]] = {}
        for number, line in enumerate(lines, 1):
            try:
                if not self._dialect.is_skipped(line):
                    rows[number] = self._read_row(line, (number, offset))
                elif header.is_other_header(line, self._dialect):
                    raise ValueError("this header differs from the first: join only tables with the same columns")
            except ValueError as error:
                raise InputError(f"{self._file.place(number, offset)}: {error}") from None
        types = {name: int if name == "id" else float for name in self._names if name != SKIPPED}
        columns = {name: np.array([row[name] for row in rows.values()], kind) for name, kind in types.items()}
        particles = self._from_columns(columns)
        if fault := first_fault(particles):
            raise InputError(f"{self._file.place(list(rows)[fault[0]], offset)}: {fault[1]}")
        return particles

    def _read_row(self, line: str, where: Where) -> dict[str, float]:
        if summary := _SUMMARY_ROW.match(line):
            raise ValueError(f"the row {summary[1]!r} is no particle: remove it")
        advice = "; if it is no particle, pass over it with particles.skip_lines" if where == (1, self._start) else ""
        cells = zip(self._names, self._dialect.cells(line, advice))
        return {name: self._read_cell(name, cell, where) for name, cell in cells if name != SKIPPED}

    def _read_cell(self, name: str, cell: str, where: Where) -> float:
        if name in MARKS and cell.lower() in ("true", "false"):
            return cell.lower() == "true"
        value = self._numbers.read(name, cell, where)
        if name in MARKS and value not in (0, 1):
            raise ValueError(f"{name} is {cell!r}, but must be 0, 1, true or false")
        return as_id(name, cell, value) if name == "id" else value

    def _from_columns(self, columns: dict[str, Any]) -> Particles:
        scales = self._frame.scales if self._frame else {}
        unscaled = {axis: low + length * columns[axis] for axis, (low, length) in scales.items() if axis in columns}
        return particles_from(columns | unscaled)
