"""Plots of what a run found: the front, the optima, the worst case, and the variables against the objective."""

import itertools
import math
from typing import Any

import numpy as np

from skerry.algorithms.multi.parts import normalised
from skerry.analysis.report import style
from skerry.analysis.report.digest import Digest, Sample
from skerry.analysis.report.style import BLUE, FAINT, INK, MUTED, ORANGE, RED, Axes, Figure
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.runs.answer import free_columns

_MOST_PAIRED = 5  # objectives that are plotted against each other, or against the variables
_MOST_PARALLEL = 12
_HALO = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}


def _drawn(sample: Sample, what: str) -> str:
    if len(sample.ids) < sample.offered:
        return f"{len(sample.ids):,} of the {sample.offered:,} {what}, drawn at random."
    return f"All {sample.offered:,} {what}." if sample.offered else ""


def _require(digest: Digest, applies: bool, kind: str) -> None:
    if not applies:
        raise InputError(f"this plot is for {kind}")
    if not len(digest.answers):
        raise InputError("no evaluation has given a finite value")


def front(digest: Digest, figure: Figure) -> None:
    form, best = digest.form, digest.result.compromise or 0
    _require(digest, form.objectives > 1, "a run with several objectives")
    f, others = style.tame(digest.result.fun), digest.sample.points
    behind = others.f[others.violation == 0] * form.signs
    pairs = list(itertools.combinations(range(form.objectives), 2)) if form.objectives <= _MOST_PAIRED else []
    across = 5 if len(pairs) == 10 else max(1, min(len(pairs), 3))
    rows, parallel = math.ceil(len(pairs) / across), form.objectives > 2
    heights = [{1: 4.0, 3: 2.7, 5: 1.9}[across]] * rows + [2.8] * parallel
    figure.set_size_inches(style.WIDTH, sum(heights) + 0.7)
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights)
    name = "front" if digest.result.feasible else "least violating"
    for number, (one, other) in enumerate(pairs):
        axes = figure.add_subplot(grid[divmod(number, across)])
        style.dots(axes, f[:, one], f[:, other], c=BLUE, s=14 if across < 5 else 7, zorder=3, label=name)
        style.mark(axes, f[[best], one], f[[best], other], "compromise")
        axes.margins(0.08)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the front alone sets the frame
        style.dots(axes, behind[:, one], behind[:, other], c=FAINT, s=7, label="other feasible evaluations")
        axes.set(xlabel=_with_aim(form, one, across), ylabel=_with_aim(form, other, across))
    if parallel:
        _parallel(figure.add_subplot(grid[-1, :]), digest)
    style.legend(figure, figure.axes[0])
    hidden = f"The first {_MOST_PARALLEL} of {form.objectives} objectives." * (form.objectives > _MOST_PARALLEL)
    grey = pairs and len(behind) and f"Grey: those near the front, among {_drawn(digest.sample, 'evaluations').lower()}"
    style.footnote(figure, f"{len(f):,} non-dominated points.", hidden, grey or "")


def _with_aim(form: Formulation, number: int, across: int) -> str:
    """Objectives by name may pull both ways."""
    aim = " (maximised)" if form.signs[number] < 0 else " (minimised)"
    return style.objective_label(form, number, 28 if across == 1 else 18) + aim * (bool(form.goals) and across < 5)


def _parallel(axes: Axes, digest: Digest) -> None:
    f, signs = digest.answers.f[:, :_MOST_PARALLEL], digest.form.signs
    heights, places = normalised(f), range(f.shape[1])
    axes.plot(heights.T, color=BLUE, linewidth=0.7, alpha=min(0.8, max(30 / len(f), 0.07)), rasterized=len(f) > 200)
    axes.plot(heights[digest.result.compromise], "o-", color=ORANGE, linewidth=2.5, mec=INK, label="compromise")
    for place, column, sign in zip(places, f.T, signs, strict=False):
        axes.text(place, -0.04, f"{sign * column.min():.3g}", ha="center", va="top", color=MUTED, size=8)
        axes.text(place, 1.03, f"{sign * column.max():.3g}", ha="center", va="bottom", color=MUTED, size=8)
    axes.set_xticks(
        places, [style.objective_label(digest.form, place, 28 if len(places) <= 5 else 13) for place in places]
    )
    axes.set_yticks([0, 1], ["best", "worst"])
    axes.set_ylim(-0.14, 1.14)
    axes.set_title("Each line is a point of the front")


def optima(digest: Digest, figure: Figure) -> None:
    _require(digest, digest.result.optima is not None, "a niching run")
    form, points, columns = digest.form, digest.sample.points, digest.columns[:2]
    x, values = digest.answers.x, style.tame(digest.answers.f[:, 0] * form.sign)
    place, ranks = style.panels(figure, 2, 2, 3.9)
    heights = x[:, columns[1]] if len(columns) == 2 else values
    if len(columns) == 2:
        order = np.lexsort((points.f[:, 0], points.violation))[::-1]
        shades = {"c": np.linspace(0.2, 1, len(order)), "cmap": "Blues", "vmin": 0, "vmax": 1}
        style.dots(place, points.x[order, 0], points.x[order, 1], **shades)
        style.variable_axis(place, form, columns[1], "y")
    else:
        style.dots(place, points.x[:, 0], points.f[:, 0] * form.sign, c=np.where(points.violation, FAINT, BLUE))
        place.set_ylabel(style.objective_label(form))
    style.variable_axis(place, form, columns[0])
    looks = {"c": ORANGE, "edgecolors": INK, "linewidths": 0.7, "s": 45 if len(x) < 60 else 14, "zorder": 3}
    style.dots(place, x[:, columns[0]], heights, **looks)
    for rank in range(min(len(x), 12)):
        spot = x[rank, columns[0]], heights[rank]
        place.annotate(str(rank + 1), spot, (7, 6), textcoords="offset points", weight="bold", bbox=_HALO)
    place.set_title("Where they lie")
    style.dots(ranks, np.arange(len(x)) + 1, values, **looks)
    ranks.set(xlabel="optimum, best first", ylabel=style.objective_label(form), title="Their values")
    style.count_axis(ranks.xaxis)
    free = len(free_columns(form))
    flat = f"The map shows {len(columns)} of {free} variables." * (free > len(columns))
    dots = _drawn(digest.sample, "evaluations")
    style.footnote(figure, dots, "Darker is better." * (bool(dots) and len(columns) == 2), flat)


