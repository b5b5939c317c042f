"""The gradient of the objective and the Jacobian of the constraints, from one batch of finite differences."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms import linalg
from skerry.algorithms.base import Asking
from skerry.algorithms.cube import TINY, continuous_cube
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population, widened


class Scheme(NamedTuple):
    """A kind of finite differences."""

    central: bool
    share: float  # of the last move, which a difference's length is
    longest: float  # as a share of the box


# A descent whose line search fails tries the next. The first is cheapest, and the wide ones see through rounded
# output and a solver's jitter.
SCHEMES = (Scheme(False, 1e-4, 1e-7), Scheme(True, 1e-2, 1e-4), Scheme(True, 0.3, 1e-2))
NOISE_MARGIN = 20  # a difference is so long that curvature alone changes the value by several rounding errors


def outputs(points: Population, like: Population, search: Search) -> Array:
    """The objective, then limits that are at most 0 when met. An equality gives one for each side, and they come last.

    If the point `like` has margins, each element and case is a limit of its own. So is each comparison of `require`.
    """
    form = search.form
    if not (form.constraints or search.requirements):
        return points.f
    inequalities, equalities = points.g[:, : form.inequalities], points.g[:, form.inequalities :]
    if like.margins is not None:
        inequalities = _of_width(inequalities if points.margins is None else points.margins, like.margins.shape[1])
    required = [search.requirements.gaps(points.x)] if search.requirements else []
    return np.hstack([points.f, inequalities, *required, equalities - form.tolerance, -equalities - form.tolerance])


def _of_width(margins: Array, width: int) -> Array:
    """Where a vector has grown, the last limit stands for all that it has gained."""
    if margins.shape[1] <= width:
        return widened(margins, width)
    return np.column_stack([margins[:, : width - 1], margins[:, width - 1 :].max(axis=1)])


def stencil(
    place: Array, hessian: Array, last_move: float, noise: float, scheme: Scheme, least: float
) -> tuple[Array, Array]:
    """Orthogonal directions, one a row, and how far to go along each.

    They are the Hessian's eigenvectors, with lengths that change the value alike, so that the error does not grow
    with the condition number. A variable close to a bound is moved alone, and inwards.
    `last_move` is the last move's length in the Hessian's norm, and `noise` the rounding error of a value.
    """
    longest = max(scheme.longest, least)
    inner = np.flatnonzero(np.minimum(place, 1 - place) > 2 * longest)
    directions, curvatures = np.diag(np.where(place < 0.5, 1.0, -1.0)), hessian.diagonal().copy()
    curvatures[inner], vectors = linalg.eigh(hessian[inner][:, inner])
    directions[inner[:, None], inner] = vectors.T
    lengths = max(scheme.share * last_move, (NOISE_MARGIN * noise) ** 0.5) / np.sqrt(np.maximum(curvatures, TINY))
    return directions, np.clip(lengths, least, longest)


def differentiate(
    point: Array, known: Population | None, directions: Array, lengths: Array, central: bool, search: Search
) -> Asking[tuple[Population, Array]]:
    """The point, evaluated unless it is `known`, and the Jacobian of its `outputs`, one output a row."""
    cube, n = continuous_cube(search), len(lengths)
    place, moves = cube.places(point), directions * lengths[:, None]
    places = place + moves
    if central:
        # Where the way back would leave the box, the second point goes twice as far forwards.
        back = np.where(((place - moves < 0) | (place - moves > 1)).any(axis=1), 2.0, -1.0)[:, None]
        places = np.vstack([places, place + back * moves])
    points = cube.points(places, point)
    answer = yield points if known else np.vstack([points, point])
    centre = known or answer[-1:]
    rises = outputs(answer, centre, search) - outputs(centre, centre, search)
    derivatives = rises[:n]
    if central:
        other = rises[n : 2 * n] / back
        both = (back * derivatives - other) / (back - 1)
        derivatives = np.where(np.isfinite(both), both, np.where(np.isfinite(derivatives), derivatives, other))
    derivatives = derivatives / lengths[:, None]
    # Where a point failed there is no derivative, so that direction counts as flat.
    return centre, np.where(np.isfinite(derivatives), derivatives, 0.0).T @ directions
