"""How a trust region learns its shape: longer where the outputs bend less, at the same volume."""

import numpy as np

from skerry.algorithms import linalg
from skerry.algorithms.cube import TINY
from skerry.algorithms.defaults.one_objective.local_models import LocalModels
from skerry.problems.population import Array

# The shares of the way by which it follows, in one evaluation for each variable. Both guides are noisy.
HESSIAN_RATE, FIT_HESSIAN_RATE = 0.27, 0.1  # in a fit's valley the residuals' own bending matters more
LIKELIHOOD_RATE = 0.2
MOST_EVALUATIONS = 1.8  # for each variable: one model cannot speak for more
MOST_CONDITION, MOST_SLOPE = 1e3, 0.5  # of the Hessian and the likelihood, so that no one model collapses the region
MOST_ASPECT = 1e6  # of its longest axis to its shortest; an idle variable would stretch it for ever


def reshaped(axes: Array, models: LocalModels, hessian: Array, multipliers: Array, evaluations: int) -> Array:
    """Where limits are active, the Hessian says little of the best shape. The models' likelihood does."""
    n, change = len(axes), np.zeros_like(axes)
    active = multipliers > 0
    if not active.any():
        curvatures, vectors = linalg.eigh(hessian)
        curvatures = np.abs(curvatures) + TINY
        logarithms = np.log(np.maximum(curvatures / curvatures.max(), 1 / MOST_CONDITION))
        change -= (FIT_HESSIAN_RATE if models.is_fit else HESSIAN_RATE) / 2 * (vectors * logarithms) @ vectors.T
    if active.any() or models.is_fit:
        slopes, vectors = linalg.eigh(LIKELIHOOD_RATE * n * models.metric_gradient(multipliers)[:n, :n])
        change -= (vectors * np.clip(slopes - slopes.mean(), -MOST_SLOPE, MOST_SLOPE)) @ vectors.T
    stretches, vectors = linalg.eigh(min(evaluations / n, MOST_EVALUATIONS) * change)
    new = axes @ (vectors * np.exp(stretches - stretches.mean())) @ vectors.T
    squares = linalg.eigh(new.T @ new)[0]
    return new if squares[0] * MOST_ASPECT**2 > squares[-1] else axes
