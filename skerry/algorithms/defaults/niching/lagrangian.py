"""Choosing parents at the edge of the feasible region.

Under the feasibility rules a curved edge is a sharp ridge, on which an evolution strategy shrinks its step and stops
short. An augmented Lagrangian makes it a smooth valley. Its multipliers and scales are read from the generation itself.
"""

import numpy as np

from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

LEAST_SPREAD = 0.01  # of the Lagrangian along the edge; where it is flat, scaling it up would only magnify noise
RANK_TOLERANCE = 1e-6  # limits that are dependent to this precision, as an equality's two sides are, count as one


def merits(points: Population, form: Formulation) -> Array | None:
    """Lower is better. The last point is the restart's best so far. None where the feasibility rules should decide."""
    if points.failed[:-1].any() or not points.violation[:-1].any():
        return None
    usable = points[:-1] if points.failed[-1] else points
    inequalities, equalities = np.split(usable.g, [form.inequalities], axis=1)
    limits = np.hstack([inequalities, equalities - form.tolerance, -equalities - form.tolerance])
    count = len(points) - 1
    limits = limits[:, (limits[:count] > 0).any(axis=0)]
    if limits.shape[1] > count // 2:  # too many to fit
        return None
    with np.errstate(all="ignore"):  # a constant column, or an overflow, is caught below
        table = np.column_stack([usable.f - usable.f[0], limits])
        table = table / np.ptp(table[:count], axis=0)
        table /= table[:count].std(axis=0)
        if not np.isfinite(table).all():
            return None
        values, limits = table[:, 0], table[:, 1:]
        multipliers = _multipliers(values[:count], limits[:count])
        along = values + limits @ multipliers
        across = np.where(multipliers > 0, limits, 2 * np.maximum(limits, 0))
        merit = along / (along[:count].std() + LEAST_SPREAD) + (across**2).sum(axis=1)
    return np.append(merit, np.inf)[: len(points)]


def _multipliers(values: Array, limits: Array) -> Array:
    """By how much the value falls as each limit is exceeded; 0 for those that do not hold the search back."""
    binding, multipliers = np.ones(limits.shape[1], dtype=bool), np.zeros(limits.shape[1])
    while binding.any():
        columns = limits[:, binding]
        centred = columns - columns.mean(axis=0)  # finite, which `merits` has checked, so the fit cannot fail
        multipliers[binding] = np.linalg.lstsq(centred, values.mean() - values, rcond=RANK_TOLERANCE)[0]
        if (multipliers >= 0).all():
            break
        binding, multipliers = multipliers > 0, np.maximum(multipliers, 0)
    return multipliers
