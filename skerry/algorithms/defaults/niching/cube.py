"""The unit cube of the free variables, where `auto-niching` measures all distances."""

import numpy as np

from skerry.algorithms.search import Search
from skerry.problems.population import Array


class NichingCube:
    """Owns the map between points, in search coordinates, and places, in the cube.

    It has the variables of `free_cube`, but lays its tables of places out by column. BLAS rounds products of those
    differently, so using one class for both would change the bits of runs.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self._free = np.flatnonzero(search.width) if search.width.any() else np.arange(1)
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
