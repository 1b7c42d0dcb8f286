"""The threads of one rank."""

import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from ringsim_mpi.jit import Ints, inline

Result = TypeVar("Result")

_ITEMS_WORTH_A_THREAD = 4096
"""Waking a thread costs about as much as a light kernel spends on this many particles."""


@inline
def share(items: int, worker: int, workers: int) -> tuple[int, int]:
    """The first item of a worker's even share, and the one after its last."""
    return items * worker // workers, items * (worker + 1) // workers


class Team:
    """Runs a kernel on several threads at once. Kernels release the GIL, so threads run side by side."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._counter = np.zeros(1, np.int64)
        self._results: SimpleQueue[Any] = SimpleQueue()
        self._inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in range(size - 1)]
        for inbox in self._inboxes:
            threading.Thread(target=_serve, args=(inbox, self._results), daemon=True).start()
            weakref.finalize(self, inbox.put, None)

    def queue(self) -> Ints:
        """A fresh queue for `jit.tasks.claimed`, from which workers take tasks as they come free."""
        self._counter[0] = 0
        return self._counter

    def run(self, kernel: Callable[..., Result], *arguments: Any, items: int | None = None) -> list[Result]:
        """Call `kernel(worker, workers, *arguments)` on every worker, and return the results in their order.

        `items` is the number of particles that a light kernel passes over: a small job uses fewer workers.
        """
        workers = self.size if items is None else min(self.size, 1 + items // _ITEMS_WORTH_A_THREAD)
        if workers == 1:
            return [kernel(0, 1, *arguments)]
        for worker in range(1, workers):
            self._inboxes[worker - 1].put((kernel, worker, workers, arguments))
        results = {}
        try:
            results[0] = kernel(0, workers, *arguments)
        finally:
            results.update(self._results.get() for _ in range(1, workers))
        for result in results.values():
            if isinstance(result, BaseException):
                raise result
        return [results[worker] for worker in range(workers)]


def _serve(inbox: SimpleQueue[Any], results: SimpleQueue[Any]) -> None:
    while job := inbox.get():
        kernel, worker, workers, arguments = job
        try:
            result = kernel(worker, workers, *arguments)
        except BaseException as error:
            result = error
        del job, arguments  # An idle thread must not keep outgrown buffers alive.
        results.put((worker, result))
