"""The rows of a table that has points with their values."""

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.outputs import Layout, spans
from skerry.problems.population import Array
from skerry.runs.columns import constraint_titles, objective_titles, own_title
from skerry.runs.reader import STATUS_WORDS
from skerry.runs.reuse.rows import Harvest
from skerry.runs.sheets import Sheet, listed, wanted_outputs

_FAILED = {*list(STATUS_WORDS.values())[1:], "failed", "fail", "failure"}


def harvest_table(sheet: Sheet) -> Harvest:
    form = sheet.form
    harvest, places = Harvest(form, remarks=list(sheet.remarks)), value_places(sheet, form)
    columns, numbers = sheet.variables(form.variables.names, places)
    x, good = np.column_stack([columns[name] for name in form.variables.names]), _succeeded(sheet, harvest)
    if (unknown := good & np.isnan(x).any(axis=1)).any():
        row = int(unknown.argmax())
        example = sheet.unknown_option(form.variables.names[np.isnan(x[row]).argmax()], row)
        if (unknown == good).all():
            raise InputError(example)
        harvest.leave(int(unknown.sum()), f"have an option that the problem lacks ({example.rstrip('. ')})")
    rows = np.flatnonzero(good & ~unknown)
    if form.goals is None:
        harvest.add(x[rows], np.column_stack([numbers[place] for place in places])[rows], sheet.lines[rows])
    else:
        judge_rows(sheet, harvest, x, rows, numbers)
    if not any(len(part.x) for part in harvest.parts):
        reason = next(iter(harvest.left_out), "failed")
        raise InputError(f"it has no row to reuse, only rows that {reason}. For points without values, use initial")
    return harvest


def value_places(sheet: Sheet, form: Formulation) -> list[int]:
    """Of the columns that objectives and constraints follow from."""
    if form.goals is None:
        return [sheet.needed_place(title) for title in [*objective_titles(form), *constraint_titles(form)]]
    names = form.goals.names * form.runs
    for title, name in zip(wanted_outputs(form), names, strict=True):
        if name in form.goals.needed and title not in sheet.outputs:
            hint = checks.suggestion(title, list(sheet.outputs)) if sheet.outputs else ""
            raise InputError(f"it has no column {title}; add one, or give the table as initial. {hint}")
    return [place for title in wanted_outputs(form) for place in listed(sheet.outputs.get(title, []))]


def judge_rows(sheet: Sheet, harvest: Harvest, x: Array, rows: Array, numbers: dict[int, Array]) -> None:
    layout, table = sheet.output_table(numbers)
    cases = {title: title for title, _ in sheet.form.cases}
    # In Skerry's own tables a vector that ends early is a short one. In another's, a value is missing.
    lengths = _lengths(layout, table[rows]) if sheet.is_history else np.empty((len(rows), 0), dtype=int)
    groups: dict[bytes, list[int]] = {}
    for number, own in enumerate(lengths):
        groups.setdefault(own.tobytes(), []).append(number)
    for members in groups.values():
        sizes, places, part = iter(lengths[members[0]].tolist()), spans(layout), rows[members]
        short = tuple((name, length and next(sizes, length)) for name, length in layout)
        kept = [places[name].start + n for name, length in short for n in range(1 if length is None else length)]
        harvest.judge(x[part], sheet.lines[part], short, table[np.ix_(part, kept)], cases)


def _lengths(layout: Layout, table: Array) -> Array:
    """Of each row's vectors, without the NaN at their ends."""
    places = spans(layout)
    filled = [~np.isnan(table[:, places[name]]) for name, length in layout if length]
    lengths = [(part * np.arange(1, part.shape[1] + 1)).max(axis=1) for part in filled]
    return np.array(lengths, dtype=int).reshape(len(lengths), len(table)).T


def _succeeded(sheet: Sheet, harvest: Harvest) -> Array:
    if (place := sheet.place(own_title("status", sheet.form, wanted_outputs(sheet.form)))) is None:
        return np.ones(len(sheet), dtype=bool)
    words = _FAILED | ({str(int(status)) for status in STATUS_WORDS if status} if sheet.is_history else set())
    failed = np.array([str(cell).casefold() in words for cell in sheet.cells(place)])
    if not sheet.is_history:  # a run's failures draw no remark when they come from its file, either
        harvest.leave(int(failed.sum()), "have the status of a failure")
    return ~failed
