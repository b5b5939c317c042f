"""Each arm's share of the evaluations.

Shares follow from who found the incumbent and where, never from by how much, so the objective's unit and zero do not
matter.
"""

from dataclasses import replace

import numpy as np

from skerry.algorithms import choices
from skerry.algorithms.cube import ROUNDING, continuous_cube, free_cube
from skerry.algorithms.defaults.one_objective import arms, sqp, trust_region
from skerry.algorithms.defaults.one_objective.lanes import Arm, Lane
from skerry.algorithms.defaults.one_objective.state import PortfolioState
from skerry.algorithms.overlapping import NO_LANE
from skerry.algorithms.restarting import rank_key
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

# Plain shares. CMA-ES over the whole box assumes least about the objective, and has 1.
LOCAL_SHARE = 0.3  # a local run is short, so a small share pays for many
FIT_SHARE = 4.0  # in a fit, only local runs see the residuals
NARROW_SHARE = 0.2  # it only refines what another arm has found
# Earned shares.
REWARD = 12.0  # how many times its plain share an arm gains from full credit; half the credit earns a quarter
OPENING_CREDIT = 0.35  # of local runs, which are the cheapest arm if the objective has few basins
LEADER_FACTOR = 1.5  # times the largest other share, as the run that found the incumbent is likeliest to improve it
SPRINT_SHARE = 20.0  # of a run that is gaining fast and will end soon
AXES_SPRINT = 5  # samples on each axis without a gain, after which that share has halved
DESCENT_SPRINT, DESCENT_SPRINT_PER_VARIABLE = 30, 5  # likewise iterations; BFGS needs a few for each variable
REGION_SPRINT, REGION_SPRINT_PER_VARIABLE = 20, 10  # likewise a trust region's age
FEW_VARIABLES = 12  # with more, its nodes no longer fix a quadratic, and it ages no slower
LATER_HASTE = 6.0  # times as soon, a later one has had its sprint: it has mostly ripples or roughness to deal with
CRAWLING = 2.0  # times that age, with so few
# What earns credit.
NEW_BASIN = 0.01  # of the box: an incumbent that is farther than this from the last one is a new find
LEAST_GAIN = 64 * ROUNDING  # relative; a smaller one may be the objective's own rounding
RUGGED_RADIUS = 1e-3  # of the box: roughness at this scale is ripples, which only a population sees through


def age(lane: Lane, search: Search) -> float:
    """Of a local run, as a share of what a smooth objective needs."""
    n = continuous_cube(search).dimension
    if lane.region:
        return lane.region.age / (REGION_SPRINT + REGION_SPRINT_PER_VARIABLE * min(n, FEW_VARIABLES))
    return lane.descent.iterations / (DESCENT_SPRINT + DESCENT_SPRINT_PER_VARIABLE * n) if lane.descent else 0.0


def crawls(lane: Lane, search: Search) -> bool:
    return age(lane, search) > (CRAWLING if continuous_cube(search).dimension <= FEW_VARIABLES else 1)


def is_opening(state: PortfolioState, search: Search) -> bool:
    """Whether the first local run is yet to begin, or is open and young."""
    first = (lane for lane in state.lanes if lane.arm == Arm.LOCAL and not lane.ordinal)
    return not state.runs[Arm.LOCAL] or any(age(lane, search) < 1 for lane in first)


def earned_shares(state: PortfolioState, search: Search) -> Array:
    """By each arm's record alone; 0 for one that does not suit the problem."""
    form, continuous, regions = search.form, continuous_cube(search).dimension, trust_region.suits(search)
    shares = np.zeros(len(Arm))
    shares[Arm.WIDE] = 1.0
    if form.noisy:  # the others trust single values
        shares[Arm.LOCAL] = LOCAL_SHARE * regions
        return shares
    shares[Arm.NARROW] = NARROW_SHARE
    if continuous <= sqp.MOST_VARIABLES:
        # Only a local run models the constraints. The other arms just rank by violation.
        # It also tunes the other variables to an option, without which options cannot be compared.
        modelled = form.constraints or len(choices.columns(search))
        shares[Arm.LOCAL] = FIT_SHARE if form.is_fit and regions else 1.0 if modelled else LOCAL_SHARE
    if form.constraints or free_cube(search).discrete:
        shares[Arm.DE] = 1.0  # it assumes no shape, so it copes with grids and ragged feasible regions
    return shares * (1 + REWARD * state.credit**2)


