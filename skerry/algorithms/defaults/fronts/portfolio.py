"""Operators that compete for evaluations, a model that screens their children, and restarts."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import Algorithm, Solves, State, Step
from skerry.algorithms.defaults.fronts import coverage
from skerry.algorithms.defaults.fronts.operators import OPERATORS, Operators, tournaments
from skerry.algorithms.defaults.fronts.surrogate import RbfSurrogate
from skerry.algorithms.multi import parts
from skerry.algorithms.restarting import DEFAULT_BATCH
from skerry.algorithms.search import Search
from skerry.algorithms.threads import one_thread
from skerry.errors import InputError
from skerry.problems.population import Array, Population, distinct_rows
from skerry.trees import stored_as

MOST_MEMBERS = 2000  # survival compares all pairs
BATCH_SHARE = 2 / 5  # of the population; less than a generation, so that the model and the shares learn sooner
NEIGHBOURS = 10  # of a member: few enough that their differences run along the front
MODEL_POINTS = 120  # of the best members, and as many of the latest children; a fit costs their cube
CANDIDATES = 8  # for a screened child; with many more, the choice would favour the model's errors
REDRAWS = 10  # tries to replace a child that repeats a known point; a small grid may have no new one

# The arms, and their accounts.
ARMS = 2 * len(OPERATORS)  # each operator as it is, and then each screened by the model
EVEN_SHARE = 0.3  # of the children, dealt to all arms alike, so that one whose time comes later is noticed
MEMORY = 0.9  # of an arm's account, from one step to the next: what works changes as the front forms
PRIOR_REWARD, PRIOR_USES = 1e-3, 1e-2  # added in each step, which brings an idle arm back to a fair rate

# Restarts.
REVIEW_STEPS = 20  # between two tests for a stall: several generations, as a single one may gain nothing by chance
LEAST_PROGRESS = 8e-4  # of the front's extent, between two reviews; less is only polish
LEAST_RESTORATION = 0.01  # the same while nothing is feasible, as a share of the least violation


@dataclass(frozen=True, kw_only=True)
class ParetoState(State):
    """The members, best first, with each arm's account and what the restarts must remember."""

    recent: Population  # the latest children, for the model
    rewards: Array  # of each arm
    uses: Array
    reviewed: Population  # the members at the last review
    steps: int  # since then
    set_aside: Population = stored_as("resting")  # a population that stalled, while a new one has its turn
    merges: int = stored_as("reunions")  # of two stalled populations


