"""This is the one place that sets numba's flags.

No kernel uses `fastmath`: arithmetic happens in the order written, which the same-bits promise rests on.
Loops are vectorised by hand with `ringsim_mpi.kernels.simd`. All memory belongs to Python, so numba's reference
counting is switched off.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba.core import types
from numba.extending import overload_method, register_jitable
from numpy.typing import NDArray

from ringsim_mpi.kernels.cache import CachedKernel
from ringsim_mpi.kernels.compiled import Compiled
from ringsim_mpi.kernels.pipelines import ForLinkingOnly

__all__ = ["Compiled"]

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[Any]
Records: TypeAlias = Any
"""A structured array. Kernels read its fields as attributes, and Python by name."""
Record: TypeAlias = Any

NO_INTS = np.zeros(0, np.int64)
NO_FLOATS = np.zeros(0)
NO_TABLE = np.zeros((0, 0))

unsigned = cast(Callable[[Any], int], np.uint64)
"""Make an index that numba need not test for counting from the end. Add only unsigned numbers to it."""

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_WITHIN_KERNELS = {**_FLAGS, "pipeline_class": ForLinkingOnly}
_method_names: set[str] = set()


def kernel(function: Function) -> Function:
    """Compile a function by itself, on its first call from Python or from another kernel, and cache it on disk.

    It releases the GIL. Its annotations fix the types of its numbers, and of what it returns.
    """
    return cast(Function, CachedKernel(function, targetoptions={"nopython": True, "nogil": True, **_FLAGS}))


def inline(function: Function) -> Function:
    """Let kernels call a small function at no cost. From Python it stays a plain function."""
    function.is_jitable = True  # type: ignore[attr-defined]
    return cast(Function, register_jitable(forceinline=True, **_WITHIN_KERNELS)(function))


def subroutine(function: Function) -> Function:
    """Compile a function into each kernel that uses it, but do not copy it into every caller."""
    function.is_jitable = True  # type: ignore[attr-defined]
    return cast(Function, register_jitable(**_WITHIN_KERNELS)(function))


def method(function: Function) -> Function:
    """Let kernels call a method of a named tuple.

    This is how a kernel takes a physical law as an argument: it is compiled once for each class that it is
    given, with the method inlined, and can still be cached. No named tuple may have a field of the same name.
    """
    name = function.__name__
    if name not in _method_names:
        _method_names.add(name)

        @functools.wraps(function)  # Every class's method of this name takes the same arguments.
        def implementation(self: Any, *arguments: Any) -> Any:
            return getattr(self.instance_class, name, None)

        options = {"forceinline": True, **_WITHIN_KERNELS}
        overload_method(types.BaseNamedTuple, name, jit_options=options, strict=False)(implementation)
    return function
