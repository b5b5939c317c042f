"""Tells a point on a ridge from an optimum. The ridge's flanks are worse than the point, just as a valley is.

Quadratics are fitted to the objective and the constraints, and stand in for them on the way to a better point.
"""

from dataclasses import dataclass

import numpy as np

from skerry.algorithms.niching.neighbours import distances
from skerry.islands.archives.niching.survey import NearestBetterTree
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

MOST_VARIABLES = 12  # beyond that a quadratic has too many terms
MISFIT = 0.1  # the largest error of a trusted fit, as a share of the values' range
WALL = 0.1  # a chord of a curved boundary breaks its constraint by a little; likewise a share
LEVERAGE = 10  # where a fit magnifies its points' errors more than this, they do not settle it
REGULARISER = 1e-9  # terms are at most 1, so it keeps the normal equations regular even for points on a line
END_MARGIN = 1.001  # on the radius of a fit between two points, so that rounding leaves neither out
WAY_POINTS = 9  # at which a fit is read along a line; a quadratic has no finer features


def on_a_ridge(form: Formulation, tree: NearestBetterTree, row: int, betters: Array) -> bool:
    """Whether the way to one of the points `betters` is clear, both near the point and as a whole."""
    dimension, here = tree.places.shape[1], tree.places[row]
    count = (dimension + 1) * (dimension + 2)  # twice the terms
    if dimension > MOST_VARIABLES or (~tree.points.failed).sum() < count:
        return False
    local = _Fit.about(tree, here, count)
    for there in tree.places[betters]:
        length = float(np.linalg.norm(there - here))
        if local.blocked(form, here, here + (there - here) * min(1, local.reach / length)):
            continue
        whole = _Fit.about(tree, (here + there) / 2, count, END_MARGIN * length / 2)
        if whole.misfit <= MISFIT and whole.blocked(form, here, there) is False:
            return True
    return False


@dataclass(frozen=True)
class _Fit:
    """Quadratics through the points round `centre`.

    Offsets are in units of `reach`, and each value runs from 0 at `least` to 1 at `span` more.
    """

    centre: Array
    reach: float
    least: Array
    span: Array
    inverse: Array  # of the normal equations
    model: Array  # a column for the objective, and one for each constraint
    misfit: float  # of the objective

    @staticmethod
    def about(tree: NearestBetterTree, centre: Array, count: int, reach: float = 0.0) -> "_Fit":
        """To the points within `reach`, or to the `count` nearest if those are more."""
        points = tree.points
        apart = np.where(points.failed, np.inf, distances(centre[None], tree.places)[0])
        reach = max(reach, np.partition(apart, count - 1)[count - 1])
        near = np.flatnonzero(apart <= reach)
        halves = np.hstack([points.f[near], points.g[near]]) / 2  # so that no difference of finite values overflows
        least, span = halves.min(axis=0), np.ptp(halves, axis=0)
        values, terms = (halves - least) / np.where(span > 0, span, 1), _terms((tree.places[near] - centre) / reach)
        inverse = np.linalg.inv(terms.T @ terms + REGULARISER * np.eye(terms.shape[1]))
        model = inverse @ (terms.T @ values)
        return _Fit(centre, reach, least, span, inverse, model, np.abs(terms @ model - values)[:, 0].max())

    def blocked(self, form: Formulation, start: Array, end: Array) -> bool | None:
        """Whether a valley or a constraint lies on the straight way. None if the points do not tell."""
        way = _terms((np.linspace(start, end, WAY_POINTS) - self.centre) / self.reach)
        settled = ((way @ self.inverse) * way).sum(axis=1) <= LEVERAGE
        along = way[settled] @ self.model
        with np.errstate(over="ignore"):
            excess = form.excess(2 * (self.least[1:] + along[:, 1:] * self.span[1:]))
        if (excess / 2 > WALL * self.span[1:]).any() or (along[:, 0] > along[:1, 0] + self.misfit).any():
            return True
        return False if settled.all() else None


def _terms(offsets: Array) -> Array:
    padded = np.column_stack([np.ones(len(offsets)), offsets])
    first, second = np.triu_indices(padded.shape[1])
    return padded[:, first] * padded[:, second]
