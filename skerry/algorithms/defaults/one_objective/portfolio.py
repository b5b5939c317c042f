"""Several searches that share one incumbent and one budget. Those that gain get most of it.

A trust region opens the run, if it suits the problem. After that each step goes to one *arm*. An arm's clock advances
by its evaluations divided by its share, and the arm whose clock is earliest goes next, so nothing depends on the
budget. Shares follow from who found the incumbent and where, never from by how much, so the objective's unit and zero
do not matter.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.base import Asking, State, Step
from skerry.algorithms.cube import ROUNDING, continuous_cube, free_cube
from skerry.algorithms.defaults.one_objective import de, sqp
from skerry.algorithms.defaults.one_objective.axes import AxisSearch
from skerry.algorithms.defaults.one_objective.descent import Descent, descend_from
from skerry.algorithms.defaults.one_objective.trust_region import TrustRegion
from skerry.algorithms.restarting import Restarting, RunStep, best_of, rank_key
from skerry.algorithms.search import Search
from skerry.algorithms.single import lq_model
from skerry.algorithms.single.cma_es import FIRST_SIGMA, MOST_DOUBLINGS, MOST_FULL, CmaRun, default_lambda
from skerry.problems.population import Array, Population
from skerry.trees import stored_as

# Plain shares. CMA-ES over the whole box assumes least about the objective, and has 1.
DESCENT_SHARE = 0.3  # a descent is short, so a small share pays for many
NARROW_SHARE = 0.2  # it only refines what another arm has found
# Earned shares.
REWARD = 12.0  # how many times its plain share an arm gains from full credit; half the credit earns a quarter
OPENING_CREDIT = 0.5  # of descents, which are the cheapest arm if the objective proves smooth
LEADER_FACTOR = 1.5  # times the largest other share, as the run that found the incumbent is likeliest to improve it
SPRINT_SHARE = 20.0  # of a run that is gaining fast and will end soon
AXES_SPRINT = 5  # samples on each axis without a gain, after which that share has halved
DESCENT_SPRINT, DESCENT_SPRINT_PER_VARIABLE = 30, 5  # likewise iterations; BFGS needs a few for each variable
# What counts as a gain.
NEW_BASIN = 0.01  # of the box: an incumbent that is farther than this from the last one is a new find
LEAST_GAIN = 64 * ROUNDING  # relative; a smaller one may be the objective's own rounding
# How runs begin and end.
OPENING_ITERATIONS = 30  # for which another arm's lucky point says nothing against the first descent
RANDOM_STARTS = 0.5  # the share of later descents that start anywhere, as the next basin may be near or far
NARROW_DELAY = 100  # on its clock, for each variable: it needs an incumbent that is worth searching around
NARROW_SIGMA, NARROW_DECADES = 0.1, 2  # its largest first sigma and the range below, as the basin's size is unknown
NARROW_TRUST = 0.7  # of its first odds, in the incumbent's options
LAMBDA_LEVELS = 4  # pairs of islands begin at this many different doublings of lambda, to cover them side by side
NOISY_SIGMA = 0.05  # of a run that carries on from the incumbent, which is near the optimum but not at it
NOISY_CYCLE = 3  # under noise one run in this many still starts anywhere, in case the basin is the wrong one


class Arm(IntEnum):
    """Run files store these numbers."""

    DESCENT = 0
    AXES = 1
    WIDE = 2  # CMA-ES over the whole box, with a population that doubles
    NARROW = 3  # CMA-ES around the incumbent, with a small population and sigma
    DE = 4


NO_ARM = -1
OPEN_RUNS = ("descent", "axes", "wide", "narrow", "de")  # each arm's field of the state


@dataclass(frozen=True)
class PortfolioState(State):
    """The best points so far, each arm's open run, and the accounts that decide whose turn it is."""

    clocks: Array  # this and the next two have an entry for each arm
    credit: Array  # its share of the new finds, in which the latest counts half
    runs: Array  # how many it has begun
    leader: int = stored_as("holder", default=NO_ARM)  # the arm whose open run found the incumbent
    polished: bool = False  # whether a descent has been to the incumbent
    descent: Descent | None = None
    axes: AxisSearch | None = stored_as("profiles", default=None)
    wide: CmaRun | None = None
    narrow: CmaRun | None = None
    de: Population | None = stored_as("breeders", default=None)
    opening: TrustRegion | None = None  # no arm runs until it has ended


