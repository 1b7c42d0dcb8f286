"""Motion about a point mass is solved in universal variables (Stumpff 1959; Danby 1988), so for any eccentricity.

With s the universal anomaly, β = 2μ/r − v², η = x·v and ζ = μ − βr, the time is t(s) = r s + η G₂ + ζ G₃, and its
slope is the distance. Short arcs are solved a vector at a time. Any other falls to a solver that keeps the root
in a bracket, and so cannot fail.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, inline, subroutine
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.intrinsics import stack_matrix
from ringsim_mpi.kernels.simd import LANES, Real, fma, maximum, sqrt, where
from ringsim_mpi.kernels.triples import (
    Triple,
    add_scaled,
    column,
    cross,
    dot,
    load_triple,
    put_column,
    scaled,
    store_triple,
)

_SERIES_RANGE = 0.5
"""While |β s²| is within this range, eight terms of the series are exact to rounding."""
_C2 = tuple((-1) ** k / math.factorial(2 * k + 2) for k in reversed(range(8)))
_C3 = tuple((-1) ** k / math.factorial(2 * k + 3) for k in reversed(range(8)))
_TIME_TOLERANCE = 1e-15
_QUICK_ROUNDS, _SAFE_ROUNDS = 6, 4200
"""The safe rounds are enough to bisect through the whole range of float64, with a Newton step after each cut."""


class _Conic(NamedTuple):
    distance: Real
    inverse: Real
    eta: Real
    beta: Real
    zeta: Real


@inline
def kepler_drift(mu: float, position: Triple, velocity: Triple, time: float, wanted: int) -> tuple[Triple, Triple]:
    """Return the changes in a vector of positions and velocities over a positive time, right in the lanes `wanted`."""
    conic = _conic(mu, position, velocity)
    first = time * conic.inverse
    radial_strain = conic.eta * conic.inverse * first
    s = first * (
        fma(0.5 * radial_strain, radial_strain - 1.0, 1.0) - conic.zeta * conic.inverse * (first * first * (1 / 6))
    )
    for _ in range(_QUICK_ROUNDS):
        g = _series(conic.beta, s)
        miss, slope = _time_at(conic, s, g) - time, _distance_at(conic, g)
        found = miss * miss <= (_TIME_TOLERANCE * time) ** 2
        if not wanted & ~found:
            break
        curvature = fma(conic.eta, 1.0 - conic.beta * g[1], conic.zeta * g[0])
        s = where(found, s, s - miss * slope / (slope * slope - 0.5 * miss * curvature))  # Halley's method
    moved, turned = _changes(mu, conic, position, velocity, g)
    argument = conic.beta * s * s
    hard = wanted & ~(found & (argument * argument <= _SERIES_RANGE**2))
    if not hard:
        return moved, turned
    scratch = stack_matrix(np.float64, 12, LANES)
    for k, vector in enumerate((position, velocity, moved, turned)):
        store_triple(scratch[3 * k :], 0, vector)
    _redo_lanes(mu, time, hard, scratch)
    return load_triple(scratch[6:], 0), load_triple(scratch[9:], 0)


@subroutine
def _redo_lanes(mu: float, time: float, lanes: int, scratch: Floats) -> None:
    for lane in set_bits(lanes):
        moved, turned = safe_kepler_drift(mu, column(scratch, lane), column(scratch[3:], lane), time)
        put_column(scratch[6:], lane, moved)
        put_column(scratch[9:], lane, turned)


@subroutine
def safe_kepler_drift(mu: float, position: Triple, velocity: Triple, time: float) -> tuple[Triple, Triple]:
    """Return the changes in one particle's position and velocity, by the solver that keeps its root in a bracket."""
    conic = _conic(mu, position, velocity)
    low, high = 0.0, math.inf
    if conic.beta > 0.0:
        high = 2.0 * math.pi / math.sqrt(conic.beta)
        time %= high * mu / conic.beta
    s, stride = min(time * conic.inverse, 0.5 * high), math.inf
    for _ in range(_SAFE_ROUNDS):
        g = _stumpff(conic.beta, s)
        miss = _time_at(conic, s, g) - time
        if abs(miss) <= _TIME_TOLERANCE * time or not s < math.inf:
            break
        low, high = (s, high) if miss < 0.0 else (low, s)  # An overflow counts as too far.
        better = s - miss / _distance_at(conic, g)
        if not (low < better < high and abs(better - s) < 0.5 * stride):
            better = 0.5 * (low + high) if high < math.inf else 2.0 * s
            if not low < better < high:
                break
        s, stride = better, abs(better - s)
    return _changes(mu, conic, position, velocity, g)


