"""Several searches that share one incumbent and one budget. Those that gain get most of it.

A trust region opens the run, if it suits the problem. Each batch goes to one *arm*, which has its runs in *lanes*. An
arm's clock advances by its evaluations divided by its share, and the arm whose clock is earliest goes next, so nothing
depends on the budget. Shares follow from who found the incumbent and where, never from by how much, so the objective's
unit and zero do not matter.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.base import State
from skerry.algorithms.cube import ROUNDING, continuous_cube, free_cube
from skerry.algorithms.defaults.one_objective import arms, format_1, roughness, sqp, trust_region
from skerry.algorithms.defaults.one_objective.lanes import Arm, Lane, Situation
from skerry.algorithms.defaults.one_objective.trust_region import TrustRegion
from skerry.algorithms.linalg import BreakdownError
from skerry.algorithms.overlapping import DEFAULT_PARALLEL, NO_LANE, SHORT_LAG, Batch, Overlapping
from skerry.algorithms.restarting import Restarting, best_of, rank_key
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

# The first sample.
MIDDLE = 0.5  # the share of each range that it covers: bounds are mostly set round what is plausible
GUESS_RADIUS = 0.1  # of the box, round the user's guess
GUESS_SAMPLE = 0
# Plain shares. CMA-ES over the whole box assumes least about the objective, and has 1.
LOCAL_SHARE = 0.3  # a local run is short, so a small share pays for many
FIT_SHARE = 4.0  # there only the local runs see the residuals
NARROW_SHARE = 0.2  # it only refines what another arm has found
NARROW_DELAY = 100  # on its clock, for each variable: it needs an incumbent that is worth searching around
# Earned shares.
REWARD = 12.0  # how many times its plain share an arm gains from full credit; half the credit earns a quarter
OPENING_CREDIT = 0.5  # of local runs, which are the cheapest arm if the objective proves smooth
LEADER_FACTOR = 1.5  # times the largest other share, as the run that found the incumbent is likeliest to improve it
SPRINT_SHARE = 20.0  # of a run that is gaining fast and will end soon
AXES_SPRINT = 5  # samples on each axis without a gain, after which that share has halved
DESCENT_SPRINT, DESCENT_SPRINT_PER_VARIABLE = 30, 5  # likewise iterations; BFGS needs a few for each variable
REGION_SPRINT, REGION_SPRINT_PER_VARIABLE = 20, 6  # likewise a trust region's epochs
HAND_OVER = 1.0
RUGGED_RADIUS = 1e-3
# What counts as a gain.
NEW_BASIN = 0.01  # of the box: an incumbent that is farther than this from the last one is a new find
LEAST_GAIN = 64 * ROUNDING  # relative; a smaller one may be the objective's own rounding
# Trust regions.
MEMORY, MOST_REMEMBERED = 400, 1_000_000  # the latest points, and their numbers, from which a new one starts
MOST_REGION_BATCH, REGION_BATCHES = 48, 2  # a model has no use for more points at once
SHARE_MEMORY = 1
PROBE = 0  # the lane of the test for roughness
UNKNOWN = -1


@dataclass(frozen=True)
class PortfolioState(State):
    """The best points so far, the open runs, and the accounts that decide whose turn it is."""

    clocks: Array  # this and the next two have an entry for each arm
    credit: Array  # its share of the new finds, in which the latest counts half
    runs: Array  # how many it has begun
    recent: Population  # oldest first
    first: Array  # the first point that succeeded, which is no optimum and so has slopes
    lanes: tuple[Lane, ...] = ()
    lanes_begun: int = 0
    leader: int = NO_LANE  # the lane whose run found the incumbent
    polished: bool = False  # whether a local run has been to the incumbent
    rough: int = UNKNOWN  # or else whether the outputs are
    wide_best: Array | None = None  # the least violation and value at which a wide run has ended
    favourite: Array | None = None  # under noise: where the latest run ended

    _upgraded = staticmethod(format_1.upgraded)

    def lane(self, number: int) -> Lane | None:
        return next((lane for lane in self.lanes if lane.number == number), None)

    def with_lane(self, number: int, lane: Lane | None) -> "PortfolioState":
        lanes = (lane if old.number == number else old for old in self.lanes)
        return replace(self, lanes=tuple(filter(None, lanes)))


@dataclass(frozen=True, kw_only=True)
class Portfolio(Overlapping[PortfolioState], Restarting[PortfolioState]):
    """Trust regions on models, descents, CMA-ES, a search along the axes and DE, with effort for what works.

    It is what "auto" picks for one objective. The population is the number of best points that it keeps, and the
    workers that it fills unless `parallel` says otherwise.
    """

    name = "portfolio"
    state_type = PortfolioState

    def opening(self, number: int, search: Search, rng: Generator) -> Array | None:
        width, middle = self.width(search), (search.lower + search.upper) / 2
        if number:
            fills = width > DEFAULT_PARALLEL or search.eager
            return search.spread(arms.batch_of(width) if width > DEFAULT_PARALLEL else 1, rng) if fills else None
        count = min(max(width, search.dimension + 1), max(arms.batch_of(width), DEFAULT_PARALLEL))
        points = search.spread(max(count, len(search.initial)), rng)
        if trust_region.suits(search) and not (search.island or search.requirements):
            near = middle + MIDDLE * (points - middle)
            if len(search.initial) == 1:
                near = search.clip(search.initial + 2 * GUESS_RADIUS * (points - middle))
                points = points[: max(1, min(count, width))]
            points = np.where(search.form.variables.unordered, points, near[: len(points)])
        points[: len(search.initial)] = search.initial
        return points

    def first_state(self, population: Population, search: Search, rng: Generator) -> PortfolioState:
        clocks, credit, runs = np.zeros(len(Arm)), np.zeros(len(Arm)), np.zeros(len(Arm), dtype=np.int64)
        clocks[Arm.NARROW] = NARROW_DELAY * search.dimension
        # On a single valley all opening runs end at one point. So every second island begins with the global
        # searches, unless it has a starting point from the user.
        skips = bool(search.island % 2) and not len(search.initial)
        runs[Arm.LOCAL], credit[Arm.LOCAL] = (1, 0.0) if skips else (0, OPENING_CREDIT)
        best = best_of(population, self.size)
        rough = UNKNOWN if trust_region.suits(search) else 0
        return PortfolioState(
            best, clocks, credit, runs, population, best.x[0], polished=skips, rough=rough
        )

    def favourites(self, state: PortfolioState, search: Search) -> Array | None:
        found = [] if state.favourite is None else [state.favourite]
        lanes = sorted(state.lanes, key=lambda lane: lane.number != state.leader)
        found += [point for lane in lanes if (point := _favourite(lane, search)) is not None][:2]
        return np.array(found) if found else None if state.population.failed[0] else state.population.x[:1]

    def adopt(
        self, state: PortfolioState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> PortfolioState:
        return super().adopt(_shared(state, members[arrived], NO_LANE, search), members, arrived, search, rng)

    def _overtaken(self, state: PortfolioState) -> PortfolioState:
        # The island that found the point polishes it. Here that would be the same evaluations again.
        return replace(state, leader=NO_LANE, polished=True)

    # Asking.

    def ask(
        self, state: PortfolioState, out: Sequence[Batch], search: Search, rng: Generator
    ) -> tuple[PortfolioState, Batch | None]:
        width = self.width(search)
        fills = width > DEFAULT_PARALLEL or search.eager
        if state.population.failed[0]:  # no arm has anything to go by
            return state, Batch(search.spread(arms.batch_of(width), rng))
        if _needs_probes(state, width, search) and all(batch.lane != PROBE for batch in out):
            return state, Batch(roughness.probes(state.first, search, rng), PROBE)
        busy: Counter[int] = Counter()
        for batch in out:
            busy[batch.lane] += len(batch.points)
        while True:
            shares = _shares(state, search, fills)
            if (turn := self._whose_turn(state, shares, busy, fills, search)) is None:
                return state, None
            if isinstance(turn, Arm):
                state, turn = _begun(state, turn, search)
            lane, points = self._next_points(state, turn, out, search, rng)
            # A step that asked for nothing must still move the clock, or its arm would go next for ever.
            cost = max(1, 0 if points is None else len(points)) / max(shares[turn.arm], NARROW_SHARE)
            state = replace(
                _continued(state, turn, lane, search), clocks=state.clocks + (np.arange(len(Arm)) == turn.arm) * cost
            )
            if points is not None:
                hurries = width > DEFAULT_PARALLEL and turn.number == state.leader
                return state, Batch(points, turn.number, SHORT_LAG if hurries else 1.0)

    def _whose_turn(
        self, state: PortfolioState, shares: Array, busy: Counter[int], fills: bool, search: Search
    ) -> Lane | Arm | None:
        """A lane, or an arm that is to begin a new one. On few workers it would rather wait than break the shares."""
        width, used = self.width(search), np.zeros(len(Arm))
        ready: dict[int, Lane] = {}
        for lane in state.lanes:
            used[lane.arm] += busy[lane.number] or 1
            batch, most = self._region_sizes(lane, state, search) if lane.region else (1, 1)
            if busy[lane.number] + batch <= most and (lane.arm not in ready or lane.number == state.leader):
                ready[lane.arm] = lane
        if width > DEFAULT_PARALLEL and not (state.polished or search.form.noisy) and shares[Arm.LOCAL]:
            if all(lane.arm != Arm.LOCAL or not lane.from_incumbent for lane in state.lanes):
                return Arm.LOCAL
        for arm in map(Arm, np.argsort(state.clocks, kind="stable")):
            if shares[arm] and (arm in ready or not used[arm]):
                return ready.get(arm, arm)
            if shares[arm] and not fills:
                return None
        earned = _shares(replace(state, lanes=(), leader=NO_LANE, runs=state.runs + 1), search, fills)
        return Arm(int(np.where(earned > 0, (used + arms.batch_of(width)) / earned, np.inf).argmin()))

    def _region_sizes(self, lane: Lane, state: PortfolioState, search: Search) -> tuple[int, int]:
        """The points of a trust region's batch, and the most that it has out."""
        if (width := self.width(search)) <= DEFAULT_PARALLEL:
            return (1, 2 * DEFAULT_PARALLEL) if search.eager else (max(1, width // NARROW_PARTS), self.window(search))
        n = search.dimension
        batch = min(width // 2, MOST_REGION_BATCH, max(DEFAULT_PARALLEL, (n + 1) * (n + 2) // 2))
        if not lane.from_incumbent and lane.number != state.leader:
            return min(batch, arms.batch_of(width)), min(batch, arms.batch_of(width))
        return (
            (max(1, batch // EAGER_PARTS), min(REGION_BATCHES * batch, width))
            if search.eager
            else (batch, REGION_BATCHES * batch)
        )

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
            epoch = len(awaited) + batch if search.eager else most
            return (
                (None, None) if np.isnan(points).any() else (replace(lane, region=replace(region, epoch=epoch)), points)
            )
        if lane.next_points is not None:
            return lane, lane.next_points
        leads = lane.number == state.leader
        now = Situation(int(rng.integers(2**63)), state.population[:1], self.width(search), leads, state.rough != 0)
        begun = replace(lane, situation=now).advanced(partial(arms.step, search), None)
        return begun, begun and begun.next_points

    # Telling.

    def tell(
        self, state: PortfolioState, lane: int, results: Population, search: Search, rng: Generator
    ) -> PortfolioState:
        elite, own = best_of(Population.join([state.population, results]), self.size), state.lane(lane)
        state = replace(state, first=elite.x[0]) if state.population.failed[0] else state
        if lane == PROBE and len(results) == 3:
            state = replace(state, rough=max(state.rough, int(roughness.is_rough(results, state.recent, search))))
        if _beats(elite, state.population) and (own or lane == NO_LANE):
            state = _credited(state, own, elite, search)
        state = _shared(replace(state, population=elite), results, lane, search)
        if own is None:
            return state
        if own.region is None:
            return _continued(state, own, own.advanced(partial(arms.step, search), results), search)
        try:
            region = own.region.answered(results, search)
        except BreakdownError:
            return _continued(state, own, None, search)
        rival = None if own.number == state.leader or search.form.noisy else elite[:1]
        if (
            not arms.uses_regions(state.rough != 0, search) and _age(own, search) > HAND_OVER
        ):  # a descent is quicker now
            return _continued(replace(state, polished=state.polished and own.number != state.leader), own, None, search)
        return _continued(state, own, None if region.ended(rival, search) else replace(own, region=region), search)


NARROW_PARTS, EAGER_PARTS = 2, 4


def _needs_probes(state: PortfolioState, width: int, search: Search) -> bool:
    """Only a descent needs to know, and none runs before the opening is old or over."""
    if state.rough != UNKNOWN or arms.uses_regions(False, search):
        return False
    opening = next((lane for lane in state.lanes if lane.arm == Arm.LOCAL and not lane.ordinal), None)
    return width > DEFAULT_PARALLEL or (_age(opening, search) > HAND_OVER if opening else state.runs[Arm.LOCAL] > 0)


def _begun(state: PortfolioState, arm: Arm, search: Search) -> tuple[PortfolioState, Lane]:
    lane = Lane(state.lanes_begun + 1, int(arm), int(state.runs[arm]))
    if arm == Arm.LOCAL and not state.polished:  # it starts at the incumbent, so it trails nobody
        state, lane = replace(state, leader=lane.number, polished=True), replace(lane, from_incumbent=True)
        if not lane.ordinal and trust_region.suits(search):
            radius = GUESS_RADIUS if len(search.initial) else trust_region.FIRST_RADIUS
            lane = replace(lane, region=TrustRegion.around(state.population[:1], state.recent, search, radius))
    runs = state.runs + (np.arange(len(Arm)) == arm)
    return replace(state, lanes=(*state.lanes, lane), lanes_begun=lane.number, runs=runs), lane


def _continued(state: PortfolioState, old: Lane, lane: Lane | None, search: Search) -> PortfolioState:
    """With the lane in its new form, or without it if its run has ended."""
    if lane and lane.region and not old.region and (lane.from_incumbent or SHARE_MEMORY):
        lane = replace(lane, region=lane.region.among(state.recent, search, fitted=lane.from_incumbent))
    if lane is None and search.form.noisy and (point := _favourite(old, search)) is not None:
        state = replace(state, favourite=point)
    if lane is None and old.arm == Arm.WIDE and old.cma:
        reached = min(map(tuple, old.cma.history[:, :2].tolist()))
        if state.wide_best is None or reached < tuple(state.wide_best):  # larger populations pay, or may
            state = replace(state, wide_best=np.array(reached), credit=_with_find(state.credit, Arm.WIDE))
        elif state.credit.argmax() == Arm.LOCAL:  # a whole global run could not beat its find
            state = replace(state, credit=_with_find(state.credit, Arm.LOCAL))
    if lane is None and old.region and old.region.blurred and old.region.radius > RUGGED_RADIUS and not search.form.constraints:
        state = replace(state, credit=_with_find(state.credit, Arm.WIDE))  # only a population sees through such ripples
    if lane is None and state.leader == old.number:
        state = replace(state, leader=NO_LANE)
    return state.with_lane(old.number, lane)


def _shared(state: PortfolioState, points: Population, source: int, search: Search) -> PortfolioState:
    """The trust regions at the incumbent learn from every point."""
    for lane in state.lanes:
        if lane.region and lane.number != source and (lane.from_incumbent or lane.number == state.leader):
            try:
                state = state.with_lane(lane.number, replace(lane, region=lane.region.informed(points, search)))
            except BreakdownError:
                state = _continued(state, lane, None, search)
    recent = Population.join([state.recent, points])
    return replace(state, recent=recent[-min(MEMORY, 1 + MOST_REMEMBERED // trust_region.numbers_of(recent)) :])


def _favourite(lane: Lane, search: Search) -> Array | None:
    if lane.region:
        return lane.region.favourite
    return lane.cma.favourite(search) if lane.cma else None


def _age(lane: Lane, search: Search) -> float:
    """Of a local run, as a share of what a smooth objective needs."""
    n = continuous_cube(search).dimension
    if lane.region:
        return lane.region.age / (REGION_SPRINT + REGION_SPRINT_PER_VARIABLE * n)
    return lane.descent.iterations / (DESCENT_SPRINT + DESCENT_SPRINT_PER_VARIABLE * n) if lane.descent else 0.0


def _shares(state: PortfolioState, search: Search, fills: bool) -> Array:
    """Each arm's claim on the next evaluations; 0 for one that does not suit the problem."""
    form, continuous, regions = search.form, continuous_cube(search).dimension, trust_region.suits(search)
    shares, local = np.zeros(len(Arm)), [lane for lane in state.lanes if lane.arm == Arm.LOCAL]
    opening = not state.runs[Arm.LOCAL] or any(not lane.ordinal for lane in local)
    if opening and regions and not fills and (not local or _age(local[0], search) < 1):
        shares[Arm.LOCAL] = np.inf
        return shares
    shares[Arm.WIDE] = 1.0
    if form.noisy:  # the others trust single values
        shares[Arm.LOCAL] = regions * (SPRINT_SHARE if opening else LOCAL_SHARE)
        return shares
    shares[Arm.NARROW] = NARROW_SHARE
    if continuous <= sqp.MOST_VARIABLES:
        # Only a local run models the constraints. The other arms just rank by violation.
        # It also tunes the other variables to an option, without which options cannot be compared.
        modelled = form.constraints or len(choices.columns(search))
        shares[Arm.LOCAL] = FIT_SHARE if form.is_fit and regions else 1.0 if modelled else LOCAL_SHARE
        if state.rough == UNKNOWN and not (local or opening or arms.uses_regions(False, search)):
            shares[Arm.LOCAL] = 0.0  # until the probes say which kind it takes
    if form.constraints or free_cube(search).discrete:
        shares[Arm.DE] = 1.0  # it assumes no shape, so it copes with grids and ragged feasible regions
    # One search along the axes is enough for all islands. Constraints would couple the axes, and so does a fit.
    if 0 < continuous <= sqp.MOST_VARIABLES and not (
        form.constraints or form.is_fit or search.island or state.runs[Arm.AXES]
    ):
        shares[Arm.AXES] = 1.0
    shares *= 1 + REWARD * state.credit**2
    if leader := state.lane(state.leader):
        shares[leader.arm] = max(shares[leader.arm], LEADER_FACTOR * np.delete(shares, leader.arm).max())
    for lane in state.lanes:
        if lane.arm == Arm.AXES:  # it is still open only if the objective has so far been separable
            shares[Arm.AXES] = max(
                1.0, SPRINT_SHARE / (1 + ((lane.axes.stalled if lane.axes else 0) / AXES_SPRINT) ** 2)
            )
        # A descent that has needed wider differences, or an old run, is probably on a function that is not smooth.
        if (
            lane.arm == Arm.LOCAL
            and (lane is leader or not lane.ordinal)
            and not (lane.descent and lane.descent.scheme)
        ):
            shares[Arm.LOCAL] = max(shares[Arm.LOCAL], SPRINT_SHARE / (1 + _age(lane, search) ** 4))
    if shares[Arm.LOCAL] and not state.runs[Arm.LOCAL]:
        shares[Arm.LOCAL] = SPRINT_SHARE
    return shares


def _credited(state: PortfolioState, finder: Lane | None, elite: Population, search: Search) -> PortfolioState:
    """With the leader and the credit that follow from a new incumbent."""
    if finder is None:
        return replace(state, polished=state.polished and any(lane.from_incumbent for lane in state.lanes))
    credit, leader = state.credit, state.lane(state.leader)
    distance = np.abs(search.unit(elite.x[0]) - search.unit(state.population.x[0])).max()
    # Only a new basin earns credit. Otherwise the arm that polishes best would starve those that explore.
    if (leader is None or leader.arm != finder.arm) and distance > NEW_BASIN:
        credit = _with_find(credit, Arm(finder.arm))
    return replace(state, leader=finder.number, polished=finder.arm == Arm.LOCAL, credit=credit)


def _with_find(credit: Array, arm: Arm) -> Array:
    return (credit + (np.arange(len(Arm)) == arm)) / 2


def _beats(these: Population, those: Population) -> bool:
    (violation, value), (old_violation, old_value) = rank_key(these), rank_key(those)
    return violation < old_violation or (violation == old_violation and value < old_value - LEAST_GAIN * abs(value))


ALGORITHMS = [Portfolio]
