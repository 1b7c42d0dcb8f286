"""The monitor hands a simulation's figures to the watchdog, whether or not anyone asks for them.

It reads every row that is measured. If a script measures seldom, it takes a few figures of its own, at steps that lie
ever farther apart, so that a long run pays next to nothing for them.
"""

import math
from collections.abc import Callable, Mapping

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.diagnostics.energy import EnergyBudget
from ringsim_mpi.diagnostics.patch import patch_figures
from ringsim_mpi.diagnostics.step_advice import briefest_passage
from ringsim_mpi.diagnostics.watchdog import Watchdog
from ringsim_mpi.kernels import Floats
from ringsim_mpi.scenario.schema import End, Scenario
from ringsim_mpi.tree.space import Space

_GROWTH = 0.25
"""The steps between two looks are at least this share of those taken."""
_FEWEST_BEFORE_RETURNING = 30
"""A script's `run` ends with a look if it has gone this many steps without one."""


class Monitor:
    """The monitor warns on rank 0. `trusts_energy` is false if a script's own force or integrator may do work."""

    def __init__(
        self,
        scenario: Scenario,
        space: Space,
        contacts: ContactModel,
        longest_step: Callable[[float], float],
        trusts_energy: bool,
    ) -> None:
        self._scenario = scenario
        self._space = space
        self._contacts = contacts
        passage = briefest_passage(space.store.view(), scenario, space.comm)
        self._watchdog = Watchdog(scenario, longest_step, passage, space.comm.is_root)
        self.start_budget({})
        self.watches_energy = trusts_energy and self._budget.is_kept
        self._last_step: int | None = None
        self._was_edited = False
        self.patch = patch_figures(scenario, space)

    def judge_first_state(self) -> None:
        if self.patch and self._space.comm.is_root:
            self._watchdog.read_patch(self.patch)

    def start_budget(self, earlier: Mapping[str, Floats]) -> None:
        """Count the energy's error from the first of these rows, or else from the next that is read."""
        self._budget = EnergyBudget(self._scenario, self._space.comm, earlier)

    def next_look(self, step: int, is_returning: bool = False) -> int:
        """Return the step at which a look is due, if no row is measured sooner."""
        every = self._scenario.output.diagnostics_every
        if self._last_step is None:
            self._last_step = step
            if self.watches_energy and every:
                return step
        least = min(every, _FEWEST_BEFORE_RETURNING) if is_returning else every
        return self._last_step + max(least, math.ceil(_GROWTH * self._last_step)) if every else End().step

    def read(self, row: dict[str, float]) -> None:
        comm = self._space.comm
        self._last_step = int(row["step"])
        energy_error = 0.0
        if self.watches_energy:
            if self._was_edited:
                self.start_budget({})
            energy_error = self._budget.relative_error(row, self._space.store.view(), self._contacts.impact_speed)
            energy_error, self._was_edited = comm.broadcast(energy_error), False
        self._watchdog.read(row, energy_error, self._contacts.sunken_share(), self._contacts.has_crushed())

    def note_edit(self) -> None:
        """Note that a script has changed the particles, so that their new energy is no error. Tell all ranks."""
        self._was_edited = True
