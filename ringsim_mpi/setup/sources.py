"""Unless a generator fills the box, particles come from a source: a script, a file, or a generator that draws each."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.hdf5 import is_hdf5
from ringsim_mpi.io.origin import Origin, contact_history_of, origin_in, origin_of
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.io.tables.gadget import GadgetFile, is_foreign_hdf5
from ringsim_mpi.io.tables.npz import NpzTable
from ringsim_mpi.io.tables.text import TextTable
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles, first_fault
from ringsim_mpi.settings.contents import Table
from ringsim_mpi.setup.tiles import Tiles


class Source(Protocol):
    """A source holds particles of which each rank can read a share."""

    rows: int
    """The source has about this many particles."""
    has_ids: bool

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        """Yield a rank's share in at least one piece, if only an empty one. Ranks' shares follow one another."""

    def check(self, comm: Comm) -> None:
        """Check, after `read`, whatever only all ranks together can tell."""


def open_file(name: str, settings: Table, G: float, needs_radii: bool, comm: Comm) -> Source:
    path = Path(name)
    with comm.together(), reading(name), warnings.catch_warnings():
        if not comm.is_root:
            warnings.simplefilter("ignore")
        path.open("rb").close()  # Every kind of file is then missing or forbidden in the same words.
        if not is_hdf5(path):
            is_archive = path.suffix.lower() == ".npz"
            return NpzTable(path, needs_radii) if is_archive else TextTable(path, settings, G, needs_radii)
        if not is_foreign_hdf5(path):
            return SnapshotFile(path)
        if not (gadget := GadgetFile(path)).has_radii and needs_radii:
            raise InputError(f'{name} has no dataset Radii: add one, or set collisions.model = "none"')
        return gadget


def origin_of_source(source: Source | None) -> Origin | None:
    """Return the run that left these particles, if one did."""
    if isinstance(source, SnapshotFile):
        return origin_in(source.header)
    return source.origin if isinstance(source, GivenParticles | Tiles) else None


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None


class GivenParticles:
    """This source holds the particles that a script gave on rank 0."""

    has_ids = True

    def __init__(self, particles: Particles | None, comm: Comm) -> None:
        self._particles = particles if comm.is_root and particles is not None else Particles(position=np.empty((0, 3)))
        with comm.together():
            if not isinstance(self._particles, Particles):
                raise InputError(f"particles must be a ringsim_mpi.Particles, not {type(particles).__name__}")
            if fault := first_fault(self._particles):
                raise InputError(f"particles, row {fault[0]}: {fault[1]}")
        self.rows, self.origin = comm.broadcast((len(self._particles), origin_of(self._particles)))

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        yield self._particles

    def read_blocks(self) -> dict[str, Floats]:
        return contact_history_of(self._particles)

    def check(self, comm: Comm) -> None:
        pass
