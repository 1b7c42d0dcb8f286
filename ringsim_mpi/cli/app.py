"""The program's entry point, where every failure becomes one message and an exit status."""

import atexit
import gc
import sys
import traceback
import warnings
from typing import Annotated, Any

import typer

from ringsim_mpi.cli import doctor, inspecting, pictures, running
from ringsim_mpi.errors import EXIT_BAD_INPUT, EXIT_FAILED, RingsimError
from ringsim_mpi.parallel.failure import fail
from ringsim_mpi.parallel.launcher import launched_rank
from ringsim_mpi.version import VERSION

_ON_ALL_RANKS: dict[str, Any] = {"run": running.run, "resume": running.resume, "doctor": doctor.doctor}
_ON_RANK_0: dict[str, Any] = {"scenarios": inspecting.scenarios, "info": inspecting.info, **pictures.COMMANDS}
_OWN_OPTIONS = ("--help", "-h", "--version")

# typer raises click's usage errors, from a click that it may bundle, and names only this subclass.
_UsageError: Any = next(base for base in typer.BadParameter.__mro__ if base.__name__ == "UsageError")

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for _name, _command in (_ON_ALL_RANKS | _ON_RANK_0).items():
    app.command(_name)(_command)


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
    arguments = sys.argv[1:]
    if not arguments or (arguments[0].startswith("-") and arguments[0] not in _OWN_OPTIONS):
        arguments.insert(0, "run")
    if launched_rank() and (arguments[0] not in _ON_ALL_RANKS or {"-h", "--help"} & set(arguments)):
        return 0
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    try:
        return typer.main.get_command(app).main(arguments, "ringsim", standalone_mode=False) or 0
    except _UsageError as error:
        return _fail(f"{error.format_message()} (see --help)", EXIT_BAD_INPUT)
    except RingsimError as error:
        return _fail(str(error), error.exit_status)
    except MemoryError:
        return _fail("out of memory: use fewer particles, or more nodes", EXIT_FAILED)
    except (KeyboardInterrupt, typer.Abort):
        return _fail("interrupted", EXIT_FAILED)
    except Exception:
        return _fail(f"rank {launched_rank()} failed unexpectedly\n{traceback.format_exc().rstrip()}", EXIT_FAILED)


def _fail(message: str, status: int) -> int:
    def report() -> None:
        print(f"error: {message}", file=sys.stderr, flush=True)
        running.note_in_log(f"error: {message}")

    return fail(report, status)
