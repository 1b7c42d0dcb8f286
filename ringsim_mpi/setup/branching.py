"""A run may start from another's state. Each setting that differs from the state's is carried out, or refused by name.

The rule is the same for a snapshot file, and for particles from `gather()` or `read_snapshot`. A key that is not
listed here is refused, so a new one cannot pass unnoticed.
"""

import math
from typing import Any

from ringsim_mpi.domain.wave import carry_over
from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.io.origin import Origin
from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.scenario.overrides import flattened
from ringsim_mpi.scenario.schema import Scenario, box_of, choices_in
from ringsim_mpi.settings.contents import Table

_RULES_OF_MOTION = {
    *("seed", "chosen", "time", "gravity", "collisions", "output", "physics.G", "physics.omega_z"),
    *("box.root_boxes", "box.sectors", "box.ghost_boxes", "box.rebalance_every", "box.inflow"),
    *("central.j2", "central.c22", "central.anomaly", "central.spin", "central.absorbs"),
}
"""These tables and keys say how particles move from now on, and ask nothing of the state."""
_CARRIED_OUT = {
    *("physics.omega", "physics.planet", "physics.distance", "box.nonlinearity", "moon"),  # By `carry_into_flow`.
    *("box.shear_offset", "central.long_axis", "box.size", "box.boundary", "particles"),  # By `continued`.
    "box.gap",  # By `setup/placing.py`.
    *("bodies", "central.mass", "central.id", "central.radius", "central.collisionless"),  # By `setup/bodies.py`.
    "moonlet",  # By `setup/moonlet.py`.
}
_SAME_WIDTH = 1.05
_OF_INFLOW = {"velocity_dispersion", "scale_height"}
_AS_PLAIN_PARTICLES = "To take the particles just as they are, pass Particles(**state.arrays()) from a script"


def continued(scenario: Scenario, origin: Origin, name: str, comm: Comm) -> Scenario:
    """Refuse what cannot be carried out, and return the scenario with its images and figure where the state's are."""
    old = origin.header.scenario
    for key in _changed_keys(old.model_dump(), scenario.model_dump()):
        if not {key, key.partition(".")[0]} & (_RULES_OF_MOTION | _CARRIED_OUT):
            raise InputError(f"{key} cannot change in a run that starts from {name}")
    for conflict in filter(None, (_of_box(scenario, old, name), _of_generator(scenario, origin.header, name))):
        if not origin.is_edited:
            raise InputError(f"{conflict}. {_AS_PLAIN_PARTICLES}")
        if comm.is_root:
            warn("edited-state", f"{conflict}. As a script has edited the particles, they are taken as they are")
    if scenario.physics.G != old.physics.G and scenario.has_centre and old.has_centre and not origin.is_edited:
        raise InputError(f"physics.G cannot change, as every orbit in {name} would. {_AS_PLAIN_PARTICLES}")
    return scenario.replace(_phases(scenario, origin.header, comm))


def carry_into_flow(scenario: Scenario, origin: Origin, store: ParticleStore, comm: Comm) -> None:
    """Give the particles the new run's mean flow. They keep their places in it, and their random velocities."""
    header, old = origin.header, origin.header.scenario
    before, after = box_of(old, wake=header.wake).strain(header.time), box_of(scenario).strain(0.0)
    if before.omega == after.omega and not (any(before.epicycle) or any(after.epicycle)):
        return
    key = "box.nonlinearity or [moon]" if before.omega == after.omega else "physics.omega"
    breathing = before.squeeze / (1 - (old.box.nonlinearity or 0.0))
    if scenario.box.nonlinearity and old.box.nonlinearity and breathing > _SAME_WIDTH and comm.is_root:
        warn(
            "phase-jump",
            f"a breathing box starts at its narrowest, but the state was saved {breathing:.3g} times as wide, so it is "
            "squeezed at once: to go on smoothly, start from a state at a whole number of orbits",
        )
    if origin.has_new_velocities:
        reason = f"the state's mean flow is not that of {key}, but a script has changed its velocities"
    elif old.is_rotating != scenario.is_rotating and not (old.repeats and scenario.repeats):
        reason = "physics.omega, box.boundary and time.integrator make the frame rotate in only one of the two runs"
    else:
        carry_over(store, before, after)
        return
    if comm.is_root:
        warn("other-frame", f"{reason}, so the velocities are taken as they are")


