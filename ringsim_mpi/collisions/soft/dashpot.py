"""A dashpot that never pulls lets go of a pair while it still overlaps, so it must damp more than the textbook's.

With the damping ratio ζ, it gives ln ε = −2ζ arccos(ζ)/√(1 − ζ²), which goes on smoothly past ζ = 1 (Schwager &
Pöschel 2008). A table holds the inverse.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.restitution import Restitution, coefficient
from ringsim_mpi.kernels import Floats, inline

LEAST_RESTITUTION = 0.01
_INTERVALS = 512
_MOST_DECAY = -math.log(LEAST_RESTITUTION)


def _table_of_ratios() -> Floats:
    """Return ζ for even steps in −ln ε, with one entry to spare."""
    ratio = np.linspace(0.0, 6.0, 20_000)
    decay = (2 * ratio * np.arccos(ratio + 0j) / np.sqrt((1 - ratio + 0j) * (1 + ratio))).real
    return np.interp(np.arange(_INTERVALS + 2) * (_MOST_DECAY / _INTERVALS), np.abs(decay), ratio)


class Dashpot(NamedTuple):
    law: Restitution
    ratios: Floats = _table_of_ratios()


@inline
def ratio_for(dashpot: Dashpot, restitution: float) -> float:
    """Return the damping ratio for a restitution, which is taken to be from `LEAST_RESTITUTION` to 1. NaN stays."""
    decay = -math.log(restitution) if restitution > LEAST_RESTITUTION else _MOST_DECAY
    place = max(decay, 0.0) * (_INTERVALS / _MOST_DECAY)
    below, above = dashpot.ratios[int(place)], dashpot.ratios[int(place) + 1]
    return float(below + (place - int(place)) * (above - below) + 0.0 * restitution)


@inline
def ratio_at(dashpot: Dashpot, impact_speed: float) -> float:
    return ratio_for(dashpot, coefficient(dashpot.law, impact_speed))
