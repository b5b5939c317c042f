"""The portfolio's differential evolution, which suits discrete variables and ragged feasible regions."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices, ranking
from skerry.algorithms.base import Asking
from skerry.algorithms.cube import free_cube
from skerry.algorithms.restarting import rank_key
from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask, distinct_others
from skerry.problems.population import Population

MEMBERS_PER_VARIABLE = 3  # small for DE, so that a run converges on its share of a small budget
LEAST_MEMBERS, MOST_MEMBERS = 24, 100  # of the first run: fewer collapse early, and more are slow
GROWTH, MOST_GROWTHS = 1.5, 6  # each restart is larger, to search more widely than the run that fell short
ELITE_PART = 4  # trials move towards the best quarter: greedy, but not all towards one point
SCALES = (0.4, 1.0)  # the range of F, drawn for each trial so that nothing must be learnt
LINKED_RATE, SEPARABLE_RATE = 0.95, 0.2  # crossover rates for variables that act together, and apart
LINKED_SHARE = 0.7  # of the trials; constraints usually link the variables
OPTION_CHANGES = 0.3  # in a mutant, to options that no member has
COLLAPSED = 1e-9  # of the box: members this close have no differences left to move by
LEAST_PROMISE = 1e-2  # values that span less than this share of the gap to the incumbent will not close it


def generation(
    members: Population | None, runs: int, incumbent: Population, batch: int, search: Search, rng: Generator
) -> Asking[Population | None]:
    """The next generation of DE/current-to-pbest/1, or the first of a new run. None once the members have converged."""
    if members is None:
        first_size = min(max(MEMBERS_PER_VARIABLE * free_cube(search).dimension, LEAST_MEMBERS), MOST_MEMBERS)
        wanted = first_size * GROWTH ** min(runs, MOST_GROWTHS)
        return (yield search.uniform(batch * int(np.ceil(wanted / batch)), rng))
    x, size = members.x, len(members)
    pbest = ranking.best_first(members)[rng.integers(max(2, size // ELITE_PART), size=size)]
    first, second = distinct_others(np.arange(size), size, 2, rng).T
    mutants = x + rng.uniform(*SCALES, (size, 1)) * (x[pbest] - x + x[first] - x[second])
    # Halfway to the bound, as clipping would pile members up on it.
    mutants = np.where(mutants == search.clip(mutants), mutants, (x + search.clip(mutants)) / 2)
    if count := len(choices.columns(search)):  # a difference of options means nothing, so they come from donors
        donors = np.where(
            rng.random((size, count)) < 0.5, *(choices.options_of(x[rows], search) for rows in (pbest, first))
        )
        mutants = choices.with_options(mutants, choices.mutated(donors, OPTION_CHANGES / count, search, rng), search)
    rates = np.where(rng.random(size) < LINKED_SHARE, LINKED_RATE, SEPARABLE_RATE)
    trials = yield np.where(binomial_mask(size, search.dimension, rates, rng), mutants, x)
    wins = np.flatnonzero(ranking.no_worse(trials, members))
    members = members.replaced(wins, trials[wins])
    scores = members.violation if members.violation.any() else members.f[:, 0]
    goal = 0.0 if members.violation.any() else rank_key(incumbent)[1]
    collapsed = np.ptp(search.unit(members.x), axis=0).max() < COLLAPSED
    return None if collapsed or not np.ptp(scores) > LEAST_PROMISE * (scores.min() - goal) else members
