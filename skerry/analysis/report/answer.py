"""The page's tables of what a run found."""

from collections.abc import Collection

import numpy as np

from skerry.analysis.report.digest import Digest
from skerry.analysis.report.markup import Markup, aside, join, note, table, tag
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.variables import Choice, Log, extent
from skerry.runs.answer import REUSED, Answer, free_columns, objective_names
from skerry.runs.wording import (
    brief,
    constants_title,
    constraint_parts,
    error_text,
    errors_note,
    place_text,
    value_text,
)

MOST_ROWS = 60
_MOST_COLUMNS, _MOST_OPTIONS = 8, 12


def answer_tables(digest: Digest) -> Markup:
    """The best point, or the compromise with the range of the front."""
    form, result, answers, answer = digest.form, digest.result, digest.answers, digest.answer
    assert answer is not None
    row, several = result.compromise or 0, form.objectives > 1
    parts = [_objectives(answer)] if several else []
    spans = {"variable": free_columns(form), "worst scenario": list(range(form.design_variables, len(form.variables)))}
    reached = answer.bounds
    where = "within its bounds, and the front's range" if several else "within its bounds"
    for title, columns in spans.items():
        if columns:
            cells = [
                _variable(form, column, answers.x if several else answers.x[:1], row, reached)
                for column in columns[:MOST_ROWS]
            ]
            titles = [title, "compromise" if several else "value", where, ""]
            if form.is_fit:
                titles.insert(2, "standard error")
                for line, (name, error) in zip(cells, answer.standard_errors.items(), strict=False):
                    line.insert(2, error_text(answer, name, error))
            parts.append(table(titles, cells, MOST_ROWS, len(columns)))
    if form.constraints:
        parts.append(_constraints(answer))
    notes = map(note, (errors_note(answer), _constants(answer), _origin(digest, answer)))
    return tag("div", *parts, *notes, kind="answer")


def _objectives(answer: Answer) -> Markup:
    rows = []
    for number, values in enumerate(answer.result.fun.T[:MOST_ROWS]):
        name, value, maximized, case = answer.objective(number)
        reach = [f"{values.min():.8g} to {values.max():.8g}", aside(place_text(case) and f"worst {place_text(case)}")]
        rows.append([brief(name), f"{value:.8g}", join(reach), "maximised" if maximized else "minimised"])
    return table(["objective", "compromise", "on the front", ""], rows, MOST_ROWS, answer.form.objectives)


def _constants(answer: Answer) -> str:
    listed = [f"{brief(name)} = {value_text(value, 10)}" for name, value in answer.constants.items()]
    rest = f", and {len(listed) - MOST_ROWS:,} more" * (len(listed) > MOST_ROWS)
    return f"{constants_title(answer)}: {', '.join(listed[:MOST_ROWS])}{rest}." if listed else ""


def _origin(digest: Digest, answer: Answer) -> str:
    if answer.id == REUSED:
        return f"This is a reused evaluation (id {REUSED})."
    folder = answer.folder(digest.path, digest.header.settings)
    files = f", and its files are in {folder.relative_to(digest.path.parent)}" if folder else ""
    if answer.result.fun_error is not None:
        return f"The values are means of fresh repeats of this point. The first has the id {answer.id}{files}."
    return "" if answer.id is None else f"This evaluation has the id {answer.id}{files}."


def _options(kind: Choice, taken: Array, chosen: int) -> Markup:
    """The chosen one stands out, and so do the others on the front."""
    used = set(taken.astype(int).tolist())
    shown = sorted(sorted(range(len(kind.options)), key=lambda n: (n != chosen, n not in used))[:_MOST_OPTIONS])
    moods = dict.fromkeys(used, "used") | {chosen: "chosen"}
    options = [tag("span", value_text(kind.options[number]), kind=moods.get(number, "")) for number in shown]
    rest = len(kind.options) - len(shown)
    return tag("div", *options, tag("small", f"and {rest:,} more") if rest else "", kind="options")


def _variable(form: Formulation, column: int, x: Array, row: int, ends_reached: Collection[str]) -> list[object]:
    name, kind, values = form.variables.names[column], form.variables.kinds[column], x[:, column]
    cells = [brief(name), value_text(form.variables.named(x[row])[name], 10)]
    if isinstance(kind, Choice):
        return [*cells, _options(kind, values, int(values[row])), ""]
    low, high = extent(kind)
    ends, places = (np.log(part) if isinstance(kind, Log) else part for part in (np.array([low, high]) / 2, values / 2))
    shares = 100 * (places - ends[0]) / (ends[1] - ends[0]) if ends[1] > ends[0] else np.full(len(x), 50.0)
    band = tag("u", style=f"left:{shares.min():.1f}%;width:{np.ptp(shares):.1f}%")
    track = tag("span", band, tag("i", style=f"left:{shares[row]:.1f}%"), kind="track")
    bounds = tag(
        "div",
        tag("small", f"{low:.5g}"),
        track,
        tag("small", f"{high:.5g}{' (log)' * isinstance(kind, Log)}"),
        kind="range",
    )
    return [*cells, bounds, tag("span", "at a bound", kind="flag") if name in ends_reached else ""]


def _constraints(answer: Answer) -> Markup:
    rows = []
    for constraint in answer.constraints(MOST_ROWS):
        found, wanted = constraint_parts(constraint)
        place = place_text(constraint.case, constraint.element)
        verdict = "met" if constraint.met else tag("span", "not met", kind="flag bad")
        rows.append([brief(constraint.name), found, join([wanted, aside(place and f"worst {place}")]), verdict])
    return table(["constraint", "value", "wanted", ""], rows, MOST_ROWS, answer.form.constraints)


def optima_table(digest: Digest) -> Markup:
    form, answers = digest.form, digest.answers
    free = [form.variables.names[column] for column in free_columns(form)]
    names, more = free[:_MOST_COLUMNS], ["\u2026"] * (len(free) > _MOST_COLUMNS)
    rows = [
        [rank, f"{form.sign * f[0]:.8g}", *(value_text(point[name]) for name in names), *more]
        for rank, point, f in zip(range(1, 21), map(form.variables.named, answers.x), answers.f, strict=False)
    ]
    return table(["optimum", *map(brief, objective_names(form) + names), *more], rows, 20, len(answers))
