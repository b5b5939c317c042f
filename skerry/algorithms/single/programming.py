"""Evolutionary programming: classical, fast and improved fast (Yao, Liu and Lin 1999)."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import ClassVar, TypeVar

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import Algorithm, Solves, State, Step
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.population import Array, Population

# The published step sizes are absolute. By default they keep the proportion that they have in a box this wide.
PUBLISHED_WIDTH = 200.0
_PUBLISHED_STEP, _PUBLISHED_LEAST_STEP = 3.0, 1e-3


@dataclass(frozen=True)
class ProgrammingState(State):
    """The members, with their self-adapting step sizes."""

    steps: Array  # (members, variables), as multiples of the algorithm's `_unit`


StateT = TypeVar("StateT", bound=ProgrammingState)


def _ranks(points: Population) -> Array:
    """Each point's place in the order of merit. Equal points share one."""
    order = ranking.best_first(points)
    f, violation = points.f[order, 0], points.violation[order]
    ranks = np.zeros(len(points), dtype=np.intp)
    ranks[order[1:]] = np.cumsum((f[1:] != f[:-1]) | (violation[1:] != violation[:-1]))
    return ranks


@dataclass(frozen=True, kw_only=True)
class Programming(Algorithm[StateT]):
    """Each member has a step size for each variable. Parents and children meet `opponents` in a tournament.

    Step sizes start at `first_step` and never fall below `least_step`. Both are shares of a variable's range, by
    default 0.015 and 5e-6. With `published=True` they are in the variable's own units, by default 3 and 0.001.
    The papers mention no floor, but without one the search stalls far from their figures.
    """

    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS
    state_type: ClassVar[type[State]] = ProgrammingState
    mutations: ClassVar[tuple[str, ...]] = ("normal",)  # one child of each kind; the best goes on

    opponents: int = 10
    first_step: float | None = None
    least_step: float | None = None
    published: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            opponents=checks.whole_number("opponents", self.opponents, 1, 1000),
            published=checks.flag("published", self.published),
        )
        for name, positive in (("first_step", True), ("least_step", False)):
            if (value := getattr(self, name)) is not None:
                most = math.inf if self.published else 1
                self._set(**{name: checks.real_number(name, value, 0, most, positive=positive)})
        first, least = self._step_limits
        if first < least:
            raise InputError(f"first_step ({first:g}) is below least_step ({least:g}); lower least_step")

    @property
    def _step_limits(self) -> tuple[float, float]:
        scale = 1.0 if self.published else PUBLISHED_WIDTH
        least = _PUBLISHED_LEAST_STEP / scale if self.least_step is None else self.least_step
        return self.first_step or _PUBLISHED_STEP / scale, least

    @property
    def generation(self) -> int:
        return self.size * len(self.mutations)

    @property
    def parallelism(self) -> int:
        return self.generation

    def first_state(self, population: Population, search: Search, rng: Generator) -> StateT:
        steps = np.full(population.x.shape, self._step_limits[0])
        return self.state_type(population, steps)  # type: ignore[call-arg, return-value]

    def step(self, state: StateT, search: Search, rng: Generator) -> Step[StateT]:
        parents = state.population
        broods = yield np.vstack([self._mutated(parents.x, state.steps, kind, search, rng) for kind in self.mutations])
        if len(self.mutations) > 1:
            fittest = _ranks(broods).reshape(-1, self.size).argmin(axis=0)
            broods = broods[fittest * self.size + np.arange(self.size)]
        pool = Population.join([parents, broods])
        steps = np.vstack([state.steps, self._adapted(state.steps, search, rng)])
        ranks = _ranks(pool)
        wins = (ranks[:, None] <= ranks[rng.integers(len(pool), size=(len(pool), self.opponents))]).sum(axis=1)
        # Among equals children come first, so that the population can drift across a plateau.
        survivors = np.lexsort((-np.arange(len(pool)), ranks, -wins))[: self.size]
        return replace(state, population=pool[survivors], steps=steps[survivors])

    def _unit(self, search: Search) -> Array:
        return (search.width > 0).astype(float) if self.published else search.width

    def _mutated(self, x: Array, steps: Array, kind: str, search: Search, rng: Generator) -> Array:
        variables, sizes = search.form.variables, steps * self._unit(search)
        if variables.discrete.any():
            # A step far below the grid's spacing changes nothing. This floor moves about one variable a child.
            chance = 1 / (max(int(np.count_nonzero(search.width)), 1) + 1)
            tail = NormalDist().inv_cdf(1 - chance / 2) if kind == "normal" else 1 / math.tan(math.pi * chance / 2)
            x, sizes = variables.snap(x), np.maximum(sizes, variables.discrete * 0.5 / tail)
        draws = rng.standard_normal(x.shape) if kind == "normal" else rng.standard_cauchy(x.shape)
        return search.clip(x + sizes * draws)

    def _adapted(self, steps: Array, search: Search, rng: Generator) -> Array:
        count = max(int(np.count_nonzero(search.width)), 1)
        shared = rng.standard_normal((len(steps), 1)) / math.sqrt(2 * count)
        own = rng.standard_normal(steps.shape) / math.sqrt(2 * math.sqrt(count))
        # Where nothing selects on a step size it wanders without limit, so it needs a ceiling too.
        first, least = self._step_limits
        ceiling = np.maximum(first, search.width) if self.published else 1.0
        return np.minimum(np.maximum(steps * np.exp(shared + own), least), ceiling)


@dataclass(frozen=True, kw_only=True)
class Cep(Programming[ProgrammingState]):
    """Classical evolutionary programming: normal mutation with self-adapting step sizes."""

    name = "cep"


@dataclass(frozen=True, kw_only=True)
class Fep(Programming[ProgrammingState]):
    """Fast evolutionary programming: Cauchy mutation, whose long jumps leave local optima."""

    name = "fep"
    mutations = ("cauchy",)


@dataclass(frozen=True, kw_only=True)
class Ifep(Programming[ProgrammingState]):
    """Improved fast evolutionary programming: each parent keeps the better of a normal and a Cauchy child."""

    name = "ifep"
    mutations = ("normal", "cauchy")


ALGORITHMS = [Cep, Fep, Ifep]
