"""A clock for time limits that must not run out while a process is suspended."""

import time
from collections.abc import Callable

LONGEST_STEP = 0.25  # seconds between two readings that still count in full


class WakingClock:
    """Counts the seconds that this process has been awake. Read it several times a second while a limit runs.

    Nothing tells a process that it was stopped or that its machine slept, except a gap between two readings.
    A gap still counts for a little, so that a limit runs out even if the reader is always late.
    """

    def __init__(self, source: Callable[[], float] = time.monotonic) -> None:
        self._source, self._last, self._awake = source, source(), 0.0

    def __call__(self) -> float:
        now = self._source()
        self._awake += min(now - self._last, LONGEST_STEP)
        self._last = now
        return self._awake
