"""A user's function is compiled if that gives what Python gives for it, and is interpreted otherwise.

numba's whole numbers overflow, and their negative powers are 0. So compiled code is first tried against the original.
"""

import contextlib
import ctypes
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ringsim_mpi.errors import warn

_FLAGS = {"error_model": "numpy", "boundscheck": True}
_SPEEDS_TRIED = np.logspace(-12, 8, 81).tolist()
_ROUNDING = 1e-6

ForceLoop = Callable[..., None]
"""A team runs this with `Bodies`, their count, the time, and a block into which it puts each one's acceleration."""


class UserFunction:
    """A user's function of a speed gets a C entry point.

    An exception in the function gives the kernel NaN; `raise_if_failed` then raises it in Python.
    """

    def __init__(self, function: Callable[[float], float]) -> None:
        self._function = getattr(function, "py_func", function)
        self._error: BaseException | None = None
        self._entry = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(self._interpreted)
        if compiled := self._compiled():
            found, wanted = ([entry(speed) for speed in _SPEEDS_TRIED] for entry in (compiled, self._interpreted))
            if are_alike(np.array([found]), np.array([wanted])):
                self._entry = compiled
            else:
                warn_of_difference(self._function)
        self._error, self.address = None, int(ctypes.cast(self._entry, ctypes.c_void_p).value or 0)

    def raise_if_failed(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error

    def _compiled(self) -> Any:
        with contextlib.suppress(Exception):  # numba's refusals have no common class.
            compiled = numba.njit("float64(float64)", **_FLAGS)(self._function)

            def guarded(value: float) -> float:
                try:
                    return float(compiled(value))
                except Exception:
                    return math.nan

            self._owner = numba.cfunc("float64(float64)")(guarded)
            return self._owner.ctypes
        _warn_of_refusal(self._function)
        return None

    def _interpreted(self, value: float) -> float:
        try:
            return float(self._function(value))
        except BaseException as error:
            self._error = error
            return math.nan


def interpreted_loop(force: Callable[..., Any], takes_id: bool) -> ForceLoop:
    """Return a loop over `force(position, velocity, mass, radius, time)`, which may take the id too."""

    def loop(worker: int, workers: int, bodies: Any, count: int, time: float, found: Any) -> None:
        position, velocity, mass, radius, ids = bodies
        for row in range(count * worker // workers, count * (worker + 1) // workers):
            k = np.uint64(row)
            motion = (position[0, k], position[1, k], position[2, k]), (velocity[0, k], velocity[1, k], velocity[2, k])
            if takes_id:
                found[0, k], found[1, k], found[2, k] = force(*motion, mass[k], radius[k], time, ids[k])
            else:
                found[0, k], found[1, k], found[2, k] = force(*motion, mass[k], radius[k], time)

    return loop


def compiled_loop(force: Callable[..., Any], takes_id: bool, bodies: Any) -> ForceLoop | None:
    """Return that loop compiled, with the values that global names have now, or None if numba refuses."""
    signature = numba.void(numba.int64, numba.int64, numba.typeof(bodies), numba.int64, numba.float64, numba.f8[:, ::1])
    with contextlib.suppress(Exception):
        loop = interpreted_loop(numba.njit(**_FLAGS)(force), takes_id)
        return numba.njit(signature, nogil=True, error_model="numpy")(loop)
    _warn_of_refusal(force)
    return None


def address_of_loop(loop: Any) -> int:
    """Return where kernels find a compiled loop, or 0 for an interpreted one."""
    for compiled in getattr(loop, "overloads", {}).values():
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return 0


def are_alike(found: Any, wanted: Any) -> bool:
    """Tell whether the columns agree but for rounding, wherever Python has given numbers."""
    is_known = np.isfinite(wanted).all(axis=0)
    found, wanted = found[:, is_known], wanted[:, is_known]
    return bool(np.all(np.abs(found - wanted) <= _ROUNDING * (np.abs(wanted) + _ROUNDING * np.abs(wanted).max(axis=0))))


def warn_of_difference(function: object) -> None:
    warn(
        "slow-function",
        f"{_name_of(function)} gives other results once it is compiled, so it runs in the interpreter, slowly: "
        "write whole numbers with a decimal point where they are large, or are raised to a negative power",
    )


def _warn_of_refusal(function: object) -> None:
    warn("slow-function", f"numba cannot compile {_name_of(function)}, so it runs in the interpreter, slowly")


def _name_of(function: object) -> str:
    return str(getattr(function, "__name__", repr(function)))
