"""These errors and warnings reach a user as one sentence, and each error has an exit status."""

import inspect
import warnings

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_RESUMABLE = 75


class RingsimError(Exception):
    """A run has failed for a known cause, which the message names."""

    exit_status = EXIT_FAILED


class InputError(RingsimError, ValueError):
    """A scenario, a file or an argument has a mistake."""

    exit_status = EXIT_BAD_INPUT


class StoppedInSetUp(RingsimError):
    """A signal has come before any run began."""

    exit_status = EXIT_RESUMABLE


class RunStopped(SystemExit):
    """A signal or the time limit has stopped a run, which has been saved. Uncaught, it ends a script with status 75."""

    def __init__(self) -> None:
        super().__init__(EXIT_RESUMABLE)


class RingsimWarning(UserWarning):
    """A run may not be what was meant. The warning's `code` names the kind, and never changes with the wording."""

    def __init__(self, message: str, code: str = "other") -> None:
        super().__init__(message)
        self.code = code


def warn(code: str, message: str) -> None:
    """Issue a `RingsimWarning` at the line of the script that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith((__package__ or "", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(RingsimWarning(message, code), stacklevel=level)
