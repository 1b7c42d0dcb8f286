"""Digests identify the source files from which kernels are compiled.

They are taken on import, as that is the code which this process compiles, whatever becomes of the files later.
"""

import hashlib
import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
_HOLDS_COMPILED_CODE = re.compile(rb"\n[ \t]*(@(kernel|inline|method|subroutine)|(from|import) numba)\b")
_digests: dict[str, str] = {}


def file_digest(file: str) -> str:
    """Return the digest that a file had when it was first asked for, or "" if it could not be read."""
    if file not in _digests:
        _digests[file] = _read_digest(file)
    return _digests[file]


def are_sources_unchanged() -> bool:
    """Return whether every file is still as it was. If not, this process may hold code of both versions."""
    return all(_read_digest(file) == digest for file, digest in list(_digests.items()))


def _read_digest(file: str) -> str:
    try:
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    except OSError:
        return ""


def _package_digest() -> str:
    """Hash every module that holds compiled code. Kernels take constants from such modules only."""
    for path in sorted(_PACKAGE.rglob("*.py")):
        if _HOLDS_COMPILED_CODE.search(b"\n" + (source := path.read_bytes())):
            _digests[str(path)] = hashlib.sha256(source).hexdigest()
    return hashlib.sha256(" ".join(_digests.values()).encode()).hexdigest()


PACKAGE_DIGEST = _package_digest()
