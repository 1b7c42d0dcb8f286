"""This module says what an integrator is, what it works on, and what it declares about itself.

An integrator is a named tuple of `kernels.method`s that speak to a `System` alone. The same lines therefore run as
Python over particles spread across ranks, and compiled whole for a few bodies.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ringsim_mpi.particles.passes import Centre, Change, Summand, Sums


class System(Protocol):
    def apply(self, change: Change) -> None: ...

    def total(self, summand: Summand) -> Sums: ...

    def find_centre(self) -> Centre:
        """Return the central body, whose row holds until the next `accelerate`."""

    def feels_forces(self) -> bool: ...

    def accelerate(self, time: float) -> object:
        """Fill `Rows.acceleration`. Particles may be wrapped, migrate and change rows first."""

    def accelerate_with_jerk(self, time: float) -> None:
        """Act as `accelerate` does, but put the acceleration and the jerk in the last two blocks of `Rows.memory`."""

    def largest_acceleration2(self, remembered: bool) -> float:
        """Return the largest square in `Rows.acceleration`, or if `remembered` in the first block of `Rows.memory`."""


class Integrator(Protocol):
    def prime(self, system: System, time: float) -> None:
        """Work out what one step hands to the next, as there has been none before or particles have gone."""

    def step(self, system: System, time: float) -> float:
        """Take a step, and return its length."""


class StepSettings(NamedTuple):
    """An integrator is made from these settings."""

    dt: float
    tolerance: float
    """The tolerance is 0 for a fixed step."""
    G: float
    omega: float
    omega_z: float


class Scheme(NamedTuple):
    """A scheme declares what an integrator needs and goes with. The refusals and the manual's table follow from it."""

    make: Callable[[StepSettings], Integrator]
    order: int
    is_symplectic: bool = False
    memory: tuple[str, ...] = ()
    """The integrator needs blocks of these names as `Rows.memory`."""
    rotates: bool = False
    """The integrator works in Hill's rotating frame. Only then can the box shear."""
    orbits_centre: bool = False
    """The integrator needs a central body, and solves for the pull of that point mass itself."""
    needs_jerk: bool = False
    varies_step: bool = False
    """The integrator takes `time.tolerance`."""
    lends_drifts: bool = False
    """The step is a drift, a kick and a drift, so a contact model may make the drifts in the integrator's place."""
    kick_weights: tuple[float, float, float] = (0.0, 1.0, 0.0)
    """A step kicks with these shares of the forces at its start, middle and end."""
    mean_over_last_acceleration: float = 1.0
    """Followed back from a step's end under this times its last acceleration, a particle comes to where it began."""

    @property
    def has_centred_kicks(self) -> bool:
        """Tell whether each kick lies midway between two drifts, as in every scheme of second order here."""
        return self.order == 2
