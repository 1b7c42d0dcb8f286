"""The springs of soft spheres are made to fit a new initial state."""

import math

import numpy as np

from ringsim_mpi.collisions.cohesion import strength_of
from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.diagnostics.motion import MotionGauge
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.origin import Origin
from ringsim_mpi.neighbours.history import history_in
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.scenario.schema import Scenario, with_choices
from ringsim_mpi.tree.space import Space

_SPEEDS_TO_SPARE, _KEPT = 5.0, 3.0
_PULLED_IN = 0.25
"""Cohesion may press a pair together by about this share of the target overlap."""
_Q_OF_A_WAKE = 0.9
_TOOMRE_Q_IN_WAKES = 3.4
"""The A ring's strong wakes reach this Toomre Q, with their own motions counted."""


def with_springs(scenario: Scenario, space: Space, origin: Origin | None) -> Scenario:
    """Return the scenario with `collisions.impact_speed`, if it has springs and leaves that to the particles.

    An earlier run's springs are kept if they are only somewhat stiffer, as its contacts then go on undisturbed.
    """
    if scenario.collisions.model != "soft" or scenario.collisions.impact_speed:
        return scenario
    speed, former = _impact_speed(scenario, space), _last_springs(origin) or 0.0
    return with_choices(scenario, {"collisions.impact_speed": former if speed < former < _KEPT * speed else speed})


def take_over_springs(contacts: ContactModel, space: Space, origin: Origin | None) -> None:
    """Softer springs cannot bear the loads in the history. They meet the overlaps of the earlier run's first ones."""
    earlier, former = origin.header.scenario if origin else None, _last_springs(origin)
    if earlier and former and 0 < contacts.impact_speed < former:
        former = earlier.collisions.impact_speed
        for block in history_in(space.store.blocks).values():
            block[:] = 0.0
    contacts.take_over(former)


def _last_springs(origin: Origin | None) -> float | None:
    if origin is None or origin.header.scenario.collisions.model != "soft":
        return None
    stiffened: float | None = origin.header.state.get("springs", {}).get("impact_speed")
    return stiffened or origin.header.scenario.collisions.impact_speed


def _impact_speed(scenario: Scenario, space: Space) -> float:
    """Return a speed that few impacts will pass, and that makes the springs stiff enough for any cohesion."""
    own, settings = space.store.view(), scenario.collisions
    lightest = np.max(own.radius[own.mass > 0] ** 3 / own.mass[own.mass > 0], initial=0.0, keepdims=True)
    for_cohesion = math.sqrt(strength_of(settings) * settings.overlap * space.comm.max(lightest)[0] / _PULLED_IN)
    speed = max(
        _speed_in_pile(scenario, space) if space.roles.has_pile else _speed_in_ring(scenario, space), for_cohesion
    )
    if not (speed or settings.stiffen):
        raise InputError(
            "nothing moves, so the soft spheres' stiffness cannot be estimated: give collisions.impact_speed"
        )
    return speed or settings.overlap * (space.largest_radius() or 1.0) / scenario.dt


def _speed_in_pile(scenario: Scenario, space: Space) -> float:
    """The grains of a pile meet at up to its escape speed, or as fast as they move about each other now."""
    own = space.store.view()
    own = own[space.roles.in_ring(own.id)]
    states = np.hstack([own.position, own.velocity]).T
    mass, *moments = exact_totals(space.comm, own.mass, *(own.mass * states))
    offsets = states - np.array(moments)[:, None] / mass
    size2, speed2 = exact_totals(
        space.comm, *(own.mass / mass * np.square(part).sum(axis=0) for part in np.split(offsets, 2))
    )
    escape2 = 2 * scenario.physics.G * scenario.has_gravity * mass / math.sqrt(size2 or math.inf)
    return math.sqrt(escape2 + speed2)


def _speed_in_ring(scenario: Scenario, space: Space) -> float:
    """A cold ring heats up until shear, escape or wakes set its speeds."""
    particles = space.store.view()
    particles = particles[particles.id != space.roles.central_id] if scenario.has_centre else particles
    motion = MotionGauge(space).measure(0.0, False)
    solid = particles.radius > 0
    own = (
        particles.radius.max(initial=0.0, where=space.roles.in_averages(particles.id)),
        (particles.mass[solid] / particles.radius[solid]).max(initial=0.0),
    )
    radius, compactness = (max(values) for values in zip(*space.comm.allgather(own)))
    G = scenario.physics.G if scenario.has_gravity else 0.0
    stirring, omega = _about_centre(scenario, space) if scenario.has_centre else (sum(motion.variances), scenario.omega)
    speeds = [math.sqrt(stirring), 2 * omega * radius, math.sqrt(2 * G * compactness)]
    if scenario.moon or scenario.box.nonlinearity:  # A wave's strain is fastest while the box is narrow.
        speeds.append(2 * scenario.omega * radius / (1 - (scenario.box.nonlinearity or _Q_OF_A_WAKE)))
    if scenario.boundary == "shear":
        speeds.append(_TOOMRE_Q_IN_WAKES * 3.36 * G * motion.mass / space.box.area(0.0) / scenario.omega)
    return _SPEEDS_TO_SPARE * float(max(speeds))


def _about_centre(scenario: Scenario, space: Space) -> tuple[float, float]:
    """Return the mean square of the speed beside a circular orbit, and the mean frequency of such orbits."""
    centre = space.find(space.roles.central_id or 0)
    own = space.store.view()
    own = own[np.any(own.position != centre.position, axis=1)]
    position, velocity = own.position - centre.position, own.velocity - centre.velocity
    distance = np.linalg.norm(position, axis=1)
    omega = np.sqrt(scenario.physics.G * centre.mass / distance) / distance
    turning = omega * np.sign(np.cross(position, velocity)[:, 2])
    random = velocity - turning[:, None] * np.cross([0.0, 0.0, 1.0], position)
    count, squares, omegas = exact_totals(space.comm, np.ones(len(own)), np.square(random).sum(axis=1), omega)
    return squares / (count or 1), omegas / (count or 1)
