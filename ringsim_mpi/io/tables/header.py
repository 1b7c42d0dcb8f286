"""This module finds the column labels, with their units, among the lines above a table's rows."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.cells import SEPARATORS, Separator, is_comment, split_cells, split_labels, uncommented
from ringsim_mpi.io.tables.columns import REQUIRED, SKIPPED, meaning_of, split_unit
from ringsim_mpi.io.tables.lines import Line
from ringsim_mpi.io.tables.numbers import is_value
from ringsim_mpi.io.tables.units import is_unit

_FEWEST_KNOWN_LABELS = 3
_INTRODUCTION = re.compile(r"(?i)^\s*(columns?|fields?)\s*[:=]\s*")


class TableHeader(NamedTuple):
    line: Line
    separator: Separator
    labels: list[str]

    @property
    def known(self) -> int:
        """Return how many different quantities the header names."""
        return len({meaning_of(label) for label in self.labels} - {None, SKIPPED})

    @property
    def is_complete(self) -> bool:
        return self.known > len(REQUIRED) or set(REQUIRED) <= set(map(meaning_of, self.labels))


def as_header(line: Line) -> TableHeader:
    """Split a line with the separator that makes most sense of it."""
    text = _INTRODUCTION.sub("", uncommented(line.text))
    headers = (TableHeader(line, separator, split_labels(text, separator)) for separator in SEPARATORS)
    return max(headers, key=lambda header: header.known)


def find_header(preamble: list[Line], place: Callable[[int], str]) -> TableHeader | None:
    """Return the header among the lines above the rows, if there is one.

    Titles and comments may name columns too. A complete line wins, then one that is no comment, then the last.
    """
    headers = [header for header in map(as_header, preamble) if header.known >= _FEWEST_KNOWN_LABELS]
    if not headers:
        return None
    header = max(reversed(headers), key=lambda found: (found.is_complete, not is_comment(found.line.text)))
    for line in preamble[preamble.index(header.line) + 1 :]:
        if units := _units_in(line, header, place):
            labels = [f"{label} [{unit}]" if unit else label for label, unit in zip(header.labels, units)]
            header = header._replace(labels=labels)
    return header


def rename(labels: list[str], columns: list[str], place: str) -> list[str]:
    """Return `particles.columns` with the header's units.

    They may name what it leaves unclear, but not contradict it.
    """
    if len(labels) != len(columns):
        raise InputError(f"{place}: the header has {len(labels)} columns, but particles.columns names {len(columns)}")
    renamed = []
    for label, column in zip(labels, columns):
        if meaning_of(label) not in (None, SKIPPED, meaning_of(column)) and meaning_of(column) != SKIPPED:
            raise InputError(f"{place}: the header says {label!r} where particles.columns says {column!r}")
        unit = split_unit(label)[1]
        renamed.append(f"{split_unit(column)[0]} [{unit}]" if unit else column)
    return renamed


def _units_in(line: Line, header: TableHeader, place: Callable[[int], str]) -> list[str]:
    """Return the units in a line between the header and the rows, where only they, comments and rules may stand."""
    cells = split_cells(uncommented(line.text), header.separator)
    units, count = [cell.strip("[]()") for cell in cells], len(header.labels)
    looks_like_units = 2 * sum(bool(unit) and is_unit(unit) for unit in units) > max(len(units), len(REQUIRED))
    if not any(map(str.isalnum, line.text)) or (is_comment(line.text) and not looks_like_units):
        return []
    if len(units) < count or any(units[count:]) or any(is_value(unit) and unit != "1" for unit in units):
        raise InputError(
            f"{place(line.offset)}: {line.text.strip()[:60]!r} is neither a row of numbers nor a unit for each column"
        )
    return units
