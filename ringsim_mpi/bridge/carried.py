"""This module lists the settings that `to_rebound` carries. Any other that is in use is named as left behind."""

from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.section import Section

_CARRIED = {
    "physics": "G omega omega_z",
    "box": "boundary size ghost_boxes shear_offset nonlinearity",  # A nonlinearity above 0 is refused.
    "central": "id",
    "time": "integrator dt steps_per_orbit",
    "gravity": "method opening_angle softening",
    "collisions": "model lasting search detection restitution elastic_speed min_rebound_speed",
}
_WITHOUT_PHYSICS = {
    "": "seed output chosen",
    "box": "root_boxes sectors rebalance_every",
    "time": "orbits steps end until_steady",
    "gravity": "precision every mutual",
    "collisions": "initial_overlaps",
}
_IN_THE_PARTICLES = {"": "particles bodies", "moonlet": "radius density mass", "central": "mass radius"}
"""These settings go with the particles that they made, so it is too late to override them."""


def settings_left_behind(original: Scenario, wanted: Scenario) -> list[str]:
    """Return the dotted keys of `wanted` that REBOUND will not follow. `original` is the same before the overrides."""
    idle = {"gravity": not wanted.has_gravity, "collisions": not wanted.collides}
    left = _left_in("", original, wanted) + ["collisions.lasting"] * wanted.has_lasting_contacts
    return [key for key in left if not idle.get(key.partition(".")[0])]


def _left_in(table: str, original: Section | None, wanted: Section) -> list[str]:
    left = []
    for name, value in wanted:
        key, default = f"{table}.{name}".lstrip("."), type(wanted).model_fields[name].default
        if name in f"{_CARRIED.get(table, '')} {_WITHOUT_PHYSICS.get(table, '')}".split():
            continue
        if name in _IN_THE_PARTICLES.get(table, "").split():
            left += [key] if value != getattr(original, name, default) else []
        elif isinstance(value, Section):
            left += _left_in(key, getattr(original, name, None), value)
        elif value != default and not (default is None and value is False):  # Set-up may have found it to be off.
            left.append(key)
    return left
