"""Evaluated points, as algorithms and archives see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


@dataclass(slots=True)  # not frozen, which would triple the cost of making one
class Population:
    """One point a row. Never changed in place, so states and checkpoints can share the arrays.

    Objectives are always minimised. A point whose evaluation failed has infinite `f` and `violation`, so it
    loses every comparison and no NaN reaches an algorithm.
    """

    x: Array  # (points, variables)
    f: Array  # (points, objectives)
    g: Array  # (points, constraints): inequalities, then equalities, as the objective returned them
    violation: Array  # (points,): the sum of all constraints' excess; 0 is feasible

    def __len__(self) -> int:
        return len(self.violation)

    def __getitem__(self, rows: Array | slice | list[int]) -> "Population":
        if isinstance(rows, np.ndarray) and rows.ndim == 1:  # `take` is several times quicker than indexing
            rows = rows.nonzero()[0] if rows.dtype.kind == "b" else rows
            return Population(self.x.take(rows, 0), self.f.take(rows, 0), self.g.take(rows, 0), self.violation[rows])
        return Population(self.x[rows], self.f[rows], self.g[rows], self.violation[rows])

    @property
    def failed(self) -> Array:
        return np.isinf(self.violation)

    @staticmethod
    def join(parts: Sequence["Population"]) -> "Population":
        if len(parts) == 1:
            return parts[0]
        return Population(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.f for part in parts]),
            np.concatenate([part.g for part in parts]),
            np.concatenate([part.violation for part in parts]),
        )

    def at(self, x: Array) -> "Population":
        """The same values with other coordinates."""
        return Population(x, self.f, self.g, self.violation)

    def replaced(self, rows: Array | list[int], others: "Population") -> "Population":
        """A copy in which `others` stand at `rows`."""
        copy = Population(self.x.copy(), self.f.copy(), self.g.copy(), self.violation.copy())
        copy.x[rows], copy.f[rows], copy.violation[rows] = others.x, others.f, others.violation
        if copy.g.size:
            copy.g[rows] = others.g
        return copy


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
