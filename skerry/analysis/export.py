"""A run's result, or all its evaluations, as CSV text with every digit."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from skerry.errors import InputError, warn
from skerry.io.output_table import column_names
from skerry.islands.result import Result
from skerry.problems.evaluation_error import Status
from skerry.problems.formulation import Formulation
from skerry.problems.headlines import headline
from skerry.problems.outputs import Layout
from skerry.problems.population import Array
from skerry.problems.seeds import SEED, seeds_of
from skerry.problems.variables import Choice
from skerry.runs.answer import free_columns, objective_names
from skerry.runs.columns import (
    FUN_ERROR,
    constraint_titles,
    error_titles,
    objective_titles,
    option_cells,
    output_titles,
    own_title,
)
from skerry.runs.reader import STATUS_WORDS, RunReader
from skerry.tables import as_title, inert
from skerry.text import visible

_CIRCUMSTANCES = ("status", "island", "id", "worker", "start", "seconds", "message")
_MOST_CELLS = 200_000  # of outputs at a time: one long vector widens every row


class _Sheet:
    """The variables, the objectives, then the constraints or the other outputs, the violation, and the `last`."""

    def __init__(self, form: Formulation, layout: Layout, last: Sequence[str]) -> None:
        self._form, objectives, outputs = form, objective_names(form), column_names(layout)
        written = set(objectives)
        self._others = [place for place, name in enumerate(outputs) if name not in written]
        names = [*objectives, *(outputs[place] for place in self._others)]
        named = output_titles(names, form) if form.goals else objective_titles(form)
        own = [own_title(title, form, named) for title in ["violation"] * bool(form.constraints) + list(last)]
        self._titles = [*form.variables.names, *named, *constraint_titles(form), *own]
        kinds = enumerate(form.variables.kinds)
        self._options = {column: option_cells(kind) for column, kind in kinds if isinstance(kind, Choice)}

    def header(self) -> str:
        line = _lines([list(map(as_title, self._titles))])
        # Without the mark Excel misreads UTF-8. With it, simple readers misread the first title.
        plain = line.isascii() and all(cell.isascii() for cells in self._options.values() for cell in cells)
        return line if plain else f"\ufeff{line}"

    def lines(self, x: Array, f: Array, g: Array, outputs: Array, last: Sequence[list[str]]) -> str:
        form = self._form
        columns: list[Sequence[str]] = [_cells(column) for column in (*x.T, *f.T)]
        for column, cells in self._options.items():
            columns[column] = [cells[number] for number in x[:, column].astype(int).tolist()]
        if form.goals:
            columns += zip(*(map(_cell, row) for row in outputs[:, self._others].tolist()), strict=True)
        else:
            columns += map(_cells, g.T)
        if form.constraints:
            with np.errstate(over="ignore"):
                columns.append(_cells(form.excess(g).sum(axis=1)))
        return _lines(zip(*columns, *last, strict=True))


def result_csv(run: RunReader) -> Iterator[tuple[str, int]]:
    """Pieces of text, each with its number of rows."""
    form, result, answers = run.form, run.result, run.answers()
    if not len(answers):
        raise InputError(f"{run.path} has no result: no evaluation has given a value. --all lists what was evaluated")
    if not result.feasible:
        warn(result.message)
    layout, outputs = _output_table(result)
    ids = np.array(np.nan if result.id is None else result.id, dtype=float) + np.zeros(len(outputs))
    if result.optima is not None:  # the result keeps only the best one's
        best = (answers.x == result.x).all(axis=1)
        outputs, ids = np.where(best[:, None], outputs, np.nan), np.where(best, ids, np.nan)
    last = {"compromise": _cells(1.0 * (np.arange(len(answers)) == result.compromise))} if form.objectives > 1 else {}
    for title, column in zip(error_titles(form), free_columns(form), strict=False):
        assert result.standard_errors is not None
        last[title] = [_cell(math.nan if math.isnan(id) else result.standard_errors.item(column)) for id in ids]
    if result.fun_error is not None:
        last[FUN_ERROR] = [_cell(result.fun_error)]
    if form.seeded:
        known = ids >= 0
        last[SEED] = _cells(np.where(known, seeds_of(result.seed, np.where(known, ids, 0).astype(np.int64)), np.nan))
    last |= {"id": list(map(_cell, ids.tolist()))} if form.goals else {}
    sheet = _Sheet(form, layout, list(last))
    yield sheet.header(), 0
    yield sheet.lines(answers.x, answers.f * form.signs, answers.g, outputs, list(last.values())), len(answers)


def _output_table(result: Result) -> tuple[Layout, Array]:
    """With a row for each point."""
    front = result.compromise is not None
    entries = {name: np.asarray(value if front else [value]) for name, value in result.outputs.items()}
    layout = tuple((name, entry.shape[1] if entry.ndim > 1 else None) for name, entry in entries.items())
    return layout, np.column_stack([np.empty((len(result.x) if front else 1, 0)), *entries.values()])


def evaluations_csv(run: RunReader) -> Iterator[tuple[str, int]]:
    form, listed, width = run.form, 0, run.output_columns.width
    sheet = _Sheet(form, run.output_layout(), [*[SEED] * form.seeded, *_CIRCUMSTANCES])
    yield sheet.header(), 0
    for block in run.blocks():
        notes = np.full(len(block.rows), "", dtype=object)
        notes[block.rows["status"] != Status.OK] = [inert(visible(headline(message))) for message in block.messages]
        step = max(1, _MOST_CELLS // width) if width else len(block.rows)
        for start in range(0, len(block.rows), step):
            rows = block.rows[part := slice(start, start + step)]
            last = [_cells(seeds_of(run.result.seed, block.ids[part]))] if form.seeded else []
            last += [[STATUS_WORDS[status] for status in rows["status"].tolist()]]
            numbers = block.islands[part], block.ids[part], rows["worker"]
            last += [list(map(str, column.tolist())) for column in numbers]
            last += [_cells(rows["start"]), _cells(rows["seconds"]), notes[part].tolist()]
            f, g = np.split(rows["values"], [form.objectives], axis=1)
            yield sheet.lines(rows["x"], f, g, run.output_columns.table(block.outputs[part]), last), len(rows)
        listed += len(block.rows)
    if not listed and run.result.nfev:
        raise InputError(f"{run.path} was run with history = false, so it lists no evaluations. Leave --all out")
    if listed < run.result.nfev and not run.live:
        warn(f"{run.path} lists only {listed:,} of its {run.result.nfev:,} evaluations")


def _cell(number: float) -> str:
    if math.isfinite(number):
        return repr(number).removesuffix(".0")
    return "" if math.isnan(number) else inert(repr(number))


def _cells(column: Array) -> list[str]:
    """The shortest text that reads back as the same number. What has no value is empty."""
    whole = (column == np.rint(column)).all() and (np.abs(column) < 2**53).all()
    cells = [f"{number:.0f}" for number in column.tolist()] if whole else list(map(repr, column.tolist()))
    for row in np.flatnonzero(~np.isfinite(column)).tolist():
        cells[row] = "" if np.isnan(column[row]) else inert(cells[row])
    return cells


def _lines(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
