"""A run's result, or all its evaluations, as CSV text with every digit."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from skerry.errors import InputError, warn
from skerry.problems.evaluation_error import Status
from skerry.problems.formulation import Formulation
from skerry.problems.headlines import headline
from skerry.problems.population import Array
from skerry.runs.columns import constraint_titles, objective_titles, own_title
from skerry.runs.reader import STATUS_WORDS, RunReader
from skerry.tables import as_title, inert
from skerry.text import visible

_CIRCUMSTANCES = ("status", "island", "id", "worker", "start", "seconds", "message")


def result_csv(run: RunReader) -> Iterator[tuple[str, int]]:
    """Pieces of text, each with its number of rows."""
    form, result, answers = run.form, run.result, run.answers()
    if not len(answers):
        raise InputError(f"{run.path} has no result: no evaluation has given a value. --all lists what was evaluated")
    if not result.feasible:
        warn(result.message)
    columns = _values(form, answers.x, answers.f * form.sign, answers.g)
    if form.objectives > 1:
        columns.append(["1" if row == result.compromise else "0" for row in range(len(answers))])
    yield _header(form, ["compromise"] * (form.objectives > 1)), 0
    yield _lines(zip(*columns, strict=True)), len(answers)


def evaluations_csv(run: RunReader) -> Iterator[tuple[str, int]]:
    form, listed = run.form, 0
    yield _header(form, _CIRCUMSTANCES), 0
    for rows, islands, ids, messages, _ in run.blocks():
        notes = np.full(len(rows), "", dtype=object)
        notes[rows["status"] != Status.OK] = [inert(visible(headline(message))) for message in messages]
        columns = _values(form, rows["x"], *np.split(rows["values"], [form.objectives], axis=1))
        columns.append([STATUS_WORDS[status] for status in rows["status"].tolist()])
        columns += [list(map(str, column.tolist())) for column in (islands, ids, rows["worker"])]
        columns += [_cells(rows["start"]), _cells(rows["seconds"]), notes.tolist()]
        listed += len(rows)
        yield _lines(zip(*columns, strict=True)), len(rows)
    if not listed and run.result.nfev:
        raise InputError(f"{run.path} was run with history = false, so it lists no evaluations. Leave --all out")
    if listed < run.result.nfev and not run.live:
        warn(f"{run.path} lists only {listed:,} of its {run.result.nfev:,} evaluations")


def _header(form: Formulation, last: Sequence[str]) -> str:
    own = [own_title(title, form) for title in ["violation"] * bool(form.constraints) + list(last)]
    line = _lines([[*map(as_title, form.variables.names), *objective_titles(form), *constraint_titles(form), *own]])
    # Without the mark Excel misreads UTF-8. With it, simple readers misread the first title.
    return line if line.isascii() else f"\ufeff{line}"


def _values(form: Formulation, x: Array, f: Array, g: Array) -> list[list[str]]:
    with np.errstate(over="ignore"):
        violation = [form.excess(g).sum(axis=1)] if form.constraints else []
    return [_cells(column) for column in (*x.T, *f.T, *g.T, *violation)]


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
