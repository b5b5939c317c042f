"""What a method's local searches have shown about its best point. It never steers the search."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol

import numpy as np

from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

TOLERANCE = 4e-4  # of the value: a search that expects less has converged. With its errors, 0.1% is then seldom left
CLOSED_IN = 1e-6  # of the box. Where the least value is 0 no share of it is ever small, so only the place can tell
CLOSE = 0.03  # of the box, to which it must have closed in too: beside a large constant, every gain is a small share
SAME_VALUE, SAME_PLACE = 1e-3, 1e-2  # within either, two searches have ended at one optimum


@dataclass(frozen=True)
class Spot:
    """A feasible point: its value as it is minimised, and its place in the unit cube."""

    value: float
    place: Array

    @staticmethod
    def of(point: Population, search: Search) -> "Spot | None":
        return None if point.violation[0] else Spot(point.f.item(0), search.unit(point.x[0]))

    def is_near(self, other: "Spot", share: float, distance: float) -> bool:
        if abs(self.value - other.value) <= share * min(abs(self.value), abs(other.value)):
            return True
        return bool(np.abs(self.place - other.place).max() <= distance)


class Converging(Protocol):
    def spot(self, search: Search) -> Spot | None:
        """Where it is, unless that is infeasible."""

    def has_converged(self, search: Search, *, ended: bool) -> bool:
        """Its own test. It may go on all the same, for the last digits."""


@dataclass(frozen=True)
class Convergence:
    """A *separate start* is one that owed nothing to the best point so far."""

    minimum: Spot | None = None  # the best point at which a local search has met its test
    best_end: Spot | None = None  # of the searches from separate starts
    reached: int = 0  # how many of those ended there
    starts: int = 0

    def after(self, old: Converging | None, new: Converging | None, search: Search, *, separate: bool) -> "Convergence":
        """One step of a run, which has no `old` state at its start and no `new` one at its end."""
        if (run := new or old) is None or search.form.noisy:
            return self
        spot, ended = run.spot(search), new is None
        news = spot is not None and (self.minimum is None or spot.value < self.minimum.value)
        noted = replace(self, minimum=spot) if news and run.has_converged(search, ended=ended) else self
        return noted._with_end(spot) if ended and separate else noted

    def with_open(self, runs: Iterable[Converging | None], search: Search) -> "Convergence":
        """Of the open runs from separate starts, those count that have got to the minimum."""
        spots = filter(None, (run.spot(search) for run in runs if run))
        there = (spot for spot in spots if self.minimum and self.minimum.is_near(spot, SAME_VALUE, SAME_PLACE))
        return reduce(Convergence._with_end, there, self)

    def _with_end(self, spot: Spot | None) -> "Convergence":
        """Of one more search from a separate start. None if it found nothing feasible."""
        return self.joined(Convergence(None, spot, int(spot is not None), 1))

    def joined(self, other: "Convergence") -> "Convergence":
        first, second = sorted([self, other], key=lambda part: part.best_end.value if part.best_end else np.inf)
        reached = first.reached + (second.starts_at(first.best_end) if first.best_end else 0)
        minimum = min(filter(None, (self.minimum, other.minimum)), key=lambda spot: spot.value, default=None)
        return Convergence(minimum, first.best_end, reached, self.starts + other.starts)

    def holds_at(self, spot: Spot) -> bool:
        return self.minimum is not None and self.minimum.is_near(spot, TOLERANCE, CLOSED_IN)

    def starts_at(self, spot: Spot) -> int:
        return self.reached if self.best_end and self.best_end.is_near(spot, SAME_VALUE, SAME_PLACE) else 0


def joined(parts: Iterable[Convergence | None]) -> Convergence | None:
    """None if no part has a test."""
    tested = [part for part in parts if part is not None]
    return reduce(Convergence.joined, tested) if tested else None


def is_negligible(gain: float, value: float) -> bool:
    return bool(gain <= TOLERANCE * abs(value))
