"""One run of a problem that has names: what its function is given, and what its outputs come to."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.file_function import FileFunction
from skerry.problems.fit import RESIDUALS
from skerry.problems.formulation import Formulation, given_names
from skerry.problems.outputs import Outputs, as_numbers, numeric_part, packed, unpacked
from skerry.problems.population import Array, Population, widened
from skerry.problems.seeds import SEED


def case_values(form: Formulation, case: int | None) -> dict[str, Any]:
    return {} if case is None else dict(form.cases[case][1])


def case_data(form: Formulation, case: int | None) -> dict[str, Array]:
    return form.fit.data(None if case is None else form.cases[case][0]) if form.fit else {}


def call(function: Any, form: Formulation, x: Array, case: int | None, seed: Any) -> Any:
    """With one point, or a table of them."""
    fixed = case_values(form, case) | ({SEED: seed} if form.seeded else {})
    if form.by_name:
        return function(**form.variables.named(x) | fixed)
    split = form.design_variables
    return function(x[..., :split], x[..., split:], **fixed) if form.scenario_variables else function(x, **fixed)


def check_call(function: Any, form: Formulation) -> None:
    """Refuse a function that cannot take what `call` would give it."""
    if not (form.by_name or form.cases or form.seeded):
        return
    try:
        signature = inspect.signature(
            function.load() if isinstance(function, FileFunction) else function, follow_wrapped=False
        )
    except (TypeError, ValueError):  # written in C
        return
    x = np.zeros(len(form.variables))
    for case in range(len(form.cases)) if form.cases else [None]:
        try:
            call(signature.bind, form, x, case, 1)
        except TypeError as error:
            if form.seeded and f"'{SEED}'" in str(error):
                raise InputError(
                    f"with seeded, the objective{signature} is called with {SEED}=...; add that argument"
                ) from None
            given = given_names(form.variables.names if form.by_name else (), form.cases) + [SEED] * form.seeded
            strangers = [name for name in given if name not in signature.parameters]
            hint = checks.suggestion(strangers[0], signature.parameters) if strangers else ""
            raise InputError(
                f"the objective{signature} cannot be called with {', '.join(given[:20])} by name: {error}. "
                + (
                    f"It has no argument {strangers[0]!r}. {hint}"
                    if strangers
                    else "Add that to the bounds or to each case"
                )
            ) from None


def values_of(form: Formulation, x: Array, case: int | None, outputs: Outputs) -> dict[str, Array]:
    """What the goals read, of one run. An output hides a variable of its name."""
    assert form.goals is not None
    given = {}
    if len(form.goals.needed) < len(form.goals.names):
        given = form.variables.named(x) | case_values(form, case)
    found = {name: outputs[name] if name in outputs else given.get(name, np.nan) for name in form.goals.names}
    return case_data(form, case) | {
        name: np.array(value, dtype=object if isinstance(value, str) else float, ndmin=2)
        for name, value in found.items()
    }


def judged(form: Formulation, x: Array, case: int | None, returned: Any) -> tuple[Array, bytes]:
    """The objectives and constraints of one run, and its packed outputs."""
    assert form.goals is not None
    mapping = as_mapping(returned)
    outputs = numeric_part(mapping)
    for name in sorted(form.goals.needed.intersection(mapping).difference(outputs)):
        raise EvaluationError(f"the output {name} must be a real number or a vector, not {repr(mapping[name])[:200]}")
    form.goals.check_names(outputs)
    return form.goals.row(values_of(form, x, case, outputs)), packed(outputs)


def flat_outputs(form: Formulation, row: Array) -> Outputs:
    """The flat list of a fit, under the names that its goals read."""
    assert form.goals is not None
    count, names = form.flat_residuals, [limit.subject.text for limit in form.goals.limits]
    return {RESIDUALS: row[:count], **dict(zip(names, row[count:].tolist(), strict=True))}


def as_mapping(returned: Any) -> Mapping[Any, Any]:
    if isinstance(returned, Mapping):
        return returned
    if hasattr(returned, "_asdict"):
        return returned._asdict()
    if hasattr(returned, "items") and hasattr(returned, "iloc"):  # of pandas
        return dict(returned.items())
    if hasattr(returned, "__dataclass_fields__"):
        return {name: getattr(returned, name) for name in returned.__dataclass_fields__}
    if returned is None:
        raise EvaluationError("the objective returned None; is its return statement missing?")
    raise EvaluationError(
        f'with objectives or residuals by name, the objective must return a mapping such as {{"power": 1.5}}, not '
        f"{repr(returned)[:200]}"
    )


def by_rows(returned: Any, rows: int) -> list[dict[Any, Any]]:
    """A vectorised function's mapping of columns, as one mapping for each point."""
    columns = {name: as_numbers(value) for name, value in _flattened(as_mapping(returned)).items()}
    for name, column in columns.items():
        if column is not None and column.ndim and len(column) != rows:
            raise EvaluationError(
                f"the vectorised objective got {rows} points, but its output {name} has the shape {column.shape}. "
                "Return one entry or row for each point, or leave vectorized out"
            )
    kept = {name: column for name, column in columns.items() if column is not None}
    return [{name: column[row] if column.ndim else column for name, column in kept.items()} for row in range(rows)]


