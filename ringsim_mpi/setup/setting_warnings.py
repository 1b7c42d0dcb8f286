"""These warnings are about settings that will run, but hardly as their author meant."""

import math
from collections.abc import Iterator

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.diagnostics.patch import ring_area
from ringsim_mpi.diagnostics.pile import hill_radius
from ringsim_mpi.diagnostics.step_advice import shortened
from ringsim_mpi.errors import warn
from ringsim_mpi.generators.moonlet import mass_of_moonlet
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.contents import Disc, RingPatch, SphereSizes
from ringsim_mpi.settings.sections import is_si
from ringsim_mpi.setup.defaults import can_have_far_field
from ringsim_mpi.tree.space import Space

_MOST_LENGTH_MISS = 0.01
_DENSEST_IN_CGS = 20.0
_MOST_OPTICAL_DEPTH = 20.0
_MOST_AMOUNT_MISS = 0.1
_FEWEST_HILL_RADII = 6.0
_FEWEST_HILL_RADII_OF_FLOW = 24.0
"""In a shorter box, the moonlet's tide thins the first quarter of the ring's way by over 3%."""
_WEAK_WAKE = 0.04
_MOST_TURN_OF_FIGURE = 0.5
"""Beyond this many radians a step, the kicks no longer follow a turning figure."""
_MOST_J2, _MOST_C22 = 0.5, 0.25
"""A body within its radius reaches these if all its mass lies on the equator, or at the two ends of its long axis."""


def warn_of_settings(scenario: Scenario, space: Space) -> None:
    found = [
        *_of_densities(scenario),
        *_of_sizes(scenario),
        *_of_amount(scenario, space),
        *_of_moonlet(scenario, space),
        *_of_forcing(scenario, space),
        *_of_images(scenario, space),
        *_of_central_body(scenario),
        *_of_length(scenario),
    ]
    for code, message in found if space.comm.is_root else ():
        warn(code, message)


def warn_of_step(scenario: Scenario, contacts: ContactModel, comm: Comm) -> None:
    """Warn of a given step that is too long for lasting bonds, which no row would show."""
    if scenario.time.adaptive or scenario.time.tolerance or not scenario.has_lasting_contacts:
        return
    if (cut := scenario.dt / contacts.longest_step()) > 1 and comm.is_root:
        weak = "the step is too long for so much cohesion, so large clumps will break too soon"
        warn("bond-step", f"{weak}: {shortened(scenario, cut)}")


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


def _of_forcing(scenario: Scenario, space: Space) -> Iterator[tuple[str, str]]:
    if scenario.moon and (amplitude := math.hypot(*space.box.wave.amplitude) / scenario.moon.distance) > _WEAK_WAKE:
        message = (
            f"the moon's wake has an amplitude of {amplitude:.2g} times moon.distance, but a "
            f"patch takes that to be small: beyond {_WEAK_WAKE}, run a whole ring with the moon in [[bodies]]"
        )
        yield "strong-wake", message


def _of_images(scenario: Scenario, space: Space) -> Iterator[tuple[str, str]]:
    if scenario.has_gravity and not scenario.gravity.far_field and space.box.is_thin(scenario.box.nonlinearity or 0.0):
        remedy = "leave gravity.far_field on, or " * can_have_far_field(scenario) + "raise box.ghost_boxes"
        yield "thin-box", f"the box is so thin that its long waves feel only a part of their own gravity: {remedy}"


def _of_central_body(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if (central := scenario.central) is None:
        return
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
