"""To and from a `rebound.Simulation` (REBOUND 5).

A method with no counterpart is an error, which an override can mend. Anything else left behind gets a warning.
"""

import ctypes
import math
import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ringsim_mpi.box import Box, box_of, in_three
from ringsim_mpi.collisions.restitution import bridges_restitution
from ringsim_mpi.config.overrides import flattened
from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.snapshot_reader import Snapshot
from ringsim_mpi.particles import Particles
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
_MOST_ROOT_CUBES = 64
_ROOM_WITHOUT_BOUNDARY, _ROOM_IN_Z = 100, 4


def from_rebound(sim: Any, overrides: Mapping[str, Any] | None = None) -> tuple[Scenario, Particles]:
    """The settings and particles of a REBOUND simulation, for `Simulation(scenario, particles=particles)`.

    The clock starts again at 0, with the sheared images where `sim.t` has put them. Ids are REBOUND's indices.
    `overrides` are applied on top, and replace methods that have no counterpart here.
    """
    if not isinstance(sim, _rebound().Simulation):
        raise InputError(f"from_rebound needs a rebound.Simulation, not {type(sim).__name__}")
    given = dict(flattened(overrides or {}))
    settings = _dynamics_of(sim, given) | _box_of(sim) | _collisions_of(sim, given)
    if "time.steps_per_orbit" in given:
        del settings["time.dt"]
    scenario, particles = Scenario.from_dict(settings | given), _particles_of(sim)
    left = {name: getattr(sim, f"_{name}") for name in _CALLBACKS} | {
        "variational particles": sim.N_var,
        "exit distances": sim.exit_max_distance or sim.exit_min_distance,
        "testparticle_type = 1 (test particles pull on nothing here)": particles.test is not None
        and sim.testparticle_type,
        "WHFast's correctors": str(sim.integrator) == "whfast" and sim.integrator.corrector,
    }
    _warn_of(left)
    return scenario, particles


def to_rebound(source: Simulation | Snapshot, overrides: Mapping[str, Any] | None = None) -> Any:
    """A `rebound.Simulation` that goes on from a simulation or a snapshot, with the particles in id order,
    but for a central body, which comes first, and test particles, which come last.

    `overrides` change the scenario first. A script's own force, integrator or restitution law is not carried.
    Under MPI every rank must call this for a simulation: rank 0 gets the result, and the others None.
    """
    if not isinstance(source, Simulation | Snapshot):
        raise InputError(f"to_rebound needs a Simulation or a Snapshot, not {type(source).__name__}")
    sim, scenario = _rebound().Simulation(), source.scenario.replace(overrides or {})
    _set_dynamics(sim, scenario, source.time)
    _set_collisions(sim, scenario)
    cubes = _root_cubes(scenario)
    particles = source.gather() if isinstance(source, Simulation) else source.particles
    if particles is None:
        return None
    _set_box(sim, scenario, particles, *cubes)
    is_test = np.zeros(len(particles), bool) if particles.test is None else particles.test
    # REBOUND wants the central body first, and test particles last.
    particles = particles[np.lexsort((is_test, particles.id != (scenario.central and scenario.central.id)))]
    columns = np.column_stack([particles.mass, particles.radius, particles.position, particles.velocity])
    for row in columns.tolist():
        sim.add(_rebound().Particle(**dict(zip(("m", "r", "x", "y", "z", "vx", "vy", "vz"), row))))
    if is_test.any():
        sim.N_active = int(np.count_nonzero(~is_test))
    left = {
        "central.j2": scenario.central and scenario.central.j2,
        "collisionless particles": particles.collisionless is not None and particles.collisionless.any(),
        "spins": particles.spin is not None,
        "gravity.quadrupole": scenario.has_gravity and scenario.gravity.quadrupole,
        "gravity.far_field": scenario.has_gravity and scenario.gravity.far_field,
        "collisions.tangential_restitution": scenario.collisions.tangential_restitution != 1,
        "physics.omega_z = 0 (which REBOUND takes for omega)": scenario.is_rotating and not scenario.omega_z,
        f"the time (REBOUND's clock places the sheared images, so it is set to {sim.t:g})": sim.t != source.time,
    }
    _warn_of(left)
    return sim


def _rebound() -> Any:
    try:
        import rebound
    except ImportError:
        raise InputError("this needs REBOUND: pip install 'rebound>=5,<6'") from None
    if int(rebound.__version__.partition(".")[0]) < 5:
        raise InputError(f"this needs REBOUND 5, not {rebound.__version__}: pip install 'rebound>=5,<6'")
    return rebound


def _warn_of(left: Mapping[str, object]) -> None:
    if names := [name for name, is_present in left.items() if is_present]:
        warnings.warn(f"not carried over: {'; '.join(names)}", stacklevel=3)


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


# From REBOUND.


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
    }
    if sim.gravity == "tree":
        settings["gravity.opening_angle"] = math.sqrt(sim.opening_angle2)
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
        settings["box.ghost_boxes"] = [getattr(sim, f"N_ghost_{axis}") for axis in axes]
    if sim.boundary == "shear" and sim.t:
        box = Box("shear", in_three(size, math.inf), shear=-1.5 * sim.OMEGA)
        settings["box.shear_offset"] = box.lattice(sim.t).offset
    return settings


