"""The page's view of a fit: what the model misses, and which variables the data cannot tell apart."""

import numpy as np

from skerry.analysis.report import style
from skerry.analysis.report.digest import Digest
from skerry.analysis.report.markup import Markup, join, note, table, tag
from skerry.analysis.report.style import INK, Figure
from skerry.errors import InputError
from skerry.problems.named import runs_of, values_of
from skerry.problems.population import Array
from skerry.runs.answer import Answer
from skerry.runs.wording import brief

_MOST_PANELS, _MOST_CASES, _MOST_DOTS, _MOST_JOINED = 6, 8, 3000, 200
_MOST_VARIABLES, _MOST_PAIRS = 12, 5
_STRONG = 0.95  # a correlation at which either variable's error would be a third if the other were known


def residuals(digest: Digest, figure: Figure) -> None:
    form, answer = digest.form, digest.answer
    assert form.fit is not None and answer is not None
    if not answer.outputs:
        raise InputError("the answer's residuals were not recorded")
    runs = [(case, values_of(form, answer.x, case, own)) for case, own in runs_of(form, answer.outputs)]
    terms = form.fit.terms[:_MOST_PANELS]
    all_axes = style.panels(figure, len(terms), min(len(terms), 2 if len(terms) == 4 else 3), 2.3, 0.7)
    longest = 0
    for axes, term in zip(all_axes, terms, strict=True):
        parts: list[Array] = [term(values)[0].astype(float) for _, values in runs]
        for (case, _), part in zip(runs[:_MOST_CASES], parts, strict=False):
            rows, longest = np.arange(0, len(part), -(-len(part) // _MOST_DOTS)), max(longest, len(part))
            colour, name = style.island_colour(case or 0), None if case is None else style.label(form.cases[case][0])
            dots = style.dots(axes, rows + 1, part[rows], c=colour)
            dots.set_label(name and f"case {name}")
            if len(part) <= _MOST_JOINED:  # so that a run of one sign shows
                axes.plot(rows + 1, style.tame(part), color=colour, linewidth=0.7, alpha=0.4)
        axes.axhline(0, color=INK, linewidth=0.8)
        size = np.sqrt(np.mean(style.tame(np.concatenate(parts)) ** 2))
        axes.set(xlabel=f"measurement; root mean square {size:.3g}", title=style.label(term.text, 44))
        style.count_axis(axes.xaxis)
    style.legend(figure, all_axes[0])
    style.footnote(
        figure,
        "The residuals at the answer. A pattern in them means that the model misses something, and that the standard "
        "errors are too small.",
        f"The first {len(terms)} of {len(form.fit.terms)} expressions." * (len(terms) < len(form.fit.terms)),
        f"The first {_MOST_CASES} of {len(runs):,} cases." * (len(runs) > _MOST_CASES),
        f"At most {_MOST_DOTS:,} of each are drawn, evenly spaced." * (longest > _MOST_DOTS),
    )


def correlations_table(answer: Answer) -> Markup:
    """Of the variables that have a standard error. Empty unless there are two."""
    errors, covariance = answer.result.standard_errors, answer.result.covariance
    if errors is None or covariance is None or len(known := np.flatnonzero((errors > 0) & (errors < np.inf))) < 2:
        return Markup()
    names = [brief(answer.form.variables.names[column], 30) for column in known]
    matrix = covariance[np.ix_(known, known)] / errors[known] / errors[known, None]

    def cell(value: float) -> Markup:
        return tag("b" if abs(value) >= _STRONG else "span", f"{value:+.2f}", style=f"--tint:{0.45 * value**4:.2f}")

    count = min(len(names), _MOST_VARIABLES)
    rows = [[names[row], *map(cell, matrix[row, :row]), *[""] * (count - 1 - row)] for row in range(1, count)]
    strong = sorted(np.argwhere(np.triu(np.abs(matrix), 1) >= _STRONG).tolist(), key=lambda pair: -abs(matrix[*pair]))
    pairs = "; ".join(f"{names[one]} and {names[other]}" for one, other in strong[:_MOST_PAIRS])
    remark = f"The data can hardly tell these apart: {pairs}{'; ...' * (len(strong) > _MOST_PAIRS)}." * bool(pairs)
    listed = table(["correlation", *names[: count - 1]], rows, count - 1, len(names) - 1)
    meaning = "Near +1 or -1, a change in one variable can be made up for by the other."
    return tag("div", join([listed, note(meaning, remark)]), kind="correlations")
