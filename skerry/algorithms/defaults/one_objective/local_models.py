"""What a trust region believes about the outputs near its centre. Lengths are in radii."""

import numpy as np

from skerry.algorithms.cube import TINY
from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.kriging import Model, Prior
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

FADING = 1e-3  # of far nodes; see `Prior`
MOST_LIMITS = 200  # those that are nearest to binding; each costs a model
FARTHEST_LIMIT = 10.0  # times its range over the nodes: one that is slacker than this cannot bind
WARP_NODES = 2  # for each variable; with fewer, any warp fits
LEAST_SLOPE = 1e-12  # of an output, in its warped unit
LEAST_FAILURES = 2  # a single one may be an accident, and marks no edge
OFFSET_SCALE = 10.0  # so that the edge's distance costs little beside its margin
FIT_FADING = 1e-3


class LocalModels:
    """Owns a model of the objective, or of each residual, and of each limit that may bind.

    `values` has the objective and then the limits, and the centre in its first row. A limit is divided by its slope,
    so that its value is a distance.
    """

    def __init__(self, offsets: Array, values: Array, residuals: Array | None, form: Formulation) -> None:
        equalities = form.equalities
        self.prior = prior = Prior(offsets, FADING if residuals is None else FIT_FADING, noisy=form.noisy)
        self._origin, self._values = np.zeros(offsets.shape[1]), values
        enough = len(offsets) > WARP_NODES * offsets.shape[1]
        if residuals is None:
            self._levels, self._objective = None, prior.fitted(values[:, :1], warps.UPPER if enough else warps.NONE)
        else:
            self._unit = float(np.sqrt(values[:, 0].mean())) or 1.0
            residuals = residuals / self._unit
            if residuals.shape[1] > len(residuals):  # a rotation keeps every sum of squares
                residuals = np.linalg.qr(residuals.T, mode="r").T
            self._levels, self._objective = residuals[0], prior.pooled(residuals - residuals[0])
        slack = -values[:, 1:].max(axis=0) / (np.ptp(values[:, 1:], axis=0) + TINY)
        self.columns = 1 + np.sort(np.argsort(slack, kind="stable")[: min(MOST_LIMITS, (slack < FARTHEST_LIMIT).sum())])
        self.is_equality = self.columns >= values.shape[1] - 2 * equalities
        self._limits: Model | None = None
        self._zeros = self._slopes = np.empty(0)
        if len(self.columns):
            # An equality's two sides must be bent alike, or they could exclude each other.
            self._limits = prior.fitted(
                values[:, self.columns], warps.BOTH if enough and not equalities else warps.NONE
            )
            assert self._limits.warps is not None
            self._zeros = self._limits.warps(np.zeros(len(self.columns)))
            self._slopes = np.maximum(np.linalg.norm(self._limits.at(self._origin)[1], axis=1), LEAST_SLOPE)

    @property
    def noise(self) -> float:
        return float(self._objective.noise[0])

    def objective(self, offset: Array) -> tuple[float, Array]:
        """Its value and gradient."""
        values, gradients = self._objective.at(offset)
        if self._levels is None:
            return values[0], gradients[0]
        values = values + self._levels
        return values @ values, 2 * values @ gradients

    def limits(self, offset: Array) -> tuple[Array, Array]:
        """Their values, and their gradients as rows."""
        if self._limits is None:
            return self._zeros, np.empty((0, len(offset)))
        values, gradients = self._limits.at(offset)
        return (values - self._zeros) / self._slopes, gradients / self._slopes[:, None]

    def predict(self, offsets: Array) -> tuple[Array, Array]:
        """The objective, and the worst limit's excess."""
        values = self._objective.predict(offsets)
        values = values[:, 0] if self._levels is None else ((values + self._levels) ** 2).sum(axis=1)
        if self._limits is None:
            return values, np.zeros(len(offsets))
        return values, ((self._limits.predict(offsets) - self._zeros) / self._slopes).max(axis=1, initial=0.0)

    def doubts(self, offset: Array) -> Array:
        """The standard error of each limit there."""
        assert self._limits is not None
        deviation = self.prior.deviations(offset[None], float(np.median(self._limits.noise)))[0]
        return self._limits.amplitude * np.sqrt(deviation**2 + self._limits.noise) / self._slopes

    def hessian(self) -> Array:
        """Of the objective. For a fit it is Gauss and Newton's."""
        if self._levels is None:
            return self._objective.hessian(np.ones(1))
        jacobian = self._objective.at(self._origin)[1]
        return 2 * jacobian.T @ jacobian

    def metric_gradient(self, active: Array) -> Array:
        """See `Model.metric_gradient`. The objective counts as much as each `active` limit."""
        gradient = self._objective.metric_gradient(self._objective.amplitude**2)
        if self._limits is None or not active.any():
            return gradient
        return (gradient + active.sum() * self._limits.metric_gradient(active.astype(float))) / (1 + active.sum())

    def blur(self, multipliers: Array, offsets: Array) -> float:
        """The noise of the merit, over the objective's range at these places. Near 1, a smaller region is no use."""
        model, values = self._objective, self.predict(offsets)[0]
        noise = model.amplitude * np.sqrt(model.noise)
        total = noise[0] if self._levels is None else 2 * np.linalg.norm(self._levels) * np.sqrt((noise**2).mean())
        if self._limits is not None:
            total += multipliers @ (self._limits.amplitude * np.sqrt(self._limits.noise) / self._slopes)
        return float(total / spread) if (spread := np.ptp(values)) > 0 else np.inf

    def penalties(self, penalty: float) -> Array:
        """For each limit, what a unit of its excess costs in the objective's own unit, if a radius costs `penalty`."""
        penalties, centre = np.zeros(self._values.shape[1] - 1), self._values[0]
        if self._limits is not None:
            assert self._limits.warps is not None
            warp = self._objective.warps
            scale = self._unit**2 if warp is None else np.exp(-warp.log_slopes(centre[:1]))
            rates = np.exp(self._limits.warps.log_slopes(np.maximum(centre[self.columns], 0))) / self._slopes
            penalties[self.columns - 1] = penalty * scale * rates
        return penalties


def failure_edge(offsets: Array, sound: Array) -> Array:
    """The plane with the widest margin between the nearest failures and successes, as a row. No row if there is none."""
    count = len(sound)
    while (~sound[:count]).sum() >= LEAST_FAILURES:
        signs = np.where(sound[:count], 1.0, -1.0)[:, None]
        rows = signs * np.column_stack([offsets[:count], np.full(count, OFFSET_SCALE)])
        if (found := nearest_within(np.zeros(rows.shape[1]), rows, -np.ones(count))) and found[0][:-1].any():
            normal, level = found[0][:-1], OFFSET_SCALE * found[0][-1]
            return np.append(normal, -level)[None] / np.linalg.norm(normal)
        count = 3 * count // 4  # the edge is curved, so only nearer points can be parted
    return np.empty((0, offsets.shape[1] + 1))
