"""How the run of each arm begins, and what one of its steps is."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.base import Asking
from skerry.algorithms.cube import continuous_cube, free_cube
from skerry.algorithms.defaults.one_objective import de, sqp, trust_region
from skerry.algorithms.defaults.one_objective.axes import AxisSearch
from skerry.algorithms.defaults.one_objective.descent import descend_from
from skerry.algorithms.defaults.one_objective.lanes import Arm, Lane, Run, Situation
from skerry.algorithms.defaults.one_objective.trust_region import TrustRegion
from skerry.algorithms.overlapping import DEFAULT_PARALLEL
from skerry.algorithms.search import Search
from skerry.algorithms.single import lq_model
from skerry.algorithms.single.cma_es import FIRST_SIGMA, MOST_DOUBLINGS, MOST_FULL, CmaRun, default_lambda
from skerry.problems.population import Population

LEAST_BATCH, MOST_BATCH = 4, 32  # of a line search or a small generation; a wider one saves hardly a round
AXES_SHARE = 0.5  # of the workers: its rounds shorten in proportion
RANDOM_STARTS = 0.5  # the share of later local runs that start anywhere, as the next basin may be near or far
OPENING_ITERATIONS = 30  # for which another arm's lucky point says nothing against the first descent
NARROW_SIGMA, NARROW_DECADES = 0.1, 2  # its largest first sigma and the range below, as the basin's size is unknown
NARROW_TRUST = 0.7  # of its first odds, in the incumbent's options
LAMBDA_LEVELS = 4  # pairs of islands begin at this many different doublings of lambda, to cover them side by side
NOISY_SIGMA = 0.05  # of a run that carries on from the incumbent, which is near the optimum but not at it
NOISY_CYCLE = 3  # under noise one run in this many still starts anywhere, in case the basin is the wrong one


def batch_of(width: int) -> int:
    """On many workers, one search takes a quarter."""
    return max(LEAST_BATCH, min(width, DEFAULT_PARALLEL), min(width // 4, MOST_BATCH))


def uses_regions(rough: bool, search: Search) -> bool:
    """In place of descents, whose differences are quicker only on exact values of one function."""
    form = search.form
    return trust_region.suits(search) and (rough or form.noisy or form.is_fit or not continuous_cube(search).dimension)


def step(search: Search, lane: Lane, rng: Generator) -> Asking[Run | None]:
    """The run after one more step, or None at its end."""
    now = lane.situation
    assert now is not None
    incumbent, batch = now.incumbent, batch_of(now.width)
    if lane.descent:
        trails = not now.leads and (lane.ordinal > 0 or lane.descent.iterations > OPENING_ITERATIONS)
        return (yield from lane.descent.advance(incumbent if trails else None, batch, search))
    if lane.arm == Arm.LOCAL:
        return (yield from _new_local_run(now, search, rng))
    if lane.arm == Arm.AXES:
        batch = max(batch, int(AXES_SHARE * now.width))
        return (yield from (lane.axes or AxisSearch.through(incumbent, search)).extended(batch, search, rng))
    if lane.arm == Arm.DE:
        return (yield from de.generation(lane.members, lane.ordinal, incumbent, batch, search, rng))
    run = yield from (lane.cma or _new_cma_run(lane, incumbent, now.width, search, rng)).generation(search, rng)
    # Under noise the incumbent is a lucky value, which every sound run would seem to trail.
    return None if run.finished(search, None if search.form.noisy else incumbent) else run


def starts_separately(lane: Lane, now: Situation) -> bool:
    """Of a lane whose first step is to come: whether that will ignore the incumbent."""
    if lane.arm == Arm.LOCAL:
        return not lane.ordinal if now.leads else _starts_anywhere(np.random.default_rng(now.seed))
    return lane.arm == Arm.WIDE and lane.ordinal > 0


def _starts_anywhere(rng: Generator) -> bool:
    """By a local run's first draw."""
    return rng.random() < RANDOM_STARTS


def _new_local_run(now: Situation, search: Search, rng: Generator) -> Asking[Run | None]:
    start, batch = now.incumbent, batch_of(now.width)
    if not now.leads:  # else the other arms have found a basin, and a local search is quickest to its bottom
        start = yield from sqp.new_start(None if _starts_anywhere(rng) else start, batch, search, rng)
    if uses_regions(now.rough, search):
        return None if start.failed[0] else TrustRegion.around(start, search)
    return (yield from descend_from(start, batch, search))


def _new_cma_run(lane: Lane, incumbent: Population, width: int, search: Search, rng: Generator) -> CmaRun:
    n, form, batch = free_cube(search).dimension, search.form, batch_of(width)
    point, sigma = incumbent.x[0], FIRST_SIGMA
    lambda_ = batch * max(1, round(default_lambda(n) / batch))  # whole batches leave no worker idle
    if lane.arm == Arm.NARROW:
        sigma = NARROW_SIGMA * 10 ** (-NARROW_DECADES * rng.random())
    else:
        # A larger population smooths over more local optima, and over noise.
        level = lane.ordinal + search.island // 2 % LAMBDA_LEVELS + form.noisy
        if width > DEFAULT_PARALLEL:  # many runs begin at once there, and none would ever end if all were large
            level = min(level, int(np.log2(1 + lane.ordinal * rng.random())) + lane.ordinal // (1 + width // batch))
        lambda_ *= 2 ** min(level, MOST_DOUBLINGS)
        if form.noisy and lane.ordinal % NOISY_CYCLE:
            sigma = NOISY_SIGMA  # noise stalled the last run, and this one has more to average
        elif lane.ordinal:
            point = search.uniform(1, rng)[0]
    odds = None
    if len(choices.columns(search)):
        odds = choices.OptionOdds.at(point, NARROW_TRUST if sigma < FIRST_SIGMA else 0.0, search)
    modelled = n <= lq_model.MOST_VARIABLES and not (form.constraints or odds)  # it knows only a smooth objective
    return CmaRun.at(point, sigma, lambda_, search, diagonal=n > MOST_FULL, surrogate=modelled, odds=odds)
