"""Combinations of settings that cannot work are refused. Those of methods follow from what each method declares."""

import math
from collections.abc import Mapping
from typing import Any

from ringsim_mpi.collisions import MODELS
from ringsim_mpi.collisions.lasting.model import LastingSpheres
from ringsim_mpi.collisions.model import OPTIONAL_LAWS
from ringsim_mpi.domain.wave import wake_of_moon
from ringsim_mpi.integrators import INTEGRATORS
from ringsim_mpi.settings.contents import Disc, Gas, RingPatch, RubblePile, Table
from ringsim_mpi.settings.sections import MAX_IMAGES, MAX_ROOT_BOXES


def check_consistency(scenario: Any) -> None:
    if getattr(scenario.particles, "tile", None) and scenario.box.size is None:
        return  # Set-up gives the box its size from the snapshot, and the scenario is checked then.
    _check_bodies(scenario)
    _check_frame(scenario)
    _check_box(scenario)
    _check_forcing(scenario)
    _check_gap_and_moonlet(scenario)
    _check_integrator(scenario)
    _check_gravity(scenario)
    _check_contacts(scenario)
    _check_time(scenario)
    _check_particles(scenario)


def _refuse_if(condition: object, message: str) -> None:
    if condition:
        raise ValueError(message)


def _named(table: Mapping[str, Any], trait: str) -> str:
    """List the methods that declare a trait, as a scenario names them."""
    return " or ".join(f'"{name}"' for name, method in table.items() if getattr(method, trait))


def _check_frame(scenario: Any) -> None:
    boundary, name, has_omega = scenario.boundary, scenario.integrator, scenario.physics.omega is not None
    _refuse_if(boundary == "shear" and not has_omega, 'box.boundary = "shear" needs physics.omega')
    _refuse_if(scenario.is_rotating and not has_omega, f'time.integrator = "{name}" needs physics.omega')
    _refuse_if(
        boundary == "shear" and not scenario.is_rotating,
        f'box.boundary = "shear" needs time.integrator = {_named(INTEGRATORS, "rotates")}: '
        f"{name} knows nothing of the rotating frame",
    )
    _refuse_if(
        boundary == "periodic" and scenario.is_rotating,
        f'time.integrator = "{name}" shears the flow, which a periodic box cannot hold: use box.boundary = "shear"',
    )


def _check_box(scenario: Any) -> None:
    box, boundary = scenario.box, scenario.boundary
    _refuse_if(box.size is None and boundary != "none", f'box.boundary = "{boundary}" needs box.size')
    axes = len(box.size) if box.size else 3
    _refuse_if(boundary == "shear" and axes == 3, "a shearing box is unbounded in z: give box.size two numbers")
    if box.root_boxes:
        count = math.prod(box.root_boxes)
        _refuse_if(
            count > MAX_ROOT_BOXES, f"box.root_boxes makes {count:,} root boxes; the limit is {MAX_ROOT_BOXES:,}"
        )
        _refuse_if(math.prod(box.root_boxes[axes:]) > 1, "box.root_boxes divides z, which box.size leaves unbounded")
    if box.ghost_boxes:
        images = math.prod(2 * rings + 1 for rings in box.ghost_boxes)
        _refuse_if(images > MAX_IMAGES, f"box.ghost_boxes makes {images:,} images; the limit is {MAX_IMAGES:,}")
        _refuse_if(any(box.ghost_boxes[axes:]), "box.ghost_boxes repeats z, which box.size leaves unbounded")


def _check_forcing(scenario: Any) -> None:
    box, moon = scenario.box, scenario.moon
    if not scenario.is_forced:
        return
    name = "[moon]" if moon else "box.nonlinearity"
    _refuse_if(moon and box.nonlinearity is not None, "a [moon] sets the nonlinearity: give no box.nonlinearity")
    _refuse_if(scenario.boundary != "shear", f'{name} needs box.boundary = "shear"')
    if moon or box.nonlinearity:
        _refuse_if(box.inflow, f"box.inflow deals out a ring that is not forced, so it cannot go with {name}")
        _refuse_if(
            scenario.contacts.makes_drifts,
            f"the {scenario.collisions.model} model needs images on straight paths, and with {name} they are not: "
            'use collisions.model = "hard"',
        )
    if moon:
        _refuse_if(not scenario.physics.G, "a [moon] needs a physics.G above 0")
        _refuse_if(not scenario.omega * moon.distance, "moon.distance times physics.omega is too small to compute with")
        wake = wake_of_moon(scenario.physics.G * moon.mass, scenario.omega, moon.distance)
        _refuse_if(
            not math.hypot(*wake.amplitude) < moon.distance / 4,
            "the patch passes within about three Hill radii of the moon, and would be scattered: raise moon.distance",
        )
        _refuse_if(
            moon.distance < max(box.size),
            "moon.distance is from the patch to the moon's orbit, and must exceed the sides of box.size",
        )


