"""`mmde`'s first state, from what the opening has learnt."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import Asking
from skerry.algorithms.defaults.minimax.exchange import Exchange
from skerry.algorithms.defaults.minimax.pairs import EvaluatedPairs, Space
from skerry.algorithms.minimax.mmde import START_PART, Mmde
from skerry.algorithms.minimax.state import MinimaxState
from skerry.algorithms.search import Search
from skerry.problems.population import Population

SEED_PART = 4  # a quarter of the population at most; the rest is random, in case the opening chose the wrong basin


def seeded(mmde: Mmde, opening: Exchange, search: Search, rng: Generator) -> Asking[MinimaxState]:
    """The incumbents join random designs. The latest counts as audited, so that only an audited design displaces it."""
    form, pairs = search.form, EvaluatedPairs(opening.evaluated, Space(search))
    # Spread over the opening's course, as the earlier ones have more room if a constraint proves tighter.
    ranks = np.unique(np.geomspace(1, max(len(opening.incumbents), 1), mmde.size // SEED_PART).astype(int))
    seeds = opening.incumbents[-ranks[: len(opening.incumbents)]]
    points = search.first_points(mmde.size - len(seeds), rng)
    count = max((search.budget - search.spent) // START_PART, len(search.initial), 1)
    evaluated = yield points[:count]
    rest = form.population(points[count:], np.full((len(points[count:]), form.outputs), np.nan))
    population = Population.join([opening.evaluated[seeds], evaluated, rest])
    work = mmde.workspace(MinimaxState.untested(population, search), search, rng)
    for member, design in enumerate(seeds):
        work.take_known(member, opening.evaluated[pairs.successes(design)])
    if len(seeds):
        work.incumbent, work.audited[0] = 0, True
        rows = pairs.successes(seeds[0])
        for scenario in opening.memory:
            row = rows[np.abs(pairs.scenarios[rows] - scenario).max(axis=1).argmin()]
            work.remember_known(0, opening.evaluated[[row]])
    return work.state()
