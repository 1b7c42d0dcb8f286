"""The surroundings are what a generator may need to know beside its own settings."""

from collections.abc import Callable
from typing import NamedTuple

from ringsim_mpi.domain.box import Box
from ringsim_mpi.settings.bodies import Central, Moonlet


class Surroundings(NamedTuple):
    seed: int
    G: float
    box: Box
    central: Central | None
    moonlet: Moonlet | None
    pause: Callable[[], None] = lambda: None
    """A generator that takes long calls this now and then. It sends no message, and may raise an error."""
