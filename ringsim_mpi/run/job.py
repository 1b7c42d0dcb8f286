"""A job holds what a run has from the command or the script that started it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.timeout import mpi_timeout
from ringsim_mpi.particles import Particles
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.interrupts import Interrupts
from ringsim_mpi.settings.arguments import checked_value, shown
from ringsim_mpi.simulation import Simulation

Result = TypeVar("Result")
Columns: TypeAlias = Callable[[Simulation], Mapping[str, float] | None]
_OF_STUDIES = "nu_total", "seeds", "orbits", "effective_radius", "omega", "drift", "warnings"


@dataclass(frozen=True)
class Job:
    comm: Comm
    console: Console
    interrupts: Interrupts
    threads: int | None = None
    line: str = ""
    """What `run --resume` was asked for, which the run's directory remembers."""
    functions: Mapping[str, Any] = field(default_factory=dict)
    """A script's own force, restitution and integrator, by the names that `Simulation` gives them."""
    columns: Columns | None = None
    particles: Particles | None = None
    at_pause: Callable[[Simulation], None] = lambda simulation: None
    """A study talks to its other ranks here."""

    @property
    def function_names(self) -> list[str]:
        return [name for name, function in self.functions.items() if function is not None]

    @contextlib.contextmanager
    def at_work(self) -> Iterator["Job"]:
        """Show and record the warnings of a block, and end it if a rank falls silent."""
        with self.console.showing_warnings(), mpi_timeout(self.comm):
            yield self

    def on_root(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Call a function on rank 0 alone, and give every rank its result or its error."""
        with self.comm.together():
            result: Any = work(*arguments) if self.comm.is_root else None
        return self.comm.broadcast(result)

    @contextlib.contextmanager
    def occupying(self, directory: RunDirectory) -> Iterator[None]:
        """Hold a directory's lock, and keep every rank until rank 0 has finished with it."""
        with contextlib.ExitStack() as stack:
            self.on_root(stack.enter_context, directory.locked())
            yield
        # Rank 0 ends by drawing alone, and `srun --wait` would kill it if the others left, as MPI_Finalize lets them.
        self.comm.total(0)

    def own_columns(self, simulation: Simulation, row: Mapping[str, float]) -> dict[str, float]:
        """Return a script's columns for this row. Every rank calls its function, and those of rank 0 count."""
        if self.columns is None:
            return {}
        given = self.columns(simulation)
        with self.comm.together():
            columns = _checked_columns(given, row) if self.comm.is_root else {}
        return columns


def _checked_columns(given: object, row: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError(f"columns returned {shown(given)}, but must return a dictionary of numbers on rank 0")
    for name in given:
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(f"the column {shown(name)} must be named with letters, digits and underscores alone")
        if name in row or name in _OF_STUDIES or name.endswith("_error"):
            raise InputError(f"the column {name} would clash with one of the program's own: choose another name")
    return {name: checked_value(f"the column {name}", value, float) for name, value in given.items()}