def shares(state: PortfolioState, search: Search) -> Array:
    """Each arm's claim on the next evaluations, with what its open runs promise."""
    form, found = search.form, earned_shares(state, search)
    if found[Arm.LOCAL] and not state.runs[Arm.LOCAL]:
        found[Arm.LOCAL] = SPRINT_SHARE
    # One search along the axes is enough for all islands. Constraints would couple the axes, and so does a fit.
    if not (form.noisy or form.constraints or form.is_fit or search.island or state.runs[Arm.AXES]):
        found[Arm.AXES] = 0 < continuous_cube(search).dimension <= sqp.MOST_VARIABLES
    if (leader := state.lane(state.leader)) and not form.noisy:
        found[leader.arm] = max(found[leader.arm], LEADER_FACTOR * np.delete(found, leader.arm).max())
    for lane in state.lanes:
        if lane.arm == Arm.AXES:  # it is still open only if the objective has so far been separable
            stalled = lane.axes.stalled if lane.axes else 0
            found[Arm.AXES] = max(1.0, SPRINT_SHARE / (1 + (stalled / AXES_SPRINT) ** 2))
        haste = LATER_HASTE if lane.region and lane.ordinal else 1
        # An old run, or a descent that has needed wider differences, is probably on a function that is not smooth.
        if (
            lane.arm == Arm.LOCAL
            and (lane is leader or not lane.ordinal)
            and not (lane.descent and lane.descent.scheme)
        ):
            found[Arm.LOCAL] = max(found[Arm.LOCAL], SPRINT_SHARE / (1 + (haste * age(lane, search)) ** 4))
    if awaits_test(state, search) and state.runs[Arm.LOCAL] and all(lane.arm != Arm.LOCAL for lane in state.lanes):
        found[Arm.LOCAL] = 0.0
    return found


def awaits_test(state: PortfolioState, search: Search) -> bool:
    """Whether the kind of the next local run depends on a roughness that is not known yet."""
    return state.rough is None and arms.uses_regions(True, search) != arms.uses_regions(False, search)


def with_incumbent(state: PortfolioState, elite: Population, finder: Lane | None, search: Search) -> PortfolioState:
    """With the new best points, and with the leader and the credit that follow from them."""
    (violation, value), (old_violation, old_value) = rank_key(elite), rank_key(state.population)
    if not (violation, value) < (old_violation, old_value - LEAST_GAIN * abs(value)):
        return replace(state, population=elite)
    if finder is None:  # a run that is still at the old incumbent has been told of the new one
        return replace(
            state, population=elite, polished=state.polished and any(lane.from_incumbent for lane in state.lanes)
        )
    credit, leader = state.credit, state.lane(state.leader)
    distance = np.abs(search.unit(elite.x[0]) - search.unit(state.population.x[0])).max()
    # Only a new basin earns credit. Otherwise the arm that polishes best would starve those that explore.
    if (leader is None or leader.arm != finder.arm) and distance > NEW_BASIN:
        credit = _with_find(credit, finder.arm)
    return replace(state, population=elite, leader=finder.number, polished=finder.arm == Arm.LOCAL, credit=credit)


def closed(state: PortfolioState, lane: Lane, search: Search) -> PortfolioState:
    """Without that lane, whose run has ended, and with what its end shows."""
    credit, wide_best = state.credit, state.wide_best
    if lane.arm == Arm.WIDE and lane.cma:
        reached = min(lane.cma.history[:, :2].tolist())
        if wide_best is not None:  # either larger populations pay, or the basins are too far apart for them
            credit = _with_find(credit, Arm.WIDE if reached < wide_best.tolist() else Arm.LOCAL)
        wide_best = np.array(reached if wide_best is None else min(reached, wide_best.tolist()))
    elif lane.region and lane.region.blurred and lane.region.radius > RUGGED_RADIUS and not search.form.constraints:
        credit = _with_find(credit, Arm.WIDE)
    leader = NO_LANE if state.leader == lane.number else state.leader
    return replace(state.with_lane(lane.number, None), credit=credit, wide_best=wide_best, leader=leader)


def _with_find(credit: Array, arm: int) -> Array:
    return (credit + (np.arange(len(Arm)) == arm)) / 2
