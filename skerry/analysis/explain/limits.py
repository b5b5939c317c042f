"""What holds the answer back: the constraints, requirements and bounds that it touches, and what easing each gains."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skerry.algorithms.studies import is_study
from skerry.algorithms.threads import quietly
from skerry.analysis.explain import quantities
from skerry.analysis.explain.gains import LocalProblem, gains
from skerry.analysis.explain.observations import Observations, observe
from skerry.analysis.explain.quantities import Piece, Quantity
from skerry.islands.archives import shells
from skerry.problems.goals import Limit
from skerry.problems.population import Array
from skerry.problems.requirements import FUNCTION_MARK
from skerry.problems.variables import Log
from skerry.runs.answer import Answer, answer_of
from skerry.runs.reader import RunReader
from skerry.runs.wording import brief

EASING = 0.01
ACTIVE = 0.1  # of its easing: a limit that is nearer than this counts as reached
MOST_LIMITS = 20  # that get a gain
MOST_PIECES = 400  # the nearest, which are modelled
MOST_VARIABLES = 100  # more would need more nodes than a model can take
SLOPE_POINTS = 30  # enough that some lie across a limit, and not only along it
_MOST_PLACES = 6


class ActiveLimit(NamedTuple):
    text: str  # "gain >= 80"
    kind: str  # "constraint", "requirement" or "bound"
    eased: str  # "to 79.2"
    where: str  # the cases and elements that reach it
    gain: float | None  # by how much the objective would improve; None if the evaluations cannot tell


class _Side(NamedTuple):
    """A limit, piece by piece. It holds where `excess` is at most 0."""

    label: ActiveLimit
    excess: Array  # (observations, pieces)
    easing: Array  # (pieces,)
    pieces: Sequence[Piece]

    @property
    def slack(self) -> Array:
        """At the answer, in easings."""
        return np.nan_to_num(-self.excess[0] / self.easing, nan=np.inf)


def has_limits(answer: Answer | None) -> bool:
    """Whether the question has one answer: not for a front, a worst case, a study or an infeasible point."""
    if not answer or is_study(answer.result.algorithm):
        return False
    return answer.result.feasible and answer.form.objectives == 1 and not answer.scenario


def active_limits(seen: Observations, require: Sequence[str] = ()) -> list[ActiveLimit]:
    """Those with the greatest gain come first."""
    form, columns = seen.form, shells.continuous(seen.form)
    if not has_limits(seen.answer):
        return []
    rows, steps = _steps(seen)
    with quietly():
        sides = [*_constraints(seen, require, rows, steps)]
        bounds, walls = _bounds(seen, columns)
        active = [side for side in sides if (side.slack <= ACTIVE).any()]
        found = [side.label._replace(where=_where(side)) for side in active] + [label for label, _ in bounds]
        if not found or not 0 < len(columns) <= MOST_VARIABLES:
            return found
        cost = quantities.objective(seen, 0)
        slack = np.concatenate([np.empty(0), *(side.slack for side in sides)])
        nearest = np.argsort(slack, kind="stable")[: min(MOST_PIECES, np.isfinite(slack).sum())]
        if (slack <= ACTIVE).sum() > MOST_PIECES:
            return found
        costs = cost.table[:, np.argsort(-form.sign * cost.table[0], kind="stable")[:MOST_PIECES]] * form.sign
        excesses = np.hstack([np.empty((len(seen.x), 0)), *(side.excess for side in sides)])[:, nearest]
        known = np.isfinite(np.hstack([costs, excesses])[rows]).all(axis=1)
        if not known[0]:
            return found
        easings = []
        for own in active[:MOST_LIMITS]:
            amounts = np.concatenate([side.easing * (side is own) for side in sides])
            easings.append(np.concatenate([amounts[nearest], np.zeros(len(walls))]))
        easings += [np.concatenate([np.zeros(len(nearest)), amounts]) for _, amounts in bounds]
        problem = LocalProblem(steps[known], costs[rows[known]], excesses[rows[known]], walls)
        for number, gain in enumerate(gains(problem, easings[:MOST_LIMITS])):
            found[number] = found[number]._replace(gain=gain)
    return sorted(found, key=lambda limit: 1 if limit.gain is None else -limit.gain)


def limit_lines(run: RunReader) -> list[str]:
    """For a terminal. Empty if nothing holds the answer back. It reads the history only if something may."""
    answer, require = answer_of(run.form, run.result), run.header.settings.get("require", ())
    if not (answer and has_limits(answer) and (run.form.constraints or require or answer.bounds)):
        return []
    seen = observe(run)
    assert seen is not None
    limits = [limit for limit in active_limits(seen, require) if limit.gain != 0]
    lines = [
        f"  {' '.join(filter(None, [limit.text, limit.where]))}"
        + (
            f": easing it {limit.eased} would gain about {gain_text(answer, limit.gain)}"
            if limit.gain
            else ": gain not known"
        )
        for limit in limits[:MOST_LIMITS]
    ]
    rest = [f"  and {len(limits) - len(lines):,} more"] * (len(limits) > len(lines))
    return ["Held back by:", *lines, *rest, *filter(None, [caveat(answer, limits)])] if lines else []


def gain_text(answer: Answer, gain: float) -> str:
    """Two digits are all that it has."""
    value = abs(answer.result.fun)
    return f"{float(f'{gain:.2g}'):g}" + (f" ({float(f'{100 * gain / value:.2g}'):g}%)" if gain < value else "")


def caveat(answer: Answer, limits: Sequence[ActiveLimit]) -> str:
    if not any(limit.gain for limit in limits):
        return ""
    variables = answer.form.variables
    held = [name for name, discrete in zip(variables.names, variables.discrete, strict=True) if discrete]
    notes = ["The gains are with the discrete variables as they are."] * any(name in answer.variables for name in held)
    if not answer.result.converged:
        notes.append("No search has converged here, so a better design may have other limits and gains.")
    return " ".join(notes)


def _steps(seen: Observations) -> tuple[Array, Array]:
    """The rows that have the answer's discrete values, and their steps from it. Reused ones may leave the box."""
    discrete = seen.cube.grid_step > 0
    rows = np.flatnonzero((seen.places == seen.places[0])[:, discrete].all(axis=1))
    return rows, (seen.places[rows] - seen.places[0])[:, ~discrete]


