"""What a trust region believes about the outputs near its centre. Lengths are in radii."""

import numpy as np

from skerry.algorithms.cube import TINY
from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.kriging import Model, Prior
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

FADING = 1e-3  # of far nodes; see `Prior`
MOST_LIMITS = 200  # those that are nearest to binding; each costs a model
FARTHEST_LIMIT = 10.0  # times its range over the nodes: one that is slacker than this cannot bind
WARP_NODES = 2  # for each variable; with fewer, any warp fits
LEAST_SLOPE = 1e-12  # of an output, in its warped unit


class LocalModels:
    """Owns a model of the objective, or of each residual, and of each limit that may bind.

    `values` has the objective and then the limits, and the centre in its first row. A limit is divided by its slope,
    so that its value is a distance.
    """

    def __init__(self, offsets: Array, values: Array, residuals: Array | None, form: Formulation) -> None:
        self.prior = prior = Prior(offsets, FADING, noisy=form.noisy)
        self.origin, self._centre, self.is_fit = np.zeros(offsets.shape[1]), values[0], residuals is not None
        enough = len(offsets) > WARP_NODES * offsets.shape[1]
        self._levels: Array | None = None  # the residuals at the centre
        if residuals is None:
            self._objective = prior.fitted(values[:, :1], warps.UPPER if enough else warps.NONE)
        else:
            self._unit = float(np.sqrt(values[:, 0].mean())) or 1.0
            scaled = residuals / self._unit
            if scaled.shape[1] > len(scaled):  # a rotation keeps every sum of squares
                scaled = np.asarray(np.linalg.qr(scaled.T, mode="r")).T
            self._levels, self._objective = scaled[0], prior.pooled(scaled - scaled[0])
        sides = values.shape[1] - 2 * form.equalities  # the first column that is a side of an equality
        slack = -values[:, 1:sides].max(axis=0) / (np.ptp(values[:, 1:sides], axis=0) + TINY)
        nearest = np.argsort(slack, kind="stable")[: min(MOST_LIMITS, (slack < FARTHEST_LIMIT).sum())]
        self.columns = np.concatenate([1 + np.sort(nearest), np.arange(sides, values.shape[1])])
        self._limits: Model | None = None
        self._zeros = self._slopes = self.room = np.empty(0)
        if len(self.columns):
            # An equality's two sides must be bent alike, or they could exclude each other.
            family = warps.BOTH if enough and not form.equalities else warps.NONE
            self._limits = prior.fitted(values[:, self.columns], family)
            assert self._limits.warps is not None
            self._zeros = self._limits.warps(np.zeros(len(self.columns)))
            self._slopes = np.maximum(np.linalg.norm(self._limits.at(self.origin)[1], axis=1), LEAST_SLOPE)
            rates = np.exp(self._limits.warps.log_slopes(np.zeros(1))) / self._slopes
            self.room = np.where(self.columns < sides, np.inf, form.tolerance * rates)  # inside each limit

    @property
    def noise(self) -> float:
        return float(self._objective.noise[0])

    def objective(self, offset: Array) -> tuple[float, Array]:
        """Its value and gradient."""
        values, gradients = self._objective.at(offset)
        if self._levels is None:
            return values[0], gradients[0]
        values = values + self._levels
        return float(values @ values), 2 * values @ gradients

    def limits(self, offset: Array) -> tuple[Array, Array]:
        """Their values, and their gradients as rows."""
        if self._limits is None:
            return self._zeros, np.empty((0, len(offset)))
        values, gradients = self._limits.at(offset)
        return (values - self._zeros) / self._slopes, gradients / self._slopes[:, None]

    def predict(self, offsets: Array, caution: float = 0.0) -> tuple[Array, Array]:
        """The objective, and the worst limit's excess if each is higher by so many deviations of its noise."""
        values = self._objective.predict(offsets)
        values = values[:, 0] if self._levels is None else ((values + self._levels) ** 2).sum(axis=1)
        if self._limits is None:
            return values, np.zeros(len(offsets))
        limits = self._limits.predict(offsets) + caution * self._limits.amplitude * np.sqrt(self._limits.noise)
        return values, ((limits - self._zeros) / self._slopes).max(axis=1, initial=0.0)

    def doubts(self, offset: Array) -> Array:
        """The standard error of each limit there."""
        assert self._limits is not None
        deviation = self.prior.deviations(offset[None], float(np.median(self._limits.noise)))[0]
        return self._limits.amplitude * np.sqrt(deviation**2 + self._limits.noise) / self._slopes

    def hessian(self) -> Array:
        """Of the objective. For a fit it is Gauss and Newton's."""
        if self._levels is None:
            return self._objective.hessian(np.ones(1))
        jacobian = self._objective.at(self.origin)[1]
        return 2 * jacobian.T @ jacobian

    def metric_gradient(self, multipliers: Array) -> Array:
        """See `Model.metric_gradient`. Each output counts by the error that it brings to the merit.

        One that is modelled exactly, as a linear one is, would only squeeze the region flat.
        """
        errors = self._objective.errors() * (1.0 if self._levels is None else 2 * np.abs(self._levels).mean())
        gradient, own = self._objective.metric_gradient(self._objective.amplitude**2), errors @ errors
        if self._limits is None or not multipliers.any():
            return gradient
        shares = (multipliers * self._limits.errors() / self._slopes) ** 2
        return (own * gradient + shares.sum() * self._limits.metric_gradient(shares)) / (own + shares.sum() + TINY)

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
        penalties, centre = np.zeros(len(self._centre) - 1), self._centre
        if self._limits is not None:
            assert self._limits.warps is not None
            rates = np.exp(self._limits.warps.log_slopes(np.maximum(centre[self.columns], 0))) / self._slopes
            penalties[self.columns - 1] = penalty * self._scale * rates
        return penalties

    def least(self, step: Array, multipliers: Array) -> float:
        """The objective in its own unit at that step, had it gone right up to the limits that hold it."""
        gain = self.objective(self.origin)[0] - self.objective(step)[0] - multipliers @ self.limits(step)[0]
        return float(self._centre[0] - self._scale * gain)

    @property
    def _scale(self) -> float:
        """The objective's own units in one of the model's, at the centre."""
        warp = self._objective.warps
        return self._unit**2 if warp is None else np.exp(-warp.log_slopes(self._centre[:1])).item()
