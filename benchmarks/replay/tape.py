"""A tape holds all that one rank has received."""

import collections
import ctypes
import pickle
from pathlib import Path

import numpy as np

SEND, RECEIVE, WAIT, REDUCE, GATHER, ALL_TO_ALL, MARK = range(7)
EVENT = np.dtype([(name, "i8") for name in ("kind", "peer", "bytes", "entered", "left")])
"""A call to MPI, with the nanoseconds at which it was entered and left."""
OF_PYTHON = {"allgather": GATHER, "allgather_on_node": GATHER, "broadcast": REDUCE, "sum": REDUCE, "max": REDUCE}


class Recording:
    """This listens to a real `Comm`, and stands between its kernels and MPI."""

    def __init__(self, comm):
        self._messages = []
        self._answers = []
        self._rooms = collections.deque()
        self._entries = []
        real = comm.wire.mpi
        self._wait = _prototype(2)(real.Wait)
        comm.wire.mpi = real._replace(
            Isend=self._posting(real.Isend, 7, lambda *_: None),
            Irecv=self._posting(real.Irecv, 7, lambda *given: given[:2]),
            Iallreduce=self._posting(real.Iallreduce, 7, lambda *given: (given[1], 8 * given[2])),
            Ialltoall=self._posting(real.Ialltoall, 8, lambda *given: (given[3], given[4] * comm.size)),
            Iallgatherv=self._posting(real.Iallgatherv, 9, lambda *given: (given[3], _sum_at(given[4], comm.size))),
            Test=self._entry(self._finish, 3),
        )
        for name in OF_PYTHON:
            setattr(comm, name, self._noting(getattr(comm, name)))

    def save(self, path):
        Path(path).write_bytes(pickle.dumps((self._messages, self._answers)))

    def _entry(self, function, arguments):
        self._entries.append(_prototype(arguments)(function))
        return ctypes.cast(self._entries[-1], ctypes.c_void_p).value

    def _posting(self, address, arguments, room_of):
        real = _prototype(arguments)(address)

        def post(*given):
            self._rooms.append(room_of(*given))
            return real(*given)

        return self._entry(post, arguments)

    def _finish(self, request, is_done, status):
        """Finish a request. The wire tests them in the order in which it has made them."""
        error = self._wait(request, status)
        ctypes.c_int.from_address(is_done).value = 1
        if room := self._rooms.popleft():
            self._messages.append(ctypes.string_at(*room))
        return error

    def _noting(self, method):
        def call(*given):
            result = method(*given)
            self._answers.append(pickle.dumps(result))
            return result

        return call


def _prototype(arguments):
    return ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * arguments)


def _sum_at(address, count):
    return sum((ctypes.c_int32 * count).from_address(address))
