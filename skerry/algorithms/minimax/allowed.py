"""Bringing pairs that `require` refuses to the edge of what it allows, where worst cases and best designs often lie."""

from collections.abc import Sequence

import numpy as np

from skerry.algorithms.search import Search
from skerry.problems.population import Array

HALVINGS = 30  # which find the edge to a billionth of the way


def first_allowed(search: Search, candidates: Sequence[Array]) -> Array:
    """For each row, the first of these tables' points that is allowed, or else the last."""
    points, refused = candidates[0].copy(), np.arange(len(candidates[0]))
    for other in candidates[1:]:
        refused = refused[~search.allows(points[refused])]
        if not len(refused):
            break
        points[refused] = other[refused]
    return points


def pulled_in(search: Search, points: Array, anchors: Sequence[Array]) -> Array:
    """Each refused point moves towards the first allowed of its anchors, until it is allowed too.

    An anchor far inside serves best: a point then slides along the edge, and does not fall back to where it came from.
    """
    rows = np.flatnonzero(~search.allows(points))
    if not len(rows):
        return points
    unordered, outside = search.form.variables.unordered, points[rows]
    same_options = [np.where(unordered, outside, anchor[rows]) for anchor in anchors] if unordered.any() else []
    inside = first_allowed(search, [*same_options, *(anchor[rows] for anchor in anchors)])
    outside = np.where(unordered, inside, outside)  # no option lies between two others
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        allowed = search.allows(middle)[:, None]
        inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
    points = points.copy()
    points[rows] = inside
    return points
