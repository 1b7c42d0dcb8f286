"""This module converts to and from a `rebound.Simulation` (REBOUND 5).

A method with no counterpart is an error, which an override can mend. Anything else left behind gets a warning,
as does a setting that is carried but acts differently on the other side.
"""

import ctypes
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.bridge.carried import settings_left_behind
from ringsim_mpi.collisions.restitution import coefficient, make_restitution
from ringsim_mpi.domain.box import Box, in_three
from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.io.snapshot_reader import Snapshot
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.overrides import flattened
from ringsim_mpi.scenario.schema import Scenario, box_of
from ringsim_mpi.settings.arguments import checked_value
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.simulation import Simulation

# REBOUND's names, and ours. Going to REBOUND, the first match is taken.
_INTEGRATORS = {"sei": "sei", "whfast": "wh", "leapfrog": "leapfrog"}
_GRAVITY_METHODS = {"none": "none", "basic": "direct", "compensated": "direct", "tree": "tree"}
_COLLISION_MODELS = {"merge": "merge", "hardsphere": "hard"}
_SEARCHES = {
    "direct": ("direct", "overlap"),
    "tree": ("tree", "overlap"),
    "line": ("direct", "trajectory"),
    "linetree": ("tree", "trajectory"),
}

_CALLBACKS = ("additional_forces", "pre_timestep_modifications", "post_timestep_modifications", "heartbeat")
_PROBED_SPEEDS = np.logspace(-9, 6, 61).tolist()
_BRIDGES_TOLERANCE = 0.01
_DEFAULT_OPENING_ANGLE = 0.5  # What REBOUND takes an angle of 0 for.
_SLOW_FROM_PAIRS = 10**6
_MOST_ROOT_CUBES = 64
_ROOM_WITHOUT_BOUNDARY = 100
_ROOM_IN_Z = 4


def from_rebound(sim: Any, overrides: Mapping[str, Any] | None = None) -> tuple[Scenario, Particles]:
    """Return the settings and particles of a REBOUND simulation, for `Simulation(scenario, particles=particles)`.

    The clock starts again at 0, with the sheared images where `sim.t` has put them. Ids are REBOUND's indices.
    `overrides` are applied on top, and replace methods that have no counterpart here.
    """
    if not isinstance(sim, _rebound().Simulation):
        raise InputError(f"from_rebound needs a rebound.Simulation, not {type(sim).__name__}")
    given = dict(flattened(checked_value("overrides", overrides, Mapping | None) or {}))
    settings = _dynamics_of(sim, given) | _box_of(sim) | _collisions_of(sim, given)
    if "time.steps_per_orbit" in given:
        del settings["time.dt"]
    scenario = Scenario.from_dict(settings | given)
    particles = _particles_of(sim)
    _warn_of(_left_in_rebound(sim, particles), sim, scenario, particles)
    return scenario, particles


def to_rebound(source: Simulation | Snapshot, overrides: Mapping[str, Any] | None = None) -> Any:
    """Return a `rebound.Simulation` that goes on from a simulation or a snapshot, with the particles in id order,
    but for a central body, which comes first, and test particles, which come last.

    `overrides` change the scenario first. A script's own force, integrator or restitution law is not carried.
    Under MPI every rank must call this for a simulation: rank 0 gets the result, and the others None.
    """
    if not isinstance(source, Simulation | Snapshot):
        raise InputError(f"to_rebound needs a Simulation or a Snapshot, not {type(source).__name__}")
    scenario = source.scenario.replace(checked_value("overrides", overrides, Mapping | None) or {})
    sim = _rebound().Simulation()
    _set_dynamics(sim, scenario, source.time)
    _set_collisions(sim, scenario)
    cubes = _root_cubes(scenario)
    particles = source.gather() if isinstance(source, Simulation) else source.particles
    if particles is None:
        return None
    _set_box(sim, scenario, particles, *cubes)
    _set_gravity(sim, scenario, particles)
    _add_particles(sim, scenario, particles)
    settings = dict.fromkeys(settings_left_behind(source.scenario, scenario), True)
    _warn_of(settings | _left_here(sim, scenario, particles, source), sim, scenario, particles)
    return sim


