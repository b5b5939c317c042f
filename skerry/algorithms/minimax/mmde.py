"""Minimax differential evolution (Qiu 2016)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms.base import LARGEST_POPULATION, Algorithm, Solves, Step
from skerry.algorithms.minimax.audit import full_length
from skerry.algorithms.minimax.bottom_boosting import harmonic_ranks, recalled, settle
from skerry.algorithms.minimax.incumbent import audit_leader, close, crown, receive_visitors
from skerry.algorithms.minimax.scenarios import can_list
from skerry.algorithms.minimax.state import MinimaxState
from skerry.algorithms.minimax.workspace import NO_COLUMN, Asking, Bench, Errand
from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask, distinct_others
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, distinct_rows

RECALL = 0.2  # the chance that a boost uses a remembered scenario
MOST_VISITORS = 64
EVERY_COLUMN = slice(None)


@dataclass(frozen=True, kw_only=True)
class Mmde(Algorithm[MinimaxState]):
    """Looks for the design whose worst case is best, by testing hardest the designs that seem safest.

    A generation breeds `children` from the best designs, then spends `boosts` evaluations on raising the lowest
    values, `batch` at a time. The defaults depart from the thesis, whose winner's value is often far too low:
    they batch, boost twice as long, keep a `memory` of bad scenarios, spend the share `audit` of the budget on
    separate searches for the leaders' worst cases, and avoid known scenarios. `published=True` undoes all that.
    """

    name = "mmde"
    solves = Solves.MINIMAX
    state_type = MinimaxState
    reads_budget = True  # the last audits must fit

    published: bool = False
    scale: float = 0.7
    crossover_rate: float = 0.5
    # `prepared` fills these in.
    children: int | None = None
    boosts: int | None = None
    batch: int | None = None
    memory: int | None = None
    audit: float | None = None

    def __post_init__(self) -> None:
        self._set(
            published=checks.flag("published", self.published),
            scale=checks.real_number("scale", self.scale, most=2, positive=True),
            crossover_rate=checks.real_number("crossover_rate", self.crossover_rate, 0, 1),
            audit=None if self.audit is None else checks.real_number("audit", self.audit, 0, 0.9),
        )
        limits = {"children": (1, LARGEST_POPULATION), "boosts": (1, 10**9), "batch": (1, 10_000), "memory": (0, 200)}
        for key, (least, most) in limits.items():
            if (value := getattr(self, key)) is not None:
                self._set(**{key: checks.whole_number(key, value, least, most)})
        super().__post_init__()
        if self.population and self.children and 2 * self.children > self.population:
            raise InputError(
                f"children is {self.children}, but they may replace at most half of the population of "
                f"{self.population}; lower children or raise population"
            )

    def prepared(self, form: Formulation) -> Self:
        size = self.population or 100
        # A wide batch makes a generation long, so more designs must be bred in it.
        children = self.children or min(max(round(size / 10), round((self.batch or 0) / 3.2), 1), size // 2)
        batch = self.batch or (1 if self.published else min(round(3.2 * children), 10_000))
        # With fewer than twelve rounds a generation, the leader is often a child that is barely tested.
        boosts = 19 * children if self.published else max(12 * batch - children, round(37.4 * children))
        # As many scenarios can be worst at once as there are design variables, and one more.
        memory = 0 if self.published else min(max(10, 2 * form.design_variables + 2), 200)
        return replace(
            self,
            population=size,
            children=children,
            batch=batch,
            boosts=self.boosts or boosts,
            memory=memory if self.memory is None else self.memory,
            audit=(0.0 if self.published else 0.2) if self.audit is None else self.audit,
        )

    @property
    def least_size(self) -> int:
        return 4

    @property
    def generation(self) -> int:
        assert self.boosts and self.children
        return self.boosts + self.children

    @property
    def parallelism(self) -> int:
        assert self.batch
        return self.batch

    # The search.

    def start(self, search: Search, rng: Generator) -> Step[MinimaxState]:
        # A small budget must leave enough for testing. The empty places count as failed, so children fill them.
        count = self.size if self.published else max(search.budget // 8, len(search.initial), 1)
        points = search.first_points(self.size, rng)
        evaluated = yield points[:count]
        rest = search.form.population(points[count:], np.full((len(points[count:]), 1), np.nan))
        return MinimaxState.untested(Population.join([evaluated, rest]), search)

    def step(self, state: MinimaxState, search: Search, rng: Generator) -> Step[MinimaxState]:
        assert self.boosts and self.children and self.audit is not None
        bench, left = self._bench(state, search, rng), search.budget - search.spent
        if can_list(search.form) and not self.published:
            bench.memory, bench.visitors = 0, bench.visitors[:0]
            self._breed(bench)
            yield from settle(bench, EVERY_COLUMN, 1 if state.champion is None else self.children, left)
            bench.audited[:] = ~np.isnan(bench.values).any(axis=1)
            yield from crown(bench)
            return bench.state()
        allowance = int(self.audit * search.budget)
        length = min(full_length(search.form.scenario_variables, bench.batch), int(allowance / 2.5))
        reserve = int(2.5 * length)  # for two last audits, and the testing between them
        if left <= reserve and np.isfinite(bench.worst).any():
            yield from close(bench, length, left)
        else:
            if bench.tests.any() or bench.unsafe.all():
                self._breed(bench)
            # The last generation takes in a rest that would be too short to test its children.
            room = left - reserve - len(bench.errands)
            last = length and room < 1.5 * self.boosts
            yield from self._boost(bench, max(room, 1) if last else self.boosts)
            yield from receive_visitors(bench)
            affordable = min(self.audit * search.spent, allowance - reserve) - bench.audit_cost
            if 0 < length <= min(affordable, search.budget - search.spent - reserve - self.boosts):
                yield from audit_leader(bench, length, self.boosts)
        yield from crown(bench)
        return bench.state()

    def _bench(self, state: MinimaxState, search: Search, rng: Generator) -> Bench:
        assert self.memory is not None
        return Bench(state, search, rng, batch=self.parallelism, memory=self.memory)

    def _crossed(self, targets: Array, mutants: Array, rng: Generator) -> Array:
        return np.where(binomial_mask(len(targets), targets.shape[1], self.crossover_rate, rng), mutants, targets)

    def _breed(self, bench: Bench) -> None:
        """The children of the best replace the worst, each with a random scenario."""
        ranked, search, split = bench.ranked(), bench.search, bench.split
        parents, designs = ranked[: self.children], bench.x[:, :split]
        plus, minus = designs[distinct_others(parents, self.size, 2, bench.rng).T]
        points = search.uniform(len(parents), bench.rng)
        if np.isfinite(bench.worst).any():  # or else there is nothing to inherit
            points[:, :split] = self._crossed(
                designs[parents], designs[parents] + self.scale * (plus - minus), bench.rng
            )
        if bench.champion is not None and bench.audited[bench.champion]:
            ranked = ranked[ranked != bench.champion]
        for member, point in zip(ranked[::-1], search.clip(points), strict=False):
            bench.seat(member, point)
            bench.errands.append(Errand(member, point[split:], 0))

    def _boost(self, bench: Bench, count: int) -> Asking[None]:
        rng, stop = bench.rng, bench.asked + len(bench.errands) + count
        while bench.asked < stop:
            ranked = bench.ranked()[: np.isfinite(bench.worst).sum()]
            if not len(ranked):
                break
            slots = max(min(bench.room, stop - bench.asked - len(bench.errands)), 0)
            members = ranked[harmonic_ranks(bench.batch, len(ranked))[:slots]]
            scenarios = bench.x[:, bench.split :]
            base, plus, minus = scenarios[distinct_others(members, self.size, 3, rng).T]
            trials = bench.clip(self._crossed(scenarios[members], base + self.scale * (plus - minus), rng))
            if not self.published:
                trials = bench.without_repeats(members, trials)
            columns = None
            if bench.memory:
                columns = recalled(bench, members, rng.random(slots) < RECALL, bench.remembered)
                trials = np.where(columns[:, None] == NO_COLUMN, trials, bench.scenarios[columns])
            yield from bench.test(members, trials, columns)
        yield from bench.run_errands()

    def findings(self, state: MinimaxState, search: Search) -> Population | None:
        """The champion's evaluations: its worst, those in the table, and a failed one if it is condemned."""
        if state.champion is None:
            return None
        worst = state.population[[state.champion]]
        parts = [worst, state.trials_of(state.champion, EVERY_COLUMN)]
        if not np.isnan(fatal := state.fatal[[state.champion]]).any():
            point = np.hstack([worst.x[:, : search.form.design_variables], fatal])
            parts.append(search.form.population(point, np.full((1, 1), np.nan)))
        return Population.join(parts)

    # Migration. What a neighbour most needs is the scenarios, so the champion travels with all that are remembered.

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        assert self.memory is not None
        return {"select": "best", "replace": "worst", "every": 1, "count": 1 + self.memory}

    def check_migration(self, select: str, replace: str) -> None:
        if select == "offspring":
            raise InputError('select="offspring" would flood mmde with untested designs; use select="best"')

    def members(self, state: MinimaxState) -> Population:
        if state.champion is None:
            return state.population
        return Population.join([state.population, state.trials_of(state.champion, slice(state.fixed, None))])

    def order(self, state: MinimaxState, pool: Population, search: Search) -> Array:
        """A value says little before a design is tested here, so the champion leads whatever the others show."""
        split = search.form.design_variables
        residents = {point.tobytes(): member for member, point in enumerate(state.population.x)}
        members = np.array([residents.get(point.tobytes(), -1) for point in pool.x], dtype=np.intp)
        doubtful = (members >= 0) & ((state.tests == 0) | ~np.isnan(state.fatal[:, 0]))[members]
        leading = np.zeros(len(pool), dtype=bool)
        if state.champion is not None:
            leading = (pool.x[:, :split] == state.population.x[state.champion, :split]).all(axis=1)
        return np.lexsort((np.where(leading, -pool.f[:, 0], pool.f[:, 0]), doubtful, ~leading, pool.failed))

    def adopt(
        self, state: MinimaxState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> MinimaxState:
        """Each arriving design takes one place, as untested, and never the champion's. All scenarios will be tried."""
        bench, split = self._bench(state, search, rng), search.form.design_variables
        arrived = arrived[~members.failed[arrived]]
        newcomers = members[arrived[np.argsort(-members.f[arrived, 0], kind="stable")]]
        visitors = np.vstack([newcomers.x[:, split:], state.visitors])
        bench.visitors = visitors[distinct_rows(visitors)[:MOST_VISITORS]]
        distinct = distinct_rows(np.vstack([state.population.x, newcomers.x])[:, :split])
        newcomers = newcomers[distinct[distinct >= self.size] - self.size]
        ranked = bench.ranked()[::-1]
        places = ranked[np.isin(ranked, arrived) & (ranked != state.champion)]
        for member, row in zip(places, np.argsort(newcomers.f[:, 0], kind="stable"), strict=False):
            bench.seat(member, newcomers.x[row], newcomers.f[row, 0])
        return bench.state()


ALGORITHMS = [Mmde]
