"""Overrides change settings by dotted key, from Python or from `--set`."""

import contextlib
import copy
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.scenario.messages import annotations_at, models_in, shortened, takes_only_text
from ringsim_mpi.settings.nesting import parse_toml, require_shallow


def parse_assignment(model: Any, text: str) -> tuple[str, Any]:
    """Parse KEY=VALUE, whose value is TOML. A bare word is a string, and so is anything for a key that wants one."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set needs KEY=VALUE, such as gravity.opening_angle=0.5, not {text!r}")
    if takes_only_text(model, key) and not value.startswith(("'", '"')):
        return key, value
    try:
        return key, parse_toml(f"value = {_with_zeros(value)}", f"--set {shortened(key)}")["value"]
    except InputError:
        raise
    except ValueError:
        return key, value


def parse_variation(model: Any, text: str) -> tuple[str, list[Any]]:
    """Parse KEY=VALUE,VALUE,... Each value is read as `parse_assignment` would read it."""
    key, equals, values = (part.strip() for part in text.partition("="))
    if not (key and equals and values):
        raise InputError(f"--vary needs KEY=VALUE,VALUE, such as particles.optical_depth=0.3,0.5, not {text!r}")
    if not takes_only_text(model, key) or values.startswith(("'", '"')):
        with contextlib.suppress(ValueError):
            return key, parse_toml(f"values = [{_with_zeros(values)}]", f"--vary {shortened(key)}")["values"]
    if not all(parts := [part.strip() for part in values.split(",")]):
        raise InputError(f"--vary {text!r} has an empty value")
    return key, [parse_assignment(model, f"{key}={part}")[1] for part in parts]


def _with_zeros(text: str) -> str:
    """Write numbers such as .6 and 5. as TOML needs them, unless some of the text is in quotes."""
    if "'" in text or '"' in text:
        return text
    return re.sub(r"(?<=\d)\.(?!\d)", ".0", re.sub(r"(?<!\d)\.(?=\d)", "0.", text))


def apply_overrides(
    model: Any, settings: dict[str, Any], overrides: Mapping[str, Any], drop_alternatives: bool = True
) -> dict[str, Any]:
    settings = copy.deepcopy(settings)
    changes = dict(flattened(overrides))
    if drop_alternatives:
        _drop_other_source_of_particles(settings, changes)
        _make_room_for_tiles(settings, changes)
    for key, value in changes.items():
        *path, name = key.split(".")
        table: Any = settings
        for part in path:
            if isinstance(table, list):
                table = _entry(table, part, key)
                continue
            table = table.setdefault(part, {})
            if not (isinstance(table, dict) or (part == "bodies" != path[-1] and isinstance(table, list))):
                raise InputError(f"cannot set {key}: {part} is not a table of keys")
        if drop_alternatives and value is not None:
            models = [m for annotation in annotations_at(model, path) for m in models_in(annotation)]
            rivals = {rival for m in models for keys in m.alternatives if name in keys for rival in keys}
            for rival in rivals:
                if changes.get(".".join([*path, rival])) is None:
                    table.pop(rival, None)
        if value is None:
            table.pop(name, None)
        else:
            table[name] = value
    return settings


def combined(model: Any, earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Return two sets of overrides as one, without those earlier keys for which a later one stands."""
    return dict(flattened(apply_overrides(model, apply_overrides(model, {}, earlier, drop_alternatives=False), later)))


def _entry(tables: list[Any], number: str, key: str) -> dict[str, Any]:
    if not (number.isdecimal() and int(number) < len(tables) and isinstance(entry := tables[int(number)], dict)):
        raise InputError(f"cannot set {key}: the bodies are numbered from 0 to {len(tables) - 1}")
    return entry


def _drop_other_source_of_particles(settings: dict[str, Any], changes: dict[str, Any]) -> None:
    """Drop the old `particles` table if a file replaces a generator, or a generator anything but itself."""
    old = settings.get("particles")
    names_source = changes.get("particles.file") or changes.get("particles.generator")
    if isinstance(old, dict) and names_source and old.get("generator") != changes.get("particles.generator"):
        del settings["particles"]


def _make_room_for_tiles(settings: dict[str, Any], changes: dict[str, Any]) -> None:
    """Drop the box's size, which new tiles bring with them."""
    box, particles = (table if isinstance(table := settings.get(name), dict) else {} for name in ("box", "particles"))
    if changes.get("particles.tile") not in (None, particles.get("tile")):
        box.pop("size", None)


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        dotted = f"{prefix}{key}"
        require_shallow(dotted.count(".") + 1, shortened(dotted))
        if isinstance(value, Mapping):
            yield from flattened(value, f"{dotted}.")
        else:
            yield dotted, _plain(value, shortened(dotted))


def _plain(value: Any, key: str, depth: int = 0) -> Any:
    """Return a value as TOML would have given it."""
    require_shallow(depth, key)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, key, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {name: _plain(item, key, depth + 1) for name, item in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value
