"""This module tells a file that is still as we wrote it from one of the user's, and keeps theirs.

A file that we may want to replace later ends with a seal: a digest of the rest of it, in a place that its format
gives to comments. Any edit breaks the seal, and it goes with the file wherever that is copied. A table has no such
place that every program would pass over, so its seal is a hidden file beside it.
"""

import hashlib
import itertools
import os
import struct
import zlib
from collections.abc import Callable
from pathlib import Path

from ringsim_mpi.errors import RingsimError, warn
from ringsim_mpi.io.atomic import write_atomically


def _png_chunk(text: bytes) -> bytes:
    body = b"tEXtComment\0" + text
    return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))


_COMMENTS: dict[str, Callable[[bytes], bytes]] = {
    ".toml": lambda text: b"\n# %s\n" % text,
    ".pdf": lambda text: b"%% %s\n" % text,
    **dict.fromkeys((".svg", ".html", ".htm"), lambda text: b"<!-- %s -->\n" % text),
    ".png": _png_chunk,
    ".gif": lambda text: b"\x21\xfe%c%s\0" % (len(text), text),
    ".mp4": lambda text: struct.pack(">I4s", 8 + len(text), b"free") + text,
}
_END_MARK_BYTES = {".png": 12, ".gif": 1}
"""The number of bytes that must stay last in a file of each format."""


def can_be_sealed(path: Path) -> bool:
    return path.suffix.lower() in _COMMENTS


def sealed(content: bytes, path: Path) -> bytes:
    """Return the content with its seal, in the format that the file's name implies."""
    suffix = path.suffix.lower()
    cut = len(content) - _END_MARK_BYTES.get(suffix, 0)
    return content[:cut] + _COMMENTS[suffix](_digest(content)) + content[cut:]


def write_table(path: Path, text: str) -> None:
    """Replace a table, but set it aside if the user has changed it. It stays sealed whenever the process dies."""
    content = text.encode(errors="replace")
    try:
        if not (path.is_file() and path.read_bytes() == content):
            make_way(path)
        contents = [content, path.read_bytes()] if path.is_file() else [content]
        write_atomically(_seal_beside(path), b"\n".join(map(_digest, contents)))
        write_atomically(path, content)
    except OSError as error:
        raise RingsimError(f"cannot write {path}: {error.strerror or error}") from None


def remove_if_ours(path: Path) -> None:
    if is_ours(path):
        path.unlink()


def _seal_beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.seal")


def _digest(content: bytes) -> bytes:
    return b"as written by ringsim_mpi: " + hashlib.sha256(content).hexdigest()[:16].encode()


def is_ours(path: Path) -> bool:
    """Tell whether a file has an unbroken seal. We make no links."""
    try:
        if path.is_symlink() or not path.is_file():
            return False
        content = path.read_bytes()
        if not can_be_sealed(path):
            return _digest(content) in _seal_beside(path).read_bytes().splitlines()
    except OSError:
        return False
    cut = len(content) - _END_MARK_BYTES.get(path.suffix.lower(), 0)
    return content == sealed(content[: cut - len(sealed(b"", path))] + content[cut:], path)


def unused_name(path: Path) -> Path:
    names = (path if n == 1 else path.with_stem(f"{path.stem}-{n}") for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def kept_name(path: Path) -> Path:
    """Return the new name for a file that is in the way. Nothing of ours ever deletes one of these names."""
    return unused_name(path.with_stem(f"{path.stem}.kept"))


def set_aside(path: Path) -> None:
    kept = path.rename(kept_name(path))
    warn("file-kept", f"{path} was changed or made by something else, so it is kept as {kept.name}")


def make_way(path: Path) -> None:
    """Set aside whatever has the name of a sealed file that is about to be written, if it would be a loss."""
    if os.path.lexists(path) and path.lstat().st_size and not is_ours(path):
        set_aside(path)
