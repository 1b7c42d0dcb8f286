"""This module knows what a table's columns are called, and makes particles of them."""

import re
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.io.tables.arrays import exact_ids
from ringsim_mpi.particles import Particles

SKIPPED = "_"
"""A column that is not read gets this name."""

_AXES = "xyz"
_ALIASES = {
    "id": "id ids pid particleid particleids hash",
    "mass": "mass masses m",
    "radius": "radius radii r rad",
    "diameter": "diameter diam d",
    **{axis: f"{axis} pos{axis} {axis}pos position{axis} {axis}position r{axis}" for axis in _AXES},
    **{f"v{axis}": f"v{axis} vel{axis} {axis}vel velocity{axis} {axis}velocity {axis}dot" for axis in _AXES},
    **{f"spin_{axis}": f"spin{axis} {axis}spin w{axis} omega{axis}" for axis in _AXES},
    "test": "test istest testparticle",
    "collisionless": "collisionless",
    SKIPPED: "index idx row unnamed0 skip",
}
_MEANINGS = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
REQUIRED = ("mass", "x", "y", "vx", "vy")
_ALL_OR_NONE = (("z", "vz"), ("spin_x", "spin_y", "spin_z"))
_UNIT = re.compile(r"[\[(]([^\[\]()]*)[\])]\s*$")


def split_unit(label: str) -> tuple[str, str]:
    """Split a label such as `vx [m/s]` into its name and its unit."""
    unit = _UNIT.search(label)
    return (label[: unit.start()].strip(), unit.group(1).strip()) if unit else (label.strip(), "")


def meaning_of(label: str) -> str | None:
    """Return the column that a label names, `SKIPPED` for a row index or a blank, or None."""
    key = re.sub(r"[\W_]", "", split_unit(label)[0].lower())
    return _MEANINGS.get(key) if key else SKIPPED


def name_columns(labels: list[str], place: str, needs_radii: bool, warns: bool = True) -> list[str]:
    """Return the meaning of each label, and check that they make up whole particles."""
    names = [meaning_of(label) for label in labels]
    unknown = [label for label, name in zip(labels, names) if name is None]
    quantities = [None if name == SKIPPED else name and name.replace("diameter", "radius") for name in names]
    for k, quantity in enumerate(quantities):
        if quantity and quantity in quantities[:k]:
            raise InputError(f"{place}: {labels[quantities.index(quantity)]!r} and {labels[k]!r} both give {quantity}")
    missing = [name for name in (*REQUIRED, *["radius"] * needs_radii) if name not in quantities]
    for group in _ALL_OR_NONE:
        # With a column that means nothing to us, a missing z may well be a misspelt one.
        if any(name in quantities for name in group) or (unknown and "z" in group):
            missing += [name for name in group if name not in quantities]
    if missing:
        hint = f"; unknown columns: {', '.join(map(repr, unknown))}" if unknown else ""
        if missing == ["radius"]:
            hint += '; add one, or set collisions.model = "none"'
        raise InputError(f"{place}: no column for {', '.join(missing)}{hint}")
    if unknown and warns:
        warn("unknown-columns", f"{place}: ignoring the columns {', '.join(map(repr, unknown))}")
    return [name or SKIPPED for name in names]


def particles_from(columns: dict[str, Any]) -> Particles:
    zero = np.zeros(len(columns["x"]))

    def vectors(prefix: str) -> Any:
        return np.stack([columns.get(prefix + axis, zero) for axis in _AXES], axis=1)

    return Particles(
        position=vectors(""),
        velocity=vectors("v"),
        mass=columns["mass"],
        radius=columns["radius"] if "radius" in columns else np.asarray(columns.get("diameter", zero)) / 2,
        id=exact_ids(columns["id"]) if "id" in columns else None,
        spin=vectors("spin_") if "spin_x" in columns else None,
        test=columns.get("test"),
        collisionless=columns.get("collisionless"),
    )
