"""Snapshots are read whole or a rank's share at a time, with their checksums verified."""

import contextlib
import json
import os
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.checksum import MODULUS, checksum
from ringsim_mpi.io.hdf5 import open_hdf5
from ringsim_mpi.io.origin import History, label
from ringsim_mpi.io.snapshot_format import (
    ACCELERATION,
    BLOCK_GROUP,
    DATASETS,
    FORMAT_VERSION,
    ORIENTATIONS,
    PARTICLE_GROUP,
    ROWS_AT_ONCE,
    Header,
    header_checksum,
)
from ringsim_mpi.io.upgrades import HISTORY_PREFIXES, stored_scenario, upgraded_blocks
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.arguments import checked


class DamagedSnapshotError(InputError):
    """A snapshot is cut short or fails a checksum."""


@dataclass(frozen=True)
class Snapshot:
    """A snapshot holds a saved state, with its particles in id order."""

    scenario: Scenario
    step: int
    time: float
    particles: Particles
    acceleration: Floats | None
    orientation: Floats | None = None
    _wake: list[float] | None = field(default=None, repr=False)


@checked
def read_snapshot(path: str | os.PathLike[str]) -> Snapshot:
    """Read the snapshot at `path` into this process, verifying the checksums of all that it returns."""
    file = SnapshotFile(Path(path))
    particles = concatenate(list(file.read(0, 1)))
    extras = [file.read_dataset(f"{PARTICLE_GROUP}/{name}") for name in (ACCELERATION, ORIENTATIONS)]
    # A run that starts from these particles keeps their contacts' loads. The other blocks serve only a restart.
    history = History(particles.id, file.read_blocks(only_history=True))
    file.check_read(Comm())
    order = np.argsort(particles.id)
    acceleration, orientation = (None if extra is None else extra[order] for extra in extras)
    header = file.header
    particles = label(particles[order], header, history)
    return Snapshot(header.scenario, header.step, header.time, particles, acceleration, orientation, header.wake)


class SnapshotFile:
    has_ids = True

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path} is a folder, not a snapshot" if path.is_dir() else f"there is no file {path}")
        with self._open() as file:
            if "Ringsim" not in file:
                raise InputError(f"{path} is an HDF5 file, but not a ringsim_mpi snapshot")
            own = file["Ringsim"].attrs
            if (version := int(own["FormatVersion"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, newer than {FORMAT_VERSION}: upgrade ringsim_mpi"
                )
            step = int(own["Step"])
            time = float(file["Header"].attrs["Time"])
            self.rows = len(file[f"{PARTICLE_GROUP}/{DATASETS['id']}"])
            texts = [bytes(own[name]) for name in ("Scenario", "State", "Checksums")]
            if header_checksum(step, time, self.rows, *texts) != bytes(own["HeaderChecksum"]):
                raise DamagedSnapshotError(f"{path} is damaged: its header fails its checksum")
        self.header = Header(stored_scenario(tomllib.loads(texts[0].decode())), step, time, json.loads(texts[1]))
        self._stored: dict[str, int] = json.loads(texts[2])
        self._found: dict[str, int] = {}
        self._share = 0, 1

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        """Yield a rank's share of the particles, in pieces. Call `check` after the last."""
        self._found = {}
        self._share = rank, ranks
        paths = {
            field: path for field, name in DATASETS.items() if (path := f"{PARTICLE_GROUP}/{name}") in self._stored
        }
        with self._open() as file:
            for arrays in zip(*(self._pieces(file, path) for path in paths.values()), strict=True):
                yield Particles(**dict(zip(paths, arrays)))

    def read_dataset(self, name: str) -> Any:
        """Return the same rank's share of another dataset, or None if there is none."""
        if name not in self._stored:
            return None
        with self._open() as file:
            return np.concatenate(list(self._pieces(file, name)))

    def read_blocks(self, only_history: bool = False) -> dict[str, Floats]:
        """Return the same rank's share of the blocks that a restart needs, or of those with the contacts' history."""
        names = self.header.state.get("blocks", ())
        if only_history:
            names = [name for name in names if name.startswith(HISTORY_PREFIXES)]
        return upgraded_blocks({name: self.read_dataset(f"{BLOCK_GROUP}/{name}") for name in names})

    def check(self, comm: Comm) -> None:
        """Verify every dataset, reading those that have not been read. Every rank raises if one fails."""
        self._share = comm.rank, comm.size
        with comm.together(), self._open() as file:
            for name in self._stored.keys() - self._found.keys():
                for _ in self._pieces(file, name):
                    pass
        self.check_read(comm)

    def check_read(self, comm: Comm) -> None:
        """Verify the datasets that all ranks have read."""
        names = [name for name in self._stored if name in self._found]
        found = comm.sum(np.array([self._found[name] for name in names], np.uint64)).tolist()
        for name, value in zip(names, found):
            if self._stored[name] != value:
                raise DamagedSnapshotError(f"{self.path} is damaged: {name} fails its checksum")

    def _pieces(self, file: Any, name: str) -> Iterator[Any]:
        dataset = file[name]
        rank, ranks = self._share
        first, last = len(dataset) * rank // ranks, len(dataset) * (rank + 1) // ranks
        found = 0
        for start in range(first, max(last, first + 1), ROWS_AT_ONCE):
            rows = dataset[start : min(start + ROWS_AT_ONCE, last)]
            found = (found + checksum(rows, start)) % MODULUS
            yield rows
        self._found[name] = found  # Only now, as the caller may read the file again between two pieces.

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with open_hdf5(self.path) as file:
                yield file
        except InputError:
            raise
        except (PermissionError, FileNotFoundError) as error:
            raise InputError(f"cannot read {self.path}: {os.strerror(error.errno or 0)}") from None
        except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
            raise DamagedSnapshotError(f"{self.path} is damaged or is no snapshot: {error}") from None
