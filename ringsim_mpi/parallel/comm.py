"""Ranks exchange messages through a `Comm`. That class is one process alone; `MpiComm` overrides it for several."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ringsim_mpi.errors import RingsimError

Value = TypeVar("Value")
Array = NDArray[Any]
Routes = list[tuple[int, int]]
"""Each rank that has any rows stands here with their count, in rank order."""


@dataclass
class Traffic:
    """This counts what a rank has sent so far. As a context, it times a call to MPI."""

    bytes: int = 0
    """The bytes are point-to-point payloads and each collective's result, which is about what a rank forwards."""
    messages: int = 0
    collectives: int = 0
    partners: set[int] = field(default_factory=set)
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    """This is the CPU time inside MPI, most of it polling while other ranks catch up."""
    crossings: int = 0
    """This counts crossings into and out of MPI, so it is odd while this rank is inside."""

    def __enter__(self) -> None:
        self.seconds -= time.perf_counter()
        self.cpu_seconds -= time.thread_time()
        self.crossings += 1

    def __exit__(self, *_: object) -> None:
        self.crossings += 1
        self.seconds += time.perf_counter()
        self.cpu_seconds += time.thread_time()


class Comm:
    rank = 0
    size = 1

    def __init__(self) -> None:
        self.traffic = Traffic()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def allgather(self, value: Value) -> list[Value]:
        """Return every rank's small Python object."""
        return [value]

    def allgather_on_node(self, value: Value) -> list[Value]:
        """Return the small Python object of each of the ranks that share this rank's memory."""
        return [value]

    def broadcast(self, value: Value, root: int = 0) -> Value:
        return value

    def sum(self, integers: Array) -> Array:
        """Return the element-wise sum of integers over ranks. A sum of floats would depend on the ranks."""
        return integers

    def max(self, values: Array) -> Array:
        return values

    def allgather_rows(self, rows: Array, counts: Array) -> Array:
        """Return every rank's rows in rank order, given how many each has."""
        return rows

    def broadcast_rows(self, rows: Array, root: int) -> Array:
        """Return the rows of rank `root`. The other ranks pass an array of the same kind, of any length."""
        return rows

    def swap_counts(self, counts: Array) -> Array:
        """Tell each rank its entry of `counts`, and return what each rank told this one."""
        return counts

    def exchange(self, rows: Array, counts: Array, incoming: Array | None = None) -> tuple[Array, Array]:
        """Send the first `counts[0]` rows to rank 0, the next `counts[1]` to rank 1, and so on.

        Returns the rows received, in rank order, and their count from each rank. Pass `incoming` if those
        counts are known.
        """
        return rows, counts

    def begin_exchange(self, rows: Array, outgoing: Routes, incoming: Routes) -> Callable[[], Array]:
        """Start an `exchange`, and return a function that waits for its rows. All ranks begin theirs in one order."""
        return lambda: rows

    def swap_into(self, outgoing: dict[int, Array], room: dict[int, Array]) -> None:
        """Swap rows with a few ranks that name this one in turn. Each one's fill the start of its `room`."""
        for rank, rows in outgoing.items():
            room[rank][: len(rows)] = rows

    def abort(self, status: int) -> None:
        """End every rank at once."""
        os._exit(status)

    def write_at(self, path: Path, pieces: Iterator[tuple[int, Array]]) -> None:
        """Write each rank's (offset, array) pieces into an existing file, for whoever opens it once all are done.

        The pieces do not overlap, so they need no lock. MPI-IO takes locks on NFS, and aborts if there are none.
        """
        # Unless a write is synchronous, Linux's NFS client may widen it to a whole page, over another node's bytes.
        spans_nodes = len(self.allgather_on_node(None)) < self.size
        flags = os.O_WRONLY | (os.O_DSYNC if spans_nodes else 0)
        with os.fdopen(os.open(path, flags), "wb") as file:
            for offset, array in pieces:
                file.seek(offset)
                file.write(as_bytes(array))

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Run a block that sends no message. If it fails for a known cause anywhere, all ranks raise that."""
        error = None
        try:
            yield
        except RingsimError as caught:
            error = caught
        if self.max(np.array([error is not None], np.int64))[0]:
            errors = self.allgather(error)
            raise next(error for error in errors if error is not None)

    def count_before(self, count: int) -> tuple[int, int]:
        """Return the sum of `count` over lower ranks, and over all."""
        counts = self.allgather(int(count))
        return sum(counts[: self.rank]), sum(counts)

    def total(self, count: int) -> int:
        return int(self.sum(np.array([count], np.int64))[0])


def routes_of(counts: Array) -> Routes:
    ranks = counts.nonzero()[0]
    return list(zip(ranks.tolist(), counts[ranks].tolist()))


def as_bytes(array: Array) -> memoryview:
    """Return a flat view of a contiguous array's bytes."""
    return np.frombuffer(array, np.uint8).data
