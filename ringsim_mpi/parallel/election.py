"""The ranks that have failed choose one of them to report, while the others may never answer.

A failed rank asks rank 0 whether it has failed too. If no answer comes, it asks the ranks below itself, nearest first
and twice as many each time, until one answers. The rank that nobody answers is the lowest, and reports. So each rank
asks little more than the gap down to the next failed one, and the messages grow linearly with the ranks.

Rank 0 counts those that ask it. If that is all of them it releases them, and the job need not be aborted.
"""

import enum
from collections.abc import Callable

_ASK, _ANSWER, _RELEASE = b"?", b"!", b"."

# These times are in units of the grace period, for which a failed rank waits to hear of other failures.
_WAIT_FOR_ANSWER, _BETWEEN_BATCHES = 0.5, 0.05
_LONGEST_COUNT, _LONGEST_WAIT = 5.0, 15.0


class Outcome(enum.Enum):
    ALL_FAILED = "rank 0 reports, releases the others, and leaves"
    RELEASED = "this rank leaves in silence"
    MUST_ABORT = "this rank reports, and aborts the job"


class Election:
    """This is one failed rank's part in the choice. Its times count grace periods since that rank failed."""

    def __init__(self, rank: int, size: int, send: Callable[[bytes, int], object]) -> None:
        self._rank, self._size, self._send = rank, size, send
        self._askers: set[int] = set()
        self._is_answered = self._is_released = False
        self._lowest_asked, self._next_batch, self._deadline = rank, _WAIT_FOR_ANSWER, 1.0
        if rank:
            send(_ASK, 0)

    def hear(self, message: bytes, sender: int, now: float) -> None:
        """Take in a message from another failed rank."""
        if message == _ASK:
            self._askers.add(sender)
            self._send(_ANSWER, sender)
            if self._rank == 0:
                self._deadline = min(now + 1.0, _LONGEST_COUNT)
        elif message == _ANSWER:
            # The lower rank will end the job. Should it die or stall first, this one does.
            self._is_answered, self._deadline = True, _LONGEST_WAIT
        elif message == _RELEASE:
            self._is_released = True

    def poll(self, now: float) -> Outcome | None:
        """Ask more ranks if it is time to, and return the outcome once there is one."""
        if self._is_released:
            return Outcome.RELEASED
        if len(self._askers) == self._size - 1:
            return Outcome.ALL_FAILED
        if self._is_answered or self._lowest_asked <= 1:
            return Outcome.MUST_ABORT if now >= self._deadline else None
        if now >= self._next_batch:
            lowest = max(1, 2 * self._lowest_asked - self._rank - 1)
            for rank in range(lowest, self._lowest_asked):
                self._send(_ASK, rank)
            self._lowest_asked, self._next_batch = lowest, now + _BETWEEN_BATCHES
            self._deadline = now + _WAIT_FOR_ANSWER
        return None

    def release(self) -> None:
        """Let the other ranks leave, once rank 0 has reported for all."""
        for rank in range(1, self._size):
            self._send(_RELEASE, rank)
