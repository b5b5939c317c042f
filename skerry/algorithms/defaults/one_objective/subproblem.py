"""The best step that a trust region's models promise. Lengths are in radii, from the region's centre."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skerry.algorithms.cube import TINY
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within
from skerry.algorithms.defaults.one_objective.rbf import Rbf
from skerry.algorithms.threads import one_thread
from skerry.problems.population import Array

MARGIN = 0.002  # times the reach squared, as the model's error grows: how far inside its limits a step aims
ACTIVE = 0.05  # a limit that is nearer than this to a step is taken to hold it
PENALTY_FACTOR, LEAST_PENALTY = 1.5, 0.1  # a merit is exact only if its penalty exceeds the multipliers' sum
FARTHEST_LIMIT = 10.0  # one that is more radii away than this cannot bind
ITERATIONS, PRECISION = 30, 1e-9  # the models are only estimates, so a rough solution will do
LEAST_SLOPE = 1e-12  # of an output that has been scaled to a spread of 1


class Subproblem:
    """Owns the models, with each output divided by its slope so that a constraint's value is a distance.

    `model` has the objective and then the constraints. Beyond the plane `edge`, if there is one, points fail.
    `frame` turns a step into a move from `centre` in the unit cube.
    """

    def __init__(self, model: Rbf, edge: Array | None, frame: Array, centre: Array) -> None:
        self._model, self.edge, self._latest = model, edge, b""
        levels, slopes = model(np.zeros(len(centre)))
        self._scales = np.maximum(np.linalg.norm(slopes, axis=1), LEAST_SLOPE)
        self._scales[0] = max(self._scales[0], 0.1 * np.abs(model.hessian()).max())  # near a minimum it has no slope
        self._limits = 1 + np.flatnonzero(levels[1:] / self._scales[1:] > -FARTHEST_LIMIT)
        widths = np.tile(np.linalg.norm(frame, axis=1), 2)
        room = np.concatenate([1 - centre, centre]) / widths
        near = room < FARTHEST_LIMIT
        self._walls, self._room = (np.vstack([frame, -frame]) / widths[:, None])[near], room[near]

    def best_within(self, reach: float, start: Array) -> Array:
        """Where the models allow no feasible point, the least violating."""
        margin, step = MARGIN * reach**2, start
        region = _inequality(lambda step: self._region(step, reach))
        if self._excess(step, 0.0)[0]:
            step = _minimum(lambda step: self._excess(step, 2 * margin), step, [region])
        if not self._excess(step, 0.0)[0]:
            limits = [_inequality(lambda step: self._slack(step, margin))] * bool(len(self._limits))
            step = _minimum(self._objective, step, [region, *limits])
        return step * min(1.0, reach / (float(np.linalg.norm(step)) + TINY))

    def merits(self, values: Array, step: Array) -> Array:
        """For rows of true outputs: the objective plus a penalty on the worst violation, which suits `step`.

        Ranking by feasibility alone would refuse every long step along a curved limit.
        """
        values, (predicted, gradients) = values / self._scales, self._outputs(step)
        worst = values[:, 1:].max(axis=1, initial=0.0)
        if predicted[1:].max(initial=0.0) > ACTIVE * MARGIN:
            return worst
        active = gradients[1:][predicted[1:] > -ACTIVE]
        rows = np.vstack([active, self._walls[self._room - self._walls @ step < ACTIVE]])
        found = nearest_within(-gradients[0], rows, np.zeros(len(rows)))
        penalty = PENALTY_FACTOR * found[1][: len(active)].sum() if found else 1.0
        return values[:, 0] + max(penalty, LEAST_PENALTY) * worst

    def _outputs(self, step: Array) -> tuple[Array, Array]:
        if step.tobytes() != self._latest:  # the solver asks for each part of one point in turn
            values, gradients = self._model(step)
            self._latest, self._scaled = step.tobytes(), (values / self._scales, gradients / self._scales[:, None])
        return self._scaled

    def _objective(self, step: Array) -> tuple[Array, Array]:
        values, gradients = self._outputs(step)
        return values[0], gradients[0].copy()

    def _slack(self, step: Array, margin: float) -> tuple[Array, Array]:
        values, gradients = self._outputs(step)
        return -values[self._limits] - margin, -gradients[self._limits]

    def _excess(self, step: Array, margin: float) -> tuple[Array, Array]:
        slack, gradients = self._slack(step, margin)
        short = np.minimum(slack, 0)
        return short @ short, 2 * short @ gradients

    def _region(self, step: Array, reach: float) -> tuple[Array, Array]:
        """Positive within reach, within the box, and where points succeed."""
        parts = [
            ([(reach**2 - step @ step) / (2 * reach)], -step / reach),
            (self._room - self._walls @ step, -self._walls),
        ]
        if self.edge is not None:
            parts.append(([self.edge[-1] - self.edge[:-1] @ step], -self.edge[:-1]))
        values, gradients = zip(*parts, strict=True)
        return np.concatenate(values), np.vstack(gradients)


def _inequality(function: Callable[[Array], tuple[Array, Array]]) -> dict[str, Any]:
    return {"type": "ineq", "fun": lambda step: function(step)[0], "jac": lambda step: function(step)[1]}


def _minimum(function: Callable[[Array], tuple[Array, Array]], start: Array, limits: list[dict[str, Any]]) -> Array:
    from scipy.optimize import minimize

    options = {"maxiter": ITERATIONS, "ftol": PRECISION}
    with one_thread():  # the import may have loaded another BLAS
        found: Array = minimize(function, start, jac=True, method="SLSQP", constraints=limits, options=options).x
    return found if np.isfinite(found).all() else start
