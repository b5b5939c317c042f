"""What one source gives, and objectives and constraints worked out afresh from its outputs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skerry.problems.cases import combined
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.formulation import Formulation
from skerry.problems.named import case_data, case_values
from skerry.problems.outputs import Layout, joined, packed, spans, unpacked
from skerry.problems.population import Array
from skerry.problems.variables import Choice


class Rows(NamedTuple):
    """In the terms of the new problem."""

    x: Array
    values: Array
    origins: Array  # the id or line of each in its source
    outputs: list[bytes | None]


@dataclass
class Harvest:
    """The rows of one source."""

    form: Formulation
    run: str | None = None  # the id of the run that it is
    titles: tuple[str, ...] = ()  # of its cases
    parts: list[Rows] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # by reason, which follows "rows that"
    remarks: list[str] = field(default_factory=list)

    def leave(self, count: int, reason: str) -> None:
        self.left_out += {reason: count}

    def add(self, x: Array, values: Array, origins: Array) -> None:
        """Rows whose objectives and constraints are given."""
        if self.form.is_fit:
            self.leave(len(x), "have no residuals")
            return
        good = ~self.form.failed(values)
        self.leave(int((~good).sum()), "lack a value")
        self.parts.append(Rows(x[good], values[good], origins[good], [None] * int(good.sum())))

    def judge(self, x: Array, origins: Array, layout: Layout, table: Array, cases: Mapping[str, str]) -> None:
        """Rows whose outputs have one layout. `cases` gives the source's title for each of the problem's."""
        form = self.form
        try:
            by_case = values_by_case(form, x, layout, table, cases)
        except EvaluationError as error:
            self.leave(len(x), str(error))
            return
        failed = np.any([form.failed(values) for values in by_case], axis=0)
        self.leave(int(failed.sum()), "lack a value of a needed output")
        good = np.flatnonzero(~failed)
        if not form.cases:
            self.parts.append(Rows(x[good], by_case[0][good], origins[good], [joined(layout, table[n]) for n in good]))
            return
        # A case of the source that the problem has dropped must not count as an output's worst.
        by_title = _by_case(layout, {*cases.values(), *self.titles})
        owns = [by_title[cases[title]] for title, _ in form.cases]
        values, outputs = np.empty((len(good), form.outputs)), list[bytes | None]()
        for line, row in zip(values, good.tolist(), strict=True):
            runs = [unpacked(joined(own, table[row, places])) for own, places in owns]
            line[:], whole = combined(form, by_case[:, row], runs)
            outputs.append(packed(whole))
        self.parts.append(Rows(x[good], values, origins[good], outputs))


def values_by_case(form: Formulation, x: Array, layout: Layout, table: Array, cases: Mapping[str, str]) -> Array:
    """(cases, rows, values). Raises an `EvaluationError` with a reason for `Harvest.leave`."""
    assert form.goals is not None
    places, found = spans(layout), []
    given: dict[str, Array] = {}
    for name, kind, column in zip(form.variables.names, form.variables.kinds, x.T, strict=True):
        if name in form.goals.names:
            given[name] = _typed(kind.options)[column.astype(int)] if isinstance(kind, Choice) else column
    for case in range(len(form.cases)) if form.cases else [None]:
        prefix = "" if case is None else f"{cases[form.cases[case][0]]}."
        fixed = given | {name: _typed([value]) for name, value in case_values(form, case).items()}
        values = case_data(form, case)
        for name in form.goals.names:
            if prefix + name in places:
                # Laid out as one evaluation's are, so that a sum has the same bits.
                values[name] = np.ascontiguousarray(table[:, places[prefix + name]])
            elif name in form.goals.needed:
                raise EvaluationError(f"lack the output {prefix}{name}")
            else:
                values[name] = fixed.get(name, np.array([np.nan]))[:, None]
        try:
            found.append(np.broadcast_to(form.goals.table(values), (len(x), form.outputs)))
        except EvaluationError as error:
            raise EvaluationError(f"do not fit the problem, as {error}") from None
    return np.array(found)


def _typed(values: Any) -> Array:
    return np.array(values, dtype=object if any(isinstance(value, str) for value in values) else float)


def _by_case(layout: Layout, titles: set[str]) -> dict[str, tuple[Layout, Array]]:
    """The outputs of each case under their own names, and their columns."""
    found: dict[str, tuple[list[tuple[str, int | None]], list[int]]] = {title: ([], []) for title in titles}
    for (name, length), span in zip(layout, spans(layout).values(), strict=True):
        # A title may hold a dot itself, as "1.8V" does.
        cuts = [cut for cut, sign in enumerate(name) if sign == "." and name[:cut] in titles]
        for cut in cuts[-1:]:
            found[name[:cut]][0].append((name[cut + 1 :], length))
            found[name[:cut]][1].extend(range(span.start, span.stop))
    return {title: (tuple(own), np.array(columns, dtype=np.intp)) for title, (own, columns) in found.items()}
