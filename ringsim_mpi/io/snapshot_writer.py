"""All ranks write a snapshot at once.

h5py from PyPI has no MPI driver, and none is needed. Rank 0 lays out a file with contiguous datasets, and each
rank writes its rows at their offsets. Rows go in the order of the curve, so the file is the same on any ranks.
"""

import contextlib
import functools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ringsim_mpi.errors import RingsimError
from ringsim_mpi.io.atomic import partial_name, publish
from ringsim_mpi.io.checksum import MODULUS, checksum
from ringsim_mpi.io.snapshot_format import (
    DATASETS,
    FORMAT_VERSION,
    PARTICLE_GROUP,
    ROWS_AT_ONCE,
    Header,
    header_checksum,
)
from ringsim_mpi.io.sparse_file import SparseFile
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles
from ringsim_mpi.version import VERSION


class _Dataset(NamedTuple):
    rows: Any
    """The rows are those of this rank alone."""
    first_row: int
    total_rows: int

    def pieces(self) -> Iterator[tuple[int, Any]]:
        for start in range(0, len(self.rows), ROWS_AT_ONCE):
            yield self.first_row + start, np.ascontiguousarray(self.rows[start : start + ROWS_AT_ONCE])


def write_snapshot(path: Path, header: Header, particles: Particles, extras: dict[str, Any], comm: Comm) -> None:
    """Write the particles and `extras`, this rank's rows of further datasets by path. If one rank fails, all raise."""
    arrays = {f"{PARTICLE_GROUP}/{DATASETS[name]}": array for name, array in particles.arrays().items()} | extras
    arrays = {name: array.astype(np.int64) if array.dtype == np.bool_ else array for name, array in arrays.items()}
    lengths = np.array(comm.allgather([len(array) for array in arrays.values()]))
    datasets = {
        name: _Dataset(array, int(lengths[: comm.rank, k].sum()), int(lengths[:, k].sum()))
        for k, (name, array) in enumerate(arrays.items())
    }
    shares = [sum(checksum(rows, first) for first, rows in dataset.pieces()) % MODULUS for dataset in datasets.values()]
    checksums = dict(zip(datasets, comm.sum(np.array(shares, np.uint64)).tolist()))

    partial = partial_name(path)
    offsets = {}
    try:
        with comm.together(), _naming(path):
            if comm.is_root:
                offsets = _lay_out(partial, header, datasets, checksums)
        offsets = comm.broadcast(offsets)
        with comm.together(), _naming(path):
            comm.write_at(partial, _pieces(datasets, offsets))
        with comm.together(), _naming(path):
            if comm.is_root:
                publish(partial, path)
    except RingsimError:
        if comm.is_root:
            with contextlib.suppress(OSError):
                partial.unlink()
        raise


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RingsimError(f"cannot write {path}: {error.strerror or error}") from None


def _pieces(datasets: dict[str, _Dataset], offsets: dict[str, int]) -> Iterator[tuple[int, Any]]:
    for name, dataset in datasets.items():
        for first, rows in dataset.pieces():
            yield offsets[name] + first * (rows.nbytes // len(rows)), rows


def _lay_out(path: Path, header: Header, datasets: dict[str, _Dataset], checksums: dict[str, int]) -> dict[str, int]:
    """Create the file with room for every dataset, and return their offsets."""
    count = datasets[f"{PARTICLE_GROUP}/{DATASETS['id']}"].total_rows
    offsets = {}
    # Laid out in memory first, so that a full disk is an ordinary OSError: HDF5 cannot close a file after one.
    sparse = SparseFile()
    # From the 1.8 format on, HDF5 keeps checksums of its own structures and of attributes.
    with h5py.File(sparse, "w", libver=("v108", "v108")) as file:
        _write_gadget_header(file.create_group("Header"), header, count)
        for name, dataset in datasets.items():
            # HDF5 1.10 stamps the time on a group that it makes on the way, so that no two files would be the same.
            functools.reduce(h5py.Group.require_group, name.split("/")[:-1], file)
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            shape = (dataset.total_rows, *dataset.rows.shape[1:])
            created = file.create_dataset(name, shape, dataset.rows.dtype, dcpl=properties, fill_time="never")
            offsets[name] = created.id.get_offset()
        texts = {
            "Scenario": header.scenario.to_toml().encode(),
            "State": json.dumps(header.state).encode(),
            "Checksums": json.dumps(checksums).encode(),
        }
        own = file.require_group("Ringsim").attrs
        own.update(FormatVersion=FORMAT_VERSION, Step=header.step, Writer=np.bytes_(f"ringsim_mpi {VERSION}"))
        own.update({name: np.bytes_(text) for name, text in texts.items()})
        own["HeaderChecksum"] = np.bytes_(header_checksum(header.step, header.time, count, *texts.values()))
    sparse.save(path)
    return offsets


def _write_gadget_header(group: Any, header: Header, count: int) -> None:
    counts = np.array([0, count, 0, 0, 0, 0], np.uint64)
    group.attrs.update(
        Time=header.time,
        BoxSize=max(header.scenario.box.size or [math.nan]),
        NumPart_ThisFile=counts.astype(np.int64),
        NumPart_Total=(counts & np.uint64(0xFFFFFFFF)).astype(np.uint32),
        NumPart_Total_HighWord=(counts >> np.uint64(32)).astype(np.uint32),
        MassTable=np.zeros(6),
        NumFilesPerSnapshot=1,
    )
