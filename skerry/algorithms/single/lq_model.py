"""A quadratic model of recent points that picks which offspring are worth evaluating, after lq-CMA-ES (Hansen 2019).

Unlike there, the number of evaluations in a generation is fixed, so that batches stay full. A model that has
been ranking well gets more offspring to choose from.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from skerry.algorithms import linalg
from skerry.problems.population import Array
from skerry.trees import stored_as

MOST_VARIABLES = 20  # a fit costs their sixth power
MEMORY = 2.0  # points kept for each coefficient: enough to smooth, and few enough to stay local
FULL_SURPLUS = 1.1  # points for each coefficient from which cross terms are fitted, so that the fit is overdetermined
BEST_WEIGHT = 20  # of the best point in the fit, falling to 1 for the worst: it is the best that must be ranked well
RIDGE = 1e-11  # relative; keeps the normal equations solvable where terms are nearly dependent
TAU_LEVELS = (0.3, 0.6)  # above each of these, the offspring to choose from double
TAU_RATE = 0.3  # the weight of the latest generation, whose tau alone rests on few pairs
TAU_POINTS = 64  # of a generation; tau compares all pairs


@cache
def _pairs(dimension: int) -> tuple[Array, Array]:
    first, second = np.triu_indices(dimension)
    return first, second


def _terms(z: Array, full: bool) -> Array:
    first, second = _pairs(z.shape[1])
    return np.hstack([np.ones((len(z), 1)), z, z[:, first] * z[:, second] if full else z**2])


@dataclass(frozen=True)
class QuadraticSurrogate:
    """The recent points of one CMA-ES run, and how well models of them have ranked its offspring."""

    places: Array  # oldest first
    values: Array
    tau: float = stored_as("trust", default=0.0)  # a fading mean of Kendall's tau between predictions and values

    @staticmethod
    def blank(dimension: int) -> "QuadraticSurrogate":
        return QuadraticSurrogate(np.empty((0, dimension)), np.empty(0))

    @property
    def oversampling(self) -> int:
        """Offspring for each evaluation."""
        return 2 ** sum(self.tau >= level for level in TAU_LEVELS)

    def predict(self, places: Array, whitened: Callable[[Array], Array]) -> Array | None:
        """Values in some order-preserving unit. None while the points so far support no model.

        The fit is in the distribution's `whitened` coordinates, where it is well conditioned.
        """
        count, n = self.places.shape
        if count < 2 * n + 3 or not 0 < (spread := np.ptp(self.values)) < np.inf:  # a diagonal model has 2n + 1 terms
            return None
        full = count > FULL_SURPLUS * (n + 1) * (n + 2) / 2
        terms = _terms(whitened(np.vstack([self.places, places]) - self.places[-1]), full)
        weights = np.linspace(BEST_WEIGHT, 1, count)[self.values.argsort().argsort()]
        known = terms[:count] * weights[:, None]
        normal = known.T @ known
        normal.flat[:: len(normal) + 1] *= 1 + RIDGE
        model = linalg.solve(normal, (self.values - self.values.min()) / spread * weights @ known)
        if model is None:
            # A term is zero at every point, as when all lie on one bound. CMA-ES needs no model to go on.
            return None
        predicted = terms[count:] @ model
        return predicted if np.isfinite(predicted).all() else None

    def updated(self, places: Array, values: Array, predicted: Array | None) -> "QuadraticSurrogate":
        tau, sound = self.tau, np.isfinite(values)
        if not sound.all():
            tau = 0.0  # the model knows nothing of failures, and would lead straight into them
        elif predicted is not None:
            ranks, guess = values[:TAU_POINTS].argsort().argsort(), predicted[:TAU_POINTS]
            agreement = np.sign(ranks[:, None] - ranks) * np.sign(guess[:, None] - guess)
            tau += TAU_RATE * (float(agreement.sum()) / (len(ranks) * (len(ranks) - 1)) - tau)
        n = places.shape[1]
        kept = max(int(MEMORY * (n + 1) * (n + 2) / 2), 2 * len(values))
        places, values = np.vstack([self.places, places[sound]]), np.concatenate([self.values, values[sound]])
        return QuadraticSurrogate(places[-kept:], values[-kept:], tau)
