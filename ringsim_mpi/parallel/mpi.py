"""`MpiComm` carries out a `Comm`'s calls on an MPI communicator."""

import contextlib
import ctypes
import functools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from ringsim_mpi.kernels.intrinsics import bytes_of
from ringsim_mpi.parallel.comm import Array, Comm, Value
from ringsim_mpi.parallel.wire import Library, Traffic

_POST_TAG = 1
_POLL_SECONDS = 0.01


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
        constants = {name: getattr(MPI, name).handle for name in ("BYTE", "DOUBLE", "INT64_T", "MAX", "SUM")}
        constants |= {"comm": self._comm.handle, "IN_PLACE": int(MPI.IN_PLACE)}
        found = (constants.get(name) or _address_of(f"MPI_{name}") or 0 for name in Library._fields)
        self.wire.mpi = Library(*(ctypes.c_int64(number).value for number in found))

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

    def swap_counts(self, counts: Array) -> Array:
        incoming = np.empty_like(counts)
        self.wire.swap_counts(bytes_of(counts), bytes_of(incoming))
        return incoming

    def exchange(self, rows: Array, counts: Array, incoming: Array | None = None) -> tuple[Array, Array]:
        counts = np.ascontiguousarray(counts, np.int64)
        incoming = self.swap_counts(counts) if incoming is None else np.ascontiguousarray(incoming, np.int64)
        received = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        row_bytes = rows.itemsize * math.prod(rows.shape[1:])
        self.wire.exchange(bytes_of(rows), counts, bytes_of(received), incoming, row_bytes)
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

    def _reduce(self, values: Array, operation: Any) -> Array:
        result = np.empty_like(values, order="C")
        with self._timed(collective_bytes=values.nbytes):
            self._comm.Allreduce(np.ascontiguousarray(values), result, operation)
        return result

    def _timed(self, collective_bytes: int | None = None) -> Traffic:
        if collective_bytes is not None:
            self.traffic.collectives += 1
            self.traffic.bytes += collective_bytes
        return self.traffic
