"""A run's diagnostics or events are read as we wrote them, or as another program has saved them again."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ringsim_mpi.domain.losses import KINDS
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.dialect import Dialect, as_header, is_remark, is_row, split_cells
from ringsim_mpi.io.tables.lines import Line, TextFile
from ringsim_mpi.io.tables.numbers import NumberReader, as_id, is_value, require_one_decimal_mark

_SAMPLE_ROWS = 5
_REPR = r"(?:-?(?:[0-9]++(?:\.[0-9]++)?(?:e[+-][0-9]++)?|inf)|nan)"
_OUR_ROW = re.compile(rf"[0-9]{{1,19}}(?:,{_REPR})++")
_MISSING = re.compile(r"(?i)|[+-]?nan|#?n/?a|null")
_INFINITE = re.compile(r"(?i)[+-]?inf(inity)?")


@dataclass
class Samples:
    names: list[str] = field(default_factory=list)
    rows: dict[int, str] = field(default_factory=dict)
    """The rows by step, in order, each as we would write it."""
    faults: list[str] = field(default_factory=list)
    """What is wrong with each line that is left out, unless it is the last and cut short."""
    unended: int | None = None
    """The step of a last row that has no line end."""


def holds_words(key: str, column: str) -> bool:
    """Tell whether a column is the events' kinds. In the diagnostics, a column of that name is the user's own."""
    return (key, column) == ("event", "kind")


def holds_ids(key: str, column: str) -> bool:
    """Tell whether a column names particles, and so must keep every digit."""
    return key == "event" and column in ("id", "into")


def read_samples(path: Path, data: bytes, key: str = "step") -> Samples:
    """Read a file's rows. `key` names the column that tells rows apart, which counts as their step."""
    written = data.rstrip(b"\0")  # After a power cut, what had not reached the disk reads as zeros.
    if f"{key},time".encode().startswith(written[: len(key) + 5]) and b"\n" not in written and b"\r" not in written:
        return Samples()
    if b"time" in written:  # So it is not in UTF-16 or UTF-32, where zeros are part of the text.
        data = written.replace(b"\0", b"?")
    file = TextFile(path, data)
    lines = list(enumerate(file.text(0, file.size).split("\n"), 1))
    dialect = _find_header(lines, path, key)
    # A file that has been sorted may have its header last.
    first = next((number for number, line in lines[: dialect.number] if is_row(line)), dialect.number)
    body = {number: line for number, line in lines[first - 1 :] if any(map(str.isalnum, line))}
    body = {number: line for number, line in body.items() if not dialect.is_skipped(line)}
    reader = _RowReader(dialect, list(body.values()), key)
    samples = Samples(list(reader.columns))
    for number, line in body.items():
        is_unended = number == len(lines)
        try:
            row = reader.read(line, number)
            step = int(row.partition(",")[0])
            if samples.rows.setdefault(step, row) != row:
                raise ValueError(f"{key} {step} has a different row above")
            samples.unended = step if is_unended else None
        except ValueError as error:
            if not (is_unended and reader.is_cut_short(line)):
                samples.faults.append(f"{file.place(number)}: {error}")
    require_one_decimal_mark([reader.numbers], file, "save it with all digits")
    samples.rows = dict(sorted(samples.rows.items()))
    return samples


def _find_header(lines: list[Line], path: Path, key: str) -> Dialect:
    """Titles and comments may name columns too. A line that is no comment wins, then the one with most columns."""

    def has_keys(labels: list[str]) -> bool:
        return {key, "time"} <= set(map(str.lower, labels))

    found: list[Dialect] = []
    for number, line in lines:
        if found and is_row(line):
            break
        if has_keys((header := as_header((number, line), has_keys)).labels):
            found.append(header)
    if not found:
        raise InputError(f"{path} has no header with the columns {key} and time: move it aside")
    header = max(found, key=lambda header: (not is_remark(header.header), len(header.labels)))
    labels = [re.sub(r"[\s,-]+", "_", label.lower()) for label in header.labels]
    if repeated := [label for label in labels if label and labels.count(label) > 1]:
        raise InputError(f"{path}, line {header.number}: two columns are named {repeated[0]}")
    return header._replace(labels=labels)


class _RowReader:
    def __init__(self, dialect: Dialect, rows: list[str], key: str) -> None:
        dialect = dialect.fitted_to(rows[:_SAMPLE_ROWS])
        starts = dialect.row_names(rows[:_SAMPLE_ROWS])
        if dialect.labels[0] == key and starts and all(name.isdigit() and step.isdigit() for name, step in starts):
            dialect = dialect._replace(labels=["", *dialect.labels])
        self._dialect = dialect
        self._key = key
        self.numbers = NumberReader(None, doubts_points=dialect.separator == ";")
        places = {label: k for k, label in enumerate(dialect.labels) if label and not self._holds_notes(k, rows)}
        self.columns = {name: places[name] for name in [key, "time", *places]}
        """Each column's place in a row."""
        self._is_our_dialect = key == "step" and dialect.separator == "," and list(self.columns) == dialect.labels

    def read(self, line: str, number: int) -> str:
        """Return the row as we would write it, or raise a ValueError that says what is wrong with it."""
        if self._is_our_dialect and line.count(",") == len(self.columns) - 1 and _OUR_ROW.fullmatch(line):
            return line
        cells = self._dialect.cells(line)
        return ",".join(self._read_cell(name, cells[k], number) for name, k in self.columns.items())

    def is_cut_short(self, line: str) -> bool:
        """Tell whether more text at the end of a faulty row could make it whole."""
        cells = split_cells(line, self._dialect.separator)
        if len(cells) != (width := len(self._dialect.labels)):
            return len(cells) < width
        return width - 1 in self.columns.values() and bool(cells[-1]) and not is_value(cells[-1])

    def _read_cell(self, name: str, cell: str, number: int) -> str:
        if holds_words(self._key, name):
            if cell.lower() not in KINDS:
                raise ValueError(f"{name} is {cell!r}, but must be {' or '.join(KINDS)}")
            return cell.lower()
        if name not in (self._key, "time") and (_MISSING.fullmatch(cell) or _INFINITE.fullmatch(cell)):
            return "nan" if _MISSING.fullmatch(cell) else repr(float(cell))
        value = self.numbers.read(name, cell, (number, 0))
        if holds_ids(self._key, name):
            return str(as_id(name, cell, value))
        if cell.isdigit():
            return str(int(cell))
        if name == self._key and not (value.is_integer() and value >= 0):
            raise ValueError(f"{name} is {cell!r}, but must be a whole number")
        return str(int(value)) if name == self._key else repr(value)

    def _holds_notes(self, column: int, rows: list[str]) -> bool:
        """Tell whether a column, which the user must have added, has words and no number."""
        label = self._dialect.labels[column]
        if label in (self._key, "time") or holds_words(self._key, label):
            return False
        has_words = False
        for row in rows:
            cells = split_cells(row, self._dialect.separator)
            cell = cells[column] if len(cells) >= len(self._dialect.labels) else ""
            if is_value(cell):
                return False
            has_words |= cell[:1].isalpha() and len(cell) > 2
        return has_words
