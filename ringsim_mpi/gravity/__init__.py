"""Self-gravity has one file for each method."""

from ringsim_mpi.gravity.direct import DirectGravity
from ringsim_mpi.gravity.method import Method
from ringsim_mpi.gravity.tree import MutualTreeGravity, TreeGravity
from ringsim_mpi.settings.sections import Gravity

METHODS: dict[str, type[Method]] = {"tree": TreeGravity, "direct": DirectGravity}


def method_of(settings: Gravity) -> type[Method]:
    return MutualTreeGravity if settings.method == "tree" and settings.mutual else METHODS[settings.method]
