"""The formulation of a problem: all that is known of it without its function."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from skerry.problems.fit import Fit
from skerry.problems.goals import Goals
from skerry.problems.population import Array, Population, all_finite
from skerry.problems.variables import Variables, labelled_kind

# Each case's name, with its values by name.
Cases: TypeAlias = tuple[tuple[str, tuple[tuple[str, Any], ...]], ...]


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
    goals: Goals | None = None  # if the objective returns outputs by name
    cases: Cases = ()
    by_name: bool = False
    seeded: bool = False  # whether each run is given a seed

    @cached_property
    def fit(self) -> Fit | None:
        return self.goals.fit if self.goals else None

    @cached_property
    def is_fit(self) -> bool:
        """Whether the objective is a sum of squares, so that algorithms are sent `Population.residuals`."""
        return self.fit is not None

    @cached_property
    def flat_residuals(self) -> int:
        """How many residuals lead the objective's flat list. 0 if it returns outputs by name, or is no fit."""
        return self.fit.count if self.fit else 0

    @cached_property
    def returned(self) -> int:
        """How many numbers the objective's flat list has."""
        return (self.flat_residuals or self.objectives) + self.constraints

    @cached_property
    def least_residuals(self) -> int:
        """Of all cases together. There are more only where an output alone decides how long a vector is."""
        titles: list[str | None] = [title for title, _ in self.cases]
        return sum(map(self.fit.least_count, titles or [None])) if self.fit else 0

    @cached_property
    def design_variables(self) -> int:
        return len(self.variables) - self.scenario_variables

    @cached_property
    def constraints(self) -> int:
        return self.inequalities + self.equalities

    @cached_property
    def outputs(self) -> int:
        """How many objectives and constraints one evaluation has."""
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
        """The factor between the user's first objective and the minimised one."""
        return float(self.signs[0])

    @cached_property
    def signs(self) -> Array:
        """That factor for each objective."""
        if self.goals is None or self.is_fit:
            return np.full(self.objectives, -1.0 if self.maximize else 1.0)
        return np.repeat([1.0, -1.0], [len(self.goals.minimize), len(self.goals.maximize)])

    @cached_property
    def runs(self) -> int:
        """Of the objective, for one evaluation."""
        return len(self.cases) or 1

    def excess(self, g: Array) -> Array:
        """By how much each constraint is broken; 0 where it holds."""
        inequalities, equalities = g[:, : self.inequalities], g[:, self.inequalities :]
        return np.maximum(np.hstack([inequalities, np.abs(equalities) - self.tolerance]), 0.0)

    def population(self, x: Array, values: Array) -> Population:
        """Turn what the objective returned (NaN where it failed) into what algorithms compare."""
        f, g = values[:, self.f_columns], values[:, self.g_columns].copy()
        f = f * self.signs if self.maximize or self.goals else f.copy()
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
        return np.isnan(values).any(axis=1) | (values[:, self.f_columns] * self.signs == -np.inf).any(axis=1)

    def nobody(self) -> Population:
        return self.population(np.empty((0, len(self.variables))), np.empty((0, self.outputs)))

    def describe(self) -> dict[str, Any]:
        """What format 1 did not know is left out unless it is used, so that its problems read the same."""
        plain: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)} | {
            "variables": self.variables.describe()
        }
        goals, cases = plain.pop("goals"), plain.pop("cases")
        flags = {name: True for name in ("by_name", "seeded") if plain.pop(name)}
        if goals:
            plain["goals"] = {name: list(getattr(goals, name)) for name in ("minimize", "maximize", "constraints")}
        if self.fit:
            plain["fit"] = self.fit.describe()
        if cases:
            plain["cases"] = [{"name": name, "values": dict(values)} for name, values in cases]
        return plain | flags

    @staticmethod
    def from_description(description: dict[str, Any]) -> "Formulation":
        named = {
            entry["name"]: labelled_kind(label, numbers)
            for entry in description["variables"]
            for label, numbers in entry.items()
            if label != "name"
        }
        cases = tuple((case["name"], tuple(case["values"].items())) for case in description.get("cases", ()))
        fit, given = description.get("fit") and Fit.of(**description["fit"]), given_names(named, cases)
        goals = description.get("goals") and Goals.checked(**description["goals"], given=given, fit=fit)
        parts: dict[str, Any] = description | {"variables": Variables(named), "goals": goals, "cases": cases}
        parts.pop("fit", None)
        return Formulation(**parts)


def given_names(variables: Iterable[str], cases: Cases) -> list[str]:
    """The names that have a value before anything is run."""
    return list(dict.fromkeys([*variables, *(key for _, values in cases for key, _ in values)]))
