"""The optima that an island knows, and how strongly each repels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skerry.algorithms import ranking
from skerry.problems.population import Array, Population

MOST_OPTIMA = 2000
RADIUS_RANGE = (1e-2, 1e2)
OVERGROWN = 3.0
ROUNDING = 8 * float(np.finfo(float).eps)


class Standards(NamedTuple):
    """What counts as converged, as equal and as worth keeping. None depends on the objective's scale or offset."""

    converged: float  # values of one restart that differ by less have stopped changing
    narrow: float  # the extent of a restart at which a smooth objective's values vary by about that much
    tie: float  # optima that differ by less are equally good, and a lower ridge is none
    keep: int

    @staticmethod
    def of(levels: Array, best: float, tolerance: float, noise: float, keep: int) -> "Standards":
        """The unit is the depth of `best` below the best sixteenth of `levels`, a sorted sample of the box.

        So low a quantile ignores the parts of the box in which the objective blows up.
        """
        narrow = tolerance**0.5 / 3
        if not (len(levels) and np.isfinite(best)):
            return Standards(0.0, narrow, 0.0, keep)
        half_depth = abs(float(levels[len(levels) // 16]) / 2 - best / 2)  # halved, so that it cannot overflow
        converged = max(2 * tolerance * half_depth, ROUNDING * abs(best))
        tie = max(2 * min(1000 * tolerance, tolerance**0.5) * half_depth, 8 * ROUNDING * abs(best), 6 * noise)
        return Standards(converged, narrow, tie, keep)


@dataclass(frozen=True)
class Known:
    points: Population  # all feasible, best first
    radii: Array  # of their taboo regions, in deviations of whichever restart comes near
    confirmed: Array  # whether each has been reached twice

    def __len__(self) -> int:
        return len(self.radii)

    @property
    def values(self) -> Array:
        return self.points.f[:, 0]

    @property
    def best(self) -> float:
        return float(self.values.min(initial=np.inf))

    def is_global(self, standards: Standards) -> Array:
        return self.values <= self.best + standards.tie

    def repels(self, standards: Standards) -> Array:
        """A local optimum that was reached only once may be one of many pits in the funnel of a better one."""
        return self.confirmed | self.is_global(standards)

    def bar(self, standards: Standards) -> float:
        """The worst value that earns a place."""
        if len(self) < standards.keep:
            return np.inf
        return max(float(self.values[standards.keep - 1]), self.best + standards.tie)

    def new_radius(self, standards: Standards) -> float:
        radii = np.sort(self.radii[self.repels(standards)])
        return float(radii[len(radii) // 10]) if len(radii) else 1.0

    def added(self, point: Population, standards: Standards) -> "Known":
        radii = np.append(self.radii, self.new_radius(standards))
        return Known(Population.join([self.points, point]), radii, np.append(self.confirmed, False))._cut(standards)

    def merged(self, row: int, point: Population, standards: Standards) -> "Known":
        """With the better of two points in one basin. Coordinates settle a draw, so that all islands agree."""
        known = replace(self, confirmed=self.confirmed | (np.arange(len(self)) == row))
        if (point.f[0, 0], *point.x[0]) >= (self.values[row], *self.points.x[row]):
            return known
        return replace(known, points=self.points.replaced([row], point))._cut(standards)

    def after_waste(self, reached: int | None, dimension: int, standards: Standards) -> "Known":
        """After a restart that found no new global optimum: one that it `reached` repels more, and the others less."""
        others, confirmed, change = self.repels(standards), self.confirmed.copy(), np.zeros(len(self))
        if reached is not None:
            change[reached], others[reached], confirmed[reached] = others[reached], False, True
        change[others] = -0.5 / max(1, others.sum())
        radii = self.radii * np.exp(change / dimension**0.5)
        if len(self) and radii[self.repels(standards)].min() > OVERGROWN:
            # Every optimum has been found again and again. Larger regions would pen all restarts in the far corners.
            radii /= OVERGROWN**2
        return Known(self.points, np.clip(radii, *RADIUS_RANGE), confirmed)

    def _cut(self, standards: Standards) -> "Known":
        count = min(max(standards.keep, int(self.is_global(standards).sum())), MOST_OPTIMA)
        rows = ranking.best_first(self.points)[:count]
        return Known(self.points[rows], self.radii[rows], self.confirmed[rows])
