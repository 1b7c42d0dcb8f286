"""The program starts here, and here every failure becomes one message and an exit status."""

import atexit
import errno
import gc
import sys
import traceback
from typing import Annotated, Any

import typer

from ringsim_mpi.cli import doctor, inspecting, observing, pictures, running, studying
from ringsim_mpi.cli.terminal import spell_out_missing_symbols
from ringsim_mpi.errors import EXIT_BAD_INPUT, EXIT_FAILED, RingsimError
from ringsim_mpi.host.launcher import is_spare_copy, launched_rank
from ringsim_mpi.parallel.failure import fail, trust_exit_status
from ringsim_mpi.run.console import Console
from ringsim_mpi.settings.arguments import shown
from ringsim_mpi.version import VERSION

_ON_ALL_RANKS: tuple[Any, ...] = running.run, running.resume, studying.study, doctor.doctor
_ON_RANK_0: tuple[Any, ...] = inspecting.scenarios, inspecting.info, *pictures.COMMANDS.values(), observing.observe
_OWN_OPTIONS = ("--help", "-h", "--version")

# typer raises click's usage errors, from a click that it may bundle, and names only this subclass.
_UsageError: Any = next(base for base in typer.BadParameter.__mro__ if base.__name__ == "UsageError")

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for _command in (*_ON_ALL_RANKS, *_ON_RANK_0):
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _program(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Simulate self-gravitating, colliding particles, with or without mpirun. With no command: run a-ring."""
    if version:
        print(f"ringsim_mpi {VERSION}")
        raise typer.Exit


def main() -> int:
    # numba's many objects live to the end. Searching them for garbage would take a fifth of a short run.
    gc.freeze()
    atexit.register(gc.freeze)
    spell_out_missing_symbols()
    try:
        with Console(speaks=True).showing_warnings():
            return _dispatch(sys.argv[1:])
    finally:
        trust_exit_status()


def _dispatch(arguments: list[str]) -> int:
    if not arguments or (arguments[0].startswith("-") and arguments[0] not in _OWN_OPTIONS):
        arguments.insert(0, "run")
    wants_help = bool({"-h", "--help"} & set(arguments))
    is_joint = not wants_help and any(arguments[0] == command.__name__ for command in _ON_ALL_RANKS)
    if is_spare_copy() and not is_joint:
        return 0
    try:
        command = typer.main.get_command(app)
        return command.main(running.with_precision(arguments), "ringsim", standalone_mode=False) or 0
    except _UsageError as error:
        message, status = f"{error.format_message()} (see --help)", EXIT_BAD_INPUT
    except RingsimError as error:
        message, status = str(error), error.exit_status
    except MemoryError:
        message, status = "out of memory: use fewer particles, or more nodes", EXIT_FAILED
    except (KeyboardInterrupt, typer.Abort):
        message, status = "interrupted", EXIT_FAILED
    except Exception as error:
        message, status = f"rank {launched_rank()} failed unexpectedly\n{traceback.format_exc().rstrip()}", EXIT_FAILED
        if isinstance(error, OSError) and error.errno == errno.ENAMETOOLONG:
            message, status = f"the name {shown(str(error.filename))} is too long for a file", EXIT_BAD_INPUT
    if is_joint:
        return fail(lambda: _report(message), status)
    _report(message)
    return status


def _report(message: str) -> None:
    print(f"error: {message}", file=sys.stderr, flush=True)
    running.note_in_log(f"error: {message}")
