"""A team of threads runs the kernels of one rank.

The other threads never leave the kernel in which they wait for jobs. A job that Python gives them calls back to it.
"""

import ctypes
import math
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from ringsim_mpi.kernels import Compiled, Ints, Records, inline, kernel
from ringsim_mpi.kernels.intrinsics import address_of, read_shared, write_shared, yield_core
from ringsim_mpi.kernels.jobs import JOB_ARGUMENTS, do_job, post, raise_again, take, try_to_take, type_run
from ringsim_mpi.kernels.linking import in_kernels, python_entry

Result = TypeVar("Result")

ALL_THREADS = 2**62
"""A number of items that is worth every thread."""
_POLLS_BEFORE_SLEEP = 3000
"""These take 1 or 2 ms. A step has a dozen jobs, and a sleeping core can take 200 µs to wake for each."""
_POLLS_BEFORE_YIELD = 2000
_GONE = 2**62
"""The mark of a failed worker in the queue, so that nobody waits to `meet` it."""
_DESK = np.dtype(
    [
        ("given", "i8", 8),  # a semaphore, on a cache line of its own
        ("finished", "i8", 8),  # another
        *((name, "i8") for name in ("job", "workers", "arguments", "status", "error")),
        ("result", "f8", 3),
    ]
)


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

    Return False if one has failed. The kernel must then return.
    """
    return workers == 1 or _wait_for_all(gate, worker, workers)


@kernel
def _wait_for_all(gate: Ints, worker: int, workers: int) -> bool:
    arrivals = gate[worker, 0] + 1
    write_shared(gate[worker], arrivals)
    are_all_here = True
    for other in range(workers):
        polls = 0
        while read_shared(gate[other]) < arrivals:
            polls += 1
            if polls > _POLLS_BEFORE_YIELD:
                yield_core()
        are_all_here &= read_shared(gate[other]) != _GONE
    return are_all_here


class Team(Compiled):
    size: int
    items_worth_a_thread: int = 4096
    """Waking a thread costs about as much as a light kernel spends on this many particles."""
    _polls: int
    _queue: Ints = np.zeros((0, 0), np.int64)
    _desks: Records = np.zeros(0, _DESK)

    def __init__(self, size: int = 1, has_own_cores: bool = False) -> None:
        self.size = size
        self._polls = _POLLS_BEFORE_SLEEP if has_own_cores else 0
        self._queue = np.zeros((size, 16), np.int64)
        self._desks = desks = np.zeros(size, _DESK)
        if size == 1:
            return
        for semaphore in (*desks["given"], *desks["finished"]):
            ctypes.CDLL(None).sem_init(ctypes.c_void_p(semaphore.ctypes.data), 0, 0)
        _serve(desks, self._queue, 0, 0)  # Compiled here, not on a thread that could be cut off at exit.
        places = [(desks, self._queue, worker, self._polls) for worker in range(1, size)]
        threads = [threading.Thread(target=_serve, args=arguments, daemon=True) for arguments in places]
        for thread in threads:
            thread.start()
        weakref.finalize(self, _dismiss, desks, threads)

    @inline
    def queue(self) -> Ints:
        """Return a fresh queue for `kernels.tasks.claimed`, from which workers take tasks as they come free."""
        for worker in range(self.size):
            self._queue[worker, 0] = self._queue[worker, 1] = 0
        return self._queue

    @in_kernels(type_run)
    def run(self, items: int, task: Callable[..., Result], *arguments: Any) -> Result:
        """Call `task(worker, workers, *arguments)` on every worker, and return the largest result, if there are any.

        `items` is the number of particles that a light kernel passes over: a small job uses fewer workers.
        """
        results: list[Any] = self.each(items, task, *arguments)
        return cast(Result, None if results[0] is None else max(results))

    def each(self, items: int, task: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Do as `run` does, from Python alone, and return every worker's result."""
        if self.size == 1 or items < self.items_worth_a_thread:
            return [task(0, 1, *arguments)]
        results = {}

        def work(worker: int, workers: int) -> None:
            results[worker] = task(worker, workers, *arguments)

        job = _PythonJob(work)
        self.launch(items, python_entry("do", (*JOB_ARGUMENTS[:2], job._numba_type_), None, 2), job.address)
        return [results[worker] for worker in range(len(results))]

    @kernel
    def launch(self, items: int, job: int, arguments: int) -> float:
        workers = min(self.size, 1 + items // self.items_worth_a_thread)
        desks = self._desks[:workers]
        for worker, desk in enumerate(desks):
            desk.job, desk.workers, desk.arguments = job, workers, arguments
            if worker:
                post(address_of(desk.given))
        _work(desks, self._queue, 0)
        for desk in desks[1:]:
            _await(desk.finished, self._polls)
        largest = -math.inf
        for desk in desks:
            raise_again(desk.status, desk.error)
            largest = max(largest, desk.result[0])
        return largest


class _PythonJob(Compiled):
    def __init__(self, work: Callable[[int, int], None]) -> None:
        self.do = work


@inline
def _work(desks: Records, queue: Ints, worker: int) -> None:
    desk = desks[worker]
    desk.status, desk.error, desk.result[0] = do_job(desk.job, (worker, desk.workers, desk.arguments))
    if desk.status:
        write_shared(queue[worker], _GONE)


@inline
def _await(semaphore: Ints, polls: int) -> None:
    for _ in range(polls):
        if not try_to_take(address_of(semaphore)):
            return
        yield_core()
    while take(address_of(semaphore)):  # A signal may interrupt the wait.
        pass


@kernel
def _serve(desks: Records, queue: Ints, worker: int, polls: int) -> None:
    while worker:
        _await(desks[worker].given, polls)
        if not desks[worker].job:
            return
        _work(desks, queue, worker)
        post(address_of(desks[worker].finished))


def _dismiss(desks: Records, threads: list[threading.Thread]) -> None:
    desks["job"] = 0
    for semaphore, thread in zip(desks["given"][1:], threads):
        ctypes.CDLL(None).sem_post(ctypes.c_void_p(semaphore.ctypes.data))
        if thread is not threading.current_thread():
            thread.join(1.0)
