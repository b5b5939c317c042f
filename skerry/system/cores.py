"""The cores on which a process may run. Only Linux tells."""

import contextlib
import os
import sys

CAN_BIND = sys.platform == "linux"


def allowed_cores(process: int = 0) -> frozenset[int]:
    """The affinity mask of that process, or of this thread."""
    if sys.platform == "linux":
        return frozenset(os.sched_getaffinity(process))
    return frozenset(range(os.cpu_count() or 1))


def bind(cores: frozenset[int]) -> None:
    """This thread."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # some containers forbid it
            os.sched_setaffinity(0, cores)
