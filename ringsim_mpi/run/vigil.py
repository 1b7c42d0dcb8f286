"""Set-up can take long. Meanwhile, a vigil says that it goes on, and ends it if a signal comes."""

import contextlib
from collections.abc import Iterator
from time import monotonic

from ringsim_mpi.diagnostics.progress import duration, silence_after
from ringsim_mpi.errors import StoppedInSetUp
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.run.interrupts import describe
from ringsim_mpi.run.job import Job


class Vigil:
    def __init__(self, job: Job) -> None:
        self.doing = "setting up"
        self._job = job
        self._started = monotonic()
        self._next_line = self._started + silence_after(0.0)

    def __call__(self) -> None:
        if signal := self._job.interrupts.heard:
            raise StoppedInSetUp(f"stopped by {describe(signal)} while {self.doing}, before any run began")
        if (now := monotonic()) > self._next_line:
            self._job.console.say(f"{self.doing}, for {duration(now - self._started)} so far")
            self._next_line = now + silence_after(now - self._started)

    @contextlib.contextmanager
    def over(self, comm: Comm) -> Iterator[None]:
        """Be called at every pause within a block, and at its end."""
        usual = comm.at_pause
        comm.at_pause = self
        try:
            yield
            comm.pause()
        finally:
            comm.at_pause = usual
