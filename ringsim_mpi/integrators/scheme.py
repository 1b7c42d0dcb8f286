"""This module says what an integrator is, what it works on, and what it declares about itself.

An integrator speaks to a `System` alone, and so knows nothing of ranks, threads or trees.
"""

from typing import NamedTuple, Protocol

from ringsim_mpi.kernels import Compiled, kernel
from ringsim_mpi.particles.passes import Change, Particle, Summand, Sums


class System(Protocol):
    def apply(self, change: Change) -> None: ...

    def total(self, summand: Summand) -> Sums: ...

    def find_centre(self) -> Particle: ...

    def feels_forces(self) -> bool: ...

    def accelerate(self, time: float) -> None:
        """Fill `Rows.acceleration`."""

    def accelerate_with_jerk(self, time: float) -> None:
        """Fill `Rows.acceleration` and `Rows.jerk`."""

    def largest_acceleration2(self, remembered: bool) -> float:
        """Return the largest square in `Rows.acceleration`, or if `remembered` in the first block of `Rows.memory`."""

    def drift_with_contacts(self, time: float, duration: float) -> None:
        """Let the contact model move the particles on straight paths."""


class Integrator(Compiled):
    tolerance: float
    """The tolerance is 0 for a fixed step."""
    G: float
    omega: float
    omega_z: float

    def __init__(self, tolerance: float, G: float, omega: float, omega_z: float) -> None:
        self.tolerance = tolerance
        self.G = G
        self.omega = omega
        self.omega_z = omega_z

    @kernel
    def prime(self, system: System, time: float) -> None:
        """Work out what one step hands to the next, as there has been none before or the particles have changed."""

    def step(self, system: System, time: float, dt: float) -> float:
        """Take a step of `dt`, or at most that, and return its length."""
        raise NotImplementedError


class Scheme(NamedTuple):
    """A scheme declares what an integrator needs and goes with. The refusals and the manual's table follow from it."""

    integrator: type[Integrator]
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
