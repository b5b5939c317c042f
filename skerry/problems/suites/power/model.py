"""The objective of a dispatch problem.

An equality for the power balance would leave a search almost no feasible points. So one unit, the slack, is not
searched over: it supplies whatever the others leave, and its limits become two inequalities.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.suites.power.units import Losses, Units


class Grid(Protocol):
    @property
    def lines(self) -> int: ...

    def balance(self, outputs: Array, slack: int) -> tuple[Array, Array]:
        """The slack's output, given `outputs` in which it is 0, and by how much each line exceeds its limit."""


@dataclass(frozen=True, eq=False)
class Demand:
    """A grid without lines."""

    power: float
    losses: Losses | None = None
    lines = 0

    def balance(self, outputs: Array, slack: int) -> tuple[Array, Array]:
        lacking, no_lines = self.power - outputs.sum(axis=-1), outputs[..., :0]
        if (losses := self.losses) is None:
            return lacking, no_lines
        # The smaller root of B P^2 - gain P + lacking = 0. Where there is none, this gives a P above its limit.
        lacking = lacking + losses.total(outputs)
        gain = 1 - losses.linear[slack] - 2 * (losses.quadratic[slack] * outputs).sum(axis=-1)
        root = np.sqrt(np.maximum(gain**2 - 4 * losses.quadratic[slack, slack] * lacking, 0))
        return 2 * lacking / (gain + root), no_lines


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Returns cost, emission, the slack's distance below its least and above its most output, and line overloads."""

    units: Units
    grid: Grid
    slack: int = 0

    def __call__(self, x: Array) -> Array:
        outputs, overloads = self._balanced(x)
        (least, most), slack = self.units.limits[:, self.slack], outputs[..., self.slack]
        values = [self.units.cost(outputs), self.units.emission(outputs), least - slack, slack - most]
        return np.concatenate([np.stack(values, axis=-1), overloads], axis=-1)

    def outputs(self, x: Array) -> dict[str, Array]:
        """Every unit's output by name, the slack's included, for one point or one a row."""
        return dict(zip(self.units.names, np.moveaxis(self._balanced(x)[0], -1, 0), strict=True))

    def problem(self) -> Problem:
        bounds = dict(zip(self.units.names, self.units.limits.T.tolist(), strict=True))
        del bounds[self.units.names[self.slack]]
        return Problem(self, bounds, objectives=2, inequalities=2 + self.grid.lines, vectorized=True)

    def _balanced(self, x: Array) -> tuple[Array, Array]:
        outputs = np.insert(np.ascontiguousarray(x, dtype=float), self.slack, 0.0, axis=-1)
        outputs[..., self.slack], overloads = self.grid.balance(outputs, self.slack)
        return outputs, overloads
