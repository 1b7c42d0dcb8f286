"""A file that is written here is whole or absent, whenever the process dies."""

import contextlib
import os
from pathlib import Path

from ringsim_mpi.io.lock import require_not_lost

PARTIAL_SUFFIX = ".partial"


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}{PARTIAL_SUFFIX}")


def publish(partial: Path, path: Path) -> None:
    """Put a finished file on the disk, and only then under its name."""
    _sync(partial)
    require_not_lost(path)
    partial.replace(path)
    with contextlib.suppress(OSError):  # Some file systems cannot sync a folder.
        _sync(path.parent)


def write_atomically(path: Path, content: str | bytes) -> None:
    require_not_lost(path)
    partial = partial_name(path)
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        publish(partial, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
