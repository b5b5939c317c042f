"""A host's workers, and the simplest kind: the calling process itself."""

import time
from abc import ABC, abstractmethod

from skerry.farm.calls import Objective, Outcome, ResultBuffer
from skerry.farm.quarantine import Quarantine
from skerry.farm.task import Task
from skerry.farm.witness import Witness


class Pool(ABC):
    """Owns the workers of one host."""

    slots: int
    replaceable = False  # whether `replace` does anything
    elastic = False  # whether workers come and go, so that `slots` is only their number at the start
    inline = False  # whether the work is done in the thread of the loop, which then has nobody else to feed

    @abstractmethod
    def start(self, task: Task) -> None:
        """On the free worker `task.worker`. The caller starts no more than `slots` at once."""

    @abstractmethod
    def wait(self, seconds: float) -> list[Task]:
        """The tasks that have ended, as soon as there are some, or none after `seconds`.

        An outcome has no row that a signal may have spoiled.
        """

    def warn(self) -> None:
        """Called from a signal handler when the run begins to pause."""
        return

    def replace(self, worker: int) -> None:
        """Give a free worker a fresh process."""
        return

    def discard(self, id: int) -> None:
        """Delete what a run that does not count has left behind."""
        return

    def interrupt(self) -> None:
        """Called from a signal handler when the run must stop at once."""
        return

    def close(self) -> None:
        """End whatever is still running."""
        return


class Interrupted(BaseException):
    """Raised by a signal handler into the user's code. Not an `Exception`, so that its own handlers let it pass."""


class InlinePool(Pool):
    """Evaluates in `wait`, where a debugger works."""

    slots, inline = 1, True

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._task: Task | None = None
        self._buffer: ResultBuffer | None = None  # only while the objective runs
        self._before_signal: Outcome | None = None
        self._escaped: BaseException | None = None
        self._stopped = False
        self._quarantine, self._witness = Quarantine(), Witness()

    def start(self, task: Task) -> None:
        self._task = task

    def wait(self, seconds: float) -> list[Task]:
        if self._escaped is not None:
            raise self._escaped
        task, self._task = self._task, None
        if task is None:
            time.sleep(self._quarantine.patience(seconds))
        else:
            began = self._witness.begin()
            outcome = self._evaluate(task)
            self._quarantine.admit(task.ended(outcome, 0), self._witness.testimony(outcome, began))
        return self._quarantine.release()

    def _evaluate(self, task: Task) -> Outcome:
        buffer = ResultBuffer(len(task.x), self._objective.outputs)
        try:
            try:
                self._buffer = buffer
                outcome = buffer.outcome(0) if self._stopped else self._objective(task.x, task.ids, buffer, task.seeds)
            finally:
                self._buffer = None
        except Interrupted:
            if not self._stopped:  # meant for an outer run, whose objective this run is
                raise
        except BaseException as error:
            # Such as KeyboardInterrupt. It goes on its way once the finished rows are recorded.
            self._escaped, outcome = error, buffer.outcome(buffer.filled)
        # An objective with a bare `except` may have turned the interruption into a value. That one is void.
        return self._before_signal or outcome

    def warn(self) -> None:
        self._quarantine.warn()
        self._witness.warn()

    def interrupt(self) -> None:
        self._stopped = True
        self._quarantine.interrupt()
        if (buffer := self._buffer) is not None:
            self._before_signal = self._before_signal or buffer.outcome(buffer.filled)
            raise Interrupted

    def close(self) -> None:
        self._witness.close()
