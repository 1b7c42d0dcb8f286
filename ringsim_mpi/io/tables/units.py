"""The units that a table states are checked against the scenario's. Nothing is ever converted.

A scenario names no units, but its G tells them: stated units agree with it if G has that value in them.
"""

import math
import re

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.columns import SKIPPED, split_unit
from ringsim_mpi.settings.sections import SI_GRAVITY, is_si

_YEAR, _PARSEC, _SUN = 3.15576e7, 3.0856776e16, 1.98841e30
_IN_SI = {
    "length": {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6}
    | {"au": 1.495978707e11, "pc": _PARSEC, "kpc": 1e3 * _PARSEC},
    "mass": {"kg": 1.0, "g": 1e-3, "t": 1e3, "msun": _SUN, "msol": _SUN, "mearth": 5.9722e24},
    "time": {"s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "day": 86400.0}
    | {"yr": _YEAR, "myr": 1e6 * _YEAR},
}
_NO_UNIT = ("", "-", "1", "code", "code units", "none")
_PER_TIME = re.compile(r"(.*?)\s*(?:/\s*(\w+)|[ .·*]?\b(\w+?)\^?(?:-1|⁻¹))")


def is_unit(text: str) -> bool:
    """Tell whether a text is a known unit of mass, length or speed."""
    return any(
        all(part in _IN_SI[dimension] for dimension, part in _parts(name, text).items()) for name in ("mass", "x", "vx")
    )


def check_units(names: list[str], labels: list[str], G: float, place: str) -> None:
    stated: dict[str, tuple[float, str]] = {}
    for name, label in zip(names, labels):
        unit = split_unit(label)[1]
        if name in (SKIPPED, "id", "test", "collisionless") or unit.lower() in _NO_UNIT:
            continue
        for dimension, part in _parts(name, unit).items():
            if part not in _IN_SI[dimension]:
                raise InputError(f"{place}: the unit of {label!r} is no unit of {dimension} that can be checked")
            size, other = stated.setdefault(dimension, (_IN_SI[dimension][part], label))
            if size != _IN_SI[dimension][part]:
                raise InputError(f"{place}: {other!r} and {label!r} use different units of {dimension}; convert one")

    if is_si(G):
        for size, label in stated.values():
            if size != 1:
                raise InputError(f"{place}: the unit of {label!r} is not SI, but the scenario's are; convert it")
    elif len(stated) == len(_IN_SI):
        implied = SI_GRAVITY * stated["mass"][0] * stated["time"][0] ** 2 / stated["length"][0] ** 3
        if not math.isclose(G, implied, rel_tol=2e-3):
            raise InputError(f"{place}: in this table's units G is {implied:.5g}, but physics.G is {G:.5g}")


def _parts(name: str, unit: str) -> dict[str, str]:
    """Return a column's unit, by dimension."""
    unit = unit.lower().replace("_", "")
    if name == "mass":
        return {"mass": unit}
    if not name.startswith(("v", "spin")):
        return {"length": unit}
    rate = _PER_TIME.fullmatch(unit)
    above, below = (rate.group(1), rate.group(2) or rate.group(3)) if rate else (unit, "")
    if name.startswith("v"):
        return {"length": above, "time": below}
    return {"time": below if above in ("", "1", "rad") else ""}
