"""The subproblem of sequential quadratic programming: a convex quadratic under linear limits."""

import numpy as np

from skerry.algorithms.threads import one_thread
from skerry.problems.population import Array


def nearest_within(target: Array, rows: Array, limits: Array) -> tuple[Array, Array] | None:
    """The z nearest to `target` with `rows @ z <= limits`, and the rows' multipliers. None if there is none.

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
    system = np.vstack([-rows.T, np.maximum(excess / scale, -1e12)])
    try:
        with one_thread():
            shares, residual = nnls(system, np.append(np.zeros(len(target)), 1.0), maxiter=10 * sum(system.shape))
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    if not residual > 1e-7:
        return None
    multipliers = shares * scale / residual**2
    z = target - multipliers @ rows
    # Where the target is far away, that difference has lost digits. Put it back on the limits that hold it.
    active = shares > 0
    z += np.linalg.lstsq(rows[active], limits[active] - rows[active] @ z, rcond=1e-12)[0]
    return z, multipliers / norms


def box_rows(root: Array, place: Array) -> tuple[Array, Array]:
    """The limits on z that keep `place + root @ z` in the unit cube."""
    return np.vstack([root, -root]), np.concatenate([1 - place, place])


def newton_step(root: Array, gradient: Array, slopes: Array, values: Array, place: Array) -> tuple[Array, Array] | None:
    """The best move of the model whose inverse Hessian is `root @ root.T`, and the constraints' multipliers.

    It stays in the cube and meets the linearised constraints, `values + slopes @ move <= 0`.
    """
    rows, limits = box_rows(root, place)
    found = nearest_within(-gradient @ root, np.vstack([slopes @ root, rows]), np.concatenate([-values, limits]))
    return None if found is None else (root @ found[0], found[1][: len(values)])


def restoring_step(slopes: Array, values: Array, place: Array) -> Array | None:
    """Where the linearised constraints contradict each other: a short move that lessens their squared excess."""
    n, broken = len(place), np.flatnonzero(values > 0)
    slack = np.zeros((len(values), len(broken)))
    slack[broken, np.arange(len(broken))] = -0.1 * np.maximum(np.linalg.norm(slopes[broken], axis=1), 1e-150)
    rows, limits = box_rows(np.eye(n, n + len(broken)), place)
    rows, limits = np.vstack([np.hstack([slopes, slack]), rows]), np.concatenate([-values, limits])
    found = nearest_within(np.zeros(n + len(broken)), rows, limits)
    return None if found is None else found[0][:n]
