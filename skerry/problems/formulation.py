"""The formulation of a problem: all that is known of it without its function."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from skerry.problems.population import Array, Population, all_finite
from skerry.problems.variables import Variables, labelled_kind


@dataclass(frozen=True)
class Formulation:
    """The variables, and what each number that an evaluation returns is. A variable that holds one is `form`."""

    variables: Variables  # the design's, then the scenario's
    objectives: int = 1
    inequalities: int = 0
    equalities: int = 0
    tolerance: float = 1e-4
    scenario_variables: int = 0
    maximize: bool = False
    noisy: bool = False

    @cached_property
    def design_variables(self) -> int:
        return len(self.variables) - self.scenario_variables

    @cached_property
    def constraints(self) -> int:
        return self.inequalities + self.equalities

    @cached_property
    def outputs(self) -> int:
        """How many numbers one evaluation returns."""
        return self.objectives + self.constraints

    @cached_property
    def f_columns(self) -> slice:
        """Of a table of outputs. All between the objective and the run file treats a row of outputs as a whole."""
        return slice(self.objectives)

    @cached_property
    def g_columns(self) -> slice:
        return slice(self.objectives, self.objectives + self.constraints)

    @cached_property
    def sign(self) -> float:
        """The factor between the user's objectives and minimised ones."""
        return -1.0 if self.maximize else 1.0

    def excess(self, g: Array) -> Array:
        """By how much each constraint is broken; 0 where it holds."""
        inequalities, equalities = g[:, : self.inequalities], g[:, self.inequalities :]
        return np.maximum(np.hstack([inequalities, np.abs(equalities) - self.tolerance]), 0.0)

    def population(self, x: Array, values: Array) -> Population:
        """Turn what the objective returned (NaN where it failed) into what algorithms compare."""
        f, g = values[:, self.f_columns], values[:, self.g_columns].copy()
        f = -f if self.maximize else f.copy()
        violation = np.zeros(len(x))
        if g.size:
            with np.errstate(over="ignore"):
                violation = self.excess(g).sum(axis=1)
        if not all_finite(f) or (g.size and not all_finite(violation)):
            failed = ~(np.isfinite(f).all(axis=1) & np.isfinite(violation))
            f[failed] = g[failed] = violation[failed] = np.inf
        return Population(x, f, g, violation)

    def failed(self, values: Array) -> Array:
        """Which rows are failures. An infinity may reject a point, but one that would win is a fault."""
        return np.isnan(values).any(axis=1) | (values[:, self.f_columns] * self.sign == -np.inf).any(axis=1)

    def nobody(self) -> Population:
        return self.population(np.empty((0, len(self.variables))), np.empty((0, self.outputs)))

    def describe(self) -> dict[str, Any]:
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain | {"variables": self.variables.describe()}

    @staticmethod
    def from_description(description: dict[str, Any]) -> "Formulation":
        named = {
            entry["name"]: labelled_kind(label, numbers)
            for entry in description["variables"]
            for label, numbers in entry.items()
            if label != "name"
        }
        return Formulation(Variables(named), **{key: value for key, value in description.items() if key != "variables"})
