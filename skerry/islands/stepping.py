"""An island under the default schedule. Its course depends on the values that it is given, never on when."""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from skerry.algorithms.base import Step
from skerry.errors import RunError
from skerry.islands.coroutine import Coroutine
from skerry.islands.island import Island
from skerry.islands.memo import Memo
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Snapshot
from skerry.problems.evaluations import Evaluations
from skerry.problems.population import Array, Population

MOST_EMPTY_ASKS = 100_000  # in a row; an algorithm that makes more is stuck


class SteppingIsland(Island):
    """Runs its algorithm's steps one after another, and waits for each batch as a whole.

    The saved fields change only between steps. A resume repeats the open step and answers it from `_replay`.
    """

    def __init__(self, plan: Plan, number: int, saved: Snapshot, *, durable: bool) -> None:
        super().__init__(plan, number, saved, durable=durable)
        self._replay, self._durable = saved.unused, durable
        self._open: list[Evaluations] = []  # finished during the open step
        self._paid: list[Population] = []  # the open step's complete batches, in the user's coordinates
        self._waiting = np.empty(0, dtype=np.int64)  # the indices of the open batch that nobody has taken
        self._x = np.empty((0, 0))
        self._outstanding, self._empty_asks, self._repeats = 0, 0, saved.repeats
        self._mark()

    @property
    def ready(self) -> bool:
        return not (self._outstanding or self.finished)

    @property
    def available(self) -> int:
        return len(self._waiting) if self.gate is None else int(np.searchsorted(self._waiting, self.gate))

    def take(self, limit: int) -> tuple[Array, Array]:
        indices, self._waiting = self._waiting[:limit], self._waiting[limit:]
        if self.gate is not None:
            self._await(indices)
        return indices, self._x if len(indices) == len(self._x) else self._x.take(indices - self._search.spent, 0)

    def snapshot(self) -> Snapshot:
        return self._snapshot(self._generator, [], self._remembered, self._marked_repeats)

    def _keep(self, evaluations: Evaluations) -> None:
        self._open.append(evaluations)
        self._outstanding -= len(evaluations.rows)

    def _unused(self) -> Evaluations:
        return Evaluations.merge([*self._open, self._replay])

    def _mark(self) -> None:
        self._generator = self._rng.bit_generator.state if self._durable else {}  # only a resume reads it
        if self._memo is not None:
            self._memo.trim()
        self._remembered, self._marked_repeats = len(self._memo or ()), self._repeats

    def _live(self) -> Coroutine[None]:
        migrator = self.migrator
        while True:
            fallen = self._count // self._plan.interval
            # A redistribution changes every member, so the next one must start from its outcome.
            if migrator.owes(min(fallen, migrator.taken + 1) if migrator.redistributes else fallen):
                yield from migrator.send_next(self._state)
            elif self._count >= self._search.budget or (self._memo is not None and self._memo.full):
                break
            elif not migrator.due(self._count):
                if not (yield from self._step()):
                    break
                self.steps += 1
            elif migrator.complete():
                yield from self._take_in()
                self._mark()
            else:
                yield None
        self._finish()

    def _step(self) -> Coroutine[bool]:
        """One step of the algorithm. False if the budget or the space ran out within it."""
        self._search.parallel = self._plan.parallel_at(self._count)
        step, answers = self._algorithm_step(), []
        answer: Population | None = None
        while True:
            self._empty_asks += 1
            if self._empty_asks > MOST_EMPTY_ASKS:
                raise RunError(f"{self._algorithm.name} has stopped asking for points")
            points, state = yield partial(step.send, answer)
            if points is None:
                break
            answer = yield from (self._screen(points) if self._plan.requirements else self._answer(points))
            if answer is None:
                return False
            answers.append(answer := self._in_full(answer))
        self._archive = yield from self._archived(self._paid, self._open)
        if self.migrator.sends_offspring and self._state is not None:
            self.migrator.offspring += answers
        if self.failed > self._failures:
            self._failures += sum(evaluations.failures for evaluations in self._open)
        self._state, self._count, self._open, self._paid = state, self._search.spent, [], []
        self._mark()
        return True

    def _algorithm_step(self) -> Generator[tuple[Array | None, Any], Any, None]:
        """Yields each of the step's asks, checked, and at last its new state."""
        algorithm, state, search = self._algorithm, self._state, self._search
        step: Step[Any] = (
            algorithm.start(search, self._rng) if state is None else algorithm.step(state, search, self._rng)
        )
        answer: Any = None
        while True:
            try:
                points = step.send(answer)
            except StopIteration as end:
                state = end.value
                break
            answer = yield self._checked(points), None
        yield None, state

    def _screen(self, points: Array) -> Coroutine[Population | None]:
        """A point that `require` refuses costs nothing, and counts as failed for the algorithm alone."""
        allowed = yield partial(self._search.allows, points)
        if self._state is None or self._repeats >= self._most_free:
            points[~allowed] = yield partial(self._search.uniform, int((~allowed).sum()), self._rng)
            allowed = np.ones(len(points), dtype=bool)
        rows, answer = (
            np.flatnonzero(allowed),
            self._form.population(points, np.full((len(points), self._form.outputs), np.nan)),
        )
        self._repeats += len(points) - len(rows)
        if not len(rows):
            return answer
        paid = yield from self._answer(points[rows])
        return None if paid is None else answer.replaced(rows, paid)

    def _answer(self, points: Array) -> Coroutine[Population | None]:
        if self._memo is not None:
            return self._recall(self._memo, points)
        self._repeats = 0
        return self._pay(points)

    def _recall(self, memo: Memo, points: Array) -> Coroutine[Population | None]:
        """From the memo as far as it knows the points."""
        if memo.full:
            return None
        new = memo.unknown(points)
        self._repeats = 0 if len(new) else self._repeats + len(points)
        if self._repeats >= self._most_free and len(points):
            unseen = memo.unseen(len(points), self._rng)
            points[: len(unseen)] = unseen
            new, self._repeats = np.arange(len(unseen)), 0
        if len(new):
            asked = points.copy()
            paid = yield from self._pay(points[new])
            if paid is None:
                return None
            memo.add(paid)
            if len(new) == len(points):  # the usual case
                return paid
            points[new] = paid.x
            if not memo.learns:
                return self._mixed(memo, points, new, paid)
            if self.diverged:  # twins of a point that the journal replaced must follow it
                twins = dict(zip(memo.keys(asked[new]), paid.x, strict=True))
                points = np.array([twins.get(key, row) for key, row in zip(memo.keys(asked), points, strict=True)])
        return memo.recall(points)

    @staticmethod
    def _mixed(memo: Memo, points: Array, new: Array, paid: Population) -> Population:
        known = np.delete(np.arange(len(points)), new)
        return Population.join([memo.recall(points[known]), paid])[np.argsort(np.concatenate([known, new]))]

    def _pay(self, points: Array) -> Coroutine[Population | None]:
        """Have points evaluated, as far as the budget goes. None if it does not cover them all."""
        search, migrator = self._search, self.migrator
        if not len(points):
            return self._form.nobody()
        while migrator.owes((search.spent + len(points) - 1) // self._plan.interval) and not migrator.redistributes:
            yield from migrator.send_next(self._state)
        count, earlier = min(len(points), search.budget - search.spent), len(self._open)
        self._x, self._waiting = self._decoded(points[:count]), np.arange(search.spent, search.spent + count)
        self._outstanding, self._empty_asks, indices = count, 0, self._waiting
        if len(self._replay.rows):
            self._replay_batch(points)
        while self._outstanding:
            yield None
        if count < len(points):
            return None
        values = self._open[-1].rows["values"]
        if len(values) < count:  # it came in parts, and in any order
            values = np.empty((count, self._form.outputs))
            for evaluations in self._open[earlier:]:
                values[evaluations.rows["index"] - search.spent] = evaluations.rows["values"]
        self._paid.append(self._evaluated(self._x, values, indices))
        answer = yield from self._for_algorithm(self._paid[-1], points, self._open[earlier:])
        search.spent += count
        return answer

    def _replay_batch(self, points: Array) -> None:
        """Answer the open batch from the journal. Where that has other points, they replace the `points` asked."""
        cut = int(np.searchsorted(self._replay.rows["index"], self._search.spent + len(self._x)))
        known, self._replay = self._replay[:cut], self._replay[cut:]
        rows, x = known.rows["index"] - self._search.spent, known.rows["x"]
        if (other := (self._x[rows] != x).any(axis=1)).any():
            self.diverged = True
            points[rows[other]] = self._form.variables.encode(x[other])
            self._x[rows] = x
        self._waiting = np.delete(self._waiting, rows)
        self._keep(known)
