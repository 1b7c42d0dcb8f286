"""Random motion, contacts and gravity each make a stress in a patch (Wisdom & Tremaine 1988; Daisaka et al. 2001)."""

import math

from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.diagnostics.motion import MotionSums
from ringsim_mpi.domain.box import Images
from ringsim_mpi.gravity.pair_sum import Law, PairRule, RadialStress, ShearStress, sum_over_pairs
from ringsim_mpi.kernels import Compiled, inline, kernel
from ringsim_mpi.particles.store import NEXT_TO_NOTHING
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.tree.space import Space

_ANGLE, _CUTOFF_RESOLUTION = 1.1, 10
"""Together these give nu_grav to about 2% of its value in a ring with wakes."""


class StressGauge(Compiled):
    """Each stress is over the surface density, and NaN if that is 0. `contacts` are those of the last `duration`."""

    _space: Space
    _images: Images
    _G: float
    _softening2: float
    _cutoff: float
    _shear_law: ShearStress = ShearStress()
    _radial_law: RadialStress = RadialStress()

    def __init__(self, space: Space, scenario: Scenario, cutoff: float | None) -> None:
        self._space = space
        self._images = Images(space.box, (1, 1, 0))
        self._G = scenario.physics.G * scenario.has_gravity
        self._softening2 = scenario.gravity.softening**2
        self._cutoff = cutoff or math.inf

    @kernel
    def shear(
        self, time: float, motion: MotionSums, contacts: ContactTotals, duration: float
    ) -> tuple[float, float, float]:
        """Return the parts of P_xy: those of random motion, of contacts and of gravity."""
        of_gravity = -self._G * self._over_pairs(self._shear_law, time) / motion.mass if self._G else 0.0
        return motion.covariance_xy, _of_contacts(contacts.transport, duration, motion), of_gravity

    @kernel
    def radial(self, time: float, motion: MotionSums, contacts: ContactTotals, duration: float) -> float:
        """Return P_xx. Gravity's part is less that of a thin, even sheet, which would grow with the cutoff."""
        stress = motion.variances[0] + _of_contacts(contacts.virial, duration, motion)
        if self._G:
            even = 0.5 * math.pi * self._reach(time) * motion.mass / self._space.box.area(time)
            stress -= self._G * (self._over_pairs(self._radial_law, time) / motion.mass - even)
        return float(stress)

    @inline
    def _reach(self, time: float) -> float:
        return float(min(self._cutoff, min(self._space.box.size_at(time)) / 2))

    @inline
    def _over_pairs(self, law: Law, time: float) -> float:
        rule = PairRule(_ANGLE, self._softening2, self._reach(time), self._reach(time) / _CUTOFF_RESOLUTION)
        return sum_over_pairs(law, rule, self._space, self._space.in_cells(time), self._images.shifts(time))


@inline
def _of_contacts(amount: float, duration: float, motion: MotionSums) -> float:
    """Return a contact total per unit time and mass, or 0 before any time has passed."""
    return (amount / duration if duration > 0 else 0.0) / (motion.mass or NEXT_TO_NOTHING * motion.particles)
