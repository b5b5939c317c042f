"""What an algorithm is told about its task."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population
from skerry.problems.requirements import Requirements


@dataclass
class Search:
    """One island's view of the problem. The engine makes it, and algorithms only read it.

    All points are in search coordinates, where every variable is an interval. In a minimax problem the scenario's
    coordinates follow the design's.

    lower, upper, width: the box, as arrays. The width of a fixed variable is 0.
    dimension: the length of a point.
    form: the problem without its function. It has the counts `objectives`, `inequalities`, `equalities`, `constraints`
        and `design_variables`, and `tolerance`, `noisy` and `is_fit`. Annotate it as `skerry.algorithms.Formulation`.
    initial: the user's starting points for this island.
    budget: this island's share. An algorithm that reads it sets `reads_budget`.
    spent: this island's evaluations so far.
    island, islands: its number, from 0, and how many there are.
    requirements: the problem's `require`, or None; `allows` tests it. The engine runs no point that breaks it.
    parallel: the workers that a default is to keep busy on this island; 0 if the user has not said.
    eager: whether values are used in the order in which they come, as under the async schedule.
    reused: a `Population` of other runs' rows for a default's models, or None. Some may lie outside the box.
    """

    form: Formulation
    initial: Array
    budget: int
    island: int = 0
    islands: int = 1
    spent: int = 0
    requirements: Requirements | None = None
    parallel: int = 0
    eager: bool = False
    reused: Population | None = None
    lower: Array = field(init=False)
    upper: Array = field(init=False)
    width: Array = field(init=False)
    dimension: int = field(init=False)

    def __post_init__(self) -> None:
        self.lower, self.upper = self.form.variables.lower, self.form.variables.upper
        self.width, self.dimension = self.upper - self.lower, len(self.lower)
        self._box = self.lower, self.upper
        if np.ptp(self.lower) == np.ptp(self.upper) == 0:  # numpy is far quicker with one number than with a row
            self._box = self.lower[0], self.upper[0]

    def clip(self, points: Array) -> Array:
        """The nearest points in the box, whether or not `require` allows them."""
        return points.clip(*self._box)

    def allows(self, points: Array) -> Array:
        """Which points meet the problem's `require`."""
        return self.requirements.allow(points) if self.requirements else np.ones(len(points), dtype=bool)

    def uniform(self, count: int, rng: Generator) -> Array:
        """Random points that `require` allows."""
        if self.requirements:
            return self.requirements.sample(count, rng)
        return self.clip(self.lower + self.width * rng.random((count, self.dimension)))

    def spread(self, count: int, rng: Generator) -> Array:
        """A Latin hypercube: each variable's range is covered evenly, as far as `require` allows."""
        if self.requirements:
            return self.uniform(count, rng)
        strata = rng.permuted(np.tile(np.arange(count)[:, None], self.dimension), axis=0)
        return self.clip(self.lower + self.width * (strata + rng.random(strata.shape)) / count)

    def first_points(self, count: int, rng: Generator) -> Array:
        """The user's starting points, filled up with random ones."""
        points = self.uniform(count, rng)
        points[: len(self.initial)] = self.initial[:count]
        return points

    def unit(self, points: Array) -> Array:
        """Coordinates in the box scaled to a unit cube, where distances weigh all variables alike."""
        return (points - self.lower) / np.where(self.width > 0, self.width, 1.0)
