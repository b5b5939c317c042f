"""MOEA/D (Zhang and Li 2007), in the form with differential evolution (Li and Zhang 2009)."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms.base import Solves, State, SteadyState, Step
from skerry.algorithms.multi import parts
from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask, distinct_others
from skerry.problems import simplex
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

LEAST_WEIGHT = 1e-4


@dataclass(frozen=True)
class Subproblems(State):
    """Each member is the best point found for its own weighting of the objectives."""

    weights: Array
    neighbourhoods: Array  # the members with the nearest weights
    local: Array  # whether a member's next trial keeps to its neighbourhood
    ideal: Array  # each objective's least feasible value so far


SubproblemsT = TypeVar("SubproblemsT", bound=Subproblems)


def even_weights(count: int, objectives: int, rng: Generator) -> Array:
    """The finest lattice that fits, with its widest gaps filled, so that any population will do."""
    grid = simplex.lattice(objectives, simplex.divisions_for(objectives, count))
    if len(grid) == count:
        return grid
    candidates = np.concatenate([grid, rng.dirichlet(np.ones(objectives), size=10 * count)])
    return candidates[parts.spread(candidates, count, range(len(grid)))]


@dataclass(frozen=True, kw_only=True)
class Decomposition(SteadyState[SubproblemsT]):
    """MOEA/D's survival and mutation, for any way of making trials."""

    solves = Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS

    neighbourhood: int = 20
    local_rate: float = 0.9
    replacements: int = 2
    mutation_rate: float | None = None
    mutation_index: float = 20.0
    normalize: bool = True
    weights: str = "directions"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            neighbourhood=checks.whole_number("neighbourhood", self.neighbourhood, 2),
            local_rate=checks.real_number("local_rate", self.local_rate, 0, 1),
            replacements=checks.whole_number("replacements", self.replacements),
            mutation_index=checks.real_number("mutation_index", self.mutation_index, 0, 1000),
            normalize=checks.flag("normalize", self.normalize),
            weights=checks.choice("weights", self.weights, ["directions", "factors"]),
        )
        if self.mutation_rate is not None:
            self._set(mutation_rate=checks.real_number("mutation_rate", self.mutation_rate, 0, 1))

    def default_size(self, form: Formulation) -> int:
        return 100 if form.objectives == 2 else 300

    @property
    def least_size(self) -> int:
        return 4

    def step(self, state: SubproblemsT, search: Search, rng: Generator) -> Step[SubproblemsT]:
        # In a fixed order, the first subproblems would always get the poorer donors.
        for members in np.split(rng.permutation(self.size), range(self.parallelism, self.size, self.parallelism)):
            trials = yield self.propose(state, members, search, rng)
            state = self.accept(state, members, trials, search, rng)
        return state

    def _subproblems(self, population: Population, rng: Generator) -> Subproblems:
        even = even_weights(self.size, population.f.shape[1], rng)
        weights = np.maximum(even, LEAST_WEIGHT)
        if self.weights == "directions":
            weights = 1 / weights
            weights /= weights.sum(axis=1, keepdims=True)
        neighbourhoods = parts.nearest(even, even, min(self.neighbourhood, self.size))
        local = rng.random(self.size) < self.local_rate
        return Subproblems(population, weights, neighbourhoods, local, _least_feasible(population))

    def _mutated(self, points: Array, search: Search, rng: Generator) -> Array:
        """Polynomial mutation in its unbounded form, then clipping."""
        rate = 1 / search.dimension if self.mutation_rate is None else self.mutation_rate
        rows, columns = np.nonzero(rng.random(points.shape) < rate)
        draw = rng.uniform(-1, 1, len(rows))
        shifts = np.zeros(points.shape)
        shifts[rows, columns] = np.sign(draw) * (1 - np.abs(draw) ** (1 / (self.mutation_index + 1)))
        return search.clip(points + shifts * search.width)

    def _gaps(self, pool: Population, ideal: Array) -> Array:
        """How far each row is from the ideal in each objective. The members come first, and set the scale."""
        feasible = pool.violation == 0
        gaps = np.zeros(pool.f.shape)
        gaps[feasible] = pool.f[feasible] / 2 - ideal / 2  # halved, so that no difference overflows
        if self.normalize:
            span = gaps[: self.size].max(axis=0)
            span = np.where(span > 0, span, gaps.max(axis=0))
            with np.errstate(over="ignore"):
                gaps /= np.where(span > 0, span, 1.0)
        return gaps

    def _survivors(
        self, state: SubproblemsT, members: Array, trials: Population, rng: Generator
    ) -> tuple[SubproblemsT, Array]:
        """The next state, and each of its members' row among the old members followed by the trials."""
        pool, weights = Population.join([state.population, trials]), state.weights
        ideal = np.minimum(state.ideal, _least_feasible(trials))
        gaps, rows = self._gaps(pool, ideal), np.arange(self.size)
        costs, violations = (weights * gaps[rows]).max(axis=1), pool.violation[rows]
        nearby = rng.permuted(state.neighbourhoods[members], axis=1)
        for row, (local, rivals) in enumerate(zip(state.local[members], nearby, strict=True), self.size):
            rivals = rivals if local else rng.permutation(self.size)
            offers, violation = (weights[rivals] * gaps[row]).max(axis=1), pool.violation[row]
            wins = violation < violations[rivals]
            if violation == 0:
                wins |= offers < costs[rivals]
            if len(won := wins.nonzero()[0][: self.replacements]):
                beaten = rivals[won]
                rows[beaten], costs[beaten], violations[beaten] = row, offers[won], violation
        local = state.local.copy()
        local[members] = rng.random(len(members)) < self.local_rate
        return replace(state, population=pool[rows], ideal=ideal, local=local), rows

    def _reseated(self, state: SubproblemsT, members: Population) -> tuple[SubproblemsT, Array]:
        """A migrant lands in any free place, so all members are matched anew to the weights that suit them."""
        from scipy.optimize import linear_sum_assignment

        ideal = np.minimum(state.ideal, _least_feasible(members))
        costs = np.zeros((self.size, self.size))
        for weights, gaps in zip(state.weights.T, self._gaps(members, ideal).T, strict=True):
            np.maximum(costs, weights[:, None] * gaps, out=costs)
        rows = linear_sum_assignment(costs / (costs.max() or 1.0))[1]
        return replace(state, population=members[rows], ideal=ideal), rows