def _constraints(seen: Observations, require: Sequence[str], rows: Array, steps: Array) -> Iterator[_Side]:
    form = seen.form
    written: list[Limit | None] = [*form.goals.limits] if form.goals else [None] * form.constraints
    entries = [(quantities.constraint(seen, number), limit, "constraint") for number, limit in enumerate(written)]
    for text in require:
        limits = [] if text.startswith(FUNCTION_MARK) else quantities.limits_in(text)
        entries += [(quantities.limited(seen, limit), limit, "requirement") for limit in limits]
    for quantity, limit, kind in entries:
        assert quantity.limit is not None
        relation = next(text for text, sign in quantities.SIGNS.items() if sign == quantity.sign)
        text, eased = f"{brief(quantity.name)} {relation} {_number(quantity.limit)}", "by 1%"
        sizes = np.full(len(quantity.pieces), abs(quantity.limit))
        if limit and limit.bound.names:
            text, sizes = brief(limit.text), quantities.bound_sizes(seen, limit)
        elif quantity.limit and quantity.sign:
            eased = f"to {quantity.limit + quantity.sign * EASING * abs(quantity.limit):.6g}"
        easing = EASING * sizes
        if not easing.any():
            easing = np.full(len(sizes), _round_easing(quantity, rows, steps))
            eased = f"to {quantity.sign * easing[0]:g}" if quantity.sign else f"by {easing[0]:g}"
        excess, pieces = quantity.excess(quantity.table), quantity.pieces
        if not quantity.sign:  # a band, whose two edges are smooth
            width = form.tolerance * np.where(sizes > 0, sizes, 1.0)
            excess = np.hstack([sign * (quantity.table - quantity.limit) - width for sign in (1, -1)])
            easing, pieces, eased = np.tile(easing, 2), [*pieces, *pieces], f"{eased} either way"
        yield _Side(ActiveLimit(text, kind, eased, "", None), excess, easing, pieces)


def _round_easing(quantity: Quantity, rows: Array, steps: Array) -> float:
    """A limit of 0 has no 1%. In its place, a power of ten that a move of at most about 1% of the ranges makes."""
    values, radii = quantity.worst(quantity.table[rows]), np.linalg.norm(steps, axis=1)
    slopes = np.abs(values - values[0]) / radii
    usable = np.flatnonzero((radii > EASING**2) & (slopes > 0) & (slopes < np.inf))
    near = usable[np.argsort(radii[usable], kind="stable")][:SLOPE_POINTS]
    return 10.0 ** math.floor(math.log10(EASING * np.quantile(slopes[near], 0.9))) if len(near) else EASING**2


def _bounds(seen: Observations, columns: Array) -> tuple[list[tuple[ActiveLimit, Array]], Array]:
    """The bounds that the answer is on, each with its easing of the walls; and how far the walls are."""
    variables, place = seen.form.variables, seen.places[0, seen.cube.grid_step == 0]
    walls, found = np.concatenate([1 - place, place]), []
    for wall, column in enumerate(np.tile(columns, 2).tolist()):
        sign, width = 1 if wall < len(columns) else -1, variables.upper[column] - variables.lower[column]
        bound = (variables.last if sign > 0 else variables.first)[column]
        moved = bound + sign * EASING * (abs(bound) or width)
        easing = abs(math.log(moved / bound) if isinstance(variables.kinds[column], Log) else moved - bound) / width
        if walls[wall] <= ACTIVE * min(easing, EASING):
            text = f"{brief(variables.names[column])} {'<=' if sign > 0 else '>='} {_number(bound)}"
            found.append(
                (ActiveLimit(text, "bound", f"to {moved:.6g}", "", None), easing * (np.arange(len(walls)) == wall))
            )
    return found, np.maximum(walls, 0)


def _number(value: float) -> str:
    """As the answer's other figures are written, unless that would change it."""
    return f"{value:g}" if float(f"{value:g}") == value else f"{value:.12g}"


def _where(side: _Side) -> str:
    reached = [piece for piece, slack in zip(side.pieces, side.slack.tolist(), strict=True) if slack <= ACTIVE]
    cases = [brief(case) for case in dict.fromkeys(case for case, _ in reached) if case is not None]
    elements = [
        str(number) for number in sorted({number for _, number in reached if number is not None}) if number >= 0
    ]
    return " ".join(
        f"{word}{'s' * (len(names) > 1)} {', '.join(names[:_MOST_PLACES])}{', ...' * (len(names) > _MOST_PLACES)}"
        for word, names in (("in case", cases), ("at element", elements))
        if names
    )
