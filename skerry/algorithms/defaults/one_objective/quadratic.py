"""The subproblem of sequential quadratic programming: a convex quadratic under linear limits."""

import numpy as np

from skerry.algorithms import linalg
from skerry.algorithms.threads import one_thread
from skerry.problems.population import Array

MOST_SLACK = 1e12  # times the largest excess; a limit that is farther off cannot bind, and would swamp the others
NNLS_ITERATIONS = 10  # for each row and column; more than SciPy allows, as degenerate limits take longer
LEAST_RESIDUAL = 1e-7  # it is zero if the limits contradict each other, and the multipliers divide by its square
RANK_TOLERANCE = 1e-12  # active limits that are dependent to this precision count as one
SLACK_SCALE = 0.1  # in restoration, an excess costs as much as a move ten times as long as would remove it
LEAST_NORM = 1e-150  # of a limit's gradient, whose square must not underflow


def nearest_within(target: Array, rows: Array, limits: Array) -> tuple[Array, Array] | None:
    """The z nearest to `target` with `rows @ z <= limits`, and the rows' multipliers. None if none is found.

    This is least-distance programming, through non-negative least squares (Lawson and Hanson 1974, chapter 23).
    """
    excess = rows @ target - limits
    if not np.isfinite(excess).all():
        return None
    if (excess <= 0).all():
        return target, np.zeros(len(rows))
    from scipy.optimize import nnls

    norms = np.linalg.norm(rows, axis=1)
    if (excess[norms == 0] > 0).any():
        return None
    norms[norms == 0] = 1.0
    rows, limits, excess = rows / norms[:, None], limits / norms, excess / norms
    scale = excess.max()
    system = np.vstack([-rows.T, np.maximum(excess / scale, -MOST_SLACK)])
    if not np.isfinite(system).all():  # a norm or an excess has overflowed
        return None
    right, iterations = np.append(np.zeros(len(target)), 1.0), NNLS_ITERATIONS * sum(system.shape)
    with one_thread():
        try:
            shares, residual = nnls(system, right, maxiter=iterations)
        except (RuntimeError, np.linalg.LinAlgError):
            # Dependent limits can make it cycle until it runs out of iterations, or in SciPy 1.13 meet a singular
            # system. The descent then goes on as it does for limits that contradict each other. A wrong shape
            # is a plain ValueError here, and is raised.
            return None
    if not residual > LEAST_RESIDUAL:
        return None
    multipliers = shares * scale / residual**2
    z = target - multipliers @ rows
    # Where the target is far away, that difference has lost digits. Put it back on the limits that hold it.
    active = shares > 0
    z += linalg.least_squares(rows[active], limits[active] - rows[active] @ z, RANK_TOLERANCE)
    return z, multipliers / norms


def box_rows(root: Array, place: Array) -> tuple[Array, Array]:
    """The limits on z that keep `place + root @ z` in the unit cube."""
    return np.vstack([root, -root]), np.concatenate([1 - place, place])


def newton_step(
    root: Array, gradient: Array, jacobian: Array, values: Array, place: Array
) -> tuple[Array, Array] | None:
    """The best move of the model whose inverse Hessian is `root @ root.T`, and the constraints' multipliers.

    It stays in the cube and meets the linearised constraints, `values + jacobian @ move <= 0`.
    """
    rows, limits = box_rows(root, place)
    found = nearest_within(-gradient @ root, np.vstack([jacobian @ root, rows]), np.concatenate([-values, limits]))
    return None if found is None else (root @ found[0], found[1][: len(values)])


def restoring_step(jacobian: Array, values: Array, place: Array) -> Array | None:
    """Where the linearised constraints contradict each other: a short move that lessens their squared excess."""
    n, broken = len(place), np.flatnonzero(values > 0)
    slack = np.zeros((len(values), len(broken)))
    slack[broken, np.arange(len(broken))] = -SLACK_SCALE * np.maximum(
        np.linalg.norm(jacobian[broken], axis=1), LEAST_NORM
    )
    rows, limits = box_rows(np.eye(n, n + len(broken)), place)
    rows, limits = np.vstack([np.hstack([jacobian, slack]), rows]), np.concatenate([-values, limits])
    found = nearest_within(np.zeros(n + len(broken)), rows, limits)
    return None if found is None else found[0][:n]
