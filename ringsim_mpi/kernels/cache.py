"""A compile cache that any number of ranks and jobs can share.

The first process to miss a kernel takes a lock and compiles it; the others wait, then load it. The folder is
named by a hash of the source, because numba's own check misses edits to a callee in another file.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import re
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from ringsim_mpi.host.launcher import launched_rank
from ringsim_mpi.host.supported import refuse_import

if numba.config.DISABLE_JIT:
    refuse_import("ringsim_mpi's kernels use vector instructions that exist only compiled: unset NUMBA_DISABLE_JIT")

_PACKAGE = Path(__file__).resolve().parent.parent
_HOLDS_COMPILED_CODE = re.compile(rb"^\s*(@(kernel|inline|method|subroutine)|(from|import) numba)\b", re.MULTILINE)
_waited = [0.0]


def seconds_compiling() -> float:
    """How long this process has waited for kernels to compile or load."""
    return _waited[0]


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for compiled kernels, or None if there is none."""
    chosen = [os.environ.get("RINGSIM_CACHE_DIR"), os.environ.get("NUMBA_CACHE_DIR")]
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for parent in [*(Path(name) for name in chosen if name), user_cache / "ringsim_mpi"]:
        if _is_writable(parent / _source_hash()):
            return parent / _source_hash()
    # Cached code is executed, so in a folder that all users share it must be this user's own.
    private = Path(tempfile.gettempdir()) / f"ringsim_mpi-{os.getuid()}"
    with contextlib.suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid() and _is_writable(private / _source_hash()):
            return private / _source_hash()
    return None


def share_through_cache(dispatcher: Any) -> None:
    """Make a numba dispatcher use the shared cache. The disk is not touched before its first call."""
    compile_signature = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        started = time.perf_counter()
        with global_compiler_lock:  # A team's threads all miss a kernel at the same moment.
            if (folder := cache_folder()) is not None and not isinstance(dispatcher._cache, _LockingCache):
                dispatcher._cache = _LockingCache(dispatcher.py_func, folder)
            with getattr(dispatcher._cache, "held", contextlib.nullcontext()):
                entry_point = compile_signature(signature)
        if threading.current_thread() is threading.main_thread():
            _waited[0] += time.perf_counter() - started
        return entry_point

    dispatcher.compile = compile_once


class _LockingCache(FunctionCache):
    """numba's cache, with a lock from a miss until the caller closes `held`."""

    def __init__(self, function: Any, folder: Path) -> None:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_folder
        self.held = contextlib.ExitStack()
        self._lock_path = folder / f"{function.__module__}.{function.__name__}.lock"
        self._may_save = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = self._load_if_whole(signature, context)
        if compiled is None:
            # Where the file system has no locks, one task writes and the others keep their code to themselves.
            self._may_save = self._lock() or launched_rank() == 0
            compiled = self._load_if_whole(signature, context)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._may_save:
            with contextlib.suppress(Exception):  # A full disk costs the next start some time, no more.
                try:
                    super().save_overload(signature, compiled)
                except Exception:
                    self.flush()
                    super().save_overload(signature, compiled)

    def _load_if_whole(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything; compiling again mends it.
            return None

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


@functools.cache
def _source_hash() -> str:
    """A hash of every module that holds compiled code. Kernels take constants from such modules only."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if _HOLDS_COMPILED_CODE.search(source):
            digest.update(source)
    return digest.hexdigest()[:16]
