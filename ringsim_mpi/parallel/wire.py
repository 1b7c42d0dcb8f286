"""Kernels talk to other ranks over a wire, which holds the addresses of a few of MPI's functions.

The numba-mpi library does the like, but only on the world communicator, and its kernels cannot be cached on disk.
Only a rank's first thread may use the wire.
"""

import time
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, subroutine
from ringsim_mpi.kernels.intrinsics import address_of, call_c, read_clock, stack_array

FUNCTIONS = ("Isend", "Irecv", "Iallreduce", "Test", "Wait")
HANDLES = ("comm", "DOUBLE", "MAX", "SUM")
LIBRARY = np.dtype([(name, "i8") for name in (*FUNCTIONS, *HANDLES, "tag", "ranks", "pending")])

BYTES, MESSAGES, COLLECTIVES, SECONDS, CPU_SECONDS, CROSSINGS = COUNTERS = range(6)
"""These are the places of a rank's counts of its traffic."""
_WALL_CLOCK, _CPU_CLOCK = int(time.CLOCK_MONOTONIC), int(time.CLOCK_THREAD_CPUTIME_ID)
_BRIEF = 2e-5
"""A wait counts as CPU time for this many seconds. Only then is the CPU's clock read, as that takes a system call."""


class Wire(NamedTuple):
    library: Records
    """This is one `LIBRARY` record."""
    requests: Ints
    """Every MPI's request fits into 8 bytes."""
    counters: Floats


@inline
def receive(wire: Wire, rank: int, room: Floats) -> None:
    """Begin to receive at most as many numbers as a contiguous array holds."""
    _post(wire, wire.library[0].Irecv, rank, room)


@inline
def send(wire: Wire, rank: int, numbers: Floats) -> None:
    """Begin to send a contiguous array, which must stay as it is until the next `wait`."""
    wire.counters[BYTES] += 8 * numbers.size
    wire.counters[MESSAGES] += 1
    _post(wire, wire.library[0].Isend, rank, numbers)


@subroutine
def wait(wire: Wire) -> None:
    """Wait for all that has been begun."""
    mpi, counters, started, cpu_started = wire.library[0], wire.counters, read_clock(_WALL_CLOCK), -1.0
    status, is_done = stack_array(np.int64, 8), stack_array(np.int32, 1)
    counters[CROSSINGS] += 1
    for k in range(mpi.pending):
        request, is_done[0] = address_of(wire.requests[k:]), 0
        while not is_done[0] and cpu_started < 0.0:
            _check(call_c(mpi.Test, (request, address_of(is_done), address_of(status))))
            if not is_done[0] and read_clock(_WALL_CLOCK) > started + _BRIEF:
                cpu_started = read_clock(_CPU_CLOCK)
        if not is_done[0]:
            _check(call_c(mpi.Wait, (request, address_of(status))))
    mpi.pending, waited = 0, read_clock(_WALL_CLOCK) - started
    counters[CROSSINGS] += 1
    counters[SECONDS] += waited
    counters[CPU_SECONDS] += min(waited, _BRIEF) + (read_clock(_CPU_CLOCK) - cpu_started if cpu_started >= 0 else 0.0)


@inline
def sum_over_ranks(wire: Wire, whole_numbers: Floats) -> None:
    _reduce(wire, wire.library[0].SUM, whole_numbers)


@kernel
def largest_over_ranks(wire: Wire, number: float) -> float:
    numbers = stack_array(np.float64, 1)
    numbers[0] = number
    _reduce(wire, wire.library[0].MAX, numbers)
    return float(numbers[0])


@subroutine
def _reduce(wire: Wire, operation: int, numbers: Floats) -> None:
    """Combine up to eight numbers over all ranks, in their places."""
    mpi, own = wire.library[0], stack_array(np.float64, 8)
    if mpi.ranks > 1:
        for k, number in enumerate(numbers):
            own[k] = number
        data = address_of(own), address_of(numbers), len(numbers), mpi.DOUBLE
        _check(call_c(mpi.Iallreduce, (*data, operation, mpi.comm, _new_request(wire))))
        wire.counters[BYTES] += 8 * len(numbers)
        wire.counters[COLLECTIVES] += 1
        wait(wire)


@subroutine
def _post(wire: Wire, function: int, rank: int, numbers: Floats) -> None:
    if numbers.size >= 2**31:
        raise OverflowError("a message between two neighbouring ranks is over 16 GiB: use more ranks")
    mpi = wire.library[0]
    data = address_of(numbers), numbers.size, mpi.DOUBLE
    _check(call_c(function, (*data, rank, mpi.tag, mpi.comm, _new_request(wire))))


@inline
def _new_request(wire: Wire) -> int:
    mpi = wire.library[0]
    if mpi.pending == len(wire.requests):
        raise AssertionError("more than one exchange was begun at once")
    mpi.pending += 1
    return int(address_of(wire.requests[mpi.pending - 1 :]))


@inline
def _check(status: int) -> None:
    if status:
        raise RuntimeError("a call to MPI failed")
