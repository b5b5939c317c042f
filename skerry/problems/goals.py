"""Objectives and constraints in the user's words, and how they follow from an evaluation's outputs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.evaluation_error import EvaluationError, Status
from skerry.problems.expressions import Term, Values, parsed, shown
from skerry.problems.fit import Fit
from skerry.problems.population import Array

MOST_GOALS = 10_000
NO_SUCH_OUTPUT = "there is no output or variable called"  # how a misspelt name is known among failures
TWO_MEANINGS = "an output and a column of the data are both called"
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}
WANTED = {"<=": "at most", ">=": "at least", "==": "equal to"}


class Reading(NamedTuple):
    """A constraint at its worst element."""

    value: float
    bound: float
    margin: float  # its entry in `g`
    element: int | None  # None unless it compares a vector


@dataclass(frozen=True)
class Limit:
    """One comparison. `2 <= gap <= 5` makes two, each with `gap` as its subject."""

    subject: Term
    relation: str  # "<=", ">=" or "=="
    bound: Term

    @property
    def text(self) -> str:
        return f"{self.subject.text} {self.relation} {self.bound.text}"

    @property
    def wanted(self) -> str:
        return WANTED[self.relation]

    @property
    def names(self) -> list[str]:
        return self.subject.names + self.bound.names

    def margins(self, values: Values) -> Array:
        """For each element, by what share of its own size it is broken. A bound of 0 has no size, and counts as 1."""
        subject, bound = self.subject(values), self.bound(values)
        with np.errstate(all="ignore"):
            # Where both sides vary, either may pass through zero.
            scale = np.hypot(subject, bound) / np.sqrt(2) if self.bound.names else np.abs(bound)
            margins = (subject - bound) / np.where((scale > 0) & (scale < np.inf), scale, 1.0)
        return -margins if self.relation == ">=" else margins

    def reading(self, values: Values) -> Reading:
        """Of one point."""
        subject, bound, margins = np.broadcast_arrays(self.subject(values), self.bound(values), self.margins(values))
        place = int((np.abs(margins[0]) if self.relation == "==" else margins[0]).argmax())
        element = place if margins.shape[1] > 1 else None
        return Reading(float(subject[0, place]), float(bound[0, place]), float(margins[0, place]), element)


@dataclass(frozen=True)
class Goals:
    """What is wanted, as the user wrote it. `given` are the names of the variables and of the cases' values."""

    minimize: tuple[str, ...]
    maximize: tuple[str, ...]
    constraints: tuple[str, ...]
    given: tuple[str, ...]
    fit: Fit | None = None  # in place of `minimize` and `maximize`

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # the rest is parsed again

    @staticmethod
    def checked(
        minimize: Any, maximize: Any, constraints: Any, given: Collection[str], fit: Fit | None = None
    ) -> "Goals":
        named = {"minimize": minimize, "maximize": maximize, "constraints": constraints}
        minimize, maximize, constraints = (texts(name, value) for name, value in named.items())
        goals = Goals(minimize, maximize, constraints, tuple(given), fit)
        if not goals.objectives:
            raise InputError('constraints need an objective by name too: add minimize="..." or maximize="..."')
        for text, term in zip(goals.objective_names, goals.objectives, strict=True):
            if isinstance(term, Term) and (term.is_condition or not term.names):
                raise InputError(f"the objective {shown(text)} must be an output's name, or arithmetic on names")
        if len(set(goals.objective_names)) < len(goals.objectives):
            raise InputError("an objective is named twice; list each once, under minimize or maximize")
        goals.limits  # noqa: B018 (refuses what is no constraint)
        return goals

    @property
    def objective_names(self) -> tuple[str, ...]:
        return (self.fit.text,) if self.fit else self.minimize + self.maximize

    @cached_property
    def objectives(self) -> list[Term | Fit]:
        return [self.fit] if self.fit else [_objective(text) for text in self.objective_names]

    @cached_property
    def limits(self) -> list[Limit]:
        """One for each column of `g`: the inequalities, then the equalities."""
        limits = [limit for text in self.constraints for limit in _limits(text)]
        return sorted(limits, key=lambda limit: limit.relation == "==")

    @cached_property
    def terms(self) -> list[Term | Fit | Limit]:
        """One for each column of an evaluation's values."""
        return [*self.objectives, *self.limits]

    @cached_property
    def needed(self) -> frozenset[str]:
        """The outputs without which an evaluation fails."""
        return frozenset(self.names).difference(self.given)

    @cached_property
    def names(self) -> list[str]:
        """All that the goals read, except a fit's data."""
        return list(dict.fromkeys(name for goal in self.terms for name in goal.names if name not in self._columns))

    @cached_property
    def _columns(self) -> list[str]:
        return [name for name, _ in self.fit.columns] if self.fit else []

    def check_names(self, known: Collection[str], error: type[Exception] = EvaluationError) -> None:
        """`known` are the outputs that there are."""
        for name in self._columns:
            if name in known:
                raise error(f"{TWO_MEANINGS} {name!r}; rename one of the two")
        for name in self.names:
            if name in self.needed and name not in known:
                raise error(
                    f"{NO_SUCH_OUTPUT} {name!r}. {checks.suggestion(name, [*known, *self.given, *self._columns])[:500]}"
                )

    def table(self, values: Values) -> Array:
        """The objectives, then each limit at its worst element. NaN where there is no value."""
        columns = []
        for goal in self.terms:
            try:
                found = (goal.margins(values) if isinstance(goal, Limit) else goal(values)).astype(float)
            except (ValueError, TypeError) as error:
                sizes = ", ".join(f"{name} has {values[name].shape[1]}" for name in goal.names)
                raise EvaluationError(f"{shown(goal.text)} cannot be worked out ({sizes} elements): {error}") from None
            if not found.shape[1] or (found.shape[1] > 1 and isinstance(goal, Term)):
                raise EvaluationError(
                    f"{shown(goal.text)} gives {found.shape[1]} numbers. An objective must be one: use max() or sum()"
                    if found.shape[1]
                    else f"{shown(goal.text)} has no value, as its vector is empty"
                )
            equality = isinstance(goal, Limit) and goal.relation == "=="
            columns.append(np.take_along_axis(found, (np.abs(found) if equality else found).argmax(1)[:, None], 1))
        return np.hstack(np.broadcast_arrays(*columns))

    def row(self, values: Values) -> Array:
        """Of one point, which fails if a value is lacking."""
        row = self.table(values)[0]
        for goal, number in zip(self.terms, row.tolist(), strict=True):
            if number != number:
                lacking = [name for name in goal.names if name in self.needed and np.isnan(values[name]).any()]
                raise EvaluationError(f"{lacking[0] if lacking else goal.text} is NaN", Status.NAN)
        return row


