"""Minimax differential evolution (Qiu 2016)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms.base import LARGEST_POPULATION, Algorithm, Asking, Solves, Step
from skerry.algorithms.minimax.allowed import first_allowed, pulled_in
from skerry.algorithms.minimax.audit import full_length
from skerry.algorithms.minimax.bottom_boosting import harmonic_ranks, recalled, settle
from skerry.algorithms.minimax.incumbent import (
    audit_leader,
    choose_incumbent,
    final_audit,
    pass_on_violations,
    protected,
    try_migrant_scenarios,
)
from skerry.algorithms.minimax.options import mutated
from skerry.algorithms.minimax.scenarios import can_list
from skerry.algorithms.minimax.state import MinimaxState
from skerry.algorithms.minimax.workspace import NO_COLUMN, QueuedTest, Workspace
from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask, distinct_others
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, distinct_rows

# The thesis's settings.
POPULATION, MEMBERS_PER_CHILD, PUBLISHED_BOOSTS_PER_CHILD = 100, 10, 19
# The departures from it.
BOOSTS_PER_CHILD = 37.4  # about twice as many, as batched boosts are aimed less well; with the child, twelve rounds
BATCH_PER_CHILD = 3.2  # a wide batch makes a generation long, so more designs must be bred in it
LEAST_ROUNDS = 12  # of a generation; with fewer, the leader is often a child that is barely tested
LEAST_MEMORY = 10  # scenarios; even a single design variable meets several local worst cases on its way
RECALL = 0.2  # the chance that a boost uses a remembered scenario; most must still look for new ones
AUDIT_SHARE = 0.2  # of the budget; audits make the value trustworthy, but find no design
RESERVED_AUDITS = 2.5  # lengths kept for the end: two last audits, and the testing between them
LAST_GENERATION = 1.5  # times the boosts; it takes in a rest that would be too short to test new children
START_PART = 8  # the first population takes at most an eighth of the budget, which must leave enough for testing
MOST_MIGRANT_SCENARIOS = 64  # that wait; each costs two evaluations, however many neighbours send them
MOST_BATCH, MOST_MEMORY = 10_000, 200  # beyond these, dealing out a round and comparing all pairs get slow
# With constraints.
CONSTRAINED_AUDIT_SHARE = 0.35  # the search is drawn to designs whose violation is hard to find
CONSTRAINED_RESERVE = 3.5  # lengths, as a last audit often refutes its design
CONSTRAINED_RECALL = 0.35  # there are two memories to meet
CONSTRAINT_BOOSTS = 0.5  # the share of boosts that climb a constraint, and not the worst case
BLIND_BOOSTS = 0.3  # the share of those that are random, as no slope need lead to a narrow violation
EVERY_COLUMN = slice(None)


@dataclass(frozen=True, kw_only=True)
class Mmde(Algorithm[MinimaxState]):
    """Looks for the design whose worst case is best, by testing hardest the designs that seem safest.

    A generation breeds `children` from the best designs, then spends `boosts` evaluations on raising the lowest
    values, `batch` at a time. The defaults depart from the thesis, whose winner's value is often far too low:
    they batch, boost twice as long, keep a `memory` of bad scenarios, spend the share `audit` of the budget on
    separate searches for the leaders' worst cases, and avoid known scenarios. `published=True` undoes all that.
    With `bottom_boosting=False` all designs take turns at the boosts, which is the thesis's control experiment.

    Constraints, which the thesis lacks, must hold in every scenario. Boosts and audits climb each while it holds.
    """

    name = "mmde"
    solves = Solves.MINIMAX | Solves.CONSTRAINTS
    state_type = MinimaxState
    reads_budget = True  # the last audits must fit

    published: bool = False
    scale: float = 0.7
    crossover_rate: float = 0.5
    bottom_boosting: bool = True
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
            bottom_boosting=checks.flag("bottom_boosting", self.bottom_boosting),
            audit=None if self.audit is None else checks.real_number("audit", self.audit, 0, 0.9),
        )
        limits = {
            "children": (1, LARGEST_POPULATION),
            "boosts": (1, 10**9),
            "batch": (1, MOST_BATCH),
            "memory": (0, MOST_MEMORY),
        }
        for key, (least, most) in limits.items():
            if (value := getattr(self, key)) is not None:
                self._set(**{key: checks.whole_number(key, value, least, most)})
        super().__post_init__()
        if self.population and self.children and 2 * self.children > self.population:
            raise InputError(
                f"children is {self.children}, but they may replace at most half of the population of "
                f"{self.population}; lower children or raise population"
            )

    def with_widths(self) -> Self:
        """A copy with the defaults filled in that do not depend on the problem."""
        size = self.population or POPULATION
        wanted = max(round(size / MEMBERS_PER_CHILD), round((self.batch or 0) / BATCH_PER_CHILD), 1)
        children = self.children or min(wanted, size // 2)
        batch = self.batch or (1 if self.published else min(round(BATCH_PER_CHILD * children), MOST_BATCH))
        if self.published:
            boosts = PUBLISHED_BOOSTS_PER_CHILD * children
        else:
            boosts = max(LEAST_ROUNDS * batch - children, round(BOOSTS_PER_CHILD * children))
        return replace(self, population=size, children=children, batch=batch, boosts=self.boosts or boosts)

    def prepared(self, form: Formulation) -> Self:
        # As many scenarios can be worst at once as there are design variables, and one more. It holds twice that.
        memory = 0 if self.published else min(max(LEAST_MEMORY, 2 * form.design_variables + 2), MOST_MEMORY)
        audit = CONSTRAINED_AUDIT_SHARE if form.constraints else AUDIT_SHARE
        return replace(
            self.with_widths(),
            memory=memory if self.memory is None else self.memory,
            audit=(0.0 if self.published else audit) if self.audit is None else self.audit,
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
        # Places that a small budget leaves empty count as failed, so children fill them.
        count = self.size if self.published else max(search.budget // START_PART, len(search.initial), 1)
        points = search.first_points(self.size, rng)
        evaluated = yield points[:count]
        rest = search.form.population(points[count:], np.full((len(points[count:]), search.form.outputs), np.nan))
        return MinimaxState.untested(Population.join([evaluated, rest]), search)

    def step(self, state: MinimaxState, search: Search, rng: Generator) -> Step[MinimaxState]:
        assert self.boosts and self.children and self.audit is not None
        work, left = self.workspace(state, search, rng), search.budget - search.spent
        if can_list(search.form) and not self.published:
            work.memory, work.migrant_scenarios = 0, work.migrant_scenarios[:0]
            self._breed(work)
            yield from settle(work, EVERY_COLUMN, 1 if state.incumbent is None else self.children, left)
            work.audited[:] = ~np.isnan(work.values).any(axis=1)
            yield from choose_incumbent(work)
            return work.state()
        allowance = int(self.audit * search.budget)
        reserved = CONSTRAINED_RESERVE if work.constraints else RESERVED_AUDITS
        length = min(full_length(search.form, work.batch), int(allowance / reserved))
        reserve = int(reserved * length)
        if left <= reserve and np.isfinite(work.worst).any():
            yield from final_audit(work, length, left)
        else:
            children = self._breed(work) if work.tests.any() or work.unsafe.all() else np.empty(0, dtype=np.intp)
            room = left - reserve - len(work.queue)
            last = length and room < LAST_GENERATION * self.boosts
            yield from self._boost(work, max(room, 1) if last else self.boosts)
            if last:
                yield from self._boost_until(work, search.budget - reserve)
            pass_on_violations(work, children)
            yield from try_migrant_scenarios(work)
            affordable = min(self.audit * search.spent, allowance - reserve) - work.audit_cost
            if 0 < length <= min(affordable, search.budget - search.spent - reserve - self.boosts):
                yield from audit_leader(work, length, self.boosts)
        yield from choose_incumbent(work)
        return work.state()

    def workspace(self, state: MinimaxState, search: Search, rng: Generator) -> Workspace:
        assert self.memory is not None
        return Workspace(state, search, rng, batch=self.parallelism, memory=self.memory)

    def _crossed(self, targets: Array, mutants: Array, rng: Generator) -> Array:
        return np.where(binomial_mask(len(targets), targets.shape[1], self.crossover_rate, rng), mutants, targets)

    def _breed(self, work: Workspace) -> Array:
        """The children of the best replace the worst, each with a random scenario. Returns their places."""
        ranked, search, split, rng = work.ranked(), work.search, work.split, work.rng
        parents, designs = ranked[: self.children], work.x[:, :split]
        plus, minus = designs[distinct_others(parents, self.size, 2, rng).T]
        points = search.uniform(len(parents), rng)
        if np.isfinite(work.worst).any():  # or else there is nothing to inherit
            mutants = mutated(designs[parents], plus, minus, self.scale, search, slice(split), rng)
            points[:, :split] = self._crossed(designs[parents], mutants, rng)
        points = search.clip(points)
        if search.requirements:  # it may be only the scenario that is refused
            points = first_allowed(search, [points, np.hstack([points[:, :split], work.x[parents, split:]])])
            points = pulled_in(search, points, [search.uniform(len(points), rng)])
        places = ranked[~np.isin(ranked, protected(work))][::-1][: len(points)]
        for member, point in zip(places, points, strict=False):
            work.put_design(member, point)
            work.queue.append(QueuedTest(member, point[split:], 0))
        return places

    def _trial_scenarios(self, work: Workspace, members: Array) -> Array:
        """DE among the members' worst scenarios, or among those in which one side of a constraint is highest."""
        rng, count = work.rng, len(members)
        rows = np.vstack([members, distinct_others(members, self.size, 3, rng).T])
        scenarios = work.x[rows, work.split :]
        if work.constraints:
            climbing = rng.random(count) < CONSTRAINT_BOOSTS
            sides = rng.integers(work.constraints.highest.shape[1], size=count)
            scenarios[:, climbing] = work.constraints.peaks[rows, sides][:, climbing]
        own, base, plus, minus = scenarios
        mutants = mutated(base, plus, minus, self.scale, work.search, work.scenario_part, rng)
        trials = work.clip(self._crossed(own, mutants, rng))
        if work.constraints and (blind := np.flatnonzero(climbing & (rng.random(count) < BLIND_BOOSTS))).size:
            trials[blind] = work.uniform(len(blind))
        return trials

    def _boost(self, work: Workspace, count: int) -> Asking[None]:
        rng, stop = work.rng, work.asked + len(work.queue) + count
        while work.asked < stop:
            ranked = work.ranked()[: np.isfinite(work.worst).sum()]
            if not len(ranked):
                break
            slots = max(min(work.room, stop - work.asked - len(work.queue)), 0)
            if self.bottom_boosting:
                members = ranked[harmonic_ranks(work.batch, len(ranked))[:slots]]
            else:
                members = np.resize(ranked[np.argsort(work.last_tested[ranked])], slots)
            trials = self._trial_scenarios(work, members)
            if not self.published:
                trials = work.without_repeats(members, trials)
            trials, columns = work.within_require(members, trials), None
            if work.memory:
                recall = CONSTRAINED_RECALL if work.constraints else RECALL
                columns = recalled(work, members, rng.random(slots) < recall, work.remembered)
                trials = np.where(columns[:, None] == NO_COLUMN, trials, work.scenarios[columns])
            yield from work.test(members, trials, columns)
        yield from work.drain_queue()

    def _boost_until(self, work: Workspace, spent: int) -> Asking[None]:
        """Known and refused points are free. What they leave would breed children too late for any testing."""
        search, form = work.search, work.search.form
        if form.variables.size and not (form.constraints or search.requirements or form.variables.unordered.any()):
            return  # a finite space has always had a memo, and released runs keep their bits
        while search.spent < spent and np.isfinite(work.worst).any():
            yield from self._boost(work, max(spent - search.spent, 1))

    def findings(self, state: MinimaxState, search: Search) -> Population | None:
        """The incumbent's evaluations: its worst, those in the table, and a failed one if it is condemned."""
        if state.incumbent is None:
            return None
        worst = state.population[[state.incumbent]]
        parts = [worst, state.trials_of(state.incumbent, EVERY_COLUMN)]
        if not np.isnan(fails_in := state.fails_in[[state.incumbent]]).any():
            point = np.hstack([worst.x[:, : search.form.design_variables], fails_in])
            parts.append(search.form.population(point, np.full((1, search.form.outputs), np.nan)))
        return Population.join(parts)

    # Migration. What a neighbour most needs is the scenarios, so the incumbent travels with all that are remembered.

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        assert self.memory is not None
        return {
            "select": "best",
            "replace": "worst",
            "every": 1,
            "count": 1 + self.memory * (2 if form.constraints else 1),
        }

    def check_migration(self, select: str, replace: str) -> None:
        if select == "offspring":
            raise InputError('select="offspring" would flood mmde with untested designs; use select="best"')

    def members(self, state: MinimaxState) -> Population:
        if state.incumbent is None:
            return state.population
        return Population.join([state.population, state.trials_of(state.incumbent, slice(state.panel_size, None))])

    def order(self, state: MinimaxState, pool: Population, search: Search) -> Array:
        """A value says little before a design is tested here, so the incumbent leads whatever the others show."""
        split = search.form.design_variables
        residents = {point.tobytes(): member for member, point in enumerate(state.population.x)}
        members = np.array([residents.get(point.tobytes(), -1) for point in pool.x], dtype=np.intp)
        doubtful = (members >= 0) & ((state.tests == 0) | ~np.isnan(state.fails_in[:, 0]))[members]
        leading = np.zeros(len(pool), dtype=bool)
        if state.incumbent is not None:
            leading = (pool.x[:, :split] == state.population.x[state.incumbent, :split]).all(axis=1)
        sign = np.where(leading, -1, 1)  # its worst scenarios go first
        return np.lexsort((sign * pool.f[:, 0], sign * pool.violation, doubtful, ~leading, pool.failed))

    def adopt(
        self, state: MinimaxState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> MinimaxState:
        """Each arriving design takes one place, as untested, and never the incumbent's. All scenarios will be tried."""
        work, split = self.workspace(state, search, rng), search.form.design_variables
        arrived = arrived[~members.failed[arrived]]
        newcomers = members[arrived[np.lexsort((-members.f[arrived, 0], -members.violation[arrived]))]]
        migrant_scenarios = np.vstack([newcomers.x[:, split:], state.migrant_scenarios])
        work.migrant_scenarios = migrant_scenarios[distinct_rows(migrant_scenarios)[:MOST_MIGRANT_SCENARIOS]]
        distinct = distinct_rows(np.vstack([state.population.x, newcomers.x])[:, :split])
        newcomers = newcomers[distinct[distinct >= self.size] - self.size]
        ranked = work.ranked()[::-1]
        places = ranked[np.isin(ranked, arrived) & (ranked != state.incumbent) & ~np.isin(ranked, protected(work))]
        for member, row in zip(places, np.lexsort((newcomers.f[:, 0], newcomers.violation)), strict=False):
            work.put_design(member, newcomers.x[row], newcomers[[row]])
        return work.state()


ALGORITHMS = [Mmde]
