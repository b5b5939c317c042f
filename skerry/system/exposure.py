"""Which processes the warning signal can reach. Supervisors import this, so it imports little.

A program inherits USR1 blocked and ignored from its evaluator. But some shells clear the mask, and a program may
set a handler. Only a look at the process tells, and it must come before the signal, which may end it at once.
"""

import contextlib
import mmap
import os
import sys

from skerry.system.signals import CANCELS, WARNINGS

CAN_LOOK = sys.platform == "linux" and os.path.exists(f"/proc/self/task/{os.getpid()}/children")
# These run their program where it cannot be seen, and the signal may reach it there.
_AGENTS = {"srun", "aprun", "jsrun", "blaunch", "pbsdsh", "qrsh", "ssh"}
_WARNING_BIT = sum(1 << (number - 1) for number in WARNINGS)


def pause_between_looks(age: float) -> float:
    """Evaluations run the same programs again and again, so the first looks tell the most."""
    return min(0.02 + age / 50, 1.0)


def descendants(process: int) -> set[int]:
    found: set[int] = set()
    parents = [process] if CAN_LOOK else []
    while parents:
        for thread in _threads(parents.pop()):
            with contextlib.suppress(OSError), open(f"{thread}/children", "rb") as file:
                children = set(map(int, file.read().split())) - found
                found |= children
                parents += children
    return found


def is_exposed(process: int) -> bool | None:
    """None if it has ended."""
    exposed = None
    for thread in _threads(process):
        with contextlib.suppress(OSError, KeyError):
            status = _status(thread)
            if status["State"][0] in "ZX" or status["Threads"] == "0":  # it has ended, and shows empty masks
                continue
            if status["Name"] in _AGENTS or not (int(status["SigBlk"], 16) | int(status["SigIgn"], 16)) & _WARNING_BIT:
                return True
            exposed = False
    return exposed


def signal_on_its_way(process: int) -> int:
    """A cancel or a warning that the process has been sent and has had no time to act on, or else 0."""
    with contextlib.suppress(OSError, KeyError):
        status = _status(f"/proc/{process}")
        waiting = int(status["ShdPnd"], 16) & ~int(status["SigBlk"], 16)
        return next((number for number in (*CANCELS, *WARNINGS) if waiting >> (number - 1) & 1), 0)
    return 0


def _status(folder: str) -> dict[str, str]:
    with open(f"{folder}/status", errors="replace") as file:
        return {name: value.strip() for name, _, value in (line.partition(":") for line in file)}


def _threads(process: int) -> list[str]:
    try:
        return [f"/proc/{process}/task/{name}" for name in os.listdir(f"/proc/{process}/task")]
    except OSError:
        return []


class Marks:
    """What an evaluator and its supervisor have noticed, in the last bytes of the memory that their host shares."""

    SIZE = 8
    _CANCELLED, _WARNED, _EXPOSED, _HAS_CHILDREN = -1, -2, -3, -4

    def __init__(self, memory: mmap.mmap | bytearray) -> None:
        self._memory = memory

    def hear(self, number: int, _: object = None) -> None:
        self._memory[self._WARNED if number in WARNINGS else self._CANCELLED] = 1

    def look(self, evaluator: int) -> None:
        """For the supervisor, whose descendants include the evaluator's orphans."""
        if CAN_LOOK and not self._memory[self._EXPOSED]:
            family = descendants(os.getpid())
            self._memory[self._HAS_CHILDREN] |= bool(family - {evaluator})
            self._memory[self._EXPOSED] = any(map(is_exposed, family))

    @property
    def has_children(self) -> bool:
        return bool(self._memory[self._HAS_CHILDREN])

    def harmed(self, ran_programs: bool = False) -> bool:
        exposed = self._memory[self._EXPOSED] if CAN_LOOK else ran_programs
        return bool(self._memory[self._CANCELLED] or (self._memory[self._WARNED] and exposed))

    def forget_signals(self) -> None:
        self._memory[self._CANCELLED] = self._memory[self._WARNED] = 0

    def copy(self) -> "Marks":
        return Marks(bytearray(self._memory[-self.SIZE :]))
