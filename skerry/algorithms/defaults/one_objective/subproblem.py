"""The best step that a trust region's models promise. Lengths are in radii, from the region's centre."""

from typing import Any

import numpy as np

from skerry.algorithms import linalg
from skerry.algorithms.cube import TINY
from skerry.algorithms.defaults.one_objective.local_models import LocalModels
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within
from skerry.algorithms.defaults.one_objective.region import Region
from skerry.algorithms.threads import one_thread
from skerry.problems.population import Array

CAUTION = 0.5  # standard errors by which a step stays inside each limit
LEAST_MARGIN, MOST_MARGIN = 1e-4, 0.1  # times the reach: the solver has its errors, and a poor model must not bar all
ACTIVE = 0.05  # a limit that is nearer than this to a step is taken to hold it
PENALTY_FACTOR, LEAST_PENALTY = 1.5, 0.1  # a merit is exact only if its penalty exceeds the multipliers' sum
MOST_PENALTY = 1e3  # times the objective's slope: where the limits contradict each other, only they count
ELASTIC = 10.0  # the same within the solver, which fails on a large one; if need be, the objective shrinks instead
ITERATIONS, PRECISION = 25, 1e-7  # the models are only estimates, so a rough solution will do
EQUALITY_SHARE = 0.9  # of the way from its tolerance to its middle, which is as far inside as a step can aim
DAMPINGS = np.logspace(-12, 0, 25)  # times the slope over the reach: those that are tried, for a step within reach


class Subproblem:
    """Owns the search on the models, within the region's planes. It leaves the options of a `Choice` as they are."""

    def __init__(self, models: LocalModels, region: Region) -> None:
        self._models, self.region, self._planes, self._n = models, region, region.planes, region.dimension
        self._origin = models.origin
        self.hessian = models.hessian()[: self._n, : self._n]
        self._level, gradient = models.objective(self._origin)
        self._gradient = gradient[: self._n]
        # Near a minimum the objective has no slope, and its curvature sets the scale.
        self._slope = max(float(np.linalg.norm(self._gradient)), ACTIVE * float(np.abs(self.hessian).max())) or 1.0

    def best_within(self, reach: float, base: Array | None = None, directions: Array | None = None) -> Array:
        """From `base`, along the columns of `directions`. If none is feasible, the least violating."""
        base = self._origin if base is None else base
        basis, gain = self._scaled(reach, np.eye(self._n) if directions is None else directions)
        margins = np.full(len(self._models.columns), LEAST_MARGIN * reach)
        moves = self._solved(reach, base, basis, gain, margins, np.zeros(basis.shape[1]))
        if len(margins):
            if self._models.limits(base + basis @ moves)[0].max() > 0:
                gain *= MOST_PENALTY / ELASTIC
            margins = np.clip(CAUTION * self._models.doubts(base + basis @ moves), margins, MOST_MARGIN * reach)
            moves = self._solved(reach, base, basis, gain, margins, moves)
        return base + basis @ moves

    def multipliers(self, step: Array) -> tuple[Array, float]:
        """Each limit's at that step, and the penalty on the worst excess that makes a merit exact there.

        Ranking by feasibility alone would refuse every long step along a curved limit.
        """
        (values, gradients), n = self._models.limits(step), self._n
        multipliers, active = np.zeros(len(values)), values > -ACTIVE - MOST_MARGIN
        if values.max(initial=0.0) > ACTIVE * LEAST_MARGIN:
            return active * self._slope, MOST_PENALTY * self._slope
        if active.any():
            walls = self._planes[self._planes[:, -1] - self._planes[:, :-1] @ step[:n] < ACTIVE, :-1]
            rows, pull = np.vstack([gradients[active, :n], walls]), -self._models.objective(step)[1][:n]
            found = nearest_within(pull / self._slope, rows, np.zeros(len(rows)))
            multipliers[active] = self._slope * (found[1][: active.sum()] if found else 1 / active.sum())
        return multipliers, max(PENALTY_FACTOR * multipliers.sum(), LEAST_PENALTY * self._slope)

    def _scaled(self, reach: float, directions: Array) -> tuple[Array, float]:
        """A basis in which the damped Newton step has length 1, and that step's gain. SLSQP is quick only then."""
        curvatures, vectors = linalg.eigh(directions.T @ self.hessian @ directions)
        vectors = directions @ vectors
        slopes, curvatures, gain = self._gradient @ vectors, np.abs(curvatures), self._slope * reach
        if len(self._models.columns):  # the limits decide the step's length
            curvatures = curvatures + self._slope / reach
        else:
            damped = curvatures + DAMPINGS[:, None] * (np.linalg.norm(slopes) / reach + TINY)
            curvatures = damped[(np.linalg.norm(slopes / damped, axis=1) <= reach).argmax()]
            gain = float(slopes @ (slopes / curvatures)) + TINY
        basis = np.zeros((len(self._origin), len(curvatures)))
        basis[: self._n] = vectors * np.minimum(np.sqrt(gain / curvatures), 10 * reach)
        return basis, gain

    def _solved(self, reach: float, base: Array, basis: Array, gain: float, margins: Array, start: Array) -> Array:
        """With limits, a last variable is the worst excess, so that there is always a solution."""
        from scipy.optimize import minimize

        models, elastic, count = self._models, bool(len(margins)), len(start)
        room = self._planes[:, -1] - self._planes[:, :-1] @ base[: self._n]
        walls, room = self._planes[room < reach, :-1] @ basis[: self._n] / reach, room[room < reach] / reach
        margins = np.minimum(margins, EQUALITY_SHARE * models.room)
        ball, latest = basis.T @ basis / reach**2, {}

        def objective(moves: Array) -> tuple[float, Array]:
            value, gradient = models.objective(base + basis @ moves[:count])
            value, gradient = (value - self._level) / gain, gradient @ basis / gain
            return (value + ELASTIC * moves[-1], np.append(gradient, ELASTIC)) if elastic else (value, gradient)

        def slack(moves: Array) -> tuple[Array, Array]:
            if (key := moves.tobytes()) not in latest:  # the solver asks for each part of one point in turn
                own = moves[:count]
                values, rows = [[(1 - own @ ball @ own) / 2], room - walls @ own], np.vstack([-ball @ own, -walls])
                if elastic:
                    limits, gradients = models.limits(base + basis @ own)
                    values += [moves[-1] - (limits + margins) / reach, moves[-1:]]
                    rows = np.vstack([rows, -gradients @ basis / reach, np.zeros(count)])
                    excess = np.concatenate([np.zeros(len(room) + 1), np.ones(len(margins)), [1.0]])
                    rows = np.column_stack([rows, excess])
                latest[key] = np.concatenate(values), rows
            return latest[key]

        first = start
        if elastic:
            first = np.append(start, max((models.limits(base + basis @ start)[0] + margins).max(), 0) / reach)
        limits: dict[str, Any] = {
            "type": "ineq",
            "fun": lambda moves: slack(moves)[0],
            "jac": lambda moves: slack(moves)[1],
        }
        options = {"maxiter": ITERATIONS, "ftol": PRECISION}
        with one_thread():  # the import may have loaded another BLAS
            found = minimize(objective, first, jac=True, method="SLSQP", constraints=limits, options=options).x[:count]
        return found / max(1.0, float(np.sqrt(found @ ball @ found))) if np.isfinite(found).all() else start
