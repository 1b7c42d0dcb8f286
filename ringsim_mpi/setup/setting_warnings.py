"""These warnings are about settings that will run, but hardly as their author meant."""

import math
from collections.abc import Iterator

import numpy as np

from ringsim_mpi.collisions.cohesion import strength_of
from ringsim_mpi.diagnostics.patch import ring_area
from ringsim_mpi.diagnostics.pile import hill_radius
from ringsim_mpi.diagnostics.step_advice import shortened
from ringsim_mpi.errors import warn
from ringsim_mpi.generators.moonlet import mass_of_moonlet
from ringsim_mpi.particles.passes import exact_totals
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.contents import Disc, RingPatch, SphereSizes
from ringsim_mpi.settings.sections import is_si
from ringsim_mpi.setup.layout import can_have_far_field, is_thin, wants_far_field
from ringsim_mpi.tree.space import Space

_MOST_LENGTH_MISS = 0.01
_DENSEST_IN_CGS = 20.0
_MOST_OPTICAL_DEPTH = 20.0
_MOST_AMOUNT_MISS = 0.1
_FEWEST_HILL_RADII = 6.0
_FEWEST_HILL_RADII_OF_FLOW = 24.0
"""In a shorter box, the moonlet's tide thins the first quarter of the ring's way by over 3%."""
_MOST_PULL_IN_A_STEP = 0.008
"""A bond's acceleration times the squared step may be this share of a radius, which is four times a bond's range."""
_WEAK_WAKE = 0.04
_FEWEST_ROWS_AN_ORBIT = 10
_MOST_TURN_AT_SURFACE = 0.05
"""Beyond this many radians a step on a grazing orbit, a fall is no parabola."""
_MOST_TURN_OF_FIGURE = 0.5
"""Beyond this many radians a step, the kicks no longer follow a turning figure."""
_MOST_J2, _MOST_C22 = 0.5, 0.25
"""A body within its radius reaches these if all its mass lies on the equator, or at the two ends of its long axis."""


def warn_of_settings(scenario: Scenario, space: Space, has_own_law: bool) -> None:
    found = [
        *(() if has_own_law else _of_units(scenario, space)),
        *_of_densities(scenario),
        *_of_sizes(scenario),
        *_of_amount(scenario, space),
        *_of_moonlet(scenario, space),
        *_of_bonds(scenario, space),
        *_of_forcing(scenario, space),
        *_of_images(scenario, space),
        *_of_central_body(scenario),
        *_of_length(scenario),
    ]
    for code, message in found if space.comm.is_root else ():
        warn(code, message)


def _of_units(scenario: Scenario, space: Space) -> Iterator[tuple[str, str]]:
    law = scenario.collisions.restitution
    needs_si = isinstance(law, str) and not scenario.collisions.elastic_speed
    if needs_si and scenario.contacts.bounces and not is_si(scenario.physics.G):
        particles = space.store.view()
        solid = particles.radius if particles.collisionless is None else particles.radius[~particles.collisionless]
        if space.comm.total(int(solid.any())) and space.comm.total(len(solid)) > 1:
            law_in_si = f"the {str(law).title()} law takes speeds in m/s"
            remedy = "set collisions.restitution to a number, or use SI"
            yield (
                "restitution-units",
                f"{law_in_si}, but physics.G = {scenario.physics.G:g} shows other units: {remedy}",
            )


def _of_densities(scenario: Scenario) -> Iterator[tuple[str, str]]:
    for name, table in ("particles", scenario.particles), ("moonlet", scenario.moonlet):
        if is_si(scenario.physics.G) and 0 < (density := getattr(table, "density", None) or 0) < _DENSEST_IN_CGS:
            yield "density-units", f"{name}.density is {density:g}, but SI takes kg/m³, in which solid ice has 917"


def _of_sizes(scenario: Scenario) -> Iterator[tuple[str, str]]:
    sizes = scenario.particles
    if isinstance(sizes, SphereSizes) and sizes.size_exponent < 0 and sizes.radii[0] < sizes.radii[1]:
        rising = f"particles.size_exponent is {sizes.size_exponent:g}, so large particles outnumber small ones"
        yield "size-exponent", f"{rising}: it is the q of dN/dr ∝ r^−q, and is about +3 in rings"


def _of_amount(scenario: Scenario, space: Space) -> Iterator[tuple[str, str]]:
    """A generated ring is set against what was asked for, which a few particles of many sizes cannot match."""
    asked = scenario.particles
    if not isinstance(asked, RingPatch | Disc) or not (asked.surface_density or asked.optical_depth):
        return
    own = space.store.view()
    rows = space.roles.in_ring(own.id)
    area = asked.area if isinstance(asked, Disc) else ring_area(scenario, space)
    mass, cross_section = exact_totals(space.comm, own.mass[rows], math.pi * own.radius[rows] ** 2)
    count, depth = space.comm.total(int(rows.sum())), cross_section / area
    key, found = ("surface_density", mass / area) if asked.surface_density else ("optical_depth", depth)
    if abs(found / getattr(asked, key) - 1) > _MOST_AMOUNT_MISS and not scenario.box.inflow:  # Inflow renews the ring.
        miss = f"particles.{key} is {getattr(asked, key):g}, but with only {count:,} particles the ring has {found:.3g}"
        yield "few-particles", f"{miss}: make the ring larger, or the range of sizes narrower, and check the units"
    if depth > _MOST_OPTICAL_DEPTH:
        thick = f"the optical depth is {depth:.3g}, far more than any real ring's, so the run will be very slow"
        yield "thick-ring", f"{thick}: check the units of the particles' radius, density and surface_density"


