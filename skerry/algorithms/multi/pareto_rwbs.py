"""Repeated weighted boosting search for several objectives (Page, Chen, Harris and White 2012)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import boosting, ranking
from skerry.algorithms.base import Algorithm, Solves, State, Step
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population


@dataclass(frozen=True, kw_only=True)
class ParetoRwbs(Algorithm[State]):
    """The boosting of `rwbs`, on a cost that rewards a good front and a large distance from the other members.

    After `steps` steps the `elite_share` of the members stays, and the rest are drawn anew. Distances are taken
    between the variables, in the box scaled to a unit cube.

    Two defaults depart from the paper. `cost="rank-first"` lets distance decide only within a front; the paper's
    "ratio" divides the front's number by the mean distance. Each step tries several `pairs` of mean and mirror
    (4 for a population of 25), which fills more workers; the paper has `pairs=1`.
    """

    name = "pareto-rwbs"
    solves = Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS

    steps: int = 10
    elite_share: float = 0.8
    pairs: int | None = None
    cost: str = "rank-first"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            steps=checks.whole_number("steps", self.steps, 1, 10_000),
            elite_share=checks.real_number("elite_share", self.elite_share, most=1, positive=True),
            cost=checks.choice("cost", self.cost, ["rank-first", "ratio"]),
        )
        if self.pairs is not None:
            self._set(pairs=checks.whole_number("pairs", self.pairs, 1, 500))
        if self.population and self.population > 3000:
            raise InputError("pareto-rwbs compares all pairs of members, so keep its population to 3,000; add islands")

    @property
    def least_size(self) -> int:
        return 2

    def default_size(self, form: Formulation) -> int:
        return max(25, 6 * (self.pairs or 0))

    def prepared(self, form: Formulation) -> Self:
        sized = super().prepared(form)
        return replace(sized, pairs=self.pairs or max(1, sized.size // 6))

    @property
    def parallelism(self) -> int:
        return 2 * (self.pairs or 1)

    def order(self, state: State, pool: Population, search: Search) -> Array:
        return np.argsort(self._costs(pool, _distances(pool, search)), kind="stable")

    def start(self, search: Search, rng: Generator) -> Step[State]:
        members = yield search.first_points(self.size, rng)
        return (yield from self._boosted(members, search, rng))

    def step(self, state: State, search: Search, rng: Generator) -> Step[State]:
        members = self._elites(state.population, search)
        if len(members) < self.size:
            members = Population.join([members, (yield search.uniform(self.size - len(members), rng))])
        return (yield from self._boosted(members, search, rng))

    def _boosted(self, members: Population, search: Search, rng: Generator) -> Step[State]:
        weights = np.full(self.size, 1 / self.size)
        for _ in range(self.steps):
            costs = self._costs(members, _distances(members, search))
            weights = boosting.reweighed(weights, costs, offset_free=False)
            best = members.x[costs.argmin()]
            trials = yield boosting.means_and_mirrors(members.x, weights, best, self.parallelism // 2, search, rng)
            pool = Population.join([members, trials])
            kept = self._left(pool, len(trials), search, worst=True)
            # A newcomer takes the place, and so the weight, of a member that has gone.
            rows = np.arange(self.size)
            rows[~np.isin(rows, kept)] = kept[kept >= self.size]
            members = pool[rows]
        return State(members)

    def _elites(self, members: Population, search: Search) -> Population:
        others = self._left(members, max(1, round(self.elite_share * self.size)), search, worst=False)
        return members[np.setdiff1d(np.arange(self.size), others)]

    def _left(self, pool: Population, count: int, search: Search, *, worst: bool) -> Array:
        """The rows that remain when the worst, or the best, is taken out `count` times. Each changes the costs."""
        rows, distances = np.arange(len(pool)), _distances(pool, search)
        for _ in range(count):
            costs = self._costs(pool[rows], distances[rows][:, rows])
            rows = np.delete(rows, costs.argmax() if worst else costs.argmin())
        return rows

    def _costs(self, points: Population, distances: Array) -> Array:
        ranks = _ranks(points)
        if self.cost == "ratio":
            costs = ranks / np.maximum(distances.mean(axis=1), 1e-100)
        else:
            nearest = np.partition(distances, 1, axis=1)[:, 1] if len(points) > 1 else 0.0
            costs = 10 * ranks + 1 / (1 + nearest)
        return np.where(points.failed, np.inf, costs)


def _ranks(points: Population) -> Array:
    """Fronts from 1. Infeasible points follow the last front, in order of violation."""
    feasible = points.violation == 0
    ranks = np.zeros(len(points))
    ranks[feasible] = ranking.fronts(points.f[feasible]) + 1
    if not feasible.all():
        ranks[~feasible] = ranks.max() + 1 + np.unique(points.violation[~feasible], return_inverse=True)[1]
    return ranks


def _distances(points: Population, search: Search) -> Array:
    from scipy.spatial.distance import cdist

    places = search.unit(points.x)
    return cdist(places, places)


ALGORITHMS = [ParetoRwbs]
