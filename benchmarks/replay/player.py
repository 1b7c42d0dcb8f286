"""A player lets one rank run alone, with its messages read from a tape, and logs its calls to MPI."""

import pickle
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from numba import types

from benchmarks.replay.tape import ALL_TO_ALL, EVENT, GATHER, OF_PYTHON, RECEIVE, REDUCE, SEND, WAIT
from ringsim_mpi.kernels.intrinsics import bytes_of, read_clock
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.mpi import MpiComm
from ringsim_mpi.parallel.wire import WALL_CLOCK

_MOST_EVENTS = 2**20
_EVENTS, _NEXT_MESSAGE, _LOG = range(3)
"""A player's state is one array: these two cursors, the log, and then each message's address and size."""
_MESSAGES = _LOG + len(EVENT) * _MOST_EVENTS


class Player(Comm):
    """One rank of a recorded run, with no other."""

    swap_counts = MpiComm.swap_counts
    exchange = MpiComm.exchange

    def __init__(self, rank, size, path):
        self.rank, self.size = rank, size
        super().__init__()
        messages, answers = pickle.loads(Path(path).read_bytes())
        self._messages = [np.frombuffer(message, np.uint8) for message in messages]
        self._answers = iter(answers)
        self._state = np.zeros(_MESSAGES + 2 * len(messages), np.int64)
        self._state[_MESSAGES:] = np.ravel([(message.ctypes.data, len(message)) for message in self._messages])
        self._state[_NEXT_MESSAGE] = _MESSAGES
        self._state[_LOG : _LOG + len(EVENT) * min(8 * len(messages), _MOST_EVENTS)] = 0  # So no page is new later.
        functions = {name: function.address for name, function in _STAND_INS.items()}
        self.wire.mpi = self.wire.mpi._replace(comm=self._state.ctypes.data, **functions)
        for name, kind in OF_PYTHON.items():
            setattr(self, name, lambda *_, kind=kind: self._answer(kind))

    def events(self):
        return self._state[_LOG:_MESSAGES].view(EVENT)[: self._state[_EVENTS]].copy()

    def note(self, kind, peer=0, size=0, entered=None):
        first = _LOG + len(EVENT) * self._state[_EVENTS]
        self._state[_EVENTS] += 1
        self._state[first : first + 4] = kind, peer, size, entered or time.monotonic_ns()
        self._state[first + 4] = time.monotonic_ns()

    def write_at(self, path, pieces):
        self.allgather_on_node(None)
        with tempfile.TemporaryFile(dir=path.parent) as file:
            for _, piece in pieces:
                file.write(bytes_of(piece).data)
                file.flush()

    def _answer(self, kind):
        """Unpickling counts as the rank's own time, as mpi4py does as much."""
        answer = next(self._answers)
        self.traffic.collectives += 1
        self.note(kind, size=len(answer))
        return pickle.loads(answer)


_copy = types.ExternalFunction("memcpy", types.int64(types.int64, types.int64, types.int64))
_WORD, _STATE = types.int64, types.CPointer(types.int64)
_REQUEST = types.CPointer(_STATE)


@numba.njit
def _play(state, request, kind, peer, size, room):
    """Log a call, and fill its room from the tape if it has one."""
    entered = int(1e9 * read_clock(WALL_CLOCK))
    if room:
        size = state[state[_NEXT_MESSAGE] + 1]
        _copy(room, state[state[_NEXT_MESSAGE]], size)
        state[_NEXT_MESSAGE] += 2
    request[0] = state
    first = _LOG + 5 * min(state[_EVENTS], _MOST_EVENTS - 1)
    if kind != WAIT or state[first - 5] != WAIT:
        state[_EVENTS] += 1
        state[first], state[first + 1], state[first + 2], state[first + 3] = kind, peer, size, entered
        state[first + 4] = int(1e9 * read_clock(WALL_CLOCK))
    return 0


def _stand_in(words):
    return numba.cfunc(types.int32(*[_WORD] * words, _STATE, _REQUEST))


@_stand_in(5)
def _send(buffer, count, kind, rank, tag, state, request):
    return _play(state, request, SEND, rank, count, 0)


@_stand_in(5)
def _receive(buffer, count, kind, rank, tag, state, request):
    return _play(state, request, RECEIVE, rank, 0, buffer)


@_stand_in(5)
def _reduce(in_place, buffer, count, kind, operation, state, request):
    return _play(state, request, REDUCE, 0, 0, buffer)


@_stand_in(6)
def _all_to_all(told, count, kind, heard, same_count, same_kind, state, request):
    return _play(state, request, ALL_TO_ALL, 0, 0, heard)


@_stand_in(7)
def _gather(in_place, count, kind, buffer, counts, starts, same_kind, state, request):
    return _play(state, request, GATHER, 0, 0, buffer)


@numba.cfunc(types.int32(_REQUEST, types.CPointer(types.int32), _WORD))
def _test(request, is_done, status):
    is_done[0] = 1
    return _play(request[0], request, WAIT, 0, 0, 0)


_STAND_INS = {
    "Isend": _send,
    "Irecv": _receive,
    "Iallreduce": _reduce,
    "Ialltoall": _all_to_all,
    "Iallgatherv": _gather,
    "Test": _test,
}
