"""This is the one place that sets numba's flags.

No kernel uses `fastmath`: arithmetic happens in the order written, which the same-bits promise rests on.
Loops are vectorised by hand with `ringsim_mpi.kernels.simd`. No kernel allocates: callers pass reused buffers, so
numba's reference counting is switched off.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import types
from numba.extending import overload_method, register_jitable
from numpy.typing import NDArray

from ringsim_mpi.kernels.cache import share_through_cache
from ringsim_mpi.kernels.linking import ForLinkingOnly

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[Any]
Records: TypeAlias = Any
"""Records are a structured array. Kernels read its fields as attributes, and Python by name."""
Record: TypeAlias = Any

unsigned = cast(Callable[[Any], int], np.uint64)
"""This makes an index that numba need not test for counting from the end. Add only unsigned numbers to it."""

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_WITHIN_KERNELS = {**_FLAGS, "pipeline_class": ForLinkingOnly}
_method_names: set[str] = set()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_FLAGS)(function)
    share_through_cache(dispatcher)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Let kernels call a small function at no cost. From Python it stays a plain function."""
    return cast(Function, register_jitable(forceinline=True, **_WITHIN_KERNELS)(function))


def subroutine(function: Function) -> Function:
    """Let kernels call a function that is too large to copy into every caller."""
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