def _least_feasible(points: Population) -> Array:
    return points.f[points.violation == 0].min(axis=0, initial=np.inf)


@dataclass(frozen=True, kw_only=True)
class Moead(Decomposition[Subproblems]):
    """Each member minimises the largest of its own weighted objectives, and breeds with its neighbours.

    Three defaults depart from the paper: objectives are scaled by the population's range, weights point at the
    front so that three or more objectives are covered evenly, and a generation is one batch. The published form
    is `normalize=False, weights="factors", batch=1`. Trials are clipped to the box.
    """

    name = "moead"
    state_type = Subproblems

    scale: float = 0.5
    crossover_rate: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            scale=checks.real_number("scale", self.scale, most=2, positive=True),
            crossover_rate=checks.real_number("crossover_rate", self.crossover_rate, 0, 1),
        )

    def first_state(self, population: Population, search: Search, rng: Generator) -> Subproblems:
        return self._subproblems(population, rng)

    def propose(self, state: Subproblems, members: Array, search: Search, rng: Generator) -> Array:
        x, nearby = state.population.x, state.neighbourhoods[members]
        donors = np.where(
            state.local[members, None], rng.permuted(nearby, axis=1)[:, :2], distinct_others(members, self.size, 2, rng)
        )
        mutants = x[members] + self.scale * (x[donors[:, 0]] - x[donors[:, 1]])
        mask = binomial_mask(len(members), search.dimension, self.crossover_rate, rng)
        return self._mutated(np.where(mask, mutants, x[members]), search, rng)

    def accept(
        self, state: Subproblems, members: Array, trials: Population, search: Search, rng: Generator
    ) -> Subproblems:
        return self._survivors(state, members, trials, rng)[0]

    def adopt(
        self, state: Subproblems, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> Subproblems:
        return self._reseated(state, members)[0]


ALGORITHMS = [Moead]