@dataclass(frozen=True, kw_only=True)
class ParetoPortfolio(Algorithm[ParetoState]):
    """Four operators share the evaluations by what each has lately added to the front.

    A model of the objectives and constraints picks the best of several candidates, as long as that pays, and
    moves children onto equality constraints. When the front stalls, a new population starts from random points;
    when that stalls too, the two merge.
    """

    name = "pareto-portfolio"
    solves = Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS
    state_type = ParetoState
    _remembers = True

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
        return max(int(BATCH_SHARE * self.size), min(self.size, DEFAULT_BATCH))

    def order(self, state: ParetoState, pool: Population, search: Search) -> Array:
        return coverage.best_first(pool, self.size)

    def first_state(self, population: Population, search: Search, rng: Generator) -> ParetoState:
        members, even = self._survivors(population), np.ones(ARMS)
        return ParetoState(
            members,
            recent=members[:MODEL_POINTS],
            rewards=even,
            uses=even,
            reviewed=members,
            steps=0,
            set_aside=members[:0],
            merges=0,
        )

    def adopt(
        self, state: ParetoState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> ParetoState:
        return replace(state, population=self._survivors(members))

    def step(self, state: ParetoState, search: Search, rng: Generator) -> Step[ParetoState]:
        # After each merge the old population gets longer, so that a long run also polishes its front.
        if state.steps >= REVIEW_STEPS * (1 if len(state.set_aside) else 2**state.merges):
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
        # Survival alone would reward small safe steps, so a child earns what it adds to the front.
        earned = np.isin(np.arange(self.size, len(pool)), kept).astype(float)
        if len(front):
            earned *= np.maximum(coverage.gains(scale(children.f), scale(front)), 0) * (children.violation == 0)
        return replace(
            state,
            population=pool[kept],
            recent=Population.join([children, state.recent])[:MODEL_POINTS],
            rewards=MEMORY * state.rewards + np.bincount(arms, earned / (earned.max() or 1.0), ARMS) + PRIOR_REWARD,
            uses=MEMORY * state.uses + np.bincount(arms, minlength=ARMS) + PRIOR_USES,
            steps=state.steps + 1,
        )

    def _children(
        self, state: ParetoState, arms: Array, scale: coverage.Scale, search: Search, rng: Generator
    ) -> Array:
        members = state.population
        if members.failed.all():
            return search.spread(len(arms), rng)
        places = scale(members.f)
        operators = Operators(members.x, parts.nearest(places, places, min(NEIGHBOURS, self.size)), search, rng)
        parents = tournaments(int((~members.failed).sum()), len(arms), rng)
        counts = np.where(arms < len(OPERATORS), 1, CANDIDATES)
        slots = np.repeat(np.arange(len(arms)), counts)
        candidates = np.empty((len(slots), search.dimension))
        for number, operator in enumerate(OPERATORS):
            if (rows := arms[slots] % len(OPERATORS) == number).any():
                candidates[rows] = operators.apply(operator, parents[slots[rows]])

        snap = search.form.variables.snap
        known = Population.join([members[:MODEL_POINTS], state.recent])
        known = known.at(snap(known.x))
        known = known[distinct_rows(known.x)]
        model = RbfSurrogate(known[~known.failed], scale, search)

        def repaired(points: Array) -> Array:
            return model.projected(snap(points)) if search.form.equalities else snap(points)

        candidates = repaired(candidates)
        objectives, excess = model(candidates)
        gain = coverage.gains(objectives, places[members.violation == 0])
        order = np.lexsort((-gain, excess, _repeats(candidates, known.x), slots))
        children = candidates[order[np.cumsum(counts) - counts]]
        for _ in range(REDRAWS):
            if not (repeats := _repeats(children, known.x)).any():
                break
            children[repeats] = repaired(operators.apply(Operators.mutation, parents[repeats]))
        return search.clip(children)

    def _reviewed(self, state: ParetoState, search: Search, rng: Generator) -> Step[ParetoState]:
        """A stalled front may be a false one. A new population, kept apart so that it is not overrun, tests that."""
        members = state.population
        if not _stalled(members, state.reviewed):
            return replace(state, reviewed=members, steps=0)
        if len(state.set_aside):
            both = self._survivors(Population.join([state.set_aside, members]))
            return replace(self.first_state(both, search, rng), merges=state.merges + 1)
        newcomers = yield search.uniform(self.size, rng)
        return replace(self.first_state(newcomers, search, rng), set_aside=members, merges=state.merges)

    def _survivors(self, pool: Population) -> Population:
        return pool[coverage.best_first(pool, self.size)[: self.size]]


def _feasible(members: Population) -> Array:
    return members.f[members.violation == 0]


def _stalled(now: Population, before: Population) -> bool:
    if now.violation[0] == before.violation[0] == 0:
        return coverage.progress(_feasible(now), _feasible(before)) < LEAST_PROGRESS
    return bool(now.violation[0] >= (1 - LEAST_RESTORATION) * before.violation[0])


def _repeats(points: Array, known: Array) -> Array:
    """Which points equal a known one, or an earlier one of their own."""
    repeats = np.ones(len(known) + len(points), dtype=bool)
    repeats[distinct_rows(np.concatenate([known, points]))] = False
    return repeats[len(known) :]


ALGORITHMS = [ParetoPortfolio]
