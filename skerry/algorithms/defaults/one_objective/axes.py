"""A global search along every axis at once, for objectives that are sums of one term for each variable.

Each axis is searched by Brent-STEP (Baudis and Posik 2015). Each batch also holds the point that joins the best
coordinates so far. Its value shows whether their gains add up, and the search ends as soon as they do not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import Asking
from skerry.algorithms.cube import TINY, continuous_cube
from skerry.algorithms.defaults.one_objective.descent import parabola
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population
from skerry.trees import stored_as

MOST_SAMPLES = 400  # on one axis, which bounds the cost where every sample gains a little
AMBITION = 1e-3  # by how much a gap must promise to beat the best value, as a share of the median rise
COUPLING_TOLERANCE = 1e-3  # the share by which the gains may fail to add up; weak coupling does no harm
ROUNDING_TOLERANCE = 1e-9  # the same, as a share of the values' range, for when the gains are nearly zero
LEAST_GAIN = 1e-6  # of the median rise; a smaller gain only polishes, which a descent does better
PATIENCE = 30  # samples on each axis without a gain, besides half of all so far: a narrow dip takes many to find
REFINE_PERIOD = 5  # samples after which a bracketed minimum is left alone once, so that the global search goes on
LEAST_GAP = 1e-12  # of the box; between equal values a parabola's vertex falls on an earlier sample
LEAST_DIP = 1e-15  # of the median rise; a parabola that promises less shows only rounding


@dataclass(frozen=True)
class AxisSearch:
    """Owns the samples along each axis through one point."""

    base: Population  # one row: where the axes cross
    positions: Array  # one axis a column, rising
    rises: Array  # of the value over the base's
    stalled: int = stored_as("idle", default=0)  # samples on each axis since one of them last gained much

    @staticmethod
    def through(base: Population, search: Search) -> "AxisSearch":
        place = continuous_cube(search).places(base.x)
        return AxisSearch(base, place, np.zeros_like(place))

    def extended(self, batch: int, search: Search, rng: Generator) -> Asking["AxisSearch | None"]:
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
        slack = COUPLING_TOLERANCE * np.abs(parts).sum() + ROUNDING_TOLERANCE * np.ptp(rises)
        if not (np.isfinite(rises).all() and abs(rises[-1] - parts.sum()) <= slack):
            return None
        positions, rises = np.vstack([self.positions, new]), np.vstack([self.rises, found])
        order = positions.argsort(axis=0, kind="stable")
        gained = (lowest - found.min(axis=0) > LEAST_GAIN * np.median(rises - lowest, axis=0)).any()
        stalled = 0 if gained else self.stalled + len(new)
        if len(positions) >= MOST_SAMPLES or stalled > PATIENCE + len(positions) / 2:
            return None
        return AxisSearch(self.base, positions[order, axes], rises[order, axes], stalled)

    def _promising(self, count: int) -> Array:
        """For each axis, the middles of the gaps in which the gentlest parabola would beat the best value."""
        x, y, axes = self.positions, self.rises - self.rises.min(axis=0), np.arange(self.positions.shape[1])
        y = y / np.maximum(np.median(y, axis=0), TINY)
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
        least = np.inf if len(x) % REFINE_PERIOD == 0 else AMBITION if len(x) % 2 else LEAST_DIP
        untried = np.abs(np.vstack([x, new[:-1]]) - vertex[lowest, axes]).min(axis=0) > LEAST_GAP
        new[-1] = np.where((height[lowest, axes] < -least) & untried, vertex[lowest, axes], new[-1])
        return new
