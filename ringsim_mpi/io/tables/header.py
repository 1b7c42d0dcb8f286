"""The lines above a table of particles name its columns and their units, or else `particles.columns` does."""

import re

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.columns import REQUIRED, SKIPPED, meaning_of, split_unit
from ringsim_mpi.io.tables.dialect import COMMENT, Dialect, as_header, is_remark, is_row, split_cells
from ringsim_mpi.io.tables.lines import Line, TextFile
from ringsim_mpi.io.tables.numbers import is_value
from ringsim_mpi.io.tables.units import is_unit

MAX_PREAMBLE_LINES = 2000

_SAMPLE_LINES = 20
_FEWEST_KNOWN_LABELS = 3
_FEWEST_VALUES = 4
"""A row has at least five values. One that has lost some must still count, to be refused and not skipped."""


def read_start(file: TextFile, first: int) -> tuple[list[Line], list[Line]]:
    """Return the lines from `first` down to the data, and the first rows."""
    preamble: list[Line] = []
    rows: list[Line] = []
    for number, text in file.lines(first):
        if is_row(text, _FEWEST_VALUES, counts_blanks=False):
            rows.append((number, text))
        elif not rows:
            preamble.append((number, text))
        if len(preamble) > MAX_PREAMBLE_LINES:
            raise InputError(f"{file.path}: no row of numbers in the first {MAX_PREAMBLE_LINES:,} lines")
        if number - first >= len(preamble) + _SAMPLE_LINES:
            break
    return preamble, rows


def find_header(preamble: list[Line], file: TextFile) -> Dialect | None:
    """Return the header among the lines above the rows, if there is one.

    Titles and comments may name columns too. A complete line wins, then one that is no comment, then the last.
    """
    candidates = (as_header(line, _known) for line in reversed(preamble))
    headers = [header for header in candidates if _known(header.labels) >= _FEWEST_KNOWN_LABELS]
    if not headers:
        return None
    header = max(headers, key=lambda found: (_is_complete(found.labels), not is_remark(found.header)))
    for number, text in preamble:
        if number > header.number and (units := _units_in(text, header, file.place(number))):
            header = header._replace(labels=list(map(_with_unit, header.labels, units)))
    return header


def is_other_header(comment: str, dialect: Dialect) -> bool:
    """Tell whether a comment, in a table whose header is a comment too, is a header with other columns."""
    if not COMMENT.match(dialect.header):
        return False
    labels = as_header((0, comment), _known).labels
    return _is_complete(labels) and labels != as_header((0, dialect.header), _known).labels


def renamed(header: Dialect, columns: list[str], place: str) -> Dialect:
    """Label a header with `particles.columns`, which may name what it leaves unclear, but not contradict it."""
    if len(header.labels) != len(columns):
        count = len(header.labels)
        raise InputError(f"{place}: the header has {count} columns, but particles.columns names {len(columns)}")
    labels = []
    for label, column in zip(header.labels, columns):
        if meaning_of(label) not in (None, SKIPPED, meaning_of(column)) and meaning_of(column) != SKIPPED:
            raise InputError(f"{place}: the header says {label!r} where particles.columns says {column!r}")
        unit = split_unit(label)[1]
        labels.append(_with_unit(split_unit(column)[0], unit) if unit else column)
    return header._replace(labels=labels)


def refuse_damaged_rows(preamble: list[Line], file: TextFile) -> None:
    """Refuse a line that is half numbers above a table with no header: it could be a title or a broken row."""
    for number, text in preamble:
        words = re.findall(r'[^\s,;|"]+', text)
        values = sum(map(is_value, words))
        if not is_remark(text) and values > 1 and (is_value(words[0]) or 2 * values >= len(words)):
            raise InputError(
                f"{file.place(number)}: {text.strip()[:60]!r} is not a whole row of numbers; "
                "put # before a title, or pass over it with particles.skip_lines"
            )


def has_unnamed_index(dialect: Dialect, rows: list[str]) -> bool:
    """Tell whether rows start with a count from 0 or 1 that has no place in the header."""
    starts = dialect.row_names(rows)
    if meaning_of(dialect.labels[0]) == "id" and not all(second.isdigit() for _, second in starts):
        return False  # The counts are the ids, and it is a later column that has no label.
    firsts = [first for first, _ in starts]
    return len(firsts) > 1 and any(firsts == [str(base + k) for k in range(len(firsts))] for base in (0, 1))


def _known(labels: list[str]) -> int:
    """Count the different quantities that labels name."""
    return len(set(map(meaning_of, labels)) - {None, SKIPPED})


def _is_complete(labels: list[str]) -> bool:
    return _known(labels) > len(REQUIRED) or set(REQUIRED) <= set(map(meaning_of, labels))


def _with_unit(label: str, unit: str) -> str:
    return f"{label} [{unit}]" if unit else label


def _units_in(line: str, header: Dialect, place: str) -> list[str]:
    """Return the units in a line between the header and the rows, where only they, comments and rules may stand."""
    units = [cell.strip("[]()") for cell in split_cells(COMMENT.sub("", line), header.separator)]
    looks_like_units = 2 * sum(bool(unit) and is_unit(unit) for unit in units) > max(len(units), len(REQUIRED))
    if not any(map(str.isalnum, line)) or (is_remark(line) and not looks_like_units):
        return []
    count = len(header.labels)
    if len(units) < count or any(units[count:]) or any(is_value(unit) and unit != "1" for unit in units):
        raise InputError(f"{place}: {line.strip()[:60]!r} is neither a row of numbers nor a unit for each column")
    return units
