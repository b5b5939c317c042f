"""Points that a search on models alone expects to add most hypervolume.

The hypervolume is the mean, over rays from the reference point, of the m-th power of the length that a set dominates
(Shang, Ishibuchi and Ni 2020). So each ray is a problem of one objective, and all are solved at once.
"""

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.fronts.coverage import Scale
from skerry.algorithms.defaults.fronts.operators import OPERATORS, Operators
from skerry.algorithms.defaults.kriging import Prior, squared_distances
from skerry.algorithms.multi import parts
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population, distinct_rows

MOST_VARIABLES = 100  # with more, the nodes could hardly fix a gradient
MOST_NODES = 200  # a model costs their cube
MOST_POINTS = 64  # from one model
RAYS, FINE_RAYS = 48, 400  # that are searched, and that measure a gain
GENERATIONS, CHILDREN = 12, 96  # of the search; more would only find the models' errors
NEIGHBOURS = 8  # rays, between whose points a step runs along the front
REFERENCE = 1.6  # beyond the front's worst values, so that extending it gains too
CAUTION = 0.5  # standard errors by which a point stays inside each constraint
LEAST_GAP = 1e-3  # of the box; a point that is nearer to a known one teaches nothing
INFEASIBLE = 1e3  # longer than any ray


class Guide:
    """Owns Gaussian-process models of the scaled objectives and of the inequalities."""

    def __init__(self, known: Population, scale: Scale, search: Search) -> None:
        self._search, known = search, known[:MOST_NODES]
        self._features = choices.features(known.x, search)
        self._middle = self._features.mean(axis=0)
        self._prior = Prior(self._features - self._middle, noisy=search.form.noisy)
        family = warps.LOGARITHMS if len(known) > 2 * search.dimension else warps.NONE
        self._objectives, self._limits = self._prior.fitted(scale(known.f), family), None
        if inequalities := search.form.inequalities:
            g = known.g[:, :inequalities]
            self._limits = self._prior.fitted(g, warps.BOTH if len(family) > 1 else warps.NONE)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The objectives, and how far the inequalities may be broken."""
        places = choices.features(self._search.form.variables.snap(points), self._search) - self._middle
        model, limits, excess = self._objectives, self._limits, np.zeros(len(points))
        assert model.warps is not None
        if limits is not None:
            assert limits.warps is not None
            doubts = self._prior.deviations(places, float(np.median(limits.noise)))[:, None]
            heights = (limits.predict(places) - limits.warps(np.zeros(1))) / (limits.amplitude + 1e-300)
            excess = np.maximum(heights + CAUTION * doubts, 0).sum(axis=1)
        return model.warps.undone(model.predict(places)), excess + ~self._search.allows(points)

    def choose(self, count: int, members: Array, front: Array, awaited: Array, rng: Generator) -> Array:
        """At most `count` points. `front` has the scaled objectives of the feasible `members`."""
        search, objectives = self._search, self._search.form.objectives
        points = self._evolved(members, _rays(RAYS, objectives, rng), rng)
        f, excess = self(points)
        rays = _rays(FINE_RAYS, objectives, rng)
        taken = np.vstack([front, self(awaited)[0]])
        covered, volumes = _volumes(taken, rays).max(axis=0, initial=0.0), _volumes(f, rays)
        features = choices.features(points, search)
        gaps = squared_distances(features, np.vstack([self._features, choices.features(awaited, search)])).min(axis=1)
        rows: list[int] = []
        for _ in range(count):
            gains = np.where(excess > 0, -excess, np.maximum(volumes - covered, 0).sum(axis=1))
            gains[gaps < LEAST_GAP**2] = -np.inf
            if (gain := gains[row := int(gains.argmax())]) <= 0 and (len(front) or gain == -np.inf):
                break
            rows.append(row)
            covered = np.maximum(covered, volumes[row])
            gaps = np.minimum(gaps, squared_distances(features, features[row, None])[:, 0])
        return points[rows]

    def _evolved(self, points: Array, rays: Array, rng: Generator) -> Array:
        """The best point on each ray, and the last children."""
        search, neighbours = self._search, parts.nearest(rays, rays, NEIGHBOURS)
        scores = self._scores(points, rays)
        for _ in range(GENERATIONS):
            rows = scores.argmax(axis=0)
            operators, parents = Operators(points[rows], neighbours, search, rng), rng.integers(RAYS, size=CHILDREN)
            children = [
                operators.apply(*pair) for pair in zip(OPERATORS, np.split(parents, len(OPERATORS)), strict=True)
            ]
            children.append(_extrapolated(points[rows], points, search, rng))
            points = search.clip(np.vstack([points[rows], *children]))
            scores = np.vstack([scores[rows], self._scores(points[RAYS:], rays)])
        points = search.form.variables.snap(points)
        return points[distinct_rows(points)]

    def _scores(self, points: Array, rays: Array) -> Array:
        f, excess = self(points)
        # A little of the sum breaks the ties that the length alone has along a ray's faces.
        scores = _lengths(f, rays) - 1e-2 * f.sum(axis=1, keepdims=True)
        return np.where(excess[:, None] > 0, -INFEASIBLE * (1 + excess[:, None]), np.maximum(scores, -INFEASIBLE))


def _extrapolated(winners: Array, points: Array, search: Search, rng: Generator) -> Array:
    """Away from a point that lost, as far as the bounds, where fronts often lie."""
    moved = winners + rng.uniform(0.5, 2, (len(winners), 1)) * (
        winners - points[rng.integers(len(points), size=len(winners))]
    )
    return np.where(search.form.variables.unordered, winners, moved)


def _rays(count: int, objectives: int, rng: Generator) -> Array:
    rays = np.abs(rng.standard_normal((count, objectives))) + 1e-9
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def _lengths(f: Array, rays: Array) -> Array:
    """For each point and ray; negative beyond the reference point."""
    lengths = (REFERENCE - f[:, :1]) / rays[:, 0]
    for column in range(1, f.shape[1]):
        np.minimum(lengths, (REFERENCE - f[:, column, None]) / rays[:, column], out=lengths)
    return lengths


def _volumes(f: Array, rays: Array) -> Array:
    return np.clip(_lengths(f, rays), 0, INFEASIBLE) ** min(f.shape[1], 10)
