"""A quadratic model of recent points that picks which offspring are worth evaluating, after lq-CMA-ES (Hansen 2019).

Unlike there, the number of evaluations in a generation is fixed, so that batches stay full. A model that has
been ranking well gets more offspring to choose from.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from skerry.algorithms.single.gaussian import Gaussian
from skerry.problems.population import Array

MOST_VARIABLES = 20  # a fit costs their sixth power
MEMORY = 2.0  # points kept for each coefficient
TRUSTED = (0.3, 0.6)  # above each of these, the offspring to choose from double


@cache
def _pairs(dimension: int) -> tuple[Array, Array]:
    first, second = np.triu_indices(dimension)
    return first, second


def _terms(white: Array, full: bool) -> Array:
    first, second = _pairs(white.shape[1])
    return np.hstack([np.ones((len(white), 1)), white, white[:, first] * white[:, second] if full else white**2])


@dataclass(frozen=True)
class Surrogate:
    places: Array  # oldest first
    values: Array
    trust: float = 0.0  # a fading mean of Kendall's tau between forecasts and the values that came

    @staticmethod
    def blank(dimension: int) -> "Surrogate":
        return Surrogate(np.empty((0, dimension)), np.empty(0))

    @property
    def choice(self) -> int:
        """Offspring for each evaluation."""
        return 2 ** sum(self.trust >= level for level in TRUSTED)

    def forecast(self, places: Array, gaussian: Gaussian) -> Array | None:
        """Values in some order-preserving unit. None while the points so far support no model."""
        count, n = self.places.shape
        if count < 2 * n + 3 or not 0 < (spread := np.ptp(self.values)) < np.inf:
            return None
        full = count > 1.1 * (n + 1) * (n + 2) / 2
        terms = _terms(gaussian.whitened(np.vstack([self.places, places]) - self.places[-1]), full)
        weights = np.linspace(20, 1, count)[self.values.argsort().argsort()]
        known = terms[:count] * weights[:, None]
        normal = known.T @ known
        normal.flat[:: len(normal) + 1] *= 1 + 1e-11
        try:
            model = np.linalg.solve(normal, (self.values - self.values.min()) / spread * weights @ known)
        except np.linalg.LinAlgError:
            return None
        forecast = terms[count:] @ model
        return forecast if np.isfinite(forecast).all() else None

    def told(self, places: Array, values: Array, forecast: Array | None) -> "Surrogate":
        trust, sound = self.trust, np.isfinite(values)
        if not sound.all():
            trust = 0.0  # the model knows nothing of failures, and would lead straight into them
        elif forecast is not None:
            ranks, guess = values[:64].argsort().argsort(), forecast[:64]
            agreement = np.sign(ranks[:, None] - ranks) * np.sign(guess[:, None] - guess)
            trust += 0.3 * (float(agreement.sum()) / (len(ranks) * (len(ranks) - 1)) - trust)
        n = places.shape[1]
        kept = max(int(MEMORY * (n + 1) * (n + 2) / 2), 2 * len(values))
        places, values = np.vstack([self.places, places[sound]]), np.concatenate([self.values, values[sound]])
        return Surrogate(places[-kept:], values[-kept:], trust)
