"""The variables that a method moves, scaled to a unit cube so that their units do not matter."""

from functools import lru_cache

import numpy as np

from skerry.algorithms.search import Search
from skerry.problems.population import Array
from skerry.problems.variables import Variables

ROUNDING = float(np.finfo(float).eps)
TINY = 1e-300  # stands in for a divisor of zero


class Cube:
    """Owns the map between points and places.

    A *point* has all variables, in search coordinates. A *place* has the cube's, from 0 to 1.
    """

    def __init__(self, variables: Variables, columns: Array) -> None:
        self.columns, self.dimension = columns, len(columns)
        self._base, self._lower, self._upper = variables.lower, variables.lower[columns], variables.upper[columns]
        self._width = np.where(self._upper > self._lower, self._upper - self._lower, 1.0)
        self.grid_step = variables.discrete[columns] / self._width  # between allowed values; 0 if continuous
        self.discrete = bool(self.grid_step.any())
        sizes = np.maximum(np.abs(self._lower), np.abs(self._upper)) / self._width
        self.resolution = ROUNDING * float(sizes.max(initial=1.0))  # a smaller move may be rounded away

    def places(self, points: Array) -> Array:
        return (points.take(self.columns, axis=-1) - self._lower) / self._width

    def points(self, places: Array, base: Array | None = None) -> Array:
        """Clipped to the box. The variables outside the cube come from the point `base`."""
        moved = np.minimum(np.maximum(self._lower + self._width * places, self._lower), self._upper)
        if base is not None:  # the way there and back may change a last digit, and so make a known point new
            moved = np.where(places == self.places(base), base[self.columns], moved)
        if self.dimension == len(self._base):
            return moved
        points = np.tile(self._base if base is None else base, (len(places), 1))
        points[:, self.columns] = moved
        return points


@lru_cache(maxsize=8)
def _cubes(variables: Variables) -> tuple[Cube, Cube, Cube]:
    free = variables.upper > variables.lower
    columns = np.flatnonzero(free) if free.any() else np.arange(1)
    ordered = np.flatnonzero(free & ~variables.unordered)
    continuous = Cube(variables, np.flatnonzero(free & ~variables.discrete))
    return Cube(variables, columns), continuous, Cube(variables, ordered if len(ordered) else columns)


def free_cube(search: Search) -> Cube:
    """All variables that are not fixed, and at least one."""
    return _cubes(search.form.variables)[0]


def continuous_cube(search: Search) -> Cube:
    """Those that are neither fixed nor discrete; possibly none."""
    return _cubes(search.form.variables)[1]


def ordered_cube(search: Search) -> Cube:
    """Those that are neither fixed nor a `Choice`. If there is none, `free_cube`."""
    return _cubes(search.form.variables)[2]
