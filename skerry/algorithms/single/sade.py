"""Self-adaptive differential evolution (Qin, Huang and Suganthan 2009)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import Solves, State, Step
from skerry.algorithms.search import Search
from skerry.algorithms.single.de import STRATEGIES, Crossing
from skerry.algorithms.variation import distinct_others
from skerry.problems.population import Array, Population

CROSSED = [STRATEGIES[name] for name in ("rand-1", "current-to-best-2", "rand-2")]
UNCROSSED = len(CROSSED)  # the number of the last strategy, current-to-rand-1
KINDS = UNCROSSED + 1
LEAST_WEIGHT = 0.01  # keeps a strategy without successes in use


@dataclass(frozen=True)
class SadeState(State):
    """The members, with what has been learnt about strategies and crossover rates."""

    chances: Array  # of each strategy
    mean_rates: Array  # each strategy's typical crossover rate
    # The learning period, one row a generation and one column a member.
    strategies: Array
    winning_rates: Array  # NaN where the trial lost


@dataclass(frozen=True, kw_only=True)
class Sade(Crossing[SadeState]):
    """DE that learns which of four strategies, and which crossover rates, have lately made winning trials.

    The defaults are those of Qiu (2016). Coordinates that leave the box are drawn afresh. `crossover="mer"` and
    `allow_copies` are as in `de`.
    """

    name = "sade"
    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS
    state_type = SadeState

    learning_period: int = 50  # generations

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(learning_period=checks.whole_number("learning_period", self.learning_period, 1, 10_000))

    @property
    def least_size(self) -> int:
        return max(strategy.donors for strategy in CROSSED) + 1

    def first_state(self, population: Population, search: Search, rng: Generator) -> SadeState:
        nothing = np.empty((0, self.size))
        return SadeState(population, np.full(KINDS, 1 / KINDS), np.full(KINDS, 0.5), nothing.astype(np.int8), nothing)

    def step(self, state: SadeState, search: Search, rng: Generator) -> Step[SadeState]:
        # Stochastic universal sampling.
        pointers = (np.arange(self.size) + rng.random()) / self.size
        strategies = rng.permutation(np.searchsorted(np.cumsum(state.chances)[:-1], pointers)).astype(np.int8)
        rates = _rates(state.mean_rates[strategies], rng)
        trials = yield self._trials(state.population, strategies, rates, search, rng)
        wins = ranking.no_worse(trials, state.population)
        population = state.population.replaced(np.flatnonzero(wins), trials[wins])
        used = np.vstack([state.strategies, strategies])[-self.learning_period :]
        winning_rates = np.vstack([state.winning_rates, np.where(wins & ~trials.failed, rates, np.nan)])[-len(used) :]
        chances, mean_rates = state.chances, state.mean_rates
        if len(used) == self.learning_period:
            chances, mean_rates = _learned(used, winning_rates, mean_rates)
        return SadeState(population, chances, mean_rates, used, winning_rates)

    def _trials(self, population: Population, strategies: Array, rates: Array, search: Search, rng: Generator) -> Array:
        x, mutants = population.x, np.empty_like(population.x)
        scales = rng.normal(0.5, 0.3, (self.size, 1))
        for number, strategy in enumerate(CROSSED):
            members = np.flatnonzero(strategies == number)
            mutants[members] = strategy.mutants(population, members, scales[members], rng)
        members = np.flatnonzero(strategies == UNCROSSED)
        goal, plus, minus = x[distinct_others(members, self.size, 3, rng).T]
        pull = rng.random((len(members), 1))
        mutants[members] = x[members] + pull * (goal - x[members]) + scales[members] * (plus - minus)
        mask = self._mask(self.size, search.dimension, rates, rng)
        mask[members] = True
        trials = np.where(mask, mutants, x)
        return np.where((trials < search.lower) | (trials > search.upper), search.uniform(self.size, rng), trials)


def _rates(means: Array, rng: Generator) -> Array:
    rates = rng.normal(means, 0.1)
    while (outside := (rates < 0) | (rates > 1)).any():
        rates[outside] = rng.normal(means[outside], 0.1)
    return rates


def _learned(used: Array, winning_rates: Array, mean_rates: Array) -> tuple[Array, Array]:
    """Each strategy's new chance and mean crossover rate."""
    weights, mean_rates = np.full(KINDS, LEAST_WEIGHT), mean_rates.copy()
    for number in range(KINDS):
        tried = winning_rates[used == number]
        if (won := tried[~np.isnan(tried)]).size:
            weights[number] += len(won) / len(tried)
            mean_rates[number] = np.median(won)
    return weights / weights.sum(), mean_rates


ALGORITHMS = [Sade]
