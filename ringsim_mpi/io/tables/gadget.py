"""This module reads every `PartType` group of other codes' Gadget-style HDF5, and takes values as they are."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.hdf5 import open_hdf5
from ringsim_mpi.io.tables.arrays import checked_pieces, exact_ids, require_numbers
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles

_NAMES = {
    "position": ("Coordinates",),
    "velocity": ("Velocities", "Velocity"),
    "mass": ("Masses", "Mass"),
    "radius": ("Radii", "Radius"),
    "id": ("ParticleIDs",),
    "spin": ("Spins",),
    "test": ("TestParticles",),
    "collisionless": ("Collisionless",),
}


def is_foreign_hdf5(path: Path) -> bool:
    """Tell whether a file opens as HDF5 and is not one of our snapshots."""
    try:
        with open_hdf5(path) as file:
            return "Ringsim" not in file
    except (OSError, KeyError, RuntimeError):
        return False


class GadgetFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        with open_hdf5(path) as file:
            groups = self._groups(file)
            self.rows = sum(len(fields["position"]) for fields in groups.values())
            self.has_ids = all("id" in fields for fields in groups.values())
            self.has_radii = any("radius" in fields for fields in groups.values())

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        """Yield a rank's rows. Groups follow one another, so rows without ids are numbered the same on any ranks."""
        first, last = self.rows * rank // ranks, self.rows * (rank + 1) // ranks
        with open_hdf5(self._path) as file:
            for name, fields in self._groups(file).items():
                count = len(fields["position"])
                own = min(max(first, 0), count), min(max(last, 0), count)
                yield from checked_pieces(functools.partial(_rows_of, fields), *own, f"{self._path}, {name}")
                first, last = first - count, last - count

    def check(self, comm: Comm) -> None:
        pass

    def _groups(self, file: Any) -> dict[str, dict[str, Any]]:
        header = file["Header"].attrs if "Header" in file else {}
        if np.any(np.asarray(header.get("NumFilesPerSnapshot", 1)) > 1):
            raise InputError(f"{self._path} is one of several files of a snapshot: join them into one")
        groups = {
            name: self._fields(file[name], header.get("MassTable"), f"{self._path}, {name}")
            for name in sorted(file)
            if name.startswith("PartType") and isinstance(file[name], h5py.Group) and len(file[name])
        }
        if not groups:
            raise InputError(f"{self._path} has no PartType group, so it is not a Gadget-style file")
        return groups

    def _fields(self, group: Any, mass_table: Any, place: str) -> dict[str, Any]:
        datasets = {name: item for name, item in group.items() if isinstance(item, h5py.Dataset)}
        fields = {field: datasets[name] for field, names in _NAMES.items() for name in names[::-1] if name in datasets}
        kind = group.name.removeprefix("/PartType")
        if "mass" not in fields and kind.isdigit() and mass_table is not None and np.any(mass_table[int(kind) :][:1]):
            fields["mass"] = np.float64(mass_table[int(kind)])
        for field in ("position", "velocity", "mass"):
            if field not in fields:
                raise InputError(f"{place}: there is no dataset {_NAMES[field][0]}")
        count = (*fields["position"].shape, 0)[0]
        for field, array in fields.items():
            shapes = [(count, 3)] if field in ("position", "velocity", "spin") else [(count,), ()]
            require_numbers(_NAMES[field][0], array, shapes, place)
        return fields


def _rows_of(fields: dict[str, Any], first: int, last: int) -> Particles:
    rows = {field: array[first:last] if array.shape else array[()] for field, array in fields.items()}
    return Particles(**rows | ({"id": exact_ids(rows["id"])} if "id" in rows else {}))