def scenarios(digest: Digest, figure: Figure) -> None:
    _require(digest, bool(digest.scenarios), "a minimax run")
    form, trials, worst = digest.form, digest.trials.points, digest.answers
    count = len(digest.scenarios)
    all_axes = style.panels(figure, count, min(count, 4), 2.8 if count <= 4 else 2.1, 0.8)
    for number, (axes, column) in enumerate(zip(all_axes, digest.scenarios, strict=True)):
        style.dots(axes, trials.x[:, number], trials.f[:, 0] * form.sign, c=BLUE, label="scenario tried")
        style.mark(axes, worst.x[:, column], worst.f[:, 0] * form.sign, "worst case found")
        style.variable_axis(axes, form, column)
        axes.set_ylabel(style.objective_label(form) * (number % 4 == 0))
        axes.margins(y=0.08)
    style.legend(figure, all_axes[0])
    hidden = f"The first {count} of {form.scenario_variables} scenario variables." * (count < form.scenario_variables)
    style.footnote(figure, _drawn(digest.trials, "evaluations of the answer's design"), hidden)


def variables(digest: Digest, figure: Figure) -> None:
    digest.require_history()
    form, count, free = digest.form, len(digest.columns), len(free_columns(digest.form))
    objectives = min(form.objectives, _MOST_PAIRED)
    across = min(count, 6) if objectives > 1 else 3 if count in (5, 6, 9) else min(count, 4)
    bands = math.ceil(count / across)
    figure.set_size_inches(style.WIDTH, (2.7 if bands * objectives == 1 else 1.9) * bands * objectives + 0.9)
    grid, cut, shades = figure.add_gridspec(bands * objectives, across), 0, None
    for number, objective in itertools.product(range(count), range(objectives)):
        axes = figure.add_subplot(grid[number // across * objectives + objective, number % across])
        shades = _against(digest, axes, number, objective)
        sign = form.signs[objective]
        values, answers = (points.f[:, objective] * sign for points in (digest.sample.points, digest.answers))
        cut = max(cut, style.value_axis(axes, np.concatenate([values, answers]), answers, sign, objectives == 1))
        if not len(values):
            axes.set_yticks([])
        if number % across:
            axes.tick_params(labelleft=False)
            axes.yaxis.get_offset_text().set_visible(False)
        else:
            axes.set_ylabel(style.objective_label(form, objective))
        if objective < objectives - 1:
            axes.set_xlabel("")
    style.legend(figure, figure.axes[0])
    if shades is not None:
        bar = figure.colorbar(
            shades, ax=figure.axes, label="evaluations of the run", pad=0.015, aspect=14 * bands * objectives
        )
        style.count_axis(bar.ax.yaxis)
    style.footnote(
        figure,
        _drawn(digest.sample, "evaluations with a value"),
        f"{cut:,} of these lie off the scale." * bool(cut),
        _drawn(digest.failed, "without one") * (len(digest.failed.ids) < digest.failed.offered),
        "Each value is that of one scenario." * bool(form.scenario_variables),
        "Each value is that of its worst case." * bool(form.cases),
        f"{count} of {free} variables." * (count < free),
        f"{objectives} of {form.objectives} objectives." * (objectives < form.objectives),
    )


def _spread(form: Formulation, column: int, x: Array) -> Array:
    """The dots of one option would hide each other on a line."""
    return x + np.random.default_rng(0).uniform(-0.25, 0.25, len(x)) if form.variables.unordered[column] else x


def _against(digest: Digest, axes: Axes, number: int, objective: int) -> Any:
    """One panel. Returns what its colours stand for."""
    form, points, column = digest.form, digest.sample.points, digest.columns[number]
    sign, feasible = form.signs[objective], points.violation == 0
    x, y = _spread(form, column, points.x[:, number]), points.f[:, objective] * sign
    style.dots(axes, x[~feasible], y[~feasible], c=FAINT, label="infeasible")
    when = {"c": digest.sample.ids[feasible] + 1, "vmin": 0, "vmax": digest.sample.ids.max(initial=0) + 1}
    shades = style.dots(axes, x[feasible], y[feasible], cmap="viridis_r", **when)
    failed = _spread(form, column, digest.failed.points.x[:, number])
    rug = {"transform": axes.get_xaxis_transform(), "marker": "|", "linewidths": 0.8, "s": 40}
    style.dots(axes, failed, np.full(len(failed), 0.5 + 0.47 * sign), c=RED, label="failed or rejected", **rug)
    if len(answers := digest.answers):
        x, y, row = answers.x[:, column], answers.f[:, objective] * sign, digest.result.compromise or 0
        if digest.result.optima is not None:
            style.dots(axes, x, y, c=ORANGE, edgecolors=INK, linewidths=0.5, zorder=4, label="optima")
        style.mark(axes, x[[row]], y[[row]], "compromise" if form.objectives > 1 else "answer")
    axes.margins(y=0.08)
    style.variable_axis(axes, form, column)
    return shades
