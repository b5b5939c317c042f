"""The one point that stands for a result, in its user's names and units."""

import contextlib
import math
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skerry.islands.covariance import on_bounds
from skerry.islands.result import Result
from skerry.problems.formulation import Formulation
from skerry.problems.goals import Limit, Reading
from skerry.problems.named import runs_of, values_of
from skerry.problems.outputs import Outputs
from skerry.problems.population import Array

REUSED = -1  # as `Result.id` has it
AT_BOUND = 1e-4  # of a variable's range


class ObjectiveValue(NamedTuple):
    name: str
    value: float
    maximized: bool
    case: str | None  # in which it is worst; None if all are alike


class ConstraintValue(NamedTuple):
    """Where it is worst."""

    name: str
    value: float  # NaN, as is the bound, if only the margin is known
    relation: str
    bound: float
    met: bool
    margin: float  # its entry in `Result.constraints`
    case: str | None = None
    element: int | None = None
    bound_name: str | None = None  # if the bound is no fixed number
    tolerance: float | None = None  # of an equality with a fixed bound, in its units


def objective_names(form: Formulation) -> list[str]:
    if form.goals is None:
        return ["objective"] if form.objectives == 1 else [f"objective {number}" for number in range(form.objectives)]
    written = zip(form.goals.objective_names, form.goals.objectives, strict=True)
    return [term.text if term.names == [term.text] else text for text, term in written]  # a name loses its backticks


def free_columns(form: Formulation) -> list[int]:
    """Those of the design's variables that are no constants."""
    return np.flatnonzero((form.variables.first < form.variables.last)[: form.design_variables]).tolist()


def answer_of(form: Formulation, result: Result) -> "Answer | None":
    return Answer(form, result) if result.x.size and not np.isnan(result.x).any() else None


