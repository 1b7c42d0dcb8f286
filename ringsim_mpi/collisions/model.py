"""Every contact model has this interface, and declares its properties through it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.tally import Tally
from ringsim_mpi.kernels import Floats
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

OPTIONAL_LAWS = ("cohesion", "rolling_friction", "twisting_friction", "tangential_stiffness")
"""Only some models can carry these keys of `[collisions]`."""
LAST_KICK = "contact_kick"
"""A model that gives a step's impulses at its start keeps them in this block.

Gravity's kick is centred on the step, so at its end the velocities lack half of the next such impulse. A sphere at rest
shows half a step's free fall. Averages of velocities make up for that with half of the last.
"""


class ContactModel:
    """The class attributes say what a model needs and goes with. The refusals and the manual's table follow them."""

    collides = True
    bounces = True
    """The model takes a restitution. Otherwise pairs merge."""
    is_instant = False
    """The model acts at a step's end, and only on pairs that have touched or that it remembers."""
    sinks = False
    """Nothing holds apart spheres that rest on each other."""
    bears_loads = False
    """Constraints hold apart spheres that rest on each other."""
    has_springs = False
    needs_accelerations = False
    """The model follows paths back through the step, for which the store must hold their mean accelerations."""
    makes_drifts = False
    """The model moves the particles itself, through `drift`."""
    adds_jerk = False
    """The model is a force, which the integrator takes through `add_with_jerk`."""
    laws: tuple[str, ...] = ()
    """The model carries these of the `OPTIONAL_LAWS`."""
    on_overlaps: str | None = None
    """`collisions.initial_overlaps` has this default under the model."""

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        self._settings, self._space = settings, space
        self.tally, self.neighbours = Tally(space.team.size), NeighbourList(settings.search, space)
        self.impact_speed = settings.impact_speed or 0.0
        """Any springs are now made for this speed."""

    @classmethod
    def with_jerk(cls) -> type["ContactModel"]:
        """Return the form that the model takes under an integrator that needs the jerk."""
        return cls

    @classmethod
    def refusals(cls, settings: Collisions) -> Iterator[str]:
        """Yield the reasons why the model cannot run with these settings."""
        yield from ()

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        """Return the initial overlap allowed, over the smaller radius. `is_own_state` means this model left it."""
        return 0.0

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        """Return the memory needed beyond that of plain hard spheres, as measured on a ring with wakes."""
        return 0

    def collide(self, step: int, time: float, dt: float) -> None:
        """Resolve the collisions of the step that ended at `time`."""

    def longest_step(self) -> float:
        """Return the longest step that resolves the model's springs or bonds. All ranks must ask."""
        return math.inf

    def require_resolved(self, dt: float) -> None:
        """Refuse a given step on which the model cannot run."""

    def remembers_contacts(self) -> bool:
        """Tell whether the last step left contacts that the next must look at. All ranks must ask."""
        return False

    def take_over(self, impact_speed: float | None) -> None:
        """Note for which speed the springs were made that left the first state, if any did."""

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a snapshot's state, from which an earlier release may have left a key out."""

    def sunken_share(self) -> float:
        """Return how many contacts per particle the last step's constraints failed to hold. All ranks must ask."""
        return 0.0

    def has_crushed(self) -> bool:
        """Tell whether the constraints have failed to pass a load through a light grain. All ranks agree."""
        return False

    def stored_energies(self) -> Floats:
        """Return the energies of springs and cohesion in this rank's share of the last pairs found, with no shear."""
        raise NotImplementedError

    def drift(self, time: float, duration: float) -> None:
        raise NotImplementedError

    def add_with_jerk(self, time: float, acceleration: str, jerk: str, dt: float) -> None:
        raise NotImplementedError


class NoContacts(ContactModel):
    collides = bounces = False
