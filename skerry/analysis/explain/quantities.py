"""Objectives, constraints and outputs as tables over the observations, in the user's names and units."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skerry import checks
from skerry.analysis.explain.observations import Observations
from skerry.errors import InputError
from skerry.problems.expressions import Term, parsed, shown
from skerry.problems.goals import Goals, Limit
from skerry.problems.population import Array
from skerry.runs.answer import objective_names
from skerry.runs.columns import constraint_titles, objective_titles

SIGNS = {"<=": 1, ">=": -1, "==": 0}
Piece = tuple[str | None, int | None]  # a case and an element


class Quantity(NamedTuple):
    """It is the worst of its pieces: each element in each case. They are smooth where the worst one has kinks."""

    name: str
    table: Array  # (observations, pieces); NaN where there is no value
    sign: int = 1  # 1 if the highest piece is the worst, -1 if the lowest, and 0 if the furthest from `limit`
    pieces: Sequence[Piece] = ((None, None),)
    limit: float | None = None  # of a constraint

    def excess(self, table: Array) -> Array:
        return self.sign * (table - (self.limit or 0)) if self.sign else np.abs(table - (self.limit or 0))

    def worst(self, table: Array) -> Array:
        return np.take_along_axis(table, self.excess(table).argmax(axis=1)[:, None], 1)[:, 0]


def objective(seen: Observations, number: int) -> Quantity:
    form = seen.form
    whole = Quantity(objective_names(form)[number], seen.values[:, [number]], int(form.signs[number]))
    if form.goals and form.cases and isinstance(term := form.goals.objectives[number], Term):
        by_case = _by_piece(seen, whole, term, term.names)
        return by_case if np.isfinite(by_case.table[0]).all() else whole
    return whole


def constraint(seen: Observations, number: int) -> Quantity:
    form = seen.form
    if form.goals:
        return limited(seen, form.goals.limits[number])
    table = seen.values[:, [form.objectives + number]]
    return Quantity(seen.answer.constraint(number).name, table, int(number < form.inequalities), limit=0.0)


def limited(seen: Observations, limit: Limit) -> Quantity:
    """The subject. If its bound varies too, their difference."""
    subject, bound, sign = limit.subject, limit.bound, SIGNS[limit.relation]
    if not bound.names:
        return _by_piece(seen, Quantity(subject.text, np.empty(0), sign, limit=bound({}).item()), subject, limit.names)
    difference = Quantity(f"{subject.text} less {bound.text}", np.empty(0), sign, limit=0.0)
    return _by_piece(seen, difference, lambda values: subject(values) - bound(values), limit.names)


def bound_sizes(seen: Observations, limit: Limit) -> Array:
    """Of each piece's bound, at the answer."""
    sizes = Quantity("", np.empty(0))
    return _by_piece(seen, sizes, lambda own: np.abs(limit.bound(own)) + 0 * limit.subject(own), limit.names).table[0]


def limits_in(text: str) -> list[Limit]:
    """Empty unless it reads as a constraint does."""
    with contextlib.suppress(InputError):
        return Goals((), (), (text,), ()).limits
    return []


def output(seen: Observations, name: str) -> Quantity:
    """With cases, in the one that is worst for it."""
    return _by_piece(seen, Quantity(name, np.empty(0)), lambda values: values[name], [name], cases=False)


def named(seen: Observations, text: str) -> Quantity:
    """An objective, a constraint or its subject, or else one number that follows from the outputs and variables."""
    form = seen.form
    for titles in (objective_names(form), objective_titles(form)):
        if text in titles:
            return objective(seen, titles.index(text))
    if form.goals is None:
        titles = constraint_titles(form)
        checks.known_keys("output", [text.replace(" ", "_")], objective_titles(form) + titles)
        return constraint(seen, titles.index(text.replace(" ", "_")))
    known = [*seen.output_names, *form.variables.names]
    if text in known:
        found = output(seen, text)
        limits = [limit for limit in form.goals.limits if limit.subject.names == [text] == [limit.subject.text]]
    else:
        term = parsed(text)
        for name in term.names:
            if name not in known and name not in form.goals.given and name not in (form.fit.names if form.fit else ()):
                raise InputError(f"the run has no output or variable called {name!r}. {checks.suggestion(name, known)}")
        if term.is_condition:
            if not (limits := limits_in(text)):
                raise InputError(f"{shown(text)} is no constraint; name one side of it")
            return limited(seen, limits[0])
        # What the problem itself has is worked out in each case, as the problem does it.
        if limits := [limit for limit in form.goals.limits if limit.subject.text == term.text]:
            return _by_piece(seen, Quantity(text, np.empty(0), SIGNS[limits[0].relation] or 1), term, term.names)
        found = _by_piece(seen, Quantity(text, np.empty(0)), term, term.names, cases=False)
    if found.pieces[0][1] is None:
        return found
    if limits:
        return found._replace(sign=SIGNS[limits[0].relation] or 1)
    raise InputError(
        f"{shown(text)} is a vector. Name an element, as in ({text})[0], or take its max(), min() or sum()"
    )


def _by_piece(
    seen: Observations,
    kind: Quantity,
    formula: Callable[[dict[str, Array]], Array],
    names: Sequence[str],
    cases: bool = True,
) -> Quantity:
    tables, pieces = [], list[Piece]()
    titles: list[str | None] = [title for title, _ in seen.form.cases if cases]
    for case, title in enumerate(titles or [None]):
        groups = list(seen.worked_out(formula, names, None if title is None else case))
        groups = [(rows, part) for rows, part in groups if not np.isnan(part).all()]
        widths = {part.shape[1] for _, part in groups}
        if len(widths) > 1:  # the elements of different meshes do not correspond
            groups = [(rows, kind.worst(part)[:, None]) for rows, part in groups]
        table = np.full((len(seen.x), max(widths) if len(widths) == 1 else 1), np.nan)
        for rows, part in groups:
            table[rows] = part
        tables.append(table)
        # The worst element of a vector whose length varies has the number -1.
        pieces += [
            (title, n) for n in (range(table.shape[1]) if table.shape[1] > 1 else [-1 if len(widths) > 1 else None])
        ]
    return kind._replace(table=np.hstack(tables), pieces=pieces)


def telling(seen: Observations, most: int) -> list[Quantity]:
    """The objectives, the constraints from the nearest to breaking, and the other single numbers: all that vary."""
    form, answer = seen.form, seen.answer
    found = [objective(seen, number) for number in range(min(form.objectives, most))]
    nearest = np.sort(np.argsort(-seen.values[0, form.g_columns], kind="stable")[: most - len(found)])
    found += [constraint(seen, number) for number in nearest.tolist()]
    said = {quantity.name for quantity in found}
    others = [name for name in answer.output_names if name not in said and not np.ndim(answer.outputs[name])]
    found += [output(seen, name) for name in others[:most]]
    return [own for own in found if (np.isfinite(own.table) & (own.table != own.table[0])).any()][:most]
