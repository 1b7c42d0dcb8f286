"""A file that is mostly holes can be laid out in memory."""

from pathlib import Path
from typing import Any


class SparseFile:
    """A sparse file holds the few kilobytes that HDF5 writes around the datasets, until `save`."""

    def __init__(self) -> None:
        self._writes: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        data = bytearray(size)
        for offset, written in self._writes:
            first, last = max(offset, self._position), min(offset + len(written), self._position + size)
            if first < last:
                data[first - self._position : last - self._position] = written[first - offset : last - offset]
        self._position += size
        return bytes(data)

    def write(self, data: Any) -> int:
        self._writes.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def truncate(self, size: int) -> None:
        self._size = size

    def flush(self) -> None:
        pass

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            for offset, data in self._writes:
                file.seek(offset)
                file.write(data)
            file.truncate(self._size)
