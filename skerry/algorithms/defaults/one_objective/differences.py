"""Slopes of the objective and the constraints from one batch of finite differences."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms.cube import continuous_cube
from skerry.algorithms.restarting import Asking
from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population


class Care(NamedTuple):
    central: bool
    share: float  # of the last move, which a probe's length is
    longest: float


# A search that fails tries the next level. The wide probes see through rounded output and a solver's jitter.
CARE = (Care(False, 1e-4, 1e-7), Care(True, 1e-2, 1e-4), Care(True, 0.3, 1e-2))


def outputs(points: Population, form: Formulation) -> Array:
    """The objective, then limits that are at most 0 when met. An equality gives one for each side."""
    if not form.constraints:
        return points.f
    inequalities, equalities = points.g[:, : form.inequalities], points.g[:, form.inequalities :]
    return np.hstack([points.f, inequalities, equalities - form.tolerance, -equalities - form.tolerance])


def probes(place: Array, hessian: Array, reach: float, noise: float, care: Care, least: float) -> tuple[Array, Array]:
    """Orthogonal directions, one a row, and how far to go along each.

    They are the Hessian's eigenvectors, with lengths that change the value alike, so that the error does not grow
    with the condition number. A variable close to a bound is probed alone, and inwards.
    `reach` is the last move's length in the Hessian's norm, and `noise` the rounding error of a value.
    """
    longest = max(care.longest, least)
    inner = np.flatnonzero(np.minimum(place, 1 - place) > 2 * longest)
    directions, curvatures = np.diag(np.where(place < 0.5, 1.0, -1.0)), hessian.diagonal().copy()
    curvatures[inner], vectors = np.linalg.eigh(hessian[inner][:, inner])
    directions[inner[:, None], inner] = vectors.T
    lengths = max(care.share * reach, (20 * noise) ** 0.5) / np.sqrt(np.maximum(curvatures, 1e-300))
    return directions, np.clip(lengths, least, longest)


def measure(
    point: Array, known: Population | None, directions: Array, lengths: Array, central: bool, search: Search
) -> Asking[tuple[Population, Array]]:
    """The point, evaluated unless it is `known`, and the slopes of its `outputs`, one output a row."""
    cube, n = continuous_cube(search), len(lengths)
    place, moves = cube.places(point), directions * lengths[:, None]
    places = place + moves
    if central:
        back = np.where(((place - moves < 0) | (place - moves > 1)).any(axis=1), 2.0, -1.0)[:, None]
        places = np.vstack([places, place + back * moves])
    points = cube.points(places, point)
    answer = yield points if known else np.vstack([points, point])
    centre = known or answer[-1:]
    rises = outputs(answer, search.form) - outputs(centre, search.form)
    slopes = rises[:n]
    if central:
        other = rises[n : 2 * n] / back
        both = (back * slopes - other) / (back - 1)
        slopes = np.where(np.isfinite(both), both, np.where(np.isfinite(slopes), slopes, other))
    slopes = slopes / lengths[:, None]
    return centre, np.where(np.isfinite(slopes), slopes, 0.0).T @ directions
