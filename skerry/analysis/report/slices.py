"""The page's table of slices. Its small pictures are written directly, as matplotlib would take seconds for so many."""

import numpy as np

from skerry.analysis.explain.quantities import Quantity
from skerry.analysis.explain.slices import Cut, Slices
from skerry.analysis.report.markup import Markup, join, note, table, tag
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.variables import Choice, Log
from skerry.runs.answer import free_columns
from skerry.runs.wording import brief, value_text

MOST_CUTS = 12


def slices_table(form: Formulation, found: Slices, wanted: list[Quantity]) -> Markup:
    rows: dict[tuple[str, bytes], list[object]] = {}
    dashed = False
    for quantity, bands in found.curves:
        values = np.hstack(bands)
        low, high = np.nanmin(values), np.nanmax(values)
        limits = [own.limit for own in wanted if own.name == quantity.name and own.limit is not None]
        heights = [(limit - low) / (high - low) for limit in limits if low <= limit <= high]
        dashed |= bool(heights)
        title = [tag("b", brief(quantity.name, 30)), tag("small", _span(np.nanmin(values[1]), np.nanmax(values[1])))]
        cells = [
            _picture(form, cut, (band - low) / (high - low), heights)
            for cut, band in zip(found.cuts, bands, strict=True)
        ]
        rows[quantity.name, values.tobytes()] = [join(title), *cells]  # `2 <= gap <= 5` needs only one row
    shown, total = {name for name, _ in rows}, len(free_columns(form)) + form.scenario_variables
    lacking = ", ".join(brief(name, 30) for name in dict.fromkeys(own.name for own in wanted) if name not in shown)
    notes = [
        "One variable moves, and the others stay at the answer, which is the dot. A row has one scale.",
        "The curves come from a model of the evaluations. The band is its uncertainty, and where that is too great "
        "nothing is drawn.",
        "A dashed line is a limit." * dashed,
        "Each value is that of its worst case." * bool(form.cases),
        f"The first {len(found.cuts)} of {total:,} variables." * (len(found.cuts) < total),
        f"No slices of {lacking}." * bool(lacking),
    ]
    titles = ["", *(_title(form, cut) for cut in found.cuts)]
    width = f"min-width:{130 + 75 * len(found.cuts)}px;max-width:{150 + 260 * len(found.cuts)}px"
    listed = tag("div", tag("div", table(titles, [*rows.values()], len(rows)), style=width), kind="wide")
    return tag("div", listed, note(*notes), kind="slices")


def _span(low: float, high: float) -> str:
    """With one digit more than tells the two apart."""
    digits = 1 + next((digits for digits in range(2, 14) if f"{low:.{digits}g}" != f"{high:.{digits}g}"), 14)
    return " to ".join(f"{float(f'{end:.{digits}g}'):.{max(digits, 6)}g}" for end in (low, high))


def _title(form: Formulation, cut: Cut) -> Markup:
    kind, (low, high) = form.variables.kinds[cut.column], cut.values[[0, -1]]
    reach = f"{low:.10g} to {high:.10g}" if form.variables.discrete[cut.column] else _span(low, high)
    reach += " (log)" * isinstance(kind, Log)
    if isinstance(kind, Choice):
        reach = ", ".join(brief(value_text(kind.options[int(number)]), 20) for number in cut.values)
    return join([tag("b", brief(cut.name, 30)), tag("small", reach)])


def _picture(form: Formulation, cut: Cut, band: Array, limits: list[float]) -> Markup:
    """`band` and `limits` run from 0 to 1."""
    x = 6 + 88 * (cut.places - cut.places[0]) / (np.ptp(cut.places) or 1)
    (low, middle, high), known = 94 - 88 * band, np.flatnonzero(np.isfinite(band[1]))

    def path(kind: str, *strokes: tuple[Array, Array]) -> Markup:
        moves = (" ".join(f"{a:.1f},{b:.1f}" for a, b in zip(*stroke, strict=True)) for stroke in strokes)
        return tag("path", d="".join(f"M{move}h0" for move in moves if move), kind=kind) if strokes else Markup()

    parts = [path("limit", *((np.array([0, 100]), np.full(2, 94 - 88 * limit)) for limit in limits))]
    if form.variables.discrete[cut.column]:
        parts.append(path("whisker", *((x[[n, n]], np.array([low[n], high[n]])) for n in known)))
        parts.append(path("dot", *((x[[n]], middle[[n]]) for n in known)))
    else:
        runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        parts.append(path("band", *((np.r_[x[run], x[run[::-1]]], np.r_[low[run], high[run[::-1]]]) for run in runs)))
        parts.append(path("curve", *((x[run], middle[run]) for run in runs)))
    if cut.centre in known:
        parts.append(path("dot own", (x[[cut.centre]], middle[[cut.centre]])))
    return tag("svg", *parts, viewBox="0 0 100 100", preserveAspectRatio="none")