def _rebound() -> Any:
    try:
        import rebound
    except ImportError:
        raise InputError("this needs REBOUND: pip install 'rebound>=5,<6'") from None
    if int(rebound.__version__.partition(".")[0]) < 5:
        raise InputError(f"this needs REBOUND 5, not {rebound.__version__}: pip install 'rebound>=5,<6'")
    return rebound


def _warn_of(left: Mapping[str, object], sim: Any, scenario: Scenario, particles: Particles) -> None:
    """Name what was left behind, and what acts differently. A matter counts if its value is true."""
    if names := list(filter(left.get, left)):
        warn("not-carried", f"not carried over: {'; '.join(names)}")
    quirks = _quirks_of_gravity(sim) | _quirks_of_collisions(sim, scenario, particles)
    if names := list(filter(quirks.get, quirks)):
        warn("codes-differ", f"the two codes differ: {'; '.join(names)}")


def _ours(table: Mapping[str, str], theirs: str, key: str, given: Mapping[str, Any]) -> Any:
    if key not in given and theirs not in table:
        raise InputError(
            f"REBOUND's {theirs} has no counterpart as {key} here: choose one, "
            f"as in from_rebound(sim, {{{key!r}: {list(table.values())[-1]!r}}})"
        )
    return given.get(key) or table[theirs]


def _theirs(table: Mapping[str, Any], ours: Any, key: str) -> str:
    for name, counterpart in table.items():
        if counterpart == ours:
            return name
    raise InputError(f"{key} = {ours!r} has no counterpart in REBOUND: give to_rebound an override for {key}")


# What REBOUND does with the same settings, and we do not. These hold in either direction.


def _quirks_of_gravity(sim: Any) -> dict[str, object]:
    coordinates = str(sim.integrator) == "whfast" and str(sim.integrator.coordinates).lower()
    return {
        "REBOUND's tree counts the star's pull twice under WHFast, and here it counts once": sim.gravity == "tree"
        and coordinates not in (False, "barycentric"),
        "with no gravity, the star pulls on every body here, but not in these coordinates of WHFast's": (
            sim.gravity == "none" and coordinates in ("jacobi", "barycentric")
        ),
        "in these coordinates WHFast softens the star's pull, which is exact here": sim.softening
        and coordinates in ("jacobi", "barycentric"),
    }


def _quirks_of_collisions(sim: Any, scenario: Scenario, particles: Particles) -> dict[str, object]:
    settings = scenario.collisions
    if sim.collision == "none" or not scenario.collides:
        return {}
    is_hard = scenario.collisions.model == "hard" and not scenario.has_lasting_contacts
    repeats = sim.boundary in ("shear", "periodic")
    massless = particles.radius[particles.mass == 0]
    return {
        "REBOUND multiplies minimum_collision_velocity by a pair's overlap, but collisions.min_rebound_speed is a "
        "plain speed, and the number was carried unchanged": is_hard
        and sim.minimum_collision_velocity
        and settings.min_rebound_speed == sim.minimum_collision_velocity,
        "REBOUND's hard spheres bounce only if they overlap at the end of a step, whatever the search": is_hard
        and settings.detection == "trajectory",
        "REBOUND finds no collision across a boundary that has no ghost boxes": repeats
        and not (sim.N_ghost_x and sim.N_ghost_y),
        "two massless particles that collide in REBOUND become NaN": len(massless) > 1 and massless.any(),
    }


# From REBOUND.


