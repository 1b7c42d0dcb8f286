"""Settings that will run, but hardly as their author meant."""

import warnings

from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.sections import is_si
from ringsim_mpi.tree.space import Space

_MOST_LENGTH_MISS = 0.01
_WEAK_WAKE = 0.04
_FEWEST_ROWS_AN_ORBIT = 10
_MOST_TURN_AT_SURFACE = 0.05
"""In radians a step, on a grazing orbit: beyond that, a fall is no parabola."""


def warn_of_doubts(scenario: Scenario, space: Space, has_own_law: bool) -> None:
    doubts = []
    law = scenario.collisions.restitution
    needs_si = isinstance(law, str) and not (has_own_law or scenario.collisions.elastic_speed)
    if needs_si and scenario.contacts.bounces and not is_si(scenario.physics.G):
        particles = space.store.view()
        solid = particles.radius if particles.collisionless is None else particles.radius[~particles.collisionless]
        if space.comm.total(int(solid.any())) and space.comm.total(len(solid)) > 1:
            doubts.append(
                f"the {str(law).title()} law takes speeds in m/s, but physics.G = {scenario.physics.G:g} shows other "
                "units: set collisions.restitution to a number, or use SI"
            )
    if scenario.moon and (amplitude := abs(space.box.wave.amplitude)) > _WEAK_WAKE * scenario.moon.distance:
        doubts.append(
            f"the moon's wake has an amplitude of {amplitude / scenario.moon.distance:.2g} times moon.distance, but a "
            f"patch takes that to be small: beyond {_WEAK_WAKE}, run a whole ring with the moon in [[bodies]]"
        )
    every = scenario.output.diagnostics_every
    if (scenario.moon or scenario.box.nonlinearity) and every * _FEWEST_ROWS_AN_ORBIT > scenario.steps_in(1):
        doubts.append(
            f"with under {_FEWEST_ROWS_AN_ORBIT} rows an orbit, the averages of a forced box will show only some of "
            "its phases: lower output.diagnostics_every"
        )
    central = scenario.central
    is_solid = central and not (central.collisionless or central.absorbs)
    if scenario.contacts.bears_loads and central and central.mass and central.radius and is_solid:
        longest = _MOST_TURN_AT_SURFACE * (central.radius**3 / (scenario.physics.G * central.mass)) ** 0.5
        if scenario.dt > longest and not scenario.time.tolerance:
            doubts.append(f"lasting contacts with the central body need a step of at most {longest:.3g}")
    time, steps = scenario.time, scenario.total_steps
    asked = time.end or (time.orbits or 0.0) * (scenario.period or 0.0)
    if asked and steps is not None and abs(steps * scenario.dt / asked - 1) > _MOST_LENGTH_MISS:
        key = "time.end" if time.end else "time.orbits"
        doubts.append(
            f"{key} is {asked / scenario.dt:.4g} steps, and the run takes {steps}: choose a step that divides it"
        )
    for doubt in doubts if space.comm.is_root else ():
        warnings.warn(doubt, stacklevel=3)
