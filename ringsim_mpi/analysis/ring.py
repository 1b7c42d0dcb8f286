"""A whole ring's particles as its central body sees them, in polar axes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringsim_mpi.analysis.elements import primary_of, relative_to
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.errors import InputError
from ringsim_mpi.gravity.oblate import circular_speed
from ringsim_mpi.kernels import Floats
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.magnitudes import LARGEST, SMALLEST

_STRAYS = 0.001  # The share of the particles that may lie beyond the span at either edge.
_MARGIN = 0.05  # The share of its width that is added there.
_FEWEST_FOR_A_BULK = 100
"""With more particles than this, the span also ends no farther from the middle 98% than that is wide."""


class Polar(NamedTuple):
    particles: Particles
    """The particles as the central body sees them."""
    radius: Floats
    azimuth: Floats
    """In radians, from 0 to 2π."""
    velocity: Floats
    """Outward, along the orbit and upward, less the circular orbit's. It has shape (3, n)."""

    @property
    def position(self) -> Floats:
        return self.particles.position


class Ring:
    """A ring is all particles that have no other role. Any state with a central body can be seen so, if asked for."""

    def __init__(self, state: SavedState, purpose: str) -> None:
        if not state.scenario.central:
            raise InputError(f"{purpose} needs a whole ring, in a scenario with a [central] body")
        self.state = state
        self._centre = primary_of(state)
        self._bulge = state.scenario.central.bulge
        self._sample = self._polar(state.sample(), 1.0)
        self._sense = -1.0 if np.sum(self._sample.velocity[1] + self._speed(self._sample.radius)) < 0 else 1.0

    def pieces(self) -> Iterator[Polar]:
        return (self._polar(piece, self._sense) for piece in self.state.pieces())

    def span(self, radii: tuple[float, float] | None = None) -> tuple[float, float]:
        """Return the two radii that hold the ring, unless some are given."""
        if radii is not None:
            if not 0 <= radii[0] < radii[1]:
                raise InputError(f"radii is {radii}, but must be an inner and a larger outer radius")
            if not SMALLEST <= radii[1] <= LARGEST:
                raise InputError(f"radii is {radii}, but the outer one must be from {SMALLEST:g} to {LARGEST:g}")
            return float(radii[0]), float(radii[1])
        low, high = self._range(self._sample.radius)
        return max(low, 0.0), high

    def heights(self) -> tuple[float, float]:
        reach = max(map(abs, self._range(self._sample.position[:, 2])))
        return -reach, reach

    def _range(self, values: Floats) -> tuple[float, float]:
        if not len(values):
            return 0.0, 1.0
        low, high = np.quantile(values, [_STRAYS, 1 - _STRAYS] if len(values) > 1000 else [0, 1])
        if len(values) > _FEWEST_FOR_A_BULK:
            bulk = np.quantile(values, [0.01, 0.99])
            low, high = max(low, bulk[0] - np.ptp(bulk)), min(high, bulk[1] + np.ptp(bulk))
        margin = max(_MARGIN * (high - low), np.median(self._sample.particles.radius)) or _MARGIN * (abs(high) or 1.0)
        return float(low - margin), float(high + margin)

    def _speed(self, radius: Floats) -> Floats:
        return circular_speed(self.state.scenario.physics.G * self._centre.mass[0], self._bulge, radius)

    def _polar(self, particles: Particles, sense: float) -> Polar:
        particles = relative_to(self._centre, particles[self.state.roles.in_ring(particles.id)])
        x, y, _ = particles.position.T
        vx, vy, vz = particles.velocity.T
        radius = np.maximum(np.hypot(x, y), 1e-100)
        velocity = (x * vx + y * vy) / radius, sense * (x * vy - y * vx) / radius - self._speed(radius), vz
        return Polar(particles, radius, np.arctan2(y, x) % (2 * np.pi), np.array(velocity))
