"""The unit cube of the free variables, where `auto-niching` measures all distances."""

import numpy as np

from skerry.algorithms.cube import ordered_cube
from skerry.algorithms.search import Search
from skerry.problems.population import Array


class NichingCube:
    """Owns the map between points, in search coordinates, and places, in the cube.

    It has the variables of `ordered_cube`, so points that differ only in a `Choice` are at one place. Unlike that, it
    lays its tables out by column. BLAS rounds products of those differently, so one class for both would change bits.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self._free = ordered_cube(search).columns
        self.dimension = len(self._free)

    def places(self, points: Array) -> Array:
        return self.search.unit(points)[:, self._free]

    def points(self, places: Array) -> Array:
        search = self.search
        shares = np.zeros((len(places), search.dimension))
        shares[:, self._free] = places
        return search.clip(search.lower + search.width * shares)


def squared_distances(these: Array, those: Array) -> Array:
    """Between the rows of two tables, or of two stacks of tables. Fast, but blind below 1e-8 of the rows' length."""
    squares = these @ (-2 * those).swapaxes(-1, -2)
    squares += np.vecdot(these, these)[..., :, None]
    squares += np.vecdot(those, those)[..., None, :]
    return np.maximum(squares, 0, out=squares)
