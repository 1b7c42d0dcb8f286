"""Self-gravity has one file for each method."""

from collections.abc import Callable
from typing import Protocol

from ringsim_mpi.gravity.direct import DirectGravity
from ringsim_mpi.gravity.tree import MutualTreeGravity, TreeGravity
from ringsim_mpi.kernels import Floats
from ringsim_mpi.settings.sections import Gravity
from ringsim_mpi.tree.space import Space


class Method(Protocol):
    def accelerations(self, time: float) -> Floats:
        """Return the acceleration of each row of a newly built forest, in the store's `acceleration`."""


METHODS: dict[str, Callable[[Gravity, float, Space], Method]] = {"tree": TreeGravity, "direct": DirectGravity}
"""Each method is made from its settings, G and the space."""


def method_of(settings: Gravity) -> Callable[[Gravity, float, Space], Method]:
    return MutualTreeGravity if settings.method == "tree" and settings.mutual else METHODS[settings.method]
