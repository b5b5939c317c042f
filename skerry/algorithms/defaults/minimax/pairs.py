"""The evaluated pairs of design and scenario, and what they say of each design without any model."""

import numpy as np

from skerry.algorithms.cube import Cube
from skerry.algorithms.minimax.constraints import side_heights
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population, distinct_rows

SAME_SCENARIO = 1e-4  # of the cube; on a smooth peak so short a move changes no printed digit
MOST_TRIES = 4  # failures in one scenario at which a design is given up; fewer pass as accidents


class Space:
    """Owns the map between points and the places of their designs and scenarios, in two unit cubes."""

    def __init__(self, search: Search) -> None:
        self.search, self.split = search, search.form.design_variables
        variables, free = search.form.variables, np.flatnonzero(search.width > 0)
        self.designs = Cube(variables, free[free < self.split])
        self.scenarios = Cube(variables, free[free >= self.split])

    def points(self, base: Array, scenarios: Array) -> Array:
        """The design of the point `base`, with every digit, in each of these scenarios."""
        return self.search.form.variables.snap(self.scenarios.points(scenarios, base))

    def point(self, design: Array) -> Array:
        """With any scenario."""
        point: Array = self.search.form.variables.snap(self.designs.points(design[None]))[0]
        return point

    def snapped(self, cube: Cube, places: Array) -> Array:
        """The nearest allowed places of one of the two cubes."""
        if not cube.discrete:
            return places.clip(0, 1)
        rows = places.reshape(-1, cube.dimension)
        return cube.places(self.search.form.variables.snap(cube.points(rows))).reshape(places.shape)


def apart(these: Array, those: Array) -> Array:
    """The largest difference in any coordinate, between the rows of two tables."""
    return np.abs(these[:, None] - those).max(axis=2)


def is_among(scenarios: Array, others: Array) -> Array:
    return apart(scenarios, others).min(axis=1, initial=np.inf) <= SAME_SCENARIO


class EvaluatedPairs:
    """Owns the evaluations in the cubes' terms. A design is named by any row that has it.

    A pair's *heights* are all that a scenario can make worse: its value, and then each side of the constraints.
    """

    def __init__(self, evaluated: Population, space: Space) -> None:
        self.evaluated, self.space, self.failed = evaluated, space, evaluated.failed
        self.designs, self.scenarios = space.designs.places(evaluated.x), space.scenarios.places(evaluated.x)
        self.heights = np.hstack([evaluated.f, side_heights(space.search.form, evaluated.g)])

    def rows_of(self, design: int) -> Array:
        x = self.evaluated.x[:, : self.space.split]
        return np.flatnonzero((x == x[design]).all(axis=1))

    def successes(self, design: int) -> Array:
        rows = self.rows_of(design)
        return rows[~self.failed[rows]]

    def worst(self, design: int) -> tuple[float, float]:
        """The highest violation and the highest value that it has shown, by which designs compare."""
        rows = self.successes(design)
        return float(self.evaluated.violation[rows].max()), float(self.heights[rows, 0].max())

    def unmet(self, design: int, scenarios: Array) -> Array:
        """Those of the scenarios in which it has not been evaluated."""
        return scenarios[~is_among(scenarios, self.scenarios[self.rows_of(design)])]

    def failures(self, design: int) -> tuple[Array, Array]:
        """The scenarios in which it has failed and never worked, and how often in each."""
        rows = self.rows_of(design)
        failed = self.scenarios[rows[self.failed[rows]]]
        failed = failed[~is_among(failed, self.scenarios[self.successes(design)])]
        same = apart(failed, failed) <= SAME_SCENARIO
        first = ~np.tril(same, -1).any(axis=1)
        return failed[first], same.sum(axis=1)[first]

    def fails_in(self, design: int) -> Array:
        """The scenarios for which it is given up."""
        scenarios, tries = self.failures(design)
        return scenarios[tries >= MOST_TRIES]

    def broken(self) -> Array:
        """The places of the designs that are given up, or have failed more than once and never worked."""
        rows = np.flatnonzero(self.failed)
        again = np.delete(rows, distinct_rows(self.designs[rows]))
        again = again[distinct_rows(self.designs[again])]
        return self.designs[[row for row in again.tolist() if len(self.fails_in(row)) or not len(self.successes(row))]]
