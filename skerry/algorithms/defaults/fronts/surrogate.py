"""A model of the objectives and constraints, by which candidates are screened."""

import numpy as np

from skerry.algorithms import choices, linalg
from skerry.algorithms.defaults.fronts.coverage import Scale
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

RIDGE = 1e-9  # keeps the system solvable when points nearly coincide, or lie in a plane
LEAST_RADIUS = 1e-12  # of the points, in the unit cube; a single point has none
MOST_VALUE = 1e6  # scaled; a worse value is just as bad, and may have overflowed
MOST_EXPONENT = 50  # of a prediction, so that undoing the arcsinh cannot overflow
NEWTON_STEPS = 4  # they converge quadratically, so the model's own error soon dominates
RANK_TOLERANCE = 1e-9  # equalities that are dependent to this precision count as one


class RbfSurrogate:
    """Owns one step's model: cubic radial basis functions with a linear part, through distinct successful points.

    Objectives and inequalities are fitted through arcsinh, so that a few huge values do not bend the whole model.
    Equalities are fitted as they are, so that linear ones come out exact.
    """

    def __init__(self, known: Population, scale: Scale, search: Search) -> None:
        self._search, form = search, search.form
        self._compressed = form.objectives + form.inequalities
        unit = choices.features(known.x, search)
        self._centre, self._radius = unit.mean(axis=0), max(unit.std(axis=0).max(), LEAST_RADIUS)
        self._nodes = self._places(known.x)
        # With more variables than points, the linear part needs only the directions that the points span.
        axes = np.linalg.qr(self._nodes.T)[0]
        linear = np.column_stack([np.ones(len(known)), self._nodes @ axes])
        sizes = np.sort(np.abs(known.g), axis=0)
        typical = np.where(np.arange(form.constraints) < form.inequalities, sizes[len(known) // 2], sizes[-1])
        with np.errstate(over="ignore"):
            values = np.hstack([scale(known.f), known.g / np.where(typical > 0, typical, 1.0)])
        values[:, : self._compressed] = np.arcsinh(np.clip(values[:, : self._compressed], -MOST_VALUE, MOST_VALUE))
        count, terms = linear.shape
        kernel = self._cubes(self._nodes) + RIDGE * np.eye(count)
        system = np.block([[kernel, linear], [linear.T, -RIDGE * np.eye(terms)]])
        solution = linalg.solve(system, np.vstack([values, np.zeros((terms, form.outputs))]))
        if solution is None:
            # Rounding has swallowed the ridge. A flat model prefers no candidate and moves none, so for this one
            # step the children are as their operators made them.
            solution = np.zeros((count + terms, form.outputs))
        self._weights, self._level, self._gradients = solution[:count], solution[count], axes @ solution[count + 1 :]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The scaled objectives, and a measure of how far the inequalities are broken."""
        values = np.sinh(
            np.clip(self._values(self._places(points))[:, : self._compressed], -MOST_EXPONENT, MOST_EXPONENT)
        )
        objectives, inequalities = np.hsplit(values, [self._search.form.objectives])
        return objectives, np.maximum(inequalities, 0).sum(axis=1)

    def projected(self, points: Array) -> Array:
        """The points moved, by Newton's method on the model, to the nearest place where the equalities hold."""
        search, weights = self._search, self._weights[:, self._compressed :]
        free = np.tile(~search.form.variables.discrete & (search.width > 0), (len(points), 1))
        for _ in range(NEWTON_STEPS):
            places = self._places(points)
            pulls = 3 * self._distances(places)[:, None, :] * weights.T
            jacobians = pulls.sum(axis=2)[..., None] * places[:, None, :] - pulls @ self._nodes
            jacobians = (jacobians + self._gradients[:, self._compressed :].T)[..., : search.dimension] * free[
                :, None, :
            ]
            steps = np.linalg.pinv(jacobians, rcond=RANK_TOLERANCE) @ self._values(places)[:, self._compressed :, None]
            moved = points - np.clip(steps[..., 0] * self._radius, -1, 1) * search.width * free
            points = search.clip(moved)
            free &= points == moved
        return points

    def _places(self, points: Array) -> Array:
        return (choices.features(points, self._search) - self._centre) / self._radius

    def _values(self, places: Array) -> Array:
        return self._cubes(places) @ self._weights + self._level + places @ self._gradients

    def _cubes(self, places: Array) -> Array:
        distances = self._distances(places)
        return distances * distances * distances

    def _distances(self, places: Array) -> Array:
        from scipy.spatial.distance import cdist

        return cdist(places, self._nodes)
