"""A niching island's archive: a bounded sample of its evaluations that still shows where the optima are.

It keeps each likely optimum with the worse points round it, which are the evidence for it, and fills up with
points that are spread over the box. It never steers the search. All points are in the user's coordinates.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.niching.neighbours import BLOCK, distances, nearest
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

LEAST_KEPT = 1000  # points: room for the evidence of dozens of optima, and still quick to thin
KEPT_PER_MEMBER = 4  # a large population can hold more optima, and each needs worse points round it
EVIDENCE_SHARE = 3 / 4  # of the room at most; the rest must still show the valleys between distant optima
NEIGHBOURS = 100  # among which evidence for an optimum is sought; a converged cluster fills the nearest places
NEAREST = 7  # of them are kept in any case, as the likeliest to lie in a valley
MOST_AXES = 20  # along which a neighbour is kept on either side, so that one optimum cannot fill the room
FIRST_LOOK = 6  # neighbours, among which most points have a better one; the rest need a full search
ROUNDING = 1e-12  # relative; a smaller difference is no valley
RESOLUTION = 1e-4  # of the unit cube; a converged cluster then counts as one point
NOISY_RESOLUTION = 0.02  # coarser, or noise would make an optimum of every lucky value


def updated(form: Formulation, parts: Sequence[Population], population: int) -> Population:
    """Thinning is costly, so the sample may grow to twice its size first."""
    pool, size = Population.join(parts), max(LEAST_KEPT, KEPT_PER_MEMBER * population)
    return pool if len(pool) <= 2 * size else NearestBetterTree(form, pool).thinned(size)


def unit_places(form: Formulation, x: Array) -> Array:
    """Coordinates in the box scaled to a unit cube, without the fixed variables."""
    variables = form.variables
    width = variables.upper - variables.lower
    free = width > 0
    if not free.any():
        return np.zeros((len(x), 1))
    return (variables.encode(x) - variables.lower)[:, free] / width[free]


def resolution(form: Formulation) -> float:
    """Points this close in the unit cube are one point."""
    return NOISY_RESOLUTION if form.noisy else RESOLUTION


class NearestBetterTree:
    """Owns evaluated points, best first, each linked to its nearest better one, which is beyond the resolution."""

    def __init__(self, form: Formulation, pool: Population) -> None:
        pool = pool[ranking.best_first(pool)]
        places = unit_places(form, pool.x)
        parent, distance = _nearest_better(places)
        clear = distance >= resolution(form)
        while (hidden := ~clear[parent]).any():
            parent[hidden] = parent[parent[hidden]]
        self.points, self.places = pool[clear], places[clear]
        self.distance = distance[clear]  # to the nearest better point
        self.parent = (np.cumsum(clear) - 1)[parent[clear]]  # that point, or the one that stands in for it

    @cached_property
    def typical_gap(self) -> float:
        """How much worse than the best a typical feasible point is."""
        values = self.points.f[self.points.violation == 0, 0]
        return float(values[len(values) // 2]) - float(values[0])

    def neighbourhoods(self, rows: Array) -> Array:
        """For each row: itself, its nearest neighbours, and the nearest on either side along each axis.

        The nearest alone will not do, as differential evolution often leaves them all on one line.
        """
        dimension, neighbourhoods = self.places.shape[1], []
        for block in np.array_split(rows, 1 + len(rows) // BLOCK):
            near = nearest(self.places, block, NEIGHBOURS)
            offsets = self.places[near] - self.places[block, None]
            axis = np.abs(offsets).argmax(axis=2)
            side = 2 * axis + (np.take_along_axis(offsets, axis[..., None], 2)[..., 0] > 0)
            side[:, 0] = -1
            firsts = [(side == number).argmax(axis=1) for number in range(2 * min(dimension, MOST_AXES))]
            neighbourhoods.append(np.hstack([near[:, :NEAREST], np.take_along_axis(near, np.transpose(firsts), 1)]))
        return np.concatenate(neighbourhoods)

    def valley_between(self, rows: Array, near: Array, betters: Array, depth: float | Array = 0.0) -> Array:
        """For each row and each of its `betters`, whether one of its `near` points between them is `depth` worse.

        Between means inside the ball that has the two at its poles.
        """
        here, points = self.places[rows, None], self.points
        ways, offsets = self.places[betters] - here, self.places[near] - here
        inside = np.einsum("rbd,rnd->rbn", ways, offsets) > (offsets**2).sum(axis=2)[:, None]
        level = points.f[rows] + ROUNDING * np.abs(points.f[rows]) + depth
        infeasible = points.violation[near] > points.violation[rows, None]
        return (inside & ((points.f[near, 0][:, None] > level[..., None]) | infeasible[:, None])).any(axis=2)

    def candidates(self) -> tuple[Array, Array]:
        """The best row and those that a valley cuts off from their nearest better one, with their neighbourhoods."""
        violation = self.points.violation
        rows = np.flatnonzero(violation == 0) if violation[0] == 0 else np.array([0])
        rows = rows[nearest(self.places, rows, 2).min(axis=1) == rows]  # the others have no point between
        neighbourhoods = self.neighbourhoods(rows)
        kept = self.valley_between(rows, neighbourhoods, self.parent[rows, None])[:, 0] | (rows == 0)
        return rows[kept], neighbourhoods[kept]

    def thinned(self, size: int) -> Population:
        """If the candidates would take more than their share of the room, the worst lose their neighbourhoods."""
        neighbourhoods = self.candidates()[1].ravel()
        firsts = np.sort(np.unique(neighbourhoods, return_index=True)[1])
        priority = self.distance.copy()
        priority[neighbourhoods[firsts[: int(EVIDENCE_SHARE * size)]]] = np.inf
        return self.points[np.sort(np.argsort(-priority, kind="stable")[:size])]


def _nearest_better(places: Array) -> tuple[Array, Array]:
    """For each row, the nearest earlier row and the distance to it. The first row gets itself, and infinity."""
    everyone = np.arange(len(places))
    near = nearest(places, everyone, FIRST_LOOK)
    earlier = near < everyone[:, None]
    parent = near[everyone, earlier.argmax(axis=1)]
    lonely = np.flatnonzero(~earlier.any(axis=1))
    for first in range(0, len(lonely), BLOCK):
        rows = lonely[first : first + BLOCK]
        apart = distances(places[rows], places[: rows[-1] + 1])
        parent[rows] = np.where(everyone[: rows[-1] + 1] < rows[:, None], apart, np.inf).argmin(axis=1)
    distance = np.linalg.norm(places - places[parent], axis=1)
    distance[0] = np.inf
    return parent, distance