def _check_gap_and_moonlet(scenario: Any) -> None:
    box, moonlet = scenario.box, scenario.moonlet
    _refuse_if(moonlet and not scenario.is_rotating, "a moonlet needs a rotating frame: give physics.omega")
    if box.gap:
        _refuse_if(
            scenario.boundary != "shear" or scenario.is_forced, "box.gap needs a shearing box that is not forced"
        )
        _refuse_if(box.gap[0] >= box.gap[1], "box.gap must be [inner edge, outer edge], with the lower x first")
        _refuse_if(scenario.share_of_ring == 0, "box.gap covers the whole box: widen box.size")
        _refuse_if(scenario.share_of_ring == 1, "box.gap lies outside the box, which reaches to ±box.size/2")
    if moonlet and moonlet.radial_amplitude and scenario.boundary != "none":
        reach = moonlet.radial_amplitude + moonlet.radius, 2 * moonlet.radial_amplitude + moonlet.radius
        _refuse_if(
            any(2 * half > side for half, side in zip(reach, box.size)),
            "moonlet.radial_amplitude would take the moonlet out of the box: it swings twice as far along y",
        )


def _check_integrator(scenario: Any) -> None:
    scheme, name, central, gravity = scenario.scheme, scenario.integrator, scenario.central, scenario.gravity
    _refuse_if(
        scenario.contacts.makes_drifts and not scheme.lends_drifts,
        f"the {scenario.collisions.model} model makes its own drifts, so it cannot go with {name}: "
        f"set time.integrator = {_named(INTEGRATORS, 'lends_drifts')}",
    )
    _refuse_if(
        scenario.time.tolerance and not scheme.varies_step,
        f"time.tolerance needs time.integrator = {_named(INTEGRATORS, 'varies_step')}",
    )
    if scheme.needs_jerk:
        _refuse_if(
            gravity.method != "direct" and (scenario.has_gravity or central),
            f'{name} needs the jerk, which only gravity.method = "direct" gives',
        )
        _refuse_if(gravity.far_field, f"{name} needs the jerk, which gravity.far_field does not give")
        _refuse_if(
            central and (central.j2 or central.has_figure or gravity.softening),
            f"{name} sums the central body's pull with the others', "
            "so it takes no central.j2, c22 or anomaly, and no gravity.softening",
        )


def _check_bodies(scenario: Any) -> None:
    central, bodies, repeats = scenario.central, scenario.bodies or [], scenario.repeats
    if scenario.has_centre:
        name = "a central body" if central else f'time.integrator = "{scenario.integrator}"'
        _refuse_if(repeats, f'{name} needs box.boundary = "none" or "open", not "{scenario.boundary}"')
        _refuse_if(
            scenario.is_rotating,
            f"{scenario.integrator}'s rotating frame already stands for a central body: "
            f"choose {_named(INTEGRATORS, 'orbits_centre')} instead",
        )
        _refuse_if(not scenario.physics.G, f"{name} needs a physics.G above 0")
    has_centre = central and central.mass
    _refuse_if(
        (has_centre or bodies) and isinstance(scenario.particles, RingPatch | Gas),
        "the ring_patch and gas generators take no central.mass or bodies: see [moonlet]",
    )
    _refuse_if(isinstance(scenario.particles, Disc) and not has_centre, "the disc generator needs central.mass")
    _refuse_if(
        any(body.position is None and body.primary is None for body in bodies)
        and not (scenario.physics.G and (has_centre or (bodies[0].position and bodies[0].mass))),
        "orbital elements need a physics.G, and a primary: central.mass, or a first body with mass and position",
    )
    for place, body in enumerate(bodies):
        _refuse_if(
            (
                body.primary is not None
                and not (body.primary < place and scenario.physics.G * bodies[body.primary].mass > 0)
            )
            or (body.primary is not None and bodies[body.primary].test),
            f"bodies.primary is {body.primary}, but must count from 0 to an earlier body that attracts",
        )
    _refuse_if(
        repeats and (scenario.box.sectors or scenario.collisions.search == "sweep_phi"),
        'box.sectors and collisions.search = "sweep_phi" need box.boundary = "none" or "open"',
    )
    _refuse_if(
        scenario.box.sectors and isinstance(scenario.particles, RingPatch | Gas),
        "the ring_patch and gas generators fill box.root_boxes, not box.sectors",
    )


def _check_gravity(scenario: Any) -> None:
    box, cutoff = scenario.box, scenario.output.nu_grav_cutoff
    is_sheet = scenario.repeats and len(box.size) == 2
    _refuse_if(
        scenario.gravity.every not in (1, "auto") and scenario.has_gravity and not scenario.can_hold_gravity,
        'gravity.every needs time.integrator = "sei", "leapfrog" or "wh", and any collisions.model but "event"',
    )
    _refuse_if(scenario.gravity.mutual and scenario.repeats, "gravity.mutual needs a box that does not repeat")
    if scenario.gravity.far_field and scenario.has_gravity:
        _refuse_if(
            not is_sheet, "gravity.far_field needs a shearing box, or a periodic one with a box.size of two numbers"
        )
        _refuse_if(
            min((box.ghost_boxes or [1])[:2]) < 1, "gravity.far_field needs at least one ring of box.ghost_boxes"
        )
    if cutoff is not None and is_sheet:
        _refuse_if(
            cutoff > min(box.size) / 2, f"output.nu_grav_cutoff may be at most half the box, {min(box.size) / 2:g}"
        )


