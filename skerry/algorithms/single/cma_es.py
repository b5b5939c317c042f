"""The covariance matrix adaptation evolution strategy (Hansen and Ostermeier 2001), with restarts.

Names and equation numbers are those of Hansen's tutorial (2016). From top to bottom: the strategy's `Parameters`,
the search distribution and its update (`Gaussian`), one run with its bounds and stopping rules (`CmaRun`), and the
restarts (`CmaEs`). The distribution lives in the unit cube.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import choices, linalg, ranking
from skerry.algorithms.base import Asking, State, Step
from skerry.algorithms.convergence import CLOSE, CLOSED_IN, Convergence, Spot, is_negligible
from skerry.algorithms.cube import ROUNDING, Cube, free_cube, ordered_cube
from skerry.algorithms.restarting import Restarting, rank_key
from skerry.algorithms.search import Search
from skerry.algorithms.single.lq_model import QuadraticSurrogate
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population
from skerry.trees import stored_as

FIRST_SIGMA = 0.2  # of the box, so that a few deviations span it
MOST_FULL = 100  # variables; beyond them a full C takes too long to learn
MOST_MATRIX_VARIABLES = 5000  # beyond them a full C is refused, as it takes too much memory and time
MOST_DOUBLINGS = 9  # of lambda, so that a generation stays a small part of a long run
BOUND_PENALTY = 0.2  # the share of the ranks that a sample loses if every variable is a deviation outside the box
DISCRETE_DEVIATIONS = (0.1, 0.2)  # the range of a discrete variable's least deviation, in steps of its grid

# When a run ends.
WORST_CONDITION = 1e14  # of C; near 1e16 rounding swamps the shortest axis
LEAST_DEVIATION = 1e3  # times the cube's resolution; below it rounding distorts the samples
MOST_DEVIATION = 1e3  # times the box; sigma has diverged
FLAT_GENERATIONS = 5  # in a row whose best and median are one value: a plateau, where ranks say nothing
VALUE_TOLERANCE = 16 * ROUNDING  # relative; values that span less differ only by rounding
LEAST_PROMISE = 0.03  # recent values that span less than this share of the gap to the incumbent will not close it
STAGNATION_GRACE = 100  # further generations, in which C may be learning while values stand still; none under noise
STAGNATION_PERIOD = 5  # generations between two tests for stagnation, which sort the history
QUIET_SHARE = 0.3  # of TolFun's generations, over which a run that has converged is judged


def default_lambda(n: int) -> float:
    """The offspring of a generation, before rounding."""
    return 4 + 3 * math.log(n)


class Parameters(NamedTuple):
    """The weights and learning rates, which follow from the dimension and lambda."""

    w: Array  # by rank; the worse half's are negative, which is the active update
    mu: int
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float


@lru_cache(maxsize=64)
def parameters(n: int, lambda_: int, diagonal: bool) -> Parameters:
    """Equations 49 to 58. A diagonal has fewer entries to learn, and learns faster (Ros and Hansen 2008)."""
    mu = lambda_ // 2
    w_raw = math.log((lambda_ + 1) / 2) - np.log(np.arange(1, lambda_ + 1))
    positive, negative = w_raw[:mu], w_raw[mu:]
    mu_eff, mu_eff_minus = positive.sum() ** 2 / (positive**2).sum(), negative.sum() ** 2 / (negative**2).sum()
    faster = max(1.0, (n + 2) / 3) if diagonal else 1.0
    c_1 = faster * 2 / ((n + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
    alpha_mu, alpha_mu_eff = 1 + c_1 / c_mu, 1 + 2 * mu_eff_minus / (mu_eff + 2)
    alpha_pos_def = (1 - c_1 - c_mu) / (n * c_mu)
    # In the diagonal form the update is a factor, so no limit is needed to keep the variances positive.
    alpha = min(alpha_mu, alpha_mu_eff, math.inf if diagonal else alpha_pos_def)
    w = np.concatenate([positive / positive.sum(), -alpha * negative / negative.sum()])
    c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
    d_sigma = 1 + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    return Parameters(w, mu, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)


@dataclass(frozen=True, kw_only=True)
class Gaussian:
    """The search distribution with its evolution paths. A sample is `mean + sigma * scales * y`, with y ~ N(0, C).

    `scales` is not in the tutorial. The diagonal form learns it in place of C, and discrete variables widen it.
    """

    mean: Array
    sigma: float = stored_as("step")
    scales: Array
    C: Array | None = stored_as("shape")  # None in the diagonal form
    B_T: Array | None = stored_as("axes")  # B transposed: the eigenvectors of a recent C, one a row
    D: Array = stored_as("lengths")  # the roots of its eigenvalues, rising
    p_sigma: Array = stored_as("step_path")
    p_c: Array = stored_as("shape_path")
    g: int = stored_as("updates", default=0)  # the generation

    @staticmethod
    def isotropic(mean: Array, sigma: float, diagonal: bool) -> "Gaussian":
        ones, zeros, identity = np.ones(len(mean)), np.zeros(len(mean)), None if diagonal else np.eye(len(mean))
        return Gaussian(mean=mean, sigma=sigma, scales=ones, C=identity, B_T=identity, D=ones, p_sigma=zeros, p_c=zeros)

    @property
    def deviations(self) -> Array:
        """Of each variable."""
        return self.sigma * self.scales * (1.0 if self.C is None else np.sqrt(self.C.diagonal()))

    @property
    def degenerate(self) -> bool:
        return not self.D[-1] ** 2 < WORST_CONDITION * self.D[0] ** 2

    def sample(self, count: int, rng: Generator) -> Array:
        z = rng.standard_normal((count, len(self.mean)))
        return self.mean + self.sigma * self.scales * (z if self.B_T is None else z * self.D @ self.B_T)

    def whitened(self, moves: Array) -> Array:
        """The z that `sample` would turn into these moves from the mean."""
        y = moves / (self.sigma * self.scales)
        return y if self.B_T is None else y @ self.B_T.T / self.D

    def injected(self, places: Array) -> Array:
        """Places that were not sampled, drawn in to where a sample might lie (Hansen 2011)."""
        n, moves = len(self.mean), places - self.mean
        c_y = math.sqrt(n) + 2 * n / (n + 2)
        return self.mean + moves * c_y / np.maximum(np.linalg.norm(self.whitened(moves), axis=1), c_y)[:, None]

    def widened(self, least: Array) -> "Gaussian":
        """With at least these deviations."""
        return replace(self, scales=self.scales * np.maximum(1.0, least / self.deviations))

    def updated(self, ranked: Array) -> "Gaussian":
        """After a generation, given best first."""
        n, g = len(self.mean), self.g + 1
        w, mu, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu = parameters(n, len(ranked), self.C is None)
        moves = ranked - self.mean
        y, z = moves / (self.sigma * self.scales), self.whitened(moves)

        # Selection and recombination.
        mean = self.mean + w[:mu] @ moves[:mu]
        y_w, z_w = w[:mu] @ y[:mu], w[:mu] @ z[:mu]

        # Step-size control. The factor is at most e, which an injected point could otherwise exceed.
        p_sigma = _cumulated(self.p_sigma, z_w if self.B_T is None else z_w @ self.B_T, c_sigma, mu_eff)
        chi_n = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))  # the expected length of a standard normal
        length = math.sqrt(p_sigma @ p_sigma) / chi_n
        sigma = self.sigma * math.exp(min(1.0, c_sigma / d_sigma * (length - 1)))  # (44)

        # Covariance matrix adaptation.
        h_sigma = length / math.sqrt(1 - (1 - c_sigma) ** (2 * g)) < 1.4 + 2 / (n + 1)
        p_c = _cumulated(self.p_c, h_sigma * y_w, c_c, mu_eff)  # (45)
        w_circle = w.copy()
        w_circle[mu:] *= n / np.maximum((z[mu:] ** 2).sum(axis=1), 1e-30)  # (46); z is 0 for a point at the mean
        decay = c_1 * (1 - (not h_sigma) * c_c * (2 - c_c)) + c_mu * w.sum()
        scales, C, B_T, D = self.scales, self.C, self.B_T, self.D
        if C is None:
            change = c_1 * p_c**2 + c_mu * w_circle @ y**2 - decay
            factor = np.exp(np.clip(change, -1, 1) / 2)
            scales, p_c = scales * factor, p_c / factor
        else:
            C = (1 - decay) * C + c_1 * p_c[:, None] * p_c  # (47)
            C += c_mu * (y.T * w_circle) @ y
            # C changes slowly, so the costly decomposition can lag.
            if g % math.ceil(1 / (5 * n * (c_1 + c_mu))) == 0 and np.isfinite(C).all():
                eigenvalues, B = linalg.eigh(C)
                B_T, D = np.ascontiguousarray(B.T), np.sqrt(np.maximum(eigenvalues, 0.0))
        return Gaussian(mean=mean, sigma=sigma, scales=scales, C=C, B_T=B_T, D=D, p_sigma=p_sigma, p_c=p_c, g=g)


def _cumulated(path: Array, step: Array, c: float, mu_eff: float) -> Array:
    return (1 - c) * path + math.sqrt(c * (2 - c) * mu_eff) * step


@dataclass(frozen=True, kw_only=True)
class CmaRun:
    """One run, from its start until it has nothing more to give: its distribution, and the history that ends it."""

    gaussian: Gaussian
    lambda_: int = stored_as("batch")
    history: Array  # recent generations' best violation, best value and median value, one generation a row
    surrogate: QuadraticSurrogate | None  # only in `portfolio`
    odds: choices.OptionOdds | None = None  # likewise; without them an option's number counts as an integer

    @staticmethod
    def at(
        point: Array,
        sigma: float,
        lambda_: int,
        search: Search,
        *,
        diagonal: bool,
        surrogate: bool,
        odds: choices.OptionOdds | None = None,
    ) -> "CmaRun":
        cube = ordered_cube(search) if odds else free_cube(search)
        gaussian = _kept_moving(Gaussian.isotropic(cube.places(point), sigma, diagonal), lambda_, cube)
        model = QuadraticSurrogate.blank(cube.dimension) if surrogate else None
        return CmaRun(gaussian=gaussian, lambda_=lambda_, history=np.empty((0, 3)), surrogate=model, odds=odds)

    def generation(self, search: Search, rng: Generator, migrants: Population | None = None) -> Asking["CmaRun"]:
        """`migrants` are evaluated points from elsewhere. They rank first, and push the worst offspring out."""
        cube, gaussian, surrogate, lambda_, odds = (
            self._cube(search),
            self.gaussian,
            self.surrogate,
            self.lambda_,
            self.odds,
        )
        samples = gaussian.sample(lambda_ * (surrogate.oversampling if surrogate else 1), rng)
        places = samples.clip(0, 1)
        overshoot = (samples - places) / gaussian.deviations
        predicted = surrogate.predict(places, gaussian.whitened) if surrogate else None
        if predicted is None:
            samples = samples[:lambda_]
        else:  # the most promising are evaluated, and the others rank behind them as predicted
            order = _penalised(predicted.argsort(), overshoot)
            overshoot = overshoot[order]
            samples, places, predicted = samples[order], places[order], predicted[order[:lambda_]]
        points = cube.points(places[:lambda_])
        if odds:
            points = choices.with_options(points, odds.sample(lambda_, rng), search)
        offspring = yield points.copy()
        if (changed := np.flatnonzero((offspring.x != points).any(axis=1))).size:
            samples[changed] = gaussian.injected(cube.places(offspring.x[changed]))
        if surrogate:
            surrogate = surrogate.updated(cube.places(offspring.x), offspring.f[:, 0], predicted)
        order = ranking.best_first(offspring)
        line = [*rank_key(offspring, order[0]), offspring.f[order[lambda_ // 2], 0]]
        ranked = np.vstack([samples[_penalised(order, overshoot[:lambda_])], samples[lambda_:]])
        if migrants:
            ranked = np.vstack([gaussian.injected(cube.places(migrants.x)), ranked])[: len(ranked)]
        if not offspring.failed.all():  # or else their order means nothing
            gaussian = _kept_moving(gaussian.updated(ranked), lambda_, cube)
            odds = odds and odds.updated(choices.options_of(offspring.x[order], search))
        history = np.vstack([self.history[1 - self._patience(search) :], line])
        return CmaRun(gaussian=gaussian, lambda_=lambda_, history=history, surrogate=surrogate, odds=odds)

    def finished(self, search: Search, incumbent: Population | None = None) -> bool:
        """Whether it has converged, has stalled, or is settling at a value far above the incumbent's.

        Values are only compared with each other, so that no test depends on the objective's unit or zero.
        """
        gaussian, history, cube = self.gaussian, self.history, self._cube(search)
        if gaussian.degenerate or not LEAST_DEVIATION * cube.resolution < gaussian.deviations.max() < MOST_DEVIATION:
            return True
        if len(history) < FLAT_GENERATIONS:
            return False
        if (history[-FLAT_GENERATIONS:] == history[-1]).all() and history[-1, 1] == history[-1, 2]:
            return True
        window = self._window()
        recent = history[-window:]
        feasible = recent[:, 0] == 0
        scores = recent[feasible, 1] if feasible.any() else recent[:, 0]
        low, high = float(scores.min()), float(scores.max())
        if len(scores) >= window / 2:
            if len(recent) == window and high - low <= VALUE_TOLERANCE * abs(low):
                return True
            if incumbent is not None and rank_key(incumbent)[0] == 0:
                gap = low - (rank_key(incumbent)[1] if feasible.any() else 0.0)
                if np.ptp(scores[-(window // 2) :]) < LEAST_PROMISE * gap:
                    return True
        if len(history) < self._patience(search) or gaussian.g % STAGNATION_PERIOD:
            return False
        # Stagnation: no median of the history's last quarter is better than that of its first.
        quarter = len(history) // 4
        before, now = (np.sort(lines, axis=0)[quarter // 2] for lines in (history[:quarter], history[-quarter:]))
        return bool((now >= before).all())

    def spot(self, search: Search) -> Spot | None:
        """Its best recent value, at its mean."""
        violation, value = min(self.history[:, :2].tolist(), default=(1.0, 0.0))
        return None if violation else Spot(value, search.unit(self._middle(search)))

    def has_converged(self, search: Search, *, ended: bool) -> bool:
        mean, deviations = self.gaussian.mean, self.gaussian.deviations
        continuous = self._cube(search).grid_step == 0  # the others are kept moving
        extent = ((mean + deviations).clip(0, 1) - (mean - deviations).clip(0, 1))[continuous].max(initial=0.0) / 2
        count = FLAT_GENERATIONS - 1 if ended else math.ceil(QUIET_SHARE * self._window())
        if extent > CLOSE or len(recent := self.history[-count:]) < count:
            return False
        low, high = float(recent[:, 1].min()), float(recent[:, 2 if continuous.all() else 1].max())
        return bool(0 < 10 * extent < CLOSED_IN) or (not recent[:, 0].any() and is_negligible(high - low, low))

    def favourite(self, search: Search) -> Array | None:
        """The mean, which averages over noise as no sample does. None while the run is young."""
        return None if len(self.history) < FLAT_GENERATIONS else self._middle(search)

    def _middle(self, search: Search) -> Array:
        point = self._cube(search).points(self.gaussian.mean[None])
        if self.odds:
            point = choices.with_options(point, np.array([chances.argmax() for chances in self.odds.chances]), search)
        return point[0]

    def _cube(self, search: Search) -> Cube:
        return ordered_cube(search) if self.odds else free_cube(search)

    def _window(self) -> int:
        """The generations over which the tutorial's TolFun compares values."""
        return 10 + math.ceil(30 * len(self.gaussian.mean) / self.lambda_)

    def _patience(self, search: Search) -> int:
        """The generations over which stagnation is judged."""
        return 2 * self._window() + (0 if search.form.noisy else STAGNATION_GRACE)


