"""A team of threads runs the kernels of one rank."""

import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from ringsim_mpi.kernels import Ints, inline, kernel
from ringsim_mpi.kernels.intrinsics import read_shared, write_shared, yield_core

Result = TypeVar("Result")

_ITEMS_WORTH_A_THREAD = 4096
"""Waking a thread costs about as much as a light kernel spends on this many particles."""
_POLLS_BEFORE_SLEEP = 3000
"""These take 1 or 2 ms. A step has a dozen kernels, and a sleeping core can take 200 µs to wake for each."""
_POLLS_BEFORE_YIELD = 2000
_GONE = 2**62
"""This marks a failed worker in the queue, so that nobody waits to `meet` it."""
_GIVEN, _FINISHED = 0, 1


@inline
def share(items: int, worker: int, workers: int) -> tuple[int, int]:
    """Return the first item of a worker's even share, and the one after its last."""
    return items * worker // workers, items * (worker + 1) // workers


@inline
def shared_range(items: int, worker: int, workers: int) -> range:
    first, last = share(items, worker, workers)
    return range(first, last)


@inline
def meet(gate: Ints, worker: int, workers: int) -> bool:
    """Wait inside a kernel until every worker has come this far. `gate` comes from `Team.queue`.

    Returns False if one has failed. The kernel must then return.
    """
    arrivals, are_all_here = gate[worker, 0] + 1, True
    write_shared(gate[worker], arrivals)
    for other in range(workers):
        polls = 0
        while read_shared(gate[other]) < arrivals:
            polls += 1
            if polls > _POLLS_BEFORE_YIELD:
                yield_core()
        are_all_here &= read_shared(gate[other]) != _GONE
    return are_all_here


class Team:
    """A team runs a kernel on several threads at once. Kernels release the GIL, so the threads run side by side."""

    def __init__(self, size: int = 1, has_own_cores: bool = False) -> None:
        self.size = size
        self._queue = np.zeros((size, 16), np.int64)
        self._polls = _POLLS_BEFORE_SLEEP if has_own_cores else 0
        self._jobs = np.zeros((size, 2, 8), np.int64)
        """This counts the jobs that each worker has been given, and has finished, on cache lines of their own."""
        self._results: SimpleQueue[Any] = SimpleQueue()
        self._inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in range(size - 1)]
        if size > 1:
            _await_workers(self._jobs, 0, 0)  # Compiled here, not on a thread that could be cut off at exit.
            _report_and_await_job(self._jobs[0], 0, 0)
        for worker, inbox in enumerate(self._inboxes, 1):
            arguments = (inbox, self._results, self._jobs[worker], self._queue, self._polls)
            threading.Thread(target=_serve, args=arguments, daemon=True).start()
            weakref.finalize(self, inbox.put, None)

    def queue(self) -> Ints:
        """Return a fresh queue for `kernels.tasks.claimed`, from which workers take tasks as they come free."""
        self._queue.fill(0)
        return self._queue

    def run(self, task: Callable[..., Result], *arguments: Any, items: int | None = None) -> list[Result]:
        """Call `task(worker, workers, *arguments)` on every worker, and return the results in their order.

        `items` is the number of particles that a light kernel passes over: a small job uses fewer workers.
        """
        if self.size == 1 or (items is not None and items < _ITEMS_WORTH_A_THREAD):
            return [task(0, 1, *arguments)]
        workers = self.size if items is None else min(self.size, 1 + items // _ITEMS_WORTH_A_THREAD)
        for worker in range(1, workers):
            self._inboxes[worker - 1].put((task, worker, workers, arguments))
        results = {}
        try:
            self._jobs[1:workers, _GIVEN, 0] += 1
            results[0] = task(0, workers, *arguments)
        except BaseException:
            self._queue[0, 0] = _GONE
            raise
        finally:
            _await_workers(self._jobs, workers, self._polls)
            results.update(self._results.get() for _ in range(1, workers))
        for result in results.values():
            if isinstance(result, BaseException):
                raise result
        return [results[worker] for worker in range(workers)]


def _serve(inbox: SimpleQueue[Any], results: SimpleQueue[Any], jobs: Ints, queue: Ints, polls: int) -> None:
    finished = 0
    while job := inbox.get():
        task, worker, workers, arguments = job
        try:
            result = task(worker, workers, *arguments)
        except BaseException as error:
            result, queue[worker, 0] = error, _GONE
        del job, arguments  # An idle thread must not keep outgrown buffers alive.
        results.put((worker, result))
        finished += 1
        _report_and_await_job(jobs, finished, polls)


@kernel
def _report_and_await_job(jobs: Ints, finished: int, polls: int) -> None:
    write_shared(jobs[_FINISHED], finished)
    for _ in range(polls):
        if read_shared(jobs[_GIVEN]) > finished:
            break
        yield_core()
    # The main thread holds the GIL until it enters its own kernel. Asking for it sooner would mean sleeping.
    for _ in range(10 * polls):
        read_shared(jobs[_GIVEN])


@kernel
def _await_workers(jobs: Ints, workers: int, polls: int) -> None:
    for worker in range(1, workers):
        for _ in range(polls):
            if read_shared(jobs[worker, _FINISHED]) == jobs[worker, _GIVEN, 0]:
                break
            yield_core()
