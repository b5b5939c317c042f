"""Turns what the user's function returns into numbers, and notices what it may not have meant.

This runs in the evaluator, so it imports little.
"""

from collections.abc import Callable, Mapping, Set
from typing import Any

import numpy as np

from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

ROWS_NOT_COLUMNS = "Unlike in SciPy, each point is a row: write x[:, 0] and sum(axis=1), or pass x.T on"
_COLUMNS = (
    f"a vectorised function seems to take or return points as columns, so its values cannot be trusted. "
    f"{ROWS_NOT_COLUMNS}. Return several values as a tuple of columns"
)
_MARGIN = "Return a number that holds at or below 0, such as 4 - x[0] * x[1] for x[0] * x[1] >= 4"
_TRUTH = (
    f"a constraint returned True or False. True counts as 1, which breaks it, and False as 0, which holds. {_MARGIN}"
)
_FLAG = (
    "a constraint has been only 0 or 1, as True and False become in an array of numbers. "
    f"1 breaks it, and 0 holds. {_MARGIN}"
)
_PLAIN = {float, int, np.float64}
_FLAG_EVIDENCE = 8  # points
_EARLY_IDS = 64  # so that a function of columns fails long enough for the run to stop


class ColumnsError(EvaluationError):
    """A vectorised function returned a shape that suits points as columns."""


class Remarking:
    """A wrapper of Skerry's own, which sees the user's values before they become numbers, and judges them itself."""

    warning = ""


class Returns:
    """Reads the values of one function. Once `warning` is set, the user should be told."""

    def __init__(self, form: Formulation, function: object = None) -> None:
        self._form, self._outputs, self._warning = form, form.returned, ""
        self._leading = form.returned - form.constraints  # objectives, or residuals
        self._wrapper = function if isinstance(function, Remarking) else None
        self._widths = {form.design_variables, form.scenario_variables} - {0}
        self._by_rows: bool | None = None  # until a call has shown it
        # The constraints that have been only 0 or 1. With discrete variables, that can be plain arithmetic.
        watched = not (self._wrapper or form.variables.discrete.any())
        self._flags = list(range(self._leading, self._outputs)) if watched else []
        self._flag_rows, self._flag_sums = 0, np.zeros(self._outputs)

    @property
    def warning(self) -> str:
        return self._warning or (self._wrapper.warning if self._wrapper else "")

    def row(self, value: Any) -> Array:
        if type(value) is np.ndarray and value.dtype.kind == "f" and value.size == self._outputs and not self._flags:
            return value.ravel()  # the usual case, which must stay quick
        row, form = numbers(value).ravel(), self._form
        if len(row) != self._outputs:
            raise EvaluationError(
                f"the objective returned {len(row)} values, but the problem has {self._outputs}: "
                f"{'residuals' if form.is_fit else 'objectives'}={self._leading}, inequalities={form.inequalities}, "
                f"equalities={form.equalities}. Set these to match"
            )
        if form.constraints:
            self._watch(value, row)
        return row

    def table(self, value: Any, rows: int) -> Array:
        outputs = self._outputs
        # A tuple is `return f1, f2`. Reading it by rows would be silently wrong whenever the table is square.
        columns = isinstance(value, tuple) and outputs > 1
        table = np.column_stack([numbers(column) for column in value]) if columns else numbers(value)
        if table.shape != (rows, outputs) and not (1 in (rows, outputs) and table.shape == (rows * outputs,)):
            across = table.shape == (outputs, rows) or any(
                table.shape in ((width,), (outputs, width), (width, outputs)) for width in self._widths - {rows}
            )
            raise (ColumnsError if across else EvaluationError)(
                f"the vectorised objective got {rows} points, one a row, and returned the shape {table.shape} in "
                f"place of {(rows, outputs)}. Return one row for each point, or leave vectorized out"
                + f". {ROWS_NOT_COLUMNS}"
                * across
            )
        table = table.reshape(rows, outputs)
        if self._form.constraints:
            self._watch(value, table, by_columns=columns)
        return table

    def told(self, values: Any, rows: int, *, single: bool) -> Array:
        """The values of points that the user evaluated. Here a tuple holds rows."""
        if isinstance(values, Mapping | Set):
            raise EvaluationError("the values have no order")
        # A data frame would list its column labels.
        return self.table([values] if single else values if hasattr(values, "shape") else list(values), rows)

    def call(self, function: Callable[[Array], Any], x: Array, first_id: int) -> Array:
        """A vectorised call. A square table hides whether the function works by rows or by columns.

        So one of a run's first batches that is square goes in two calls, and no point is evaluated twice. The ids
        decide that, not what this process has seen, because BLAS gives other bits in a table of another height.
        """
        rows = len(x)
        square = rows > 1 and (rows in self._widths or rows == self._outputs)
        if square and (first_id < _EARLY_IDS or self._by_rows is False):
            return np.concatenate([self.call(function, part, first_id) for part in (x[:1], x[1:])])
        try:
            table = self.table(function(x), rows)
        except (ColumnsError, IndexError) as error:
            # x[2] of a table with fewer rows than variables
            across = isinstance(error, ColumnsError) or (
                rows < max(self._widths) and str(error).endswith(f"for axis 0 with size {rows}")
            )
            if across and not self._by_rows:
                self._by_rows, self._warning = False, _COLUMNS
            raise
        if rows > 1 and not square:
            self._by_rows = True
        return table

    def _watch(self, value: Any, table: Array, *, by_columns: bool = False) -> None:
        """Look for constraints that are comparisons."""
        if self._warning:
            return
        if (truths := truths_in(value)) is not None:
            truths = truths.reshape(self._outputs, -1).T if by_columns else truths.reshape(-1, self._outputs)
            if truths[:, self._leading :].any():
                self._warning = _TRUTH
        elif self._flags and isinstance(value, np.ndarray):
            table = table.reshape(-1, self._outputs)
            binary = ((table == 0) | (table == 1) | np.isnan(table)).all(axis=0)
            self._flags = [column for column in self._flags if binary[column]]
            table = table[~np.isnan(table).any(axis=1)]
            self._flag_rows += len(table)
            self._flag_sums += (table == 1).sum(axis=0)
            ones = self._flag_sums[self._flags]
            if self._flag_rows >= _FLAG_EVIDENCE and ((ones > 0) & (ones < self._flag_rows)).any():
                self._warning = _FLAG