def _collisions_of(sim: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    if sim.collision == "none" or given.get("collisions.model") == "none":
        return {"collisions.model": "none"}
    search, detection = _SEARCHES[sim.collision]
    return {
        "collisions.model": _ours(_COLLISION_MODELS, _resolver_of(sim), "collisions.model", given),
        "collisions.search": search,
        "collisions.detection": detection,
        "collisions.restitution": None if "collisions.restitution" in given else _restitution_of(sim),
        "collisions.min_rebound_speed": sim.minimum_collision_velocity,
    }


def _resolver_of(sim: Any) -> str:
    """REBOUND does not keep the name of a built-in resolver, so it is told by what it does to a head-on pair."""
    if hasattr(sim, "_colrfp"):
        return "user-defined collision_resolve"
    if not (resolve := sim._collision_resolve):
        return "halt"
    pair, collision = _rebound().Simulation(), resolve.argtypes[1](p1=0, p2=1)
    pair.t = pair.dt = 1.0
    for side in (-1.0, 1.0):
        pair.add(m=1.0, r=1.5, x=side, vx=-side)
    if resolve(ctypes.byref(pair), collision):
        return "merge"
    return "hardsphere" if pair.particles[0].vx < 0 else "halt"


def _restitution_of(sim: Any) -> float | str:
    """A function cannot go into a scenario, but its values show whether it is a constant or Bridges's law."""
    if not sim._coefficient_of_restitution:
        return 1.0
    values = [float(sim._coefficient_of_restitution(ctypes.byref(sim), -speed)) for speed in _PROBED_SPEEDS]
    if len(set(values)) == 1:
        return values[0]
    if np.allclose(values, [bridges_restitution(speed) for speed in _PROBED_SPEEDS], rtol=_BRIDGES_TOLERANCE):
        return "bridges"
    raise InputError(
        "REBOUND's coefficient_of_restitution is neither a constant nor Bridges's law: override "
        "collisions.restitution with any number, and give your law to Simulation(restitution=...)"
    )


def _particles_of(sim: Any) -> Particles:
    sim.synchronize()
    (position, velocity), (mass, radius) = np.empty((2, sim.N, 3)), np.empty((2, sim.N))
    sim.serialize_particle_data(xyz=position, vxvyvz=velocity, m=mass, r=radius)
    test = np.arange(sim.N) >= sim.N_active if 0 <= sim.N_active < sim.N else None
    return Particles(position=position, velocity=velocity, mass=mass, radius=radius, test=test)


# To REBOUND.


def _set_dynamics(sim: Any, scenario: Scenario, time: float) -> None:
    sim.t, sim.dt, sim.G = time, scenario.dt, scenario.physics.G
    sim.integrator = _theirs(_INTEGRATORS, scenario.integrator, "time.integrator")
    sim.gravity = _theirs(_GRAVITY_METHODS, scenario.gravity.method, "gravity.method")
    sim.softening, sim.opening_angle2 = scenario.gravity.softening, scenario.gravity.opening_angle**2
    if scenario.integrator == "wh":
        sim.integrator.coordinates = "democraticheliocentric"
    if scenario.central and not scenario.has_gravity:
        raise InputError('REBOUND has no central body without self-gravity: override gravity.method with "direct"')
    if scenario.is_rotating:
        sim.OMEGA, sim.OMEGAZ = scenario.omega, scenario.omega_z
    if scenario.boundary == "shear":
        # REBOUND's images are in line at t = 0, so its clock is put on by the time that they need to reach the offset.
        box = box_of(scenario)
        sim.t += (-box.offset % box.size[1]) / (-box.shear * box.size[0])


def _set_collisions(sim: Any, scenario: Scenario) -> None:
    settings = scenario.collisions
    if settings.model == "none":
        return
    sim.collision_resolve = _theirs(_COLLISION_MODELS, settings.model, "collisions.model")
    search = "direct" if settings.search == "direct" else "tree"  # All searches find the same pairs.
    sim.collision = _theirs(_SEARCHES, (search, settings.detection), "collisions.detection")
    sim.minimum_collision_velocity = settings.min_rebound_speed
    if (restitution := settings.restitution) == "bridges":
        sim.coefficient_of_restitution = lambda _, speed: bridges_restitution(abs(speed))
    elif restitution != 1:
        sim.coefficient_of_restitution = lambda _, speed: restitution


def _root_cubes(scenario: Scenario) -> tuple[float, list[int]]:
    """The side of the largest cubes that tile the box, and their number along each of its bounded axes."""
    size = scenario.box.size or []
    if scenario.boundary == "none":
        return 0.0, []
    ratios = [Fraction(side / min(size)).limit_denominator(_MOST_ROOT_CUBES) for side in size]
    fewest = math.lcm(*(ratio.denominator for ratio in ratios))
    cube, counts = min(size) / fewest, [int(ratio * fewest) for ratio in ratios]
    if not np.allclose(np.multiply(counts, cube), size, rtol=1e-12, atol=0):
        raise InputError(f"REBOUND tiles its box with cubes, but the sides of box.size = {size} are in no simple ratio")
    return cube, counts


def _set_box(sim: Any, scenario: Scenario, particles: Particles, cube: float, counts: list[int]) -> None:
    """REBOUND's box is finite along every axis, so unbounded ones get ample room."""
    extent = 2 * np.abs(particles.position).max(axis=0, initial=0.0)
    if scenario.boundary == "none":
        sim.root_size = _ROOM_WITHOUT_BOUNDARY * float(extent.max() or 1.0)
        return
    sim.boundary, sim.root_size = scenario.boundary, cube
    sim.N_root_x, sim.N_root_y, sim.N_root_z = in_three(counts, 1 + int(_ROOM_IN_Z * extent[2] / cube))
    if scenario.boundary != "open":
        # REBOUND finds collisions across a boundary only through its ghost boxes.
        fewest = int(scenario.collisions.model != "none")
        ghosts = [max(rings, fewest) for rings in box_of(scenario).ghosts[: len(counts)]]
        sim.N_ghost_x, sim.N_ghost_y, sim.N_ghost_z = in_three(ghosts, 0)
