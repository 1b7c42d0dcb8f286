"""Every contact model has this interface, and declares its properties through it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from ringsim_mpi.collisions.restitution import Restitution, RestitutionLaw, make_restitution
from ringsim_mpi.collisions.tally import LASTING, Tally
from ringsim_mpi.kernels import Compiled, Floats, kernel
from ringsim_mpi.kernels.user_function import UserFunction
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


class ContactFigures(NamedTuple):
    """What a row tells of the contacts. The two that depend on the step are 0 if that adapts by itself."""

    overlap: float
    impacts_a_step: float
    sunken_share: float
    has_crushed: bool
    has_gravity: bool


class Fault(NamedTuple):
    code: str
    message: str
    needs_shorter_step: bool = True
    """The message is to be ended with advice on the step."""


class ContactModel(Compiled):
    """The class methods answer for a model before there are particles, and the others act on those."""

    collides: bool = True
    bounces: ClassVar[bool] = True
    """The model takes a restitution. Otherwise pairs merge."""
    can_rest: bool = False
    """Spheres can rest on each other. To tell that from an impact, the model reads the step's mean accelerations."""
    makes_drifts: ClassVar[bool] = False
    """The model moves the particles itself, through `drift`."""
    laws: ClassVar[tuple[str, ...]] = ()
    """The model carries these of the `OPTIONAL_LAWS`."""
    on_overlaps: ClassVar[str | None] = None
    """`collisions.initial_overlaps` has this default under the model."""
    relative_cost: ClassVar[int] = 1

    tally: Tally
    neighbours: NeighbourList
    impact_speed: float
    """The speed for which the springs are now made, or 0 if there are none."""
    _space: Space
    _restitution: Restitution
    _follows_paths: bool

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        self.tally = Tally(space.team.size, space.wire)
        self.neighbours = NeighbourList(settings.search, space)
        self._settings = settings
        self._space = space
        self._users_law = UserFunction(law) if law else None
        self._restitution = make_restitution(settings, self._users_law)
        self._follows_paths = settings.detection == "trajectory"

    @classmethod
    def acts_after_move(cls) -> bool:
        """Tell whether pairs meet in `collide`, and not within the integrator's part of the step."""
        return cls.collide is not ContactModel.collide

    def raise_if_failed(self) -> None:
        """Raise what a script's law of restitution has raised. The kernels got NaN from it."""
        if self._users_law:
            self._users_law.raise_if_failed()

    @classmethod
    def with_jerk(cls) -> type["ContactModel"]:
        """Return the form that the model takes under an integrator that needs the jerk."""
        return cls

    @classmethod
    def refusals(cls, settings: Collisions) -> Iterator[str]:
        """Yield the reasons why the model cannot run with these settings."""
        yield from ()

    @classmethod
    def defaults(cls, settings: Collisions, is_adaptive: bool) -> dict[str, Any]:
        """Return the model's choices for keys that were left out."""
        return {}

    @classmethod
    def faults(cls, settings: Collisions, figures: ContactFigures) -> Iterator[Fault]:
        """Yield what has gone wrong in a run with these figures."""
        yield from ()

    @classmethod
    def takes_up_packing(cls, settings: Collisions) -> bool:
        """Tell whether a new pile may start with the slight overlaps of its packing."""
        return cls.can_rest

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        """Return the initial overlap allowed, over the smaller radius. `is_own_state` means this model left it."""
        return 0.0

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        """Return the memory needed beyond that of plain hard spheres, as measured on a ring with wakes."""
        return 0

    @kernel
    def collide(self, step: int, time: float, dt: float) -> None:
        """Resolve the collisions of the step that ended at `time`."""

    def resolve_found(self, step: int, time: float, look_back: float) -> None:
        """Act on the neighbour list's pairs, where their straight paths first touched."""
        raise NotImplementedError

    @kernel
    def longest_step(self) -> float:
        """Return the longest step that resolves the model's springs or bonds. All ranks must ask."""
        return math.inf

    def require_resolved(self, dt: float) -> None:
        """Refuse a given step on which the model cannot run."""

    def take_over(self, impact_speed: float | None) -> None:
        """Note for which speed the springs were made that left the first state, if any did."""

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up a snapshot's state, from which an earlier release may have left a key out."""

    @kernel
    def impacts_to_resolve(self) -> float:
        """Return the number of impacts so far, if a particle should have few in one step. All ranks must ask."""
        return 0.0

    def count_touching(self, time: float) -> int:
        """Count both sides of every contact: those of the last step, or else the overlaps that there are now."""
        if time and self.acts_after_move():
            return 2 * self.tally.count(LASTING)
        is_own = self.neighbours.find(time).rows() < self._space.store.count
        return self._space.comm.total(int(is_own.sum()))

    @kernel
    def sunken_share(self) -> float:
        """Return how many contacts per particle the last step's constraints failed to hold. All ranks must ask."""
        return 0.0

    @kernel
    def has_crushed(self) -> bool:
        """Tell whether the constraints have failed to pass a load through a light grain. All ranks agree."""
        return False

    def stored_energies(self) -> Floats:
        """Return the energies of springs and cohesion in this rank's share of the last pairs found, with no shear."""
        raise NotImplementedError

    def binding_energy(self, time: float) -> float:
        """Return what contacts add to the total energy. All ranks must ask."""
        return 0.0

    def drift(self, time: float, duration: float) -> None:
        raise NotImplementedError

    @kernel
    def add_with_jerk(self, time: float, dt: float) -> None:
        """Add the contacts' forces to the store's acceleration and jerk, for a step of this length."""


class NoContacts(ContactModel):
    collides = bounces = False
