"""`MpiComm` carries out a `Comm`'s calls on an MPI communicator."""

import contextlib
import ctypes
import functools
import math
import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from ringsim_mpi.parallel.comm import Array, Comm, Traffic, Value, as_bytes
from ringsim_mpi.parallel.wire import BYTES, COLLECTIVES, FUNCTIONS, MESSAGES

MAX_MESSAGE_BYTES = int(os.environ.get("RINGSIM_MAX_MESSAGE_BYTES", 2**30))
"""MPI counts are 32-bit before MPI 4, so longer messages go in pieces."""

SPARSE_FROM_RANKS = 128
"""With this many ranks or more, a rank learns who will send to it without a word from each of the others."""

_EXCHANGE_TAG, _WIRE_TAG, _COUNT_TAG, _POST_TAG = 1, 2, 3, 4
_POLL_SECONDS = 0.01


def _pieces(data: memoryview) -> list[memoryview]:
    if len(data) <= MAX_MESSAGE_BYTES:
        return [data] if data else []
    return [data[start : start + MAX_MESSAGE_BYTES] for start in range(0, len(data), MAX_MESSAGE_BYTES)]


def _parts(rows: Array, counts: Array) -> list[tuple[int, memoryview]]:
    """Return the bytes for each rank that has any rows."""
    parts, data, row_bytes, start = [], as_bytes(rows), _row_bytes(rows), 0
    (ranks,) = counts.nonzero()
    for rank, count in zip(ranks.tolist(), counts[ranks].tolist()):
        parts.append((rank, data[start : start + count * row_bytes]))
        start += count * row_bytes
    return parts


def _row_bytes(rows: Array) -> int:
    return int(rows.itemsize * math.prod(rows.shape[1:]))


@functools.cache
def _duplicate_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())


def _address_of(name: str) -> int | None:
    """Find a function as the loader does for mpi4py: in a preloaded profiler first, and then in its own MPI."""
    function = getattr(ctypes.CDLL(None), name, None) or ctypes.CDLL(MPI.__file__)[name]
    return ctypes.cast(function, ctypes.c_void_p).value


