"""Finished evaluations as they are journalled and stored: the user's coordinates, signs and messages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from skerry.problems.evaluation_error import Status
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array


@cache
def _row_type(variables: int, outputs: int) -> np.dtype[np.void]:
    # The journal stores these bytes as they are: a change here is a change of format.
    return np.dtype(
        [
            ("index", "<i8"),  # the order of asking, within the island
            ("status", "<i4"),
            ("worker", "<i4"),
            ("start", "<f8"),
            ("seconds", "<f8"),
            ("x", "<f8", (variables,)),
            ("values", "<f8", (outputs,)),  # all NaN unless the status is OK
        ]
    )


def row_type(form: Formulation) -> np.dtype[np.void]:
    return _row_type(len(form.variables), form.outputs)


def evaluation_ids(island: int | Array, indices: Array, islands: int) -> Array:
    """Numbers that are unique in a run, lie below its budget, and do not depend on timing."""
    return indices if islands == 1 else indices * islands + island


@dataclass(slots=True)
class Evaluations:
    """Some evaluations of one island."""

    rows: Array
    messages: dict[int, str] = field(default_factory=dict)  # of the failures, by index
    outputs: dict[int, bytes] = field(default_factory=dict)  # of the successes, by index, if they have names

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, selection: Array | slice) -> "Evaluations":
        rows = self.rows[selection]
        if not (self.messages or self.outputs):
            return Evaluations(rows)
        failed = rows["index"][rows["status"] != Status.OK].tolist()
        outputs = {index: self.outputs[index] for index in rows["index"].tolist() if index in self.outputs}
        return Evaluations(rows, {index: self.messages.get(index, "") for index in failed}, outputs)

    @property
    def failures(self) -> int:
        return int(np.count_nonzero(self.rows["status"])) if self.messages else 0

    def outputs_by_id(self, island: int, islands: int) -> dict[int, bytes]:
        return {index * islands + island: data for index, data in self.outputs.items()}

    @staticmethod
    def none(form: Formulation) -> "Evaluations":
        return Evaluations(np.empty(0, row_type(form)))

    @staticmethod
    def merge(parts: Sequence["Evaluations"]) -> "Evaluations":
        """In order of index. Of two with one index, the later part's is kept."""
        newest_first = np.concatenate([part.rows for part in parts])[::-1]
        _, kept = np.unique(newest_first["index"], return_index=True)
        messages = {index: text for part in parts for index, text in part.messages.items()}
        outputs = {index: data for part in parts for index, data in part.outputs.items()}
        return Evaluations(newest_first, messages, outputs)[kept]