@dataclass(frozen=True, kw_only=True)
class Portfolio(Restarting[PortfolioState]):
    """A trust region, then descents, CMA-ES, a search along the axes and DE, with effort for what works.

    It is what "auto" picks for one objective. The population is the usual size of a batch.
    """

    name = "portfolio"
    state_type = PortfolioState
    _remembers = True

    def first_state(self, population: Population, search: Search, rng: Generator) -> PortfolioState:
        clocks, credit, runs = np.zeros(len(Arm)), np.zeros(len(Arm)), np.zeros(len(Arm), dtype=np.int64)
        clocks[Arm.NARROW] = NARROW_DELAY * search.dimension
        # On a single valley all opening descents end at one point. So every second island begins with the global
        # searches, unless it has a starting point from the user.
        skips = bool(search.island % 2) and not len(search.initial)
        runs[Arm.DESCENT], credit[Arm.DESCENT] = (1, 0.0) if skips else (0, OPENING_CREDIT)
        opening = None if skips else TrustRegion.among(population, search)
        return PortfolioState(population, clocks, credit, runs, polished=skips, opening=opening)

    def step(self, state: PortfolioState, search: Search, rng: Generator) -> Step[PortfolioState]:
        if state.population.failed[0]:  # no arm has anything to go by
            sample = yield search.spread(self.size, rng)
            return replace(state, population=best_of(Population.join([state.population, sample]), self.size))
        if opening := state.opening:
            done = yield from self._advance(opening.advance(state.population, self.size, search, rng), search, rng)
            return replace(state, population=self._elite(state, done), opening=done.run)
        shares = _shares(state, search)
        arm = Arm(int(np.where(shares > 0, state.clocks, np.inf).argmin()))
        done = yield from self._advance(self._work(arm, state, search, rng), search, rng)
        credited = _credited(arm, done, self._elite(state, done), state, search)
        # A step that asked for nothing must still move the clock, or its arm would go next for ever.
        this, cost = np.arange(len(Arm)) == arm, max(1, len(done.asked))
        runs = state.runs + this * (getattr(state, OPEN_RUNS[arm]) is None)
        run: dict[str, Any] = {OPEN_RUNS[arm]: done.run}
        return replace(credited, clocks=state.clocks + this * cost / shares[arm], runs=runs, **run)

    def _overtaken(self, state: PortfolioState) -> PortfolioState:
        # The island that found the point polishes it. Here that would be the same evaluations again.
        return replace(state, leader=NO_ARM, polished=True)

    def _work(self, arm: Arm, state: PortfolioState, search: Search, rng: Generator) -> Asking[Any]:
        """One step of the arm's open run, or of a new one. It returns the run, or None at its end."""
        incumbent, runs = state.population[:1], int(state.runs[arm])
        if arm == Arm.DESCENT:
            if state.descent:
                trails = state.leader != arm and (runs > 1 or state.descent.iterations > OPENING_ITERATIONS)
                return (yield from state.descent.advance(incumbent if trails else None, self.size, search))
            if not state.polished:  # the other arms find a basin, and a descent is quickest to its bottom
                return (yield from descend_from(incumbent, self.size, search))
            near = None if rng.random() < RANDOM_STARTS else incumbent
            return (yield from sqp.new_descent(near, self.size, search, rng))
        if arm == Arm.AXES:
            return (yield from (state.axes or AxisSearch.through(incumbent, search)).extended(self.size, search, rng))
        if arm == Arm.DE:
            return (yield from de.generation(state.de, runs, incumbent, self.size, search, rng))
        run = (state.wide if arm == Arm.WIDE else state.narrow) or self._new_cma_run(arm, runs, incumbent, search, rng)
        run = yield from run.generation(search, rng)
        # Under noise the incumbent is a lucky value, which every sound run would seem to trail.
        return None if run.finished(search, None if search.form.noisy else incumbent) else run

    def _new_cma_run(self, arm: Arm, runs: int, incumbent: Population, search: Search, rng: Generator) -> CmaRun:
        n, form = free_cube(search).dimension, search.form
        point, sigma = incumbent.x[0], FIRST_SIGMA
        lambda_ = self.size * max(1, round(default_lambda(n) / self.size))  # whole batches leave no worker idle
        if arm == Arm.NARROW:
            sigma = NARROW_SIGMA * 10 ** (-NARROW_DECADES * rng.random())
        else:
            # A larger population smooths over more local optima, and over noise.
            lambda_ *= 2 ** min(runs + search.island // 2 % LAMBDA_LEVELS + form.noisy, MOST_DOUBLINGS)
            if form.noisy and runs % NOISY_CYCLE:
                sigma = NOISY_SIGMA  # noise stalled the last run, and this one has more to average
            elif runs:
                point = search.uniform(1, rng)[0]
        odds = None
        if len(choices.columns(search)):
            odds = choices.OptionOdds.at(point, NARROW_TRUST if sigma < FIRST_SIGMA else 0.0, search)
        modelled = n <= lq_model.MOST_VARIABLES and not (form.constraints or odds)  # it knows only a smooth objective
        return CmaRun.at(point, sigma, lambda_, search, diagonal=n > MOST_FULL, surrogate=modelled, odds=odds)


def _shares(state: PortfolioState, search: Search) -> Array:
    """Each arm's claim on the next evaluations; 0 for one that does not suit the problem."""
    form, continuous = search.form, continuous_cube(search).dimension
    shares = np.zeros(len(Arm))
    shares[Arm.WIDE] = 1.0
    if form.noisy:
        return shares  # the others trust single values
    shares[Arm.NARROW] = NARROW_SHARE
    if continuous <= sqp.MOST_VARIABLES:
        # Only a descent models the constraints. The other arms just rank by violation.
        # It also tunes the other variables to an option, without which options cannot be compared.
        shares[Arm.DESCENT] = 1.0 if form.constraints or len(choices.columns(search)) else DESCENT_SHARE
    if form.constraints or free_cube(search).discrete:
        shares[Arm.DE] = 1.0  # it assumes no shape, so it copes with grids and ragged feasible regions
    # One search along the axes is enough for all islands. Constraints would couple the axes.
    if 0 < continuous <= sqp.MOST_VARIABLES and not (form.constraints or search.island or state.runs[Arm.AXES]):
        shares[Arm.AXES] = 1.0
    shares *= 1 + REWARD * state.credit**2
    if state.leader != NO_ARM:
        shares[state.leader] = max(shares[state.leader], LEADER_FACTOR * np.delete(shares, state.leader).max())
    if state.axes:  # it is still open only if the objective has so far been separable
        shares[Arm.AXES] = max(1.0, SPRINT_SHARE / (1 + (state.axes.stalled / AXES_SPRINT) ** 2))
    descent = state.descent
    opening = state.runs[Arm.DESCENT] == bool(descent)  # the first descent is open, or yet to begin
    # A descent that has needed wider differences, or many iterations, is probably on a function that is not smooth.
    if shares[Arm.DESCENT] and (state.leader == Arm.DESCENT or opening) and not (descent and descent.scheme):
        age = descent.iterations / (DESCENT_SPRINT + DESCENT_SPRINT_PER_VARIABLE * continuous) if descent else 0.0
        shares[Arm.DESCENT] = max(shares[Arm.DESCENT], SPRINT_SHARE / (1 + age**4))
    return shares


def _credited(arm: Arm, done: RunStep[Any], elite: Population, state: PortfolioState, search: Search) -> PortfolioState:
    """The state with the new best points, and with the leader and the credit that follow from them."""
    leader, polished, credit = state.leader, state.polished, state.credit
    if arm == Arm.DESCENT and not state.descent and not polished:
        leader, polished = arm, True  # it starts at the incumbent, so it trails nobody
    if _beats(elite, state.population):
        distance = np.abs(search.unit(elite.x[0]) - search.unit(state.population.x[0])).max()
        # Only a new basin earns credit. Otherwise the arm that polishes best would starve those that explore.
        if leader != arm and distance > NEW_BASIN:
            credit = _with_find(credit, arm)
        leader, polished = arm, arm == Arm.DESCENT
    if done.run is None and leader == arm:
        leader = NO_ARM
    elif done.run is None and arm == Arm.WIDE and credit.argmax() == Arm.DESCENT:
        credit = _with_find(credit, Arm.DESCENT)  # a whole global run could not beat its find
    return replace(state, population=elite, leader=int(leader), polished=polished, credit=credit)


def _with_find(credit: Array, arm: Arm) -> Array:
    return (credit + (np.arange(len(Arm)) == arm)) / 2


def _beats(these: Population, those: Population) -> bool:
    (violation, value), (old_violation, old_value) = rank_key(these), rank_key(those)
    return violation < old_violation or (violation == old_violation and value < old_value - LEAST_GAIN * abs(value))


ALGORITHMS = [Portfolio]
