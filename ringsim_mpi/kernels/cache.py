"""Any number of ranks and jobs can share the compile cache.

The first process to miss a kernel takes a lock and compiles it; the others wait, then load it. The lock only saves
work: every entry verifies itself, so nothing that goes wrong in this folder can make the wrong code run.
"""

import contextlib
import fcntl
import functools
import gc
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock

from ringsim_mpi.host.launcher import launched_rank
from ringsim_mpi.host.supported import refuse_import
from ringsim_mpi.kernels.cache_entry import CacheEntry
from ringsim_mpi.kernels.sources import PACKAGE_DIGEST, are_sources_unchanged, file_digest

if numba.config.DISABLE_JIT:
    refuse_import("ringsim_mpi's kernels use vector instructions that exist only compiled: unset NUMBA_DISABLE_JIT")

_SUBFOLDER = PACKAGE_DIGEST[:16]
_waited = [0.0]


def seconds_compiling() -> float:
    """Return how long this process has waited for kernels to compile or load."""
    return _waited[0]


@functools.cache
def cache_folder() -> Path | None:
    """Return the first writable place for compiled kernels, or None if there is none."""
    chosen = [os.environ.get("RINGSIM_CACHE_DIR"), os.environ.get("NUMBA_CACHE_DIR")]
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for parent in [*(Path(name) for name in chosen if name), user_cache / "ringsim_mpi"]:
        if _is_writable(parent / _SUBFOLDER):
            return parent / _SUBFOLDER
    # Cached code is executed, so in a folder that all users share it must be this user's own.
    private = Path(tempfile.gettempdir()) / f"ringsim_mpi-{os.getuid()}"
    with contextlib.suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid() and _is_writable(private / _SUBFOLDER):
            return private / _SUBFOLDER
    return None


def share_through_cache(dispatcher: Any) -> None:
    """Make a numba dispatcher use the shared cache. Its folder is not touched before the first call."""
    if not file_digest(dispatcher.py_func.__code__.co_filename):
        return  # Without a source file, one version of the function cannot be told from the next.
    compile_signature = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        started = time.perf_counter()
        with global_compiler_lock, _collecting_seldom():  # A team's threads all miss a kernel at the same moment.
            if (folder := cache_folder()) is not None and not isinstance(dispatcher._cache, _LockingCache):
                dispatcher._cache = _LockingCache(dispatcher.py_func, folder)
            with getattr(dispatcher._cache, "held", contextlib.nullcontext()):
                entry_point = compile_signature(signature)
        if threading.current_thread() is threading.main_thread():
            _waited[0] += time.perf_counter() - started
        return entry_point

    dispatcher.compile = compile_once


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """The compiler makes millions of objects, in which Python would look for cycles for a seventh of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000 if usual[0] else 0, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class _LockingCache(NullCache):
    """This caches one function, and holds a lock from a miss until the caller closes `held`."""

    def __init__(self, function: Any, folder: Path) -> None:
        self.held = contextlib.ExitStack()
        self._function, self._folder = function, folder
        self._lock_path = folder / f"{function.__module__}.{function.__name__}.lock"
        self._may_save = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        entry = CacheEntry(self._folder, self._function, signature, context)
        compiled = entry.load()
        if compiled is None:
            # Where the file system has no locks, one task writes and the others keep their code to themselves.
            self._may_save = self._lock() or launched_rank() == 0
            compiled = entry.load()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Dynamic globals are addresses in this process, which mean nothing in another.
        if self._may_save and not compiled.library.has_dynamic_globals and are_sources_unchanged():
            with contextlib.suppress(OSError):  # A full disk costs the next start some time, no more.
                CacheEntry(self._folder, self._function, signature, compiled.target_context).save(compiled)

    def _lock(self) -> bool:
        try:  # Not flock, which on GPFS holds within one node only.
            fcntl.lockf(self.held.enter_context(self._lock_path.open("a")), fcntl.LOCK_EX)
        except OSError:
            return False
        return True


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
