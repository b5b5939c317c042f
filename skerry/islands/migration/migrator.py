"""An island's migration: what it sends, what it waits for, and what it keeps for a neighbour's resume.

Round r falls at r times the plan's interval, counted in the island's own evaluations. The island sends from
its last step boundary up to there, and takes in its sources' round r - lag at its first boundary from there on.
So what an island takes in never depends on timing, and never on a part of the budget that a source lacks.
"""

from collections import deque
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skerry.algorithms.search import Search
from skerry.islands.coroutine import Coroutine
from skerry.islands.migration import exchange
from skerry.islands.migration.messages import Acknowledgement, LastRound, Migrants, MigrationMessage
from skerry.islands.plan import Plan
from skerry.islands.snapshot import MigrationState
from skerry.problems.population import Array, Population, distinct_rows

_OUT, _IN = 0, 1  # the last key of a round's generators


class Arrival(NamedTuple):
    """One line of the run file's table of migrations."""

    round: int
    source: int
    sent: int
    accepted: int
    improved: bool  # whether one of them is now the island's best


def first_needed(taken: int, plan: Plan) -> int:
    """The oldest round of its sources that an island has yet to take in."""
    return max(1, taken + 1 - plan.migration.lag)


class Migrator:
    """Owns one island's rounds of migration, with the migrants that are on their way in and out."""

    def __init__(self, plan: Plan, search: Search, saved: MigrationState, *, durable: bool) -> None:
        self._plan, self._search, self._island = plan, search, search.island
        self._algorithm = plan.algorithms[search.island]
        self._sources, self._targets = plan.graph.sources[search.island], plan.graph.targets[search.island]
        self._select, self._replace = plan.exchange(search.island)
        self._sync = plan.schedule == "sync"
        self._keeps = durable and self._sync
        self.redistributes = self._replace in exchange.REDISTRIBUTIONS
        self.sends_offspring = self._select == "offspring" and bool(self._targets)
        self.sent, self.taken = saved.sent, saved.taken
        self.outbox: list[tuple[int, MigrationMessage]] = []  # each with the island that it is for
        self.arrivals: list[Arrival] = []  # for the journal
        self.offspring = [saved.offspring]  # since the last round, if it `sends_offspring`
        self._inbox: dict[tuple[int, int], Population] = {}  # by round and source
        self._last_rounds: dict[int, int] = {}
        self._acknowledged = dict.fromkeys(self._targets, 1)
        self._saved_need = first_needed(self.taken, plan)
        ends = np.cumsum(saved.kept_sizes).tolist()
        self._kept = deque(saved.kept[end - size : end] for end, size in zip(ends, saved.kept_sizes, strict=True))
        for round, migrants in enumerate(self._kept, saved.first_kept):
            self._send(Migrants(self._island, round, migrants))

    def state(self) -> MigrationState:
        kept = Population.join([self._plan.form.nobody(), *self._kept])
        sizes = np.array([len(migrants) for migrants in self._kept], dtype=np.int64)
        return MigrationState(self.sent, self.taken, kept, sizes, Population.join(self.offspring))

    def saved(self, taken: int) -> None:
        """A checkpoint from after round `taken` is on disk. The one before is the fallback, and sets what is needed."""
        message = Acknowledgement(self._island, self._saved_need)
        self.outbox += [(source, message) for source in self._sources]
        self._saved_need = first_needed(taken, self._plan)

    def close(self) -> None:
        self._send(LastRound(self._island, self.sent))

    def receive(self, message: MigrationMessage) -> None:
        if isinstance(message, LastRound):
            self._last_rounds[message.source] = message.round
        elif isinstance(message, Acknowledgement):
            self._acknowledged[message.source] = message.first_needed
            for _ in range(len(self._kept) - max(0, self.sent + 1 - min(self._acknowledged.values()))):
                self._kept.popleft()
        elif not self._sync or message.round >= first_needed(self.taken, self._plan):
            self._inbox[message.round, message.source] = message.points

    def owes(self, round: int) -> bool:
        """Whether it has yet to send that round."""
        return self.sent < round and bool(self._targets)

    def send_next(self, state: Any) -> Coroutine[None]:
        if self.sends_offspring:
            offspring, self.offspring = Population.join(self.offspring), [self._plan.form.nobody()]
            migrants = offspring[~offspring.failed]
        else:
            migrants = self._plan.form.nobody() if state is None else (yield partial(self._emigrants, state))
        self.sent += 1
        self._send(Migrants(self._island, self.sent, migrants))
        if self._keeps:
            self._kept.append(migrants)

    def due(self, count: int) -> bool:
        """Whether a round has fallen whose migrants the island has not taken in."""
        return bool(self._sources) and self.taken < count // self._plan.interval

    def complete(self) -> bool:
        """Whether all that the next round waits for is here."""
        round = self.taken + 1 - self._plan.migration.lag
        return round < 1 or all(
            (round, source) in self._inbox or self._last_rounds.get(source, round) < round for source in self._sources
        )

    def take_in(self, state: Any) -> Coroutine[tuple[Any, Population]]:
        """The state after the next round, and the migrants that came."""
        wanted = [(self.taken + 1 - self._plan.migration.lag, source) for source in self._sources]
        keys = [key for key in wanted if key in self._inbox] if self._sync else sorted(self._inbox)
        groups = [Migrants(source, round, self._inbox.pop((round, source))) for round, source in keys]
        migrants = Population.join([self._plan.form.nobody(), *(group.points for group in groups)])
        if len(migrants):
            state, arrivals = yield partial(self._adopted, state, groups, migrants)
            self.arrivals += arrivals
        self.taken += 1
        return state, migrants

    def _adopted(self, state: Any, groups: list[Migrants], migrants: Population) -> tuple[Any, list[Arrival]]:
        members = self._algorithm.members(state)
        pool, size = Population.join([members, migrants]), len(members)
        sizes = [len(group.points) for group in groups]
        origins = np.repeat(np.arange(-1, len(groups)), [size, *sizes])
        context = self._context(state, self.taken + 1, _IN)
        if self.redistributes:
            rows = self._redistributed(pool, size, sizes, sum(group.source < self._island for group in groups))
        else:
            distinct = distinct_rows(self._plan.form.variables.snap(pool.x))
            offered = np.concatenate([np.arange(size), distinct[distinct >= size]])
            rows = offered[exchange.REPLACEMENTS[self._replace](pool[offered], size, context)]
        leader = origins[rows[context.order(pool[rows])[0]]]
        arrivals = [
            Arrival(round, source, len(points), int((origins[rows] == number).sum()), bool(leader == number))
            for number, (source, round, points) in enumerate(groups)
        ]
        if (arrived := np.flatnonzero(rows >= size)).size:
            state = self._algorithm.adopt(state, pool[rows], arrived, self._search, context.rng)
        return state, arrivals

    def _redistributed(self, pool: Population, size: int, sizes: list[int], place: int) -> Array:
        """Every island works out the same order, from the members in order of island, and takes its own stretch."""
        before = sum(sizes[:place])
        by_island = np.insert(np.arange(size, len(pool)), before, np.arange(size))
        rng = self._plan.generator(self._plan.islands, self.taken + 1)
        places = self._search.unit(pool.x[by_island])
        order = exchange.REDISTRIBUTIONS[self._replace](places, [*sizes[:place], size, *sizes[place:]], rng)
        return exchange.seated(by_island[order[before : before + size]], size)

    def _emigrants(self, state: Any) -> Population:
        members = self._algorithm.members(state)
        if self.redistributes:
            return members
        members = members[~members.failed]
        if not len(members):
            return members
        count = min(self._plan.migration.count, len(members))
        return members[exchange.SELECTIONS[self._select](members, count, self._context(state, self.sent + 1, _OUT))]

    def _context(self, state: Any, round: int, direction: int) -> exchange.ExchangeContext:
        # Each round has generators of its own, so migration leaves the algorithm's stream alone.
        rng = self._plan.generator(self._island, round, direction)
        return exchange.ExchangeContext(
            lambda pool: self._algorithm.order(state, pool, self._search), self._search, rng
        )

    def _send(self, message: MigrationMessage) -> None:
        self.outbox += [(target, message) for target in self._targets]
