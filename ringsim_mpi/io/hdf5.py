"""An HDF5 file can be opened for reading, whoever else has it open."""

import contextlib
from pathlib import Path
from typing import Any

import h5py

from ringsim_mpi.errors import InputError


def open_hdf5(path: Path) -> Any:
    """Open an `h5py.File`, with no lock if possible: another program may hold one, or the disk may have none."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "already open for write" in str(error):  # A mark that HDF5's newest formats keep in the file.
            raise InputError(
                f"another program has {path} open for writing: close it there, or after a crash run h5clear -s on it"
            ) from None
        # If this process has the file open already, HDF5 opens it again only with the same kind of locking.
        for locking in ("best-effort", True):
            with contextlib.suppress(OSError):
                return h5py.File(path, "r", locking=locking)
        raise


def is_hdf5(path: Path) -> bool:
    """Tell by a file's first bytes or, as a damaged one may have lost them, by its name."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4) == b"\x89HDF" or path.suffix.lower() in (".h5", ".hdf5")
    return False
