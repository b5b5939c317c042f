"""A host's workers, and the simplest kind: the calling process itself."""

import time
from abc import ABC, abstractmethod
from typing import NamedTuple

from skerry.farm.calls import Objective, Outcome, Sheet
from skerry.farm.queue import Task


class Finished(NamedTuple):
    task: Task
    outcome: Outcome
    slot: int


class Pool(ABC):
    slots: int

    @abstractmethod
    def start(self, task: Task) -> None:
        """The caller starts no more than `slots` at once."""

    @abstractmethod
    def wait(self, seconds: float) -> list[Finished]:
        """Return as soon as something has finished, or after `seconds`."""

    def interrupt(self) -> None:
        """Called from a signal handler when the run must stop at once."""
        return

    def close(self) -> None:
        """End whatever is still running."""
        return


class _Interrupted(BaseException):
    """Not an `Exception`, so that the objective's own handlers let it pass."""


class InlinePool(Pool):
    """Evaluates in `wait`, where a debugger works."""

    slots = 1

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._task: Task | None = None
        self._sheet: Sheet | None = None  # only while the objective runs
        self._before_signal: Outcome | None = None
        self._escaped: BaseException | None = None
        self._stopped = False

    def start(self, task: Task) -> None:
        self._task = task

    def wait(self, seconds: float) -> list[Finished]:
        if self._escaped is not None:
            raise self._escaped
        task, self._task = self._task, None
        if task is None:
            time.sleep(seconds)
            return []
        sheet = Sheet(len(task.x), self._objective.outputs)
        try:
            try:
                self._sheet = sheet
                outcome = sheet.outcome(0) if self._stopped else self._objective(task.x, task.ids, sheet)
            finally:
                self._sheet = None
        except _Interrupted:
            pass
        except BaseException as error:
            # Such as KeyboardInterrupt. It goes on its way once the finished rows are recorded.
            self._escaped, outcome = error, sheet.outcome(sheet.filled)
        # An objective with a bare `except` may have turned the interruption into a value. That one is void.
        return [Finished(task, self._before_signal or outcome, 0)]

    def interrupt(self) -> None:
        self._stopped = True
        if (sheet := self._sheet) is not None:
            self._before_signal = self._before_signal or sheet.outcome(sheet.filled)
            raise _Interrupted