def generator_of(scenario: Scenario, origin: Origin | None) -> dict[str, Any] | None:
    """Return the settings of the generator that first made a run's particles, if one did."""
    if origin is not None:
        return None if origin.is_edited else _generator_in(origin.header)
    return None if isinstance(scenario.particles, Table) else scenario.particles.model_dump()


def generator_of_inflow(scenario: Scenario, origin: Origin | None) -> dict[str, Any]:
    """Return the settings of the ring that flows in: the scenario's, or else those that made the state."""
    generator = generator_of(scenario, None) or (_generator_in(origin.header) if origin else None)
    if generator is None or generator["generator"] != "ring_patch":
        raise InputError(
            "box.inflow = true needs the ring_patch generator, or a state made by it, to describe what flows in. "
            "Or give the snapshot of a settled patch as box.inflow"
        )
    return generator


def _generator_in(header: Header) -> dict[str, Any] | None:
    return header.state.get("generator", generator_of(header.scenario, None))


def _changed_keys(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    before, after = dict(flattened(old)), dict(flattened(new))
    return sorted(key for key in before | after if before.get(key) != after.get(key))


def _of_box(scenario: Scenario, old: Scenario, name: str) -> str | None:
    """Return any conflict in size. A box that repeats decides the optical depth; another may have any size."""
    if scenario.repeats and old.repeats and scenario.box.size != old.box.size:
        return f"box.size is {scenario.box.size}, but {name} fills {old.box.size}, so its density would change"
    return None


def _of_generator(scenario: Scenario, header: Header, name: str) -> str | None:
    wanted, used = generator_of(scenario, None), _generator_in(header)
    if wanted is None or used is None:
        return None
    keys = [key for key in _changed_keys(used, wanted) if not (scenario.box.inflow and key in _OF_INFLOW)]
    keys = [key for key in keys if f"particles.{key}" not in choices_in(scenario)]
    if not keys:
        return None
    named = " and ".join(f"particles.{key}" for key in (["generator"] if "generator" in keys else keys))
    return f"{named} cannot change, as {name} is a state that has been made already"


def _phases(scenario: Scenario, header: Header, comm: Comm) -> dict[str, float]:
    """Return the phases that the state has reached as settings, since the new clock starts at 0."""
    old, reached = header.scenario, {}
    if scenario.boundary == old.boundary == "shear" and scenario.box.size == old.box.size:
        now = box_of(old, wake=header.wake).slide(header.time)
        reached["box.shear_offset"] = scenario.box.shear_offset, old.box.shear_offset, now, box_of(old).size[1]
    if scenario.central and old.central and old.central.has_figure:
        now = math.remainder((old.central.long_axis or 0.0) + math.degrees(old.central.spin * header.time), 360)
        reached["central.long_axis"] = scenario.central.long_axis, old.central.long_axis, now, 360
    if scenario.moonlet and old.moonlet:
        for kind, rate in ("radial", old.omega), ("vertical", old.omega_z):
            given, inherited = (getattr(each.moonlet, f"{kind}_phase") for each in (scenario, old))
            if getattr(old.moonlet, f"{kind}_amplitude"):
                now = math.remainder((inherited or 0.0) + math.degrees(rate * header.time), 360)
                reached[f"moonlet.{kind}_phase"] = given, inherited, now, 360
    phases = {}
    for key, (given, inherited, now, period) in reached.items():
        if given is None or given == inherited:
            phases[key] = now
        elif abs(math.remainder(given - now, period)) > 1e-6 * period and comm.is_root:
            warn("phase-jump", f"{key} is {given:g}, but the state has reached {now:g}: leave it out to go on smoothly")
    return phases
