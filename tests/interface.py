"""The names that the manual shows. Run as a script, this prints the list for `released.json`."""

import inspect
import json
import re
import sys
import typing

import pydantic
import typer

import ringsim_mpi as rs
from ringsim_mpi import analysis, plot
from ringsim_mpi.cli.app import app
from tests.support import ROOT


def interface():
    return sorted(
        {
            *_names(rs, ""),
            *_names(analysis, "analysis."),
            *_names(plot, "plot."),
            *_flags(),
            *_keys(rs.Scenario, "key "),
        }
    )


def _names(module, prefix):
    for name in module.__all__:
        yield from _members(getattr(module, name), prefix + name)


def _members(thing, name):
    yield name
    is_class, is_model = inspect.isclass(thing), inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel)
    if inspect.isroutine(thing) or (is_class and not is_model and not issubclass(thing, Exception)):
        yield from _arguments(thing, name)
    if is_class:
        fields = getattr(thing, "__dataclass_fields__", ())
        yield from (f"{name}.{field}" for field in fields if not field.startswith("_"))
        for member in _listed(name) or vars(thing):
            if not member.startswith("_") and not issubclass(thing, Exception):
                yield from _members(getattr(thing, member), f"{name}.{member}")


def _listed(name):
    """The members of a class for which the page of the API picks some."""
    page = (ROOT / "docs" / "api.md").read_text()
    found = re.search(rf"autoclass:: ringsim_mpi\.{name}\b.*\n +:members: (.+)", page)
    return found and found[1].split(", ")


def _arguments(function, name):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name.startswith("_"):
            continue
        yield f"{name}({argument.name})"
        if argument.kind == argument.POSITIONAL_OR_KEYWORD:
            yield f"{name}({argument.name}) at {place}"
        if argument.default is not argument.empty:
            yield f"{name}({argument.name}) optional"


def _flags():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        yield from (
            f"ringsim {name} {flag}" for option in command.params for flag in option.opts + option.secondary_opts
        )


def _keys(annotation, key):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        for name, field in annotation.model_fields.items():
            yield key + name
            yield from _keys(field.annotation, f"{key}{name}.")
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"{key[:-1]} = {value}" for value in typing.get_args(annotation))
    else:
        for part in typing.get_args(annotation):
            yield from _keys(part, key)


if __name__ == "__main__":
    json.dump(interface(), sys.stdout, indent=0)
