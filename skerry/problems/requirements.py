"""Conditions on the variables alone, which cost nothing to check. A point that breaks one is never run."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.errors import InputError
from skerry.problems.expressions import Term, parsed, shown
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

SURVEY_POINTS, SURVEY_BLOCK = 200_000, 2000  # that are drawn before a box is said to hold no allowed point
ANCHORS = 20  # allowed points; once the survey has that many, it knows their share well enough
LEAST_SHARE = 1e-3  # below it, random draws mostly miss, and new points walk out from the anchors instead
WALK_STEPS, SHRINKS = 30, 8
SEEK_POINTS, SEEK_ROUNDS = 200, 300  # of the search for a region that is too small to hit by chance
MOST_COUNTED = 1_000_000  # points of a finite space that are each checked, to know when it is used up
LARGEST_BLOCK = 2_000_000  # numbers
FUNCTION_MARK = "a function: "  # before its name, in a run file


class Requirements:
    """Owns the conditions, and finds random points that meet them. All points are in search coordinates."""

    def __init__(self, require: Any, form: Formulation) -> None:
        self._form, self._variables = form, form.variables
        entries = [require] if isinstance(require, str) or callable(require) else require
        if not isinstance(entries, Sequence) or not all(isinstance(one, str) or callable(one) for one in entries):
            raise InputError(f'require must list conditions such as "inner < outer", or functions, not {require!r}')
        self._terms = {text.strip(): self._term(text.strip()) for text in entries if isinstance(text, str)}
        self._functions = [self._caller(function) for function in entries if not isinstance(function, str)]
        self._anchors, self._share = np.empty((0, len(form.variables))), 0.0
        self.count: int | None = None  # of the allowed points of a finite space, if it is small enough to count

    def __bool__(self) -> bool:
        return bool(self._terms or self._functions)

    def describe(self) -> list[str]:
        return [*self._terms, *(FUNCTION_MARK + name for name, _ in self._functions)]

    def allow(self, points: Array) -> Array:
        return self.hold(self._variables.decode(points))

    def hold(self, x: Array) -> Array:
        """For points in the user's coordinates."""
        allowed, values = np.ones(len(x), dtype=bool), self._values(x) if self._terms else {}
        for text, term in self._terms.items():
            try:
                allowed &= term(values)[:, 0]
            except (TypeError, ValueError):
                raise InputError(f"require: {shown(text)} does arithmetic on text. Compare that by == or !=") from None
        for name, function in self._functions:
            for row in np.flatnonzero(allowed):
                allowed[row] = _verdict(name, function, x[row].copy())
        return allowed

    def survey(self, given: Array) -> None:
        """Refuse a box with no allowed point. `given` are known to be allowed. No seed has a say here."""
        rng, found, drawn = np.random.default_rng(0), [given], 0
        while drawn < SURVEY_POINTS and sum(map(len, found[1:])) < ANCHORS:
            points = self._uniform(SURVEY_BLOCK, rng)
            found.append(points[self.allow(points)])
            drawn += len(points)
        self._share, self._anchors = sum(map(len, found[1:])) / drawn, np.concatenate(found)[: len(given) + ANCHORS]
        if (size := self._variables.size) is not None and size <= (SURVEY_POINTS if self._functions else MOST_COUNTED):
            blocks = (
                self._variables.grid(np.arange(size)[first : first + SURVEY_BLOCK])
                for first in range(0, size, SURVEY_BLOCK)
            )
            allowed = np.concatenate([points[self.allow(points)] for points in blocks])
            self.count, self._anchors = len(allowed), rng.permutation(allowed)[:SURVEY_BLOCK]
        elif not len(self._anchors) and self._terms:
            self._anchors = self._sought(rng)
        if not len(self._anchors):
            x = self._variables.decode(self._uniform(SURVEY_BLOCK, rng))
            never = [text for text, term in self._terms.items() if not term(self._values(x)).any()]
            culprit = f" {shown(never[0])} held nowhere." if never else " The conditions may contradict each other."
            raise InputError(
                f"require allows no point within the bounds, of {drawn:,} that were tried."
                f"{culprit * bool(self._terms)} Mend it or the bounds, or give an allowed point as initial"
            )

    def sample(self, count: int, rng: Generator) -> Array:
        found = [self._anchors[:0]]
        while self._share >= LEAST_SHARE and (short := count - sum(map(len, found))) > 0:
            points = self._uniform(math.ceil(short / self._share), rng)
            found.append(points[self.allow(points)])
        return np.concatenate(found)[:count] if self._share >= LEAST_SHARE else self._walked(count, rng)

    def _uniform(self, count: int, rng: Generator) -> Array:
        lower, upper = self._variables.lower, self._variables.upper
        count = max(1, min(count, LARGEST_BLOCK // len(lower)))
        return (lower + (upper - lower) * rng.random((count, len(lower)))).clip(lower, upper)

    def _walked(self, count: int, rng: Generator) -> Array:
        """Each step moves a few variables towards random values, as far as that stays allowed."""
        points = self._anchors[rng.integers(len(self._anchors), size=count)]
        lower, upper = self._variables.lower, self._variables.upper
        for _ in range(WALK_STEPS):
            moves = lower + (upper - lower) * rng.random(points.shape) - points
            moves *= rng.random(points.shape) < np.maximum(rng.random((count, 1)) ** 2, 1 / len(lower))
            stuck = np.arange(count)
            for shrink in range(SHRINKS):
                trials = (points[stuck] + moves[stuck] / 3**shrink).clip(lower, upper)
                moved = self.allow(trials)
                points[stuck[moved]], stuck = trials[moved], stuck[~moved]
        return points

    def _sought(self, rng: Generator) -> Array:
        """Differential evolution on how far the comparisons are off, as for ten variables in rising order."""
        lower, upper = self._variables.lower, self._variables.upper
        points = self._uniform(SEEK_POINTS, rng)
        scales = np.abs(self.gaps(points)).mean(axis=0) + 1e-300
        scores = (np.maximum(self.gaps(points), 0) / scales).sum(axis=1)
        for _ in range(SEEK_ROUNDS):
            first, second = points[rng.integers(len(points), size=(2, len(points)))]
            moves = rng.uniform(0.3, 1, (len(points), 1)) * (points[scores.argmin()] - points + first - second)
            trials = np.where((points + moves < lower) | (points + moves > upper), points, points + moves)
            if (allowed := self.allow(trials)).any():
                return trials[allowed]
            new = (np.maximum(self.gaps(trials), 0) / scales).sum(axis=1)
            points, scores = np.where((new <= scores)[:, None], trials, points), np.minimum(new, scores)
        return points[:0]

    def gaps(self, points: Array) -> Array:
        """A column for each comparison, which is positive where that is broken."""
        values, columns = self._values(self._variables.decode(points)), [np.zeros((len(points), 1))]
        for text, term in self._terms.items():
            links = [] if "'" in text or '"' in text else term.comparisons()
            columns += [] if links else [1.0 - term(values)]
            for left, relation, right in links:
                gap = (left(values) - right(values)).astype(float)
                columns.append({"<": gap, ">": -gap, "=": np.abs(gap), "!": gap == 0}[relation[0]])
        return np.nan_to_num(np.hstack(np.broadcast_arrays(*columns)), nan=1e100, posinf=1e100, neginf=-1e100)

    def _values(self, x: Array) -> dict[str, Array]:
        columns = self._variables.named(x).items()
        return {
            name: (column if column.dtype.kind == "O" else column.astype(float))[:, None] for name, column in columns
        }

    def _term(self, text: str) -> Term:
        term, variables = parsed(text), self._variables
        if not term.is_condition or not term.names:
            raise InputError(f'require: {shown(text)} must compare variables, as "inner < outer" does')
        for name in term.names:
            if name not in variables.names:
                hint = f"{checks.suggestion(name, variables.names)} (A condition on an output is a constraint.)"
                raise InputError(f"require: {shown(text)} has {name!r}, which is no variable. {hint}")
        options = [str(option) for kind in variables.kinds for option in getattr(kind, "options", ())]
        for word in set(term.words).difference(options):
            raise InputError(
                f"require: {shown(text)} has {word!r}, which is no option. {checks.suggestion(word, options)}"
            )
        return term

    def _caller(self, function: Callable[..., Any]) -> tuple[str, Callable[[Array], Any]]:
        """It is called as the objective is. With `by_name`, it may name only the variables that it needs."""
        form, name = self._form, getattr(function, "__name__", type(function).__name__)
        split = form.design_variables
        if not form.by_name:
            if not form.scenario_variables:
                return name, function
            both = len(inspect.signature(function).parameters) > 1
            return name, lambda x: function(*[x[:split], x[split:]][: 1 + both])
        parameters = inspect.signature(function).parameters.values()
        wanted = [entry.name for entry in parameters if entry.name in form.variables.names]
        for entry in parameters:
            if entry.kind is entry.VAR_KEYWORD:
                wanted = list(form.variables.names)
            elif entry.name not in wanted and entry.default is entry.empty and entry.kind is not entry.VAR_POSITIONAL:
                hint = checks.suggestion(entry.name, form.variables.names)
                raise InputError(f"require: the function {name} takes {entry.name!r}, which is no variable. {hint}")
        return name, lambda x: function(
            **{key: value for key, value in form.variables.named(x).items() if key in wanted}
        )


def _verdict(name: str, function: Callable[[Array], Any], x: Array) -> bool:
    try:
        verdict = function(x)
    except Exception as error:
        raise InputError(f"require: the function {name} raised {error!r} at {x}. Let it return False there") from error
    if not isinstance(verdict, bool | np.bool_):
        if isinstance(verdict, np.ndarray) and verdict.dtype.kind == "b":
            return bool(verdict.all())
        raise InputError(
            f"require: the function {name} must return True for an allowed point or False, not {verdict!r}"
        )
    return bool(verdict)
