"""Evaluations that a run takes over from others."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skerry.problems.formulation import Formulation
from skerry.problems.named import with_details
from skerry.problems.population import FIRST_REUSED_ID, Array, Population


@dataclass(frozen=True)
class Reused:
    """Distinct successful rows, in the terms of the new problem."""

    x: Array  # in the user's coordinates
    values: Array  # as the objective's would be
    eligible: Array  # within the bounds and allowed by `require`; the other rows cannot win
    outputs: dict[int, bytes] = field(default_factory=dict)  # by row, if they have names
    origins: Array | None = None  # of each row: the number of its source, and its id or line there
    sources: tuple[dict[str, Any], ...] = ()  # for the run file: what came from where

    @staticmethod
    def none(form: Formulation) -> "Reused":
        return Reused(np.empty((0, len(form.variables))), np.empty((0, form.outputs)), np.empty(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.x)

    def describe(self) -> dict[str, Any]:
        digest = zlib.crc32(self.values.tobytes(), zlib.crc32(self.x.tobytes()))
        return {"sources": [source["name"] for source in self.sources], "rows": len(self), "crc32": digest}

    def candidates(self, form: Formulation) -> Population:
        """The rows that may win, in the user's coordinates."""
        rows = np.flatnonzero(self.eligible)
        points = form.population(self.x[rows], self.values[rows])
        points.ids = FIRST_REUSED_ID - rows
        return points

    def points(self, form: Formulation, rows: Array) -> Population:
        """Any of the rows, with their margins and residuals, in the user's coordinates."""
        points = form.population(self.x[rows], self.values[rows])
        points.ids = FIRST_REUSED_ID - rows
        return with_details(form, points, [self.outputs.get(row) for row in rows.tolist()])

    def outputs_by_id(self, ids: Array) -> dict[int, bytes]:
        return {id: self.outputs[row] for id in ids.tolist() if (row := FIRST_REUSED_ID - id) in self.outputs}
