"""One run of CMA-ES, from its start until it has nothing more to give."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry.algorithms import ranking
from skerry.algorithms.cube import ROUNDING, Cube, free_cube
from skerry.algorithms.restarting import Asking, standing
from skerry.algorithms.search import Search
from skerry.algorithms.single.gaussian import Gaussian, rates
from skerry.algorithms.single.lq_model import Surrogate
from skerry.problems.population import Array, Population

MOST_FULL = 100  # variables; beyond them a full covariance takes too long to learn
MOST_DOUBLINGS = 9
HOPE = 0.03  # a run ends when its recent values span less than this share of its gap to the best known
PENALTY = 0.2  # the share of the ranks that a sample loses if every variable is a deviation outside the box


def _penalised(order: Array, overshoot: Array) -> Array:
    """The order once each row has lost ranks for lying outside the box, by `overshoot` deviations.

    Such a sample is evaluated at the nearest point of the box. The penalty keeps the mean near an optimum on a
    bound. Unlike folding space at the bounds, it makes no mirror images in which a learnt shape is wrong.
    """
    if not overshoot.any():
        return order
    scores = np.arange(len(order)) / len(order) + PENALTY * (overshoot[order] ** 2).mean(axis=1)
    return order[scores.argsort(kind="stable")]


@dataclass(frozen=True)
class Strategy:
    gaussian: Gaussian
    batch: int
    history: Array  # recent generations' best violation, best value and median value, one generation a row
    surrogate: Surrogate | None

    @staticmethod
    def at(point: Array, step: float, batch: int, search: Search, *, diagonal: bool, surrogate: bool) -> "Strategy":
        cube = free_cube(search)
        gaussian = Gaussian.round(cube.places(point), step, diagonal)
        model = Surrogate.blank(cube.dimension) if surrogate else None
        return Strategy(_kept_moving(gaussian, batch, cube), batch, np.empty((0, 3)), model)

    def centre(self, search: Search) -> Array:
        return free_cube(search).points(self.gaussian.mean[None])[0]

    def generation(self, search: Search, rng: Generator, guests: Population | None = None) -> Asking["Strategy"]:
        """`guests` are evaluated points from elsewhere, which compete with the offspring."""
        cube, gaussian, surrogate, batch = free_cube(search), self.gaussian, self.surrogate, self.batch
        free = gaussian.sample(batch * (surrogate.choice if surrogate else 1), rng)
        places = free.clip(0, 1)
        overshoot = (free - places) / gaussian.deviations
        forecast = surrogate.forecast(places, gaussian) if surrogate else None
        if forecast is None:
            free = free[:batch]
        else:
            order = _penalised(forecast.argsort(), overshoot)
            overshoot = overshoot[order]
            free, places, forecast = free[order], places[order], forecast[order[:batch]]
        points = cube.points(places[:batch])
        offspring = yield points.copy()
        if (other := np.flatnonzero((offspring.x != points).any(axis=1))).size:
            free[other] = gaussian.reachable(cube.places(offspring.x[other]))
        if surrogate:
            surrogate = surrogate.told(cube.places(offspring.x), offspring.f[:, 0], forecast)
        order = ranking.best_first(offspring)
        line = [*standing(offspring, order[0]), offspring.f[order[batch // 2], 0]]
        ranked = np.vstack([free[_penalised(order, overshoot[:batch])], free[batch:]])
        if guests:
            seats = gaussian.reachable(cube.places(guests.x))
            ranked = np.vstack([seats, ranked])[: len(ranked)]
        if not offspring.failed.all():
            gaussian = _kept_moving(gaussian.updated(ranked), batch, cube)
        history = np.vstack([self.history[1 - self._patience(search) :], line])
        return Strategy(gaussian, batch, history, surrogate)

    def _window(self) -> int:
        return 10 + math.ceil(30 * len(self.gaussian.mean) / self.batch)

    def _patience(self, search: Search) -> int:
        return 2 * self._window() + (0 if search.form.noisy else 100)

    def finished(self, search: Search, rival: Population | None = None) -> bool:
        """Whether it has converged, stalls, or is settling at a value far above that of the point `rival`.

        Values are only compared with each other, so that no test depends on the objective's unit or zero.
        """
        gaussian, history, cube = self.gaussian, self.history, free_cube(search)
        if gaussian.degenerate or not 1e3 * cube.resolution < gaussian.deviations.max() < 1e3:
            return True
        if len(history) < 5:
            return False
        if (history[-5:] == history[-1]).all() and history[-1, 1] == history[-1, 2]:
            return True
        window = self._window()
        recent = history[-window:]
        feasible = recent[:, 0] == 0
        scores = recent[feasible, 1] if feasible.any() else recent[:, 0]
        low, high = float(scores.min()), float(scores.max())
        if len(scores) >= window / 2:
            if len(recent) == window and high - low <= 16 * ROUNDING * abs(low):
                return True
            if rival is not None and standing(rival)[0] == 0:
                gap = low - (standing(rival)[1] if feasible.any() else 0.0)
                if np.ptp(scores[-(window // 2) :]) < HOPE * gap:
                    return True
        if len(history) < self._patience(search) or gaussian.updates % 5:
            return False
        part = len(history) // 4
        before, now = (np.sort(lines, axis=0)[part // 2] for lines in (history[:part], history[-part:]))
        return bool((now >= before).all())


def _kept_moving(gaussian: Gaussian, batch: int, cube: Cube) -> Gaussian:
    """A discrete variable must go on trying its neighbours, or it freezes once its deviation is under a step."""
    if not cube.discrete:
        return gaussian
    mass = rates(cube.dimension, batch, False).mass
    return gaussian.widened(cube.grain * min(0.2, max(0.1, mass / cube.dimension)))
