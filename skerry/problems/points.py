"""Points that the user gives in Python: rows of numbers, or values with names. pandas is never imported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skerry.errors import InputError
from skerry.problems.doubts import doubt
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.table_titles import Titles


def initial_points(initial: Any, form: Formulation) -> Array:
    variables = form.variables
    try:
        points = np.array([] if initial is None else in_order(initial, form, "initial"), dtype=float, ndmin=2)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError("initial must be a point or a table of numbers, one point a row") from None
    if not points.size:
        return np.empty((0, len(variables)))
    if form.scenario_variables and points.shape[1:] == (form.design_variables,):  # they start in the middle scenario
        middle = variables.decode((variables.lower / 2 + variables.upper / 2)[None])[:, form.design_variables :]
        points = np.hstack([points, middle.repeat(len(points), axis=0)])
    if points.ndim != 2 or points.shape[1] != len(variables):
        raise InputError(
            f"each initial point needs {len(variables)} values ({', '.join(variables.names[:20])}), one point "
            f"a row, but initial has the shape {points.shape}"
        )
    for row, column in np.argwhere(~variables.allowed(points))[:1]:
        raise InputError(
            f"initial point {row} has {variables.names[column]} = {points[row, column]:g}, which is not in "
            f"{variables.kinds[column]}. Mend the point or the bounds"
        )
    return variables.rounded(points)


def has_names(points: Any) -> bool:
    rows = points if isinstance(points, list | tuple) else ()
    return any(_labelled(entry) is not None for entry in (points, *rows))


def in_order(points: Any, form: Formulation, setting: str) -> Any:
    """One point or a table of them, with values that have names put in the order of the variables."""
    if (labelled := _labelled(points)) is not None:
        return _by_name(points, *labelled, form, setting)
    if isinstance(points, list | tuple) and has_names(points):
        return [in_order(point, form, setting) for point in points]
    return _numbered(points, form) if form.variables.unordered.any() else points


def _numbered(points: Any, form: Formulation) -> Any:
    """In a plain row a number is an option's number, as in `x`. Text can only be the option itself."""
    table = np.array(points, dtype=object)
    for place, entry in np.ndenumerate(table) if table.ndim and table.shape[-1] <= len(form.variables) else ():
        if isinstance(entry, str):
            table[place] = float(form.variables.numbers(form.variables.names[place[-1]], entry))
    return table


def _labelled(points: Any) -> tuple[list[Any], list[Any]] | None:
    """The labels, and for each its number or its column."""
    if isinstance(points, Mapping):
        return list(points), list(points.values())
    if fields := getattr(getattr(points, "dtype", None), "names", None):  # a structured array, or one record
        return list(fields), [points[field] for field in fields]
    if isinstance(points, tuple):
        return (list(points._fields), list(points)) if hasattr(points, "_fields") else None
    if hasattr(points, "columns"):  # a data frame
        return list(points.columns), list(np.asarray(points).T)
    if hasattr(points, "index") and hasattr(points, "iloc"):  # a series
        return list(points.index), list(points)
    return None


def _by_name(points: Any, labels: list[Any], values: list[Any], form: Formulation, setting: str) -> Any:
    names, titles = form.variables.names, [str(label) for label in labels]
    finder = Titles(titles, names)
    places = {name: finder.places(name) for name in names}
    # A minimax design may come without its scenario.
    wanted = names if any(places[name] for name in names[form.design_variables :]) else names[: form.design_variables]
    variables = form.variables
    fixed = variables.named(variables.decode(variables.lower[None])[0])
    constants = {name: fixed[name] for name, same in zip(names, variables.first == variables.last, strict=True) if same}
    missing = [name for name in wanted if not places[name] and name not in constants]
    if not missing:
        found = [place for name in wanted for place in places[name]]
        if not len(found) == len(set(found)) == sum(bool(places[name]) for name in wanted):
            raise InputError(f"{setting} has labels that fit a variable twice; keep one for each, with its exact name")
        columns = [
            variables.numbers(name, values[places[name][0]] if places[name] else constants[name]) for name in wanted
        ]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    if hasattr(points, "columns") and set(wanted) <= set(map(str, getattr(points, "index", ()))):
        return in_order(points.T, form, setting)  # one point a column
    complaint = f"{setting} has no value called {missing[0]}, only {', '.join(titles[:20])}"
    if isinstance(points, Mapping) or len(labels) not in (len(names), form.design_variables):
        raise InputError(f"{complaint}. Use the variables' names")
    # Labels mean nothing if either side has only numbers for names.
    if any(isinstance(label, str) for label in labels) and names[0] != "x0":
        doubt(
            f"{complaint}, so its values are taken by position, as {', '.join(names[:20])}. Use the variables' "
            "names, or give a plain array"
        )
    return np.stack([np.asarray(value, dtype=float) for value in values], axis=-1)
