"""numpy's `.npz` archives: one array a column, or `position`, `velocity` and `spin` of shape (n, 3).

`np.load` would bring whole arrays into every rank, so members are read by offset.
"""

import contextlib
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.initial.tables.arrays import checked_pieces, require_numbers
from ringsim_mpi.initial.tables.columns import SKIPPED, meaning_of, name_columns, particles_from
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles

_VECTORS = {
    **dict.fromkeys(("position", "positions", "pos", "coordinates", "xyz"), ""),
    **dict.fromkeys(("velocity", "velocities", "vel", "vxvyvz"), "v"),
    **dict.fromkeys(("spin", "spins"), "spin_"),
}


class _Column:
    """One column of a member, read forward only: seeking back in a zip member starts it again."""

    def __init__(self, stream: IO[bytes], axis: int = 0) -> None:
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
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._columns() as columns:
            self.rows, self.has_ids = columns["x"].shape[0], "id" in columns

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        with self._columns(warn=False) as columns:

            def rows(first: int, last: int) -> Particles:
                return particles_from({name: column.read(first, last) for name, column in columns.items()})

            first, last = self.rows * rank // ranks, self.rows * (rank + 1) // ranks
            yield from checked_pieces(rows, first, last, str(self._path))

    def check(self, comm: Comm) -> None:
        pass

    @contextlib.contextmanager
    def _columns(self, warn: bool = True) -> Iterator[dict[str, _Column]]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield self._find_columns(archive, warn)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError) as error:
            raise InputError(f"{self._path} is damaged or is no .npz archive: {error}") from None

    def _find_columns(self, archive: zipfile.ZipFile, warn: bool) -> dict[str, _Column]:
        place, found = str(self._path), []
        for member in archive.namelist():
            label, column = member.removesuffix(".npy"), _Column(archive.open(member))
            if (prefix := _VECTORS.get(label.lower())) is None:
                found.append((label, label, column, False))
                continue
            require_numbers(
                label,
                column,
                [(*column.shape[:1], 3), (*column.shape[:1], 2)] if column.shape else [(0, 3)],
                place,
            )
            found += [
                (prefix + "xyz"[k], label, _Column(archive.open(member), k), True) for k in range(column.shape[1])
            ]
        names = name_columns([label for label, *_ in found], place, warn)
        x = next(column for label, _, column, _ in found if meaning_of(label) == "x")
        rows = x.shape[0] if x.shape else 0
        for name, (_, source, column, is_vector) in zip(names, found):
            if name != SKIPPED:
                shapes = (
                    [(rows, *column.shape[1:])]
                    if is_vector
                    else [(rows,), ()]
                    if name not in ("x", "id")
                    else [(rows,)]
                )
                require_numbers(source, column, shapes, place)
        return {name: column for name, (_, _, column, _) in zip(names, found) if name != SKIPPED}
