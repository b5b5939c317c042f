"""Points outside SciPy's constraints at which the objective has no value. Their constraints still have one."""

import numpy as np

from skerry.problems.population import Array, Population

# Stands for the objective there. An infinity would hide the constraints' values, and squares of this do not overflow.
# It is no round number, which a user might have chosen as a penalty.
NO_VALUE = 9.876e99


def for_fitting(points: Population, best: Population) -> Population:
    """Until the `best` has a value, such points lead the way in. Then they count as failed, or they spoil models."""
    if not points.g.size or best.f[0, 0] >= NO_VALUE or not (lacking := points.f[:, 0] == NO_VALUE).any():
        return points
    f, g = (np.where(lacking[:, None], np.inf, table) for table in (points.f, points.g))
    return Population(points.x, f, g, np.where(lacking, np.inf, points.violation))


def with_infinity(points: Population) -> Array:
    """Their objectives, for the user."""
    return np.where((points.f == NO_VALUE) & (points.violation[:, None] > 0), np.inf, points.f)
