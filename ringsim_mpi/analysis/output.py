"""The place for a picture or an export is checked before the work, and the file is whole or absent after it."""

import contextlib
import os
from collections.abc import Collection, Iterator
from pathlib import Path

from ringsim_mpi.errors import InputError, RingsimError
from ringsim_mpi.io.atomic import partial_name, publish
from ringsim_mpi.io.ownership import can_be_sealed, make_way, sealed


def check_output(path: Path, suffixes: Collection[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: {path.parent} is not writable")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name to write to. The file takes the place of `path` only if the block succeeds.

    A picture, film or page replaces only our own, untouched work: any other file of that name is set aside.
    """
    partial = partial_name(path)
    try:
        yield partial
        if can_be_sealed(path):
            partial.write_bytes(sealed(partial.read_bytes(), path))
            make_way(path)
        publish(partial, path)
    except OSError as error:
        raise RingsimError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_output(path: Path, content: str | bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
