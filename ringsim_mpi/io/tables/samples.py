"""This module reads a run's diagnostics or events, as we wrote them or as another program has saved them again."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path

from ringsim_mpi.domain.losses import KINDS
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.cells import (
    SEPARATORS,
    Separator,
    clean,
    is_blank,
    is_comment,
    split_cells,
    split_labels,
    uncommented,
)
from ringsim_mpi.io.tables.lines import TextFile
from ringsim_mpi.io.tables.numbers import NumberReader, as_id, is_value, require_one_decimal_mark
from ringsim_mpi.settings.encoding import detect_encoding

_SAMPLE_ROWS = 5
_REPR = r"(?:-?(?:[0-9]++(?:\.[0-9]++)?(?:e[+-][0-9]++)?|inf)|nan)"
_OUR_ROW = re.compile(rf"[0-9]{{1,19}}(?:,{_REPR})++")
_MISSING = re.compile(r"(?i)|[+-]?nan|#?n/?a|null")
_INFINITE = re.compile(r"(?i)[+-]?inf(inity)?")


@dataclass
class Samples:
    names: list[str] = field(default_factory=list)
    rows: dict[int, str] = field(default_factory=dict)
    """The rows are keyed by step, in order, and each is as we would write it."""
    faults: list[str] = field(default_factory=list)
    """The faults say what is wrong with each line that is left out, unless it is the last and cut short."""
    unended: int | None = None
    """A last row that has no line end is at this step."""


def holds_words(key: str, column: str) -> bool:
    """Tell whether a column is the events' kinds. In the diagnostics, a column of that name is the user's own."""
    return (key, column) == ("event", "kind")


def holds_ids(key: str, column: str) -> bool:
    """Tell whether a column names particles, and so must keep every digit."""
    return key == "event" and column in ("id", "into")


def read_samples(path: Path, data: bytes, key: str = "step") -> Samples:
    """Read a file's rows. `key` names the column that tells rows apart, which counts as their step."""
    if detect_encoding(data)[0] == "utf-8":  # After a power cut, what had not reached the disk reads as zeros.
        data = data.rstrip(b"\0").replace(b"\0", b"?")
    if not data:
        return Samples()
    file = TextFile(path, io.BytesIO(data))
    lines = clean("".join(text for _, text in file.chunks(file.start, file.size))).split("\n")
    if len(lines) == 1 and f"{key},time".startswith(lines[0][: len(key) + 5]):
        return Samples()
    top, separator, labels = _find_header(lines, path, key)
    first = next(
        (number for number, line in enumerate(lines[:top]) if _is_row(line)), top + 1
    )  # Sorted, it may be last.
    body = {
        number: line
        for number, line in enumerate(lines[first:], first + 1)
        if any(map(str.isalnum, line)) and not (is_blank(line) or is_comment(line) or line == lines[top])
    }
    rows = list(body.values())
    reader = _RowReader(*_layout_of(rows[:_SAMPLE_ROWS], separator, labels, key), rows, key)
    samples = Samples(list(reader.columns))
    for number, line in body.items():
        is_unended = number == len(lines)
        try:
            row = reader.read(line, number, is_unended)
            step = int(row.partition(",")[0])
            if samples.rows.setdefault(step, row) != row:
                raise ValueError(f"{key} {step} has a different row above")
            samples.unended = step if is_unended else None
        except ValueError as error:
            if not (is_unended and isinstance(error, _CutShortError)):
                samples.faults.append(f"{path}, line {number}: {error}")
    require_one_decimal_mark([reader.numbers], lambda where: f"{path}, line {where[1]}", "save it with all digits")
    samples.rows = dict(sorted(samples.rows.items()))
    return samples


def _find_header(lines: list[str], path: Path, key: str) -> tuple[int, Separator, list[str]]:
    """Return the header's line number, separator and labels.

    Titles and comments may name columns too. A line that is no comment wins, then the one with most columns.
    """
    found: list[tuple[int, Separator, list[str]]] = []
    for number, line in enumerate(lines):
        if found and _is_row(line):
            break
        for separator in SEPARATORS:
            labels = [re.sub(r"[\s,-]+", "_", label.lower()) for label in split_labels(uncommented(line), separator)]
            if {key, "time"} <= set(labels):
                found.append((number, separator, labels))
                break
    if not found:
        raise InputError(f"{path} has no header with the columns {key} and time: move it aside")
    number, separator, labels = max(found, key=lambda header: (not is_comment(lines[header[0]]), len(header[2])))
    if repeated := [label for label in labels if label and labels.count(label) > 1]:
        raise InputError(f"{path}, line {number + 1}: two columns are named {repeated[0]}")
    return number, separator, labels


