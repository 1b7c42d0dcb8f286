"""Settings may nest only so deep. The check precedes tomllib, whose memory goes as the square of a key's dots."""

import itertools
import re
import tomllib
from typing import Any

from ringsim_mpi.errors import InputError

MAX_DEPTH = 8

# A string that is never closed matches too, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*'?"
    r"|#.*"
)
_KEY_OR_VALUE = re.compile(r"[^=,\[\]{}\n]+")
_BRACKET = re.compile(r"[\[\]{}]")


def require_shallow(depth: int, place: str) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"{place} is nested too deeply: the limit is {MAX_DEPTH} parts of a key, or levels of a value")


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """Parse TOML. Bad text raises a ValueError, which is an InputError if it is nested too deeply."""
    bare = _STRING_OR_COMMENT.sub("", text)
    require_shallow(max((word.count(".") + 1 for word in _KEY_OR_VALUE.findall(bare)), default=0), place)
    levels = itertools.accumulate(1 if bracket in "[{" else -1 for bracket in _BRACKET.findall(bare))
    require_shallow(max(levels, default=0), place)
    return tomllib.loads(text)
