"""A step offers a few named moments at which something may act, as LAMMPS does to its fixes."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from ringsim_mpi.kernels import Compiled
from ringsim_mpi.parallel.stopwatch import INTEGRATION


class Step(NamedTuple):
    """A step or a substep that has just been taken."""

    number: int
    time: float
    """The time at its end."""
    dt: float
    is_last: bool
    """A substep is the last if it ends the step of this number."""


class Hooks(Compiled):
    """A hook that acts at every step should be a kernel. It may call Python for what happens seldom."""

    every: int
    """If this is above 0, `after_move` acts only at the end of each step whose number is a multiple of it."""
    phase: int = INTEGRATION
    """The stopwatch counts `after_move` for this phase."""

    def before_move(self, steps: int, time: float) -> None:
        """Act before the particles move, in the step that follows so many others."""

    def after_gravity(self) -> None:
        """Act when the store's `acceleration` holds a kick's gravity, before any other force is added."""

    def before_contacts(self) -> None: ...

    def after_contacts(self) -> None:
        """Act after the contacts. These hooks go in reverse order, so that each can undo its `before_contacts`."""

    def after_move(self, step: Step) -> None: ...


Kind = TypeVar("Kind", bound=Hooks)


def having(hook: str, candidates: Sequence[Kind]) -> list[Kind]:
    return [each for each in candidates if getattr(type(each), hook) is not getattr(Hooks, hook)]
