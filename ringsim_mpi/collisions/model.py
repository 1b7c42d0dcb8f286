"""What every contact model has, and what it declares about itself."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from ringsim_mpi.collisions.finder import PairFinder
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.tally import Tally
from ringsim_mpi.kernels import Floats
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

Bend: TypeAlias = Callable[[], Floats | None]
"""Gives the constant acceleration, if any, that would have brought each row along its path in the step just taken."""


class ContactModel:
    """The class attributes say what a model needs and goes with. The refusals and the manual's table follow them."""

    collides = True
    bounces = True
    """It takes a restitution. Otherwise pairs merge."""
    is_instant = False
    """It acts at a step's end, and only on pairs that have touched."""
    sinks = False
    """Nothing holds apart spheres that rest on each other."""
    bears_loads = False
    """Constraints do."""
    has_springs = False
    makes_drifts = False
    """It moves the particles itself, through `drift`."""
    adds_jerk = False
    """It is a force, which the integrator takes through `add_with_jerk`."""
    on_overlaps: str | None = None
    """The default of `collisions.initial_overlaps`."""

    def __init__(self, settings: Collisions, space: Space, seed: int, dt: float, law: RestitutionLaw | None) -> None:
        self._settings, self._space = settings, space
        self.tally, self.finder = Tally(space.team.size), PairFinder(settings.search, space)

    @classmethod
    def with_jerk(cls) -> type["ContactModel"]:
        """The form that it takes under an integrator that needs the jerk."""
        return cls

    @classmethod
    def refusals(cls, settings: Collisions) -> Iterator[str]:
        """Why it cannot go with these settings."""
        yield from ()

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        """In an initial state, over the smaller radius. `is_own_state` if a run of this model left it."""
        return 0.0

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        """Beyond what plain hard spheres take, as measured on a ring with wakes."""
        return 0

    def collide(self, step: int, time: float, dt: float, bend: Bend) -> None:
        """Resolve the collisions of the step that ended at `time`. The forest must hold this rank's rows."""

    def sunken_share(self) -> float:
        """How many contacts the last step's constraints failed to hold, for each particle. All ranks must ask."""
        return 0.0

    def stored_energies(self) -> Floats:
        """Return what the springs of this rank's share of the last pairs found hold, in a box with no images."""
        raise NotImplementedError

    def drift(self, time: float, duration: float) -> None:
        raise NotImplementedError

    def add_with_jerk(self, time: float, acceleration: str, jerk: str) -> None:
        raise NotImplementedError


class NoContacts(ContactModel):
    collides = bounces = False
