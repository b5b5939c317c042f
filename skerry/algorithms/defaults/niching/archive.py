"""The optima that an island knows, and how strongly each repels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.cube import ROUNDING
from skerry.algorithms.defaults.niching.roughness import Roughness
from skerry.problems.population import Array, Population

MOST_OPTIMA = 2000  # every generation measures its distance to each

# Taboo radii, in deviations of whichever restart comes near.
RADIUS_RANGE = (1e-2, 1e2)  # so that a region can recover from any history
NEW_RADIUS_PART = 10  # a new region is as large as the smallest tenth: too large a one would hide its neighbours
SHRINKAGE = 0.5  # in all, of the other regions, for each unit by which one grows
OVERGROWN = 3.0  # if even the smallest is larger, a restart's samples hardly reach past any of them

# Tolerances.
VALUE_ROUNDING = 8 * ROUNDING  # relative; an objective takes several operations, each of which rounds
DEPTH_PART = 16  # the depth is taken from the best sixteenth, which ignores where the objective blows up
NARROW_DEVIATIONS = 3  # a generation reaches about this far from its centre
TIE_TOLERANCES = 1000  # two restarts that converged to equal optima still differ by many times the tolerance
TIE_ROUNDINGS = 8  # likewise where rounding is the limit
TIE_DEVIATIONS = 6  # of noise or roughness, which then seldom fakes a ridge


class Tolerances(NamedTuple):
    """What counts as converged, as equal and as worth keeping. None depends on the objective's scale or offset."""

    converged: float  # values of one restart that differ by less have stopped changing
    narrow: float  # the extent of a restart at which a smooth objective's values vary by about that much
    tie: float  # optima that differ by less are equally good, and a lower ridge is none
    keep: int
    roughness: Roughness
    blur: float = 0.0  # of the cube: about how far from an optimum the roughness hides the way to it

    @staticmethod
    def of(
        box_values: Array, best: float, tolerance: float, noise: float, keep: int, roughness: Roughness
    ) -> "Tolerances":
        """The unit is the depth of `best` below the better of `box_values`, a sorted sample of the box."""
        narrow = tolerance**0.5 / NARROW_DEVIATIONS
        if not (len(box_values) and np.isfinite(best)):
            return Tolerances(0.0, narrow, 0.0, keep, roughness)
        half_depth = abs(
            float(box_values[len(box_values) // DEPTH_PART]) / 2 - best / 2
        )  # halved, so that it cannot overflow
        converged = max(2 * tolerance * half_depth, VALUE_ROUNDING * abs(best))
        share = min(TIE_TOLERANCES * tolerance, tolerance**0.5)
        tie = max(2 * share * half_depth, TIE_ROUNDINGS * VALUE_ROUNDING * abs(best), TIE_DEVIATIONS * noise)
        rough = TIE_DEVIATIONS * float(roughness.at(best))
        blur = (rough / max(2 * half_depth, rough)) ** 0.5 / NARROW_DEVIATIONS if rough else 0.0
        return Tolerances(converged, narrow, max(tie, rough), keep, roughness, blur)

    def ridge(self, values: Array) -> Array:
        """The least that separates two points, of which the worse has this value."""
        return np.maximum(self.tie, TIE_DEVIATIONS * self.roughness.at(values))


@dataclass(frozen=True)
class OptimaArchive:
    """Owns the optima that an island has found or been sent, and the size of the taboo region round each."""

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

    def is_global(self, tolerances: Tolerances) -> Array:
        return self.values <= self.best + tolerances.tie

    def repels(self, tolerances: Tolerances) -> Array:
        """A local optimum that was reached only once may be one of many pits in the funnel of a better one."""
        return self.confirmed | self.is_global(tolerances)

    def threshold(self, tolerances: Tolerances) -> float:
        """The worst value that earns a place."""
        if len(self) < tolerances.keep:
            return np.inf
        return max(float(self.values[tolerances.keep - 1]), self.best + tolerances.tie)

    def new_radius(self, tolerances: Tolerances) -> float:
        radii = np.sort(self.radii[self.repels(tolerances)])
        return float(radii[len(radii) // NEW_RADIUS_PART]) if len(radii) else 1.0

    def added(self, point: Population, tolerances: Tolerances) -> "OptimaArchive":
        radii = np.append(self.radii, self.new_radius(tolerances))
        return OptimaArchive(Population.join([self.points, point]), radii, np.append(self.confirmed, False))._cut(
            tolerances
        )

    def merged(self, row: int, point: Population, tolerances: Tolerances) -> "OptimaArchive":
        """With the better of two points in one basin. Coordinates settle a draw, so that all islands agree."""
        archive = replace(self, confirmed=self.confirmed | (np.arange(len(self)) == row))
        if (point.f[0, 0], *point.x[0]) >= (self.values[row], *self.points.x[row]):
            return archive
        return replace(archive, points=self.points.replaced([row], point))._cut(tolerances)

    def after_miss(self, reached: int | None, dimension: int, tolerances: Tolerances) -> "OptimaArchive":
        """After a restart that found no new global optimum: one that it `reached` repels more, and the others less."""
        others, confirmed, change = self.repels(tolerances), self.confirmed.copy(), np.zeros(len(self))
        if reached is not None:
            change[reached], others[reached], confirmed[reached] = others[reached], False, True
        change[others] = -SHRINKAGE / max(1, others.sum())
        radii = self.radii * np.exp(change / dimension**0.5)
        if len(self) and radii[self.repels(tolerances)].min() > OVERGROWN:
            # Every optimum has been found again and again. Larger regions would pen all restarts in the far corners.
            radii /= OVERGROWN**2
        return OptimaArchive(self.points, np.clip(radii, *RADIUS_RANGE), confirmed)

    def _cut(self, tolerances: Tolerances) -> "OptimaArchive":
        count = min(max(tolerances.keep, int(self.is_global(tolerances).sum())), MOST_OPTIMA)
        rows = ranking.best_first(self.points)[:count]
        return OptimaArchive(self.points[rows], self.radii[rows], self.confirmed[rows])
