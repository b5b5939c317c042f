"""Operators that compete for evaluations, a model that screens their children, and restarts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.base import Solves, State
from skerry.algorithms.defaults.fronts import coverage, guide
from skerry.algorithms.defaults.fronts.operators import OPERATORS, Operators, tournaments
from skerry.algorithms.defaults.fronts.surrogate import RbfSurrogate
from skerry.algorithms.linalg import BreakdownError
from skerry.algorithms.multi import parts
from skerry.algorithms.overlapping import DEFAULT_PARALLEL, NO_LANE, Batch, Overlapping
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.population import Array, Population, distinct_rows
from skerry.trees import stored_as

MOST_MEMBERS = 2000  # survival compares all pairs
USUAL_MEMBERS = 100
BATCH_SHARE = 2 / 5  # of the population, in two batches; less than a generation, so that model and shares learn sooner
GROWTH = 1 / 40  # of the evaluations so far: a batch grows to that share, as each value then teaches less
FIRST_SAMPLE, MOST_FIRST_SAMPLE = 1.5, 24  # for each variable, beside `DEFAULT_PARALLEL`
NEIGHBOURS = 10  # of a member: few enough that their differences run along the front
MODEL_POINTS = 120  # of the best members, and as many of the latest children; a fit costs their cube
CANDIDATES = 8  # for a screened child; with many more, the choice would favour the model's errors
REDRAWS = 10  # tries to replace a child that repeats a known point; a small grid may have no new one
GUIDED_SHARE = 0.8  # of the first batches; the operators' children show the models what they have missed
# Evaluations at which that share begins to fall, and is gone. Later the guide would only narrow the population.
GUIDE_FADES = (300, 600)
GUIDE_WIDTH = 16  # on more workers it lasts for as many rounds as on these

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
    steps: float  # since then, in full batches
    set_aside: Population = stored_as("resting")  # a population that stalled, while a new one has its turn
    merges: int = stored_as("reunions")  # of two stalled populations
    sent: tuple[tuple[int, Array], ...] = ()  # each batch that is out: its lane, and the arms of its last points
    lanes: int = 0  # so far; each batch has its own
    first_lane: int = 0  # of this population
    newcomers: int = NO_LANE  # the lane of the next population, once that is out


@dataclass(frozen=True, kw_only=True)
class ParetoPortfolio(Overlapping[ParetoState]):
    """A search on models opens the run. Four operators then share the evaluations by what each has lately added.

    A model of the objectives and constraints picks the best of several candidates, as long as that pays, and
    moves children onto equality constraints. When the front stalls, a new population starts from random points;
    when that stalls too, the two merge.
    """

    name = "pareto-portfolio"
    solves = Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS
    state_type = ParetoState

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
        return DEFAULT_PARALLEL if self.size <= USUAL_MEMBERS else int(BATCH_SHARE * self.size)

    def window(self, search: Search) -> int:
        return max(super().window(search), 2 * self._batch(search) * (self.width(search) > 1))

    def _batch(self, search: Search) -> int:
        least = self.width(search) // (4 if search.eager else 2)
        return max(1, least, int(min(GROWTH * search.spent, BATCH_SHARE * self.size / 2)))

    def opening(self, number: int, search: Search, rng: Generator) -> Array | None:
        if number:
            return search.spread(self._batch(search), rng) if self._fills(search) else None
        count = min(DEFAULT_PARALLEL + int(FIRST_SAMPLE * search.dimension), MOST_FIRST_SAMPLE, self.size)
        points = search.spread(max(count if _is_guided(search) else self.size, len(search.initial)), rng)
        points[: len(search.initial)] = search.initial
        return points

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

    def ask(
        self, state: ParetoState, out: Sequence[Batch], search: Search, rng: Generator
    ) -> tuple[ParetoState, Batch]:
        lane, lanes, count = state.lanes, {batch.lane for batch in out}, self._batch(search)
        # After each merge the old population gets longer, so that a long run also polishes its front.
        if state.steps >= REVIEW_STEPS * (1 if len(state.set_aside) else 2**state.merges):
            state = self._reviewed(state, search, rng)
        state = replace(state, lanes=lane + 1, sent=tuple(entry for entry in state.sent if entry[0] in lanes))
        if state.newcomers != NO_LANE and state.newcomers not in lanes:
            return replace(state, newcomers=lane), Batch(search.uniform(self.size, rng), lane)
        members = state.population
        if (~members.failed).sum() < 2:
            return state, Batch(search.spread(count, rng), lane)
        scale, merits = _scale(members), state.rewards / state.uses
        shares, guided = EVEN_SHARE / ARMS + (1 - EVEN_SHARE) * merits / merits.sum(), members.x[:0]
        if wanted := int(
            np.interp(search.spent / max(1, self.width(search) / GUIDE_WIDTH), GUIDE_FADES, (GUIDED_SHARE, 0)) * count
            + rng.random()
        ):
            awaited = np.vstack([guided, *(batch.points for batch in out)])
            guided = _guided(min(wanted, guide.MOST_POINTS), state, scale, awaited, search, rng)
        points, arms = guided, rng.choice(ARMS, count - len(guided), p=shares)
        if len(arms):
            points = np.vstack([points, self._children(state, arms, scale, search, rng)])
        return replace(state, sent=(*state.sent, (lane, arms))), Batch(points, lane)

    def tell(self, state: ParetoState, lane: int, results: Population, search: Search, rng: Generator) -> ParetoState:
        members = state.population
        if lane == state.newcomers != NO_LANE:
            return self._restarted(state, results, members, state.merges, search, rng)
        if lane < state.first_lane and len(state.set_aside):  # they would overrun the new population
            return replace(state, set_aside=self._survivors(Population.join([state.set_aside, results])))
        pool, share = Population.join([members, results]), len(results) / max(BATCH_SHARE * self.size, DEFAULT_PARALLEL)
        kept = coverage.best_first(pool, self.size)[: self.size]
        recent = Population.join([results, state.recent])[:MODEL_POINTS]
        state = replace(state, population=pool[kept], recent=recent, steps=state.steps + share)
        if (arms := dict(state.sent).get(lane)) is None:
            return state
        # Survival alone would reward small safe steps, so a child earns what it adds to the front.
        earned = np.isin(np.arange(len(members), len(pool)), kept).astype(float)
        if len(front := _feasible(members)):
            scale = _scale(members)
            earned *= np.maximum(coverage.gains(scale(results.f), scale(front)), 0) * (results.violation == 0)
        memory, earned = MEMORY**share, min(share, 1) * earned[len(results) - len(arms) :] / (earned.max() or 1.0)
        return replace(
            state,
            rewards=memory * state.rewards + np.bincount(arms, earned, ARMS) + share * PRIOR_REWARD,
            uses=memory * state.uses + np.bincount(arms, minlength=ARMS) + share * PRIOR_USES,
        )

    def _children(
        self, state: ParetoState, arms: Array, scale: coverage.Scale, search: Search, rng: Generator
    ) -> Array:
        members = state.population
        places = scale(members.f)
        operators = Operators(members.x, parts.nearest(places, places, min(NEIGHBOURS, len(members))), search, rng)
        parents = tournaments(int((~members.failed).sum()), len(arms), rng)
        counts = np.where(arms < len(OPERATORS), 1, CANDIDATES)
        slots = np.repeat(np.arange(len(arms)), counts)
        candidates = np.empty((len(slots), search.dimension))
        for number, operator in enumerate(OPERATORS):
            if (rows := arms[slots] % len(OPERATORS) == number).any():
                candidates[rows] = operators.apply(operator, parents[slots[rows]])

        snap = search.form.variables.snap
        known = _known(state, search)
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

    def _reviewed(self, state: ParetoState, search: Search, rng: Generator) -> ParetoState:
        """A stalled front may be a false one. A new population, kept apart so that it is not overrun, tests that."""
        members = state.population
        if not _stalled(members, state.reviewed):
            return replace(state, reviewed=members, steps=0)
        if len(state.set_aside):
            both = self._survivors(Population.join([state.set_aside, members]))
            return self._restarted(state, both, members[:0], state.merges + 1, search, rng)
        return replace(state, steps=0, newcomers=state.lanes if state.newcomers == NO_LANE else state.newcomers)

    def _restarted(
        self,
        state: ParetoState,
        members: Population,
        set_aside: Population,
        merges: int,
        search: Search,
        rng: Generator,
    ) -> ParetoState:
        new = self.first_state(members, search, rng)
        return replace(new, set_aside=set_aside, merges=merges, lanes=state.lanes, first_lane=state.lanes)

    def _survivors(self, pool: Population) -> Population:
        return pool[coverage.best_first(pool, self.size)[: self.size]]


def _is_guided(search: Search) -> bool:
    return (
        search.dimension + search.width[choices.columns(search)].sum() <= guide.MOST_VARIABLES
        and not search.form.equalities
    )


def _guided(
    count: int, state: ParetoState, scale: coverage.Scale, awaited: Array, search: Search, rng: Generator
) -> Array:
    """Up to `count` points; none where the models see nothing to gain."""
    if not _is_guided(search):
        return awaited[:0]
    members, known = state.population, _known(state, search, reused=True)
    if (~known.failed).sum() <= search.dimension:
        return awaited[:0]
    try:
        models = guide.Guide(known[~known.failed], scale, search)
    except BreakdownError:
        return awaited[:0]
    points = models.choose(count, members.x[~members.failed], scale(_feasible(members)), awaited, rng)
    return points[~np.isnan(points).any(axis=1)]


def _known(state: ParetoState, search: Search, *, reused: bool = False) -> Population:
    """The points for a model, the most telling first."""
    parts = [state.population[:MODEL_POINTS], state.recent]
    if reused and search.reused is not None:
        parts.append(search.reused[:: 1 + len(search.reused) // MODEL_POINTS])
    known = Population.join(parts)
    known = known.at(np.where(search.form.variables.discrete, np.rint(known.x), known.x))
    return known[distinct_rows(known.x)]


def _scale(members: Population) -> coverage.Scale:
    return coverage.Scale.of(front if len(front := _feasible(members)) else members.f[~members.failed])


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
