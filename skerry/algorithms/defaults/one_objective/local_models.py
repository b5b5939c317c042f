"""What a trust region believes during one iteration. Lengths are in radii, from its centre."""

from dataclasses import dataclass

import numpy as np

from skerry.algorithms.cube import TINY
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within
from skerry.algorithms.defaults.one_objective.rbf import Rbf
from skerry.algorithms.defaults.one_objective.subproblem import Subproblem
from skerry.problems.population import Array

REACHES = (0.5, 1.0, 2.5)  # the radius is seldom right, so a shorter and a longer step go with it
SAME_STEP, LEAST_STEP = 0.01, 1e-6  # a step that is this share of its length from another, or this short, is left out
FARTHEST_NODE = 8.0  # under constraints, which often soar far from their limits and would bend the model
CURVED_SHARE = 0.5  # of a quadratic's terms: with fewer nodes the Hessian is a guess
LEAST_FAILURES = 2  # a single one may be an accident, and marks no edge
OFFSET_SCALE = 10.0  # so that the edge's distance costs little beside its margin


@dataclass(frozen=True)
class LocalModels:
    """Owns a model of each output, which is divided by its own spread so that units do not matter."""

    subproblem: Subproblem
    zero: Array
    unit: Array
    hessian: Array  # of the objective
    determined: bool  # whether there were enough nodes to trust that

    @staticmethod
    def through(offsets: Array, values: Array, nodes: int, frame: Array, origin: Array) -> "LocalModels | None":
        """The rows are nearest first. None if too few have succeeded."""
        n, sound = len(origin), np.asarray(np.isfinite(values).all(axis=1))
        if len(rows := np.flatnonzero(sound)[:nodes]) <= n:
            return None
        if values.shape[1] > 1:
            rows = rows[(np.linalg.norm(offsets[rows], axis=1) < FARTHEST_NODE) | (np.arange(len(rows)) < n + 2)]
        first, near = values[rows[0]], slice(rows[-1] + 1)
        spread = np.abs(values[rows] - first).max(axis=0)
        zero, unit = first * (np.arange(len(first)) == 0), np.where(spread > 0, spread, np.abs(first) + TINY)
        model = Rbf(offsets[rows], (values[rows] - zero) / unit)
        subproblem = Subproblem(model, _edge(offsets[near], sound[near]), frame, origin)
        return LocalModels(subproblem, zero, unit, model.hessian(), len(rows) >= CURVED_SHARE * (n + 1) * (n + 2) / 2)

    @property
    def constrained(self) -> bool:
        return len(self.unit) > 1

    def optima(self) -> Array:
        steps: list[Array] = []
        step: Array = np.zeros(len(self.hessian))
        for reach in REACHES:
            length = np.linalg.norm(step := self.subproblem.best_within(reach, step))
            if length > LEAST_STEP and all(np.linalg.norm(step - other) > SAME_STEP * length for other in steps):
                steps.append(step)
        return np.reshape(steps, (-1, len(step)))

    def best_row(self, values: Array, steps: Array) -> int:
        """Of true outputs; the first on a tie."""
        step = steps[-1] if len(steps) else np.zeros(len(self.hessian))
        merits = self.subproblem.merits((values - self.zero) / self.unit, step)
        return int(np.where(np.isfinite(values).all(axis=1), merits, np.inf).argmin())


def _edge(offsets: Array, sound: Array) -> Array | None:
    """The plane with the widest margin between the nearest failures and successes: its normal, and its distance."""
    count = len(sound)
    while (~sound[:count]).sum() >= LEAST_FAILURES:
        signs = np.where(sound[:count], 1.0, -1.0)[:, None]
        rows = signs * np.column_stack([offsets[:count], np.full(count, OFFSET_SCALE)])
        if found := nearest_within(np.zeros(rows.shape[1]), rows, -np.ones(count)):
            normal, level = found[0][:-1], OFFSET_SCALE * found[0][-1]
            return np.append(normal, -level) / np.linalg.norm(normal)
        count = 3 * count // 4  # the edge is curved, so only nearer points can be parted
    return None
