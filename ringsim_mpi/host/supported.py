"""This module says why the package cannot be imported, before some module fails without saying it.

This is imported first, and needs the standard library alone.
"""

import importlib.util
import sys
from pathlib import Path
from typing import NoReturn

from ringsim_mpi.errors import EXIT_BAD_INPUT


def refuse_import(reason: str) -> NoReturn:
    """Raise an ImportError for a script. The command line gets one message, as it has not yet come to its `main`."""
    # What stands just before the program's arguments is its file, or the name after `-m`.
    program = sys.orig_argv[-len(sys.argv) :][:1]
    if any(Path(name).stem in ("ringsim", "ringsim_mpi") for name in program):
        print(f"error: {reason}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    raise ImportError(reason)


if sys.platform == "win32" or importlib.util.find_spec("fcntl") is None:
    refuse_import("ringsim_mpi needs POSIX file locks and signals, which Windows lacks: run it there under WSL")
