"""A LAMMPS text dump holds frames of `ITEM:` sections, of which the last, `ITEM: ATOMS`, is a table."""

import re
from dataclasses import dataclass

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.tables.cells import clean, is_blank, is_comment
from ringsim_mpi.io.tables.columns import SKIPPED
from ringsim_mpi.io.tables.header import TableHeader
from ringsim_mpi.io.tables.lines import Line, TextFile

_ITEM = re.compile(r"\s*ITEM:\s*(UNITS|TIMESTEP|TIME|NUMBER OF ATOMS|BOX BOUNDS|ATOMS)\b(.*)")
_UNITS_ITEM = re.compile(r"^[ \t\xa0\ufeff]*ITEM:[ \t\xa0]*UNITS\b", re.MULTILINE)
_LONGEST_HEADER = 100
_UNITS = {"si": ("kg", "m"), "cgs": ("g", "cm")}
_POSITIONS = ("", "u", "s", "su")
"""These endings of an axis's name, best first, stand for plain, unwrapped, scaled, and scaled unwrapped positions."""


@dataclass(frozen=True)
class Frame:
    header: TableHeader
    end: int
    """The frame's last row ends just before this offset."""
    atoms: int
    scales: dict[str, tuple[float, float]]
    """The scales are the box's lower bound and length, on each axis whose positions are fractions of the box."""
    units: str
    """The dump states this unit style, such as `cgs`. It is empty if the dump states none."""


def is_item(line: str) -> bool:
    return _ITEM.match(line) is not None


def read_frame(file: TextFile, start: int, is_chosen: bool) -> Frame:
    """Read the frame at an offset. Unless the user has chosen it, it must be the only one."""
    items, line, first_row = _read_items(file, start)
    place = file.place(line.offset)
    if not re.fullmatch(r"[0-9]{1,18}", atoms := "".join(items.get("NUMBER OF ATOMS", [])[1:]).strip()):
        raise InputError(f"{place}: the frame has no ITEM: NUMBER OF ATOMS with a whole number under it")
    end = _next_item(file, first_row)
    if end < file.size and not is_chosen:
        raise InputError(
            f"{file.path} holds several frames: choose one with particles.skip_lines, which is 0 for the first "
            f"and {_lines_above_last_frame(file, start)} for the last"
        )
    labels, scaled = _labels(items["ATOMS"][0].split())
    units = _units_above(file, line.offset)
    if units not in ("", "lj", *_UNITS):
        raise InputError(f"{place}: the dump's units are {units!r}, but only si, cgs and lj can be checked")
    if units in _UNITS:
        labels = [_with_unit(label, *_UNITS[units]) for label in labels]
    scales = {axis: _side(items.get("BOX BOUNDS", []), axis, place) for axis in scaled}
    return Frame(TableHeader(line, None, labels), end, int(atoms), scales, units)


def _read_items(file: TextFile, start: int) -> tuple[dict[str, list[str]], Line, int]:
    """Return each item's lines, from the rest of its own on; the line `ITEM: ATOMS`; and the offset after that."""
    items: dict[str, list[str]] = {}
    lines: list[str] = []
    for _, (offset, raw) in zip(range(_LONGEST_HEADER), file.lines(start)):
        if item := _ITEM.match(text := clean(raw)):
            if item[1] in items:  # The next frame has begun.
                break
            lines = items[item[1]] = [item[2]]
            if item[1] == "ATOMS":
                return items, Line(offset, text), file.next_line(offset)
        elif not (is_blank(text) or is_comment(text)):
            lines.append(text)
    raise InputError(f"{file.place(start)}: this frame of a LAMMPS dump has no ITEM: ATOMS")


def _units_above(file: TextFile, end: int) -> str:
    """Return the last unit style stated above an offset. LAMMPS states it once, before a run's first frame."""
    last = None
    for offset, text in file.chunks(file.start, end):
        if "UNITS" in text and (found := list(_UNITS_ITEM.finditer(text))):
            last = offset, text.count("\n", 0, found[-1].start())
    if last is None:
        return ""
    below = (clean(line.text) for line in file.lines(file.skip_lines(last[0], last[1] + 1)))
    style = next(text for text in below if not (is_blank(text) or is_comment(text)))
    return "" if is_item(style) else style.strip()


def _next_item(file: TextFile, start: int) -> int:
    for offset, text in file.chunks(start, file.size):
        if (found := text.find("ITEM:")) >= 0:
            return file.skip_lines(offset, text.count("\n", 0, found))
    return file.size


def _lines_above_last_frame(file: TextFile, start: int) -> int:
    """Return the number of lines above the last `ITEM: TIMESTEP`, where the last frame can be taken to start."""
    last = file.line_number(start) - 1
    above = last
    for _, text in file.chunks(start, file.size):
        if (found := text.rfind("ITEM: TIMESTEP")) >= 0:
            last = above + text.count("\n", 0, found)
        above += text.count("\n")
    return last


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
