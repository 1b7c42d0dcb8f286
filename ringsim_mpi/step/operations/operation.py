"""An operation is one thing that happens in a step. It declares in which runs, at which hooks, and what it saves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.diagnostics.sampler import Sampler
from ringsim_mpi.generators.reservoir import Reservoir
from ringsim_mpi.kernels import inline
from ringsim_mpi.parallel.meter import Meter
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.step.books import Books
from ringsim_mpi.step.editing import Editor
from ringsim_mpi.step.hooks import Hooks
from ringsim_mpi.step.system import ParticleSystem
from ringsim_mpi.tree.space import Space


class Parts(NamedTuple):
    """The parts of a simulation that operations share."""

    scenario: Scenario
    space: Space
    system: ParticleSystem
    contacts: ContactModel
    sampler: Sampler
    editor: Editor
    books: Books
    meter: Meter
    generator: dict[str, Any] | None
    """These settings first made the particles, perhaps for an earlier run."""
    reservoir: Reservoir | None
    cycle_steps: int
    """The trees are kept for this many steps."""


class Operation(Hooks):
    _space: Space
    _system: ParticleSystem
    _contacts: ContactModel
    _discards: int

    @staticmethod
    def applies(parts: Parts) -> bool:
        return True

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._space = parts.space
        self._system = parts.system
        self._contacts = parts.contacts

    @inline
    def _have_rows_changed(self) -> bool:
        """Tell whether particles may have come or gone since the last call."""
        before, self._discards = self._discards, self._space.discards
        return before != self._discards

    def state(self) -> dict[str, Any]:
        """Return what a snapshot must hold beside the particles, as JSON can. It must be the same on all ranks."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a snapshot's state, from which an earlier release may have left a key out."""
