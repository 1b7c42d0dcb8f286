"""Random motion, contacts and gravity each make a stress in a patch (Wisdom & Tremaine 1988; Daisaka et al. 2001)."""

import dataclasses
import math

from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.diagnostics.motion import MotionSums, measure_motion
from ringsim_mpi.gravity.pair_sum import PairRule, RadialStress, ShearStress, sum_over_pairs
from ringsim_mpi.particles.store import NEXT_TO_NOTHING
from ringsim_mpi.settings.sections import Gravity
from ringsim_mpi.tree.space import Space

_ANGLE, _CUTOFF_RESOLUTION = 1.1, 10
"""Together these give nu_grav to about 2% of its value in a ring with wakes."""


class StressGauge:
    """Each stress is over the surface density, and NaN if that is 0. The forest must be newly built.

    `contacts` are those of the `duration` just past.
    """

    def __init__(self, space: Space, G: float, gravity: Gravity, cutoff: float | None) -> None:
        self._space, self._G, self._gravity = space, G, gravity
        self._cutoff = cutoff or math.inf

    def both(self, time: float, contacts: ContactTotals | None, duration: float) -> tuple[float, float]:
        """Return the stresses P_xx and P_xy."""
        motion = measure_motion(self._space, time)
        parts = self.shear(time, motion, contacts, duration)
        return self.radial(time, motion, contacts, duration), sum(parts.values())

    def shear(
        self, time: float, motion: MotionSums, contacts: ContactTotals | None, duration: float
    ) -> dict[str, float]:
        """Return the parts of P_xy that this run has, by name."""
        parts = {"trans": motion.covariance_xy}
        if contacts is not None:
            parts["coll"] = _of_contacts(contacts.transport, duration, motion)
        if self._gravity.acts_with(self._G):
            parts["grav"] = -self._G * self._over_pairs(ShearStress(), time) / (motion.mass or math.nan)
        return parts

    def radial(self, time: float, motion: MotionSums, contacts: ContactTotals | None, duration: float) -> float:
        """Return P_xx. Gravity's part is less that of a thin, even sheet, which would grow with the cutoff."""
        stress = motion.variances[0] + (_of_contacts(contacts.virial, duration, motion) if contacts else 0.0)
        if self._gravity.acts_with(self._G):
            even = 0.5 * math.pi * self._reach(time) * motion.mass / self._space.box.area(time)
            stress -= self._G * (self._over_pairs(RadialStress(), time) / (motion.mass or math.nan) - even)
        return stress

    def _reach(self, time: float) -> float:
        return min(self._cutoff, min(self._space.box.size_at(time)) / 2)

    def _over_pairs(self, law: ShearStress | RadialStress, time: float) -> float:
        rule = PairRule(_ANGLE, self._gravity.softening**2, self._reach(time), self._reach(time) / _CUTOFF_RESOLUTION)
        shifts = dataclasses.replace(self._space.box, ghosts=(1, 1, 0)).image_shifts(time)
        return sum_over_pairs(law, rule, self._space.forest, shifts)


def _of_contacts(amount: float, duration: float, motion: MotionSums) -> float:
    """Return a contact total per unit time and mass, or 0 before any time has passed."""
    return (amount / duration if duration > 0 else 0.0) / (
        (motion.mass or NEXT_TO_NOTHING * motion.particles) or math.nan
    )
