"""Which observations a model is fitted to, and how far it may be off."""

import numpy as np

from skerry.algorithms.defaults.kriging import Prior
from skerry.problems.population import Array


def thinned(points: Array, most: int, spacing: Array | float) -> Array:
    """Up to `most` rows: the first, then always the one furthest from those taken, measured in its own `spacing`.

    It stops when all others are closer than that to one that is taken.
    """
    gaps, rows = np.full(len(points), np.inf), [0]
    while len(rows) < most:
        offsets = points - points[rows[-1]]
        gaps = np.minimum(gaps, np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) / spacing)
        if gaps.max() < 1:
            break
        rows.append(int(gaps.argmax()))
    return np.array(rows)


def precision(prior: Prior, noise: float) -> Array:
    """The inverse of the nodes' covariance."""
    return (prior.vectors / (prior.variances + noise)) @ prior.vectors.T


def standardised(table: Array) -> tuple[Array, Array]:
    """Each column's change from the first row, as a share of its greatest, and that unit. Nothing overflows."""
    changes = table / 2 - table[0] / 2
    unit = np.abs(changes).max(axis=0)
    unit = np.where(unit > 0, unit, 0.5)
    return changes / unit, 2 * np.minimum(unit, np.finfo(float).max / 2)
