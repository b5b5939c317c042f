"""Differential evolution (Storn and Price 1997)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import Algorithm, Solves, StateT, SteadyState
from skerry.algorithms.constrained.handlers import HANDLERS, Handled, Handler, checked_until
from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask, blend, distinct_others, multiple_exponential_mask
from skerry.problems.population import Array, Population


class Strategy(NamedTuple):
    """A way of making mutants, such as rand-1."""

    from_current: bool  # start at the target and move towards the base, or else start at the base
    base: str
    differences: int

    @property
    def donors(self) -> int:
        return 2 * self.differences + (self.base == "rand")

    def mutants(self, population: Population, members: Array, scale: float | Array, rng: Generator) -> Array:
        x = population.x
        donors = x.take(distinct_others(members, len(x), self.donors, rng).T, 0)
        base = donors[-1] if self.base == "rand" else x[ranking.best_first(population)[0]]
        if self.from_current:
            base = x[members] + scale * (base - x[members])
        for pair in range(self.differences):
            base = base + scale * (donors[2 * pair] - donors[2 * pair + 1])
        return base


STRATEGIES = {
    f"{'current-to-' if from_current else ''}{base}-{differences}": Strategy(from_current, base, differences)
    for from_current in (False, True)
    for base in ("rand", "best")
    for differences in (1, 2)
}


@dataclass(frozen=True, kw_only=True)
class Crossing(Algorithm[StateT]):
    """The choice of crossover that the kinds of DE share."""

    crossover: str = "binomial"
    segment_length: float = 10.0  # MER's T
    allow_copies: bool = False

    def __post_init__(self) -> None:
        self._set(
            crossover=checks.choice("crossover", self.crossover, ["binomial", "mer"]),
            segment_length=checks.real_number("segment_length", self.segment_length, 0.001, 1e9),
            allow_copies=checks.flag("allow_copies", self.allow_copies),
        )
        super().__post_init__()

    def _mask(self, count: int, dimension: int, rate: float | Array, rng: Generator) -> Array:
        if self.crossover == "binomial":
            return binomial_mask(count, dimension, rate, rng)
        return multiple_exponential_mask(
            count, dimension, rate, self.segment_length, rng, allow_empty=self.allow_copies
        )


@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(Crossing[Handled], SteadyState[Handled]):
    """Each member is challenged by a trial built from differences between other members.

    The defaults are those of Qiu (2016), except that a whole generation is one batch. `batch=1` replaces
    members in place, as published; `best-1` needs a small batch, or it stalls. Trials are clipped to the box.

    `crossover="mer"` keeps neighbouring variables together. As published it can take nothing from the mutant,
    which pays for a known point again; that happens only with `allow_copies=True`.

    `handler` says how constraints weigh: "feasibility" first, an "epsilon" of violation that is allowed until the
    share `epsilon_until` of the budget is spent, or a self-adaptive "penalty".
    """

    name = "de"
    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS
    state_type = Handled

    strategy: str = "rand-1"
    scale: float = 0.5
    crossover_rate: float = 0.5
    handler: str = "feasibility"
    epsilon_until: float = 0.3

    def __post_init__(self) -> None:
        self._set(
            strategy=checks.choice("strategy", self.strategy, STRATEGIES),
            scale=checks.real_number("scale", self.scale, most=2, positive=True),
            crossover_rate=checks.real_number("crossover_rate", self.crossover_rate, 0, 1),
            handler=checks.choice("handler", self.handler, HANDLERS),
            epsilon_until=checked_until(self.epsilon_until),
        )
        self._set(reads_budget=self.handler == "epsilon")
        super().__post_init__()

    @property
    def least_size(self) -> int:
        return STRATEGIES[self.strategy].donors + 1

    def first_state(self, population: Population, search: Search, rng: Generator) -> Handled:
        return Handler(self.handler).first_state(population, search)

    def order(self, state: Handled, pool: Population, search: Search) -> Array:
        return ranking.best_first(self._rewritten(state, pool, search))

    def propose(self, state: Handled, members: Array, search: Search, rng: Generator) -> Array:
        population = self._rewritten(state, state.population, search)
        mutants = STRATEGIES[self.strategy].mutants(population, members, self.scale, rng)
        mask = self._mask(len(members), search.dimension, self.crossover_rate, rng)
        return search.clip(blend(mask, mutants, population.x.take(members, 0)))

    def accept(self, state: Handled, members: Array, trials: Population, search: Search, rng: Generator) -> Handled:
        if self.handler == "feasibility":
            wins = ranking.no_worse(trials, state.population, members)
        else:
            pool = self._rewritten(state, Population.join([state.population, trials]), search)
            wins = ranking.no_worse(pool[len(state.population) :], pool, members)
        if not len(wins := wins.nonzero()[0]):
            return state
        return replace(state, population=state.population.replaced(members[wins], trials[wins]))

    def _rewritten(self, state: Handled, pool: Population, search: Search) -> Population:
        if self.handler == "feasibility":  # by the plain sum of violations, like the other methods of one objective
            return pool
        return Handler(self.handler, self.epsilon_until).rewritten(state, pool, search)


ALGORITHMS = [DifferentialEvolution]
