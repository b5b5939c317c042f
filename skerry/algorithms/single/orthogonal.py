"""Random orthogonal search with a flat, triangular or quadratic redraw (Applied Sciences 13, 1391, 2023)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import Solves, State, SteadyState
from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population


def redrawn(peak: Array, lower: Array, upper: Array, degree: int, draw: Array, gap: Array | float = 0.0) -> Array:
    """For uniform draws, values whose density rises from both bounds to `peak` as a power of this degree.

    None falls within `gap` of the peak. The left side is not a coin's toss: its chance is its share of the range.
    """
    left, right, power = peak - lower, upper - peak, degree + 1
    left_mass, right_mass = left, right
    if np.count_nonzero(gap):
        left_mass, right_mass = (side * (1 - gap / np.maximum(side, 1e-300)) ** power for side in (left, right))
    whole = left_mass + right_mass
    mass = draw * whole
    goes_left = mass < left_mass
    side = np.where(goes_left, left, right)
    tail = np.where(goes_left, mass, whole - mass)
    reach = side * (tail / np.maximum(side, 1e-300)) ** (1 / power)
    return np.where(goes_left, lower + reach, upper - reach)


@dataclass(frozen=True)
class OrthogonalState(State):
    """The population is the current point alone."""

    merged: Array | None = None  # the last batch's good moves all made at once; it has yet to be evaluated


@dataclass(frozen=True, kw_only=True)
class OrthogonalSearch(SteadyState[OrthogonalState]):
    """Keeps one point. A trial redraws one of its coordinates, and is kept if it is strictly better.

    `batch` trials are made at a time, and the best is kept. The default is `population`, or else 8; `batch=1`
    is the published method. With `merge`, a batch's other good moves are added to its best, and that point is
    one of the next batch's trials. The run starts from the best of `population` random points.
    """

    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS
    state_type = OrthogonalState
    degree: ClassVar[int]

    merge: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(merge=checks.flag("merge", self.merge))

    def default_size(self, form: Formulation) -> int:
        return self.batch or 8

    def first_state(self, population: Population, search: Search, rng: Generator) -> OrthogonalState:
        return OrthogonalState(population[ranking.best_first(population)[:1]])

    def propose(self, state: OrthogonalState, members: Array, search: Search, rng: Generator) -> Array:
        count, variables, free = len(members), search.form.variables, search.width.nonzero()[0]
        if state.population.violation[0] == np.inf or not len(free):
            return search.uniform(count, rng)  # the axes through a failed point may hold nothing else
        draws = rng.random((2, count))
        columns = free[(draws[0] * len(free)).astype(np.intp)]
        trials = state.population.x.repeat(count, axis=0)
        peaks, discrete, gap = trials[0][columns], variables.discrete[columns], 0.0
        if np.count_nonzero(discrete):
            # A discrete variable never redraws its own value, which would pay for the current point again.
            peaks, gap = variables.snap(trials[0])[columns], 0.5 * discrete
        lower, upper = search.lower[columns], search.upper[columns]
        values = redrawn(peaks, lower, upper, self.degree, draws[1], gap)
        trials[np.arange(count), columns] = np.minimum(np.maximum(values, lower), upper)
        if state.merged is not None:
            trials[members % self.parallelism == 0] = state.merged
        return trials

    def accept(
        self, state: OrthogonalState, members: Array, trials: Population, search: Search, rng: Generator
    ) -> OrthogonalState:
        current = state.population
        wins = ~ranking.no_worse(current, trials)
        if not np.count_nonzero(wins):
            return state if state.merged is None else OrthogonalState(current)
        winners = trials[wins]
        winners = winners[ranking.best_first(winners)]
        if not self.merge or current.failed[0]:
            return OrthogonalState(winners[:1])
        # Each coordinate comes from the best winner that moved it.
        merged = winners.x[(winners.x != current.x).argmax(axis=0), np.arange(search.dimension)]
        return OrthogonalState(winners[:1], merged if (merged != winners.x[0]).any() else None)

    def adopt(
        self, state: OrthogonalState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> OrthogonalState:
        return OrthogonalState(members)


@dataclass(frozen=True, kw_only=True)
class Pros(OrthogonalSearch):
    """Pure random orthogonal search: redraws one coordinate at a time, anywhere in its range."""

    name = "pros"
    degree = 0


@dataclass(frozen=True, kw_only=True)
class Tros(OrthogonalSearch):
    """Triangular random orthogonal search: redraws one coordinate at a time, favouring values near the old one."""

    name = "tros"
    degree = 1


@dataclass(frozen=True, kw_only=True)
class Qros(OrthogonalSearch):
    """Quadratic random orthogonal search: redraws one coordinate at a time, strongly favouring near values."""

    name = "qros"
    degree = 2


ALGORITHMS = [Pros, Tros, Qros]
