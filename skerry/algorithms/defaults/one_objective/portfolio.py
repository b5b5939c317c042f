"""Several searches that share one best point, the record, and one budget. Those that gain get most of it.

Each step goes to one *arm*. An arm's clock advances by its evaluations divided by its share, and the arm whose
clock is earliest goes next, so nothing depends on the budget. Shares follow from who set the record and where,
never from by how much, so the objective's unit and zero do not matter.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import State, Step
from skerry.algorithms.cube import ROUNDING, continuous_cube, free_cube
from skerry.algorithms.defaults.one_objective import sqp
from skerry.algorithms.defaults.one_objective.axes import Profiles
from skerry.algorithms.defaults.one_objective.de import bred
from skerry.algorithms.defaults.one_objective.descent import Descent, descend_from
from skerry.algorithms.restarting import Asking, Outcome, Restarting, best_of, standing
from skerry.algorithms.search import Search
from skerry.algorithms.single import lq_model as surrogate
from skerry.algorithms.single.strategy import MOST_DOUBLINGS, MOST_FULL, Strategy
from skerry.problems.population import Array, Population

# Shares, of which CMA-ES over the whole box has 1.
DESCENT_SHARE, NARROW_SHARE = 0.3, 0.2
RUSH = 20.0  # of a search that is gaining fast and will end soon
REWARD = 12.0  # how many times its plain share an arm gains from full credit; half the credit earns a quarter
ELSEWHERE = 0.01  # of the box: a record that is farther than this from the last one is a new find


class Arm(IntEnum):
    """Run files store these numbers."""

    DESCENT = 0
    AXES = 1
    WIDE = 2  # CMA-ES over the whole box, with a population that doubles
    NARROW = 3  # CMA-ES around the record, with a small population and step
    BREEDING = 4


NOBODY = -1
OPEN_RUNS = ("descent", "profiles", "wide", "narrow", "breeders")  # each arm's field of the state


@dataclass(frozen=True)
class PortfolioState(State):
    clocks: Array  # this and the next two have an entry for each arm
    credit: Array  # its share of the new finds, in which the latest counts half
    runs: Array  # how many it has begun
    holder: int = NOBODY  # the arm whose open run set the record
    polished: bool = False  # whether a descent has been to the record
    descent: Descent | None = None
    profiles: Profiles | None = None
    wide: Strategy | None = None
    narrow: Strategy | None = None
    breeders: Population | None = None


@dataclass(frozen=True, kw_only=True)
class Portfolio(Restarting[PortfolioState]):
    """Local descents, CMA-ES with a surrogate, a search along the axes and DE, with effort for what works.

    It is what "auto" picks for one objective. The population is the least size of a batch.
    """

    name = "portfolio"
    state_type = PortfolioState

    def first_state(self, population: Population, search: Search, rng: Generator) -> PortfolioState:
        clocks, credit, runs = np.zeros(len(Arm)), np.zeros(len(Arm)), np.zeros(len(Arm), dtype=np.int64)
        clocks[Arm.NARROW] = 100 * search.dimension  # it needs a record that is worth searching around
        # Every second island leaves the opening descent to the others, and begins with the global searches.
        skips = bool(search.island % 2) and not len(search.initial)
        runs[Arm.DESCENT], credit[Arm.DESCENT] = (1, 0.0) if skips else (0, 0.5)
        return PortfolioState(population, clocks, credit, runs, polished=skips)

    def step(self, state: PortfolioState, search: Search, rng: Generator) -> Step[PortfolioState]:
        shares = _shares(state, search)
        arm = Arm(int(np.where(shares > 0, state.clocks, np.inf).argmin()))
        outcome = yield from self._carry_out(self._work(arm, state, search, rng), search, rng)
        judged = _judged(arm, outcome, self._elite(state, outcome), state, search)
        this, cost = np.arange(len(Arm)) == arm, max(1, len(outcome.asked) + len(outcome.spare))
        runs = state.runs + this * (getattr(state, OPEN_RUNS[arm]) is None)
        run: dict[str, Any] = {OPEN_RUNS[arm]: outcome.result}
        return replace(judged, clocks=state.clocks + this * cost / shares[arm], runs=runs, **run)

    def _overtaken(self, state: PortfolioState) -> PortfolioState:
        # The island that found the point polishes it. Here that would be the same evaluations again.
        return replace(state, holder=NOBODY, polished=True)

    def _work(self, arm: Arm, state: PortfolioState, search: Search, rng: Generator) -> Asking[Any]:
        """One step of the arm's open run, or of a new one. It returns the run, or None at its end."""
        record, runs = state.population[:1], int(state.runs[arm])
        if arm == Arm.DESCENT:
            if state.descent:
                # Early on, another arm's lucky point says nothing against the opening descent.
                trails = state.holder != arm and (runs > 1 or state.descent.iterations > 30)
                return (yield from state.descent.advance(record if trails else None, self.size, search))
            if not state.polished:
                return (yield from descend_from(record, self.size, search))
            return (yield from sqp.new_descent(None if rng.random() < 0.5 else record, self.size, search, rng))
        if arm == Arm.AXES:
            return (yield from (state.profiles or Profiles.through(record, search)).extended(self.size, search, rng))
        if arm == Arm.BREEDING:
            return (yield from bred(state.breeders, runs, record, self.size, search, rng))
        strategy = (state.wide if arm == Arm.WIDE else state.narrow) or self._strategy(arm, runs, record, search, rng)
        strategy = yield from strategy.generation(search, rng)
        return None if strategy.finished(search, None if search.form.noisy else record) else strategy

    def _strategy(self, arm: Arm, runs: int, record: Population, search: Search, rng: Generator) -> Strategy:
        n, form = free_cube(search).dimension, search.form
        point, step, batch = record.x[0], 0.2, self.size * max(1, round((4 + 3 * math.log(n)) / self.size))
        if arm == Arm.NARROW:
            step = 0.1 * 10 ** (-2 * rng.random())
        else:
            batch *= 2 ** min(runs + search.island // 2 % 4 + form.noisy, MOST_DOUBLINGS)
            if form.noisy and runs % 3:
                step = 0.05  # noise stalled the last run; this one has more to average, and carries on from there
            elif runs:
                point = search.uniform(1, rng)[0]
        modelled = n <= surrogate.MOST_VARIABLES and not form.constraints
        return Strategy.at(point, step, batch, search, diagonal=n > MOST_FULL, surrogate=modelled)


def _shares(state: PortfolioState, search: Search) -> Array:
    form, continuous = search.form, continuous_cube(search).dimension
    shares = np.zeros(len(Arm))
    shares[Arm.WIDE] = 1.0
    if form.noisy:
        return shares  # the others trust single values
    shares[Arm.NARROW] = NARROW_SHARE
    if continuous <= sqp.MOST_VARIABLES:
        shares[Arm.DESCENT] = 1.0 if form.constraints else DESCENT_SHARE
    if form.constraints or free_cube(search).discrete:
        shares[Arm.BREEDING] = 1.0
    # One search along the axes is enough for all islands.
    if 0 < continuous <= sqp.MOST_VARIABLES and not (form.constraints or search.island or state.runs[Arm.AXES]):
        shares[Arm.AXES] = 1.0
    shares *= 1 + REWARD * state.credit**2
    if state.holder != NOBODY:
        shares[state.holder] = max(shares[state.holder], 1.5 * np.delete(shares, state.holder).max())
    if state.profiles:
        shares[Arm.AXES] = max(1.0, RUSH / (1 + (state.profiles.idle / 5) ** 2))
    descent = state.descent
    leading = state.holder == Arm.DESCENT or state.runs[Arm.DESCENT] == bool(descent)
    # A descent that has needed more care, or many iterations, is probably on a function that is not smooth.
    if shares[Arm.DESCENT] and leading and not (descent and descent.care):
        age = descent.iterations / (30 + 5 * continuous) if descent else 0.0
        shares[Arm.DESCENT] = max(shares[Arm.DESCENT], RUSH / (1 + age**4))
    return shares


def _judged(
    arm: Arm, outcome: Outcome[Any], elite: Population, state: PortfolioState, search: Search
) -> PortfolioState:
    """The state with the new best points, and with the holder and the credit that follow from them."""
    holder, polished, credit = state.holder, state.polished, state.credit
    if arm == Arm.DESCENT and not state.descent and not polished:
        holder, polished = arm, True
    if _beats(elite, state.population):
        own = not (outcome.spare and standing(best_of(outcome.spare)) == standing(elite))
        distance = np.abs(search.unit(elite.x[0]) - search.unit(state.population.x[0])).max()
        if own and holder != arm and distance > ELSEWHERE:
            credit = (credit + (np.arange(len(Arm)) == arm)) / 2
        holder, polished = (arm if own else NOBODY), own and arm == Arm.DESCENT
    if outcome.result is None and holder == arm:
        holder = NOBODY
    elif outcome.result is None and arm == Arm.WIDE and credit.argmax() == Arm.DESCENT:
        credit = (credit + (np.arange(len(Arm)) == Arm.DESCENT)) / 2  # a whole global run could not beat its find
    return replace(state, population=elite, holder=int(holder), polished=polished, credit=credit)


def _beats(these: Population, those: Population) -> bool:
    """By more than rounding."""
    (violation, value), (old_violation, old_value) = standing(these), standing(those)
    return violation < old_violation or (violation == old_violation and value < old_value - 64 * ROUNDING * abs(value))


ALGORITHMS = [Portfolio]
