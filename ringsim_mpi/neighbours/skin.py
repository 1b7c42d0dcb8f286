"""A skin around each sphere lets what was listed at one step serve the following ones (Verlet 1967).

Each sphere has an anchor, which starts at its centre and moves with the mean flow. The lists hold every pair that can
touch while all spheres stay within their skins. That is checked at every step, so a skin only changes the cost.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.flow import MOST_TURN, Carrier, random_velocity
from ringsim_mpi.domain.lattice import Lattice, in_nearest_image
from ringsim_mpi.kernels import Compiled, Floats, inline, kernel, unsigned
from ringsim_mpi.kernels.bisection import sort
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import LANES, first_lanes, load, sqrt, store
from ringsim_mpi.kernels.triples import add, add_scaled, difference, dot, load_triple, store_triple
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.blocks import Block, Blocks
from ringsim_mpi.tree.space import Space

_FIRST_SPARE, _MOST_SPARE = 1.0, 4.0
"""A sphere that is struck has this many typical skinned radii to spare. It gets more whenever that was too little."""
_MORE, _LESS = 1.3, 0.98
_SAMPLE = 32


class _Carriage(NamedTuple):
    """This says how the anchors move, and by how much that can bring two of them closer."""

    flow: Carrier
    duration: float
    slip: float
    """The images of a forced box leave the anchors' paths by less than this."""
    factor: float
    """The flow shortens no distance by more than this factor."""


class Skin(Compiled):
    anchors: Block
    radii: Block
    spheres: Blocks
    """The anchors and their skinned radii."""
    space: Space
    carriage: _Carriage
    _spare: float = _FIRST_SPARE
    _build: int = -1
    _since: float

    def __init__(self, space: Space) -> None:
        self.space = space
        self.anchors = space.store.scratch(3)
        self.radii = space.store.scratch(1)
        self.spheres = Blocks(self.anchors, self.radii)

    @kernel
    def lay(self, time: float, reach: Floats, lattice: Lattice) -> bool:
        """Find each row's anchor and skinned radius, if the trees will outlast this step. Tell whether they will."""
        space, count = self.space, self.space.store.count
        self._build = -1
        duration = space.kept_until - time
        if not (space.kept_until and duration > 0.0):
            return False
        if space.box.flow(time).forcing():
            duration = min(duration, MOST_TURN / space.box.omega)
        flow = space.carrier(time, duration)
        slip = sum(space.box.periods) * flow.of_box.slip_over(duration)
        self.carriage = _Carriage(flow, duration, slip, 1.0 / (1.0 - min(flow.steepness() * duration, 0.5)))
        space.team.run(count, _lay_anchors, self, reach, lattice)
        _add_spare(self.radii.values[0][:count], self._spare)
        if flow.steepness() * duration <= 0.5:
            self._build = space.builds
            self._since = time
            self._spare *= _LESS
        return True

    @inline
    def is_laid_for(self, time: float) -> bool:
        """Tell whether the rows are the same, and the skin was meant to last until now. All ranks agree."""
        return self._build == self.space.builds and 0 <= time - self._since <= self.carriage.duration * (1.0 + 1e-9)

    @kernel
    def is_broken(self, time: float, reach: Floats, lattice: Lattice) -> bool:
        """Tell whether any sphere on this rank has left its skin."""
        return self.space.team.run(self.space.store.count, _has_any_left, self, reach, lattice, time - self._since)

    @inline
    def thicken(self) -> None:
        self._spare = min(_MORE * max(self._spare, _FIRST_SPARE), _MOST_SPARE)


@inline
def _add_spare(radii: Floats, share: float) -> None:
    sample = stack_array(np.float64, _SAMPLE)[: min(len(radii), _SAMPLE)]
    for k in range(len(sample)):
        sample[k] = radii[k * len(radii) // len(sample)]
    sort(sample)
    for row in range(unsigned(len(radii))):
        radii[row] += share * sample[len(sample) // 2]


@kernel
def _lay_anchors(worker: int, workers: int, skin: Skin, reach: Floats, lattice: Lattice) -> None:
    """Anchor a particle that has been wrapped since its tree was built in the image that is next to its cell."""
    particles, carriage = skin.space.store, skin.carriage
    for vector in shared_range(-(-particles.count // LANES), worker, workers):
        row = vector * LANES
        position = load_triple(particles.bodies.position, row)
        cell = load_triple(particles.reference.values, row)
        random = random_velocity(carriage.flow, position, load_triple(particles.bodies.velocity, row))
        store_triple(skin.anchors.values, row, add(cell, in_nearest_image(lattice, difference(position, cell))))
        skinned = (load(reach, row) + sqrt(dot(random, random)) * carriage.duration + carriage.slip) * carriage.factor
        store(skin.radii.values[0], row, skinned)


@kernel
def _has_any_left(worker: int, workers: int, skin: Skin, reach: Floats, lattice: Lattice, elapsed: float) -> bool:
    particles, carriage = skin.space.store, skin.carriage
    flow = carriage.flow
    left = 0
    for vector in shared_range(-(-particles.count // LANES), worker, workers):
        row = vector * LANES
        start = load_triple(skin.anchors.values, row)
        anchor = add_scaled(start, add_scaled(flow.velocity_at(start), flow.pull_at(start), 0.5 * elapsed), elapsed)
        strayed = in_nearest_image(lattice, difference(load_triple(particles.bodies.position, row), anchor))
        room = load(skin.radii.values[0], row) * ((1.0 - 1e-9) / carriage.factor) - load(reach, row) - carriage.slip
        left |= ~((room >= 0.0) & (dot(strayed, strayed) <= room * room)) & first_lanes(particles.count - row)
    return left != 0
