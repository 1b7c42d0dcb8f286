"""The far field is the pull of the infinite lattice of images beyond the ghost boxes.

Those images are at least half a box away, so their field is smooth. The mass is put on a coarse mesh, convolved
with the lattice sum for each separation of mesh points, and read back, both ways by linear weights (Hockney &
Eastwood 1981). The mesh holds fixed-point integers, which add up the same in any order.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, image_place, middle_of_column
from ringsim_mpi.kernels import Compiled, Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import LANES, fma
from ringsim_mpi.kernels.triples import Triple, add, add_scaled
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space

_INTERVALS = 8
"""The mesh has this many intervals across the box's shorter side."""
_IMAGES_BEFORE_LINE = 2
"""Along a column, images farther out than this many beyond the ghost boxes are taken as a continuous line."""
_COLUMNS_BEFORE_SHEET = 4
_MOST_WITHOUT_FFT = 200


class _Mesh(NamedTuple):
    size_x: float
    size_y: float
    intervals_x: int
    intervals_y: int
    tilt: float
    """The box's tilt is slight, and is taken out of the particles' positions."""


class FarField(Compiled):
    _G: float
    _space: Space
    _mesh: _Mesh
    _parts: Buffer = Buffer(np.int64)
    _mass: Buffer = Buffer(np.float64)
    _response: Buffer = Buffer(np.float64)
    _field: Buffer = Buffer(np.float64)

    def __init__(self, G: float, space: Space) -> None:
        self._G = G
        self._space = space

    @kernel
    def add_to(self, at: Block, time: float, acceleration: Block) -> None:
        """Add the far field to the accelerations. The positions must be in the box, or nearly."""
        space, team, count = self._space, self._space.team, self._space.store.count
        bodies = space.store.sources(at)
        lattice = space.box.lattice(time)
        x, y = lattice.period_x, lattice.period_y
        nx, ny = round(_INTERVALS * x / min(x, y)), round(_INTERVALS * y / min(x, y))
        self._mesh = mesh = _Mesh(x, y, nx, ny, lattice.tilt)
        mass, response, field = self._arrays()
        whole = self._deposit(bodies, mass)
        if not whole:
            return
        _sum_lattice(mesh, space.box.ghosts[0], space.box.ghosts[1], lattice, response)
        if mass.size <= _MOST_WITHOUT_FFT:
            _convolve(response, mass, field)
        else:
            self._convolve_by_fft()
        # Far from the plane, the vertical pull levels off at that of a whole sheet.
        levelling = field[nx // 2, ny // 2, 2] * x * y / (2 * math.pi * whole)
        team.run(count, _read_back, mesh, field, levelling, bodies, count, acceleration.values)

    @inline
    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        across, along = self._mesh.intervals_x + 1, self._mesh.intervals_y + 1
        response = self._response.shaped(3, 2 * across - 1, 2 * along - 1)
        return self._mass.shaped(across, along), response, self._field.shaped(across, along, 4)

    @inline
    def _deposit(self, bodies: Bodies, mass: Floats) -> float:
        """Put G times the masses on the mesh, and return their sum."""
        space, team, count = self._space, self._space.team, self._space.store.count
        whole = 0.0
        quantum = space.heaviest * space.total / 2.0**60
        if not quantum:
            return 0.0
        parts = self._parts.shaped(team.size, mass.size + LANES)  # The spare entries keep threads apart.
        parts[:] = 0
        team.run(count, _deposit, self._mesh, bodies, count, 1 / quantum, parts)
        for part in parts[1:]:
            for k in range(mass.size):
                parts[0, k] += part[k]
        space.wire.add_up(parts[0])
        for k in range(mass.size):
            mass.flat[k] = parts[0, k] * (quantum * self._G)
            whole += mass.flat[k]
        return whole

    def _convolve_by_fft(self) -> None:
        mass, response, field = self._arrays()
        across, along = mass.shape
        shape = 2 * across, 2 * along
        convolved = np.fft.irfft2(np.fft.rfft2(response, shape) * np.fft.rfft2(mass, shape), shape)
        field[:, :, :3] = convolved[:, across - 1 : -1, along - 1 : -1].transpose(1, 2, 0)


@inline
def _place(mesh: _Mesh, bodies: Bodies, row: int) -> tuple[int, int, float, float]:
    """Return the flat indices of the mesh points below a particle, in its row and the next, and its x, y weights."""
    across = bodies.position[0, row] - mesh.tilt * bodies.position[1, row]
    x = fma(across, mesh.intervals_x / mesh.size_x, 0.5 * mesh.intervals_x)
    y = fma(bodies.position[1, row], mesh.intervals_y / mesh.size_y, 0.5 * mesh.intervals_y)
    i, j = min(max(int(x), 0), mesh.intervals_x - 1), min(max(int(y), 0), mesh.intervals_y - 1)
    inner = i * (mesh.intervals_y + 1) + j
    return unsigned(inner), unsigned(inner + mesh.intervals_y + 1), x - i, y - j


@kernel
def _deposit(worker: int, workers: int, mesh: _Mesh, bodies: Bodies, count: int, per_mass: float, parts: Ints) -> None:
    mass = parts[worker]
    one = unsigned(1)
    first, last = share(count, worker, workers)
    for row in range(unsigned(first), unsigned(last)):
        inner, outer, u, v = _place(mesh, bodies, row)
        quanta = bodies.mass[row] * per_mass
        mass[inner] += int(quanta * (1.0 - u) * (1.0 - v))
        mass[inner + one] += int(quanta * (1.0 - u) * v)
        mass[outer] += int(quanta * u * (1.0 - v))
        mass[outer + one] += int(quanta * u * v)


@kernel
def _convolve(response: Floats, mass: Floats, field: Floats) -> None:
    across, along = mass.shape
    for i, j in np.ndindex(across, along):
        pull = 0.0, 0.0, 0.0
        for p in range(across):
            for q in range(along):
                k, m = unsigned(i - p + across - 1), unsigned(j - q + along - 1)
                pull = add_scaled(pull, (response[0, k, m], response[1, k, m], response[2, k, m]), mass[p, q])
        field[i, j, 0], field[i, j, 1], field[i, j, 2] = pull


@kernel
def _read_back(
    worker: int,
    workers: int,
    mesh: _Mesh,
    field: Floats,
    levelling: float,
    bodies: Bodies,
    count: int,
    acceleration: Floats,
) -> None:
    first, last = share(count, worker, workers)
    for row in range(unsigned(first), unsigned(last)):
        inner, outer, u, v = _place(mesh, bodies, row)
        pull = _add_along_y(_add_along_y((0.0, 0.0, 0.0), field, inner, 1.0 - u, v), field, outer, u, v)
        z = bodies.position[2, row]
        height2 = (z * levelling) ** 2
        z *= 1.0 - 0.5 * height2 if height2 < 0.01 else 1.0 / math.sqrt(1.0 + height2)
        acceleration[0, row] += pull[0]
        acceleration[1, row] += pull[1]
        acceleration[2, row] -= pull[2] * z


@inline
def _add_along_y(pull: Triple, field: Floats, point: int, weight: float, v: float) -> Triple:
    flat, k = field.flat, 4 * int(np.int64(point))
    pull = add_scaled(pull, (flat[k], flat[k + 1], flat[k + 2]), weight * (1.0 - v))
    return add_scaled(pull, (flat[k + 4], flat[k + 5], flat[k + 6]), weight * v)


@kernel
def _sum_lattice(mesh: _Mesh, ghosts_x: int, ghosts_y: int, lattice: Lattice, response: Floats) -> None:
    """Sum (Δx, Δy, 1) / r³ over a source's images beyond the ghost boxes, for each offset of a target from it."""
    width, length = mesh.size_x, mesh.size_y
    columns = ghosts_x + _COLUMNS_BEFORE_SHEET + int(2.0 * length / width)
    for p in range(mesh.intervals_x + 1):
        for q in range(2 * mesh.intervals_y + 1):
            x, y = width * (1.0 - p / mesh.intervals_x), length * (1.0 - q / mesh.intervals_y)
            edge = (columns + 0.5) * width
            pull = (
                2.0 / (width * length) * math.log((edge - x) / (edge + x)),
                0.0,
                4.0 * edge / (width * length * (edge * edge - x * x)),
            )
            for i in range(-columns, columns + 1):
                slid = image_place(lattice, float(i), middle_of_column(lattice, i))[1]
                skipped = ghosts_y if abs(i) <= ghosts_x else -1
                pull = add(pull, _sum_column(x + i * width, y + slid, length, skipped))
            # The lattice looks the same from the opposite side.
            response[0, p, q], response[1, p, q], response[2, p, q] = pull
            response[0, -1 - p, -1 - q] = -pull[0]
            response[1, -1 - p, -1 - q] = -pull[1]
            response[2, -1 - p, -1 - q] = pull[2]


@inline
def _sum_column(x: float, y: float, length: float, skipped: int) -> Triple:
    """Sum (Δx, Δy, 1) / r³ over the images at (x, y + j · length) for all |j| > skipped."""
    if skipped < 0 and abs(x) > 1.5 * length:
        return 2.0 / (length * x), 0.0, 2.0 / (length * x * x)
    pull, last = (0.0, 0.0, 0.0), max(skipped, 1) + _IMAGES_BEFORE_LINE
    for j in range(-last, last + 1):
        if abs(j) > skipped:
            along = y + j * length
            inverse3 = 1.0 / (math.sqrt(x * x + along * along) * (x * x + along * along))
            pull = add(pull, (x * inverse3, along * inverse3, inverse3))
    for side in (-1.0, 1.0):
        start = (last + 0.5) * length + side * y
        distance = math.sqrt(x * x + start * start)
        inverse3 = 1.0 / (length * distance * (distance + start))
        pull = add(pull, (x * inverse3, side / (length * distance), inverse3))
    return pull
