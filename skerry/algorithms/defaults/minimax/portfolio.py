"""The default for minimax problems."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import linalg
from skerry.algorithms.base import LARGEST_POPULATION, Algorithm, Asking, Solves, State, Step
from skerry.algorithms.defaults.minimax import exchange
from skerry.algorithms.defaults.minimax.exchange import NOBODY, Exchange
from skerry.algorithms.defaults.minimax.handover import seeded
from skerry.algorithms.defaults.minimax.pairs import EvaluatedPairs, Space
from skerry.algorithms.minimax.mmde import BATCH_PER_CHILD, LEAST_ROUNDS, MOST_BATCH, Mmde
from skerry.algorithms.minimax.scenarios import can_list
from skerry.algorithms.minimax.state import MinimaxState
from skerry.algorithms.overlapping import DEFAULT_PARALLEL
from skerry.algorithms.search import Search
from skerry.algorithms.threads import one_thread
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

POPULATION = 40  # gets further than the published 100 on equal budgets
MEMBERS_PER_CHILD = 4  # of a population that grows with `parallel`; the best three quarters outlive a generation
MOST_POPULATION = round(MEMBERS_PER_CHILD * MOST_BATCH / BATCH_PER_CHILD)
OVERSUPPLY = 2  # points in a batch for each worker, so that quick evaluations fill the time of slow ones
LEAST_GENERATIONS = 10  # that the budget must still allow, or the spare points are not worth running
# The opening.
SAMPLE_PER_VARIABLE = 4  # in the first batch: enough for a model with some curvature
MOST_OPENING_BATCH = 128  # a model has a node for each point, and its cost grows with their cube
MOST_VARIABLES, MOST_SIDES = 16, 24  # beyond these, a few hundred nodes say little, and thinking gets slow


@dataclass(frozen=True, kw_only=True)
class MinimaxPortfolioState(State):
    """Of the opening, and later of `mmde`. `population` has the designs whose evaluations the archive must keep."""

    opening: Exchange | None = None
    evolution: MinimaxState | None = None

    @staticmethod
    def of(stage: Exchange | MinimaxState) -> "MinimaxPortfolioState":
        if isinstance(stage, MinimaxState):
            return MinimaxPortfolioState(stage.population, evolution=stage)
        rows = stage.incumbents[::-1] if len(stage.incumbents) else np.arange(1)
        return MinimaxPortfolioState(stage.evaluated[rows], opening=stage)


@dataclass(frozen=True, kw_only=True)
class MinimaxPortfolio(Algorithm[MinimaxPortfolioState]):
    """Looks for the design whose worst case is best: on models for some hundred evaluations, and then by `mmde`.

    population: the designs that `mmde` keeps.
    most_population: how far that may grow to fill `parallel` workers. A population that you give does not grow.
    """

    name = "minimax-portfolio"
    solves = Solves.MINIMAX | Solves.CONSTRAINTS
    state_type = MinimaxPortfolioState
    reads_budget = True  # as `mmde` does
    _remembers = True
    _follows_parallel = True

    most_population: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.most_population is not None:
            least = self.population or POPULATION
            most = checks.whole_number("most_population", self.most_population, least, LARGEST_POPULATION)
            self._set(most_population=most)

    def prepared(self, form: Formulation) -> Self:
        most = self.most_population or self.population or MOST_POPULATION
        return replace(self, population=self.population or POPULATION, most_population=most)

    @property
    def least_size(self) -> int:
        return Mmde().least_size

    @property
    def generation(self) -> int:
        return Mmde(population=self.size).with_widths().generation

    @property
    def parallelism(self) -> int:
        return Mmde(population=self.size).with_widths().parallelism

    def width(self, search: Search) -> int:
        """The workers that it can fill. The opening fills at most `MOST_OPENING_BATCH`."""
        assert self.most_population is not None
        return min(search.parallel, _widest_batch(self.most_population)) or self.parallelism

    def _mmde(self, search: Search, state: MinimaxState | None = None) -> Mmde:
        """As wide as `parallel` now asks. The population is settled when `mmde` begins."""
        assert self.most_population is not None
        batch = search.parallel
        if batch > 1 and search.budget >= LEAST_GENERATIONS * LEAST_ROUNDS * OVERSUPPLY * batch:
            batch *= OVERSUPPLY
        size = min(max(self.size, round(MEMBERS_PER_CHILD * batch / BATCH_PER_CHILD)), self.most_population)
        size = size if state is None else len(state.population)
        return _prepared(size, min(batch, _widest_batch(size)), search.form)

    # The search.

    def start(self, search: Search, rng: Generator) -> Step[MinimaxPortfolioState]:
        if not _models_pay(search):
            return MinimaxPortfolioState.of((yield from self._mmde(search).start(search, rng)))
        space, unit = Space(search), _batch_unit(search)
        count = SAMPLE_PER_VARIABLE * (space.designs.dimension + space.scenarios.dimension) + len(search.initial)
        points = search.form.variables.snap(search.spread(count + -count % unit, rng))
        points[: len(search.initial)] = search.initial
        return MinimaxPortfolioState.of(Exchange.begun((yield points), space))

    def step(self, state: MinimaxPortfolioState, search: Search, rng: Generator) -> Step[MinimaxPortfolioState]:
        if state.evolution is not None:
            mmde = self._mmde(search, state.evolution)
            return MinimaxPortfolioState.of((yield from mmde.step(state.evolution, search, rng)))
        assert state.opening is not None
        return MinimaxPortfolioState.of((yield from self._opening_step(state.opening, search, rng)))

    def _opening_step(self, opening: Exchange, search: Search, rng: Generator) -> Asking[Exchange | MinimaxState]:
        space = Space(search)
        try:
            with one_thread(), np.errstate(all="ignore"):
                opening, points = exchange.ask(opening, space, _batch_unit(search), rng)
        except linalg.BreakdownError:
            points = None
        if points is None:
            return (yield from seeded(self._mmde(search), opening, search, rng))
        results = yield points
        with np.errstate(all="ignore"):
            return exchange.tell(opening, results, space)

    def findings(self, state: MinimaxPortfolioState, search: Search) -> Population | None:
        """The incumbent's evaluations."""
        if state.evolution is not None:
            return Mmde().findings(state.evolution, search)
        if state.opening is None or state.opening.incumbent == NOBODY:
            return None
        evaluated = state.opening.evaluated
        found = evaluated[EvaluatedPairs(evaluated, Space(search)).successes(state.opening.incumbent)]
        return Population(found.x, found.f, found.g, found.violation)

    # Migration is that of `mmde`. The opening sends its incumbents, and takes what arrives as nodes for its models.

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        return _prepared(self.size, 0, form).migration_defaults(form)

    def check_migration(self, select: str, replace: str) -> None:
        Mmde().check_migration(select, replace)

    def members(self, state: MinimaxPortfolioState) -> Population:
        return state.population if state.evolution is None else Mmde().members(state.evolution)

    def order(self, state: MinimaxPortfolioState, pool: Population, search: Search) -> Array:
        if state.evolution is not None:
            return Mmde().order(state.evolution, pool, search)
        split = search.form.design_variables
        leading = (pool.x[:, :split] == state.population.x[0, :split]).all(axis=1)
        return np.lexsort((pool.f[:, 0], pool.violation, ~leading, pool.failed))

    def adopt(
        self, state: MinimaxPortfolioState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> MinimaxPortfolioState:
        if state.evolution is not None:
            mmde = self._mmde(search, state.evolution)
            return MinimaxPortfolioState.of(mmde.adopt(state.evolution, members, arrived, search, rng))
        assert state.opening is not None
        evaluated = Population.join([state.opening.evaluated, members[arrived[~members.failed[arrived]]]])
        return MinimaxPortfolioState.of(replace(state.opening, evaluated=evaluated))


def _prepared(size: int, batch: int, form: Formulation) -> Mmde:
    return Mmde(population=size, batch=batch or None).prepared(form)


def _widest_batch(size: int) -> int:
    """Children replace at most half of a population."""
    return min(round(BATCH_PER_CHILD * (size // 2)), MOST_BATCH)


def _batch_unit(search: Search) -> int:
    """The opening's batches are multiples of it. Spare points add little to a model, so it offers none."""
    return min(search.parallel or DEFAULT_PARALLEL, MOST_OPENING_BATCH)


def _models_pay(search: Search) -> bool:
    """A design must be able to meet any scenario, with one value there, and distances must have a meaning."""
    form, space, free = search.form, Space(search), search.width > 0
    if form.noisy or search.requirements or form.variables.unordered[free].any():
        return False
    if can_list(form) or form.variables.size is not None or not space.designs.dimension:
        return False
    return free.sum() <= MOST_VARIABLES and form.inequalities + 2 * form.equalities <= MOST_SIDES


ALGORITHMS = [MinimaxPortfolio]
