"""The normal coefficient of restitution is a function of the impact speed."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.intrinsics import call_address
from ringsim_mpi.kernels.user_function import UserFunction
from ringsim_mpi.settings.sections import Collisions

RestitutionLaw: TypeAlias = Callable[[float], float]

BRIDGES_EXPONENT = -0.234
BRIDGES_ELASTIC_SPEED = 0.01 * 0.32 ** (-1 / BRIDGES_EXPONENT)
"""The Bridges law is 0.32 at 1 cm/s, and reaches 1 at this speed in m/s."""

_CONSTANT, _BRIDGES, _HATZES, _USERS = range(4)


class Restitution(NamedTuple):
    kind: int
    constant: float
    """The constant is the coefficient itself, or the Bridges law's v_c."""
    address: int
    min_rebound_speed: float


def make_restitution(settings: Collisions, users: UserFunction | None = None) -> Restitution:
    given, least = settings.restitution, settings.min_rebound_speed
    if users is not None:
        return Restitution(_USERS, 0.0, users.address, least)
    if given in ("bridges", None):
        return Restitution(_BRIDGES, settings.elastic_speed or BRIDGES_ELASTIC_SPEED, 0, least)
    return (
        Restitution(_HATZES, 0.0, 0, least)
        if given == "hatzes"
        else Restitution(_CONSTANT, float(given or 0), 0, least)
    )


def is_constant(law: Restitution) -> bool:
    return law.kind == _CONSTANT


@inline
def elastic(law: Restitution) -> Restitution:
    return Restitution(_CONSTANT, 1.0, 0, law.min_rebound_speed)


@inline
def coefficient(law: Restitution, speed: float) -> float:
    """Return ε: a constant, a script's, or that of frosty (Bridges et al. 1984) or smooth ice (Hatzes et al. 1988)."""
    if law.kind == _USERS:
        return float(call_address(law.address, speed))
    if law.kind == _BRIDGES:
        return 1.0 if speed <= law.constant else float((speed / law.constant) ** BRIDGES_EXPONENT)
    if law.kind == _HATZES:
        in_cm = max(100.0 * speed, 1e-30)
        return min(0.9 * math.exp(-0.22 * in_cm) + 0.01 * math.pow(in_cm, -0.6), 1.0)
    return law.constant


@inline
def rebound_speed(law: Restitution, impact_speed: float) -> float:
    """Return the normal speed after an impact. NaN from a user's law comes through, so that the run stops."""
    share = coefficient(law, impact_speed)
    return law.min_rebound_speed if share * impact_speed < law.min_rebound_speed else share * impact_speed
