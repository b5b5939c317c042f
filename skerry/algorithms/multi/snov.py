"""DE and evolutionary programming with the two selections of Qu (2011, chapter 5)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms.base import Algorithm, Solves, State, StateT, Step
from skerry.algorithms.multi import parts
from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population


def preferred(z: Array, bins: int, scanned: float) -> Array:
    """A mask over normalised objectives: the least sum in each scanned bin of each objective.

    Bin 0 holds only an objective's least value, so the ends of the front are always preferred.
    """
    by_score = np.argsort(z.sum(axis=1), kind="stable")
    mask = np.zeros(len(z), dtype=bool)
    for column in np.ceil(bins * z[by_score].T):
        numbers, first = np.unique(column, return_index=True)
        mask[by_score[first[numbers / bins <= scanned]]] = True
    return mask


def snov_order(f: Array, bins: int, scanned: float, rng: Generator | None) -> Array:
    """Each objective's best, then the other preferred rows, then the rest by their sum of normalised objectives.

    With `rng` the preferred rows are shuffled, so that a cut among them thins the whole front, not its ends.
    """
    if not len(f):
        return np.empty(0, dtype=np.intp)
    z = parts.normalised(f)
    score = z.sum(axis=1)
    group = np.where(preferred(z, bins, scanned), 1, 2)
    group[np.where(z == 0, score[:, None], np.inf).argmin(axis=0)] = 0
    return np.lexsort((score if rng is None else np.where(group == 1, rng.random(len(f)), score), group))


@dataclass(frozen=True, kw_only=True)
class Pooling(Algorithm[StateT]):
    """Every member has one child, and parents and children are selected from together, by non-domination."""

    solves = Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS
    size_factor: ClassVar[int] = 1

    def default_size(self, form: Formulation) -> int:
        # The size for four objectives is ours.
        return self.size_factor * {2: 100, 3: 150, 4: 400}.get(form.objectives, 800)

    def order(self, state: StateT, pool: Population, search: Search) -> Array:
        return self._ranked(pool, None)

    def _ranked(self, pool: Population, rng: Generator | None) -> Array:
        return parts.feasible_first(pool, self._feasible_order(pool.f[pool.violation == 0], rng))

    def _feasible_order(self, f: Array, rng: Generator | None) -> Array:
        return parts.non_domination_order(f)


@dataclass(frozen=True, kw_only=True)
class SnovSelection(Pooling[StateT]):
    """Selects by the sum of normalised objectives, in place of non-domination."""

    size_factor = 2

    bins: int = 100
    scanned: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            bins=checks.whole_number("bins", self.bins, 1, 10**6),
            scanned=checks.real_number("scanned", self.scanned, most=1, positive=True),
        )

    def _feasible_order(self, f: Array, rng: Generator | None) -> Array:
        return snov_order(f, self.bins, self.scanned, rng)


@dataclass(frozen=True, kw_only=True)
class ModeNds(Pooling[State]):
    """Differential evolution for several objectives, selected by front and crowding.

    As the budget is spent, more and more trials draw their donors from the `neighbours` nearest in objective
    space; 0 turns that off. One departure: distances use normalised objectives, so units do not matter.
    `normalize=False` is the published form.
    """

    name = "mode-nds"
    reads_budget = True

    scale: float = 0.5
    crossover_rate: float = 0.1
    neighbours: int = 10
    normalize: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        neighbours = checks.whole_number("neighbours", self.neighbours, 0)
        self._set(
            scale=checks.real_number("scale", self.scale, most=2, positive=True),
            crossover_rate=checks.real_number("crossover_rate", self.crossover_rate, 0, 1),
            neighbours=neighbours and checks.whole_number("neighbours, unless 0,", neighbours, parts.DONORS),
            normalize=checks.flag("normalize", self.normalize),
        )

    @property
    def least_size(self) -> int:
        return parts.DONORS

    def step(self, state: State, search: Search, rng: Generator) -> Step[State]:
        children = yield self._trials(state.population, search, rng)
        pool = Population.join([state.population, children])
        return State(pool[self._ranked(pool, rng)[: self.size]])

    def _trials(self, population: Population, search: Search, rng: Generator) -> Array:
        x, settings = population.x, (self.scale, self.crossover_rate, search, rng)
        valid = ~population.failed
        count = min(self.neighbours, int(valid.sum()))
        local = (rng.random(len(x)) < search.spent / search.budget) & valid & (count >= parts.DONORS)
        trials = np.empty_like(x)
        trials[~local] = parts.de_trials(x[~local], x, *settings)
        if local.any():
            places = parts.normalised(population.f) if self.normalize else population.f
            with np.errstate(over="ignore"):  # raw objectives can be of any size
                among = parts.nearest(places[local], places[valid], count)
            trials[local] = parts.de_trials(x[local], x[valid], *settings, among)
        return trials


@dataclass(frozen=True, kw_only=True)
class ModeSnovDs(SnovSelection[State], ModeNds):
    """Differential evolution selected by the sum of normalised objectives, with bins for spread (SNOV-DS).

    Each objective's range is cut into `bins`, and the best `scanned` share of them keep their point of least sum.
    As in the author's program, each objective's best point is kept too. Trials are those of `mode-nds`, so
    `normalize=False` is the published form.
    """

    name = "mode-snov-ds"


@dataclass(frozen=True)
class Steps(State):
    """The members, with their self-adapting step sizes."""

    steps: Array  # for each member and variable, as a share of the variable's range


@dataclass(frozen=True, kw_only=True)
class MoepNds(Pooling[Steps]):
    """Self-adaptive evolutionary programming for several objectives, selected by front and crowding.

    The thesis gives no mutation rule, so this is the classical one. Steps are shares of each variable's range.
    """

    name = "moep-nds"
    state_type = Steps

    first_step: float = 0.1
    least_step: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        first = checks.real_number("first_step", self.first_step, most=1, positive=True)
        self._set(first_step=first, least_step=checks.real_number("least_step", self.least_step, 0, first))

    @property
    def least_size(self) -> int:
        return 2

    def first_state(self, population: Population, search: Search, rng: Generator) -> Steps:
        return Steps(population, np.full(population.x.shape, self.first_step))

    def step(self, state: Steps, search: Search, rng: Generator) -> Step[Steps]:
        shape, dimension = state.steps.shape, search.dimension
        shared = rng.standard_normal((self.size, 1)) / np.sqrt(2 * dimension)
        own = rng.standard_normal(shape) / np.sqrt(2 * np.sqrt(dimension))
        # Clipping hides a step beyond the whole range from selection, so it could grow without end.
        steps = np.clip(state.steps * np.exp(shared + own), self.least_step, 1.0)
        children = yield search.clip(state.population.x + steps * search.width * rng.standard_normal(shape))
        pool = Population.join([state.population, children])
        kept = self._ranked(pool, rng)[: self.size]
        return replace(state, population=pool[kept], steps=np.concatenate([state.steps, steps])[kept])


@dataclass(frozen=True, kw_only=True)
class MoepSnovDs(SnovSelection[Steps], MoepNds):
    """The mutation of `moep-nds` with the selection of `mode-snov-ds`."""

    name = "moep-snov-ds"


ALGORITHMS = [ModeNds, ModeSnovDs, MoepNds, MoepSnovDs]
