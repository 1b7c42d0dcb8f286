"""This hooks a `SystemExit` that ends the program.

Python has no such hook: it skips `sys.excepthook`, and tells `atexit` functions nothing. What CPython does do is read
the exception's `code`, once no frame is left that could catch it. That read is the hook. An exit that is caught, or
that ends only a thread, never gets there.
"""

import ctypes
import gc
import sys
from collections.abc import Callable
from typing import NoReturn


def hook_uncaught_exit(hook: Callable[[object], object]) -> None:
    """Pass `hook` what was given to `sys.exit`, and exit with what it returns. Call this only once."""
    stored = vars(SystemExit)["code"]

    def code(error: SystemExit) -> object:
        is_uncaught = sys._getframe().f_back is None
        return hook(stored.__get__(error)) if is_uncaught else stored.__get__(error)

    # A built-in type refuses `setattr`, and a subclass would miss `raise SystemExit`.
    (attributes,) = gc.get_referents(vars(SystemExit))
    attributes["code"] = property(code, stored.__set__, stored.__delete__)
    # CPython caches what it has looked up on a type, and would go on finding the old attribute.
    ctypes.PYFUNCTYPE(None, ctypes.py_object)(("PyType_Modified", ctypes.pythonapi))(SystemExit)
    if sys.version_info < (3, 12):  # Its `sys.exit` may never make an exception object to read from.
        built_in = sys.exit
        for names in (vars(sys), vars(sys.modules["__main__"])):
            names.update({name: _exit for name, value in names.items() if value is built_in})


def _exit(status: object = None, /) -> NoReturn:
    raise SystemExit(status)
