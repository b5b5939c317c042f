"""A global search along every axis at once, for objectives that are sums of one term for each variable.

Each axis is searched by Brent-STEP (Baudis and Posik 2015). Each batch also holds the point that joins the best
coordinates so far. Its value shows whether their gains add up, and the search ends as soon as they do not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry.algorithms.cube import continuous_cube
from skerry.algorithms.defaults.one_objective.descent import parabola
from skerry.algorithms.restarting import Asking
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

MOST_SAMPLES = 400  # on one axis
AMBITION = 1e-3  # by how much a gap must promise to beat the best value, as a share of the median rise


@dataclass(frozen=True)
class Profiles:
    base: Population  # one row: where the axes cross
    positions: Array  # one axis a column, rising
    rises: Array  # of the value over the base's
    idle: int = 0  # samples on each axis since one of them last gained much

    @staticmethod
    def through(base: Population, search: Search) -> "Profiles":
        place = continuous_cube(search).places(base.x)
        return Profiles(base, place, np.zeros_like(place))

    def extended(self, batch: int, search: Search, rng: Generator) -> Asking["Profiles | None"]:
        cube, base = continuous_cube(search), self.base.x[0]
        n, axes = cube.dimension, np.arange(cube.dimension)
        count = -(-(batch - 1) // n)
        first = len(self.positions) == 1
        if first:
            count = max(count, 2)
            new = (np.arange(count)[:, None] + rng.random((count, n))) / count
        else:
            new = self._promising(count)
        places = np.tile(cube.places(base), (len(new), n, 1))
        places[:, axes, axes] = new
        # At first there are no gains to join, so a whole row of new positions serves as the test.
        joined = new[0] if first else self.positions[self.rises.argmin(axis=0), axes]
        answer = yield cube.points(np.vstack([places.reshape(-1, n), joined]), base)
        rises = answer.f[:, 0] - self.base.f[0, 0]
        found, lowest = rises[:-1].reshape(-1, n), self.rises.min(axis=0)
        parts = found[0] if first else lowest
        slack = 1e-3 * np.abs(parts).sum() + 1e-9 * np.ptp(rises)
        if not (np.isfinite(rises).all() and abs(rises[-1] - parts.sum()) <= slack):
            return None
        positions, rises = np.vstack([self.positions, new]), np.vstack([self.rises, found])
        order = positions.argsort(axis=0, kind="stable")
        gained = (lowest - found.min(axis=0) > 1e-6 * np.median(rises - lowest, axis=0)).any()
        idle = 0 if gained else self.idle + len(new)
        if len(positions) >= MOST_SAMPLES or idle > 30 + len(positions) / 2:
            return None
        return Profiles(self.base, positions[order, axes], rises[order, axes], idle)

    def _promising(self, count: int) -> Array:
        """For each axis, the middles of the gaps in which the gentlest parabola would beat the best value."""
        x, y, axes = self.positions, self.rises - self.rises.min(axis=0), np.arange(self.positions.shape[1])
        y = y / np.maximum(np.median(y, axis=0), 1e-300)
        roots = np.sqrt(y + AMBITION)
        # Mirrored at the bounds, the two outer gaps are like the others.
        edges, roots = np.vstack([-x[:1], x, 2 - x[-1:]]), np.vstack([roots[:1], roots, roots[-1:]])
        difficulty = (roots[:-1] + roots[1:]) / np.diff(edges, axis=0)
        gaps = difficulty.argsort(axis=0)[:count]
        new = (np.maximum(edges[gaps, axes], 0) + np.minimum(edges[gaps + 1, axes], 1)) / 2
        vertex, height = parabola(x, y)
        height = np.where((y[1:-1] <= y[:-2]) & (y[1:-1] <= y[2:]) & np.isfinite(height), height, np.inf)
        lowest = height.argmin(axis=0)
        # A bracketed minimum is refined often if it promises much, and else in every other batch.
        least = np.inf if len(x) % 5 == 0 else AMBITION if len(x) % 2 else 1e-15
        new[-1] = np.where(height[lowest, axes] < -least, vertex[lowest, axes], new[-1])
        return new