def _left_in_rebound(sim: Any, particles: Particles) -> dict[str, object]:
    whfast = sim.integrator if str(sim.integrator) == "whfast" else None
    has_tests = particles.test is not None
    return {name: getattr(sim, f"_{name}") for name in _CALLBACKS} | {
        "variational particles": sim.N_var,
        "exit distances": sim.exit_max_distance or sim.exit_min_distance,
        "testparticle_type = 1 (test particles pull on nothing here)": has_tests and sim.testparticle_type,
        "N_active (REBOUND's tree ignores it, so every mass pulls here too)": 0 <= sim.N_active < sim.N
        and not has_tests,
        "N_targets": sim.collision != "none" and 0 <= sim.N_targets < sim.N,
        "ghost boxes along an axis that does not repeat here": (sim.boundary == "shear" and sim.N_ghost_z)
        or (sim.boundary == "open" and (sim.N_ghost_x or sim.N_ghost_y or sim.N_ghost_z)),
        "WHFast's correctors": whfast is not None and (whfast.corrector or whfast.corrector2),
        "WHFast's kernel": whfast is not None and str(whfast.kernel).lower() != "default",
    }


def _dynamics_of(sim: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    integrator = str(sim.integrator)
    if integrator == "leapfrog" and sim.integrator.order != 2:
        integrator = f"leapfrog of order {sim.integrator.order}"
    settings = {
        "physics.G": sim.G,
        "time.dt": sim.dt,
        "time.integrator": _ours(_INTEGRATORS, integrator, "time.integrator", given),
        "gravity.method": _ours(_GRAVITY_METHODS, sim.gravity, "gravity.method", given),
        "gravity.softening": sim.softening,
        "gravity.far_field": False,
        "gravity.every": 1,
        "gravity.mutual": False,
    }
    if sim.gravity == "tree":
        settings["gravity.opening_angle"] = math.sqrt(sim.opening_angle2) or _DEFAULT_OPENING_ANGLE
    if sim.OMEGA:
        settings |= {"physics.omega": sim.OMEGA, "physics.omega_z": sim.OMEGAZ if sim.OMEGAZ > 0 else sim.OMEGA}
    return settings


def _box_of(sim: Any) -> dict[str, Any]:
    settings: dict[str, Any] = {"box.boundary": sim.boundary}
    if sim.boundary == "none":
        return settings
    axes = "xy" if sim.boundary == "shear" else "xyz"
    size = settings["box.size"] = [sim.root_size * getattr(sim, f"N_root_{axis}") for axis in axes]
    if sim.boundary != "open":
        sums_images = sim.gravity != "compensated"
        settings["box.ghost_boxes"] = [getattr(sim, f"N_ghost_{axis}") if sums_images else 0 for axis in axes]
    if sim.boundary == "shear" and sim.t:
        box = Box("shear", in_three(size, math.inf), omega=sim.OMEGA)
        settings["box.shear_offset"] = box.slide(sim.t)
    return settings


def _collisions_of(sim: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    if sim.collision == "none" or given.get("collisions.model") == "none":
        return {"collisions.model": "none"}
    search, detection = _SEARCHES[sim.collision]
    return {
        "collisions.model": _ours(_COLLISION_MODELS, _resolver_of(sim), "collisions.model", given),
        "collisions.search": search,
        "collisions.detection": detection,
        "collisions.lasting": False,
        "collisions.restitution": None if "collisions.restitution" in given else _restitution_of(sim),
        "collisions.min_rebound_speed": sim.minimum_collision_velocity,
    }


def _resolver_of(sim: Any) -> str:
    """Return the resolver's name. REBOUND does not keep it, so it is told by what it does to a head-on pair."""
    if hasattr(sim, "_colrfp"):
        return "user-defined collision_resolve"
    if not (resolve := sim._collision_resolve):
        return "halt"
    pair = _rebound().Simulation()
    pair.t = pair.dt = 1.0
    for side in (-1.0, 1.0):
        pair.add(m=1.0, r=1.5, x=side, vx=-side)
    if resolve(ctypes.byref(pair), resolve.argtypes[1](p1=0, p2=1)):
        return "merge"
    return "hardsphere" if pair.particles[0].vx < 0 else "halt"


def _restitution_of(sim: Any) -> float | str:
    """Return the constant, or Bridges's law, that the values of REBOUND's function show it to be."""
    if not sim._coefficient_of_restitution:
        return 1.0
    values = [float(sim._coefficient_of_restitution(ctypes.byref(sim), -speed)) for speed in _PROBED_SPEEDS]
    if len(set(values)) == 1:
        return values[0]
    bridges = make_restitution(Collisions(restitution="bridges"))
    if np.allclose(values, [coefficient(bridges, speed) for speed in _PROBED_SPEEDS], rtol=_BRIDGES_TOLERANCE):
        return "bridges"
    raise InputError(
        "REBOUND's coefficient_of_restitution is neither a constant nor Bridges's law: override "
        "collisions.restitution with any number, and give your law to Simulation(restitution=...)"
    )


def _particles_of(sim: Any) -> Particles:
    sim.synchronize()
    position, velocity = np.empty((2, sim.N, 3))
    mass, radius = np.empty((2, sim.N))
    sim.serialize_particle_data(xyz=position, vxvyvz=velocity, m=mass, r=radius)
    test = np.arange(sim.N) >= sim.N_active if 0 <= sim.N_active < sim.N else None
    if test is not None and sim.gravity == "tree" and mass[test].any():
        test = None  # REBOUND's tree has let them pull.
    return Particles(position=position, velocity=velocity, mass=mass, radius=radius, test=test)


# To REBOUND.


def _left_here(sim: Any, scenario: Scenario, particles: Particles, source: Simulation | Snapshot) -> dict[str, object]:
    """Return what REBOUND lacks, or can do only in part, although no one setting stands for it."""
    has_gravity = scenario.has_gravity
    pairs = sim.N * min(sim.N_active, sim.N)
    ghosts = (sim.N_ghost_x, sim.N_ghost_y, sim.N_ghost_z)
    return {
        **{f"the script's own {name}": True for name in getattr(source, "_own_names", ())},
        "the central body's unsoftened pull": scenario.central and sim.softening and not scenario.scheme.orbits_centre,
        "collisionless particles": particles.collisionless is not None and particles.collisionless.any(),
        "spins": particles.spin is not None,
        "the tree (REBOUND's would give other forces here, so it sums all pairs, which is slow)": has_gravity
        and scenario.gravity.method == "tree" != sim.gravity
        and pairs > _SLOW_FROM_PAIRS,
        "a 0 in box.ghost_boxes (REBOUND needs images to find collisions, and they pull too)": has_gravity
        and sim.gravity != "compensated"
        and any(theirs > ours for theirs, ours in zip(ghosts, box_of(scenario).ghosts)),
        "physics.omega_z = 0 (which REBOUND takes for omega)": scenario.is_rotating and not scenario.omega_z,
        f"the time (REBOUND's clock places the sheared images, so it is set to {sim.t:g})": sim.t != source.time,
    }


def _set_dynamics(sim: Any, scenario: Scenario, time: float) -> None:
    sim.t = time
    sim.dt = scenario.dt
    sim.G = scenario.physics.G
    sim.integrator = _theirs(_INTEGRATORS, scenario.integrator, "time.integrator")
    if scenario.scheme.orbits_centre:
        sim.integrator.coordinates = "democraticheliocentric"
    if scenario.central and not scenario.has_gravity:
        raise InputError('REBOUND has no central body without self-gravity: override gravity.method with "direct"')
    if scenario.is_rotating:
        sim.OMEGA, sim.OMEGAZ = scenario.omega, scenario.omega_z
    if scenario.boundary == "shear":
        # REBOUND's images are in line at t = 0, so its clock is put on by the time that they need to reach the offset.
        if scenario.moon or scenario.box.nonlinearity:
            raise InputError("REBOUND's box cannot breathe, so it takes no box.nonlinearity and no [moon]")
        box = box_of(scenario)
        sim.t += (-box.shear_offset % box.size[1]) / (1.5 * box.omega * box.size[0])


def _set_gravity(sim: Any, scenario: Scenario, particles: Particles) -> None:
    """Choose REBOUND's gravity, after `_set_box`. Only `basic` heeds all of WHFast, `N_active` and ghost boxes."""
    settings = scenario.gravity
    sim.softening = settings.softening
    sim.opening_angle2 = settings.opening_angle**2
    sim.gravity = _theirs(_GRAVITY_METHODS, settings.method, "gravity.method")
    has_tests = particles.test is not None and particles.test.any()
    # Its tree would pull with test particles, and with the star as one more particle, on top of WHFast's own pull.
    if settings.method == "tree" and (scenario.has_centre or has_tests or not settings.opening_angle):
        sim.gravity = "basic"
    if scenario.has_gravity and sim.N_ghost_x and not any(box_of(scenario).ghosts):
        sim.gravity = "compensated"  # The ghost boxes are there for collisions alone, and this method ignores them.


def _add_particles(sim: Any, scenario: Scenario, particles: Particles) -> None:
    """Add the particles in the order that REBOUND wants: the central body first, and test particles last."""
    centre = SavedState(Snapshot(scenario, 0, 0.0, particles, None)).roles.central_id
    if scenario.has_centre and not particles.mass[particles.id == centre].any():
        raise InputError("no particle can be the central body: it needs a mass, and any central.id or central.mass")
    is_test = np.zeros(len(particles), bool) if particles.test is None else particles.test
    particles = particles[np.lexsort((is_test, particles.id != centre))]
    columns = np.column_stack([particles.mass, particles.radius, particles.position, particles.velocity])
    for m, r, x, y, z, vx, vy, vz in columns.tolist():
        sim.add(_rebound().Particle(m=m, r=r, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz))
    if is_test.any():
        sim.N_active = int(np.count_nonzero(~is_test))


def _set_collisions(sim: Any, scenario: Scenario) -> None:
    settings = scenario.collisions
    if not scenario.collides:
        return
    sim.collision_resolve = _theirs(_COLLISION_MODELS, settings.model, "collisions.model")
    search = "direct" if settings.search == "direct" else "tree"  # All searches find the same pairs.
    sim.collision = _theirs(_SEARCHES, (search, settings.detection), "collisions.detection")
    sim.minimum_collision_velocity = settings.min_rebound_speed
    if settings.restitution != 1:
        law = make_restitution(settings)
        sim.coefficient_of_restitution = lambda _, speed: coefficient(law, abs(speed))


def _root_cubes(scenario: Scenario) -> tuple[float, list[int]]:
    """Return the side of the largest cubes that tile the box, and their number along each of its bounded axes."""
    size = scenario.box.size or []
    if scenario.boundary == "none":
        return 0.0, []
    ratios = [Fraction(side / min(size)).limit_denominator(_MOST_ROOT_CUBES) for side in size]
    fewest = math.lcm(*(ratio.denominator for ratio in ratios))
    cube = min(size) / fewest
    counts = [int(ratio * fewest) for ratio in ratios]
    if not np.allclose(np.multiply(counts, cube), size, rtol=1e-12, atol=0):
        raise InputError(f"REBOUND tiles its box with cubes, but the sides of box.size = {size} are in no simple ratio")
    return cube, counts


def _set_box(sim: Any, scenario: Scenario, particles: Particles, cube: float, counts: list[int]) -> None:
    """Set REBOUND's box. It is finite along every axis, so unbounded axes get ample room."""
    extent = 2 * np.abs(particles.position).max(axis=0, initial=0.0)
    if scenario.boundary == "none":
        sim.root_size = _ROOM_WITHOUT_BOUNDARY * float(extent.max() or 1.0)
        return
    sim.boundary = scenario.boundary
    sim.root_size = cube
    sim.N_root_x, sim.N_root_y, sim.N_root_z = in_three(counts, 1 + int(_ROOM_IN_Z * extent[2] / cube))
    if scenario.boundary != "open":
        # REBOUND finds collisions across a boundary only through its ghost boxes.
        fewest = int(scenario.collides)
        ghosts = [max(rings, fewest) for rings in box_of(scenario).ghosts[: len(counts)]]
        sim.N_ghost_x, sim.N_ghost_y, sim.N_ghost_z = in_three(ghosts, 0)
