"""Working out a text table's separator and columns from its first lines."""

import csv
import re
from dataclasses import dataclass

from ringsim_mpi.errors import InputError
from ringsim_mpi.initial.tables.columns import SKIPPED, meaning_of, name_columns, split_unit
from ringsim_mpi.initial.tables.lines import MAX_LINE_LENGTH, TextFile
from ringsim_mpi.initial.tables.units import check_units

COMMENT_MARKS = ("#", "%", "//", "!")
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")

_MAX_PREAMBLE_LINES = 2000
_SEPARATORS = (";", "\t", "|", ",", None)
_SPACED_LABEL = re.compile(r'"[^"]*"|[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|[\[(][^\])]*[\])]')
_FEWEST_COLUMNS = 3


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    """None for runs of white space."""
    names: list[str]
    header: str
    first_row: int
    """The offset of the first line of data."""
    row_bytes: int


def split_cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in (_SPACED_LABEL.findall(line) if '"' in line else line.split())]
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    return [cell.strip() for cell in cells]


def clean_line(line: str) -> str:
    return line.replace("\r", "").replace("\ufeff", "").replace("\x1a", "").replace("\u2212", "-")


def is_blank_or_comment(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0') or line.lstrip(' \t"').startswith(COMMENT_MARKS)


def find_dialect(file: TextFile, columns: list[str] | None, gravity: float) -> Dialect:
    preamble, first_row, rows = _read_start(file)
    headers = [(offset, line, found) for offset, line in preamble if (found := _as_header(line))]
    if headers:
        # Of several lines that name columns, the fullest is the header, and of equals the last.
        offset, header, (_, separator, labels) = max(reversed(headers), key=lambda entry: entry[2][0])
        place = file.place(offset)
        labels = _add_units_row(labels, [entry for entry in preamble if entry[0] > offset], separator, file)
    elif columns is None:
        raise InputError(
            f"{file.place(first_row)}: no header names the columns (mass, radius, x, y, z, vx, vy, vz); "
            "add one, or list them in particles.columns"
        )
    else:
        header, separator, labels, place = "", None, columns, "particles.columns"
        _refuse_damaged_first_row(preamble, file)
    if rows:
        separator = _separator_of(rows[0], separator)
    if columns is not None and headers:
        _require_agreement(labels, columns, place)
        labels = [
            f"{split_unit(mine)[0]} [{unit}]" if (unit := split_unit(theirs)[1]) else mine
            for mine, theirs in zip(columns, labels)
        ]
    while labels and not labels[-1]:
        labels = labels[:-1]
    if _has_unnamed_index(rows, separator, len(labels)):
        labels = ["", *labels]
    names = name_columns(labels, place)
    check_units(names, labels, [split_unit(label)[1] for label in labels], gravity, place)
    row_bytes = len("\n".join(rows).encode(file.encoding)) // len(rows) + 1 if rows else 1
    return Dialect(separator, names, header.strip(), first_row, row_bytes)


def _read_start(file: TextFile) -> tuple[list[tuple[int, str]], int, list[str]]:
    """The lines before the data with their offsets, the data's offset, and its first rows."""
    preamble: list[tuple[int, str]] = []
    rows: list[str] = []
    first_row = file.size
    for count, (offset, text) in enumerate(file.chunks(file.start, file.size, size=len("\n".encode(file.encoding)))):
        line = clean_line(text.rstrip("\n"))
        if len(line) > MAX_LINE_LENGTH:
            raise file.too_long(offset, 0)
        if _is_data(line):
            first_row = min(first_row, offset)
            rows.append(line)
        elif not rows:
            preamble.append((offset, line))
        if len(rows) == 20 or (rows and count > _MAX_PREAMBLE_LINES):
            break
        if len(preamble) > _MAX_PREAMBLE_LINES:
            raise InputError(f"{file.path}: no row of numbers in the first {_MAX_PREAMBLE_LINES:,} lines")
    if not rows and not any(line.strip() for _, line in preamble):
        raise InputError(f"{file.path} is empty")
    return preamble, first_row, rows


def _numbers_in(line: str, separator: str | None) -> int:
    return sum(1 for cell in split_cells(line.partition("#")[0], separator) if NUMBER.fullmatch(cell))


def _is_data(line: str) -> bool:
    """A row has at least six numbers. One that has lost some must still count, to be refused and not skipped."""
    if is_blank_or_comment(line):
        return False
    for separator in _SEPARATORS:
        numbers = _numbers_in(line, separator)
        if numbers > _FEWEST_COLUMNS and 2 * numbers > sum(map(bool, split_cells(line.partition("#")[0], separator))):
            return True
    return False


def _separator_of(row: str, preferred: str | None) -> str | None:
    """The header's separator if it suits a row, or else one that does: last a comma, which may mark decimals."""
    if preferred and _numbers_in(row, preferred) > _FEWEST_COLUMNS:
        return preferred
    for separator in (";", "|", None):
        if _numbers_in(row, separator) > _FEWEST_COLUMNS and not (separator is None and re.search(r",\s|\s,", row)):
            return separator
    return ","


def _as_header(line: str) -> tuple[int, str | None, list[str]] | None:
    """How many known columns a line names, with its separator and labels; None if it is no header."""
    text = re.sub(r"(?i)^(columns?|fields?)\s*[:=]\s*", "", line.strip(" ").lstrip("#%/!").strip(" "))
    best = None
    for separator in _SEPARATORS:
        labels = split_cells(text, separator) if separator else [s.strip('"') for s in _SPACED_LABEL.findall(text)]
        known = sum(meaning_of(label) not in (None, SKIPPED) for label in labels)
        if known >= _FEWEST_COLUMNS and (best is None or known > best[0]):
            best = known, separator, labels
    return best


def _add_units_row(labels: list[str], below: list[tuple[int, str]], separator: str | None, file: TextFile) -> list[str]:
    """Between the header and the data, only comments, rules and a row of units may stand."""
    for offset, line in below:
        text = line.lstrip("#% ")
        cells = split_cells(text, separator) if separator else _SPACED_LABEL.findall(text)
        is_bracketed = bool(cells) and all(not cell or cell[0] in "[(" for cell in cells)
        if not re.search(r"[^\W_]", line) or (is_blank_or_comment(line) and not is_bracketed):
            continue
        if len(cells) != len(labels) or any(NUMBER.fullmatch(cell) for cell in cells):
            raise InputError(f"{file.place(offset)}: {line.strip()[:60]!r} is neither a row of numbers nor of units")
        labels = [f"{label} [{cell.strip('[]()')}]" if cell else label for label, cell in zip(labels, cells)]
    return labels


def _refuse_damaged_first_row(preamble: list[tuple[int, str]], file: TextFile) -> None:
    for offset, line in preamble:
        cells = [cell for cell in re.split(r"[\s,;|]+", line) if cell]
        if (
            not is_blank_or_comment(line)
            and len(cells) > 1
            and NUMBER.fullmatch(cells[0])
            and NUMBER.fullmatch(cells[1])
        ):
            raise InputError(f"{file.place(offset)}: {line.strip()[:60]!r} is not a whole row of numbers")


def _require_agreement(labels: list[str], columns: list[str], place: str) -> None:
    """`particles.columns` may name what a header leaves unclear, but not contradict it."""
    if len(labels) != len(columns):
        raise InputError(f"{place}: the header has {len(labels)} columns, but particles.columns names {len(columns)}")
    for label, column in zip(labels, columns):
        if meaning_of(label) not in (None, SKIPPED, meaning_of(column)) and meaning_of(column) != SKIPPED:
            raise InputError(f"{place}: the header says {label!r} where particles.columns says {column!r}")


def _has_unnamed_index(rows: list[str], separator: str | None, labels: int) -> bool:
    """Whether rows start with a row number that has no place in the header, as pandas and R print them."""
    cells = [[cell for cell in split_cells(row.partition("#")[0], separator) if cell] for row in rows]
    if not cells or any(len(row) != labels + 1 for row in cells):
        return False
    return any([row[0] for row in cells] == [str(first + k) for k in range(len(cells))] for first in (0, 1))
