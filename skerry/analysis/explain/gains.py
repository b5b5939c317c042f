"""What easing a limit would gain: the problem is solved again on local models of the evaluations near the answer."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms import linalg
from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.kriging import Model, Prior
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within
from skerry.analysis.explain.nodes import standardised
from skerry.problems.population import Array

# Nodes are at least so far apart in the unit cube. Nobody knows at which scale the outputs are both smooth and more
# than rounding, so each is tried.
SPACINGS = (3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6)
GRADING = 0.05  # of a node's distance from the answer, which is added to its spacing
LEAST_NODES, NODES_A_VARIABLE, MOST_NODES = 20, 8, 300
FLATTEST = 1e-2  # of the objective's slope, in the unit cube: a direction with less curvature is given that much
FURTHEST = 2.0  # of a step, in the nodes' mean distances; beyond that, rounding passes for curvature
TIGHT = 1e-3  # in the unit cube: a limit that is nearer may have a multiplier
PARALLEL = 1e-3  # limits that meet at a smaller angle count as one
TOLERANCE = 0.2  # the share of a gain that its error may be
RIVAL = 3.0  # times the least error: an estimate that is so sure has a veto
MAJORITY, LEAST_AGREEING = 2, 3  # unless so many times as many agree: at the finest scales, rounding fakes sureness
DEVIATIONS = 2.0  # of the model, that count as its error
NEGLIGIBLE = 1e-2  # of what the same step down the objective's slope would gain; a tenth of it, if known well


class LocalProblem(NamedTuple):
    """Minimise the greatest of `costs`, while `excesses` and `walls` stay at most 0. The first row is the answer."""

    steps: Array  # (observations, variables): from the answer, in the unit cube
    costs: Array  # (observations, pieces)
    excesses: Array  # (observations, pieces)
    walls: Array  # how far the box reaches: up in each variable, then down


class _Estimate(NamedTuple):
    gain: float
    error: float
    scale: float  # what counts as a large gain for such a step


def gains(problem: LocalProblem, easings: list[Array]) -> list[float | None]:
    """Each easing has an amount for each excess and wall. None where the evaluations cannot tell its gain."""
    radii, count = np.linalg.norm(problem.steps, axis=1), problem.steps.shape[1]
    order, most = np.argsort(radii, kind="stable"), min(LEAST_NODES + NODES_A_VARIABLE * count, MOST_NODES)
    estimates, tried = [], set()
    widest = [_nearest_apart(problem.steps, order, spacing + GRADING * radii, most) for spacing in SPACINGS]
    for rows in (rows[:size] for rows in widest for size in (most, most // 2)):  # fewer leave out the far and wild
        if len(rows) >= count + 3 and rows.tobytes() not in tried:
            tried.add(rows.tobytes())
            try:
                model = _Quadratic(problem, rows)
                estimates.append([model.estimate(easing) for easing in easings])
            except linalg.BreakdownError:
                continue
    return [_trusted([own[number] for own in estimates]) for number in range(len(easings))]


def _nearest_apart(steps: Array, order: Array, spacings: Array, most: int) -> Array:
    """From the answer outwards, each row that keeps its spacing from those before it."""
    rows: list[int] = []
    while len(order) and len(rows) < most:
        rows.append(order[0])
        offsets = steps[order] - steps[order[0]]
        order = order[np.einsum("ij,ij->i", offsets, offsets) >= spacings[order] ** 2]
    return np.array(rows)


def _trusted(estimates: list[_Estimate | None]) -> float | None:
    """The surest, if that is sure enough and none that is nearly as sure contradicts it."""
    ranked = sorted((own for own in estimates if own and np.isfinite(own).all()), key=lambda own: own.error)
    if not ranked:
        return None
    gain, error, scale = ranked[0]
    rivals = ranked[1:2] + [other for other in ranked[2:] if other.error <= RIVAL * error]
    gaps = [abs(other.gain - gain) - other.error for other in rivals]
    against = sum(gap > TOLERANCE * abs(gain) for gap in gaps)
    if len(gaps) - against >= max(MAJORITY * against, LEAST_AGREEING):
        gaps = [gap for gap in gaps if gap <= TOLERANCE * abs(gain)]
    error = max([error, *gaps])
    if gain > 0 and error <= TOLERANCE * gain and gain > NEGLIGIBLE / 10 * scale:
        return gain
    return 0.0 if gain + error <= NEGLIGIBLE * scale else None


class _Quadratic:
    """Owns one step of sequential quadratic programming from the answer, on slopes and curvature from some rows.

    Its gain is the multiplier times the easing, less what curvature and other limits take away. So it also holds where
    the multipliers are not unique, as when two limits say the same.
    """

    def __init__(self, problem: LocalProblem, rows: Array) -> None:
        steps, costs, excesses, walls = problem
        count, self._costs = steps.shape[1], costs.shape[1]
        changes, units = standardised(np.hstack([costs, excesses])[rows])
        self._prior = Prior(steps[rows])
        model = self._prior.fitted(changes, warps.NONE)
        assert model.warps is not None
        slopes = model.at(np.zeros(count))[1] * model.warps.unit[:, None]
        # Costs are measured by the slope of the greatest, and a last variable bounds them all from above.
        leading, is_cost = costs[0].argmax(), np.arange(len(units)) < self._costs
        self._slope = float(np.linalg.norm(slopes[leading]) * units[leading]) or 1.0
        units = units / np.where(is_cost, self._slope, 1.0)
        sides = np.eye(count, count + 1)
        self._rows = np.vstack([np.column_stack([slopes * units[:, None], -1.0 * is_cost]), sides, -sides])
        self._room = np.concatenate([(costs[0].max() - costs[0]) / self._slope, np.maximum(-excesses[0], 0), walls])
        self._changes, self._noises = changes * units, model.noise
        self._amplitudes = model.amplitude * model.warps.unit * units

        # The multipliers that come nearest to balancing the slope give the Lagrangian, whose curvature counts.
        tight, self._pull = self._room <= TIGHT * np.linalg.norm(self._rows, axis=1), np.eye(count + 1)[-1]
        if (found := nearest_within(-self._pull, self._rows[tight], np.zeros(tight.sum()))) is None:
            raise linalg.BreakdownError
        multipliers = np.zeros(len(self._rows))
        multipliers[tight] = found[1]
        hessian = np.pad(self._lagrangian(multipliers).hessian(np.ones(1)), (0, 1))
        self._hessian, self._root = _convex(hessian, self._rows[multipliers > 0])
        self._balanced = -multipliers @ self._rows

    def _lagrangian(self, multipliers: Array) -> Model:
        return self._prior.pooled(self._changes @ multipliers[: self._changes.shape[1], None])

    def _solved(self, pull: Array, easing: Array | float) -> tuple[float, Array, Array] | None:
        """The least cost, its step, and the multipliers."""
        found = nearest_within(-pull @ self._root, self._rows @ self._root, self._room + easing)
        if found is None:
            return None
        step = self._root @ found[0]
        return float(pull @ step + step @ self._hessian @ step / 2), step[:-1], found[1]

    def estimate(self, easing: Array) -> _Estimate | None:
        """None if these nodes cannot speak for a step of that length."""
        easing = np.concatenate([np.zeros(self._costs), easing])
        eased, norms = np.flatnonzero(easing), np.linalg.norm(self._rows, axis=1)
        if not len(eased):
            return None
        row = eased[(self._room[eased] / easing[eased]).argmin()]
        reach = float(easing[row] / norms[row])
        across = self._rows[row, None, :-1] * reach / norms[row]  # the shortest step that uses the easing up
        if not reach <= FURTHEST * self._prior.size:
            return None
        if row < len(self._noises) and self._doubt(across, self._amplitudes[row], self._noises[row]) > easing[row]:
            return None
        # Once as if the answer were the exact optimum, and once from where the model has that. They should agree.
        found = [self._solved(pull, amount) for pull in (self._balanced, self._pull) for amount in (0.0, easing)]
        if len(solved := [own for own in found if own]) < len(found):
            return None
        before, after, free_before, free_after = solved
        gain, step, lagrangian = (
            before[0] - after[0],
            after[1] - before[1],
            self._lagrangian((before[2] + after[2]) / 2),
        )
        # If the model sees no reason to move, it must still know what a move across the limit would bring.
        places = step[None] if np.linalg.norm(step) >= reach / 2 else np.vstack([step, across])
        error = self._doubt(places, lagrangian.amplitude[0], lagrangian.noise[0])
        # The curvature at the answer may be an artefact that the model itself does not bear out over the whole step.
        (start, slope), (end, _) = lagrangian.at(0 * step), lagrangian.at(step)
        error += abs((end - start - slope @ step).item() - step @ lagrangian.hessian(np.ones(1)) @ step / 2)
        error += abs(free_before[0] - free_after[0] - gain)
        return _Estimate(gain * self._slope, error * self._slope, reach * self._slope)

    def _doubt(self, places: Array, amplitude: float, noise: float) -> float:
        return float(DEVIATIONS * amplitude * self._prior.deviations(places, noise).max())


def _convex(hessian: Array, held: Array) -> tuple[Array, Array]:
    """A Hessian that bends upwards along the `held` limits, and a root of the inverse of one that does so everywhere.

    At a minimum it may well bend down across them. That changes the gain, but not the step that the limits dictate.
    """
    squares, axes = linalg.eigh(held.T @ (held / (held * held).sum(axis=1)[:, None]))
    along, across = axes[:, squares < PARALLEL**2], axes[:, squares >= PARALLEL**2]
    curvatures, vectors = linalg.eigh(along.T @ hessian @ along)
    along, raised = along @ vectors, np.maximum(np.abs(curvatures), FLATTEST)
    hessian = hessian + (along * (raised - curvatures)) @ along.T
    across = across - (along / raised) @ along.T @ hessian @ across  # each with the best move along them
    curvatures, vectors = linalg.eigh(across.T @ hessian @ across)
    return hessian, np.hstack([along / np.sqrt(raised), across @ vectors / np.sqrt(np.maximum(curvatures, FLATTEST))])
