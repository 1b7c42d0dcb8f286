"""The arguments of a public function are held to its annotations, so that a wrong one is refused by name."""

import contextlib
import errno
import functools
import inspect
import itertools
import numbers
import os
import reprlib
import types
import typing
from collections.abc import Callable, Collection, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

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
    types.NoneType: "None",
}


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function refuse arguments of other kinds than it declares, and get numpy's numbers as Python's."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given = signature.bind(*arguments, **keywords)
        for name, value in given.arguments.items():
            given.arguments[name] = checked_value(name, value, signature.parameters[name].annotation)
        return function(*given.args, **given.kwargs)

    return call


def checked_value(name: str, value: Any, kind: Any) -> Any:
    """Return a value as the kind that an annotation describes, or refuse it."""
    try:
        return _as_kind(value, kind)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {shown(value)}, but must be {_in_words(kind)}") from None


def shown(value: object) -> str:
    """Return a short form of any value, for a message of one line."""
    try:
        return " ".join(reprlib.repr(value).split())
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"


def _as_kind(value: Any, kind: Any) -> Any:
    origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
    if kind in (Any, inspect.Parameter.empty):
        return value
    if origin in (typing.Union, types.UnionType):
        for part in parts:
            with contextlib.suppress(TypeError, ValueError, OverflowError):
                return _as_kind(value, part)
    elif origin in (tuple, Sequence):
        if isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping | Set):
            kinds = parts if origin is tuple else itertools.repeat(parts[0], len(value))
            return tuple(_as_kind(item, part) for item, part in zip(value, kinds, strict=True))
    elif origin in (bool, int, float):
        number = value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value
        is_real = isinstance(number, numbers.Real)
        if is_real and (origin is float or (origin(number) == number and abs(number) < 2**63)):
            return origin(number)
    elif isinstance(value, origin) and (origin not in (str, os.PathLike) or _can_name_a_file(value)):
        return value
    raise TypeError


def _can_name_a_file(path: Any) -> bool:
    try:
        Path(path).lstat()
    except OSError as error:
        return error.errno != errno.ENAMETOOLONG
    return True


def _in_words(kind: Any) -> str:
    origin, parts = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(map(_in_words, parts)))
    if origin in (tuple, Sequence):
        return f"{len(parts)} {'whole ' * (parts[0] is int)}numbers" if origin is tuple else "a list of such"
    return _WORDS.get(origin) or f"a {getattr(origin, 'public_name', origin.__name__)}"
