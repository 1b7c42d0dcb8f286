"""Scenario files are found by name or by path, and read as TOML."""

import codecs
import contextlib
import difflib
import os
import re
from pathlib import Path
from typing import Any

import charset_normalizer

from ringsim_mpi.errors import InputError
from ringsim_mpi.settings.nesting import parse_toml

MAX_SCENARIO_BYTES = 2**20
PATH_KEYS = "particles.file", "box.inflow"

_BUILT_IN = Path(__file__).resolve().parent / "built_in"
_WIDE_ENCODINGS = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]


def built_in_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def find_scenario(source: str | os.PathLike[str]) -> Path:
    name = os.fspath(source)
    built_in = built_in_scenarios()
    if name in built_in:
        return built_in[name]
    if os.path.exists(name) or name.endswith(".toml") or os.sep in name:  # noqa: PTH110
        return Path(name)
    nearest = difflib.get_close_matches(name, built_in, 1)
    hint = f"did you mean {nearest[0]}?" if nearest else f"the built-in ones are {', '.join(built_in)}"
    raise InputError(f"no scenario or file is named {name!r}; {hint}")


def absolute(name: str, folder: Path) -> Path:
    if "\0" in name:
        raise InputError(f"the path {name!r} has a NUL character, which no file's name can have")
    return Path(os.path.realpath(folder / os.path.expanduser(name)))  # noqa: PTH111


def make_paths_absolute(settings: dict[str, Any], folder: Path) -> None:
    for name, key in (dotted.split(".") for dotted in PATH_KEYS):
        if isinstance(table := settings.get(name), dict) and isinstance(table.get(key), str):
            table[key] = str(absolute(table[key], folder))


def read_scenario(path: Path) -> dict[str, Any]:
    return parse_scenario(read_text(path), path)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SCENARIO_BYTES + 1)
    except IsADirectoryError:
        advice = "`resume` goes on with a run, and `run` starts a new one from one of its snapshots"
        raise InputError(f"cannot read the scenario {path}: Is a directory. {advice}") from None
    except OSError as error:
        raise InputError(f"cannot read the scenario {path}: {error.strerror}") from None
    if data.startswith((b"\x89HDF", b"PK\x03\x04")):
        raise InputError(f"{path} holds particles, not settings: name a scenario, and give this as its particles.file")
    if len(data) > MAX_SCENARIO_BYTES:
        raise InputError(f"{path} is over {MAX_SCENARIO_BYTES // 2**20} MiB, too large for a scenario file")
    return re.sub(r"\r\n?", "\n", data.decode(encoding_of(data), "replace").removeprefix("\ufeff"))


def encoding_of(start: bytes) -> str:
    """Return an encoding, with its byte order, for a file that starts with these bytes."""
    if b"\0" in start and (guess := charset_normalizer.from_bytes(start, cp_isolation=_WIDE_ENCODINGS).best()):
        return guess.encoding
    # Keys and numbers are the same in every code page, and a guess from one accent would garble a file's name.
    with contextlib.suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf_8")().decode(start)
        return "utf_8"
    return "cp1252"


def parse_scenario(text: str, path: Path) -> dict[str, Any]:
    """Return the settings in the text of the file at `path`."""
    try:
        settings = parse_toml(text, str(path))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quote_line(text, str(error))}") from None
    if not settings:
        raise InputError(f"{path} has no settings")
    make_paths_absolute(settings, path.parent)
    return settings


def _quote_line(text: str, message: str) -> str:
    """Quote the line that a parser's message points at, and spell out invisible characters such as no-break spaces."""
    found = re.search(r"at line (\d+)", message)
    return "" if found is None else ": " + repr(text.split("\n")[int(found[1]) - 1][:80])
