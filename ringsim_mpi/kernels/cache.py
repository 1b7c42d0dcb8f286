"""Any number of ranks and jobs can share the compile cache.

The first process to miss a kernel takes its lock and compiles it; the others load it afterward. The lock only saves
work: every entry verifies itself, so nothing that goes wrong in this folder can make the wrong code run.
"""

import contextlib
import fcntl
import functools
import gc
import inspect
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from ringsim_mpi.host.launcher import launched_rank
from ringsim_mpi.host.supported import refuse_import
from ringsim_mpi.kernels.ahead import Wish, helpers
from ringsim_mpi.kernels.cache_entry import CacheEntry
from ringsim_mpi.kernels.compiled import CompiledType, declared_type
from ringsim_mpi.kernels.linking import KERNELS, Call, KernelType, as_declared, defining_class
from ringsim_mpi.kernels.pipelines import ForKernels
from ringsim_mpi.kernels.sources import are_sources_unchanged, has_source, source_digest
from ringsim_mpi.version import VERSION

if numba.config.DISABLE_JIT:
    refuse_import("ringsim_mpi's kernels use vector instructions that exist only compiled: unset NUMBA_DISABLE_JIT")

_SUBFOLDER = VERSION
TIME_COMPILING = np.zeros(2)
"""The seconds that this process has waited for kernels to compile or load, on the wall clock and of its CPU."""


def seconds_compiling() -> float:
    return float(TIME_COMPILING[0])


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


class CachedKernel(CPUDispatcher):
    """A numba dispatcher that uses the shared cache, and that other kernels link to.

    The code that unpacks Python's arguments often takes longer to compile than the kernel, so only Python gets it.
    """

    def __init__(self, function: Any, targetoptions: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=targetoptions, pipeline_class=ForKernels)
        self._parameters = inspect.signature(function)
        self._for_kernels: dict[tuple[Any, ...], Any] = {}
        self._is_cached = has_source(function.__module__)  # Or one version could not be told from the next.
        KERNELS[function.__module__, function.__qualname__] = self
        if self._is_cached and not function.__module__.startswith("ringsim_mpi"):
            source_digest(function.__module__)

    @property
    def _numba_type_(self) -> KernelType:
        return KernelType(self.py_func.__module__, self.py_func.__qualname__)

    def address_for(self, arguments: tuple[Any, ...]) -> int:
        """Answer a call from a kernel."""
        arguments = self.settled(arguments)
        with _compiling():
            if arguments not in self._for_kernels:
                self._for_kernels[arguments] = self._load_or_compile(arguments, for_python=False)
        compiled = self._for_kernels[arguments]
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    def compile(self, arguments: tuple[Any, ...]) -> Any:
        """Answer a call from Python, and let the next with these types go straight to the machine code."""
        settled = self.settled(arguments)
        with _compiling():
            if settled not in self.overloads:
                self.add_overload(self._load_or_compile(settled, for_python=True))
            compiled = self.overloads[settled]
            if arguments not in self.overloads:
                self._insert([kind._code for kind in arguments], compiled.entry_point, False)
                self.overloads[arguments] = compiled
        return compiled.entry_point

    def settled(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return the types for which the kernel is compiled, when it is called with these."""
        arguments = as_declared(self._parameters, arguments)
        if "self" in self._parameters.parameters and isinstance(owner := arguments[0], CompiledType):
            return owner.seen_as(defining_class(owner.cls, self.py_func.__name__)), *arguments[1:]
        return arguments

    def fill_cache(self, arguments: tuple[Any, ...], for_python: bool) -> list[Call] | None:
        """Compile for another process, and return the kernel's calls. Return None if its lock cannot be had now."""
        entry = self._entry(arguments, for_python)
        with _compiling(), _locked(entry, fcntl.LOCK_NB) as is_locked:
            if is_locked and entry.calls() is None:
                self._compile_into(entry, arguments, for_python)
            return entry.calls() or [] if is_locked else None

    def _load_or_compile(self, arguments: tuple[Any, ...], for_python: bool) -> Any:
        if not (self._is_cached and cache_folder()):
            return self._compile_into(None, arguments, for_python)
        entry = self._entry(arguments, for_python)
        compiled = entry.load()
        helpers.tell(
            Wish(self.py_func.__module__, self.py_func.__qualname__, arguments, for_python), is_missed=not compiled
        )
        if compiled:
            return compiled
        with _locked(entry) as is_locked:
            # Where the file system has no locks, one task writes and the others keep their code to themselves.
            may_save = is_locked or launched_rank() == 0
            return entry.load() or self._compile_into(entry if may_save else None, arguments, for_python)

    def _entry(self, arguments: tuple[Any, ...], for_python: bool) -> CacheEntry:
        self.targetctx.refresh()
        return CacheEntry(cache_folder() or Path(), self.py_func, arguments, for_python, self.targetctx)

    def _compile_into(self, entry: CacheEntry | None, arguments: tuple[Any, ...], for_python: bool) -> Any:
        self._compiler.targetoptions = self.targetoptions | {"no_cpython_wrapper": not for_python}
        compiled = self._compiler.compile(arguments, declared_type(self._parameters.return_annotation))
        # Dynamic globals are addresses in this process, which mean nothing in another.
        if entry and not compiled.library.has_dynamic_globals and are_sources_unchanged():
            with contextlib.suppress(OSError):  # A full disk costs the next start some time, no more.
                entry.save(compiled)
        return compiled


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Take the compiler's lock, as a team's threads all miss a kernel at the same moment, and count the time.

    The compiler makes millions of objects, in which Python would look for cycles for a seventh of that time.
    """
    started = time.perf_counter(), time.process_time()
    with global_compiler_lock:
        usual = gc.get_threshold()
        gc.set_threshold(200_000 if usual[0] else 0, *usual[1:])
        try:
            yield
        finally:
            gc.set_threshold(*usual)
    if threading.current_thread() is threading.main_thread():
        TIME_COMPILING[:] += time.perf_counter() - started[0], time.process_time() - started[1]


@contextlib.contextmanager
def _locked(entry: CacheEntry, flags: int = 0) -> Iterator[bool]:
    """Lock the entry's byte of the folder's lock file, and tell whether that worked."""
    with contextlib.ExitStack() as stack:
        try:  # Not flock, which on GPFS holds within one node only.
            file = stack.enter_context(entry.path.with_name("lock").open("a"))
            fcntl.lockf(file, fcntl.LOCK_EX | flags, 1, entry.number)
        except OSError:
            is_locked = False
        else:
            is_locked = True
        yield is_locked


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
