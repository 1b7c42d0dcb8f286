"""Rolling and twisting friction are the two parts of one couple, which opposes a pair's relative spin.

Rolling is the part across the line of centres, and twisting the part along it. They stand for the grains' angular
shapes (Zhang et al. 2017). The couple is equal and opposite on the two spheres, so angular momentum is kept.
"""

import math
from typing import NamedTuple

from ringsim_mpi.collisions.friction import reduced_radius
from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.simd import Real, maximum, minimum, where
from ringsim_mpi.kernels.triples import Triple, add_scaled, dot, scaled
from ringsim_mpi.particles.store import INERTIA
from ringsim_mpi.settings.sections import Collisions


class Resistance(NamedTuple):
    """Each part of the couple is at most its coefficient, times the lever βR, times the repulsive force."""

    shape_parameter: float
    rolling_limit: float
    twisting_limit: float


def resists_turning(settings: Collisions) -> bool:
    return bool(settings.rolling_friction or settings.twisting_friction)


def resistance_of(settings: Collisions, sliding_friction: float) -> Resistance:
    twisting = settings.twisting_friction * sliding_friction
    return Resistance(settings.shape_parameter, settings.rolling_friction, twisting)


@inline
def lever_of(resistance: Resistance, radius_a: Real, radius_b: Real) -> Real:
    return resistance.shape_parameter * reduced_radius(radius_a, radius_b)


@inline
def spin_per_couple(share: Real, radius: Real) -> Real:
    """Return a sphere's spin for each unit of angular impulse over the reduced mass. A point has none."""
    return where(radius > 0.0, share / (INERTIA * radius * radius), 0.0)


@inline
def within_limits(resistance: Resistance, couple: Triple, normal: Triple, moment: float) -> Triple:
    """Return a couple with each part cut to its limit. `moment` is the lever times the repulsion."""
    twisting, most_rolling, most_twisting = (
        dot(couple, normal),
        resistance.rolling_limit * moment,
        resistance.twisting_limit * moment,
    )
    rolling = add_scaled(couple, normal, -twisting)
    if dot(rolling, rolling) > most_rolling * most_rolling:
        rolling = scaled(rolling, most_rolling / math.sqrt(dot(rolling, rolling)))
    return add_scaled(rolling, normal, minimum(maximum(twisting, -most_twisting), most_twisting))
