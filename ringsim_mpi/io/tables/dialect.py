"""This module works out a text table's separator and columns from its first lines."""

import re
from dataclasses import dataclass

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.cells import SEPARATORS, Separator, clean, is_blank, is_comment, split_cells
from ringsim_mpi.io.tables.columns import meaning_of, name_columns
from ringsim_mpi.io.tables.header import TableHeader, find_header, rename
from ringsim_mpi.io.tables.lammps import Frame, is_item, read_frame
from ringsim_mpi.io.tables.lines import Line, TextFile
from ringsim_mpi.io.tables.numbers import is_value
from ringsim_mpi.io.tables.units import check_units
from ringsim_mpi.settings.contents import Table

MAX_PREAMBLE_LINES = 2000

_SAMPLE_LINES = 20
_FEWEST_VALUES = 4
"""A row has at least five values. One that has lost some must still count, to be refused and not skipped."""


@dataclass(frozen=True)
class Dialect:
    separator: Separator
    names: list[str]
    header: TableHeader | None
    first_row: int
    """The first line of data begins at this offset."""
    row_bytes: int
    """A row is about this many bytes long."""
    frame: Frame | None
    """Only a LAMMPS dump has a frame."""


def find_dialect(file: TextFile, settings: Table, G: float, needs_radii: bool) -> Dialect:
    columns, skipped = settings.columns, settings.skip_lines
    preamble, rows = _read_start(file, file.skip_lines(file.start, skipped or 0))
    item = next((line for line in preamble if is_item(line.text)), None)
    frame = None if item is None else read_frame(file, item.offset, is_chosen=skipped is not None)
    if frame is not None:
        rows = [row for row in _read_start(file, frame.header.line.offset)[1] if row.offset < frame.end]
    header = find_header(preamble, file.place) if frame is None else frame.header
    if not rows:
        below = f" below the {skipped:,} lines of particles.skip_lines" if skipped else ""
        raise InputError(f"{file.path} has no row of numbers{below}")
    if header is not None:
        place = file.place(header.line.offset)
        labels = header.labels if columns is None else rename(header.labels, columns, place)
    elif columns is not None:
        place, labels = f"{file.path}, particles.columns", columns
        _refuse_damaged_rows(preamble, file)
    else:
        raise InputError(
            f"{file.place(rows[0].offset)}: no header names the columns (mass, radius, x, y, z, vx, vy, vz); "
            "add one, or list them in particles.columns"
        )
    separator = _separator_of(rows[0].text, header.separator if header else None)
    if frame is None and _has_unnamed_index(rows, separator, labels):
        labels = ["", *labels]
    names = name_columns(labels, place, needs_radii)
    if frame is not None and frame.units:
        place = f"{file.path}, a dump in {frame.units} units, line {file.line_number(frame.header.line.offset)}"
    check_units(names, labels, G, place)
    row_bytes = sum(len(f"{row.text}\n".encode(file.encoding)) for row in rows) // len(rows)
    return Dialect(separator, names, header, rows[0].offset, row_bytes, frame)


def _read_start(file: TextFile, start: int) -> tuple[list[Line], list[Line]]:
    """Return the lines above the data, and its first rows."""
    preamble: list[Line] = []
    rows: list[Line] = []
    for count, (offset, text) in enumerate(file.lines(start)):
        line = Line(offset, clean(text))
        if _is_row(line.text):
            rows.append(line)
        elif not rows:
            preamble.append(line)
        if len(preamble) > MAX_PREAMBLE_LINES:
            raise InputError(f"{file.path}: no row of numbers in the first {MAX_PREAMBLE_LINES:,} lines")
        if count >= len(preamble) + _SAMPLE_LINES:
            break
    return preamble, rows


def _is_row(line: str) -> bool:
    return not is_blank(line) and not is_comment(line) and any(_parts(line, separator) for separator in SEPARATORS)


def _parts(line: str, separator: Separator) -> bool:
    """Tell whether a separator cuts a line into cells of which most are values."""
    cells = [cell for cell in split_cells(line, separator) if cell]
    values = sum(map(is_value, cells))
    return values >= _FEWEST_VALUES and 2 * values > len(cells)


def _separator_of(row: str, of_header: Separator) -> Separator:
    """Return the header's separator if it suits a row, or else one that does.

    A comma is tried last, as it may mark decimals.
    """
    for separator in (of_header, ";", "|"):
        if separator and _parts(row, separator):
            return separator
    if _parts(row, None) and not re.search(r",\s|\s,", row):
        return None
    return "," if _parts(row, ",") else "\t"


def _refuse_damaged_rows(preamble: list[Line], file: TextFile) -> None:
    """Refuse a line that is half numbers above a table with no header: it could be a title or a broken row."""
    for offset, text in preamble:
        words = re.findall(r'[^\s,;|"]+', text)
        values = sum(map(is_value, words))
        if not is_comment(text) and values > 1 and (is_value(words[0]) or 2 * values >= len(words)):
            raise InputError(
                f"{file.place(offset)}: {text.strip()[:60]!r} is not a whole row of numbers; "
                "put # before a title, or pass over it with particles.skip_lines"
            )


def _has_unnamed_index(rows: list[Line], separator: Separator, labels: list[str]) -> bool:
    """Tell whether rows start with a row number that has no place in the header, as pandas and R print them."""
    cells = [[cell for cell in split_cells(row.text, separator) if cell] for row in rows]
    if len(rows) < 2 or any(len(row) != len(labels) + 1 for row in cells):
        return False
    firsts, seconds = ([row[k] for row in cells] for k in (0, 1))
    if meaning_of(labels[0]) == "id" and not all(map(str.isdigit, seconds)):
        return False  # The row numbers are the ids, and it is a later column that has no label.
    return any(firsts == [str(first + k) for k in range(len(rows))] for first in (0, 1))
