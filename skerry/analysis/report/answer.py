"""The page's tables of what a run found."""

import numpy as np

from skerry.analysis.report.digest import Digest
from skerry.analysis.report.markup import Markup, table, tag
from skerry.analysis.report.style import objective_label
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.variables import Log, extent
from skerry.text import visible

MOST_ROWS = 60
_MOST_COLUMNS = 8


def shown_name(form: Formulation, column: int) -> str:
    name = visible(form.variables.names[column])
    return name if len(name) <= 80 else f"{name[:70]}\u2026{name[-9:]}"


def answer_tables(digest: Digest) -> Markup:
    """The best point, or the compromise with the range of the front."""
    form, result, answers = digest.form, digest.result, digest.answers
    row, several = result.compromise or 0, form.objectives > 1
    parts = []
    if several:
        cells: list[list[object]] = [
            [objective_label(form, number), *(f"{value:.8g}" for value in (values[row], values.min(), values.max()))]
            for number, values in enumerate(result.fun.T)
        ]
        parts.append(table(["", "compromise", "least on the front", "most on the front"], cells, MOST_ROWS))
    spans = {
        "variable": range(form.design_variables),
        "worst scenario": range(form.design_variables, len(form.variables)),
    }
    where = "within its bounds, and the front's range" if several else "within its bounds"
    for title, columns in spans.items():
        if columns:
            cells = [
                _variable(form, column, answers.x if several else answers.x[:1], row) for column in columns[:MOST_ROWS]
            ]
            parts.append(
                table([title, "compromise" if several else "value", where, ""], cells, MOST_ROWS, len(columns))
            )
    if form.constraints:
        parts.append(_constraints(form, np.atleast_2d(result.constraints)[row]))
    return tag("div", *parts, kind="answer")


def _variable(form: Formulation, column: int, x: Array, row: int) -> list[object]:
    kind, values = form.variables.kinds[column], x[:, column]
    low, high = extent(kind)
    ends, places = (np.log(part) if isinstance(kind, Log) else part for part in (np.array([low, high]) / 2, values / 2))
    shares = 100 * (places - ends[0]) / (ends[1] - ends[0]) if ends[1] > ends[0] else np.full(len(x), 50.0)
    band = tag("u", style=f"left:{shares.min():.1f}%;width:{np.ptp(shares):.1f}%")
    track = tag("span", band, tag("i", style=f"left:{shares[row]:.1f}%"), kind="track")
    flag = tag("span", "at a bound", kind="flag") if not 0.1 < shares[row] < 99.9 else ""
    bounds = tag(
        "div",
        tag("small", f"{low:.4g}"),
        track,
        tag("small", f"{high:.4g}{' (log)' * isinstance(kind, Log)}"),
        kind="range",
    )
    return [shown_name(form, column), f"{values[row]:.10g}", bounds, flag]


def _constraints(form: Formulation, g: Array) -> Markup:
    excess = form.excess(g[None])[0]
    rows = []
    for number in np.argsort(excess == 0, kind="stable")[:MOST_ROWS].tolist():  # the broken ones first
        equality = number >= form.inequalities
        name = f"equality {number - form.inequalities}" if equality else f"inequality {number}"
        verdict = tag("span", "broken", kind="flag bad") if excess[number] else "holds"
        rows.append([name, f"{g[number]:.6g}", f"within {form.tolerance:g} of 0" if equality else "at most 0", verdict])
    return table(["constraint", "value", "must be", ""], rows, MOST_ROWS, len(g))


def optima_table(digest: Digest) -> Markup:
    form, answers = digest.form, digest.answers
    columns = range(min(len(form.variables), _MOST_COLUMNS))
    more = ["\u2026"] * (len(form.variables) > _MOST_COLUMNS)
    rows = [
        [rank, f"{form.sign * f[0]:.8g}", *(f"{x[column]:.6g}" for column in columns), *more]
        for rank, x, f in zip(range(1, 21), answers.x, answers.f, strict=False)
    ]
    return table(
        ["optimum", "objective", *(shown_name(form, column) for column in columns), *more], rows, 20, len(answers)
    )
