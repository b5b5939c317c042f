"""Decides which outcomes a signal may have spoiled. A wrapper can make those look like any value."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from skerry.farm.calls import Outcome
from skerry.farm.task import Task
from skerry.system.signals import STRUCK

# When a whole job is signalled, its processes hear of it in any order, and the last one up to this much later.
DOUBT_SECONDS = 1.0
REPEATS = 2  # if a signal meets that many repeats of a point as well, it is the objective's own
# A program may have been signalled first, and have ended as if all were well. Waiting for the others to hear of it
# takes these multiples of an evaluation's mean time: much if the end was unlike any before, and else next to nothing.
ODD_WAIT, USUAL_WAIT = 10.0, 0.01
EARLY = 0.9  # of the shortest time so far
_SHORTEST_WAIT = 0.001


@dataclass(slots=True)
class _Suspect:
    task: Task
    outcome: Outcome
    harmed: Callable[[], bool]
    until: float
    doubtful: bool = False


class Quarantine:
    """Owns a pool's ended tasks until their outcomes are trustworthy, or void. Their workers get nothing meanwhile."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._cases: list[_Suspect] = []
        self._clear: list[Task] = []
        self._voided: Counter[int] = Counter()
        self._signals_itself = self._interrupted = self._warned = False
        self._warning_settles = math.inf
        self._count, self._mean_seconds, self._shortest, self._known_codes = 0, 0.0, math.inf, {0}

    @property
    def stopping(self) -> bool:
        return self._interrupted or self._warned

    def interrupt(self) -> None:
        self._interrupted = True

    def warn(self) -> None:
        self._warned, self._warning_settles = True, self._clock() + DOUBT_SECONDS

    def admit(self, task: Task, harmed: Callable[[], bool]) -> None:
        """`harmed` tells whether a signal that could spoil this task has been heard by now."""
        outcome = task.outcome
        assert outcome is not None
        if not len(outcome.values) or (outcome.children is None and not outcome.signalled and not harmed()):
            self._clear.append(task)
            return
        self._count += 1
        self._mean_seconds += (outcome.seconds - self._mean_seconds) / self._count
        odd = outcome.seconds < EARLY * self._shortest or not self._known_codes.issuperset(outcome.children or ())
        seconds = DOUBT_SECONDS if outcome.signalled else self._wait(ODD_WAIT if odd else USUAL_WAIT)
        self._cases.append(_Suspect(task, outcome, harmed, self._clock() + seconds))

    def patience(self, seconds: float) -> float:
        """How much of `seconds` may pass before the next `release`."""
        if self._clear:
            return 0.0
        return max(min([seconds, *(case.until - self._clock() for case in self._cases)]), 0.0)

    def release(self) -> list[Task]:
        """A void task has an outcome of no rows."""
        released, self._clear = self._clear, []
        if self._cases:
            now, cases, self._cases = self._clock(), self._cases, []
            for case in cases:
                if self._settle(case, now):
                    released.append(case.task)
                else:
                    self._cases.append(case)
        return released

    def _wait(self, multiple: float) -> float:
        seconds = min(multiple * self._mean_seconds, DOUBT_SECONDS)
        return seconds if seconds >= _SHORTEST_WAIT else 0.0

    def _settle(self, case: _Suspect, now: float) -> bool:
        task, outcome = case.task, case.outcome
        if not case.doubtful and (self._interrupted or not STRUCK.isdisjoint(outcome.children or ()) or case.harmed()):
            case.doubtful = True
            case.until = now + (self._wait(ODD_WAIT) if self._signals_itself else DOUBT_SECONDS)
        if self.stopping and (case.doubtful or outcome.signalled):
            task.outcome = outcome.void()
            return True
        if self._warned:  # the signal may still be on its way to the others, but for no longer than this
            case.until = self._warning_settles
        if now < case.until:
            return False
        if not case.doubtful:
            self._shortest = min(self._shortest, outcome.seconds)
            self._known_codes.update(outcome.children or ())
        elif self._signals_itself or self._voided[task.id] == REPEATS:
            self._signals_itself = outcome.signalled = True
        else:
            self._voided[task.id] += 1
            task.outcome = outcome.void()
        return True
