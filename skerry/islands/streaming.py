"""An island under the async schedule. It proposes when a worker is free, and uses each result as it arrives."""

import heapq

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.base import SteadyState
from skerry.islands.island import PATIENCE, Island
from skerry.islands.migration.migrator import Letter
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Snapshot
from skerry.problems.evaluations import Evaluations
from skerry.problems.population import Array, Population


class StreamingIsland(Island):
    """The first population is made of the first results to arrive, so it never waits for a slow one either."""

    def __init__(self, plan: Plan, number: int, saved: Snapshot, *, durable: bool) -> None:
        super().__init__(plan, number, saved, durable=durable)
        assert isinstance(self._algorithm, SteadyState)
        self._method = self._algorithm
        self._first = self._search.first_points(self._algorithm.size, plan.generator(number))
        self._founders: list[Evaluations] = []  # results that wait for the first population to be complete
        self._out: dict[int, tuple[int, Array]] = {}  # by index: the member (-1 for none) and the point
        self._turn, self._drained = saved.count, False
        known = saved.unused.rows["index"].tolist()
        self._count = saved.reach
        # Indices whose results a kill lost. They are used again, for new points.
        self._free = sorted({*saved.missing.tolist(), *range(saved.count, self._count)}.difference(known))
        if not saved.generator:
            self._rng = plan.generator(number, 0)
        for row, (index, point) in enumerate(
            zip(known, self._form.variables.encode(saved.unused.rows["x"]), strict=True)
        ):
            self._out[index] = (-1 if index < self._algorithm.size else self._members(1)[0], point)
            self._use(saved.unused[row : row + 1])
        self._check_end()

    @property
    def available(self) -> int:
        return 0 if self._drained else len(self._free) + self._search.budget - self._count

    def take(self, limit: int) -> tuple[Array, Array]:
        count = min(limit, self.available, self._algorithm.size)
        upcoming = [*heapq.nsmallest(count, self._free), *range(self._count, self._count + count)][:count]
        members, points = self._propose(upcoming) if self._memo is None else self._propose_unknown(upcoming)
        indices = upcoming[: len(points)]
        self._free = self._free[len(indices) :]
        self._count = max([self._count, *(index + 1 for index in indices)])
        self._out.update(zip(indices, zip(members.tolist(), points, strict=True), strict=True))
        self._check_end()
        return np.array(indices, dtype=np.int64), self._decoded(points)

    def receive(self, letter: Letter) -> None:
        if not self.finished:
            super().receive(letter)

    def snapshot(self) -> Snapshot:
        missing = sorted([*self._free, *self._out, *self._unused().rows["index"].tolist()])
        return self._snapshot(self._rng.bit_generator.state, missing, len(self._memo or ()))

    def _unused(self) -> Evaluations:
        return Evaluations.merge([Evaluations.none(self._form), *self._founders])

    def _members(self, count: int) -> Array:
        self._turn += count
        return np.arange(self._turn - count, self._turn) % self._algorithm.size

    def _propose(self, indices: list[int]) -> tuple[Array, Array]:
        if self._state is not None:
            members = self._members(len(indices))
            return members, self._checked(self._method.propose(self._state, members, self._search, self._rng))
        points = self._search.uniform(len(indices), self._rng)
        planned = [index for index in indices if index < len(self._first)]
        points[: len(planned)] = self._first[planned]
        return np.full(len(indices), -1), points

    def _propose_unknown(self, indices: list[int]) -> tuple[Array, Array]:
        assert self._memo is not None
        awaited = np.reshape([point for _, point in self._out.values()], (-1, self._search.dimension))
        for _ in range(0, PATIENCE if self._state is not None else 1, len(indices)):
            members, points = self._propose(indices)
            if len(new := self._memo.unknown(points, awaited)):
                return members[new], points[new]
            if self._state is not None and len(known := np.flatnonzero(self._memo.knows(points))):
                self._accept(members[known], self._memo.recall(points[known]))
        points = self._memo.unseen(len(indices), self._rng, awaited)
        self._drained = not len(points)
        return np.full(len(points), -1), points

    def _use(self, evaluations: Evaluations) -> None:
        asked = [self._out.pop(index) for index in evaluations.rows["index"].tolist()]
        members, points = np.array([member for member, _ in asked]), np.array([point for _, point in asked])
        evaluated = self._form.population(evaluations.rows["x"], evaluations.rows["values"])
        if self._memo is not None:
            self._memo.add(evaluated.at(points))
        if self._state is None:
            self._founders.append(evaluations)
            self._found()
        else:
            self._accept(members, evaluated.at(points))
            self.harbour.note_offspring(evaluated.at(points))
            self._record(evaluations, evaluated)
        self._check_end()

    def _found(self) -> None:
        size = self._algorithm.size
        if sum(map(len, self._founders)) < size:
            return
        founders, self._founders = self._unused(), []
        evaluated = self._form.population(founders.rows["x"], founders.rows["values"])
        population = evaluated.at(self._form.variables.encode(evaluated.x))
        self._state = self._method.first_state(population[:size], self._search, self._rng)
        self._accept(np.full(len(population) - size, -1), population[size:])
        self._record(founders, evaluated)

    def _accept(self, members: Array, trials: Population) -> None:
        method, search = self._method, self._search
        if len(members) and members.min() >= 0:
            self._state = method.accept(self._state, members, trials, search, self._rng)
            return
        for row in range(len(members)):
            # A point that no member proposed challenges the one nearest to it.
            trial, population = trials[row : row + 1], method.members(self._state)
            rival = ((search.unit(population.x) - search.unit(trial.x)) ** 2).sum(axis=1).argmin(keepdims=True)
            if ranking.better(trial, population[rival])[0]:
                self._state = method.adopt(self._state, population.replaced(rival, trial), rival, search, self._rng)

    def _record(self, evaluations: Evaluations, evaluated: Population) -> None:
        self._archive.add([evaluated])
        self._failures += evaluations.failures
        before, self._search.spent = self._search.spent, self._search.spent + len(evaluations)
        self.steps += self._search.spent // self._algorithm.size - before // self._algorithm.size
        self.harbour.send_through(self._search.spent // self._plan.interval, self._state)
        while self.harbour.due(self._search.spent):
            self._take_in()

    def _check_end(self) -> None:
        if not (self.finished or self._out or self.available):
            self._finish()