class MpiComm(Comm):
    def __init__(self, comm: Any) -> None:
        self.rank, self.size = comm.rank, comm.size
        super().__init__()
        # A duplicate keeps our messages apart from the user's. It is made once: MPI has few to give.
        if comm.Get_attr(_duplicate_key()) is None:
            comm.Set_attr(_duplicate_key(), comm.Dup())
        self._comm = comm.Get_attr(_duplicate_key())
        self._posted: list[Any] = []
        addresses = [_address_of(f"MPI_{name}") for name in FUNCTIONS]
        handles = [ctypes.c_int64(each.handle).value for each in (self._comm, MPI.DOUBLE, MPI.MAX, MPI.SUM)]
        self.wire.library[0] = *addresses, *handles, _WIRE_TAG, self.size, 0

    def allgather(self, value: Value) -> list[Value]:
        with self._timed(collective_bytes=8 * self.size):
            return list(self._comm.allgather(value))

    def allgather_on_node(self, value: Value) -> list[Value]:
        with self._timed():
            node = self._comm.Split_type(MPI.COMM_TYPE_SHARED)
            try:
                return list(node.allgather(value))
            finally:
                node.Free()

    def broadcast(self, value: Value, root: int = 0) -> Value:
        with self._timed(collective_bytes=8):
            result: Value = self._comm.bcast(value, root)
        return result

    def sum(self, integers: Array) -> Array:
        return self._reduce(integers, MPI.SUM)

    def max(self, values: Array) -> Array:
        return self._reduce(values, MPI.MAX)

    def allgather_rows(self, rows: Array, counts: Array) -> Array:
        each, row_bytes = counts.tolist(), _row_bytes(rows)
        gathered = np.empty((sum(each), *rows.shape[1:]), rows.dtype)
        with self._timed(collective_bytes=gathered.nbytes):
            if gathered.nbytes <= MAX_MESSAGE_BYTES:
                self._comm.Allgatherv(as_bytes(rows), (as_bytes(gathered), [count * row_bytes for count in each]))
                return gathered
            for rank, part in _parts(gathered, counts):
                if rank == self.rank:
                    part[:] = as_bytes(rows)
                for piece in _pieces(part):
                    self._comm.Bcast(piece, rank)
        return gathered

    def broadcast_rows(self, rows: Array, root: int) -> Array:
        count = self.broadcast(len(rows), root)
        if self.rank != root:
            rows = np.empty((count, *rows.shape[1:]), rows.dtype)
        with self._timed(collective_bytes=rows.nbytes):
            for piece in _pieces(as_bytes(rows)):
                self._comm.Bcast(piece, root)
        return rows

    def swap_counts(self, counts: Array) -> Array:
        if self.size >= SPARSE_FROM_RANKS:
            return self._swap_counts_sparsely(counts)
        incoming = np.empty_like(counts)
        with self._timed(collective_bytes=counts.nbytes):
            self._comm.Alltoall(counts, incoming)
        return incoming

    def exchange(self, rows: Array, counts: Array, incoming: Array | None = None) -> tuple[Array, Array]:
        if incoming is None:
            incoming = self.swap_counts(counts)
        received = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        with self._timed():
            requests = [
                self._comm.Irecv(piece, rank, _EXCHANGE_TAG)
                for rank, part in _parts(received, incoming)
                for piece in _pieces(part)
            ]
            for rank, part in _parts(rows, counts):
                requests += self._send(_pieces(part), rank)
            MPI.Request.Waitall(requests)
        return received, incoming

    @contextlib.contextmanager
    def split(self, group: int) -> Iterator[Comm]:
        with self._timed():
            part = self._comm.Split(group, self.rank)
            comm = MpiComm(part) if part.size > 1 else Comm()
        try:
            yield comm
        finally:
            part.Free()  # And with it the duplicate.

    def post(self, rank: int, message: object) -> None:
        self._posted.append(self._comm.isend(message, rank, _POST_TAG))

    def collect(self) -> Iterator[tuple[int, Any]]:
        self.has_delivered()
        sender = MPI.Status()
        while (message := self._comm.improbe(MPI.ANY_SOURCE, _POST_TAG, sender)) is not None:
            yield sender.source, message.recv()

    def has_delivered(self) -> bool:
        self._posted = [request for request in self._posted if not request.Test()]
        return not self._posted

    def all_arrive_within(self, seconds: float) -> bool:
        barrier, deadline = self._comm.Ibarrier(), time.monotonic() + seconds
        while not barrier.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def abort(self, status: int) -> None:
        self._comm.Abort(status)

    def _swap_counts_sparsely(self, counts: Array) -> Array:
        """Send only counts that are not zero, and end with a barrier once they are taken (Hoefler et al. 2010)."""
        incoming, sender, barrier = np.zeros_like(counts), MPI.Status(), None
        ranks = counts.nonzero()[0].tolist()
        with self._timed(collective_bytes=0):
            sends = [self._comm.Issend(counts[rank : rank + 1], rank, _COUNT_TAG) for rank in ranks]
            while barrier is None or not barrier.Test():
                if self._comm.Iprobe(MPI.ANY_SOURCE, _COUNT_TAG, sender):
                    self._comm.Recv(incoming[sender.source : sender.source + 1], sender.source, _COUNT_TAG)
                elif barrier is None and MPI.Request.Testall(sends):
                    barrier = self._comm.Ibarrier()
            self._comm.Barrier()  # Or a quick rank's next counts could be taken for these.
        self.traffic.counters[MESSAGES] += len(ranks)
        return incoming

    def _send(self, pieces: list[memoryview], rank: int) -> list[Any]:
        if rank != self.rank:
            self.traffic.counters[BYTES] += sum(map(len, pieces))
            self.traffic.counters[MESSAGES] += len(pieces)
            self.traffic.partners.add(rank)
        return [self._comm.Isend(piece, rank, _EXCHANGE_TAG) for piece in pieces]

    def _reduce(self, values: Array, operation: Any) -> Array:
        result = np.empty_like(values, order="C")
        with self._timed(collective_bytes=values.nbytes):
            self._comm.Allreduce(np.ascontiguousarray(values), result, operation)
        return result

    def _timed(self, collective_bytes: int | None = None) -> Traffic:
        if collective_bytes is not None:
            self.traffic.counters[COLLECTIVES] += 1
            self.traffic.counters[BYTES] += collective_bytes
        return self.traffic
