"""The queue of one host's points, and the policy for evaluations that fail."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Protocol

import numpy as np

from skerry.errors import warn
from skerry.farm.calls import CHUNK_SECONDS, LARGEST_CHUNK, Outcome
from skerry.problems.evaluations import Evaluations, Status, evaluation_ids, row_type
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, all_finite

_DONE = attrgetter("done")


@dataclass(slots=True)
class Task:
    """Points of one island that go to one worker together."""

    island: int
    indices: Array
    ids: Array
    x: Array
    tries: int = 0  # that have failed

    @property
    def id(self) -> int:
        return self.ids.item(0)

    def part(self, rows: slice, tries: int) -> "Task":
        return Task(self.island, self.indices[rows], self.ids[rows], self.x[rows], tries)


class Source(Protocol):
    number: int
    done: int

    @property
    def available(self) -> int: ...

    def take(self, limit: int) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class Rules:
    retries: int = 0
    # The rows of a vectorised call; 0 for a scalar objective. It never follows the workers or the clock,
    # because BLAS gives a row other bits in a matrix of another height.
    block: int = 0
    chunk_seconds: float = CHUNK_SECONDS


class Queue:
    def __init__(
        self, sources: Iterable[Source], form: Formulation, islands: int, rules: Rules, workers: int = 1
    ) -> None:
        self._sources, self._form, self._islands, self._rules = list(sources), form, islands, rules
        self._workers = workers
        self._again: deque[Task] = deque()
        self._row_type = row_type(form)
        self.out: dict[int, float] = {}  # when each task that a worker has was handed out, by its id
        self.ran_dry: list[int] = []  # islands that had no point after all, and so may have finished
        self.slow_starts: list[Task] = []  # for the journal
        self._warned = {""}
        self._timed, self._total_seconds, self._recent_seconds = 0, 0.0, 0.0

    def __bool__(self) -> bool:
        return bool(self._again) or any(source.available for source in self._sources)

    @property
    def trifling(self) -> bool:
        """Whether all that waits is less work than a message to another host."""
        if self._chunk() == 1:
            return False
        waiting = len(self._again) + sum(min(source.available, LARGEST_CHUNK) for source in self._sources)
        return waiting * self._seconds < CHUNK_SECONDS

    def busy_seconds(self, now: float) -> float:
        """The time that workers have spent on these points, with the tasks that they have now."""
        return self._total_seconds + sum(now - since for since in self.out.values())

    def pop(self, now: float) -> Task | None:
        """The next task, from the island that is furthest behind."""
        if task := self._again.popleft() if self._again else self._fresh():
            self.out[task.id] = now
            if self._chunk() == 1:
                self.slow_starts.append(task)
        return task

    def _fresh(self) -> Task | None:
        while ready := [source for source in self._sources if source.available]:
            source = min(ready, key=_DONE)
            indices, x = source.take(self._rules.block or self._portion(source))
            if len(indices):
                return Task(source.number, indices, evaluation_ids(source.number, indices, self._islands), x)
            self.ran_dry.append(source.number)
        return None

    def put_back(self, task: Task) -> None:
        self.out.pop(task.id, None)
        self._again.appendleft(task)

    def settle(self, task: Task, outcome: Outcome, worker: int) -> Evaluations:
        """The evaluations that are final. Rows that were not reached or get another try are queued again."""
        if outcome.warning not in self._warned and not task.island:  # so that one host warns
            self._warned.add(outcome.warning)
            warn(outcome.warning)
        count, form = len(outcome.values), self._form
        del self.out[task.id]
        if count < len(task.x):
            self.put_back(task.part(slice(count, None), task.tries))
        rows = np.zeros(count, self._row_type)
        if not count:
            return Evaluations(rows)
        starts, seconds = outcome.times[:-1], outcome.seconds
        rows["index"], rows["x"], rows["values"] = task.indices[:count], task.x[:count], outcome.values
        rows["worker"], rows["start"], rows["seconds"] = worker, starts, np.maximum(outcome.times[1:] - starts, 0.0)
        self._timed, self._total_seconds = self._timed + count, self._total_seconds + seconds
        self._recent_seconds += 0.2 * (seconds / count - self._recent_seconds)
        if all_finite(outcome.values):
            return Evaluations(rows)
        if outcome.status and self._rules.block and count > 1:
            # One bad row must spoil no other, and only calls of their own can tell which it was.
            self._again.extend(task.part(slice(row, row + 1), task.tries) for row in range(count))
            return Evaluations(rows[:0])
        # An infinity that loses is a valid way to reject a point. One that would win is a fault.
        unbeatable = (outcome.values[:, : form.objectives] * form.sign == -np.inf).any(axis=1)
        undefined: Array = np.asarray(np.isnan(outcome.values).any(axis=1))
        failed = np.flatnonzero(undefined | unbeatable).tolist()
        if task.tries < self._rules.retries:
            self._again.extend(task.part(slice(row, row + 1), task.tries + 1) for row in failed)
            return Evaluations(np.delete(rows, failed))
        rows["status"][failed], rows["values"][failed] = Status.NAN, np.nan
        what = {True: "NaN", False: "an infinity that would beat every real value"}
        messages = {int(task.indices[row]): f"the objective returned {what[bool(undefined[row])]}" for row in failed}
        if outcome.status:
            rows["status"][-1], messages[int(task.indices[count - 1])] = outcome.status, outcome.message
        return Evaluations(rows, messages)

    @property
    def _seconds(self) -> float:
        """A cautious guess at one evaluation's time."""
        return max(self._recent_seconds, self._total_seconds / max(self._timed, 1), CHUNK_SECONDS / LARGEST_CHUNK)

    def _portion(self, source: Source) -> int:
        """A chunk grows past the usual length only while the island has as much left for every other worker."""
        usual, fair = self._chunk(), source.available // self._workers
        return usual if usual >= fair else min(fair, self._chunk(self._rules.chunk_seconds))

    def _chunk(self, seconds: float = CHUNK_SECONDS) -> int:
        # A slow point holds up the rest of its chunk, and a slow objective may reject many points at once.
        # So chunks grow only with the evidence.
        return max(1, min(math.ceil(seconds / self._seconds), self._timed // 16, LARGEST_CHUNK))
