"""The central body's pull is exact, unsoftened and oblate about the z axis, and its figure turns about that axis.

Its potential is −(GM/r) [1 − J2 (R/r)² P₂(z/r) + 3 C₂₂ R² (ξ² − η²)/r⁴], where ξ lies along its long axis (Murray &
Dermott 1999). An anomaly is a point with a share of the mass, at R from the rest along ξ (Salo & Sicardy 2026).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, inline, kernel, method
from ringsim_mpi.kernels.simd import LANES, Lanes, like, load, rsqrt, store, where
from ringsim_mpi.kernels.triples import (
    Triple,
    add,
    add_scaled,
    column,
    difference,
    dot,
    load_triple,
    put_column,
    scaled,
    store_triple,
)
from ringsim_mpi.particles.passes import Particle, Rows, Sums
from ringsim_mpi.settings.bodies import Central


class Field(NamedTuple):
    """The coefficients of the central body's field are for each unit of its mass."""

    point: float
    """The point mass's coefficient is G, or 0 where the integrator solves for the point mass itself."""
    bulge: float = 0.0
    """The bulge's coefficient is G J2 R²."""
    elongation: float = 0.0
    """The elongation's coefficient is 3 G C₂₂ R²."""
    anomaly: float = 0.0
    """The anomaly holds this share of the mass."""
    radius: float = 0.0
    spin: float = 0.0
    G: float = 0.0
    phase: float = 0.0
    """The phase is the long axis's angle from x at time 0."""


def field_of(central: Central, G: float) -> Field:
    elongation = 3 * G * central.c22 * central.radius**2
    bulge = G * central.j2 * central.radius**2
    phase = math.radians(central.long_axis or 0.0)
    return Field(G, bulge, elongation, central.anomaly, central.radius, central.spin, G, phase)


@inline
def point_field(G: float) -> Field:
    return Field(G, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def long_axis(field: Field, time: float) -> Triple:
    angle = field.phase + field.spin * time
    return (math.cos(angle), math.sin(angle), 0.0) if angle else (1.0, 0.0, 0.0)


@inline
def _inverse(apart: Triple) -> Lanes:
    """Return the inverse of a separation's length, or 0 for whatever sits on the mass."""
    distance2 = dot(apart, apart)
    return where(distance2 > 0.0, rsqrt(distance2), 0.0)


@inline
def _lumps(field: Field) -> tuple[tuple[float, float], ...]:
    """Return G m and the place on ξ of the anomaly, of the rest, and of a negative point that cancels the monopole."""
    G, share, radius = field.G, field.anomaly, field.radius
    return (G * share, (1.0 - share) * radius), (G * (1.0 - share), -share * radius), (-G, 0.0)


@inline
def _figures_pull(field: Field, axis: Triple, apart: Triple, inverse: Lanes) -> Triple:
    side = -axis[1], axis[0], 0.0
    xi = dot(apart, axis)
    eta = dot(apart, side)
    strength = field.elongation * (inverse * inverse) * (inverse * inverse)
    pull = scaled(apart, -5.0 * (xi * xi - eta * eta) * inverse * inverse)
    pull = scaled(add_scaled(add_scaled(pull, axis, 2.0 * xi), side, -2.0 * eta), strength * inverse)
    if field.anomaly:
        for mass, place in _lumps(field):
            offset = add_scaled(apart, axis, -place)
            pull = add_scaled(pull, offset, -mass * _inverse(offset) * (_inverse(offset) * _inverse(offset)))
    return pull


@inline
def _potential(field: Field, axis: Triple, apart: Triple) -> Lanes:
    inverse = _inverse(apart)
    sine = apart[2] * inverse
    depth = inverse * (field.point - field.bulge * inverse * inverse * (1.5 * sine * sine - 0.5))
    if field.elongation:
        xi, eta = dot(apart, axis) * inverse, dot(apart, (-axis[1], axis[0], 0.0)) * inverse
        depth += field.elongation * (xi * xi - eta * eta) * inverse * inverse * inverse
    if field.anomaly:
        for mass, place in _lumps(field):
            depth += mass * _inverse(add_scaled(apart, axis, -place))
    return -depth


class _Pull(NamedTuple):
    """This pass adds the central pull to each acceleration, and sums the forces."""

    field: Field
    centre: Particle
    axis: Triple

    @method
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        apart = difference(load_triple(rows.position, start), self.centre.position)
        inverse = _inverse(apart)
        x, y, z = scaled(apart, inverse)
        inverse2 = inverse * inverse
        bulge, strength = 1.5 * self.field.bulge * inverse2, -self.centre.mass * inverse2
        inward = self.field.point + bulge * (1.0 - 5.0 * z * z)
        pull = scaled((x * inward, y * inward, z * (inward + 2.0 * bulge)), strength)
        if self.field.elongation or self.field.anomaly:
            pull = add_scaled(pull, _figures_pull(self.field, self.axis, apart, inverse), self.centre.mass)
        store_triple(rows.acceleration, start, add(load_triple(rows.acceleration, start), pull))
        zero = like(rows.mass, 0.0)
        return scaled(pull, load(rows.mass, start)), (zero, zero, zero), zero


@inline
def add_central_pull(system: Any, centre: Particle, field: Field, time: float) -> None:
    """Add the central pull, and give the centre the reaction to it."""
    if field.point or field.bulge or field.elongation or field.anomaly:
        acceleration = system.store.acceleration.values
        before = column(acceleration, max(centre.row, 0))  # The pass lets the centre feel its own anomaly.
        force = system.total(_Pull(field, centre, long_axis(field, time)))[0]
        if centre.row >= 0:
            put_column(acceleration, centre.row, add_scaled(before, force, -1.0 / centre.mass))


class CentralPotential(NamedTuple):
    """This pass sums the potential energy of all other particles in the central body's field."""

    field: Field
    centre: Particle
    time: float

    @method
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        apart, zero = difference(load_triple(rows.position, start), self.centre.position), like(rows.mass, 0.0)
        potential = _potential(self.field, long_axis(self.field, self.time), apart)
        return (zero, zero, zero), (zero, zero, zero), self.centre.mass * load(rows.mass, start) * potential


def central_potentials(field: Field, time: float, offsets: Floats) -> Floats:
    """Return the potential for a unit central mass at offsets from it, whose last axis is x, y and z."""
    count = offsets.size // 3
    table = np.zeros((4, count + LANES))
    table[:3, :count] = offsets.reshape(-1, 3).T
    _fill_potentials(field, time, table, count)
    return table[3, :count].reshape(offsets.shape[:-1])


@kernel
def _fill_potentials(field: Field, time: float, table: Floats, count: int) -> None:
    for start in range(0, count, LANES):
        store(table[3], start, _potential(field, long_axis(field, time), load_triple(table, start)))
