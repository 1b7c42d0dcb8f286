"""The command line, called in this process to spare each test the program's start-up."""

import contextlib
import io
import warnings
from types import SimpleNamespace
from unittest import mock

from ringsim_mpi.cli.app import main


def call(*arguments, status=0):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["ringsim", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(),
    ):
        assert main() == status, err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


def refusal(*arguments):
    """The one line with which the program turns down bad input."""
    (line,) = call(*arguments, status=2).stderr.splitlines()
    assert line.startswith("error: ")
    return line