def _layout_of(rows: list[str], of_header: Separator, labels: list[str], key: str) -> tuple[Separator, list[str]]:
    """Return the rows' separator and labels.

    `numpy.savetxt` puts spaces between cells whatever the header has, and R puts a name before each row.
    """
    for separator in (of_header, *SEPARATORS):
        cells = [split_cells(row, separator) for row in rows]
        if any(len(row) == len(labels) for row in cells):
            return separator, labels
        is_named = (len(row) == len(labels) + 1 and row[-1] and row[0].isdigit() and row[1].isdigit() for row in cells)
        if labels[0] == key and cells and all(is_named):
            return separator, ["", *labels]
    return of_header, labels


def _is_row(line: str) -> bool:
    splits = (split_cells(line, separator) for separator in SEPARATORS)
    return not is_comment(line) and any(2 * sum(map(is_value, cells)) > max(2, len(cells)) for cells in splits)


class _CutShortError(ValueError):
    """A row is faulty, but more text at its end could make it whole."""


class _RowReader:
    def __init__(self, separator: Separator, labels: list[str], lines: list[str], key: str) -> None:
        self._separator, self._width, self._key = separator, len(labels), key
        self.numbers = NumberReader(None, doubts_points=separator == ";")
        places = {label: k for k, label in enumerate(labels) if label and not self._holds_notes(k, label, lines)}
        self.columns = {name: places[name] for name in [key, "time", *places]}
        """Each column has this place in a row."""
        self._is_our_layout = key == "step" and separator == "," and list(self.columns) == labels

    def read(self, line: str, number: int, is_unended: bool) -> str:
        """Return the row as we would write it, or raise a ValueError that says what is wrong with it."""
        if self._is_our_layout and line.count(",") == self._width - 1 and _OUR_ROW.fullmatch(line):
            return line
        cells = split_cells(line, self._separator)
        while len(cells) > self._width and not cells[-1]:
            cells.pop()
        if len(cells) != self._width:
            kind = _CutShortError if len(cells) < self._width else ValueError
            raise kind(f"there are {self._width} columns, but the row {line.strip()[:40]!r} has {len(cells)}")
        if is_unended and cells[-1] and not is_value(cells[-1]) and self._width - 1 in self.columns.values():
            raise _CutShortError
        return ",".join(self._read_cell(name, cells[k], number) for name, k in self.columns.items())

    def _read_cell(self, name: str, cell: str, number: int) -> str:
        if holds_words(self._key, name):
            if (word := cell.strip().lower()) not in KINDS:
                raise ValueError(f"{name} is {cell!r}, but must be {' or '.join(KINDS)}")
            return word
        if name not in (self._key, "time") and (_MISSING.fullmatch(cell) or _INFINITE.fullmatch(cell)):
            return "nan" if _MISSING.fullmatch(cell) else repr(float(cell))
        value = float(self.numbers.read(name, cell, (0, number)))
        if holds_ids(self._key, name):
            return str(as_id(name, cell, value))
        if cell.isdigit():
            return str(int(cell))
        if name == self._key and not (value.is_integer() and value >= 0):
            raise ValueError(f"{name} is {cell!r}, but must be a whole number")
        return str(int(value)) if name == self._key else repr(value)

    def _holds_notes(self, column: int, label: str, lines: list[str]) -> bool:
        """Tell whether a column, which the user must have added, has words and no number."""
        has_words = False
        for line in lines:
            cells = split_cells(line, self._separator)
            cell = cells[column] if len(cells) >= self._width else ""
            if label in (self._key, "time") or holds_words(self._key, label) or is_value(cell):
                return False
            has_words |= cell[:1].isalpha() and len(cell) > 2
        return has_words
