"""Cases: named sets of fixed values, in each of which every design is run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skerry.errors import InputError
from skerry.problems.evaluations import Evaluations
from skerry.problems.formulation import Cases, Formulation
from skerry.problems.outputs import Outputs, packed, unpacked
from skerry.problems.population import Array
from skerry.problems.variables import Variables, fixed_value

MOST_CASES, LONGEST_NAME = 10_000, 60
CASE_MARK = "in case "  # opens the message of a design that failed


def checked_cases(cases: Any, variables: Variables, *, keywords: bool) -> Cases:
    """A case may give a constant another value, if the objective gets its variables as `keywords`."""
    if cases is None:
        return ()
    if not isinstance(cases, Mapping) or not cases or not all(isinstance(values, Mapping) for values in cases.values()):
        raise InputError(
            f'cases must name sets of values, as {{"cold": {{"temperature": -40}}}}, not {repr(cases)[:200]}'
        )
    if len(cases) > MOST_CASES:
        raise InputError(f"there are more than {MOST_CASES:,} cases; loop over them in the objective")
    constant = dict(zip(variables.names, (variables.first == variables.last) & keywords, strict=True))
    for name, values in cases.items():
        if not isinstance(name, str) or not 0 < len(name) <= LONGEST_NAME or "\0" in name:
            raise InputError(f"a case's name must be text of 1 to {LONGEST_NAME} characters, not {repr(name)[:200]}")
        for key in values:
            if not isinstance(key, str) or not key:
                raise InputError(f"the names of case {name!r}'s values must be text, not {key!r}")
            if not constant.get(key, True):
                raise InputError(f"case {name!r} sets {key}, which is a variable. Take it out of one of the two")
    return tuple(
        (name, tuple((key, fixed_value(f"{key} of case {name!r}", value)) for key, value in values.items()))
        for name, values in cases.items()
    )


def worst_cases(form: Formulation, values: Array) -> Array:
    """For each objective and constraint, the case in which it is worst. `values` has a row for each case."""
    badness = values * np.concatenate([form.signs, np.ones(form.constraints)])
    equalities = slice(form.objectives + form.inequalities, form.outputs)
    badness[:, equalities] = np.abs(badness[:, equalities])
    return badness.argmax(axis=0)


def combined(form: Formulation, values: Array, outputs: Sequence[Outputs]) -> tuple[Array, Outputs]:
    """A design's row of values, and its outputs: each in the case that is worst for it, and as `case.output`."""
    worst = worst_cases(form, values)
    row = values[worst, np.arange(form.outputs)]
    if form.is_fit:  # the residuals of all cases are joined
        with np.errstate(over="ignore"):
            row[0] = np.ascontiguousarray(values[:, 0]).sum()
    if form.goals is None:
        return row, {}
    # An objective decides for its outputs. Else the constraint that is nearest to breaking, or furthest beyond.
    margins = np.where(
        np.arange(form.constraints) < form.inequalities, row[form.g_columns], np.abs(row[form.g_columns])
    )
    order = [*range(form.objectives), *(form.objectives + np.argsort(-margins, kind="stable")).tolist()]
    deciding = {name: outputs[worst[column]] for column in reversed(order) for name in form.goals.terms[column].names}
    whole: Outputs = {}
    for own in outputs:
        for name, value in own.items():
            whole.setdefault(name, deciding.get(name, own).get(name, value))
    for (title, _), own in zip(form.cases, outputs, strict=True):
        whole |= {f"{title}.{name}": value for name, value in own.items()}
    return row, whole


class CaseRuns:
    """Owns the finished runs of one island's unfinished designs. `saved` has those of each case."""

    def __init__(self, form: Formulation, saved: Sequence[Evaluations]) -> None:
        self._form = form
        self._runs: dict[int, dict[int, Evaluations]] = {}  # by index, and by case
        for case, runs in enumerate(saved):
            for row, index in enumerate(runs.rows["index"].tolist()):
                # The last run is written together with its design. A kill that tore the two found it unfinished.
                if len(self._runs.setdefault(index, {})) + 1 < len(form.cases):
                    self._runs[index][case] = runs[row : row + 1]

    def saved(self) -> list[Evaluations]:
        none = Evaluations.none(self._form)
        return [
            Evaluations.merge([none, *(runs[case] for runs in self._runs.values() if case in runs)])
            for case in range(len(self._form.cases) if self._runs else 0)
        ]

    def designs(self) -> dict[int, Array]:
        """Those that have begun, by index."""
        return {index: run.rows["x"][0] for index, runs in self._runs.items() for run in runs.values()}

    def lacking(self, case: int, indices: Array, x: Array) -> Array:
        """Which of these designs have yet to run in that case."""
        lacks = np.ones(len(indices), dtype=bool)
        for row, index in enumerate(indices.tolist()):
            if runs := self._runs.get(index):
                if np.array_equal(next(iter(runs.values())).rows["x"][0], x[row]):
                    lacks[row] = case not in runs
                else:  # as after a resume on another CPU type
                    del self._runs[index]
        return np.flatnonzero(lacks)

    def add(self, case: int, runs: Evaluations) -> Evaluations:
        """The designs that these runs complete."""
        complete = [Evaluations.none(self._form)]
        for row, index in enumerate(runs.rows["index"].tolist()):
            self._runs.setdefault(index, {})[case] = runs[row : row + 1]
            if len(self._runs[index]) == len(self._form.cases):
                complete.append(self._design(index, [run for _, run in sorted(self._runs.pop(index).items())]))
        return Evaluations.merge(complete)

    def _design(self, index: int, runs: list[Evaluations]) -> Evaluations:
        """It fails with the first case that does. Its time is the sum of its runs', from the first one's start."""
        form, rows = self._form, np.concatenate([run.rows for run in runs])
        design = rows[[rows["start"].argmin()]]
        design["seconds"] = rows["seconds"].sum()
        for (title, _), run in zip(form.cases, runs, strict=True):
            if run.messages:
                design["status"], design["values"] = run.rows["status"], np.nan
                return Evaluations(design, {index: f"{CASE_MARK}{title!r}:\n{run.messages[index]}"})
        outputs = [unpacked(run.outputs[index]) if run.outputs else {} for run in runs]
        design["values"], whole = combined(form, rows["values"], outputs)
        return Evaluations(design, {}, {index: packed(whole)} if form.goals else {})