class Answer:
    """The best point, or a front's compromise."""

    def __init__(self, form: Formulation, result: Result) -> None:
        self.form, self.result = form, result
        row = () if result.compromise is None else result.compromise
        self.x = result.x[row] if result.scenario is None else np.concatenate([result.x, result.scenario])
        self.id = None if result.id is None else int(np.asarray(result.id)[row])
        self._f, self._g = np.atleast_1d(np.asarray(result.fun)[row]), result.constraints[row]
        self._excess = form.excess(self._g[None])[0]

    @property
    def variables(self) -> dict[str, Any]:
        return dict(self._named[column] for column in free_columns(self.form))

    @property
    def standard_errors(self) -> dict[str, float]:
        """Of a fit's variables, by name."""
        errors, names = self.result.standard_errors, self.form.variables.names
        return {} if errors is None else {names[column]: errors.item(column) for column in free_columns(self.form)}

    @cached_property
    def held(self) -> dict[str, str]:
        """The variables that a fit's standard errors take as fixed, each with the reason."""
        variables, bound = self.form.variables, on_bounds(self.form, self.x)
        columns = [column for column in free_columns(self.form) if variables.discrete[column] or bound[column]]
        return {variables.names[column]: "on a bound" if bound[column] else "discrete" for column in columns}

    @property
    def bounds(self) -> dict[str, str]:
        """The variables that are at an end of their range, each with "lower" or "upper".

        Options have no ends, and neither has a variable of only two values.
        """
        variables, point = self.form.variables, self.form.variables.encode(self.x[None])[0]
        low, high, discrete = variables.lower, variables.upper, variables.discrete
        near = np.where(discrete, 0.5, AT_BOUND * (high - low))
        ranged = ~variables.unordered & ~(discrete & (high - low <= 2))
        sides = np.where(point - low <= near, "lower", np.where(high - point <= near, "upper", "")).tolist()
        return {variables.names[at]: sides[at] for at in free_columns(self.form) if ranged[at] and sides[at]}

    @property
    def constants(self) -> dict[str, Any]:
        """Without those that every case replaces."""
        free, cases = self.variables, [dict(values) for _, values in self.form.cases] or [{}]
        design = self._named[: self.form.design_variables]
        return {name: value for name, value in design if name not in free and any(name not in own for own in cases)}

    @property
    def scenario(self) -> dict[str, Any]:
        return dict(self._named[self.form.design_variables :])

    @cached_property
    def outputs(self) -> Outputs:
        if (row := self.result.compromise) is None:
            return self.result.outputs
        return {name: _unpadded(column[row]) for name, column in self.result.outputs.items()}

    @cached_property
    def output_names(self) -> list[str]:
        """Without the copies that are called `case.output`."""
        cases = {name for name, _ in self.form.cases}

        def is_copy(name: str) -> bool:
            dots = [place for place, sign in enumerate(name) if sign == "."]
            return any(name[:place] in cases and name[place + 1 :] in self.outputs for place in dots)

        return [name for name in self.outputs if not is_copy(name)]

    def objective(self, number: int) -> ObjectiveValue:
        form, value, case = self.form, float(self._f[number]), None
        if form.goals and form.cases and not form.is_fit:
            term = form.goals.objectives[number]
            with contextlib.suppress(ValueError):  # as in `_reading`
                worst = [name for name, values in self._runs if _same(term(values).item(0), value)]
                case = worst[0] if worst and (len(worst) < len(form.cases) or len(worst) == 1) else None
        return ObjectiveValue(self._objective_names[number], value, bool(form.signs[number] < 0), case)

    def constraint(self, number: int) -> ConstraintValue:
        form, margin, met = self.form, float(self._g[number]), not self._excess[number]
        if form.goals is None and number < form.inequalities:
            return ConstraintValue(f"inequality {number}", margin, "<=", 0.0, met, margin)
        if form.goals is None:
            name = f"equality {number - form.inequalities}"
            return ConstraintValue(name, margin, "==", 0.0, met, margin, tolerance=form.tolerance)
        limit = form.goals.limits[number]
        case, (value, bound, _, element) = self._reading(limit, margin)
        found = ConstraintValue(limit.subject.text, value, limit.relation, bound, met, margin, case, element)
        if limit.bound.names:
            return found._replace(bound_name=limit.bound.text)
        return found._replace(tolerance=form.tolerance * (abs(bound) or 1.0) if limit.relation == "==" else None)

    def constraints(self, most: int) -> list[ConstraintValue]:
        """The broken ones come first, from the one furthest off."""
        return [self.constraint(number) for number in np.argsort(-self._excess, kind="stable")[:most].tolist()]

    def telling_cases(self, most: int) -> list[str]:
        """In the user's order. If there are too many, those in which something is worst are kept first."""
        names = [name for name, _ in self.form.cases]
        if len(names) <= most:
            return names
        worst = [self.objective(number).case for number in range(min(self.form.objectives, most))]
        worst += [constraint.case for constraint in self.constraints(most)]
        kept = list(dict.fromkeys(filter(None, worst + names[:most])))[:most]
        return [name for name in names if name in kept]

    def folder(self, run: Path, settings: dict[str, Any]) -> Path | None:
        """Of a program's evaluation, if it is kept."""
        folder = Path(f"{run}.evaluations", str(self.id))
        is_program = settings["objective"].get("keys", {}).keys() & {"command", "steps"}
        return folder if is_program and folder.is_dir() else None

    @cached_property
    def _named(self) -> list[tuple[str, Any]]:
        return list(self.form.variables.named(self.x).items())

    @cached_property
    def _objective_names(self) -> list[str]:
        return objective_names(self.form)

    @cached_property
    def _runs(self) -> list[tuple[str | None, dict[str, Array]]]:
        """What the goals read, in each case. Nothing, if the result lacks its outputs."""
        form = self.form
        return [
            (None if case is None else form.cases[case][0], values_of(form, self.x, case, own))
            for case, own in (runs_of(form, self.outputs) if self.outputs else ())
        ]

    def _reading(self, limit: Limit, margin: float) -> tuple[str | None, Reading]:
        for case, values in self._runs:
            with contextlib.suppress(ValueError):  # a front's vector may have lost a NaN of its own with the padding
                if _same((reading := limit.reading(values)).margin, margin):
                    return case, reading
        # It is worst in another evaluation than the answer's own, as in another scenario of a minimax problem.
        bound = math.nan if limit.bound.names else limit.bound({}).item()
        value = bound + (-margin if limit.relation == ">=" else margin) * (abs(bound) or 1.0)
        return None, Reading(value, bound, margin, None)


def _same(one: float, other: float) -> bool:
    """Another CPU type may have worked out the stored one."""
    return math.isclose(one, other, rel_tol=1e-12)


def _unpadded(entry: Array) -> Any:
    """A front's vectors are filled up with NaN to one length."""
    return entry[: np.flatnonzero(~np.isnan(entry)).max(initial=0) + 1] if entry.ndim else float(entry)
