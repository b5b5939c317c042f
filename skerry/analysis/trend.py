"""What a run's history says of its last stretch, and of which constraints were ever met together."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.multi.parts import spread
from skerry.analysis.indicators import hypervolume
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population
from skerry.runs.answer import Answer
from skerry.runs.reader import RunReader

LAST_SHARE = 0.25  # of the evaluations
NEAR = 0.01  # of the box
MOST_PATTERNS = 4096  # of constraints that were met together; those that meet the most are kept
MOST_OBJECTIVES = 5  # with more, a hypervolume takes too long


class Trend(NamedTuple):
    recent: int  # the evaluations of the last stretch
    before: Population  # the best point or the front without them; no rows if nothing had succeeded
    patterns: Array  # of an infeasible run: which constraints its points met, each pattern once
    flat: bool  # whether every value of the objective was the answer's
    near: tuple[int, int]  # the evaluations close to the answer that failed, and all that are so close


def trend_of(run: RunReader, answer: Answer) -> Trend | None:
    """None if the run file lists too few of the evaluations."""
    form, total = run.form, run.result.nfev
    first_recent, listed = total - max(1, int(LAST_SHARE * total)), 0
    before, patterns = form.nobody(), np.zeros((0, form.constraints), dtype=bool)
    limit, variables = run.header.settings["front_limit"], form.variables
    centre, reach = variables.encode(answer.x[None]), NEAR * (variables.upper - variables.lower)
    flat, failed, near = form.objectives == 1, 0, 0
    for block in run.blocks():
        points, listed = form.population(block.rows["x"][:, :0], block.rows["values"]), listed + len(block.ids)
        earlier = points[(block.ids < first_recent) & ~points.failed]
        before = _best(Population.join([before, earlier]) if len(before) else earlier, limit)
        flat = flat and bool((points.f[~points.failed] == run.result.fun * form.sign).all())
        if run.result.failures:
            close = (np.abs(variables.encode(block.rows["x"]) - centre) <= reach).all(axis=1)
            failed, near = failed + int(points.failed[close].sum()), near + int(close.sum())
        if form.constraints and not run.result.feasible:
            patterns = np.unique(np.vstack([patterns, form.excess(points.g[~points.failed]) == 0]), axis=0)
            patterns = patterns[np.argsort(-patterns.sum(axis=1), kind="stable")[:MOST_PATTERNS]]
    return Trend(total - first_recent, before, patterns, flat, (failed, near)) if 2 * listed > total else None


def _best(points: Population, limit: int) -> Population:
    """A front is thinned as the result's is, so that the two compare."""
    points = points[points.violation == points.violation.min(initial=np.inf)]
    if points.f.shape[1] == 1 or not len(points):
        return points[np.argsort(points.f[:, 0])[:1]]
    points = points[ranking.non_dominated(points.f)]
    return points[spread(points.f, limit)] if len(points) > limit else points


def front_growth(form: Formulation, before: Array, now: Array) -> float | None:
    """The share of the present hypervolume that is new. Both fronts are as minimised."""
    if form.objectives > MOST_OBJECTIVES:
        return None
    before, now = before / 2, now / 2  # so that no difference overflows
    low, high = now.min(axis=0), now.max(axis=0)
    span = np.where(high > low, high - low, np.maximum(np.abs(low), 1.0))
    old, new = (hypervolume((front - low) / span, np.full(form.objectives, 1.1)) for front in (before, now))
    return max(1 - old / new, 0.0)


def conflicting(patterns: Array, suspects_last: list[int]) -> list[int]:
    """Constraints that no point met together, though some point met all but any one of them."""
    kept = list(suspects_last)
    for number in suspects_last:
        rest = [other for other in kept if other != number]
        if rest and not patterns[:, rest].all(axis=1).any():
            kept = rest
    return sorted(kept)
