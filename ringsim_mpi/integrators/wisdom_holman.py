"""The Wisdom-Holman map (1991) works here in democratic heliocentric coordinates (Duncan, Levison & Lee 1998).

Each particle orbits the central body, with its velocity taken from the centre of mass. Unlike Jacobi's
coordinates, these put the particles in no order, so ranks need share only a few sums. Particles stay in the
inertial frame throughout: each part of the map is turned into increments there.
"""

from typing import NamedTuple

from ringsim_mpi.integrators.kepler import kepler_drift
from ringsim_mpi.integrators.scheme import Integrator, Scheme, System
from ringsim_mpi.kernels import inline, kernel, method
from ringsim_mpi.kernels.simd import like, load
from ringsim_mpi.kernels.triples import (
    Triple,
    add,
    add_scaled,
    difference,
    load_triple,
    scaled,
    store_triple,
    where_triple,
)
from ringsim_mpi.particles.passes import Rows, Sums, lane_of


class _KickAndWeigh(NamedTuple):
    """This pass makes any kick, and then sums the momentum and the mass of all but the central body."""

    kick: float

    @method
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        velocity, mass = load_triple(rows.velocity, start), load(rows.mass, start)
        if self.kick:
            velocity = add_scaled(velocity, load_triple(rows.acceleration, start), self.kick)
            store_triple(rows.velocity, start, velocity)
        zero = like(rows.mass, 0.0)
        return scaled(velocity, mass), (zero, zero, zero), mass


class _KeplerStep(NamedTuple):
    """This pass moves all but the central body along their conics, and sums their changes, weighted by mass."""

    mu: float
    time: float
    centre_row: int
    focus: Triple
    frame_velocity: Triple

    @method
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        position, velocity = load_triple(rows.position, start), load_triple(rows.velocity, start)
        others, mass = own & ~lane_of(self.centre_row, start), load(rows.mass, start)
        moved, turned = kepler_drift(
            self.mu, difference(position, self.focus), difference(velocity, self.frame_velocity), self.time, others
        )
        moved, turned = where_triple(others, moved, (0.0, 0.0, 0.0)), where_triple(others, turned, (0.0, 0.0, 0.0))
        store_triple(rows.position, start, add(position, moved))
        store_triple(rows.velocity, start, add(velocity, turned))
        return scaled(moved, mass), scaled(turned, mass), like(rows.mass, 0.0)


class _Follow(NamedTuple):
    """This pass keeps the centre of mass on its straight path, and the others in place as the centre sees them."""

    centre_row: int
    shift: Triple
    jump: Triple
    recoil: Triple

    @method
    def act(self, rows: Rows, start: int) -> None:
        position, velocity = load_triple(rows.position, start), load_triple(rows.velocity, start)
        centre = lane_of(self.centre_row, start)
        moved = where_triple(centre, add(position, self.shift), add(position, add(self.shift, self.jump)))
        store_triple(rows.position, start, moved)
        store_triple(rows.velocity, start, where_triple(centre, add(velocity, self.recoil), velocity))


class WisdomHolman(Integrator):
    @kernel
    def step(self, system: System, time: float, dt: float) -> float:
        """Orbit, jump, kick, jump, orbit. The system leaves the centre's point mass out of the acceleration."""
        for half in range(2):
            if half:
                system.accelerate(time + dt / 2)
            _drift(system, self.G, dt / 2, half * dt)
        return dt


@inline
def _drift(system: System, G: float, time: float, kick: float) -> None:
    """Make any kick, then half a step's orbit, with the jump for the centre's own motion on the side of the kick."""
    momentum, _, mass = system.total(_KickAndWeigh(kick))
    centre = system.find_centre()
    per_mass = 1.0 / (centre.mass + mass)
    lag = scaled(difference(momentum, scaled(centre.velocity, mass)), per_mass)
    frame_velocity = add(centre.velocity, lag)
    focus = difference(centre.position, scaled(lag, time if kick else 0.0))
    moved, turned, _ = system.total(_KeplerStep(G * centre.mass, time, centre.row, focus, frame_velocity))
    recoil = scaled(turned, -1.0 / centre.mass)
    jump = scaled(lag if kick else difference(lag, recoil), time)
    shift = difference(scaled(frame_velocity, time), scaled(add(moved, scaled(jump, mass)), per_mass))
    system.apply(_Follow(centre.row, shift, jump, recoil))


WISDOM_HOLMAN = Scheme(WisdomHolman, 2, is_symplectic=True, orbits_centre=True)
