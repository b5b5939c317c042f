"""An island's migration: what it sends, what it waits for, and what it keeps for a neighbour's resume.

Round r falls at r times the plan's interval, counted in the island's own evaluations. The island sends from
its last step boundary up to there, and takes in its sources' round r - lag at its first boundary from there on.
So what an island takes in never depends on timing, and never on a part of the budget that a source lacks.
"""

from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skerry.algorithms.search import Search
from skerry.islands.migration import exchange
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Post
from skerry.problems.population import Array, Population, distinct_rows


@dataclass(frozen=True)
class Parcel:
    source: int
    round: int
    migrants: Population


@dataclass(frozen=True)
class Farewell:
    """The source has finished, so nobody waits for a later round."""

    source: int
    last_round: int


@dataclass(frozen=True)
class Receipt:
    """No checkpoint that the source keeps needs a round before this one."""

    source: int
    first_needed: int


Letter: TypeAlias = Parcel | Farewell | Receipt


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


class Harbour:
    def __init__(self, plan: Plan, search: Search, post: Post, *, durable: bool) -> None:
        self._plan, self._search, self._island = plan, search, search.island
        self._algorithm = plan.algorithms[search.island]
        self._sources, self._targets = plan.graph.sources[search.island], plan.graph.targets[search.island]
        self._select, self._replace = plan.exchange(search.island)
        self._patient = plan.schedule == "sync"
        self._keeps = durable and self._patient
        self.deals = self._replace in exchange.DEALS
        self.sent, self.taken = post.sent, post.taken
        self.letters: list[tuple[int, Letter]] = []  # to deliver, each with the island that it is for
        self.arrivals: list[Arrival] = []  # to record
        self._offspring = [post.offspring]
        self._inbox: dict[tuple[int, int], Population] = {}  # by round and source
        self._farewells: dict[int, int] = {}
        self._receipts = dict.fromkeys(self._targets, 1)
        self._saved_need = first_needed(self.taken, plan)
        ends = np.cumsum(post.kept_sizes).tolist()
        self._kept = deque(post.kept[end - size : end] for end, size in zip(ends, post.kept_sizes, strict=True))
        for round, migrants in enumerate(self._kept, post.first_kept):
            self._post(Parcel(self._island, round, migrants))

    def post(self) -> Post:
        kept = Population.join([self._plan.form.nobody(), *self._kept])
        sizes = np.array([len(migrants) for migrants in self._kept], dtype=np.int64)
        return Post(self.sent, self.taken, kept, sizes, Population.join(self._offspring))

    def saved(self) -> None:
        """A checkpoint is on disk. The one before it stays as a fallback, so that one sets what is needed."""
        receipt = Receipt(self._island, self._saved_need)
        self.letters += [(source, receipt) for source in self._sources]
        self._saved_need = first_needed(self.taken, self._plan)

    def close(self) -> None:
        self._post(Farewell(self._island, self.sent))

    def receive(self, letter: Letter) -> None:
        if isinstance(letter, Farewell):
            self._farewells[letter.source] = letter.last_round
        elif isinstance(letter, Receipt):
            self._receipts[letter.source] = letter.first_needed
            for _ in range(len(self._kept) - max(0, self.sent + 1 - min(self._receipts.values()))):
                self._kept.popleft()
        elif not self._patient or letter.round >= first_needed(self.taken, self._plan):
            self._inbox[letter.round, letter.source] = letter.migrants

    def note_offspring(self, offspring: Population) -> None:
        if self._select == "offspring" and self._targets:
            self._offspring.append(offspring)

    def send_through(self, round: int, state: Any) -> None:
        while self._targets and self.sent < round:
            self.sent += 1
            migrants = self._emigrants(state)
            self._post(Parcel(self._island, self.sent, migrants))
            if self._keeps:
                self._kept.append(migrants)

    def due(self, count: int) -> bool:
        """Whether a round has fallen whose migrants the island has not taken in."""
        return bool(self._sources) and self.taken < count // self._plan.interval

    def complete(self) -> bool:
        """Whether all that the next round waits for is here."""
        round = self.taken + 1 - self._plan.migration.lag
        return round < 1 or all(
            (round, source) in self._inbox or self._farewells.get(source, round) < round for source in self._sources
        )

    def take_in(self, state: Any) -> tuple[Any, Population]:
        """The state after the next round, and the migrants that came."""
        self.taken += 1
        wanted = [(self.taken - self._plan.migration.lag, source) for source in self._sources]
        keys = [key for key in wanted if key in self._inbox] if self._patient else sorted(self._inbox)
        parcels = [self._inbox.pop(key) for key in keys]
        migrants = Population.join([self._plan.form.nobody(), *parcels])
        if not len(migrants):
            return state, migrants
        members = self._algorithm.members(state)
        pool, size = Population.join([members, migrants]), len(members)
        sizes = [len(parcel) for parcel in parcels]
        origins = np.repeat(np.arange(-1, len(keys)), [size, *sizes])
        judge = self._judge(state, 1)
        if self.deals:
            rows = self._dealt(pool, size, sizes, sum(source < self._island for _, source in keys))
        else:
            distinct = distinct_rows(self._plan.form.variables.snap(pool.x))
            offered = np.concatenate([np.arange(size), distinct[distinct >= size]])
            rows = offered[exchange.REPLACEMENTS[self._replace](pool[offered], size, judge)]
        leader = origins[rows[judge.order(pool[rows])[0]]]
        self.arrivals += [
            Arrival(round, source, sizes[number], int((origins[rows] == number).sum()), bool(leader == number))
            for number, (round, source) in enumerate(keys)
        ]
        if (arrived := np.flatnonzero(rows >= size)).size:
            state = self._algorithm.adopt(state, pool[rows], arrived, self._search, judge.rng)
        return state, migrants

    def _dealt(self, pool: Population, size: int, sizes: list[int], place: int) -> Array:
        """Every island works out the same deal, from the members in order of island, and takes its own hand."""
        before = sum(sizes[:place])
        by_island = np.insert(np.arange(size, len(pool)), before, np.arange(size))
        rng = self._plan.generator(self._plan.islands, self.taken)
        places = self._search.unit(pool.x[by_island])
        order = exchange.DEALS[self._replace](places, [*sizes[:place], size, *sizes[place:]], rng)
        return exchange.seat(by_island[order[before : before + size]], size)

    def _emigrants(self, state: Any) -> Population:
        if self._select == "offspring":
            offspring, self._offspring = Population.join(self._offspring), [self._plan.form.nobody()]
            return offspring[~offspring.failed]
        if state is None:
            return self._plan.form.nobody()
        members = self._algorithm.members(state)
        if self.deals:
            return members
        members = members[~members.failed]
        if not len(members):
            return members
        count = min(self._plan.migration.count, len(members))
        return members[exchange.SELECTIONS[self._select](members, count, self._judge(state, 0))]

    def _judge(self, state: Any, direction: int) -> exchange.Judge:
        # Each round has generators of its own, so migration leaves the algorithm's stream alone.
        rng = self._plan.generator(self._island, (self.sent, self.taken)[direction], direction)
        return exchange.Judge(partial(self._algorithm.order, state, search=self._search), self._search, rng)

    def _post(self, letter: Letter) -> None:
        self.letters += [(target, letter) for target in self._targets]
