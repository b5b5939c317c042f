"""Reads the values that are told to an `Optimizer`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skerry.errors import InputError
from skerry.farm.calls import Outcome
from skerry.problems import named
from skerry.problems.evaluation_error import EvaluationError, Status
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.returns import Returns

_UNTIMED = np.zeros(2)


class ToldValues:
    def __init__(self, form: Formulation) -> None:
        self._form, self._returns = form, Returns(form)

    def outcomes(self, points: Array, values: Any, *, single: bool) -> list[list[Outcome]]:
        """For each point, one for each case."""
        form = self._form
        if not (form.goals or form.cases):
            rows = self._returns.told(values, len(points), single=single)
            return [[Outcome(row[None], _UNTIMED, warning=self._returns.warning)] for row in rows]
        if form.flat_residuals and not form.cases:
            failed = single and _is_failure(values)
            values, single = [values] if failed else self._returns.told(values, len(points), single=single), False
        elif not single and (isinstance(values, Mapping) or hasattr(values, "columns")) and not form.cases:
            values = named.by_rows(values, len(points))
        entries = [values] if single else list(values)
        if len(entries) != len(points):
            raise InputError(f"tell got {len(points)} points, and values for {len(entries)}")
        return [
            [self._outcome(x, case, told) for case, told in self._by_case(entry)]
            for x, entry in zip(points, entries, strict=True)
        ]

    def _by_case(self, entry: Any) -> list[tuple[int | None, Any]]:
        names = [name for name, _ in self._form.cases]
        if not names:
            return [(None, entry)]
        if not _is_failure(entry) and not (isinstance(entry, Mapping) and set(entry) == set(names)):
            raise InputError(f"tell needs each point's values in a mapping by case: {', '.join(names[:20])}")
        return [(case, entry if _is_failure(entry) else entry[name]) for case, name in enumerate(names)]

    def _outcome(self, x: Array, case: int | None, told: Any) -> Outcome:
        failed = Outcome(np.full((1, self._form.outputs), np.nan), _UNTIMED)
        if _is_failure(told):
            return failed
        if self._form.goals is None:
            return Outcome(self._returns.row(told)[None].copy(), _UNTIMED, warning=self._returns.warning)
        try:
            if self._form.flat_residuals:
                told = named.flat_outputs(self._form, self._returns.row(told))
            row, outputs = named.judged(self._form, x, case, told)
        except EvaluationError as error:
            if error.status != Status.NAN:
                raise InputError(f"tell: {error}") from None
            failed.status, failed.message = error.status, str(error)
            return failed
        return Outcome(row[None], _UNTIMED, outputs=[outputs])


def _is_failure(told: Any) -> bool:
    return isinstance(told, float) and told != told
