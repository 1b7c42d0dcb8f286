"""Self-gravity is the sum of a method's pull and the far field. It changes slowly, so it may be held for a cycle.

It is then found at the cycle's reference positions, which makes the error second order in the cycle's length. The
moonlets and listed bodies still pull anew in every step. In a whole ring, the held force turns with the orbits.
"""

import math

from ringsim_mpi.domain.box import Images
from ringsim_mpi.gravity import method_of
from ringsim_mpi.gravity.direct import DirectGravity
from ringsim_mpi.gravity.far_field import FarField
from ringsim_mpi.gravity.method import Method
from ringsim_mpi.kernels import Compiled, Floats, inline, kernel
from ringsim_mpi.kernels.simd import LANES, sqrt, where
from ringsim_mpi.kernels.triples import Triple, difference, load_triple, store_triple
from ringsim_mpi.parallel.stopwatch import FAR_FIELD, GRAVITY
from ringsim_mpi.particles.blocks import Block, copy_rows
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.tree.space import Space

_HELD = "held_gravity"


class SelfGravity(Compiled):
    """Each call leaves its result in the store's `acceleration`."""

    method: Method
    is_held: bool
    _space: Space
    _far_field: FarField | None
    _of_bodies: DirectGravity
    _images_of_bodies: Images
    _bodies_repeat: bool
    """With inflow, the ring beyond the box is undisturbed, so there are no images of a moonlet in it."""
    _held: Block
    _G: float
    _are_solid: bool

    def __init__(self, scenario: Scenario, space: Space, is_held: bool) -> None:
        settings = scenario.gravity
        self._G = scenario.physics.G
        self.method = method_of(settings)(settings, self._G, space)
        self.is_held = is_held
        self._space = space
        self._far_field = FarField(self._G, space) if settings.far_field else None
        self._of_bodies = DirectGravity(settings, self._G, space)
        self._bodies_repeat = not scenario.box.inflow
        self._images_of_bodies = Images(space.box, None if self._bodies_repeat else (0, 0, 0))
        self._held = space.store.block(_HELD) if is_held else Block()
        self._are_solid = scenario.collides

    @kernel
    def find(self, time: float) -> None:
        space = self._space
        if self.method.is_exact and space.box.repeats:
            space.boundary.wrap(time)
        at = space.store.position if self.method.is_exact else space.in_cells(time)
        self._find(at, time, not self._bodies_repeat, space.store.acceleration)
        if not self._bodies_repeat:
            self._add_pull_of_bodies(at, time)

    @kernel
    def hold(self, time: float) -> None:
        """Find the force at the reference positions, which are those for `time`.

        Straight paths know nothing of contacts, and may put two spheres almost at one point. So the pulls are limited.
        """
        store = self._space.store
        self.method.densest = self._densest() if self._are_solid else math.inf
        self._find(store.reference, time, True, self._held)
        self.method.densest = math.inf

    @kernel
    def turn_held(self, focus: Triple) -> None:
        """Let the held force turn about a focus, along with each particle."""
        store = self._space.store
        _turn(self._held.values, self._held.values, store.reference.values, store.count, focus, -1.0)

    @kernel
    def use_held(self, time: float, turns: bool, focus: Triple) -> None:
        store = self._space.store
        if turns:
            _turn(self._held.values, store.acceleration.values, store.position.values, store.count, focus, 1.0)
        else:
            copy_rows(self._held.values, store.acceleration.values, store.count)
        self._add_pull_of_bodies(store.position, time)

    @kernel
    def _find(self, at: Block, time: float, leaves_bodies_out: bool, acceleration: Block) -> None:
        space, bodies = self._space, self._of_bodies.sources
        bodies.count = 0
        if leaves_bodies_out and len(space.ids_of_bodies):
            bodies.choose_ids(space.ids_of_bodies)
            bodies.share(at)
            bodies.set_pulling(0.0)
        self.method.find(at, time, acceleration)
        space.watch.stamp(GRAVITY)
        if bodies.count and self._bodies_repeat:
            bodies.set_pulling(1.0)
        if self._far_field:
            self._far_field.add_to(at, time, acceleration)
            space.watch.stamp(FAR_FIELD)
        if bodies.count:
            bodies.set_pulling(1.0)

    @inline
    def _add_pull_of_bodies(self, at: Block, time: float) -> None:
        space, direct = self._space, self._of_bodies
        if len(space.ids_of_bodies):
            direct.sources.choose_ids(space.ids_of_bodies)
            direct.sources.share(at)
            direct.add_pull(at, self._images_of_bodies.shifts(time), space.store.acceleration)
        space.watch.stamp(GRAVITY)

    @inline
    def _densest(self) -> float:
        """Return the largest G m / r³ of any particle."""
        store = self._space.store
        densest = 0.0
        for row, mass in enumerate(store.pulling.values[0][: store.count]):
            densest = max(densest, mass / store.bodies.radius[row] ** 3 if mass else 0.0)
        return self._G * self._space.wire.largest(densest)


@kernel
def _turn(source: Floats, target: Floats, position: Floats, count: int, focus: Triple, sense: float) -> None:
    """Turn vectors about z by each particle's azimuth, or with a `sense` of -1 back, so that x stands for outward."""
    for start in range(0, count, LANES):
        x, y, _ = difference(load_triple(position, start), focus)
        radius = sqrt(x * x + y * y)
        cosine, sine = where(radius > 0.0, x / radius, 1.0), where(radius > 0.0, sense * y / radius, 0.0)
        ax, ay, az = load_triple(source, start)
        store_triple(target, start, (ax * cosine - ay * sine, ax * sine + ay * cosine, az))
