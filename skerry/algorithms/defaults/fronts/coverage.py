"""What a point adds to a front, by the additive epsilon indicator. It is cheap for any number of objectives."""

from dataclasses import dataclass

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.multi import parts
from skerry.problems.population import Array, Population

TRADE_OFF = 1e-3  # a gain in one objective that costs over a thousand times as much in another is no gain
_FAR = 1e100  # scaled values are cut off here, so that their squares stay finite
_FEW = 10  # points of a front, whose own extent is then no guide to the scale


@dataclass(frozen=True)
class Scale:
    """Owns the objectives' units: it takes a front's best value of each to 0, and its worst to 1."""

    best: Array  # both halved, so that no difference of finite values overflows
    span: Array

    @staticmethod
    def of(f: Array) -> "Scale":
        if not len(f):
            return Scale(np.zeros(f.shape[1]), np.ones(f.shape[1]))
        halves = f / 2
        front = halves[ranking.non_dominated(f)]
        best, span = front.min(axis=0), np.ptp(front, axis=0)
        if len(front) < _FEW:
            span = np.maximum(span, (np.sort(halves, axis=0)[len(f) // 2] - best) / 2)
        span = np.where(span > 0, span, halves.max(axis=0) - best)
        return Scale(best, np.where(span > 0, span, np.where(best != 0, np.abs(best), 1.0)))

    def __call__(self, f: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((f / 2 - self.best) / self.span, -_FAR, _FAR)


def leads(these: Array, those: Array) -> Array:
    """For each pair, by how much this point beats that one in its best objective; negative if it is dominated."""
    table = those[:, 0] - these[:, 0, None]
    for here, there in zip(these.T[1:], those.T[1:], strict=True):
        np.maximum(table, there - here[:, None], out=table)
    return table


def gains(these: Array, front: Array) -> Array:
    """Each point's lead over the point of `front` that comes nearest to dominating it."""
    return leads(these, front).min(axis=1, initial=_FAR)


def progress(now: Array, before: Array) -> float:
    """How far a front has moved, as a share of its extent. Moves along the front cancel out."""
    scale = Scale.of(now)
    now, before = scale(now), scale(before)
    return float(gains(now, before).mean() - gains(before, now).mean())


def best_first(pool: Population, count: int) -> Array:
    """All rows, by violation, front and gain. The first `count` are chosen to cover the front together."""
    f = pool.f[pool.violation == 0]
    if len(f) < 2:
        return np.argsort(pool.violation, kind="stable")
    places = Scale.of(f)(f)
    places = places + TRADE_OFF * places.sum(axis=1, keepdims=True)
    fronts, gain = ranking.fronts(places), np.zeros(len(f))
    last = np.sort(fronts)[:count][-1]
    rows = np.flatnonzero(fronts <= last)
    gain[rows] = _thinned(places[rows], fronts[rows], len(rows) - count)
    return parts.feasible_first(pool, np.lexsort((-gain, fronts)))


def _thinned(places: Array, fronts: Array, surplus: int) -> Array:
    """Each point's gain within its front, after the `surplus` of the last front has left one by one."""
    table = np.where(fronts[:, None] == fronts, leads(places, places), np.inf)
    np.fill_diagonal(table, np.inf)
    table[places.argmin(axis=0)] = np.inf  # the ends stay
    rivals, gain = table.argmin(axis=1), table.min(axis=1)
    candidates = np.flatnonzero(fronts == fronts.max())
    for _ in range(surplus):
        leaving = candidates[gain[candidates].argmin()]
        candidates = candidates[candidates != leaving]
        table[:, leaving], gain[leaving], rivals[leaving] = np.inf, -np.inf, -1
        for row in (rivals == leaving).nonzero()[0]:
            rivals[row] = table[row].argmin()
            gain[row] = table[row, rivals[row]]
    return gain
