"""Finished evaluations as they are journalled and stored: the user's coordinates, signs and messages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache

import numpy as np

from skerry.problems.formulation import Formulation
from skerry.problems.population import Array


class Status(IntEnum):
    OK = 0
    RAISED = 1
    NAN = 2
    TIMED_OUT = 3
    CRASHED = 4
    # These two are the machine's faults, and are never recorded.
    UNAVAILABLE = 5
    NOT_STARTED = 6  # the worker could not load the objective


class EvaluationError(Exception):
    """A failure whose message says it all, so that no traceback is kept."""

    def __init__(self, message: str, status: Status = Status.RAISED) -> None:
        super().__init__(message)
        self.status = status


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

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, selection: Array | slice) -> "Evaluations":
        rows = self.rows[selection]
        if not self.messages:
            return Evaluations(rows)
        failed = rows["index"][rows["status"] != Status.OK].tolist()
        return Evaluations(rows, {index: self.messages.get(index, "") for index in failed})

    @property
    def failures(self) -> int:
        return int(np.count_nonzero(self.rows["status"])) if self.messages else 0

    @staticmethod
    def none(form: Formulation) -> "Evaluations":
        return Evaluations(np.empty(0, row_type(form)))

    @staticmethod
    def merge(parts: Sequence["Evaluations"]) -> "Evaluations":
        """In order of index. Of two with one index, the later part's is kept."""
        newest_first = np.concatenate([part.rows for part in parts])[::-1]
        _, kept = np.unique(newest_first["index"], return_index=True)
        messages = {index: text for part in parts for index, text in part.messages.items()}
        return Evaluations(newest_first, messages)[kept]
