"""Digests identify the source from which a kernel is compiled: its module, and all that this imports in turn.

Only modules that hold compiled code count, so kernels must take their constants from such modules. The files are read
on import, as that is the code which this process compiles, whatever becomes of them later.
"""

import functools
import hashlib
import re
import sys
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).resolve().parent.parent
_HOLDS_COMPILED_CODE = re.compile(
    rb"\n[ \t]*(@(kernel|inline|method|subroutine)\b|(from|import) numba\b|class \w+\(Compiled\))"
)
_IMPORTS = re.compile(rb"from (ringsim_mpi[\w.]*) import (\([^)]*\)|.*)")
_read: dict[Path, bytes] = {path: path.read_bytes() for path in _PACKAGE.rglob("*.py")}


class _Module(NamedTuple):
    digest: str
    """The digest is empty for a module that holds no compiled code."""
    imports: list[Path]


def has_source(module: str) -> bool:
    return bool(_source(_file_of(module)).digest)


@functools.cache
def source_digest(module: str) -> str:
    """Return a digest of all the compiled code that a module could use."""
    reached = {_file_of(module), _PACKAGE / "kernels" / "__init__.py"}
    pending = list(reached)
    while pending:
        found = set(_source(pending.pop()).imports) - reached
        reached |= found
        pending += found
    return hashlib.sha256("".join(sorted(_source(path).digest for path in reached)).encode()).hexdigest()


def are_sources_unchanged() -> bool:
    """Tell whether every file is still as it was. If not, this process may hold code of both versions."""
    return all(_bytes_of(path) == text for path, text in list(_read.items()) if _source(path).digest)


def _file_of(module: str) -> Path:
    return Path(getattr(sys.modules.get(module), "__file__", None) or "").resolve()


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


@functools.cache
def _source(path: Path) -> _Module:
    text = _read[path] if path in _read else _read.setdefault(path, _bytes_of(path))
    imports = []
    for module, names in _IMPORTS.findall(text):
        place = _PACKAGE.parent.joinpath(*module.decode().split("."))
        modules = [place / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
        imports += [file for file in (place.with_suffix(".py"), place / "__init__.py", *modules) if file in _read]
    counts = _HOLDS_COMPILED_CODE.search(text) if path.is_relative_to(_PACKAGE) else text
    return _Module(hashlib.sha256(text).hexdigest() if counts else "", imports)
