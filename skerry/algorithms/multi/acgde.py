"""Adaptive cross-generation differential evolution (Qiu 2016, chapter 4), inside NSGA-II and MOEA/D."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import Algorithm, Solves, State, StateT, Step
from skerry.algorithms.multi import parts
from skerry.algorithms.multi.moead import Decomposition, Subproblems
from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

# A member's controls are its scale and its crossover rate.
LEAST_CONTROLS, MOST_CONTROLS, CONTROL_NOISE = (0.1, 0.2), (0.9, 0.5), (0.4, 0.2)
NCG_SHARE = 0.5  # the thesis finds an even mix of its two mutations the most robust


@dataclass(frozen=True)
class Generation:
    x: Array
    controls: Array
    ranks: Array  # each member's rank in each objective

    @staticmethod
    def of(population: Population, controls: Array) -> "Generation":
        ranks = np.argsort(np.argsort(population.f, axis=0, kind="stable"), axis=0)
        return Generation(population.x, controls, ranks)


@dataclass(frozen=True)
class Lineage:
    """Two generations as they began, and each present member's neighbours in both."""

    present: Generation
    previous: Generation
    near: Array
    near_before: Array


@dataclass(frozen=True, kw_only=True)
class CrossGeneration(Algorithm[StateT]):
    """ACGDE's way of making trials. Survival is left to a framework."""

    neighbours: int | None = None
    scale: float | None = None
    crossover_rate: float | None = None
    ncg_share: float = NCG_SHARE
    ncg_reversed: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            ncg_share=checks.real_number("ncg_share", self.ncg_share, 0, 1),
            ncg_reversed=checks.flag("ncg_reversed", self.ncg_reversed),
        )
        if self.neighbours is not None:
            self._set(neighbours=checks.whole_number("neighbours", self.neighbours))
        if self.scale is not None:
            self._set(scale=checks.real_number("scale", self.scale, most=2, positive=True))
        if self.crossover_rate is not None:
            self._set(crossover_rate=checks.real_number("crossover_rate", self.crossover_rate, 0, 1))

    def default_size(self, form: Formulation) -> int:
        return 100 if form.objectives == 2 else 300

    @property
    def least_size(self) -> int:
        return 4

    def prepared(self, form: Formulation) -> Self:
        sized = super().prepared(form)
        return replace(sized, neighbours=min(self.neighbours or max(2, sized.size // 20), sized.size))

    def _lineage(self, population: Population, controls: Array, previous: Generation | None) -> Lineage:
        assert self.neighbours is not None
        present = Generation.of(population, controls)
        previous = previous or present
        near = (parts.nearest(present.ranks, others.ranks, self.neighbours) for others in (present, previous))
        return Lineage(present, previous, *near)

    def _first_lineage(self, population: Population, rng: Generator) -> Lineage:
        return self._lineage(population, rng.uniform(LEAST_CONTROLS, MOST_CONTROLS, (self.size, 2)), None)

    def _inherited(self, lineage: Lineage, controls: Array, members: Array, noise: Array) -> Array:
        """The controls of these members' trials: the mean over their neighbours in both generations, plus noise."""
        both = controls[lineage.near[members]] + lineage.previous.controls[lineage.near_before[members]]
        inherited = np.clip(both.mean(axis=1) / 2 + noise * CONTROL_NOISE, LEAST_CONTROLS, MOST_CONTROLS)
        for column, fixed in enumerate((self.scale, self.crossover_rate)):
            if fixed is not None:
                inherited[:, column] = fixed
        return inherited

    def _trials(self, x: Array, lineage: Lineage, members: Array, controls: Array, rng: Generator) -> Array:
        return cross_generation_trials(
            x, lineage, members, controls, rng, share=self.ncg_share, reverse=self.ncg_reversed
        )


def cross_generation_trials(
    x: Array,
    lineage: Lineage,
    members: Array,
    controls: Array,
    rng: Generator,
    *,
    share: float = NCG_SHARE,
    reverse: bool = False,
) -> Array:
    """Each difference leads from a member of the previous generation to one of the present, `x`.

    A `share` of the trials take both from the parent's neighbours and start at the present one (NCG mutation);
    `reverse` turns their difference round. The others take both from anywhere and start at the parent (PCG).
    """
    count = len(members)
    local = rng.random(count) < share
    picks, anyone = rng.integers(lineage.near.shape[1], size=(2, count)), rng.integers(len(x), size=(2, count))
    now, before = np.where(local, [lineage.near[members, picks[0]], lineage.near_before[members, picks[1]]], anyone)
    scales = np.where(local & reverse, -controls[:, 0], controls[:, 0])
    mutants = x[np.where(local, now, members)] + scales[:, None] * (x[now] - lineage.previous.x[before])
    return np.where(binomial_mask(count, x.shape[1], controls[:, 1], rng), mutants, x[members])


@dataclass(frozen=True)
class Sorted(State):
    """The members of `acgde-nsga2`, with their lineage."""

    lineage: Lineage


@dataclass(frozen=True, kw_only=True)
class AcgdeNsga2(CrossGeneration[Sorted]):
    """Trials follow the population's movement between generations, and survive as in NSGA-II.

    Each member adapts its own scale and crossover rate, unless `scale` or `crossover_rate` fixes them. The
    `neighbours` are a twentieth of the population, found by rank in each objective, so units do not matter.
    `ncg_share` of the trials follow the neighbours' movement, and the others the whole population's.
    `ncg_reversed=True` sends the former the opposite way, which is the thesis's control experiment.

    One departure: a trial that is a copy of its parent is made again, because its value is known.
    `avoid_copies=False` is the published form.
    """

    name = "acgde-nsga2"
    solves = Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS
    state_type = Sorted

    avoid_copies: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(avoid_copies=checks.flag("avoid_copies", self.avoid_copies))

    def first_state(self, population: Population, search: Search, rng: Generator) -> Sorted:
        return Sorted(population, self._first_lineage(population, rng))

    def step(self, state: Sorted, search: Search, rng: Generator) -> Step[Sorted]:
        lineage, x, members = state.lineage, state.population.x, np.arange(self.size)
        controls = self._inherited(lineage, lineage.present.controls, members, rng.standard_normal((self.size, 2)))
        trials = x.copy()
        for _ in range(10 if self.avoid_copies else 1):
            trials[members] = search.clip(self._trials(x, lineage, members, controls[members], rng))
            if not len(members := np.flatnonzero((trials == x).all(axis=1))):
                break
        pool = Population.join([state.population, (yield trials)])
        kept = ranking.best_first(pool)[: self.size]
        controls = np.concatenate([lineage.present.controls, controls])[kept]
        return Sorted(pool[kept], self._lineage(pool[kept], controls, lineage.present))

    def adopt(self, state: Sorted, members: Population, arrived: Array, search: Search, rng: Generator) -> Sorted:
        return Sorted(members, self._lineage(members, state.lineage.present.controls, state.lineage.previous))


@dataclass(frozen=True)
class Decomposed(Subproblems):
    """The subproblems of `acgde-moead`, with their lineage."""

    lineage: Lineage
    controls: Array  # of the members as they are now
    noise: Array  # for each member's next trial; drawn ahead, so that `accept` knows the trial's controls
    accepted: int  # trials since the generation began


@dataclass(frozen=True, kw_only=True)
class AcgdeMoead(CrossGeneration[Decomposed], Decomposition[Decomposed]):
    """The trials of `acgde-nsga2`, with the mutation and survival of `moead`.

    It departs from the published form as `moead` does; that form is `normalize=False, weights="factors", batch=1`.
    """

    name = "acgde-moead"
    state_type = Decomposed

    def first_state(self, population: Population, search: Search, rng: Generator) -> Decomposed:
        lineage = self._first_lineage(population, rng)
        return Decomposed(
            **vars(self._subproblems(population, rng)),
            lineage=lineage,
            controls=lineage.present.controls,
            noise=rng.standard_normal((self.size, 2)),
            accepted=0,
        )

    def propose(self, state: Decomposed, members: Array, search: Search, rng: Generator) -> Array:
        controls = self._inherited(state.lineage, state.controls, members, state.noise[members])
        trials = self._trials(state.population.x, state.lineage, members, controls, rng)
        return self._mutated(trials, search, rng)

    def accept(
        self, state: Decomposed, members: Array, trials: Population, search: Search, rng: Generator
    ) -> Decomposed:
        inherited = self._inherited(state.lineage, state.controls, members, state.noise[members])
        state, rows = self._survivors(state, members, trials, rng)
        controls, noise = np.concatenate([state.controls, inherited])[rows], state.noise.copy()
        noise[members] = rng.standard_normal((len(members), 2))
        ended, accepted = divmod(state.accepted + len(members), self.size)
        lineage = self._lineage(state.population, controls, state.lineage.present) if ended else state.lineage
        return replace(state, lineage=lineage, controls=controls, noise=noise, accepted=accepted)

    def adopt(
        self, state: Decomposed, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> Decomposed:
        state, rows = self._reseated(state, members)
        controls = state.controls[rows]
        lineage = self._lineage(state.population, controls, state.lineage.previous)
        return replace(state, lineage=lineage, controls=controls)


ALGORITHMS = [AcgdeNsga2, AcgdeMoead]
