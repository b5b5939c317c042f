"""The text that ends a run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skerry.analysis.explain.limits import limit_lines
from skerry.analysis.verdict import RunVerdict, verdict
from skerry.io.runfile import RunFile
from skerry.islands.result import Result
from skerry.problems.population import Array
from skerry.runs.answer import REUSED, Answer, answer_of, free_columns, objective_names
from skerry.runs.job_of import typed
from skerry.runs.reader import RunReader
from skerry.runs.recovery import Recovery
from skerry.runs.widths import stages
from skerry.runs.wording import (
    MEAN_WORDS,
    brief,
    constants_title,
    constraint_text,
    error_text,
    errors_note,
    mean_text,
    parallel_text,
    place_text,
    value_text,
)
from skerry.runtime.progress import duration
from skerry.text import printable

MOST_LINES, MOST_OUTPUTS = 40, 20
MOST_CASES, MOST_COORDINATES = 5, 8  # side by side


def summary(result: Result, stored: RunFile, output: Path, seconds: float, command: str) -> str:
    """`command` is empty after a signal, which leaves no time to read the history."""
    failures = f", of which {result.failures:,} failed" if result.failures else ""
    failures += extras(stored.header.settings.get("reuse", {}).get("rows", 0), Recovery(stored).control_runs())
    method = "; ".join(filter(None, [result.algorithm, parallel_text(stages(stored.header.settings))]))
    lines = [
        result.message,
        f"{result.nfev:,} evaluations{failures}; {method}; seed {result.seed}; {duration(seconds)}",
    ]
    if answer := answer_of(stored.header.form, result):
        lines += ["", *answer_lines(answer, answer.folder(stored.path, stored.header.settings))]
    if command:
        run = RunReader(stored)
        for part in filter(None, [limit_lines(run), verdict_lines(verdict(run, command))]):
            lines += ["", *part]
    lines += ["", f"Run file: {typed(output)}"]
    if result.finished:
        lines.append(f"Next: skerry report {typed(output)} -o {typed(Path(output).with_suffix('.html'))}")
    else:
        lines.append("Run the same command again to carry on.")
    return printable("\n".join(lines))


def verdict_lines(found: RunVerdict) -> list[str]:
    return [found.headline, *(f"  {line}" for line in found.details), *[f"    {found.command}"] * bool(found.command)]


def extras(reused: int, controls: int) -> str:
    parts = [f"{reused:,} reused"] * bool(reused) + [f"{controls:,} control run{'s' * (controls > 1)}"] * bool(controls)
    return f", and {' and '.join(parts)} outside the budget" if parts else ""


def answer_lines(answer: Answer, folder: Path | None) -> Iterator[str]:
    several = answer.result.compromise is not None
    yield from _front(answer) if several else _best(answer)
    yield from _named(f"{constants_title(answer)}:", answer.constants)
    whose = " of the compromise" * several
    yield from _constraints(answer, whose)
    yield from _outputs_by_case(answer, whose) if answer.form.cases else _other_outputs(answer, whose)
    subject = "The compromise" if several else "The answer"
    if answer.result.fun_error is not None:
        subject = "The first of those repeats"
    if answer.id == REUSED:
        yield f"{subject} is a reused evaluation (id {REUSED})."
    elif answer.id is not None:
        yield f"{subject} has the id {answer.id}" + (f", and its files are in {typed(folder)}" if folder else ".")


def _best(answer: Answer) -> Iterator[str]:
    form, result, objective = answer.form, answer.result, answer.objective(0)
    name = brief(objective.name)
    title = f"{'Highest' if objective.maximized else 'Lowest'} {name}" if form.goals else "Best value"
    if result.scenario is not None:
        title = f"Worst {name if form.goals else 'case'} found (the true one may be worse)"
    elif form.goals and not result.feasible:
        title = f"The least violating point's {name}"
    value = mean_text(objective.value, result.fun_error, 10) + f", {MEAN_WORDS}" * (result.fun_error is not None)
    yield f"{title}: {value}" + f", worst {place_text(objective.case)}" * bool(objective.case)
    yield from _fitted(answer) if form.is_fit else _named("", answer.variables)
    yield from _named("In the scenario:", answer.scenario)
    if (optima := result.optima) is not None:
        names = list(answer.variables)

        def point(x: Array) -> str:
            values = form.variables.named(x)
            return _some([value_text(values[name]) for name in names])

        rows = [(f"{value:.8g}", f"at {point(x)}") for x, value in zip(optima.x[:MOST_LINES], optima.fun, strict=False)]
        count = "1 distinct optimum" if len(optima.x) == 1 else f"{len(optima.x)} distinct optima"
        yield from [f"{count}, at {_some(list(map(brief, names)))}:", *columns(rows, len(optima.x))]


def _fitted(answer: Answer) -> list[str]:
    values = answer.variables
    rows = [
        (brief(name), value_text(values[name], 10), error_text(answer, name, error))
        for name, error in answer.standard_errors.items()
    ]
    return [*columns(rows), *filter(None, [errors_note(answer)])]


def _front(answer: Answer) -> list[str]:
    form, result, row = answer.form, answer.result, answer.result.compromise

    def numbers(name: str, values: Array, remark: str = "") -> list[str]:
        ends = (values[row], values.min(), values.max())
        return [brief(name), *(value_text(value.item()) for value in ends), remark]

    rows = [["", "compromise", "least", "most", ""]]
    for name, values, sign in zip(objective_names(form), result.fun.T, form.signs, strict=True):
        rows.append(numbers(name, values, "maximised" if sign < 0 else "minimised"))
    named = form.variables.named(result.x)
    for column in free_columns(form):
        name = form.variables.names[column]
        if form.variables.unordered[column]:
            options = [value_text(option) for option in dict.fromkeys(named[name].tolist())]
            rows.append(
                [brief(name), value_text(answer.variables[name]), "", "", f"the front has {_some(options)[1:-1]}"]
            )
        else:
            rows.append(numbers(name, named[name]))
    return [f"{len(result.x)} non-dominated points:", *columns(rows)]


def _constraints(answer: Answer, whose: str) -> list[str]:
    rows = [
        ("met" if found.met else "NOT MET", constraint_text(found), place_text(found.case, found.element))
        for found in answer.constraints(MOST_LINES)
    ]
    order = ", the furthest off first" * (len(rows) > 1 and rows[1][0] != "met")
    return [f"Constraints{whose}{order}:", *columns(rows, answer.form.constraints)] if rows else []


def _other_outputs(answer: Answer, whose: str) -> list[str]:
    if not (goals := answer.form.goals):
        return []
    said = {*objective_names(answer.form), *(limit.subject.text for limit in goals.limits[:MOST_LINES])}
    names = [name for name, value in answer.outputs.items() if name not in said or np.ndim(value)]
    rows = [(brief(name), value_text(answer.outputs[name])) for name in names[:MOST_OUTPUTS]]
    return [f"Other outputs{whose}:", *columns(rows, len(names))] if rows else []


def _outputs_by_case(answer: Answer, whose: str) -> list[str]:
    if not (names := answer.output_names):
        return []
    cases, total = answer.telling_cases(MOST_CASES), len(answer.form.cases)
    rows = [["", *(brief(case, 24) for case in cases)]]
    for name in names[:MOST_OUTPUTS]:
        values = [answer.outputs.get(f"{case}.{name}", "") for case in cases]
        rows.append([brief(name), *(value_text(value, elements=2) for value in values)])
    which = f"in {len(cases)} of {total:,} cases" if len(cases) < total else "by case"
    return [f"Outputs{whose} {which}:", *columns(rows, len(names) + 1)]


def _named(title: str, values: dict[str, Any]) -> list[str]:
    rows = [(brief(name), value_text(value, 10)) for name, value in values.items()]
    return [title] * bool(title and rows) + columns(rows)


def _some(texts: list[str]) -> str:
    return f"({', '.join(texts[:MOST_COORDINATES])}{', ...' * (len(texts) > MOST_COORDINATES)})"


def columns(rows: Sequence[Sequence[str]], total: int = 0) -> list[str]:
    """Aligned. `total` says how many rows there are, if these are only the first."""
    shown = rows[:MOST_LINES]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    rest = max(total, len(rows)) - len(shown)
    return lines + [f"  and {rest:,} more in the run file"] * (rest > 0)
