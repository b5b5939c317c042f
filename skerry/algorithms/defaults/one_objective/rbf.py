"""A smooth model of several outputs through scattered points."""

import numpy as np

from skerry.algorithms import linalg
from skerry.problems.population import Array

QUADRATIC_WEIGHT = 10.0  # against the cubic kernel, which then explains mostly what a quadratic cannot
RIDGE = 1e-10  # keeps the system solvable when points nearly coincide, or lie in a plane


class Rbf:
    """Owns cubic radial basis functions with a linear tail and a quadratic kernel: one column of weights an output.

    With too few points for a quadratic, it has about the least curvature that fits them, as in Powell's methods.
    """

    def __init__(self, nodes: Array, values: Array) -> None:
        count, n = nodes.shape
        self._size = float(np.sqrt((nodes**2).sum(axis=1).mean())) or 1.0
        self._nodes = nodes = nodes / self._size
        products = nodes @ nodes.T
        squares = np.maximum(products.diagonal()[:, None] + products.diagonal() - 2 * products, 0)
        kernel = squares * np.sqrt(squares) + QUADRATIC_WEIGHT * products**2 + RIDGE * np.eye(count)
        tail = np.column_stack([np.ones(count), nodes])
        system = np.block([[kernel, tail], [tail.T, -RIDGE * np.eye(n + 1)]])
        solution = linalg.solve(system, np.vstack([values, np.zeros((n + 1, values.shape[1]))]))
        if solution is None or not np.isfinite(solution).all():
            raise linalg.BreakdownError("no model fits these points")
        self._weights, self._level, self._slopes = solution[:count], solution[count], solution[count + 1 :]

    def __call__(self, place: Array) -> tuple[Array, Array]:
        """Each output's value, and its gradient as a row."""
        place = place / self._size
        offsets, products = place - self._nodes, self._nodes @ place
        distances = np.sqrt((offsets * offsets).sum(axis=1))
        values = (distances**3 + QUADRATIC_WEIGHT * products**2) @ self._weights + self._level + place @ self._slopes
        pulls = 3 * distances[:, None] * offsets + 2 * QUADRATIC_WEIGHT * products[:, None] * self._nodes
        return values, (self._weights.T @ pulls + self._slopes.T) / self._size

    def hessian(self) -> Array:
        """Of the first output, at the origin."""
        nodes, weights = self._nodes, self._weights[:, 0]
        distances = np.linalg.norm(nodes, axis=1)
        outer = weights * (3 / np.where(distances > 0, distances, np.inf) + 2 * QUADRATIC_WEIGHT)
        return ((nodes.T * outer) @ nodes + 3 * (weights @ distances) * np.eye(nodes.shape[1])) / self._size**2