def _flattened(mapping: Mapping[Any, Any]) -> dict[Any, Any]:
    inner = {name: value for name, value in mapping.items() if isinstance(value, Mapping)}
    outer = {name: value for name, value in mapping.items() if name not in inner}
    return outer | {f"{name}.{key}": value for name, part in inner.items() for key, value in part.items()}


def runs_of(form: Formulation, outputs: Outputs) -> list[tuple[int | None, Outputs]]:
    """A design's outputs, case by case."""
    if not form.cases:
        return [(None, outputs)]
    assert form.goals is not None
    return [
        (case, {name: outputs[key] for name in form.goals.names if (key := f"{title}.{name}") in outputs})
        for case, (title, _) in enumerate(form.cases)
    ]


def residuals_of(form: Formulation, x: Array, outputs: Outputs) -> Array:
    """Of one design, case after case."""
    assert form.fit is not None
    return np.hstack([form.fit.vectors(values_of(form, x, case, own))[0] for case, own in runs_of(form, outputs)])


def with_details(form: Formulation, points: Population, outputs: list[bytes | None]) -> Population:
    """With the margins and the residuals that follow from their outputs. `points` are in the user's coordinates."""
    detailed = points.at(points.x)
    detailed.margins, detailed.ids = margins_of(form, points.x, outputs), points.ids
    detailed.residuals = residual_table(form, points, outputs) if form.is_fit else None
    return detailed


def residual_table(form: Formulation, points: Population, outputs: list[bytes | None]) -> Array:
    """For `Population.residuals`."""
    known = zip(points.x, points.failed.tolist(), outputs, strict=True)
    rows = [None if failed or data is None else residuals_of(form, x, unpacked(data)) for x, failed, data in known]
    table = np.zeros((len(rows), max((len(row) for row in rows if row is not None), default=form.least_residuals)))
    for line, row in zip(table, rows, strict=True):
        line[: None if row is None else len(row)] = np.inf if row is None else row
    return table


def margins_of(form: Formulation, x: Array, outputs: list[bytes | None]) -> Array | None:
    """For `Population.margins`. A point that failed has no outputs. None if they would say no more than `g`."""
    if form.goals is None or not form.inequalities:
        return None
    rows = {}
    for row, data in enumerate(outputs):
        if data is not None:
            runs = [values_of(form, x[row], case, own) for case, own in runs_of(form, unpacked(data))]
            limits = form.goals.limits[: form.inequalities]
            rows[row] = np.hstack([limit.margins(values) for limit in limits for values in runs])
    if (width := max((margins.shape[1] for margins in rows.values()), default=0)) <= form.inequalities:
        return None
    table = np.full((len(x), width), np.inf)
    for row, margins in rows.items():
        table[row] = widened(margins, width)
    return table
