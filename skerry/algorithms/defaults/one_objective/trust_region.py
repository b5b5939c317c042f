"""A local search on models of the objective and of each constraint, built from the points that it has paid for.

It takes no small differences, so a simulator's rounding does not mislead it. An iteration is one batch: the models'
optimum within three reaches, and points round the middle one that improve the next models.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry.algorithms import linalg
from skerry.algorithms.base import Asking
from skerry.algorithms.cube import TINY, free_cube
from skerry.algorithms.defaults.one_objective import roughness
from skerry.algorithms.defaults.one_objective.differences import outputs
from skerry.algorithms.defaults.one_objective.local_models import LocalModels
from skerry.algorithms.ranking import best_first
from skerry.algorithms.restarting import best_of, rank_key
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population, distinct_rows

MOST_VARIABLES = 20  # a model costs their sixth power
MOST_BATCH = 128  # spreading a batch costs its square, and one model has no use for more

# The models.
NODES = 1.6  # times the terms of a quadratic: enough to fix one, and few enough to stay local
KEPT = 2  # times the nodes, since a move brings other points near
LEAST_GAP = 1e-4  # radii from the centre; the difference to a nearer point may be all rounding
METRIC_RATE = 0.3  # the share of the way by which the region's shape follows the model's Hessian, which is noisy
MOST_CONDITION = 1e3  # of that Hessian, so that one flat direction cannot collapse the region
DRAWS = 20  # for each point that is no step: places one radius from the middle step, from which the loneliest is taken

# The radius, as a share of the box.
FIRST_RADIUS, MOST_RADIUS = 0.2, 1.0
LEAST_RADIUS = 1e-5  # the last digit that simulators print; if there is more to gain, a descent gains it sooner
SHRINK, LEAST_SHRINK = 0.4, 0.5  # after a batch with no gain; and the most after a short step that gained
PATIENCE = 3  # iterations for which an infeasible centre may fail to improve on the island's best point

# When it ends.
MOST_SMOOTH_VARIABLES = 7  # on a smooth problem with more, or with constraints, exact gradients gain faster
MOST_MISSES = 5  # in a row, by which the radius has fallen a hundredfold
MOST_ITERATIONS, ITERATIONS_PER_VARIABLE = 20, 4  # beyond them it crawls, and other searches deserve a turn


@dataclass(frozen=True)
class TrustRegion:
    """Owns one search: the points that it knows, and the region in which it trusts their models."""

    centre: Population  # one point, which may be a little infeasible
    known: Population
    axes: Array  # of the region, as columns, for a radius of 1
    radius: float = FIRST_RADIUS
    misses: int = 0  # iterations in a row without a gain
    iterations: int = 0
    astray: int = 0  # iterations in a row that have not improved on the island's best point
    rough: bool = False  # as its first batch showed

    @staticmethod
    def among(known: Population, search: Search) -> "TrustRegion | None":
        """None if the problem does not suit it."""
        cube, form = free_cube(search), search.form
        if cube.dimension > MOST_VARIABLES or cube.discrete or form.noisy or form.equalities:
            return None
        return TrustRegion(best_of(known), known, np.eye(cube.dimension)) if len(known) <= MOST_BATCH else None

    def advance(self, leads: Population, batch: int, search: Search, rng: Generator) -> Asking["TrustRegion | None"]:
        """One iteration, or None at its end. `leads` are the island's best points, with any migrants."""
        cube, centre, radius, astray = free_cube(search), self.centre, self.radius, self.astray
        if centre.failed[0] or (leads.f[0, 0] < centre.f[0, 0] and leads.violation[0] <= centre.violation[0]):
            centre = leads[:1]
        elif astray >= PATIENCE and centre.violation[0] > leads.violation[0]:  # a watchdog: the merit has misled it
            distance = float(np.linalg.norm(cube.places(centre.x) - cube.places(leads.x[:1])))
            centre, radius, astray = leads[:1], SHRINK * min(radius, distance), 0
        n, origin, frame = cube.dimension, cube.places(centre.x[0]), radius * self.axes
        if (inverse := linalg.solve(frame, np.eye(n))) is None:
            return None

        def steps_to(points: Array) -> Array:
            return (cube.places(points) - origin) @ inverse.T

        nodes, known = int(NODES * (n + 1) * (n + 2) / 2) + 2, Population.join([centre, self.known, leads])
        known = known[_apart(steps_to(known.x), KEPT * nodes + batch)]
        offsets = steps_to(known.x)
        models = LocalModels.through(offsets, outputs(known, centre, search), nodes, frame, origin)
        steps = models.optima() if models else np.empty((0, n))

        probes = np.empty((0, n)) if self.iterations else roughness.probes(origin, rng)
        draws = rng.standard_normal((DRAWS * batch, n))
        draws = draws / np.linalg.norm(draws, axis=1, keepdims=True) + (steps[len(steps) // 2] if len(steps) else 0)
        draws = steps_to(cube.points(origin + draws @ frame.T, centre.x[0]))
        if models and (edge := models.subproblem.edge) is not None:  # mirrored, to where points succeed
            draws = draws - 2 * np.maximum(draws @ edge[:-1] - edge[-1], 0)[:, None] * edge[:-1]
        steps = steps[: batch - len(probes)]
        fillers = _loneliest(draws, np.vstack([offsets, steps]), batch - len(steps) - len(probes))
        trials = yield cube.points(np.vstack([probes, origin + np.vstack([steps, fillers]) @ frame.T]), centre.x[0])
        rough = self.rough or (bool(len(probes)) and roughness.is_rough(centre, trials, search))
        trials = trials[len(probes) :]

        astray = 0 if rank_key(best_of(trials)) < rank_key(leads) else astray + 1
        rivals, misses = Population.join([centre, trials]), self.misses
        if winner := models.best_row(outputs(rivals, centre, search), steps) if models else best_first(rivals)[0]:
            centre = rivals[winner : winner + 1]
            radius, misses = min(radius * max(float(np.linalg.norm(steps_to(centre.x))), LEAST_SHRINK), MOST_RADIUS), 0
        elif models or 2 * trials.failed.sum() >= len(trials):  # with no model yet, it needs points that succeed
            radius, misses = radius * SHRINK, misses + bool(models)
        if not rough and (n > MOST_SMOOTH_VARIABLES or search.form.constraints):
            return None
        ended = radius < LEAST_RADIUS or misses >= MOST_MISSES
        if ended or self.iterations >= MOST_ITERATIONS + ITERATIONS_PER_VARIABLE * n:
            return None
        known, axes = Population.join([known, trials]), self.axes
        if models and models.determined and not models.constrained:  # else the Hessian says little of the best shape
            axes = _stretched(axes, models.hessian)
        return TrustRegion(centre, known, axes, radius, misses, self.iterations + 1, astray, rough)


def _apart(offsets: Array, most: int) -> Array:
    """The nearest rows, first of all the centre's, without those that would spoil a model by lying on another."""
    lengths = np.linalg.norm(offsets, axis=1)
    order = np.argsort(lengths, kind="stable")
    order = order[(order == 0) | (lengths[order] > LEAST_GAP)]
    return order[distinct_rows(offsets[order])][:most]


def _stretched(axes: Array, hessian: Array) -> Array:
    """Longer where the objective curves less, at the same volume."""
    curvatures, vectors = linalg.eigh(hessian)
    curvatures = np.abs(curvatures) + TINY
    stretch = np.maximum(curvatures / curvatures.max(), 1 / MOST_CONDITION) ** (-METRIC_RATE / 2)
    return axes @ (vectors * (stretch / np.exp(np.log(stretch).mean()))) @ vectors.T


def _loneliest(draws: Array, taken: Array, count: int) -> Array:
    """Each is as far as can be from all points before it."""
    gaps = (draws**2).sum(axis=1) + ((taken**2).sum(axis=1) - 2 * draws @ taken.T).min(axis=1)
    rows = []
    for _ in range(count):
        rows.append(row := int(gaps.argmax()))
        gaps = np.minimum(gaps, ((draws - draws[row]) ** 2).sum(axis=1))
    return draws[rows]
