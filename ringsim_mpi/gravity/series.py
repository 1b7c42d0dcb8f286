"""The pull of distant cells on a whole cell of targets is gathered into one Taylor series (after Dehnen 2002).

With ρ the inverse softened distance from the series' centre to a source, n = ρ · apart, and u a target's offset:

    a = A + 3 N·u − s u + 7.5 T:uu − 3 (V·u) u − 1.5 u² V

A is the pull at the centre, quadrupoles included. s and N are the sums of mρ³ and mρ³ nn over the sources; V and
T those of mρ⁴ n and mρ⁴ nnn. What is left out is of third order in extent over distance.
"""

import numpy as np

from ringsim_mpi.gravity.multipoles import Moment, add_quadrupole, apply_moment, inverse_distance
from ringsim_mpi.gravity.sources import Sources, cell_of, centre_of
from ringsim_mpi.kernels import Floats, Ints, Record, inline, subroutine, unsigned
from ringsim_mpi.kernels.intrinsics import stack_array, stack_matrix
from ringsim_mpi.kernels.simd import LANES, Lanes, fma, load, store, total
from ringsim_mpi.kernels.triples import (
    Triple,
    add,
    add_scaled,
    add_to_columns,
    difference,
    dot,
    load_triple,
    scaled,
    triple,
)

# Where each tensor starts among the series' terms. Symmetric ones list their indices in ascending order.
_A, _S, _N, _V, _T, TERMS = 0, 3, 4, 10, 13, 23
_BATCH = 16 * LANES


@subroutine
def add_far_pull(sources: Sources, entries: Ints, target: Record, centre: Triple, acceleration: Floats) -> None:
    series = stack_array(np.float64, TERMS)
    sum_series(sources, entries, centre, series)
    for start in range(target.start, target.start + target.count, LANES):
        offset = difference(load_triple(sources.position, start), centre)
        pull = add(linear_part(series, offset), quadratic_part(series, offset))
        add_to_columns(acceleration, start, target.start + target.count - start, pull)


@inline
def sum_series(sources: Sources, entries: Ints, centre: Triple, series: Floats) -> None:
    apart, mass = stack_matrix(np.float64, 3, _BATCH), stack_array(np.float64, _BATCH)
    moment, sums = stack_matrix(np.float64, 6, _BATCH), stack_matrix(np.float64, TERMS, LANES)
    for term in range(TERMS):
        store(sums[term], 0, 0.0)
    for first in range(0, len(entries), _BATCH):
        batch = entries[first : first + _BATCH]
        _copy_cells(sources, batch, centre, apart, mass, moment)
        for start in range(0, len(batch), LANES):
            _add_terms(sources, apart, mass, moment, start, sums)
    for term in range(TERMS):
        series[term] = sources.G * total(load(sums[term], 0))


@inline
def _copy_cells(sources: Sources, entries: Ints, centre: Triple, apart: Floats, mass: Floats, moment: Floats) -> None:
    # The last vector is filled up with massless sources.
    tail = (len(entries) - 1) // LANES * LANES
    store(mass, tail, 0.0)
    for k in range(6):
        store(moment[k], tail, 0.0)
        store(apart[k % 3], tail, 1.0)
    for k in range(unsigned(len(entries))):
        cell = cell_of(sources, entries[k])
        apart[0, k], apart[1, k], apart[2, k] = difference(centre_of(sources, entries[k]), centre)
        mass[k] = cell.mass
        if sources.quadrupole:
            for component in range(6):
                moment[component, k] = cell.moment[component]


@inline
def _add_terms(sources: Sources, aparts: Floats, masses: Floats, moment: Floats, start: int, sums: Floats) -> None:
    apart, mass = load_triple(aparts, start), load(masses, start)
    inverse = inverse_distance(apart, sources.softening2, False)
    x, y, z = normal = scaled(apart, inverse)
    second = mass * inverse * inverse
    pull = scaled(normal, second)
    if sources.quadrupole:
        moments = load_triple(moment, start) + load_triple(moment[3:], start)
        pull = add_quadrupole(scaled(normal, 0.0), apart, mass, moments, inverse)
    third = second * inverse
    square = (x * x, x * y, x * z, y * y, y * z, z * z)
    vx, vy, vz = fourth = scaled(normal, third * inverse)
    _add_term(sums, _S, third, 1.0)
    for k in range(3):
        _add_term(sums, _A + k, pull[k], 1.0)
        _add_term(sums, _V + k, fourth[k], 1.0)
        _add_term(sums, _T + 6 + k, vy, square[3 + k])
    for k in range(6):
        _add_term(sums, _N + k, third, square[k])
        _add_term(sums, _T + k, vx, square[k])
    _add_term(sums, _T + 9, vz, square[5])


@inline
def _add_term(sums: Floats, term: int, a: Lanes, b: Lanes) -> None:
    store(sums[term], 0, fma(a, b, load(sums[term], 0)))


@inline
def linear_part(series: Floats, u: Triple) -> Triple:
    n = series[_N:]
    pull = add_scaled(triple(series[_A:]), apply_moment((n[0], n[1], n[2], n[3], n[4], n[5]), u), 3.0)
    return add_scaled(pull, u, -series[_S])


@inline
def quadratic_part(series: Floats, u: Triple) -> Triple:
    x, y, z = u
    return mean_quadratic_part(series, (x * x, x * y, x * z, y * y, y * z, z * z))


@inline
def mean_quadratic_part(series: Floats, square: Moment) -> Triple:
    """Return the terms in uu, given that product or its mean over some targets."""
    t, v, (xx, xy, xz, yy, yz, zz) = series[_T:], triple(series[_V:]), square
    along, across = (xx, yy, zz), scaled((xy, xz, yz), 2.0)
    t_uu = (
        dot((t[0], t[3], t[5]), along) + dot((t[1], t[2], t[4]), across),
        dot((t[1], t[6], t[8]), along) + dot((t[3], t[4], t[7]), across),
        dot((t[2], t[7], t[9]), along) + dot((t[4], t[5], t[8]), across),
    )
    return add_scaled(add_scaled(scaled(t_uu, 7.5), apply_moment(square, v), -3.0), v, -1.5 * (xx + yy + zz))
