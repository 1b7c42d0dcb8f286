"""Kernels talk to other ranks over a wire, which holds the addresses of a few of MPI's functions.

The numba-mpi library does the like, but only on the world communicator, and its kernels cannot be cached on disk.
Only a rank's first thread may use the wire. Messages are arrays of bytes, as `bytes_of` makes them.
"""

import time
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import NO_INTS, Compiled, Floats, Ints, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import address_of, bytes_of, call_c, read_clock, stack_array

WALL_CLOCK = int(time.CLOCK_MONOTONIC)
_CPU_CLOCK = int(time.CLOCK_THREAD_CPUTIME_ID)
_MOST_BYTES = 2**31 - 1
_BRIEF = 2e-5
"""A wait counts as CPU time for this many seconds. Only then is the CPU's clock read, as that takes a system call."""


class Library(NamedTuple):
    """The addresses of MPI's functions, and its handles."""

    Isend: int
    Irecv: int
    Iallreduce: int
    Iallgatherv: int
    Ialltoall: int
    Test: int
    Wait: int
    comm: int
    BYTE: int
    DOUBLE: int
    INT64_T: int
    MAX: int
    SUM: int
    IN_PLACE: int


class Traffic(Compiled):
    """What a rank has sent so far, from Python and from kernels. As a context, it times a call to MPI."""

    bytes: int
    """Point-to-point payloads and each collective's result, which is about what a rank forwards."""
    messages: int
    collectives: int
    seconds: float
    cpu_seconds: float
    """CPU time inside MPI is mostly polling."""
    crossings: int
    """The count of crossings into and out of MPI is odd while the rank is inside."""
    is_partner: Ints = NO_INTS

    def __init__(self, ranks: int) -> None:
        self.is_partner = np.zeros(ranks, np.int64)

    def __enter__(self) -> None:
        self._entered = time.perf_counter(), time.thread_time()
        self.crossings += 1

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._entered[0]
        self.cpu_seconds += time.thread_time() - self._entered[1]
        self.crossings += 1


