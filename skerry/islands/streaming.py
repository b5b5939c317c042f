"""An island under the async schedule. It proposes when a worker is free, and uses each result as it arrives."""

import bisect
import heapq
from collections import deque
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.base import SteadyState
from skerry.islands.coroutine import Coroutine
from skerry.islands.island import Island
from skerry.islands.migration.messages import MigrationMessage
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Snapshot
from skerry.problems.evaluations import Evaluations
from skerry.problems.population import Array, Population

NO_MEMBER = -1  # proposed a point of the first population, or a random one


class _Proposal(NamedTuple):
    indices: list[int]  # rising
    members: Array
    points: Array


class StreamingIsland(Island):
    """Calls `propose` and `accept` of a steady-state method as workers come free.

    The first population is made of the first results to arrive, so it never waits for a slow one either.
    """

    def __init__(self, plan: Plan, number: int, saved: Snapshot, *, durable: bool) -> None:
        super().__init__(plan, number, saved, durable=durable)
        assert isinstance(self._algorithm, SteadyState)
        self._method = self._algorithm
        self._first = self._search.first_points(self._algorithm.size, plan.generator(number))
        self._free_founders = self._form.nobody()  # those of the first points that another run has paid for
        if plan.reused_memo:
            reused = np.array(plan.reused_memo.knows(self._first))
            self._free_founders, self._first = plan.reused_memo.recall(self._first[reused]), self._first[~reused]
        self._founders: list[Evaluations] = []  # results that wait for the first population to be complete
        self._arrived: deque[Evaluations] = deque()  # results that wait for the algorithm
        self._out: dict[int, _Proposal] = {}  # by index
        self._wanted = 0  # points that a free worker has asked for
        self._proposed: deque[tuple[Array, Array]] = deque()  # what the next calls of `take` give
        self._next_member, self._space_used_up, self._idle = saved.count, False, False
        known = saved.unused.rows["index"].tolist()
        self._count = saved.reach
        # Indices whose results a kill lost. They are used again, for new points.
        begun = self.case_runs.designs()
        self._free = saved.lost(begun)
        for index, x in sorted(begun.items()):  # some of their cases are paid for, so they go on
            self.substitute(index, x)
            self._proposed.append((np.array([index]), x[None]))
        if not saved.generator:
            self._rng = plan.generator(number, 0)
        points = self._form.variables.encode(saved.unused.rows["x"])
        for row, (index, point) in enumerate(zip(known, points, strict=True)):
            member = np.array([NO_MEMBER]) if index < self._algorithm.size else self._members(1)
            self._out[index] = _Proposal([index], member, point[None])
            self._keep(saved.unused[row : row + 1])

    @property
    def ready(self) -> bool:
        return not (self._idle or self.finished)

    @property
    def available(self) -> int:
        unasked = self._unasked
        if self.gate is not None:
            unasked = min(unasked, max(self.gate - self._count, 0) + len(self._free))
        if self._proposed:
            return len(self._proposed[0][0]) + unasked
        return unasked if self._idle else 0

    def take(self, limit: int) -> tuple[Array, Array]:
        if self._proposed:
            return self._proposed.popleft()
        self._wanted, self._idle = min(limit, self._algorithm.size), False
        return np.empty(0, dtype=np.int64), self._first[:0]

    def substitute(self, index: int, x: Array) -> None:
        self._out[index] = _Proposal([index], np.array([NO_MEMBER]), self._form.variables.encode(x[None]))

    def receive(self, message: MigrationMessage) -> None:
        if not self.finished:
            super().receive(message)

    def snapshot(self) -> Snapshot:
        # A computation may be drawing from the generator. That is harmless, as no bits are promised.
        missing = sorted([*self._free, *self._out, *(index for part in self._founders for index in part.rows["index"])])
        return self._snapshot(self._rng.bit_generator.state, missing, len(self._memo or ()))

    @property
    def _unasked(self) -> int:
        return 0 if self._space_used_up else len(self._free) + self._search.budget - self._count

    def _keep(self, evaluations: Evaluations) -> None:
        self._arrived.append(evaluations)
        self._idle = False

    def _unused(self) -> Evaluations:
        return Evaluations.merge([Evaluations.none(self._form), *self._founders, *self._arrived])

    def _live(self) -> Coroutine[None]:
        while self._out or self._unasked:
            if self._arrived:
                yield from self._use(self._arrived[0])
            elif self._wanted:
                yield from self._ask(min(self._wanted, self._unasked))
            else:
                self._idle = True
                yield None
        self._finish()

    def _ask(self, count: int) -> Coroutine[None]:
        upcoming = [*heapq.nsmallest(count, self._free), *range(self._count, self._count + count)][:count]
        if self._memo is None and not self._plan.requirements:
            members, points = yield partial(self._propose, self._state, upcoming)
        else:
            self._state, members, points = yield partial(self._propose_unknown, self._state, upcoming)
        indices = upcoming[: len(points)]
        self._wanted, self._space_used_up, self._free = 0, not indices, self._free[len(indices) :]
        if indices:
            self._count = max(self._count, indices[-1] + 1)
            self._out |= dict.fromkeys(indices, _Proposal(indices, members, points))
            self._proposed.append((np.array(indices, dtype=np.int64), self._decoded(points)))

    def _asked(self, indices: list[int]) -> tuple[Array, Array]:
        """The members and points behind these indices."""
        if indices and (whole := self._out[indices[0]]).indices == indices:
            return whole.members, whole.points
        rows = [(self._out[index], bisect.bisect_left(self._out[index].indices, index)) for index in indices]
        points = np.array([proposal.points[row] for proposal, row in rows]).reshape(-1, self._search.dimension)
        return np.array([proposal.members[row] for proposal, row in rows]), points

    def _members(self, count: int) -> Array:
        self._next_member += count
        return np.arange(self._next_member - count, self._next_member) % self._algorithm.size

    def _propose(self, state: Any, indices: list[int]) -> tuple[Array, Array]:
        if state is not None:
            members = self._members(len(indices))
            return members, self._checked(self._method.propose(state, members, self._search, self._rng))
        points = self._search.uniform(len(indices), self._rng)
        planned = [index for index in indices if index < len(self._first)]
        points[: len(planned)] = self._first[planned]
        return np.full(len(indices), NO_MEMBER), points

    def _propose_unknown(self, state: Any, indices: list[int]) -> tuple[Any, Array, Array]:
        """Known points are accepted on the way, so the state comes back too."""
        memo, search, awaited = self._memo, self._search, self._asked([*self._out])[1]
        for _ in range(0, self._most_free if state is not None else 1, len(indices)):
            members, points = self._propose(state, indices)
            allowed = search.allows(points)
            members, points = members[allowed], points[allowed]
            if len(new := np.arange(len(points)) if memo is None else memo.unknown(points, awaited)):
                return state, members[new], points[new]
            if state is not None and memo is not None and len(known := np.flatnonzero(memo.knows(points))):
                state = self._accepted(state, members[known], memo.recall(points[known]))
        points = (
            search.uniform(len(indices), self._rng) if memo is None else memo.unseen(len(indices), self._rng, awaited)
        )
        return state, np.full(len(points), NO_MEMBER), points

    def _use(self, evaluations: Evaluations) -> Coroutine[None]:
        indices, migrator, search = evaluations.rows["index"].tolist(), self.migrator, self._search
        members, points = self._asked(indices)
        evaluated = self._evaluated(*(evaluations.rows[name] for name in ("x", "values", "index")))
        trials, state = (yield from self._for_algorithm(evaluated, points, [evaluations])), self._state
        if state is not None:
            state = yield partial(self._accepted, state, members, trials)
        elif sum(map(len, self._founders)) + len(indices) + len(self._free_founders) >= self._algorithm.size:
            evaluations = Evaluations.merge([*self._founders, evaluations])
            evaluated = self._evaluated(*(evaluations.rows[name] for name in ("x", "values", "index")))
            paid = yield from self._for_algorithm(evaluated, self._form.variables.encode(evaluated.x), [evaluations])
            state = yield partial(self._first_state, paid)
        if state is not None:
            self._archive = yield from self._archived([evaluated], [evaluations])
        # From here on nothing is yielded until the books agree with the new state.
        self._arrived.popleft()
        for index in indices:
            del self._out[index]
        if self._memo is not None:
            self._memo.add(trials)
            self._memo.trim()
        if state is None:
            self._founders.append(evaluations)
            return
        if migrator.sends_offspring and self._state is not None:
            migrator.offspring.append(trials)
        self._state, self._founders = state, []
        self._failures += evaluations.failures
        before, search.spent = search.spent, search.spent + len(evaluations)
        self.steps += search.spent // self._algorithm.size - before // self._algorithm.size
        while migrator.owes(search.spent // self._plan.interval):
            yield from migrator.send_next(state)
        while migrator.due(search.spent):
            yield from self._take_in()

    def _first_state(self, paid: Population) -> Any:
        size = self._algorithm.size
        population = Population.join([self._free_founders, paid])
        state = self._method.first_state(population[:size], self._search, self._rng)
        return self._accepted(state, np.full(len(population) - size, NO_MEMBER), population[size:])

    def _accepted(self, state: Any, members: Array, trials: Population) -> Any:
        method, search = self._method, self._search
        if len(members) and members.min() != NO_MEMBER:
            return method.accept(state, members, trials, search, self._rng)
        for row in range(len(members)):
            # A point that no member proposed challenges the one nearest to it.
            trial, population = trials[row : row + 1], method.members(state)
            rival = ((search.unit(population.x) - search.unit(trial.x)) ** 2).sum(axis=1).argmin(keepdims=True)
            if ranking.better(trial, population[rival])[0]:
                state = method.adopt(state, population.replaced(rival, trial), rival, search, self._rng)
        return state
