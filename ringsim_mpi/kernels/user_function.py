"""Kernels call a user's function of one number through its address."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numba

from ringsim_mpi.errors import warn


class UserFunction:
    """A user's function gets a C entry point, which is compiled if numba can do so, and interpreted otherwise.

    An exception in the function gives the kernel NaN; `raise_if_failed` then raises it in Python.
    """

    def __init__(self, function: Callable[[float], float]) -> None:
        self._function = getattr(function, "py_func", function)
        self._error: BaseException | None = None
        self._entry = self._compiled() or ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(self._interpreted)
        self.address = int(ctypes.cast(self._entry, ctypes.c_void_p).value or 0)

    def raise_if_failed(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error

    def _compiled(self) -> Any:
        try:
            compiled = numba.njit("float64(float64)", error_model="numpy")(self._function)

            def guarded(value: float) -> float:
                try:
                    return float(compiled(value))
                except Exception:
                    return math.nan

            self._owner = numba.cfunc("float64(float64)")(guarded)
        except (numba.core.errors.NumbaError, TypeError):
            name = getattr(self._function, "__name__", repr(self._function))
            warn("slow-function", f"numba cannot compile {name}, so it runs in the interpreter, slowly")
            return None
        return self._owner.ctypes

    def _interpreted(self, value: float) -> float:
        try:
            return float(self._function(value))
        except BaseException as error:
            self._error = error
            return math.nan
