"""Pydantic holds the arguments of a public function to its annotations, so that a wrong one is refused by name."""

import errno
import functools
import inspect
import numbers
import os
import reprlib
import types
import typing
from collections.abc import Callable, Collection, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from pydantic import ConfigDict, InstanceOf, TypeAdapter

from ringsim_mpi.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_WORDS = {
    bool: "True or False",
    int: "a whole number below 2^63",
    float: "a number",
    str: "a path",
    os.PathLike: "a path",
    Callable: "a function",
    Mapping: "a dictionary",
    Sequence: "a list of such",
    types.NoneType: "None",
}


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function refuse arguments of other kinds than it declares, and get numpy's numbers as Python's."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given = signature.bind(*arguments, **keywords)
        for name, value in given.arguments.items():
            if (kind := function.__annotations__.get(name, Any)) is not Any:
                given.arguments[name] = checked_value(name, value, kind)
        return function(*given.args, **given.kwargs)

    return call


def checked_value(name: str, value: Any, kind: Any) -> Any:
    """Return a value as the kind that an annotation describes, or refuse it."""
    adapter = _adapter(kind)
    try:
        return adapter.validate_python(_plain(value), strict=kind is not bool)
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{name} is {shown(value)}, but must be {_in_words(kind)}") from None


def shown(value: object) -> str:
    """Return a short form of any value, for a message of one line."""
    try:
        return " ".join(reprlib.repr(value).split())
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Build a validator at its first use, as building all would slow the import."""
    if isinstance(kind, type) and kind not in _WORDS:  # Or pydantic would make a Scenario of any dictionary.
        return TypeAdapter(InstanceOf[kind])
    return TypeAdapter(kind, config=ConfigDict(arbitrary_types_allowed=True))


def _plain(value: Any) -> Any:
    """Return a value as strict validation takes it: lists and arrays as tuples, and whole numbers as int."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, numbers.Real):
        number: Any = value
        return int(number) if abs(number) < 2**63 and number == int(number) else float(number)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, str | os.PathLike):
        try:
            Path(value).lstat()
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                raise ValueError from None
    elif isinstance(value, Collection) and not isinstance(value, bytes | Set):
        return tuple(map(_plain, value))
    return value


def _in_words(kind: Any) -> str:
    origin = typing.get_origin(kind) or kind
    parts = typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(map(_in_words, parts)))
    if origin is tuple:
        return f"{len(parts)} {'whole ' * (parts[0] is int)}numbers"
    return _WORDS.get(origin) or f"a {getattr(origin, 'public_name', origin.__name__)}"
