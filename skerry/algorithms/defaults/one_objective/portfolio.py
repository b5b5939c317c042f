"""Several searches that share one incumbent and one budget. Those that gain get most of it.

A trust region opens the run, if it suits the problem. Each batch goes to one *arm*, which has its runs in *lanes*. An
arm's clock advances by its evaluations divided by its share, and the arm whose clock is earliest goes next, so nothing
depends on the budget. On many workers, more lanes open while those that there are wait for their values.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from skerry.algorithms.convergence import Convergence
from skerry.algorithms.cube import continuous_cube
from skerry.algorithms.defaults.one_objective import accounts, arms, roughness, trust_region
from skerry.algorithms.defaults.one_objective.lanes import Arm, Lane, Situation
from skerry.algorithms.defaults.one_objective.state import PortfolioState
from skerry.algorithms.defaults.one_objective.trust_region import TrustRegion
from skerry.algorithms.linalg import BreakdownError
from skerry.algorithms.overlapping import DEFAULT_PARALLEL, NO_LANE, SHORT_LAG, Batch, Overlapping
from skerry.algorithms.restarting import Restarting, best_of
from skerry.algorithms.search import Search
from skerry.algorithms.threads import quietly
from skerry.problems.population import Array, Population
from skerry.problems.valueless import for_fitting

MIDDLE = 0.5  # the share of each range that the first sample covers: bounds are mostly set round what is plausible
GUESS_RADIUS = 0.1  # of the box, round the user's guess
NARROW_DELAY = 50  # on that arm's clock, for each variable: it needs an incumbent that is worth searching around
MEMORY, MOST_REMEMBERED = 400, 1_000_000  # the latest points, and their numbers, from which a new trust region starts
# On many workers a trust region keeps its batches small, so that each has a newer model, and has many of them out.
MOST_REGION_POINTS, TERMS_OUT = 96, 3  # in all, and for each term of a quadratic: its models have no use for more
FAVOURITES = 2  # open runs that may put a point forward under noise; each costs repeats
ROUGHNESS_TEST = 0  # as a lane


@dataclass(frozen=True, kw_only=True)
class Portfolio(Overlapping[PortfolioState], Restarting[PortfolioState]):
    """Trust regions on models, descents, CMA-ES, a search along the axes and DE, with effort for what works.

    It is what "auto" picks for one objective. The population is the number of best points that it keeps, and the
    workers that it fills unless `parallel` says otherwise.
    """

    name = "portfolio"
    state_type = PortfolioState

    def opening(self, number: int, search: Search, rng: Generator) -> Array | None:
        width, n, middle = self.width(search), search.dimension, (search.lower + search.upper) / 2
        if number:
            return (
                search.spread(1 if width <= DEFAULT_PARALLEL else arms.batch_of(width), rng)
                if self._fills(search)
                else None
            )
        # On many workers it is enough for whole models at once.
        count = min(width, (n + 1) * (n + 2)) if width > DEFAULT_PARALLEL else min(max(width, n + 1), DEFAULT_PARALLEL)
        points = search.spread(max(count, len(search.initial)), rng)
        if trust_region.suits(search) and not (search.island or search.requirements):
            near = middle + MIDDLE * (points - middle)
            if len(search.initial) == 1 and _has_guess(search):
                near = search.clip(search.initial + 2 * GUESS_RADIUS * (points - middle))[:width]
            points = np.where(search.form.variables.unordered, points[: len(near)], near)
        points[: len(search.initial)] = search.initial
        return points

    def first_state(self, population: Population, search: Search, rng: Generator) -> PortfolioState:
        clocks, credit, runs = np.zeros(len(Arm)), np.zeros(len(Arm)), np.zeros(len(Arm), dtype=np.int64)
        clocks[Arm.NARROW] = NARROW_DELAY * search.dimension
        # On a single valley all opening runs end at one point. So every second island begins with the global
        # searches, unless it has a starting point from the user.
        skips = bool(search.island % 2) and not len(search.initial)
        runs[Arm.LOCAL], credit[Arm.LOCAL] = (1, 0.0) if skips else (0, accounts.OPENING_CREDIT)
        best = best_of(population, self.size)
        recent = for_fitting(population[-MEMORY:], best)
        return PortfolioState(best, clocks, credit, runs, recent, best.x[0], polished=skips)

    def favourites(self, state: PortfolioState, search: Search) -> Array:
        lanes = sorted(state.lanes, key=lambda lane: lane.number != state.leader)
        found = [point for lane in lanes if (point := lane.favourite(search)) is not None][:FAVOURITES]
        found += [] if state.favourite is None else [state.favourite]
        return np.array(found) if found else state.population[~state.population.failed].x[:1]

    def _convergence(self, state: PortfolioState, search: Search) -> Convergence:
        return state.convergence.with_open((lane.local_search for lane in state.lanes if lane.separate), search)

    def adopt(
        self, state: PortfolioState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> PortfolioState:
        with quietly():
            return super().adopt(_shared(state, members[arrived], NO_LANE, search), members, arrived, search, rng)

    def _overtaken(self, state: PortfolioState) -> PortfolioState:
        # The island that found the point polishes it. Here that would be the same evaluations again.
        return replace(state, leader=NO_LANE, polished=True)

    # Asking.

    def ask(
        self, state: PortfolioState, out: Sequence[Batch], search: Search, rng: Generator
    ) -> tuple[PortfolioState, Batch | None]:
        width, busy = self.width(search), Counter[int]()
        for batch in out:
            busy[batch.lane] += len(batch.points)
        if state.population.failed[0]:  # no arm has anything to go by
            return state, Batch(search.spread(min(width, arms.batch_of(width)), rng))
        # Only a descent needs the test, and on few workers none runs before the opening is old or over.
        due = width > DEFAULT_PARALLEL or not accounts.is_opening(state, search)
        if due and accounts.awaits_test(state, search) and not busy[ROUGHNESS_TEST]:
            return state, Batch(roughness.probes(state.first, search, rng), ROUGHNESS_TEST, SHORT_LAG)
        while (turn := self._whose_turn(state, shares := accounts.shares(state, search), busy, search)) is not None:
            alone = not self._fills(search) and accounts.is_opening(state, search) and trust_region.suits(search)
            state, old = _begun(state, turn, search) if isinstance(turn, Arm) else (state, turn)
            lane, points = self._next_points(state, old, out, search, rng)
            # A step that asked for nothing must still move the clock, or its arm would go next for ever.
            cost = 0 if alone else max(1, 0 if points is None else len(points)) / shares[old.arm]
            clocks = state.clocks + cost * (np.arange(len(Arm)) == old.arm)
            state = replace(_continued(state, old, lane, search), clocks=clocks)
            if points is not None:
                hurries = width > DEFAULT_PARALLEL and (old.number == state.leader or old.from_incumbent)
                return state, Batch(points, old.number, SHORT_LAG if hurries else 1.0)
        return state, None

    def _whose_turn(
        self, state: PortfolioState, shares: Array, busy: Counter[int], search: Search
    ) -> Lane | Arm | None:
        """A lane, an arm that is to begin a new one, or None to wait."""
        width, used, ready = self.width(search), np.zeros(len(Arm)), dict[int, Lane]()
        for lane in state.lanes:
            used[lane.arm] += busy[lane.number] or 1
            batch, most = self._region_sizes(lane, state, search) if lane.region else (1, 1)
            if busy[lane.number] + batch <= most and (lane.arm not in ready or lane.number == state.leader):
                ready[lane.arm] = lane
        unpolished = not (state.polished or search.form.noisy or any(lane.from_incumbent for lane in state.lanes))
        if width > DEFAULT_PARALLEL and unpolished and shares[Arm.LOCAL]:
            return Arm.LOCAL
        order = [Arm(arm) for arm in np.argsort(state.clocks, kind="stable") if shares[arm]]
        if accounts.is_opening(state, search) and trust_region.suits(search):
            order.sort(key=lambda arm: arm != Arm.LOCAL)
        for arm in order if self._fills(search) else order[:1]:
            if arm in ready or not used[arm]:
                return ready.get(arm, arm)
        if not self._fills(search):
            return None
        earned = accounts.earned_shares(state, search) * (shares > 0)
        return Arm(int(((used + arms.batch_of(width)) / earned).argmin()))

    def _region_sizes(self, lane: Lane, state: PortfolioState, search: Search) -> tuple[int, int]:
        """The points of a trust region's batch, and the most that it has out."""
        if (width := self.width(search)) <= DEFAULT_PARALLEL:
            return (1, 2 * DEFAULT_PARALLEL) if search.eager else (max(1, width // 2), self.window(search))
        if not lane.from_incumbent and lane.number != state.leader:
            return arms.batch_of(width), arms.batch_of(width)
        terms = (search.dimension + 1) * (search.dimension + 2) // 2
        most = max(min(width, MOST_REGION_POINTS, TERMS_OUT * terms), 2 * DEFAULT_PARALLEL)
        return DEFAULT_PARALLEL // (2 if search.eager else 1), most

    def _next_points(
        self, state: PortfolioState, lane: Lane, out: Sequence[Batch], search: Search, rng: Generator
    ) -> tuple[Lane | None, Array | None]:
        if lane.region:
            awaited = np.vstack([search.initial[:0], *(batch.points for batch in out if batch.lane == lane.number)])
            batch, most = self._region_sizes(lane, state, search)
            try:
                region, points = lane.region.asked(batch, awaited, search, rng)
            except BreakdownError:
                return None, None
            region = replace(region, epoch=len(awaited) + batch if search.eager else most)
            return (None, None) if np.isnan(points).any() else (replace(lane, region=region), points)
        if lane.next_points is not None:
            return lane, lane.next_points
        leads, rough = lane.number == state.leader, state.rough is not False
        now = Situation(int(rng.integers(2**63)), state.population[:1], self.width(search), leads, rough)
        separate = lane.separate if lane.local_search else arms.starts_separately(lane, now)
        begun = replace(lane, situation=now, separate=separate).advanced(partial(arms.step, search), None)
        return begun, begun.next_points if begun else None

    # Telling.

    def tell(
        self, state: PortfolioState, lane: int, results: Population, search: Search, rng: Generator
    ) -> PortfolioState:
        elite, own = best_of(Population.join([state.population, results]), self.size), state.lane(lane)
        results = for_fitting(results, elite)
        if state.population.failed[0]:
            state = replace(state, first=elite.x[0])
        if lane == ROUGHNESS_TEST:
            state = replace(state, rough=roughness.is_rough(results, state.recent, search))
        state = _shared(accounts.with_incumbent(state, elite, own, search), results, lane, search)
        if own is None:
            return state
        if own.region is None:
            return _continued(state, own, own.advanced(partial(arms.step, search), results), search)
        try:
            own = replace(own, region=(region := own.region.answered(results, search)))
        except BreakdownError:
            return _continued(state, own, None, search)
        state, leads = _noted(state, own, own, search), own.number == state.leader
        if accounts.crawls(own, search) and not arms.uses_regions(state.rough is not False, search):
            # On exact values a descent is quicker then.
            return _continued(replace(state, polished=state.polished and not leads), own, None, search)
        ended = region.ended(None if leads or search.form.noisy else elite[:1], search)
        return _continued(state, own, None if ended else own, search)


def _has_guess(search: Search) -> bool:
    """A start that lies mostly on the bounds, as the customary zeros do, says nothing of where the optimum is."""
    if len(search.initial) != 1:
        return bool(len(search.initial))
    places = continuous_cube(search).places(search.initial[0])
    return 2 * ((places <= 0) | (places >= 1)).sum() <= len(places)


def _begun(state: PortfolioState, arm: Arm, search: Search) -> tuple[PortfolioState, Lane]:
    lane = Lane(state.lanes_begun + 1, int(arm), int(state.runs[arm]))
    if arm == Arm.LOCAL and not state.polished:  # it starts at the incumbent, so it trails nobody
        state, lane = replace(state, leader=lane.number, polished=True), replace(lane, from_incumbent=True)
        if not lane.ordinal and trust_region.suits(search):
            radius = GUESS_RADIUS if _has_guess(search) else trust_region.FIRST_RADIUS
            region = TrustRegion.around(state.population[:1], search, radius)
            lane = replace(lane, region=replace(region, known=state.recent), separate=True)
    runs = state.runs + (np.arange(len(Arm)) == arm)
    return replace(state, lanes=(*state.lanes, lane), lanes_begun=lane.number, runs=runs), lane


def _continued(state: PortfolioState, old: Lane, lane: Lane | None, search: Search) -> PortfolioState:
    """With the lane in its new form, or without it if its run has ended."""
    if lane is None or (lane.local_search is not old.local_search and not lane.region):
        state = _noted(state, old, lane, search)
    if lane is None:
        favourite = old.favourite(search) if search.form.noisy else None
        return accounts.closed(state if favourite is None else replace(state, favourite=favourite), old, search)
    if lane.region and not old.region:
        lane = replace(lane, region=lane.region.among(state.recent, search, fitted=lane.from_incumbent))
    return state.with_lane(old.number, lane)


def _noted(state: PortfolioState, old: Lane, lane: Lane | None, search: Search) -> PortfolioState:
    known = state.convergence.after(
        old.local_search, lane.local_search if lane else None, search, separate=old.separate
    )
    return state if known is state.convergence else replace(state, convergence=known)


def _shared(state: PortfolioState, points: Population, source: int, search: Search) -> PortfolioState:
    """The trust regions at the incumbent learn from every point, and later ones from the latest."""
    for lane in state.lanes:
        if lane.region and lane.number != source and (lane.from_incumbent or lane.number == state.leader):
            try:
                state = state.with_lane(lane.number, replace(lane, region=lane.region.informed(points, search)))
            except BreakdownError:
                state = _continued(state, lane, None, search)
    recent = Population.join([state.recent, points])
    return replace(state, recent=recent[-min(MEMORY, 1 + MOST_REMEMBERED // trust_region.numbers_of(recent)) :])


ALGORITHMS = [Portfolio]
