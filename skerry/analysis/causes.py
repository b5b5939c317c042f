"""A run's failures, grouped by what their messages say."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skerry.problems.evaluation_error import Status
from skerry.problems.headlines import what_and_why
from skerry.problems.population import Array
from skerry.runs.reader import Block

_MOST_CAUSES = 1000
_VARYING = re.compile(r"0x[0-9a-f]+|-?\d+(?:\.\d*(?:e[+-]?\d+)?|e[+-]?\d+|\d{3})")  # but not an exit code


@dataclass
class Cause:
    """The failures whose messages differ only in their numbers, and the first of them."""

    status: Status
    id: int
    message: str
    x: Array
    count: int = 0


@lru_cache(256)
def _wording(message: str) -> str:
    what, why = what_and_why(message)
    return _VARYING.sub("#", what) + re.sub(r"\d+", "#", _VARYING.sub("#", why))


class Causes:
    def __init__(self) -> None:
        self._causes: dict[tuple[int, str], Cause] = {}

    def add(self, block: Block) -> None:
        rows = block.rows
        failed = np.flatnonzero(rows["status"])
        details = (column.tolist() for column in (failed, rows["status"][failed], block.ids[failed]))
        for row, status, number, message in zip(*details, block.messages, strict=True):
            key = status, _wording(message)
            if key not in self._causes and len(self._causes) >= _MOST_CAUSES:
                continue
            if (cause := self._causes.get(key)) is None or number < cause.id:
                count = cause.count if cause else 0
                cause = self._causes[key] = Cause(Status(status), number, message, rows["x"][row].copy(), count)
            cause.count += 1

    def commonest_first(self) -> list[Cause]:
        return sorted(self._causes.values(), key=lambda cause: (-cause.count, cause.id))
