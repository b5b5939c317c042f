"""Evaluated points, as algorithms and archives see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
NO_ID = -2  # of a point whose evaluation is not known
FIRST_REUSED_ID = -3  # rows from other runs count down from here; the user sees -1 for all


@dataclass(slots=True)  # not frozen, which would triple the cost of making one
class Population:
    """Evaluated points, one a row. It has a length, and is indexed by an array of rows, a mask or a slice.

    Never change one in place, as states and checkpoints share the arrays. A point that failed, or that `require`
    refused, has infinite `f` and `violation`, so it loses every comparison and no NaN reaches an algorithm.

    x: the coordinates, with a column for each variable.
    f: a column for each objective, always minimised.
    g: a column for each inequality, then each equality. One by name is scaled, and at its worst element and case.
    violation: each point's sum of all constraints' excess; 0 is feasible.
    margins: where constraints are on vectors or hold in several cases, a column for each element in each case. Unlike
        their worst in `g`, each is smooth. Otherwise None.
    ids: of the evaluations. Only archives have them.
    residuals: of a fit, with those of all cases in one row, so that `f` is the sum of their squares. Infinite where a
        point failed. None if the problem is no fit.
    """

    x: Array
    f: Array
    g: Array
    violation: Array

    margins: Array | None = None
    ids: Array | None = None
    residuals: Array | None = None

    def __len__(self) -> int:
        return len(self.violation)

    def __getitem__(self, rows: Array | slice | list[int]) -> "Population":
        if isinstance(rows, np.ndarray) and rows.ndim == 1:  # `take` is several times quicker than indexing
            rows = rows.nonzero()[0] if rows.dtype.kind == "b" else rows
            part = Population(self.x.take(rows, 0), self.f.take(rows, 0), self.g.take(rows, 0), self.violation[rows])
        else:
            part = Population(self.x[rows], self.f[rows], self.g[rows], self.violation[rows])
        if self.margins is not None:
            part.margins = self.margins[rows]
        if self.ids is not None:
            part.ids = self.ids[rows]
        if self.residuals is not None:
            part.residuals = self.residuals[rows]
        return part

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """A pickle of release 0.1.0 has fewer fields."""
        Population.__init__(self, **state[1])

    @property
    def failed(self) -> Array:
        """A mask of the points that have no value."""
        return np.isinf(self.violation)

    @staticmethod
    def join(parts: Sequence["Population"]) -> "Population":
        """The rows of all `parts`, in order."""
        if len(parts) == 1:
            return parts[0]
        whole = Population(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.f for part in parts]),
            np.concatenate([part.g for part in parts]),
            np.concatenate([part.violation for part in parts]),
        )
        if widths := [part.margins.shape[1] for part in parts if part.margins is not None]:
            whole.margins = np.concatenate([part._margins_of_width(max(widths)) for part in parts])
        if widths := [part.residuals.shape[1] for part in parts if part.residuals is not None]:
            whole.residuals = np.concatenate([part.residuals_of_width(max(widths)) for part in parts])
        if any([part.ids is not None for part in parts]):  # noqa: C419 (a list is quicker)
            whole.ids = np.concatenate([np.full(len(part), NO_ID) if part.ids is None else part.ids for part in parts])
        return whole

    def at(self, x: Array) -> "Population":
        """The same values with other coordinates."""
        return Population(x, self.f, self.g, self.violation, self.margins, None, self.residuals)

    def replaced(self, rows: Array | list[int], others: "Population") -> "Population":
        """A copy in which `others` stand at `rows`."""
        if not (self.margins is others.margins is self.residuals is others.residuals is None):
            order = np.arange(len(self))
            order[rows] = np.arange(len(self), len(self) + len(others))
            return Population.join([self, others])[order]
        copy = Population(self.x.copy(), self.f.copy(), self.g.copy(), self.violation.copy())
        copy.x[rows], copy.f[rows], copy.violation[rows] = others.x, others.f, others.violation
        if copy.g.size:
            copy.g[rows] = others.g
        return copy

    def residuals_of_width(self, width: int) -> Array:
        """`residuals` with at least so many columns. Zeros fill a short row, which leaves its sum of squares."""
        if self.residuals is None:
            return np.full((len(self), width), np.inf)
        if (lacking := width - self.residuals.shape[1]) <= 0:
            return self.residuals
        return np.hstack([self.residuals, np.where(self.failed, np.inf, 0.0)[:, None].repeat(lacking, axis=1)])

    def _margins_of_width(self, width: int) -> Array:
        """A vector's length may change from point to point. The worst element then fills a short row."""
        if self.margins is None:
            return np.full((len(self), width), np.inf)
        return widened(self.margins, width)


def widened(margins: Array, width: int) -> Array:
    if margins.shape[1] == width:
        return margins
    return np.hstack([margins, margins.max(axis=1, keepdims=True).repeat(width - margins.shape[1], axis=1)])


def all_finite(table: Array) -> bool:
    return bool(np.count_nonzero(np.isfinite(table)) == table.size)  # a third of the time that `all` takes


def row_keys(table: Array) -> list[bytes]:
    """Equal for equal rows."""
    table = table + 0.0  # makes -0.0 equal 0.0
    data, width = table.tobytes(), table.itemsize * table.shape[1]
    return [data[row * width : (row + 1) * width] for row in range(len(table))]


def distinct_rows(table: Array) -> Array:
    """The number of each row that repeats no earlier one, in order."""
    first: dict[bytes, int] = {}
    for number, key in enumerate(row_keys(table)):
        first.setdefault(key, number)
    return np.fromiter(first.values(), dtype=np.intp, count=len(first))