def _penalised(order: Array, overshoot: Array) -> Array:
    """The order once each row has lost ranks for lying outside the box, by `overshoot` deviations.

    Such a sample is evaluated at the nearest point of the box. The penalty keeps the mean near an optimum on a
    bound. Unlike folding space at the bounds, it makes no mirror images in which a learnt C is wrong.
    """
    if not overshoot.any():
        return order
    scores = np.arange(len(order)) / len(order) + BOUND_PENALTY * (overshoot[order] ** 2).mean(axis=1)
    return order[scores.argsort(kind="stable")]


def _kept_moving(gaussian: Gaussian, lambda_: int, cube: Cube) -> Gaussian:
    """A discrete variable must go on trying its neighbours, or it freezes once its deviation is under a step."""
    if not cube.discrete:
        return gaussian
    low, high = DISCRETE_DEVIATIONS
    mu_eff = parameters(cube.dimension, lambda_, False).mu_eff
    return gaussian.widened(cube.grid_step * min(high, max(low, mu_eff / cube.dimension)))


@dataclass(frozen=True)
class CmaState(State):
    """The best points so far, and the open run."""

    run: CmaRun | None = stored_as("strategy", default=None)  # None between two runs
    runs: int = 0  # how many have begun
    migrant: Population | None = stored_as("guest", default=None)  # a new incumbent, for the next generation
    convergence: Convergence = field(default_factory=Convergence)


