"""A text file is taken as runs of whole lines, of which each rank reads its own part."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from ringsim_mpi.errors import InputError
from ringsim_mpi.scenario.files import encoding_of

MAX_LINE_LENGTH = 10_000
CHUNK_BYTES = 2**22
FIRST_CHUNK_BYTES = 2**10

Line: TypeAlias = tuple[int, str]
"""A line's number, counted from 1, and its text."""

_BINARY_KINDS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
}


class TextFile:
    """The text at a path, or in `data` if the file has been read already. Offsets count bytes."""

    def __init__(self, path: Path, data: bytes | None = None) -> None:
        self.path = path
        self._data = data
        self.size = path.stat().st_size if data is None else len(data)
        if not self.size:
            raise InputError(f"{path} is empty")
        sample = self._read(0, 8 * MAX_LINE_LENGTH)
        self.encoding = encoding_of(sample)
        text = sample.decode(self.encoding, "replace")
        kind = next((kind for magic, kind in _BINARY_KINDS.items() if sample.startswith(magic)), None)
        if kind or "\0" in text:
            raise InputError(f"{path} is {kind or 'binary'}, not a text table: save it as CSV")
        self._line_end = "\r" if "\r" in text and "\n" not in text else "\n"
        self._line_end_bytes = self._line_end.encode(self.encoding)

    def text(self, start: int, stop: int) -> str:
        """Decode whole lines, with plain line ends and minus signs, and without byte-order or end-of-file marks."""
        text = self._read(start, stop).decode(self.encoding, "replace").replace(self._line_end, "\n")
        return text.replace("\r", "").replace("\ufeff", "").replace("\x1a", "").replace("\u2212", "-")

    def chunks(self, start: int, stop: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the offset and the lines of each run between two line starts.

        The first runs, which are read with most care, are short.
        """
        size = FIRST_CHUNK_BYTES
        while start < stop:
            end = min(stop, self.line_start(start + size))
            lines = self.text(start, end).removesuffix("\n").split("\n")
            if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
                raise self._too_long(1 + lines.index(longest), start)
            yield start, lines
            start = end
            size = min(2 * size, CHUNK_BYTES)

    def lines(self, first: int = 1) -> Iterator[Line]:
        """Yield the lines from the one with this number on."""
        runs = (lines for _, lines in self.chunks(self.offset_of(first), self.size))
        return enumerate(itertools.chain.from_iterable(runs), first)

    def line_start(self, offset: int) -> int:
        """Return the start of the first line at or after an offset."""
        if not 0 < offset < self.size:
            return min(offset, self.size)
        unit = len(self._line_end_bytes)
        first = max(offset - offset % unit - unit, 0)
        window = self._read(first, first + 4 * (MAX_LINE_LENGTH + 2))
        found = window.find(self._line_end_bytes)
        if found < 0 and first + len(window) < self.size:
            raise self._too_long(1, offset)
        return first + found + unit if found >= 0 else self.size

    def offset_of(self, number: int) -> int:
        """Return the start of the line with this number, or the file's end if it has fewer."""
        if number == 1:
            return 0
        for start in range(0, self.size, CHUNK_BYTES):
            data = self._read(start, start + CHUNK_BYTES)
            if (ends := data.count(self._line_end_bytes)) >= number - 1:
                return start + len(data) - len(data.split(self._line_end_bytes, number - 1)[-1])
            number -= ends
        return self.size

    def place(self, number: int, offset: int = 0) -> str:
        """Return `file, line N` for a line whose number counts from an offset. This reads the file up to there."""
        for start in range(0, offset, CHUNK_BYTES):
            number += self._read(start, min(offset, start + CHUNK_BYTES)).count(self._line_end_bytes)
        return f"{self.path}, line {number}"

    def _too_long(self, number: int, offset: int) -> InputError:
        return InputError(f"{self.place(number, offset)}: the line is longer than {MAX_LINE_LENGTH:,} characters")

    def _read(self, start: int, stop: int) -> bytes:
        if self._data is not None:
            return self._data[start:stop]
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(stop - start)
