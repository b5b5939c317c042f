"""The linear algebra that can fail on a search's own numbers.

NumPy raises `LinAlgError` for such a failure and for an array of the wrong shape alike. The second is a bug, so these
functions assert the shapes first. What is left says only that a model is degenerate, and callers recover from that.
"""

import numpy as np

from skerry.problems.population import Array


class BreakdownError(ArithmeticError):
    """A decomposition did not converge, as happens once a model has overflowed. See `Restarting._advance`."""


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The rising eigenvalues of a symmetric matrix, and its eigenvectors as columns."""
    assert matrix.shape == (len(matrix), len(matrix))
    try:
        values, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError as error:
        raise BreakdownError(str(error)) from error
    return values, vectors


def least_squares(matrix: Array, right: Array, rcond: float) -> Array:
    """Singular values below the share `rcond` of the largest count as zero, so the rows may be dependent."""
    assert matrix.ndim == 2 and right.shape == (len(matrix),)
    try:
        return np.linalg.lstsq(matrix, right, rcond=rcond)[0]
    except np.linalg.LinAlgError as error:
        raise BreakdownError(str(error)) from error


def solve(matrix: Array, right: Array) -> Array | None:
    """None if the matrix is singular."""
    assert matrix.shape == (len(right), len(right))
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return None