def _of_moonlet(scenario: Scenario, space: Space) -> Iterator[tuple[str, str]]:
    if scenario.moonlet and scenario.boundary == "shear" and scenario.has_gravity:
        hill = hill_radius(scenario.physics.G, mass_of_moonlet(scenario.moonlet), space.box)
        if min(space.box.size[:2]) < _FEWEST_HILL_RADII * hill:
            remedy = "check the units of its mass or density, or make the box at least 12 of those wide and long"
            yield "large-moonlet", f"the moonlet's Hill radius is {hill:.3g}, so its gaps do not fit: {remedy}"
        elif scenario.box.inflow and space.box.size[1] < (length := _FEWEST_HILL_RADII_OF_FLOW * hill):
            drawn_out = "the moonlet's tide draws out the ring even where that enters, so none of it is undisturbed"
            yield "short-inflow", f"{drawn_out}: make the box at least {math.ceil(length):,} long, 24 Hill radii"


def _of_bonds(scenario: Scenario, space: Space) -> Iterator[tuple[str, str]]:
    """The sweeps err by a share of a bond's impulse. If a step turns that into much of its range, it may break."""
    if scenario.collisions.cohesion and scenario.contacts.bears_loads and not scenario.time.tolerance:
        own = space.store.view()
        lightest = space.comm.max(np.max(own.radius[own.mass > 0] / own.mass[own.mass > 0], initial=0.0, keepdims=True))
        pull = strength_of(scenario.collisions) * lightest[0] / 2
        if (cut := scenario.dt * math.sqrt(pull / _MOST_PULL_IN_A_STEP)) > 1:
            weak = "the step is too long for so much cohesion, so large clumps will break too soon"
            yield "bond-step", f"{weak}: {shortened(scenario, cut)}"


def _of_forcing(scenario: Scenario, space: Space) -> Iterator[tuple[str, str]]:
    if scenario.moon and (amplitude := abs(space.box.wave.amplitude) / scenario.moon.distance) > _WEAK_WAKE:
        message = (
            f"the moon's wake has an amplitude of {amplitude:.2g} times moon.distance, but a "
            f"patch takes that to be small: beyond {_WEAK_WAKE}, run a whole ring with the moon in [[bodies]]"
        )
        yield "strong-wake", message
    every = scenario.output.diagnostics_every
    if (scenario.moon or scenario.box.nonlinearity) and every * _FEWEST_ROWS_AN_ORBIT > scenario.steps_in(1):
        message = (
            f"with under {_FEWEST_ROWS_AN_ORBIT} rows an orbit, the averages of a forced box will show only some of "
            "its phases: lower output.diagnostics_every"
        )
        yield "few-rows", message


def _of_images(scenario: Scenario, space: Space) -> Iterator[tuple[str, str]]:
    if scenario.gravity.far_field or not wants_far_field(scenario, space.box):
        return
    remedy = "set gravity.far_field = true, or " * can_have_far_field(scenario) + "raise box.ghost_boxes"
    if is_thin(scenario, space.box):
        yield "thin-box", f"the box is so thin that its long waves feel only a part of their own gravity: {remedy}"
    else:
        jolt = "the ring is jolted as it flows in, by the pull of too few images, which leaves standing waves"
        yield "jolted-inflow", f"{jolt}: set gravity.far_field = true"


def _of_central_body(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if (central := scenario.central) is None:
        return
    is_solid = not (central.collisionless or central.absorbs)
    if scenario.contacts.bears_loads and central.mass and central.radius and is_solid:
        longest = _MOST_TURN_AT_SURFACE * central.radius * math.sqrt(central.radius / scenario.physics.G / central.mass)
        if scenario.dt > longest and not scenario.time.tolerance:
            yield "step-at-surface", f"lasting contacts with the central body need a step of at most {longest:.3g}"
    if (turn := abs(central.spin) * scenario.dt) > _MOST_TURN_OF_FIGURE:
        message = (
            f"central.spin turns the body {turn / math.tau:.3g} times in a step. It is a rate, not a period; "
            f"if it is right, take a step of at most {_MOST_TURN_OF_FIGURE / abs(central.spin):.3g}"
        )
        yield "central-spin", message
    if not 0 <= central.j2 <= _MOST_J2:
        hint = "it is not C20, whose sign is the opposite" if central.j2 < 0 else "tables often list it times a million"
        yield "central-figure", f"central.j2 is {central.j2:g}, but an oblate body has from 0 to {_MOST_J2}: {hint}"
    if abs(central.c22) > _MOST_C22:
        yield "central-figure", f"central.c22 is {central.c22:g}, but no body within its radius has over {_MOST_C22}"


def _of_length(scenario: Scenario) -> Iterator[tuple[str, str]]:
    time, steps = scenario.time, scenario.total_steps
    asked = time.end or (time.orbits or 0.0) * (scenario.period or 0.0)
    if asked and steps is not None and abs(steps * scenario.dt / asked - 1) > _MOST_LENGTH_MISS:
        length = f"{'time.end' if time.end else 'time.orbits'} is {asked / scenario.dt:.4g} steps"
        yield "run-length", f"{length}, and the run takes {steps}: choose a step that divides it"
