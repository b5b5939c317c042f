"""Picks the distinct optima of a niching run from what its islands have archived, at no further evaluation.

A point of the archives is an optimum if worse points cut it off from the better ones near it, and a quadratic
fitted round it does not explain them away as the flanks of a ridge. A method that tells optima apart by itself
lists them as its `findings`; those need no evidence, and only merge with other islands' copies.
"""

from collections.abc import Sequence

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.niching.neighbours import distances
from skerry.islands.archives.niching.ridges import on_a_ridge
from skerry.islands.archives.niching.survey import NEIGHBOURS, NearestBetterTree, resolution, unit_places
from skerry.problems.formulation import Formulation
from skerry.problems.population import Population

MOST_POINTS = 20_000  # that are studied at once, which bounds the time and memory with many islands
BETTERS = 8  # the nearest better points, from each of which an optimum must be cut off: one alone may mislead
CLOSE, RIPPLE = 0.01, 1e-7  # between points this close, a dip of this share of the typical gap is a flat top
SAME_FINDING = 0.01  # of the unit cube; two islands' copies of one optimum lie closer, however far the others are


def distinct_optima(form: Formulation, found: Sequence[Population], archives: Sequence[Population]) -> Population:
    """Best first, in the user's coordinates. If no point is feasible, only the least violating.

    Beside `found`, the first archive has the run's best points, and the others are surveys.
    """
    if any(map(len, found)) and len(archives) == 1:  # on rough values the runners-up would pass for optima
        archives = [archives[0][ranking.best_first(archives[0])[:1]]]
    pool = form.nobody()
    for part in (*found, *archives):
        if len(pool) > MOST_POINTS:
            pool = NearestBetterTree(form, pool).thinned(MOST_POINTS // 2)
        pool = Population.join([pool, part])
    if pool.failed.all():
        return form.nobody()
    tree = NearestBetterTree(form, pool)
    rows, _ = tree.candidates()
    seen = tree.points[[row for row in rows.tolist() if row == 0 or _stands_alone(form, tree, row)]]
    found = [part[part.violation == 0] for part in found]
    return _without_copies(form, [seen, *found]) if any(map(len, found)) else seen


def _stands_alone(form: Formulation, tree: NearestBetterTree, row: int) -> bool:
    rows = np.array([row])
    apart = distances(tree.places[rows], tree.places)[0]
    order = np.argsort(apart, kind="stable")
    betters = order[order < row][:BETTERS]
    depth = np.where(apart[betters] < CLOSE, RIPPLE * tree.typical_gap, 0.0)
    if not tree.valley_between(rows, order[None, :NEIGHBOURS], betters[None], depth).all():
        return False
    return not on_a_ridge(form, tree, row, betters)


def _without_copies(form: Formulation, lists: Sequence[Population]) -> Population:
    """Each list's points are distinct. Two lists mean the same optimum if they are far closer than its neighbours."""
    pool, reaches = Population.join(lists), []
    for part in lists:
        places = unit_places(form, part.x)
        apart = distances(places, places)
        apart[apart < resolution(form)] = np.inf
        reaches.append(np.minimum(apart.min(axis=1, initial=np.inf) / 2, SAME_FINDING))
    reach, places = np.maximum(np.concatenate(reaches), resolution(form)), unit_places(form, pool.x)
    kept, free = [], ranking.best_first(pool)
    while len(free):
        kept.append(free[0])
        free = free[distances(places[free[:1]], places[free])[0] > np.minimum(reach[free], reach[free[0]])]
    return pool[kept]
