"""What is known of the designs' constraints. Each has a worst scenario of its own, even while it holds.

A *side* is an inequality, or one of an equality's two bounds. Its height is positive where it is broken.
"""

from dataclasses import dataclass

import numpy as np

from skerry.problems.formulation import Formulation
from skerry.problems.population import Array


def side_heights(form: Formulation, g: Array) -> Array:
    """A column for each side, with -inf where there is no value."""
    equalities = g[:, form.inequalities :]
    heights = np.hstack([g[:, : form.inequalities], equalities - form.tolerance, -equalities - form.tolerance])
    return np.where(np.isfinite(heights), heights, -np.inf)


@dataclass
class ConstraintRecords:
    """The part of a state that only constrained problems have. Only a `copy` is changed in place."""

    highest: Array  # (members, sides): the greatest height that was found
    peaks: Array  # (members, sides, scenario variables): where
    table: Array  # (members, scenarios, constraints + 1): the `g` and the violation that go with the state's `values`
    breaking: Array  # (scenarios,): which are remembered for breaking a constraint

    @staticmethod
    def first(form: Formulation, x: Array, g: Array, columns: int) -> "ConstraintRecords":
        highest = side_heights(form, g)
        peaks = np.repeat(x[:, None, form.design_variables :], highest.shape[1], axis=1)
        table = np.full((len(x), columns, form.constraints + 1), np.nan)
        return ConstraintRecords(highest, peaks, table, np.zeros(columns, dtype=bool))

    def copy(self) -> "ConstraintRecords":
        return ConstraintRecords(self.highest.copy(), self.peaks.copy(), self.table.copy(), self.breaking.copy())

    def restart(self, member: int, scenario: Array, heights: Array) -> None:
        self.highest[member], self.peaks[member], self.table[member] = heights, scenario, np.nan

    def note(self, members: Array, scenarios: Array, heights: Array) -> None:
        for row in np.flatnonzero((heights > self.highest[members]).any(axis=1)):
            member = members[row]
            higher = heights[row] > self.highest[member]
            self.highest[member, higher], self.peaks[member, higher] = heights[row, higher], scenarios[row]

    def add_column(self, like: Array) -> None:
        """`like` lists the columns that have the same scenario."""
        column = self.table[:, like[:1]] if len(like) else np.full_like(self.table[:, :1], np.nan)
        self.table, self.breaking = np.concatenate([self.table, column], axis=1), np.append(self.breaking, False)

    def keep_columns(self, kept: Array) -> None:
        self.table, self.breaking = self.table[:, kept], self.breaking[kept]
