"""The queue of one host's points, and the policy for evaluations that fail."""

import heapq
import math
from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from skerry.errors import warn
from skerry.farm.calls import CHUNK_SECONDS, LARGEST_CHUNK
from skerry.farm.policy import Policy
from skerry.farm.task import Task
from skerry.problems.cases import CaseRuns
from skerry.problems.evaluation_error import Status
from skerry.problems.evaluations import Evaluations, evaluation_ids, row_type
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.seeds import seeds_of

FADING = 0.2  # the weight of the newest task in the recent time of an evaluation
EVIDENCE = 16  # timed evaluations for each point of a chunk


class Source(Protocol):
    """An island, as the queue sees it."""

    number: int
    done: int
    case_runs: CaseRuns

    @property
    def available(self) -> int: ...

    def take(self, limit: int) -> tuple[Array, Array]: ...


class Queue:
    """Owns every point from its ask until it is an evaluation: it makes the tasks, and judges their outcomes.

    `refill` is called with the number of an island that must compute before it can give points. `seed` is the run's.
    """

    def __init__(
        self,
        form: Formulation,
        islands: int,
        policy: Policy,
        workers: int,
        refill: Callable[[int], None],
        seed: int = 0,
    ) -> None:
        self._form, self._islands, self._policy, self._workers, self._refill = form, islands, policy, workers, refill
        self._seed = seed
        # Islands that may have points, by their evaluations so far. Those only grow, so a stale entry comes up early.
        self._heap: list[tuple[int, int, Source]] = []
        self._in_heap: set[int] = set()
        self._again: deque[Task] = deque()
        self._row_type = row_type(form)
        self.out: dict[int, float] = {}  # when each task that a worker has was handed out, by its id
        self._warned = {""}
        self._timed, self._total_seconds, self._recent_seconds = 0, 0.0, 0.0
        self.seconds = math.inf  # a cautious guess at one evaluation's time
        self.chunk = 1  # how many points make the usual task

    def __bool__(self) -> bool:
        return bool(self._again) or self._furthest_behind() is not None

    @property
    def too_cheap_to_send(self) -> bool:
        """Whether all that waits is less work than a message to another host."""
        if self.chunk == 1:
            return False
        short = CHUNK_SECONDS / self.seconds - len(self._again)
        for _, _, source in self._heap:
            if (short := short - source.available) <= 0:
                break
        return short > 0

    def busy_seconds(self, now: float) -> float:
        """The time that workers have spent on these points, with the tasks that they have now."""
        return self._total_seconds + sum(now - since for since in self.out.values())

    def offer(self, source: Source) -> None:
        """It may have new points."""
        if source.number not in self._in_heap:
            self._in_heap.add(source.number)
            heapq.heappush(self._heap, (source.done, source.number, source))

    def pop(self, now: float) -> Task | None:
        """The next task, from the island that is furthest behind."""
        if task := self._again.popleft() if self._again else self._fresh():
            self.out[task.id] = now
        return task

    def _furthest_behind(self) -> Source | None:
        heap = self._heap
        while heap:
            done, number, source = heap[0]
            if not source.available:
                heapq.heappop(heap)
                self._in_heap.remove(number)
            elif done == source.done or len(heap) == 1:
                return source
            else:
                heapq.heapreplace(heap, (source.done, number, source))
        return None

    def _fresh(self) -> Task | None:
        while (source := self._furthest_behind()) is not None:
            indices, x = source.take(self._policy.block or self._portion(source))
            if not len(indices):
                self._refill(source.number)
                continue
            task = Task(source.number, indices, evaluation_ids(source.number, indices, self._islands), x)
            if self._form.seeded:
                task.seeds = seeds_of(self._seed, task.ids)
            return self._first_case(task, source.case_runs) if self._form.cases else task
        return None

    def _first_case(self, designs: Task, finished: CaseRuns) -> Task:
        """The other cases are next in the queue, and so go to other workers."""
        for case in range(self._form.runs):
            if len(rows := finished.lacking(case, designs.indices, designs.x)):
                self._again.append(task := designs.part(rows, 0))
                task.ids = task.ids * self._form.runs + case
        return self._again.popleft()

    def put_back(self, task: Task) -> None:
        self.out.pop(task.id, None)
        self._again.appendleft(task)

    def settle(self, task: Task) -> Evaluations:
        """The evaluations that are final. Rows that were not reached or get another try are queued again."""
        outcome, form = task.outcome, self._form
        assert outcome is not None
        if outcome.warning not in self._warned and not task.island:  # so that one host warns
            self._warned.add(outcome.warning)
            warn(outcome.warning)
        count = len(outcome.values)
        del self.out[task.id]
        if count < len(task.x):
            self.put_back(task.part(slice(count, None), task.tries))
        rows = np.zeros(count, self._row_type)
        if not count:
            return Evaluations(rows)
        starts = outcome.times[:-1]
        rows["index"], rows["x"], rows["values"] = task.indices[:count], task.x[:count], outcome.values
        rows["worker"], rows["start"] = task.worker, starts
        np.maximum(outcome.times[1:] - starts, 0.0, out=rows["seconds"])
        self._time(count, outcome.seconds)
        outputs = _by_index(task, outcome.outputs, form.failed(outcome.values)) if outcome.outputs else {}
        if outcome.finite:
            return Evaluations(rows, {}, outputs)
        if outcome.status and self._policy.block and count > 1:
            # One bad row must spoil no other, and only calls of their own can tell which it was.
            self._again.extend(task.part(slice(row, row + 1), task.tries) for row in range(count))
            return Evaluations(rows[:0])
        undefined: Array = np.asarray(np.isnan(outcome.values).any(axis=1))
        failed = np.flatnonzero(form.failed(outcome.values)).tolist()
        if task.tries < self._policy.retries:
            self._again.extend(task.part(slice(row, row + 1), task.tries + 1) for row in failed)
            return Evaluations(np.delete(rows, failed), {}, outputs)
        rows["status"][failed], rows["values"][failed] = Status.NAN, np.nan
        what = {True: "NaN", False: "an infinity that would beat every real value"}
        messages = {int(task.indices[row]): f"the objective returned {what[bool(undefined[row])]}" for row in failed}
        if outcome.status:
            rows["status"][-1], messages[int(task.indices[count - 1])] = outcome.status, outcome.message
        return Evaluations(rows, messages, outputs)

    def _time(self, count: int, seconds: float) -> None:
        self._timed, self._total_seconds = self._timed + count, self._total_seconds + seconds
        self._recent_seconds += FADING * (seconds / count - self._recent_seconds)
        self.seconds = max(self._recent_seconds, self._total_seconds / self._timed, CHUNK_SECONDS / LARGEST_CHUNK)
        self.chunk = self._points_in(CHUNK_SECONDS)

    def _portion(self, source: Source) -> int:
        """A chunk grows past the usual length only while the island has as much left for every other worker."""
        fair = (available := source.available) // self._workers
        return (
            min(self.chunk, available) if self.chunk >= fair else min(fair, self._points_in(self._policy.chunk_seconds))
        )

    def _points_in(self, seconds: float) -> int:
        # A slow point holds up the rest of its chunk, and a slow objective may reject many points at once.
        # So chunks grow only with the evidence.
        most = 1 if self._form.goals else LARGEST_CHUNK  # outputs by name travel one point at a time
        return max(1, min(math.ceil(seconds / self.seconds), self._timed // EVIDENCE, most))


def _by_index(task: Task, outputs: list[bytes | None], failed: Array) -> dict[int, bytes]:
    rows = zip(task.indices.tolist(), outputs, failed.tolist(), strict=False)
    return {index: data for index, data, lost in rows if data is not None and not lost}
