"""The best points seen: the few best, or the non-dominated set."""

from collections.abc import Sequence

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.multi.parts import normalised, spread
from skerry.problems.population import Array, Population, distinct_rows

BEST_KEPT = 10  # with one objective
BACKLOG = 500  # new points that may wait, since merging a few costs as much as merging many


def merged(parts: Sequence[Population], front_limit: int, *, final: bool = False) -> Population:
    """The best of all parts; on a tie the earlier part wins.

    Until the `final` merge a front may keep twice its limit, which leaves that merge a choice.
    """
    pool = Population.join(parts)
    if pool.f.shape[1] == 1:
        if len(pool) > BACKLOG and not np.count_nonzero(pool.violation):  # spare the sort most of the rows
            pool = pool[pool.f[:, 0] <= np.partition(pool.f[:, 0], 2 * BEST_KEPT)[2 * BEST_KEPT]]
        order = ranking.best_first(pool)[: 2 * BEST_KEPT]
        best = pool[order[distinct_rows(pool.x[order])[:BEST_KEPT]]]
        return best[~best.failed] if len(best) and best.failed[-1] else best
    rows = np.flatnonzero(~pool.failed & (pool.violation == pool.violation.min(initial=np.inf)))
    rows = rows[ranking.non_dominated(pool.f[rows])]
    if len(rows) > front_limit * (1 if final else 2):
        quickly = not final and pool.f.shape[1] == 2
        rows = rows[_along_curve(pool.f[rows], 2 * front_limit) if quickly else spread(pool.f[rows], front_limit)]
    return pool[rows[np.lexsort(pool.f[rows].T[::-1])] if final else rows]


def _along_curve(f: Array, count: int) -> Array:
    """At most `count` rows at even steps along a front of two objectives, with both its ends."""
    order = np.argsort(f[:, 0], kind="stable")
    steps = np.hypot(*np.diff(normalised(f[order]), axis=0).T)
    for _ in range(3):  # a gap in the front must not use up places
        steps = np.minimum(steps, steps.sum() / (count - 2))
    cells = np.floor(np.cumsum(steps) / steps.sum() * (count - 2))
    kept = np.concatenate([[True], np.diff(cells, prepend=0) > 0])
    kept[-1] = True
    return np.sort(order[kept])
