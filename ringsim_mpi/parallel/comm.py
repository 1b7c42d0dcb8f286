"""Ranks exchange messages through a `Comm`. That class is one process alone; `MpiComm` overrides it for several."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from numpy.typing import NDArray

from ringsim_mpi.errors import RingsimError
from ringsim_mpi.kernels.intrinsics import bytes_of
from ringsim_mpi.parallel.wire import Wire

Value = TypeVar("Value")
Array = NDArray[Any]


class Comm:
    rank = 0
    size = 1

    def __init__(self) -> None:
        self.wire = Wire(self.rank, self.size)
        self.traffic = self.wire.traffic
        self.at_pause: Callable[[], None] = lambda: None
        """This is called whenever ranks are `together`, where an error from it can end them all in good order."""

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

    def swap_counts(self, counts: Array) -> Array:
        """Tell each rank its entry of `counts`, and return what each rank told this one."""
        return counts

    def exchange(self, rows: Array, counts: Array, incoming: Array | None = None) -> tuple[Array, Array]:
        """Send the first `counts[0]` rows to rank 0, the next `counts[1]` to rank 1, and so on.

        Returns the rows received, in rank order, and their count from each rank. Pass `incoming` if those
        counts are known.
        """
        return rows, counts

    @contextlib.contextmanager
    def split(self, group: int) -> Iterator["Comm"]:
        """Lend a `Comm` for the ranks that name the same group."""
        yield Comm()

    def post(self, rank: int, message: object) -> None:
        """Send a small Python object to another rank, without waiting for it to be taken."""
        raise NotImplementedError

    def collect(self) -> Iterator[tuple[int, Any]]:
        """Yield the senders and the messages that have been posted here so far. Each sender's come in order."""
        yield from ()

    def has_delivered(self) -> bool:
        """Tell whether all that this rank has posted has left it."""
        return True

    def all_arrive_within(self, seconds: float) -> bool:
        """Tell whether every rank makes this call in time. If not, no other call may follow on this `Comm`."""
        return True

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
            for offset, piece in pieces:
                file.seek(offset)
                file.write(bytes_of(piece).data)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Run a block that sends no message. If it fails for a known cause anywhere, all ranks raise that."""
        error = None
        try:
            yield
            self.at_pause()
        except RingsimError as caught:
            error = caught
        if self.total(error is not None):
            errors = self.allgather(error)
            raise next(error for error in errors if error is not None)

    def pause(self) -> None:
        """Let a long piece of work be stopped here."""
        with self.together():
            pass

    def count_before(self, count: int) -> tuple[int, int]:
        """Return the sum of `count` over lower ranks, and over all."""
        counts = self.allgather(int(count))
        return sum(counts[: self.rank]), sum(counts)

    def total(self, count: int) -> int:
        return self.wire.total(int(count))
