"""A LAMMPS text dump holds frames of `ITEM:` sections, of which the last, `ITEM: ATOMS`, is a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.columns import SKIPPED
from ringsim_mpi.io.tables.dialect import Dialect, is_remark
from ringsim_mpi.io.tables.lines import TextFile

ITEM = re.compile(r"\s*ITEM:\s*(UNITS|TIMESTEP|TIME|NUMBER OF ATOMS|BOX BOUNDS|ATOMS)\b(.*)")

_UNITS = {"si": ("kg", "m"), "cgs": ("g", "cm")}
_POSITIONS = ("", "u", "s", "su")
"""These endings of an axis's name, best first, stand for plain, unwrapped, scaled, and scaled unwrapped positions."""


@dataclass(frozen=True)
class Frame:
    dialect: Dialect
    end: int
    """The offset just past the frame's last row."""
    atoms: int
    scales: dict[str, tuple[float, float]]
    """The box's lower bound and length, on each axis whose positions are fractions of the box."""
    units: str
    """The unit style that the dump states, such as `cgs`, or nothing."""


def read_frame(file: TextFile, first: int, is_chosen: bool) -> Frame:
    """Read the frame that begins at a line. Unless the user has chosen it, it must be the only one."""
    items = _items(file)
    frame: dict[str, list[str]] = {}
    units = ""
    for number, name, lines in items:
        if name == "UNITS":  # LAMMPS states them once, before a run's first frame.
            units = "".join(lines[1:2]).strip()
        if number < first:
            continue
        if name in frame:  # The next frame has begun.
            break
        frame[name] = lines
        if name == "ATOMS":
            break
    if "ATOMS" not in frame:
        raise InputError(f"{file.place(first)}: this frame of a LAMMPS dump has no ITEM: ATOMS")
    place = file.place(number)
    if not re.fullmatch(r"[0-9]{1,18}", atoms := "".join(frame.get("NUMBER OF ATOMS", [])[1:]).strip()):
        raise InputError(f"{place}: the frame has no ITEM: NUMBER OF ATOMS with a whole number under it")
    following = next(items, None)
    if following and not is_chosen:
        last = max((start for start, name, _ in [following, *items] if name == "TIMESTEP"), default=first)
        raise InputError(
            f"{file.path} holds several frames: choose one with particles.skip_lines, which is 0 for the first "
            f"and {last - 1} for the last"
        )
    labels, scaled = _labels(frame["ATOMS"][0].split())
    if units not in ("", "lj", *_UNITS):
        raise InputError(f"{place}: the dump's units are {units!r}, but only si, cgs and lj can be checked")
    if units in _UNITS:
        labels = [_with_unit(label, *_UNITS[units]) for label in labels]
    scales = {axis: _side(frame.get("BOX BOUNDS", []), axis, place) for axis in scaled}
    end = file.offset_of(following[0]) if following else file.size
    return Frame(Dialect(labels, number=number), end, int(atoms), scales, units)


def _items(file: TextFile) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each item's line number, its name, and the rest of its own line with up to three lines below that."""
    item: tuple[int, str, list[str]] = (0, "", [])
    for number, text in file.lines():
        if "ITEM:" in text and (found := ITEM.match(text)):
            yield item
            item = (number, found[1], [found[2]])
        elif len(item[2]) < 4 and not is_remark(text):
            item[2].append(text)
    yield item


def _labels(attributes: list[str]) -> tuple[list[str], list[str]]:
    """Return our names for the columns, and the scaled axes. Of several forms of one quantity, the best is read."""
    names = {"type": SKIPPED, "element": SKIPPED} | ({"diameter": SKIPPED} if "radius" in attributes else {})
    scaled = []
    for axis in "xyz":
        forms = [axis + form for form in _POSITIONS if axis + form in attributes]
        names |= dict.fromkeys([*forms, f"i{axis}"], SKIPPED) | dict.fromkeys(forms[:1], axis)
        if forms and "s" in forms[0]:
            scaled.append(axis)
    return [names.get(attribute, attribute) for attribute in attributes], scaled


def _with_unit(label: str, mass: str, length: str) -> str:
    units = {"mass": mass} | dict.fromkeys(("radius", "diameter", *"xyz"), length)
    units |= {f"v{axis}": f"{length}/s" for axis in "xyz"}
    return f"{label} [{units[label]}]" if label in units else label


def _side(bounds: list[str], axis: str, place: str) -> tuple[float, float]:
    try:
        low, high = map(float, bounds[1 + "xyz".index(axis)].split())
    except (ValueError, IndexError):
        raise InputError(f"{place}: scaled positions need the bounds of a box without tilt: dump x y z") from None
    return low, high - low
