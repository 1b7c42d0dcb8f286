"""A text table's dialect is its separator and its labels. Tables of particles and a run's series find theirs alike."""

import csv
import re
from collections.abc import Callable
from typing import NamedTuple, Self

from ringsim_mpi.io.tables.lines import Line
from ringsim_mpi.io.tables.numbers import is_value

_SEPARATORS = (";", "\t", "|", ",", None)
# A spreadsheet's #DIV/0! or #N/A, in any language, is a spoilt value. As a comment it would drop a row unseen.
_HASH = r"#(?![A-Z¡¿/0]+[!?]|N/?[ADV]\b)"
COMMENT = re.compile(rf'^[\s"]*(?:{_HASH}|%|//|!|```)[#%/!]* *')
_TRAILING_COMMENT = re.compile(rf"\s{_HASH}.*")
_INTRODUCTION = re.compile(r"(?i)^\s*(columns?|fields?)\s*[:=]\s*")
_UNIT = r"[\[(][^\[\]()]*[\])]"
_WORD = re.compile(rf'"[^"]*"|{_UNIT}|\S+')
_WORD_WITH_UNIT = re.compile(rf'"[^"]*"|[^\s\[(]+(?:\s*{_UNIT})?|{_UNIT}')


class Dialect(NamedTuple):
    labels: list[str]
    separator: str | None = None
    """None stands for runs of white space."""
    header: str = ""
    """The line that gave the labels, if one did."""
    number: int = 0
    """That line's number."""

    def fitted_to(self, rows: list[str]) -> Self:
        """Take the separator of the rows, which may not be the header's: `numpy.savetxt` puts spaces whatever it is."""

        def suits(separator: str | None) -> tuple[bool, ...]:
            splits = [self._split(row, separator) for row in rows]
            surplus = {len(cells) - len(self.labels) for cells in splits}
            has_values = any(_are_values(cells, 2, counts_blanks=False) for cells in splits)
            return has_values, 0 in surplus, bool(surplus & {0, 1})  # One cell more may be a row's name.

        # The header's wins a tie, unless it is white space, which would leave "1," of "1, 2". Tabs come last, as those
        # that align columns may be several in a row.
        return self._replace(separator=max([self.separator or ";", ";", "|", ",", None, "\t"], key=suits))

    def row_names(self, rows: list[str]) -> list[tuple[str, str]]:
        """Return each row's first two cells if all rows have one more than the header, as pandas and R print them."""
        splits = [self._split(row, self.separator) for row in rows]
        has_one_more = all(len(cells) == len(self.labels) + 1 for cells in splits)
        return [(cells[0], cells[1]) for cells in splits] if has_one_more else []

    def is_skipped(self, line: str) -> bool:
        """Tell whether a line is blank, a comment, or the header again where tables have been joined."""
        return is_remark(line) or line.strip() == self.header.strip()

    def cells(self, line: str, advice: str = "") -> list[str]:
        """Return a row's cells, or raise a ValueError, which ends with `advice`, unless each column has one."""
        cells = self._split(line, self.separator)
        if len(cells) != (width := len(self.labels)):
            raise ValueError(f"there are {width} columns, but the row {line.strip()[:40]!r} has {len(cells)}{advice}")
        return cells

    def _split(self, line: str, separator: str | None) -> list[str]:
        cells = split_cells(line, separator)
        while len(cells) > len(self.labels) and not cells[-1]:
            cells.pop()
        return cells


def as_header(line: Line, rate: Callable[[list[str]], int]) -> Dialect:
    """Split a line into labels, with the separator whose labels are rated highest."""
    number, header = line
    text = _INTRODUCTION.sub("", COMMENT.sub("", header))
    splits = {separator: split_cells(text, separator, _WORD_WITH_UNIT) for separator in _SEPARATORS}
    separator = max(splits, key=lambda separator: rate(splits[separator]))
    labels = splits[separator]
    while labels and not labels[-1]:
        labels.pop()
    return Dialect(labels, separator, header, number)


def is_remark(line: str) -> bool:
    """Tell whether a line is a comment, or has nothing but separators."""
    return not line.strip(' \t,;|"\xa0') or COMMENT.match(line) is not None


def is_row(line: str, fewest: int = 2, counts_blanks: bool = True) -> bool:
    """Tell whether some separator cuts a line into cells of which most, and at least `fewest`, are values."""
    splits = (split_cells(line, separator) for separator in _SEPARATORS)
    return not is_remark(line) and any(_are_values(cells, fewest, counts_blanks) for cells in splits)


def _are_values(cells: list[str], fewest: int, counts_blanks: bool) -> bool:
    values = sum(map(is_value, cells))
    return values >= fewest and 2 * values > (len(cells) if counts_blanks else sum(map(bool, cells)))


def split_cells(line: str, separator: str | None, word: re.Pattern[str] = _WORD) -> list[str]:
    """Split a line up to its comment. Without a separator, a cell is a `word`."""
    line = _TRAILING_COMMENT.sub("", line)
    if separator is None:
        return [cell.strip('"') for cell in word.findall(line)]
    if '"' in line and len(line) < csv.field_size_limit():
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]