class Wire(Compiled):
    rank: int
    ranks: int
    mpi: Library
    traffic: Traffic
    longest_message: int = 2**30
    """MPI counts are 32-bit before MPI 4, so longer messages go in pieces."""
    _pending: int
    _requests: Buffer = Buffer(np.int64)
    """Every MPI's request fits into 8 bytes."""
    _spans: Buffer = Buffer(np.int32, 2)

    def __init__(self, rank: int, ranks: int) -> None:
        self.rank = rank
        self.ranks = ranks
        self.traffic = Traffic(ranks)

    @inline
    def total(self, count: int) -> int:
        return count if self.ranks == 1 else self._total(count)

    @inline
    def largest(self, number: float) -> float:
        return number if self.ranks == 1 else self._largest(number)

    @inline
    def add_up(self, integers: Ints) -> None:
        """Replace a contiguous array by its sum over ranks. A sum of floats would depend on the ranks."""
        if self.ranks > 1:
            self._reduce(bytes_of(integers), self.mpi.INT64_T, self.mpi.SUM)

    @inline
    def spread(self, numbers: Floats) -> None:
        """Give all ranks the numbers that one of them has, bit for bit. The others must have zeros."""
        self.add_up(numbers)

    @inline
    def keep_largest(self, numbers: Floats) -> None:
        if self.ranks > 1:
            self._reduce(bytes_of(numbers), self.mpi.DOUBLE, self.mpi.MAX)

    @kernel
    def receive(self, rank: int, room: Ints, is_foreseen: bool) -> None:
        """Begin to receive a message. It fills the room if it `is_foreseen`, and only then may it come in pieces."""
        self._post(self.mpi.Irecv, rank, room, is_foreseen)

    @kernel
    def send(self, rank: int, message: Ints, is_foreseen: bool) -> None:
        """Begin to send a message, which must stay as it is until the next `wait`."""
        if rank != self.rank and len(message):
            self.traffic.bytes += len(message)
            self.traffic.messages += 1
            self.traffic.is_partner[rank] = True
        self._post(self.mpi.Isend, rank, message, is_foreseen)

    @kernel
    def exchange(self, outbox: Ints, counts_to: Ints, inbox: Ints, counts_from: Ints, row_bytes: int) -> None:
        """Send the first `counts_to[0]` rows to rank 0, the next `counts_to[1]` to rank 1, and so on."""
        for rank, count in enumerate(counts_from):
            self.receive(rank, inbox[: count * row_bytes], True)
            inbox = inbox[count * row_bytes :]
        for rank, count in enumerate(counts_to):
            self.send(rank, outbox[: count * row_bytes], True)
            outbox = outbox[count * row_bytes :]
        self.wait()

    @kernel
    def swap_counts(self, told: Ints, heard: Ints) -> None:
        """Tell each rank its equal part of the bytes `told`, and hear its part for this rank."""
        each = len(told) // self.ranks, self.mpi.BYTE
        ends = address_of(told), *each, address_of(heard), *each
        self._finish(call_c(self.mpi.Ialltoall, (*ends, self.mpi.comm, self._new_request())), len(heard))

    @kernel
    def share_rows(self, everyones: Ints, counts: Ints, row_bytes: int) -> None:
        """Fill in the other ranks' rows of a table that has so many of each rank's, in their order."""
        if len(everyones) > _MOST_BYTES:
            raise OverflowError("over 2 GiB would be shared among all ranks at once")
        spans = self._spans.fit(self.ranks)
        start = 0
        for rank, count in enumerate(counts):
            spans[0, rank], spans[1, rank] = count * row_bytes, start
            start += count * row_bytes
        table = address_of(everyones), address_of(spans[0]), address_of(spans[1]), self.mpi.BYTE
        arguments = self.mpi.IN_PLACE, 0, self.mpi.BYTE, *table, self.mpi.comm, self._new_request()
        self._finish(call_c(self.mpi.Iallgatherv, arguments), len(everyones))

    @kernel
    def wait(self) -> None:
        """Wait for all that has been begun."""
        traffic = self.traffic
        status = stack_array(np.int64, 8)
        is_done = stack_array(np.int32, 1)
        started = read_clock(WALL_CLOCK)
        cpu_started = -1.0
        traffic.crossings += 1
        for k in range(self._pending):
            request = address_of(self._requests.array[k:])
            is_done[0] = False
            while not is_done[0] and cpu_started < 0.0:
                _check(call_c(self.mpi.Test, (request, address_of(is_done), address_of(status))))
                if not is_done[0] and read_clock(WALL_CLOCK) > started + _BRIEF:
                    cpu_started = read_clock(_CPU_CLOCK)
            if not is_done[0]:
                _check(call_c(self.mpi.Wait, (request, address_of(status))))
        self._pending = 0
        waited = read_clock(WALL_CLOCK) - started
        traffic.crossings += 1
        traffic.seconds += waited
        traffic.cpu_seconds += min(waited, _BRIEF) + (read_clock(_CPU_CLOCK) - cpu_started if cpu_started >= 0 else 0.0)

    @kernel
    def _total(self, count: int) -> int:
        counts = stack_array(np.int64, 1)
        counts[0] = count
        self.add_up(counts)
        return int(counts[0])

    @kernel
    def _largest(self, number: float) -> float:
        numbers = stack_array(np.float64, 1)
        numbers[0] = number
        self.keep_largest(numbers)
        return float(numbers[0])

    @kernel
    def _reduce(self, numbers: Ints, kind: int, operation: int) -> None:
        data = self.mpi.IN_PLACE, address_of(numbers), len(numbers) // 8, kind
        self._finish(call_c(self.mpi.Iallreduce, (*data, operation, self.mpi.comm, self._new_request())), len(numbers))

    @inline
    def _finish(self, status: int, size: int) -> None:
        _check(status)
        self.traffic.bytes += size
        self.traffic.collectives += 1
        self.wait()

    @inline
    def _post(self, function: int, rank: int, message: Ints, is_foreseen: bool) -> None:
        longest = self.longest_message if is_foreseen else _MOST_BYTES
        if len(message) > longest and not is_foreseen:
            raise OverflowError("a message between two neighbouring ranks is over 2 GiB: use more ranks")
        for start in range(0, len(message), longest):
            piece = message[start : start + longest]
            _check(
                call_c(
                    function,
                    (address_of(piece), len(piece), self.mpi.BYTE, rank, 0, self.mpi.comm, self._new_request()),
                )
            )

    @inline
    def _new_request(self) -> int:
        self._pending += 1
        return int(address_of(self._requests.fit(self._pending)[self._pending - 1 :]))


@inline
def _check(status: int) -> None:
    if status:
        raise RuntimeError("a call to MPI failed")