def texts(name: str, value: Any) -> tuple[str, ...]:
    entries = [value] if isinstance(value, str) else value
    if not isinstance(entries, Sequence) or not all(isinstance(entry, str) and entry.strip() for entry in entries):
        example = '"gain >= 40"' if name == "constraints" else '"power"'
        raise InputError(f"{name} must be text such as {example}, or a list of these, not {repr(value)[:200]}")
    if len(entries) > MOST_GOALS:
        raise InputError(f"{name} has more than {MOST_GOALS:,} entries; return a vector, and name that once")
    return tuple(entry.strip() for entry in entries)


def _objective(text: str) -> Term:
    try:
        return parsed(text)
    except InputError:
        if len(text) > 100 or any(sign in text for sign in "`+*/^=<>\n") or text.count("(") != text.count(")"):
            raise
        return parsed(f"`{text}`")  # a name such as "total cost" or "gain (dB)"


def _limits(text: str) -> list[Limit]:
    links = [] if parsed(text).words else parsed(text).comparisons()
    if not links or any(relation == "!=" or left.is_condition or right.is_condition for left, relation, right in links):
        raise InputError(
            f'the constraint {shown(text)} must compare by <=, >= or ==, as "gain >= 40" and "2 <= gap <= 5" do. '
            "List each constraint by itself"
        )
    limits = []
    for left, relation, right in links:
        relation = {"<": "<=", ">": ">="}.get(relation, relation)
        if not (left.names or right.names):
            raise InputError(f"the constraint {shown(text)} compares two numbers; name an output")
        if not left.names:
            left, relation, right = right, _MIRRORED[relation], left
        if not right.names:
            bound = right({})
            if not np.isfinite(bound).all():
                raise InputError(f"the bound of the constraint {shown(text)} is not a finite number")
            if not bound.any() and relation != "==" and (sides := left.difference()) and sides[0].names:
                left, right = sides  # `stress - 2e8 <= 0` has a size after all
        limits.append(Limit(left, relation, right))
    return limits
