"""What easing a limit would gain: the problem is solved again on local models of the evaluations near the answer."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms import linalg
from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.kriging import Prior
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within
from skerry.analysis.explain.nodes import standardised
from skerry.problems.population import Array

# Nodes are at least so far apart in the unit cube. Nobody knows at which scale the outputs are both smooth and more
# than rounding, so each is tried.
SPACINGS = (3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5, 1e-6)
GRADING = 0.05  # of a node's distance from the answer, which is added to its spacing
LEAST_NODES, NODES_A_VARIABLE, MOST_NODES = 20, 8, 300
FLATTEST = 1e-2  # of the objective's slope, in the unit cube: a direction with less curvature is given that much
TOLERANCE = 0.2  # the share of a gain that its error may be
DEVIATIONS = 2.0  # of the model, that count as its error
NEGLIGIBLE = 1e-2  # of what the same step down the objective's slope would gain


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
    for spacing in SPACINGS:
        rows = _nearest_apart(problem.steps, order, spacing + GRADING * radii, most)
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
    """The surest, if that is sure enough and the next does not contradict it."""
    ranked = sorted((own for own in estimates if own and np.isfinite(own).all()), key=lambda own: own.error)
    if not ranked:
        return None
    gain, error, scale = ranked[0]
    for other in ranked[1:2]:
        error = max(error, abs(other.gain - gain) - other.error)
    if gain > 0 and error <= TOLERANCE * gain and gain > NEGLIGIBLE**2 * scale:
        return gain
    return 0.0 if gain + error <= NEGLIGIBLE * scale else None


class _Quadratic:
    """Owns one step of sequential quadratic programming from the answer, on slopes and curvature from some rows.

    Its gain is the multiplier times the easing, less what curvature and other limits take away. So it also holds where
    the multipliers are not unique, as when two limits say the same.
    """

    def __init__(self, problem: LocalProblem, rows: Array) -> None:
        steps, costs, excesses, walls = problem
        count, self._leading = steps.shape[1], int(costs[0].argmax())
        table = np.hstack([costs, excesses])[rows]
        changes, units = standardised(table)
        self._prior = prior = Prior(steps[rows])
        model = prior.fitted(changes, warps.NONE)
        assert model.warps is not None
        units = units * model.warps.unit
        slopes = model.at(np.zeros(count))[1] * units[:, None]
        self._slope = float(np.linalg.norm(slopes[self._leading])) or 1.0
        # A last variable bounds the pieces of the cost from above. All costs are in units of the leading one's slope.
        own = np.arange(table.shape[1]) < costs.shape[1]
        scales = np.where(own, self._slope, 1.0)
        self._rows = np.vstack(
            [np.column_stack([slopes / scales[:, None], -1.0 * own]), np.eye(count, count + 1), -np.eye(count, count + 1)]
        )
        self._room = np.concatenate([(costs[0].max() - costs[0]) / self._slope, np.maximum(-excesses[0], 0), walls])
        self._costs, self._changes = costs.shape[1], (table - table[0]) / scales
        self._root = np.eye(count + 1) * FLATTEST**-0.5

        # The multipliers that come nearest to balancing the slope weigh the curvatures.
        tight = self._room <= 1e-3 * np.linalg.norm(self._rows, axis=1)
        self._pull = np.eye(count + 1)[-1]
        found = nearest_within(-self._pull, self._rows[tight], np.zeros(tight.sum()))
        if found is None:
            raise linalg.BreakdownError
        multipliers = np.zeros(len(self._rows))
        multipliers[tight] = found[1]
        curvatures, vectors = linalg.eigh(model.hessian(multipliers[: len(units)] * units / scales))
        self._model, self._units = model, units / scales
        self._hessian = (vectors * curvatures) @ vectors.T
        held = self._rows[multipliers > 0]
        self._root = self._convex(held)
        self._balanced = -multipliers @ self._rows

    def _convex(self, held: Array) -> Array:
        count = len(self._hessian)
        curvatures, vectors = linalg.eigh(self._hessian)
        root = np.eye(count + 1) * FLATTEST**-0.5
        root[:count, :count] = vectors / np.sqrt(np.maximum(np.abs(curvatures), FLATTEST))
        return root

    def _solved(self, pull: Array, easing: Array | float) -> tuple[float, Array, Array] | None:
        found = nearest_within(-pull @ self._root, self._rows @ self._root, self._room + easing)
        if found is None:
            return None
        step = self._root @ found[0]
        return float(pull @ step + found[0] @ found[0] / 2), step[:-1], found[1]

    def estimate(self, easing: Array) -> _Estimate | None:
        """Once as if the answer were the exact optimum, and once from where the model has it. They should agree."""
        easing = np.concatenate([np.zeros(self._costs), easing])
        found = [self._solved(pull, amount) for pull in (self._balanced, self._pull) for amount in (0.0, easing)]
        solved = [own for own in found if own]
        if len(solved) < len(found):
            return None
        before, after, free_before, free_after = solved
        gain, step = before[0] - after[0], after[1] - before[1]
        eased = easing > 0
        reach = float((easing[eased] / np.linalg.norm(self._rows[eased], axis=1)).min())
        multipliers = (before[2] + after[2])[: self._changes.shape[1]] / 2
        lagrangian = self._prior.pooled(self._changes @ multipliers[:, None])
        # If the model sees no reason to move, it must still know what a move across the limit would bring.
        across = self._rows[eased][:, :-1]
        across = across * (easing[eased] / (across * across).sum(axis=1))[:, None]
        places = step[None] if np.linalg.norm(step) >= reach / 2 else np.vstack([step, across])
        doubt = DEVIATIONS * lagrangian.amplitude[0] * self._prior.deviations(places, lagrangian.noise[0]).max()
        error = doubt + abs(free_before[0] - free_after[0] - gain)
        return _Estimate(gain * self._slope, error * self._slope, reach * self._slope)
