"""On a cold cache, helper processes compile ahead of a run, on the cores that would wait for it.

A run tells its helpers of each kernel that it misses. They follow the calls from there, nearest first, and leave what
they compile in the cache. So they change no result, and the run does not notice if they fail. They are started anew
and not forked, as some networks do not survive a fork.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ringsim_mpi.kernels.compiled import Compiled, CompiledType
from ringsim_mpi.kernels.linking import Call, kernel_of

_MOST_HELPERS = 8
"""Each takes some 400 MB, and the calls seldom branch into more."""
_PATIENCE = 8.0
"""A helper ends when the run has missed no kernel for so many seconds."""
_PAUSE = 0.02


class Wish(NamedTuple):
    module: str
    name: str
    arguments: tuple[Any, ...]
    for_python: bool = False


class Helpers:
    def __init__(self) -> None:
        self._wanted = 0
        self._processes: list[subprocess.Popen[bytes]] = []

    def allow(self, before: int, cores: int) -> None:
        """Let helpers use this rank's cores, given how many the lower ranks have."""
        most = os.environ.get("RINGSIM_COMPILE_HELPERS", "")
        self._wanted = min(cores, (int(most) if most.isdecimal() else _MOST_HELPERS) - before)

    def tell(self, wish: Wish, is_missed: bool) -> None:
        """Say which kernel the run needs now. One that is missing from the cache starts the helpers."""
        self._processes = [process for process in self._processes if process.poll() is None]
        with contextlib.suppress(OSError, pickle.PicklingError, AttributeError):
            while is_missed and len(self._processes) < self._wanted:
                self._processes.append(_start_helper())
            for process in self._processes:
                assert process.stdin
                pickle.dump(pickle.dumps((wish, _types_in_use())), process.stdin)
                process.stdin.flush()


helpers = Helpers()


def _start_helper() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as helper; helper.serve()"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _types_in_use() -> list[CompiledType]:
    return [kind for family in Compiled.__subclasses__() for kind in family.variants if kind.is_complete()]


def serve() -> None:
    """Be a helper, until the run has ended or needs none."""
    os.nice(10)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[inbox], daemon=True).start()
    distances: dict[Wish, int] = {}
    """Each wish is so many calls away from a kernel that the run needs. The latest come last."""
    done: set[Wish] = set()
    in_use: list[CompiledType] = []
    heard_at = time.monotonic()
    while time.monotonic() < heard_at + _PATIENCE or not inbox.empty():
        while not inbox.empty():
            heard_at = time.monotonic()
            with contextlib.suppress(ImportError, AttributeError):  # It names a script's class.
                wish, in_use = pickle.loads(inbox.get())
                distances[wish] = 0
        for wish in sorted(distances, key=distances.__getitem__, reverse=True)[::-1]:
            if (calls := _calls_of(wish)) is not None:
                distance = distances.pop(wish) + 1
                done.add(wish)
                for callee in _callees(calls, in_use):
                    if callee not in done:
                        distances[callee] = min(distance, distances.get(callee, distance))
                break
        else:
            time.sleep(_PAUSE)
    os._exit(0)


def _listen(inbox: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            inbox.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _calls_of(wish: Wish) -> list[Call] | None:
    """Compile a kernel if nobody has, and return its calls, or None while another process is at it."""
    try:
        calls: list[Call] | None = kernel_of(wish.module, wish.name).fill_cache(wish.arguments, wish.for_python)
    except Exception:  # No run would have made this call.
        return []
    return calls


def _callees(calls: list[Call], in_use: list[CompiledType]) -> Iterator[Wish]:
    for module, name, arguments, _ in calls:
        if module:
            targets = [(kernel_of(module, name), arguments)]
        else:
            owners = [kind for kind in in_use if kind.can_convert_to(None, arguments[0])]
            targets = [(getattr(owner.cls, name), (owner, *arguments[1:])) for owner in owners]
        for target, given in targets:
            if hasattr(target, "settled"):
                yield Wish(target.py_func.__module__, target.py_func.__qualname__, target.settled(given))