def _check_contacts(scenario: Any) -> None:
    settings, model = scenario.collisions, scenario.contacts
    _refuse_if(
        settings.orientation and not model.makes_drifts,
        f"collisions.orientation needs collisions.model = {_named(MODELS, 'makes_drifts')}",
    )
    _refuse_if(
        model.makes_drifts and scenario.moonlet and scenario.moonlet.fixed,
        f"the {settings.model} model cannot hold a moonlet in place without overlaps: set moonlet.fixed = false",
    )
    _refuse_if(
        settings.elastic_speed and settings.restitution not in ("bridges", None),
        'collisions.elastic_speed is the v_c of collisions.restitution = "bridges", and of no other',
    )
    if settings.tidal_mergers:
        _refuse_if(
            not (model.bounces and model.acts_after_move()),
            'collisions.tidal_mergers needs pairs that bounce after the step: collisions.model = "hard" or "soft", '
            "and the latter not with hermite",
        )
        _refuse_if(
            settings.fragment_radius and not scenario.central,
            "collisions.fragment_radius needs a [central] body, whose Roche limit breaks spheres up",
        )
        _refuse_if(not scenario.has_gravity, "without self-gravity nothing is bound, so there are no tidal_mergers")
    without = " without hermite" * scenario.scheme.needs_jerk
    for key in OPTIONAL_LAWS:
        lasting = ', or "hard" with collisions.lasting = true' * (key in LastingSpheres.laws)
        _refuse_if(
            getattr(settings, key) and key not in model.laws,
            f'collisions.{key} needs collisions.model = "soft"{without}{lasting}',
        )
    for reason in model.refusals(settings):
        raise ValueError(reason)


def _check_time(scenario: Any) -> None:
    time, has_omega = scenario.time, scenario.physics.omega is not None
    if not (has_omega or scenario.has_centre or scenario.bodies):
        needs = "needs physics.omega or a central body"
        _refuse_if(time.steps_per_orbit, f"time.steps_per_orbit {needs}: give time.dt")
        _refuse_if(time.orbits is not None, f"time.orbits {needs}: give time.steps or time.end")
    _refuse_if(time.adaptive and time.tolerance, "time.tolerance and time.adaptive both vary the step: give only one")
    if time.until_steady:
        _refuse_if(
            scenario.boundary != "shear" or scenario.moon, "only a shearing box with no [moon] can become steady"
        )
        _refuse_if(not scenario.output.diagnostics_every, "until_steady judges by rows, so it needs diagnostics_every")
    length = time.end or (time.orbits or 0.0) * (scenario.period or 0.0)
    if time.dt or has_omega:
        is_countable = 0 < scenario.dt < math.inf and length / scenario.dt < 2**62
        _refuse_if(not is_countable, "the run has too many steps to count")


def _check_particles(scenario: Any) -> None:
    is_patch, moonlet = isinstance(scenario.particles, RingPatch), scenario.moonlet
    _refuse_if(
        scenario.box.inflow
        and not (isinstance(scenario.particles, RingPatch | Table) and scenario.boundary == "shear"),
        "box.inflow needs a shearing box and particles from the ring_patch generator or a file",
    )
    if isinstance(scenario.particles, Gas):
        _refuse_if(len(scenario.box.size or ()) != 3, "the gas generator needs a box.size of three numbers")
    if isinstance(scenario.particles, RubblePile):
        _check_pile(scenario, scenario.particles)
    if is_patch:
        _refuse_if(
            moonlet and moonlet.radius <= scenario.particles.radii[1], "moonlet.radius must exceed the particles'"
        )
        _refuse_if(
            scenario.particles.hill_ratio and not (scenario.is_rotating and scenario.physics.G),
            "particles.hill_ratio needs physics.omega, and a physics.G above 0",
        )
        size = scenario.box.size
        _refuse_if(size is None or len(size) == 3, "the ring_patch generator needs a box.size of two numbers")


def _check_pile(scenario: Any, pile: RubblePile) -> None:
    has_planet, sides = scenario.central and scenario.central.mass, scenario.box.size or ()
    _refuse_if(pile.has_orbit and not has_planet, "a rubble pile's orbit is about the central body: give central.mass")
    _refuse_if(
        has_planet and not (pile.has_orbit or pile.position),
        "the rubble pile would lie on the central body: give it a position or an orbit",
    )
    _refuse_if(
        scenario.boundary != "none" and any(2 * half > side for half, side in zip(pile.semi_axes, sides)),
        "the rubble pile is wider than box.size: lower particles.semi_axes",
    )
