"""Finds a problem's variables and cases among those of another run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.variables import Choice, Variables


def constants(variables: Variables) -> dict[str, float]:
    """The variables that have one value, with the number that `x` holds for it."""
    x, fixed = variables.decode(variables.lower[None])[0].tolist(), (variables.first == variables.last).tolist()
    return {name: value for name, value, same in zip(variables.names, x, fixed, strict=True) if same}


def matched_columns(x: Array, theirs: Variables, ours: Variables) -> dict[str, Array]:
    """Their points by our variables' names, and with our options' numbers. NaN for an option that we lack."""
    columns, kinds = {}, dict(zip(ours.names, ours.kinds, strict=True))
    for name, old, column in zip(theirs.names, theirs.kinds, x.T, strict=True):
        if (new := kinds.get(name)) is None:
            continue
        if isinstance(old, Choice):
            column = np.array([_number(option, new) for option in old.options])[column.astype(int)]
        elif isinstance(new, Choice):
            column = np.array([_number(value, new) for value in column.tolist()])
        columns[name] = column
    return columns


def _number(value: Any, kind: object) -> float:
    if isinstance(kind, Choice):
        return float(kind._numbers.get(value, np.nan))
    return np.nan if isinstance(value, str) else float(value)


def require_variables(names: list[str], theirs: Variables) -> None:
    if missing := [name for name in names if name not in theirs.names]:
        raise InputError(
            f"that run has no variable {missing[0]!r}, only {', '.join(theirs.names[:20])}. Use the same names, or "
            "write a CSV with `skerry export` and add the column"
        )


def matched_cases(theirs: Formulation, ours: Formulation) -> dict[str, str | None]:
    """For each of our cases, theirs with the same values. Of several such, the one with its name."""
    by_name = {title: _values(dict(values)) for title, values in theirs.cases}
    by_values = {values: title for title, values in reversed(by_name.items())}
    wanted = {title: _values(dict(values)) for title, values in ours.cases}
    return {title: title if by_name.get(title) == values else by_values.get(values) for title, values in wanted.items()}


def _values(values: Mapping[str, Any]) -> frozenset[tuple[str, Any]]:
    return frozenset(values.items())
