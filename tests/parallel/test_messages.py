"""These test messages longer than MPI can count, and writes to one file."""

import fcntl
import os

import numpy as np
import pytest

from ringsim_mpi.kernels.intrinsics import bytes_of
from ringsim_mpi.parallel.world import load_mpi

pytestmark = pytest.mark.mpi


@pytest.fixture
def mpi():
    from ringsim_mpi.parallel import mpi

    return mpi


@pytest.fixture
def world(mpi):
    """Return an `MpiComm`, even for one rank."""
    return mpi.MpiComm(load_mpi()[0].COMM_WORLD)


def rows_for(sender, receiver):
    """Return from none to five rows of 24 bytes."""
    return np.random.default_rng([sender, receiver]).random(((5 + sender + 2 * receiver) % 6, 3))


@pytest.mark.parametrize("limit", [7, 24, 120, 2**30])
def test_every_kind_of_message_arrives_whole_in_pieces_of_any_size(world, shared_path, limit):
    world.wire.longest_message = limit
    me, ranks = world.rank, range(world.size)
    outgoing, incoming = [rows_for(me, rank) for rank in ranks], [rows_for(rank, me) for rank in ranks]
    firsts = [rows_for(rank, 0) for rank in ranks]
    if world.is_root:
        (shared_path / "file").touch()

    exchanged, _ = world.exchange(np.concatenate(outgoing), np.array([len(rows) for rows in outgoing]))
    gathered = np.concatenate([rows * (rank == me) for rank, rows in enumerate(firsts)])
    if world.size > 1:
        world.wire.share_rows(bytes_of(gathered), np.array([len(rows) for rows in firsts]), 24)
    world.write_at(shared_path / "file", iter([(sum(rows.nbytes for rows in firsts[:me]), outgoing[0])]))
    world.allgather(None)

    assert exchanged.tolist() == np.concatenate(incoming).tolist()
    assert gathered.tolist() == np.concatenate(firsts).tolist()
    assert (shared_path / "file").read_bytes() == gathered.tobytes()


@pytest.mark.parametrize("apart", [False, True])
def test_ranks_share_a_page_without_mpi_io_and_nodes_write_it_synchronously(
    mpi, world, monkeypatch, shared_path, apart
):
    """MPI-IO needs locks on NFS, and a write that is not synchronous may there be widened to its page."""
    path, opened, real_open = shared_path / "a:file", [], os.open
    if world.is_root:
        path.write_bytes(b"?" * (2 * world.size + 1))
    world.allgather(None)

    def noting_open(*arguments):
        descriptor = real_open(*arguments)
        opened.append(fcntl.fcntl(descriptor, fcntl.F_GETFL))
        return descriptor

    with monkeypatch.context() as patch:
        patch.setattr(mpi.MPI, "File", None)
        patch.setattr(os, "open", noting_open)
        if apart:
            patch.setattr(world, "allgather_on_node", lambda value: [value])
        world.write_at(path, ((k, np.array([k], np.uint8)) for k in (world.rank, world.rank + world.size)))
    world.allgather(None)
    assert path.read_bytes() == bytes(range(2 * world.size)) + b"?"
    assert [bool(flags & os.O_DSYNC) for flags in opened] == [apart and world.size > 1]
