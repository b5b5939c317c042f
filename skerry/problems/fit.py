"""The objective of a fit: residuals, the data that they read, and the sum of their squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.expressions import Term, Values, parsed, shown
from skerry.problems.population import Array

SUM_OF_SQUARES = "sum_of_squares"  # the objective's name
RESIDUALS = "residuals"  # the output that holds those of a flat list
CASE_COLUMN = "case"
UNEQUAL_LENGTHS = "its vectors differ in length"  # how that mistake is known among failures


@dataclass(frozen=True)
class Fit:
    """It stands among the goals as an objective's `Term` does."""

    residuals: tuple[str, ...]  # expressions
    count: int = 0  # of residuals, if the objective returns a flat list
    columns: tuple[tuple[str, bytes], ...] = ()  # of the data, as far as expressions name them
    row_cases: tuple[str, ...] = ()  # the case of each row of the data; empty if all cases read all rows

    text = SUM_OF_SQUARES

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # the rest is parsed again

    @staticmethod
    def of(residuals: Sequence[str], count: int, data: Mapping[str, Any], row_cases: Sequence[str]) -> "Fit":
        """Also from what `describe` gives."""
        columns = tuple((name, np.asarray(column, dtype="<f8").tobytes()) for name, column in data.items())
        return Fit(tuple(residuals), count, columns, tuple(row_cases))

    def describe(self) -> dict[str, Any]:
        data = {name: column[0].tolist() for name, column in self.data(None).items()}
        return {"residuals": list(self.residuals), "count": self.count, "data": data, "row_cases": list(self.row_cases)}

    @cached_property
    def terms(self) -> list[Term]:
        return [parsed(text) for text in self.residuals]

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.names))

    def data(self, case: str | None) -> dict[str, Array]:
        """The columns that a case reads, as expressions take them."""
        rows = self._rows[case] if self.row_cases and case is not None else slice(None)
        return {name: np.frombuffer(column, "<f8")[None, rows] for name, column in self.columns}

    @cached_property
    def _rows(self) -> dict[str, Array]:
        cases = np.array(self.row_cases)
        return {case: np.flatnonzero(cases == case) for case in set(self.row_cases)}

    def __call__(self, values: Values) -> Array:
        with np.errstate(over="ignore"):
            return np.square(self.vectors(values)).sum(axis=1, keepdims=True)

    def vectors(self, values: Values) -> Array:
        """The residuals of one run, with a row for each point."""
        parts = [self._part(term, values) for term in self.terms]
        points = max(map(len, parts))
        table = np.hstack([np.broadcast_to(part, (points, part.shape[1])) for part in parts])
        if self.count not in (0, table.shape[1]):
            raise EvaluationError(f"there are {table.shape[1]:,} residuals in place of {self.count:,}")
        return table

    def _part(self, term: Term, values: Values) -> Array:
        try:
            part = term(values).astype(float)
        except (ValueError, TypeError) as error:
            sizes = {name: values[name].shape[1] for name in term.names}
            listed = ", ".join(f"{name} has {size:,}" for name, size in sizes.items())
            cause = str(error)
            if len(set(sizes.values()) - {1}) > 1:
                whose = "row of the data" if sizes.keys() & dict(self.columns) else "element of the others"
                cause = f"{UNEQUAL_LENGTHS}. Let the model give one value for each {whose}"
            raise EvaluationError(f"{shown(term.text)} cannot be worked out ({listed} elements): {cause}") from None
        if not part.shape[1]:
            raise EvaluationError(f"{shown(term.text)} has no value, as its vector is empty")
        return part

    def least_count(self, case: str | None) -> int:
        """Of one run's residuals. It is exact, unless only an output decides an expression's length."""
        values, total = {name: np.ones((1, 1)) for name in self.names} | self.data(case), 0
        for term in () if self.count else self.terms:
            try:
                total += term(values).shape[1]
            except ValueError:  # it picks an element of an output
                total += 1
        return self.count or total
