"""Reads the measurements of a fit, from a file or from memory."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.doubts import doubt
from skerry.problems.fit import CASE_COLUMN
from skerry.problems.outputs import as_numbers
from skerry.problems.population import Array
from skerry.table_layout import some
from skerry.tables import read_table, titles_among


class Measurements(NamedTuple):
    columns: dict[str, Array]
    row_cases: list[str]


def read_data(data: Any, names: list[str], taken: Mapping[str, str], cases: Collection[str]) -> Measurements:
    """The columns among `names`, which expressions read. `taken` says what else some of those names stand for."""
    is_file = isinstance(data, str | os.PathLike)
    try:
        if is_file:
            return _from_file(Path(os.path.expanduser(data)), names, taken, cases)
        return _from_memory(data, names, taken, cases)
    except InputError as error:
        raise InputError(f"data{f' {data}' if is_file else ''}: {error}") from None


def _from_file(path: Path, names: list[str], taken: Mapping[str, str], cases: Collection[str]) -> Measurements:
    unknown = [name for name in names if name not in taken]
    if not (found := titles_among(path, unknown, names)):
        _refuse_clashes(titles_among(path, names, names), taken)
        raise _no_column(unknown or names)
    table = read_table(path, found, [CASE_COLUMN] * bool(cases), exact_wins=True, words=cases)
    _refuse_clashes([name for name in names if name in table.header], taken)
    for remark in table.remarks:
        doubt(f"data {path}: {remark}")
    row_cases = table.text(CASE_COLUMN) if cases and table.has(CASE_COLUMN) else []
    _check_cases(row_cases, cases, [f"line {row.line}" for row in table.rows])
    return Measurements(table.numbers(found), row_cases)


def _from_memory(data: Any, names: list[str], taken: Mapping[str, str], cases: Collection[str]) -> Measurements:
    fields = getattr(getattr(data, "dtype", None), "names", None)
    if not (fields or isinstance(data, Mapping) or hasattr(data, "columns")):
        raise InputError(
            f'give the path of a table, a data frame, or columns by name as {{"measured": [1.2, 1.5]}}, not '
            f"{repr(data)[:100]}"
        )
    titles = list(fields or getattr(data, "columns", data))
    if not (found := [name for name in names if name in titles]):
        raise _no_column([name for name in names if name not in taken] or names, titles)
    _refuse_clashes(found, taken)
    columns = {name: _numbers(name, data[name]) for name in found}
    row_cases = [str(case) for case in data[CASE_COLUMN]] if cases and CASE_COLUMN in titles else []
    lengths = {name: len(column) for name, column in columns.items()}
    for name, length in (lengths | ({CASE_COLUMN: len(row_cases)} if row_cases else {})).items():
        if length != lengths[found[0]]:
            raise InputError(f"{found[0]} has {lengths[found[0]]:,} rows and {name} {length:,}; make them equal")
    _check_cases(row_cases, cases, [f"row {row}" for row in range(len(row_cases))])
    return Measurements(columns, row_cases)


def _numbers(name: str, entries: Any) -> Array:
    column = as_numbers(entries)
    if column is None or column.ndim != 1 or not len(column):
        raise InputError(f"{name} must be one column of numbers, not {repr(entries)[:100]}")
    for row in np.flatnonzero(~np.isfinite(column))[:1]:
        raise InputError(
            f"row {row}: {name} is {column[row]}, which is not a finite number; mend it, or remove the row"
        )
    return column


def _no_column(names: list[str], titles: Collection[Any] = ()) -> InputError:
    own = f" Its columns are {some([*map(str, titles)])}." if titles else ""
    return InputError(
        f"it has no column called {' or '.join(names[:10])}.{own} Name one of its columns in residuals, or give the "
        "columns a line of titles"
    )


def _refuse_clashes(found: list[str], taken: Mapping[str, str]) -> None:
    for name in found:
        if name in taken:
            raise InputError(f"{name} is both a column and {taken[name]}; rename one of the two")


def _check_cases(row_cases: list[str], cases: Collection[str], places: list[str]) -> None:
    known = set(cases)
    for place, case in zip(places, row_cases, strict=False):
        if case not in known:
            raise InputError(
                f"{place} is of the case {case!r}, which the problem lacks. {checks.suggestion(case, cases)}"
            )
    if row_cases and (lacking := known.difference(row_cases)):
        raise InputError(f"no row is of the case {min(lacking)!r}; add its rows, or take it out of cases")
