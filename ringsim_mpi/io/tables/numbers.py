"""This module reads numbers as tables spell them, and weighs the evidence for what a point or a comma means."""

import re
import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.lines import TextFile

Where: TypeAlias = tuple[int, int]
"""A line's number in a run of lines, and the offset of that run in the file."""

# To make room for an exponent's third digit, Fortran leaves out its letter.
_BARE_EXPONENT = re.compile(r"([+-]?(?:[0-9]+[.,][0-9]*|[.,][0-9]+))([+-][0-9]{3})")
_NUMBER = re.compile(rf"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eEdD][+-]?[0-9]+)?|{_BARE_EXPONENT.pattern}")
_SPOILT = re.compile(r"(?i)[+-]?(nan|inf|infinity|n/?a|null|\*+)|#\S+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}([.,'’\s][0-9]{3})+([.,][0-9]*)?")
_MARKS = {".": "point", ",": "comma"}


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number, or what programs write where a number has gone wrong."""
    return bool(_NUMBER.fullmatch(cell) or _SPOILT.fullmatch(cell))


def plain_rows(lines: Iterable[Any], types: list[tuple[str, str]], separator: str | None) -> Any:
    """Parse lines at numpy's speed into records of these types. Raise a ValueError unless all are plain rows."""
    try:
        with warnings.catch_warnings(action="error"):
            return np.loadtxt(lines, types, comments=None, delimiter=separator, ndmin=1)
    except Warning as warning:
        raise ValueError(warning) from None


class NumberReader:
    """A reader converts a rank's cells, and notes where it first meets each decimal mark."""

    def __init__(self, decimal: str | None, doubts_points: bool) -> None:
        self._decimal = decimal
        self.first_seen: dict[str, Where] = {}
        self.proven: set[str] = {decimal or "."} if decimal or not doubts_points else set()
        """These marks cannot be grouping thousands, as the one in 1,250 could."""

    def is_settled(self, mark: str) -> bool:
        """Tell whether more numbers with this mark can tell nothing new."""
        return mark in self.first_seen and mark in self.proven

    def read(self, name: str, cell: str, where: Where) -> float:
        """Return a cell's number, or raise a ValueError that says what is wrong with it."""
        if not _NUMBER.fullmatch(cell):
            need = "must have no thousands separators" if _GROUPED.fullmatch(cell) else "must be a finite number"
            raise ValueError(f"{name} is {repr(cell[:40]) if cell else 'empty'}, but {need}")
        for mark in _MARKS:
            if mark in cell and not self.is_settled(mark):
                if self._decimal not in (None, mark):
                    raise ValueError(f"{name} is {cell!r}, but particles.decimal is {self._decimal!r}")
                self.first_seen.setdefault(mark, where)
                if not _MAYBE_THOUSANDS.fullmatch(cell):
                    self.proven.add(mark)
        bare = _BARE_EXPONENT.fullmatch(cell)
        return float(("e".join(bare.groups()) if bare else cell).replace(",", ".").lower().replace("d", "e"))


def require_one_decimal_mark(readers: list[NumberReader], file: TextFile, remedy: str) -> None:
    """Refuse a table in which a comma or a point could be grouping thousands. `readers` are in rank order.

    `remedy` tells what to do if the marks are decimal ones, with {} for the mark.
    """
    first_seen = {mark: where for reader in reversed(readers) for mark, where in reader.first_seen.items()}
    if len(first_seen) > 1:
        point = file.place(*first_seen["."]).rpartition(", ")[2]
        raise InputError(
            f"{file.place(*first_seen[','])} has a comma in a number, and {point} a point: "
            "write numbers with one decimal mark and no thousands separators"
        )
    for mark, where in first_seen.items():
        if not any(mark in reader.proven for reader in readers):
            raise InputError(
                f"{file.place(*where)}: the {_MARKS[mark]}s in numbers could mark decimals or thousands; "
                f"if they mark decimals, {remedy.format(mark)}"
            )


def as_id(name: str, cell: str, value: float) -> int:
    """Return a cell's whole number with every digit, which its `value` may have lost."""
    if cell.lstrip("+-").isdigit() and abs(int(cell)) < 2**63:
        return int(cell)
    if not (value.is_integer() and abs(value) < 2**53):
        raise ValueError(f"{name} is {cell!r}, but must be a whole number below 2^63, and past 2^53 in plain digits")
    return int(value)
