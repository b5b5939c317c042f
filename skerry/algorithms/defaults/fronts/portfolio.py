"""The default for several objectives: moves that compete for evaluations, a model that screens them, and restarts."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import Algorithm, Solves, State, Step
from skerry.algorithms.defaults.fronts import coverage
from skerry.algorithms.defaults.fronts.operators import MOVES, Breeder, tournaments
from skerry.algorithms.defaults.fronts.surrogate import Forecast
from skerry.algorithms.multi import parts
from skerry.algorithms.search import Search
from skerry.algorithms.threads import one_thread
from skerry.errors import InputError
from skerry.problems.population import Array, Population, distinct_rows

MOST_MEMBERS = 2000
ARMS = 2 * len(MOVES)  # each move as it is, and then each screened by the model
CANDIDATES = 8  # for a screened child
EVEN_SHARE = 0.3  # of the children, dealt to all arms alike
MEMORY = 0.9  # of an arm's record, from one step to the next
NEIGHBOURS = 10
MODEL_POINTS = 120  # of the best members, and as many of the latest children
REVIEW_STEPS = 20
STALLED = 8e-4  # less progress than this between two reviews


@dataclass(frozen=True)
class Campaign(State):
    """The members stand best first."""

    recent: Population  # the latest children, for the model
    rewards: Array  # of each arm
    uses: Array
    reviewed: Population  # the members at the last review
    steps: int  # since then
    resting: Population  # a population that stalled, while a new one has its turn
    reunions: int


@dataclass(frozen=True, kw_only=True)
class ParetoPortfolio(Algorithm[Campaign]):
    """Four kinds of move share the evaluations by what each has lately added to the front.

    A model of the objectives and constraints picks the best of several candidates, as long as that pays, and
    moves children onto equality constraints. When the front stalls, a new population starts from random points;
    when that stalls too, the two merge.
    """

    name = "pareto-portfolio"
    solves = Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS
    state_type = Campaign

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.population and self.population > MOST_MEMBERS:
            raise InputError(
                f"{self.name} compares all pairs of members, so keep its population to {MOST_MEMBERS:,}; add islands"
            )

    @property
    def least_size(self) -> int:
        return 4

    @property
    def parallelism(self) -> int:
        return max(2 * self.size // 5, min(self.size, 8))

    def order(self, state: Campaign, pool: Population, search: Search) -> Array:
        return coverage.best_first(pool, self.size)

    def first_state(self, population: Population, search: Search, rng: Generator) -> Campaign:
        members, record = self._survivors(population), np.ones(ARMS)
        return Campaign(members, members[:MODEL_POINTS], record, record, members, 0, members[:0], 0)

    def adopt(self, state: Campaign, members: Population, arrived: Array, search: Search, rng: Generator) -> Campaign:
        return replace(state, population=self._survivors(members))

    def step(self, state: Campaign, search: Search, rng: Generator) -> Step[Campaign]:
        # After each reunion the old population gets longer, so that a long run also polishes its front.
        if state.steps >= REVIEW_STEPS * (1 if len(state.resting) else 2**state.reunions):
            return (yield from self._reviewed(state, search, rng))
        members, front = state.population, _feasible(state.population)
        scale = coverage.Scale.of(front if len(front) else members.f[~members.failed])
        merits = state.rewards / state.uses
        arms = rng.choice(ARMS, self.parallelism, p=EVEN_SHARE / ARMS + (1 - EVEN_SHARE) * merits / merits.sum())
        with one_thread():
            points = self._children(state, arms, scale, search, rng)
        children = yield points
        pool = Population.join([members, children])
        kept = coverage.best_first(pool, self.size)[: self.size]
        earned = np.isin(np.arange(self.size, len(pool)), kept).astype(float)
        if len(front):
            earned *= np.maximum(coverage.gains(scale(children.f), scale(front)), 0) * (children.violation == 0)
        return replace(
            state,
            population=pool[kept],
            recent=Population.join([children, state.recent])[:MODEL_POINTS],
            # The small constants bring an idle arm back to a fair record.
            rewards=MEMORY * state.rewards + np.bincount(arms, earned / (earned.max() or 1.0), ARMS) + 1e-3,
            uses=MEMORY * state.uses + np.bincount(arms, minlength=ARMS) + 1e-2,
            steps=state.steps + 1,
        )

    def _children(self, state: Campaign, arms: Array, scale: coverage.Scale, search: Search, rng: Generator) -> Array:
        members = state.population
        if members.failed.all():
            return search.uniform(len(arms), rng)
        places = scale(members.f)
        breeder = Breeder(members.x, parts.nearest(places, places, min(NEIGHBOURS, self.size)), search, rng)
        parents = tournaments(int((~members.failed).sum()), len(arms), rng)
        counts = np.where(arms < len(MOVES), 1, CANDIDATES)
        slots = np.repeat(np.arange(len(arms)), counts)
        candidates = np.empty((len(slots), search.dimension))
        for number, move in enumerate(MOVES):
            if (rows := arms[slots] % len(MOVES) == number).any():
                candidates[rows] = move(breeder, parents[slots[rows]])

        snap = search.form.variables.snap
        known = Population.join([members[:MODEL_POINTS], state.recent])
        known = known.at(snap(known.x))
        known = known[distinct_rows(known.x)]
        forecast = Forecast(known[~known.failed], scale, search)

        def settled(points: Array) -> Array:
            return forecast.balanced(snap(points)) if search.form.equalities else snap(points)

        candidates = settled(candidates)
        objectives, excess = forecast(candidates)
        gain = coverage.gains(objectives, places[members.violation == 0])
        order = np.lexsort((-gain, excess, _repeats(candidates, known.x), slots))
        children = candidates[order[np.cumsum(counts) - counts]]
        for _ in range(10):
            if not (repeats := _repeats(children, known.x)).any():
                break
            children[repeats] = settled(breeder.mutated(parents[repeats]))
        return search.clip(children)

    def _reviewed(self, state: Campaign, search: Search, rng: Generator) -> Step[Campaign]:
        members = state.population
        if not _stalled(members, state.reviewed):
            return replace(state, reviewed=members, steps=0)
        if len(state.resting):
            both = self._survivors(Population.join([state.resting, members]))
            return replace(self.first_state(both, search, rng), reunions=state.reunions + 1)
        newcomers = yield search.uniform(self.size, rng)
        return replace(self.first_state(newcomers, search, rng), resting=members, reunions=state.reunions)

    def _survivors(self, pool: Population) -> Population:
        return pool[coverage.best_first(pool, self.size)[: self.size]]


def _feasible(members: Population) -> Array:
    return members.f[members.violation == 0]


def _stalled(now: Population, before: Population) -> bool:
    if now.violation[0] == before.violation[0] == 0:
        return coverage.progress(_feasible(now), _feasible(before)) < STALLED
    return bool(now.violation[0] >= 0.99 * before.violation[0])


def _repeats(points: Array, known: Array) -> Array:
    """Which points equal a known one, or an earlier one of their own."""
    repeats = np.ones(len(known) + len(points), dtype=bool)
    repeats[distinct_rows(np.concatenate([known, points]))] = False
    return repeats[len(known) :]


ALGORITHMS = [ParetoPortfolio]
