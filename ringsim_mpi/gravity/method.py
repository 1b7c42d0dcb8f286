"""Every method of self-gravity has this interface."""

import math

from ringsim_mpi.domain.box import Images
from ringsim_mpi.gravity.multipoles import SMALLEST_SOFTENING2
from ringsim_mpi.kernels import Compiled
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.settings.sections import Gravity
from ringsim_mpi.tree.space import Space


class Method(Compiled):
    densest: float = math.inf
    """No particle pulls harder than it would inside a uniform sphere with this G m / r³."""
    is_exact: bool
    """An exact method takes the particles as they lie in the box. Any other wants them next to their cells."""
    _space: Space
    _images: Images
    _G: float
    _softening2: float

    def __init__(self, settings: Gravity, G: float, space: Space) -> None:
        self._space = space
        self._images = Images(space.box)
        self._G = G
        self._softening2 = max(settings.softening**2, SMALLEST_SOFTENING2)

    def find(self, at: Block, time: float, acceleration: Block) -> None:
        """Find the acceleration of each row, were the particles at these positions."""
        raise NotImplementedError
