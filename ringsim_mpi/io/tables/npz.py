"""numpy's `.npz` archives hold one array a column, or `position`, `velocity` and `spin` of shape (n, 3).

`np.load` would bring whole arrays into every rank, so members are read by offset.
"""

import contextlib
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.arrays import checked_pieces, require_numbers
from ringsim_mpi.io.tables.columns import SKIPPED, name_columns, particles_from
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles

_BYTES_AT_ONCE = 2**22
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    ValueError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
)
_VECTORS = {
    **dict.fromkeys(("position", "positions", "pos", "coordinates", "xyz"), ""),
    **dict.fromkeys(("velocity", "velocities", "vel", "vxvyvz"), "v"),
    **dict.fromkeys(("spin", "spins"), "spin_"),
}


class _Column:
    """A column of a member is read forward only: seeking back in a zip member starts it again."""

    def __init__(self, archive: zipfile.ZipFile, member: str, axis: int = 0) -> None:
        self.array = member.removesuffix(".npy")
        self.is_of_vector = self.array.lower() in _VECTORS
        self.label = _VECTORS[self.array.lower()] + "xyz"[axis] if self.is_of_vector else self.array
        stream = archive.open(member)
        version = np.lib.format.read_magic(stream)
        read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        self.shape, self._by_columns, self.dtype = read_header(stream)
        self._stream, self._axis, self._start = stream, axis, stream.tell()

    def read(self, first: int, last: int) -> Any:
        if not self.shape:
            self._stream.seek(self._start)
            return np.full(last - first, np.frombuffer(self._stream.read(self.dtype.itemsize), self.dtype)[0])
        width = 1 if self._by_columns or len(self.shape) == 1 else self.shape[1]
        skipped = first * width + (self._axis * self.shape[0] if self._by_columns else 0)
        self._stream.seek(self._start + skipped * self.dtype.itemsize)
        values = np.frombuffer(self._stream.read((last - first) * width * self.dtype.itemsize), self.dtype)
        return values.reshape(last - first, width)[:, self._axis if width > 1 else 0]


class NpzTable:
    def __init__(self, path: Path, needs_radii: bool = True) -> None:
        self._path, self._needs_radii = path, needs_radii
        with self._open() as archive:
            columns = self._find_columns(archive, warns=True)
            self.rows, self.has_ids = columns["x"].shape[0], "id" in columns

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        with self._open() as archive:
            columns = self._find_columns(archive, warns=False)

            def rows(first: int, last: int) -> Particles:
                return particles_from({name: column.read(first, last) for name, column in columns.items()})

            first, last = self.rows * rank // ranks, self.rows * (rank + 1) // ranks
            yield from checked_pieces(rows, first, last, str(self._path))

    def check(self, comm: Comm) -> None:
        """Verify the members' checksums. zipfile does so only for one read from end to end, as no rank's share is."""
        with comm.together(), self._open() as archive:
            for member in archive.namelist()[comm.rank :: comm.size]:
                with archive.open(member) as stream:
                    while stream.read(_BYTES_AT_ONCE):
                        pass

    @contextlib.contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield archive
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self._path} is damaged or is no .npz archive: {error}") from None

    def _find_columns(self, archive: zipfile.ZipFile, warns: bool) -> dict[str, _Column]:
        place = str(self._path)
        found = [column for member in archive.namelist() for column in _columns_in(archive, member, place)]
        names = name_columns([column.label for column in found], place, self._needs_radii, warns)
        columns = {name: column for name, column in zip(names, found) if name != SKIPPED}
        rows = columns["x"].shape[:1] or (1,)
        for name, column in columns.items():
            shape = (*rows, *column.shape[1:]) if column.is_of_vector else rows
            require_numbers(column.array, column, [shape] if name in ("x", "id") else [shape, ()], place)
        return columns


def _columns_in(archive: zipfile.ZipFile, member: str, place: str) -> list[_Column]:
    whole = _Column(archive, member)
    if not whole.is_of_vector:
        return [whole]
    rows = whole.shape[:1] or (1,)
    require_numbers(whole.array, whole, [(*rows, 3), (*rows, 2)], place)
    return [_Column(archive, member, axis) for axis in range(whole.shape[1])]