@inline
def time_since_pericentre(mu: float, beta: float, h2: float, distance: float, eta: float) -> float:
    """Return the time since pericentre, negative on the way in. `h2` is the squared angular momentum."""
    zeta, rate = math.sqrt(max(mu * mu - beta * h2, 0.0)), math.sqrt(abs(beta))
    angle = math.atan2(rate * eta, mu - beta * distance) if beta > 0.0 else math.asinh(rate * eta / zeta)
    s = angle / rate if rate else eta / zeta
    return float(h2 / (mu + zeta) * s + zeta * _stumpff(beta, s)[2])


@inline
def _conic(mu: float, position: Triple, velocity: Triple) -> _Conic:
    distance = sqrt(dot(position, position))
    inverse = 1.0 / distance
    beta = 2.0 * mu * inverse - dot(velocity, velocity)
    return _Conic(distance, inverse, dot(position, velocity), beta, mu - beta * distance)


@inline
def _series(beta: Real, s: Real) -> Triple:
    """Return the Stumpff functions G₁, G₂ and G₃ from their power series."""
    square = s * s
    argument = beta * square
    c2, c3 = fma(argument, _C2[0], _C2[1]), fma(argument, _C3[0], _C3[1])
    for k in range(2, len(_C2)):
        c2, c3 = fma(c2, argument, _C2[k]), fma(c3, argument, _C3[k])
    g3 = c3 * (square * s)
    return s - beta * g3, c2 * square, g3


@inline
def _stumpff(beta: float, s: float) -> Triple:
    if abs(beta * s * s) <= _SERIES_RANGE:
        return _series(beta, s)
    rate = math.sqrt(abs(beta))
    angle = rate * s
    sine, half = (math.sin(angle), math.sin(angle / 2)) if beta > 0.0 else (math.sinh(angle), math.sinh(angle / 2))
    return sine / rate, 2.0 * half * half / abs(beta), (s - sine / rate) / beta


@inline
def _time_at(conic: _Conic, s: Real, g: Triple) -> Real:
    return fma(conic.distance, s, fma(conic.eta, g[1], conic.zeta * g[2]))


@inline
def _distance_at(conic: _Conic, g: Triple) -> Real:
    return conic.distance + fma(conic.eta, g[0], conic.zeta * g[1])


@inline
def _changes(mu: float, conic: _Conic, position: Triple, velocity: Triple, g: Triple) -> tuple[Triple, Triple]:
    """Apply Gauss's f and g, from s alone, so that an inexact root moves a particle along its orbit and not off it."""
    pull = -mu / _distance_at(conic, g)
    moved = add_scaled(scaled(position, -mu * conic.inverse * g[1]), velocity, conic.distance * g[0] + conic.eta * g[1])
    return moved, add_scaled(scaled(velocity, pull * g[1]), position, pull * (conic.inverse * g[0]))


@inline
def may_have_plunged(mu: Real, apart: Triple, velocity: Triple, touching: Real, dt: float) -> int:
    """Return a bit for each conic that reaches the surface, and on which the surface is less than `dt` away."""
    distance, normal = sqrt(dot(apart, apart)), cross(apart, velocity)
    fastest2 = dot(velocity, velocity) + 2.0 * mu * (1.0 / touching - 1.0 / distance)
    height = maximum(distance - touching, 0.0)
    return int((dot(normal, normal) < touching * touching * fastest2) & (height * height <= fastest2 * (dt * dt)))
