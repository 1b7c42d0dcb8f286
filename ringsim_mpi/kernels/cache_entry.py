"""Each compiled kernel is kept in one file that verifies itself.

An entry's key covers all that decides the machine code: the source, the argument types, the CPU and the compiler.
The file starts with a digest of that key and of the rest of the file. So a file that is cut short, damaged, or under
another entry's name is never run. numba's own cache has an index that points to files, and checks none of them.
"""

import hashlib
import pickle
import secrets
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import _cache_log
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from ringsim_mpi.kernels.linking import Call, calls_in
from ringsim_mpi.kernels.sources import source_digest

_DIGEST_BYTES = hashlib.sha256().digest_size
_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class CacheEntry:
    """An entry is the file for one function, compiled for one signature and for this process's CPU."""

    def __init__(self, folder: Path, function: Any, signature: Any, for_python: bool, context: Any) -> None:
        self._signature = signature
        self._context = context
        code = function.__code__
        closure = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        source = source_digest(function.__module__), function.__module__, code.co_firstlineno, closure
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name) for name in _NUMBA_SETTINGS], for_python
        key = function.__qualname__, source, _described(signature), context.codegen().magic_tuple(), versions, settings
        self._key = hashlib.sha256(repr(key).encode()).digest()
        self.path = folder / f"{function.__module__}.{function.__name__}.{self._key.hex()[:24]}.kernel"
        self.number = int.from_bytes(self._key[:3])
        """A number that few other entries share."""

    def load(self) -> Any:
        """Return the compiled function, or None unless the file is whole and was written for this entry."""
        if (found := self._read()) is None:
            return None
        _cache_log("[cache] data loaded from %r", str(self.path))
        descriptor = found[0][1]
        names = descriptor.llvm_func_name, descriptor.llvm_cpython_wrapper_name
        self._context.codegen()._engine._defined_symbols.update(names)  # numba reads these from intermediate code.
        return CompileResult._rebuild(self._context, *found[0])

    def calls(self) -> list[Call] | None:
        """Return the calls that the function may make, or None as `load` would."""
        return pickle.loads(found[1]) if (found := self._read()) else None

    def save(self, compiled: Any) -> None:
        """Write the file under a name of its own and then rename it, so that writers need no lock."""
        payload = dumps((self._signature, compiled._reduce(), dumps(calls_in(compiled.library))))
        partial = self.path.with_suffix(f".{secrets.token_hex(8)}.partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(self._digest(payload) + payload)
            partial.replace(self.path)
        finally:
            partial.unlink(missing_ok=True)
        _cache_log("[cache] data saved to %r", str(self.path))

    def _read(self) -> tuple[Any, bytes] | None:
        try:
            content = self.path.read_bytes()
        except OSError:
            return None
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if digest != self._digest(payload):
            return None
        try:
            signature, parts, calls = pickle.loads(payload)
        except (ImportError, AttributeError):  # It names a module or a class that this process lacks.
            return None
        # Two classes that a function made can have one description.
        return (parts, calls) if signature == self._signature else None

    def _digest(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._key + payload).digest()


def _described(value: Any) -> Any:
    """Spell out numba types alike in every process. Their names omit a named tuple's module, fields and methods."""
    if isinstance(value, numba.types.Type):
        return type(value).__name__, _described(value.key)
    if isinstance(value, tuple):
        return [_described(item) for item in value]
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", ()), source_digest(value.__module__)
    return repr(value)
