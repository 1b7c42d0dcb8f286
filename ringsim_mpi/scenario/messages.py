"""Pydantic's findings are turned into one sentence that names the key."""

import difflib
import types
import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from ringsim_mpi.settings.contents import GENERATORS

_SYMBOLS = {
    "tau": "particles.optical_depth",
    "sigma": "particles.surface_density",
    "rho": "particles.density",
    "epsilon": "collisions.restitution",
    "theta": "gravity.opening_angle",
}
"""Papers have these symbols for keys whose names are nothing like them."""


def models_in(annotation: Any) -> list[Any]:
    """Return the tables that a key's annotation allows, however deep in unions and lists."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in typing.get_args(annotation) for model in models_in(argument)]


def annotations_at(model: Any, path: list[str]) -> list[Any]:
    """Return the annotations of a key, given in parts: one for each kind of table that has it."""
    annotations = [model]
    for part in path:
        if not part.isdecimal():  # A decimal part is the number of a body.
            tables = [table for annotation in annotations for table in models_in(annotation)]
            annotations = [table.model_fields[part].annotation for table in tables if part in table.model_fields]
    return annotations


def takes_only_text(model: Any, key: str) -> bool:
    """Tell whether a dotted key is known, and every value that it can have is a string."""
    annotations = annotations_at(model, key.split("."))
    return bool(annotations) and all(map(_is_text, annotations))


def _is_text(annotation: Any) -> bool:
    if typing.get_origin(annotation) in (typing.Union, types.UnionType, typing.Literal):
        return all(map(_is_text, typing.get_args(annotation)))
    return annotation in (str, types.NoneType) or isinstance(annotation, str)


def dotted_keys(model: Any, prefix: str = "") -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        tables = models_in(field.annotation)
        keys += [key for table in tables for key in dotted_keys(table, f"{prefix}{name}.")] or [prefix + name]
    return list(dict.fromkeys(keys))


def explain(error: ValidationError, model: Any) -> str:
    known = dotted_keys(model)
    # A misspelt key often causes the other findings, such as a missing one.
    findings = sorted(error.errors(), key=lambda finding: finding["type"] != "extra_forbidden")
    first = findings[0]
    if first["type"] == "extra_forbidden":
        return _unknown_key(first["loc"], known)
    key = _key_at(first["loc"], known)
    if first["type"] == "value_error":
        place = f"{key}.{first['loc'][1]}" if key == "bodies" else key
        return (f"[{place}]: " if key else "") + str(first["ctx"]["error"])
    if first["type"] == "missing":
        return f"{key} is missing"
    if first["type"] == "union_tag_invalid":
        return f"particles.generator is {first['input']['generator']!r}, but should be one of {', '.join(GENERATORS)}"
    if first["type"] == "model_type":
        return f"{key} should be a table of keys, not {_shown(first['input'])}"
    wishes = [finding["msg"] for finding in findings if _key_at(finding["loc"], known) == key]
    wishes = [wish.removeprefix("Input should ").removeprefix("List should ") for wish in dict.fromkeys(wishes)]
    wish = ", or ".join(wishes).replace("a valid ", "a ").replace("a integer", "a whole number")
    if isinstance(first["input"], str) and "," in first["input"]:
        wish = wish.replace("be a list", "be a list in square brackets")
    verb = "holds" if isinstance(first["loc"][-1], int) else "is"
    return f"{key} {verb} {_shown(first['input'])}, but should {wish.replace(' after validation', '')}"


def _shown(value: Any) -> str:
    return shortened(repr(value))


def shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def _key_at(location: tuple[int | str, ...], known: list[str]) -> str:
    """Return the dotted key in a location, without list indices and the names of union members."""
    key = ""
    for part in location:
        longer = f"{key}.{part}" if key else str(part)
        if any(name == longer or name.startswith(longer + ".") for name in known):
            key = longer
    return key


def _unknown_key(location: tuple[int | str, ...], known: list[str]) -> str:
    table, name = _key_at(location[:-1], known), shortened(str(location[-1]))
    key = f"{table}.{name}" if table else name
    if key in known:
        kind = str(location[1]).strip("<>")
        return f"{key} does not go with " + ("particles.file" if kind == "table" else f"the {kind} generator")
    tables = sorted({other.rpartition(".")[0] for other in known} - {""})
    siblings = {other.rpartition(".")[2]: other for other in known + tables if other.rpartition(".")[0] == table}
    nearest = (
        [other for other in known if other.rpartition(".")[2].lower() == name.lower()]
        or [other for other in known if other == _SYMBOLS.get(name.lower())]
        or [other for start, other in siblings.items() if len(name) > 2 and start.startswith(name)]
        or [siblings[match] for match in difflib.get_close_matches(name, siblings, 1)]
        or difflib.get_close_matches(key, known + tables, 1, cutoff=0.0)
    )
    return f"unknown key {key}; the nearest known one is {nearest[0]}"