def numbers(value: Any, source: str = "the objective") -> Array:
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value.astype(float)
    if isinstance(value, Mapping):
        raise EvaluationError(
            f"{source} must return real numbers, not {repr(value)[:200]}. For outputs by name, use "
            'Problem(..., minimize="name"), or residuals="name" for a fit. A study may name any, as all are kept'
        )
    if value is None:
        raise EvaluationError(f"{source} returned None; is its return statement missing?")
    try:
        if isinstance(value, np.ndarray) and hasattr(value, "filled"):  # masked
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
    except ValueError:  # ragged, such as (f, [g0, g1])
        return np.concatenate([numbers(part, source).ravel() for part in value])
    if array.dtype.kind in "biuf":
        return array.astype(float)
    try:
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
            return np.reshape([float(item) for item in array.flat], array.shape)
    except (TypeError, OverflowError):
        pass
    raise EvaluationError(f"{source} must return real numbers, not {repr(value)[:200]}")


def truths_in(value: Any) -> Array | None:
    """Which of the numbers in `value`, flattened, are True or False. None if none is."""
    if isinstance(value, float) or type(value) is int:
        return None
    if not isinstance(value, list | tuple):
        array = np.asarray(value)
        if array.dtype.kind != "O":
            return np.ones(array.size, dtype=bool) if array.dtype.kind == "b" else None
        found = np.array([isinstance(item, bool | np.bool_) for item in array.flat])
        return found if found.any() else None
    if _PLAIN.issuperset(map(type, value)):
        return None
    parts = [truths_in(part) for part in value]
    if all(part is None for part in parts):
        return None
    return np.concatenate(
        [np.zeros(numbers(item).size, bool) if part is None else part for item, part in zip(value, parts, strict=True)]
    )
