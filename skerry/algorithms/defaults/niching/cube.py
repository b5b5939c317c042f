"""The unit cube of the free variables, where `auto-niching` measures all distances."""

import numpy as np

from skerry.algorithms.search import Search
from skerry.problems.population import Array


class Cube:
    """A *place* is a row of coordinates in the cube; a *point* is one in search coordinates."""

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
