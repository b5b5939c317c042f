"""An island under the default schedule. Its course depends on the values that it is given, never on when."""

from collections.abc import Generator
from typing import Any

import numpy as np

from skerry.errors import RunError
from skerry.islands.island import PATIENCE, Island
from skerry.islands.migration.migrator import Letter
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Snapshot
from skerry.problems.evaluations import Evaluations
from skerry.problems.population import Array, Population

MOST_EMPTY_ASKS = 100_000


class SteppingIsland(Island):
    """Its life is one generator, which pauses for results and for migrants.

    The saved fields change only between steps. A resume repeats the open step and answers it from `_replay`.
    """

    def __init__(self, plan: Plan, number: int, saved: Snapshot, *, durable: bool) -> None:
        super().__init__(plan, number, saved, durable=durable)
        self._replay, self._durable = saved.unused, durable
        self._open: list[Evaluations] = []  # finished during the open step
        self._paid: list[Population] = []  # the open step's complete batches, in the user's coordinates
        self._waiting = np.empty(0, dtype=np.int64)  # the rows of the open batch that nobody has taken
        self._x = self._values = np.empty((0, 0))
        self._outstanding, self._empty_asks, self._repeats = 0, 0, saved.repeats
        self._mark()
        self._life = self._live()
        next(self._life, None)

    @property
    def available(self) -> int:
        return len(self._waiting)

    def take(self, limit: int) -> tuple[Array, Array]:
        rows, self._waiting = self._waiting[:limit], self._waiting[limit:]
        return rows + self._search.spent, self._x if len(rows) == len(self._x) else self._x.take(rows, 0)

    def receive(self, letter: Letter) -> None:
        super().receive(letter)
        next(self._life, None)

    def snapshot(self) -> Snapshot:
        return self._snapshot(self._generator, [], self._remembered, self._marked_repeats)

    def _use(self, evaluations: Evaluations) -> None:
        self._note(evaluations)
        next(self._life, None)

    def _unused(self) -> Evaluations:
        return Evaluations.merge([*self._open, self._replay])

    def _note(self, evaluations: Evaluations) -> None:
        self._open.append(evaluations)
        self._values[evaluations.rows["index"] - self._search.spent] = evaluations.rows["values"]
        self._outstanding -= len(evaluations)

    def _mark(self) -> None:
        self._generator = self._rng.bit_generator.state if self._durable else {}  # only a resume reads it
        self._remembered, self._marked_repeats = len(self._memo or ()), self._repeats

    def _live(self) -> Generator[None, None, None]:
        while (yield from self._migrate()) and (yield from self._step()):
            self.steps += 1
        self._finish()

    def _migrate(self) -> Generator[None, None, bool]:
        """Hold the rounds that have fallen, and say whether there is more to evaluate."""
        harbour = self.harbour
        while True:
            fallen = self._count // self._plan.interval
            # A deal changes every member, so the next one must start from its outcome.
            harbour.send_through(min(fallen, harbour.taken + 1) if harbour.deals else fallen, self._state)
            if self._count >= self._search.budget or (self._memo is not None and self._memo.full):
                return False
            if not harbour.due(self._count):
                return True
            while not harbour.complete():
                yield
            self._take_in()
            self._mark()

    def _step(self) -> Generator[None, None, bool]:
        """One step of the algorithm. False if the budget or the space ran out within it."""
        search, algorithm, first = self._search, self._algorithm, self._state is None
        step = algorithm.start(search, self._rng) if first else algorithm.step(self._state, search, self._rng)
        answer: Any = None
        offspring = []
        while True:
            self._empty_asks += 1
            if self._empty_asks > MOST_EMPTY_ASKS:
                raise RunError(f"{algorithm.name} has stopped asking for points")
            try:
                points = step.send(answer)
            except StopIteration as end:
                self._state = end.value
                break
            answer = yield from self._answer(self._checked(points))
            if answer is None:
                return False
            offspring.append(answer)
        if offspring and not first:
            self.harbour.note_offspring(Population.join(offspring))
        self._archive.add(self._paid)
        self._failures += sum(evaluations.failures for evaluations in self._open)
        self._count, self._open, self._paid = search.spent, [], []
        self._mark()
        return True

    def _answer(self, points: Array) -> Generator[None, None, Population | None]:
        if (memo := self._memo) is None:
            return (yield from self._pay(points))
        if memo.full:
            return None
        new = memo.unknown(points)
        self._repeats = 0 if len(new) else self._repeats + len(points)
        if self._repeats >= PATIENCE and len(points):
            unseen = memo.unseen(len(points), self._rng)
            points[: len(unseen)] = unseen
            new, self._repeats = np.arange(len(unseen)), 0
        if len(new):
            asked = points.copy()
            paid = yield from self._pay(points[new])
            if paid is None:
                return None
            memo.add(paid)
            points[new] = paid.x
            if self.diverged:  # twins of a point that the journal replaced must follow it
                twins = dict(zip(memo.keys(asked[new]), paid.x, strict=True))
                points = np.array([twins.get(key, row) for key, row in zip(memo.keys(asked), points, strict=True)])
        return memo.recall(points)

    def _pay(self, points: Array) -> Generator[None, None, Population | None]:
        """Have points evaluated, as far as the budget goes. None if it does not cover them all."""
        search, variables = self._search, self._form.variables
        if not len(points):
            return self._form.nobody()
        if not self.harbour.deals:
            self.harbour.send_through((search.spent + len(points) - 1) // self._plan.interval, self._state)
        count = min(len(points), search.budget - search.spent)
        self._x, self._values = self._decoded(points[:count]), np.empty((count, self._form.outputs))
        self._waiting, self._outstanding, self._empty_asks = np.arange(count), count, 0
        if len(self._replay):
            cut = int(np.searchsorted(self._replay.rows["index"], search.spent + count))
            known, self._replay = self._replay[:cut], self._replay[cut:]
            rows, x = known.rows["index"] - search.spent, known.rows["x"]
            if (other := (self._x[rows] != x).any(axis=1)).any():
                self.diverged = True
                points[rows[other]] = variables.encode(x[other])
                self._x[rows] = x
            self._waiting = np.delete(self._waiting, rows)
            self._note(known)
        while self._outstanding:
            yield
        if count < len(points):
            return None
        search.spent += count
        self._paid.append(self._form.population(self._x, self._values))
        return self._paid[-1].at(points)
