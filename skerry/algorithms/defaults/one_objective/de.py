"""The portfolio's differential evolution, which suits discrete variables and ragged feasible regions."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms import ranking
from skerry.algorithms.cube import free_cube
from skerry.algorithms.restarting import Asking, standing
from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask, distinct_others
from skerry.problems.population import Population


def bred(
    members: Population | None, runs: int, record: Population, batch: int, search: Search, rng: Generator
) -> Asking[Population | None]:
    """The next generation, or the first of a new run. None once the members have converged.

    Each trial moves towards one of the better members, with a scale and a crossover rate of its own.
    """
    if members is None:
        wanted = min(max(3 * free_cube(search).dimension, 24), 100) * 1.5 ** min(runs, 6)
        return (yield search.uniform(batch * int(np.ceil(wanted / batch)), rng))
    x, size = members.x, len(members)
    leaders = ranking.best_first(members)[rng.integers(max(2, size // 4), size=size)]
    first, second = distinct_others(np.arange(size), size, 2, rng).T
    mutants = x + rng.uniform(0.4, 1.0, (size, 1)) * (x[leaders] - x + x[first] - x[second])
    mutants = np.where(mutants == search.clip(mutants), mutants, (x + search.clip(mutants)) / 2)
    rates = np.where(rng.random(size) < 0.7, 0.95, 0.2)
    trials = yield np.where(binomial_mask(size, search.dimension, rates, rng), mutants, x)
    wins = np.flatnonzero(ranking.no_worse(trials, members))
    members = members.replaced(wins, trials[wins])
    scores = members.violation if members.violation.any() else members.f[:, 0]
    floor = 0.0 if members.violation.any() else standing(record)[1]
    gathered = np.ptp(search.unit(members.x), axis=0).max() < 1e-9
    return None if gathered or not np.ptp(scores) > 1e-2 * (scores.min() - floor) else members
