"""Spheres at random places in an ellipsoid are pushed apart until they only just touch.

They are also slightly sticky, so that they end as one network of contacts. Overlaps and stickiness fade together.
Nothing shakes them, so they have no chance to crystallise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.box import Box
from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.triples import Triple, add_scaled, difference, dot, put_triple, scaled, triple
from ringsim_mpi.neighbours.alone import near_pairs
from ringsim_mpi.particles import Particles

_ITERATIONS = 1500
_FIRST_PULL, _LAST_PULL, _PULL_RANGE = 0.02, 5e-5, 0.12
"""The pull would press a lone pair together by these shares of the smaller radius, and reaches this share of it."""
_STEP, _MOMENTUM = 0.25, 0.95
_SKIN = 0.2
"""Lists of neighbours last while no sphere has moved by this share of the least radius."""
_INSET = 0.6
"""Centres stay this share of a radius inside the ellipsoid, so that the rough surface lies on it on average."""


class _Packing(NamedTuple):
    """Lengths are in units of the least radius."""

    position: Floats
    radius: Floats
    moved: Floats
    """Each sphere moved this far in the last iteration."""
    force: Floats
    listed_at: Floats


def packed(position: Floats, radius: Floats, semi_axes: Floats, pause: Callable[[], None]) -> Floats:
    """Return the places at which spheres that begin at `position` come to rest. `pause` is called now and then."""
    unit, done = radius.min(), 0
    position, radius, (a, b, c), moved = position / unit, radius / unit, semi_axes / unit, np.zeros_like(position)
    box = Box("none", (2 * a, 2 * b, 2 * c), (0, 0, 0))
    while done < _ITERATIONS:
        store, pairs = near_pairs(Particles(position=position, radius=radius), box, 0.0, _SKIN, 1 + _PULL_RANGE / 2)
        spheres = _Packing(position, radius, moved, np.empty_like(position), position.copy())
        done = _relax(spheres, store.view().id[pairs], (a, b, c), done)
        pause()
    return np.asarray(position * unit)


@kernel
def _relax(spheres: _Packing, pairs: Ints, semi_axes: Triple, first: int) -> int:
    """Go downhill with momentum for as long as the pairs hold, and return the count of iterations reached."""
    position, radius, moved, force, listed_at = spheres
    for iteration in range(first, _ITERATIONS):
        pull, farthest2 = _FIRST_PULL * (_LAST_PULL / _FIRST_PULL) ** min(1.25 * iteration / _ITERATIONS, 1.0), 0.0
        for k in range(len(radius)):
            put_triple(force[k], _push_of_wall(triple(position[k]), radius[k], semi_axes))
        for k in range(len(pairs)):
            _push_pair(spheres, pairs[k, 0], pairs[k, 1], pull)
        for k in range(len(radius)):
            step = add_scaled(scaled(triple(moved[k]), _MOMENTUM), triple(force[k]), _STEP / radius[k] ** 2)
            put_triple(moved[k], scaled(step, min(_SKIN / math.sqrt(dot(step, step)), 1.0)))
            put_triple(position[k], add_scaled(triple(position[k]), triple(moved[k]), 1.0))
            strayed = difference(triple(position[k]), triple(listed_at[k]))
            farthest2 = max(farthest2, dot(strayed, strayed))
        if farthest2 > _SKIN * _SKIN:
            return iteration + 1
    return _ITERATIONS


@inline
def _push_pair(spheres: _Packing, a: int, b: int, pull: float) -> None:
    apart = difference(triple(spheres.position[b]), triple(spheres.position[a]))
    distance, smaller = math.sqrt(dot(apart, apart)), min(spheres.radius[a], spheres.radius[b])
    overlap = (spheres.radius[a] + spheres.radius[b] - distance) / smaller
    push = min(max(overlap, 0.0), 1.0) - pull * min(max(1.0 + overlap / _PULL_RANGE, 0.0), 1.0)
    put_triple(spheres.force[a], add_scaled(triple(spheres.force[a]), apart, -push * smaller * smaller / distance))
    put_triple(spheres.force[b], add_scaled(triple(spheres.force[b]), apart, push * smaller * smaller / distance))


@inline
def _push_of_wall(position: Triple, radius: float, semi_axes: Triple) -> Triple:
    a, b, c = semi_axes[0] - _INSET * radius, semi_axes[1] - _INSET * radius, semi_axes[2] - _INSET * radius
    outward = position[0] / (a * a), position[1] / (b * b), position[2] / (c * c)
    level = math.sqrt(dot(position, outward))
    return scaled(outward, -radius * level * (level - 1.0) / dot(outward, outward) if level > 1.0 else 0.0)
