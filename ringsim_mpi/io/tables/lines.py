"""A text file is taken as runs of whole lines, of which each rank reads its own part."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ringsim_mpi.errors import InputError
from ringsim_mpi.settings.encoding import decode, detect_encoding

MAX_LINE_LENGTH = 10_000
CHUNK_BYTES = 2**22
FIRST_CHUNK_BYTES = 2**10

_BINARY_KINDS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
}


class Line(NamedTuple):
    offset: int
    text: str


class TextFile:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self._file = path, file
        self.size = file.seek(0, 2)
        if not self.size:
            raise InputError(f"{path} is empty")
        sample = self._read(0, 8 * MAX_LINE_LENGTH)
        self.encoding, self.start = detect_encoding(sample)
        text = decode(sample, self.encoding)
        kind = next((kind for magic, kind in _BINARY_KINDS.items() if sample.startswith(magic)), None)
        if kind or "\0" in text:
            raise InputError(f"{path} is {kind or 'binary'}, not a text table: save it as CSV")
        self._line_end = "\r" if "\r" in text and "\n" not in text else "\n"
        self._line_end_bytes = self._line_end.encode(self.encoding)

    def line_start(self, offset: int) -> int:
        """Return the start of the first line at or after an offset."""
        unit = len(self._line_end_bytes)
        if offset <= self.start or offset >= self.size:
            return min(max(offset, self.start), self.size)
        first = offset - offset % unit - unit
        window = self._read(first, first + 4 * (MAX_LINE_LENGTH + 2))
        found = window.find(self._line_end_bytes)
        while found > 0 and found % unit:
            found = window.find(self._line_end_bytes, found + 1)
        if found < 0 and first + len(window) < self.size:
            raise self.too_long(offset, 0)
        return first + found + unit if found >= 0 else self.size

    def next_line(self, start: int) -> int:
        return self.line_start(start + len(self._line_end_bytes))

    def skip_lines(self, start: int, count: int) -> int:
        """Return the offset that is `count` lines below a line's start, or the file's end."""
        for offset, text in self.chunks(start, self.size):
            if (lines := text.count("\n")) >= count:
                for _ in range(count):
                    offset = self.next_line(offset)
                return offset
            count -= lines
        return self.size

    def lines(self, start: int) -> Iterator[Line]:
        """Yield the lines from an offset on, one by one, which is slow."""
        while start < self.size:
            end = self.next_line(start)
            text = self._text(start, end).rstrip("\r\n")
            if len(text) > MAX_LINE_LENGTH:
                raise self.too_long(start, 0)
            yield Line(start, text)
            start = end

    def chunks(self, start: int, stop: int) -> Iterator[tuple[int, str]]:
        """Yield the offset and text of runs of lines, between two line starts.

        The first runs, which are read with most care, are short.
        """
        size = FIRST_CHUNK_BYTES
        while start < stop:
            end = min(stop, self.line_start(start + size))
            yield start, self._text(start, end)
            start, size = end, min(2 * size, CHUNK_BYTES)

    def place(self, offset: int, lines_on: int = 0) -> str:
        """Return `file, line N` for a message."""
        return f"{self.path}, line {self.line_number(offset) + lines_on}"

    def line_number(self, offset: int) -> int:
        """Return the number of the line at an offset, from 1. This reads the file up to there."""
        return 1 + sum(
            self._read(start, min(offset, start + CHUNK_BYTES)).count(self._line_end_bytes)
            for start in range(0, offset, CHUNK_BYTES)
        )

    def too_long(self, offset: int, lines_on: int) -> InputError:
        return InputError(f"{self.place(offset, lines_on)}: the line is longer than {MAX_LINE_LENGTH:,} characters")

    def _text(self, start: int, stop: int) -> str:
        return decode(self._read(start, stop), self.encoding).replace(self._line_end, "\n")

    def _read(self, start: int, stop: int) -> bytes:
        self._file.seek(start)
        return self._file.read(stop - start)