@dataclass(frozen=True, kw_only=True)
class CmaEs(Restarting[CmaState]):
    """Learns the shape of the valley from the ranks of normally distributed samples.

    It has the active update, and doubles its population at each restart (Auger and Hansen 2005).

    step_size: the first deviation, as a share of each variable's range.
    diagonal: learn only each variable's scale, in linear time. By default, above 100 variables.
    """

    name = "cma-es"
    state_type = CmaState

    step_size: float = FIRST_SIGMA
    diagonal: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(step_size=checks.real_number("step_size", self.step_size, 1e-12, 1))
        if self.diagonal is not None:
            self._set(diagonal=checks.flag("diagonal", self.diagonal))

    def default_size(self, form: Formulation) -> int:
        return int(default_lambda(len(form.variables)))

    def prepared(self, form: Formulation) -> Self:
        count = len(form.variables)
        if self.diagonal is False and count > MOST_MATRIX_VARIABLES:
            raise InputError(f"a full covariance of {count:,} variables is too large to learn; set diagonal to true")
        return replace(super().prepared(form), diagonal=count > MOST_FULL if self.diagonal is None else self.diagonal)

    def step(self, state: CmaState, search: Search, rng: Generator) -> Step[CmaState]:
        done = yield from self._advance(self._generation(state, search, rng), search, rng)
        runs, known = (
            state.runs + (state.run is None),
            state.convergence.after(state.run, done.run, search, separate=True),
        )
        return CmaState(self._elite(state, done), done.run, runs, convergence=known)

    def _convergence(self, state: CmaState, search: Search) -> Convergence:
        return state.convergence.with_open([state.run], search)

    def _generation(self, state: CmaState, search: Search, rng: Generator) -> Asking[CmaRun | None]:
        run = state.run
        if run is None:
            point = search.uniform(1, rng)[0] if state.runs else state.population.x[0]
            lambda_ = self.size * 2 ** min(state.runs, MOST_DOUBLINGS)
            run = CmaRun.at(point, self.step_size, lambda_, search, diagonal=bool(self.diagonal), surrogate=False)
        run = yield from run.generation(search, rng, state.migrant)
        return None if run.finished(search) else run

    def _overtaken(self, state: CmaState) -> CmaState:
        return replace(state, migrant=state.population[:1])


ALGORITHMS = [CmaEs]
