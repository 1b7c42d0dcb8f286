"""The surroundings are what a generator may need to know beside its own settings."""

from typing import NamedTuple

from ringsim_mpi.domain.box import Box
from ringsim_mpi.settings.contents import Central, Moonlet


class Surroundings(NamedTuple):
    seed: int
    G: float
    box: Box
    central: Central | None
    moonlet: Moonlet | None
