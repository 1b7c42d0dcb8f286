"""A script gets views of the particles, through which it may edit them or merely read. This module tells which."""

import zlib

from ringsim_mpi.tree.space import Space


class EditWatch:
    """It costs two passes over the particles for each loan, and does nothing unless it `is_needed`."""

    def __init__(self, space: Space, is_needed: bool) -> None:
        self._store, self._comm, self._is_needed = space.store, space.comm, is_needed
        self._when_lent: list[int] | None = None

    def note_lent(self) -> None:
        if self._is_needed and self._when_lent is None:
            self._when_lent = self._checksums()

    def finds_edits(self) -> bool:
        """Tell whether any rank's particles have changed since they were lent. Ask before any row moves."""
        when_lent, self._when_lent = self._when_lent, None
        return self._is_needed and self._comm.total(when_lent is not None and when_lent != self._checksums()) > 0

    def _checksums(self) -> list[int]:
        """Return a CRC of each array. A plain sum of the bits would miss two changes of sign, or 4,096 doublings."""
        return [zlib.crc32(array.T.tobytes()) for array in self._store.view().arrays().values()]
