"""Turns SciPy's objective, `args` and constraint objects into one `Problem`."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skerry.errors import InputError, Unavailable
from skerry.problems.doubts import doubt
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command
from skerry.problems.returns import ROWS_NOT_COLUMNS, ColumnsError, Remarking, numbers, truths_in
from skerry.problems.valueless import NO_VALUE

SCIPY_SETTINGS = {
    "maxiter": "give budget, the number of evaluations in all",
    "popsize": "give population, the number of members, or leave it out",
    "rng": "give seed, a whole number",
    "x0": "give initial",
    "init": "give initial, or leave it out",
    "disp": "give progress",
    "method": "give algorithm, or leave it out",
    **dict.fromkeys(("jac", "hess", "hessp"), "the search uses values alone"),
    **dict.fromkeys(("tol", "atol", "options"), "a run spends its budget; target or callback can stop it sooner"),
    **dict.fromkeys(("polish", "updating"), "leave it out"),
    **dict.fromkeys(
        ("strategy", "mutation", "recombination"),
        'leave it out, or give algorithm=skerry.algorithms.create("de", strategy=, scale=, crossover_rate=)',
    ),
}
# These speak of a slip in the code or of the machine, so they are failures wherever the point lies.
_NOT_THE_POINTS = (NameError, AttributeError, ImportError, SyntaxError, OSError, MemoryError, Unavailable)


class Calling(NamedTuple):
    """How a script's functions expect to be called."""

    columns: bool = False  # a vectorised call has one point a column
    gradient: bool = False  # the objective returns its value and its gradient
    keep_feasible: bool = False  # the objective is not to be called where any inequality is broken
    x0: Any = None  # a point at which the constraints have values


@dataclass
class _Limited:
    """`lower <= function(x) <= upper`, in each component."""

    function: Callable[[Array], Any]
    lower: Array
    upper: Array
    bare: bool = False  # a dict, whose limits the user did not choose
    keep_feasible: bool = False  # whether the objective is spared the points that break an inequality of it

    def values(self, x: Array) -> tuple[Array, str]:
        """The components along the last axis, and a warning about them, if any."""
        size = len(self.lower)
        if x.ndim == 2 and len(x) == size > 1:  # a square table would not show which way round it is
            (first, warning), (rest, _) = self.values(x[:1]), self.values(x[1:])
            return np.concatenate([first, rest]), warning
        value = self.function(x.copy())
        values, truths = numbers(value, "a constraint"), truths_in(value)
        if x.ndim == 2 and values.shape == (size, len(x)):  # one array for each component
            values, truths = values.T, None if truths is None else truths.reshape(size, -1).T
        values = _shaped(values, x, size, "a constraint")
        return values, "" if truths is None else self._warning(truths.reshape(-1, size))

    def _warning(self, truths: Array) -> str:
        if (truths & (self.lower <= 0) & (self.upper >= 1)).any():
            return (
                "a constraint returned True or False. These count as 1 and 0, which its limits both allow, so it "
                'is never broken. Return a number: for "ineq", x[0] * x[1] - 4 in place of x[0] * x[1] > 4'
            )
        if self.bare:
            return (
                'an "eq" constraint returned True or False. True counts as 1, which breaks it, and False as 0, '
                "which holds. Return the difference: x[0] - x[1] in place of x[0] == x[1]"
            )
        return ""

    def split(self, values: Array) -> tuple[Array, Array]:
        """The inequalities and the equalities, from the components along the last axis."""
        equal = self.lower == self.upper
        below, above = np.isfinite(self.lower) & ~equal, np.isfinite(self.upper) & ~equal
        sides = [self.lower[below] - values[..., below], values[..., above] - self.upper[above]]
        return np.concatenate(sides, axis=-1), values[..., equal] - self.lower[equal]


def _shaped(values: Array, x: Array, size: int, source: str) -> Array:
    wanted = (*x.shape[:-1], size)
    if values.size == math.prod(wanted):
        return values.reshape(wanted)
    if x.ndim == 1:
        raise EvaluationError(f"{source} returned {values.size} values in place of {size}")
    across = values.shape[-1:] == x.shape[1:] != x.shape[:1]
    raise (ColumnsError if across else EvaluationError)(
        f"{source} got {len(x)} points, one a row, and returned the shape {values.shape} in place of {wanted}. "
        + ROWS_NOT_COLUMNS
    )


def _by_columns(function: Callable[..., Any], x: Array, *args: Any) -> Any:
    value = function(x.T, *args)
    if (table := numbers(value, "a vectorised function")).size != len(x) and table.shape[1:] != (len(x),):
        raise EvaluationError(
            f"a vectorised function got {len(x)} points, one a column, and returned the shape {table.shape}. "
            "Return one column for each point, or leave vectorized out"
        )
    return table.reshape(-1, len(x)).T


class _Joined(Remarking):
    """The objective's values and then the constraints', as a `Problem` has them."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        limits: list[_Limited],
        form: Formulation,
        calling: Calling,
    ) -> None:
        self.function, self.args, self.limits, self._calling = function, args, limits, calling
        self._size, self._tolerance, self._is_fit = form.returned, form.tolerance, form.is_fit
        self.__name__ = getattr(function, "__name__", type(function).__name__)

    def __call__(self, x: Array) -> Any:
        if not self.limits:
            return self._value(x)
        # Otherwise the objective goes first, as a constraint may read what it has left behind.
        guards = {place: self._sides(limit, x) for place, limit in enumerate(self.limits) if limit.keep_feasible}
        inside = np.full(x.shape[:-1], True)
        for inequalities, _ in guards.values():
            inside &= (inequalities <= 0).all(axis=-1)
        objective, failure = np.full((*x.shape[:-1], self._size), np.nan), None
        if inside.any():
            allowed = x[inside] if x.ndim == 2 else x
            try:
                values = numbers(self._value(allowed))
            except Exception as error:
                # The engine gives each row of a failed call a call of its own.
                if isinstance(error, _NOT_THE_POINTS) or self._is_fit or inside.size > 1:
                    raise
                failure = error
            else:
                objective[inside] = _shaped(values, allowed, self._size, "the objective")
        try:
            parts = [guards.get(place) or self._sides(limit, x) for place, limit in enumerate(self.limits)]
        except Exception as error:
            raise (failure or error) from None
        g, h = (np.concatenate(sides, axis=-1) for sides in zip(*parts, strict=True))
        broken = (g > 0).any(axis=-1) | (np.abs(h) > self._tolerance).any(axis=-1)
        if failure and not broken.all():
            raise failure
        if not self._is_fit:
            objective[broken & ~np.isfinite(objective).all(axis=-1)] = NO_VALUE
        return np.concatenate([objective, g, h], axis=-1)

    def _value(self, x: Array) -> Any:
        # A copy, because one of these functions may change its argument.
        if self._calling.columns:
            return _by_columns(self.function, x.copy(), *self.args)
        value = self.function(x.copy(), *self.args)
        if not self._calling.gradient:
            return value
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise EvaluationError(f"with jac=True the objective must return its value and gradient, not {value!r:.200}")
        return value[0]

    def _sides(self, limit: _Limited, x: Array) -> tuple[Array, Array]:
        values, warning = limit.values(x)
        self.warning = self.warning or warning
        return limit.split(values)


def scipy_problem(
    function: Callable[..., Any],
    bounds: Any,
    args: tuple[Any, ...],
    calling: Calling,
    *,
    constraints: Any,
    integrality: Any,
    vectorized: bool | int,
    residuals: int | None,
) -> Problem:
    if isinstance(residuals, str | list | tuple):
        raise InputError(
            "here residuals is the number of values that the function returns. For an expression, use "
            "solve(Problem(function, bounds, residuals=..., data=...))"
        )
    plain = Problem(function, bounds, integrality=integrality, vectorized=vectorized, residuals=residuals)
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    if not (args or constraints or calling.columns or calling.gradient):
        return plain
    if isinstance(function, Command):
        raise InputError(
            "a Command takes no args or constraints. Let the program print its constraints after the "
            "objective, and use solve(Problem(command, bounds, inequalities=...))"
        )
    variables = plain._form.variables
    middle = variables.decode((variables.lower + variables.upper)[None] / 2)
    with contextlib.suppress(TypeError, ValueError):  # a wrong x0 is refused later
        middle = middle if calling.x0 is None else np.array(calling.x0, dtype=float).reshape(middle.shape)
    limits = [_read(constraint, middle if vectorized else middle[0], calling) for constraint in constraints]
    if residuals is not None and any(limit.keep_feasible for limit in limits):
        limits = [replace(limit, keep_feasible=False) for limit in limits]
        doubt("a fit is also evaluated outside its constraints. For conditions that no point may break, use require")
    shapes = [limit.split(np.zeros(len(limit.lower))) for limit in limits]
    return Problem(
        _Joined(function, args, limits, plain._form, calling._replace(x0=None)),
        dict(zip(variables.names, variables.kinds, strict=True)),
        inequalities=sum(len(inequalities) for inequalities, _ in shapes),
        equalities=sum(len(equalities) for _, equalities in shapes),
        vectorized=vectorized,
        residuals=residuals,
    )


def _read(constraint: Any, middle: Array, calling: Calling) -> _Limited:
    function, lower, upper = _parts(constraint, middle.shape[-1])
    if calling.columns and (isinstance(constraint, Mapping) or hasattr(constraint, "fun")):
        function = partial(_by_columns, function)
    lower, upper = np.broadcast_arrays(np.asarray(lower, dtype=float), np.asarray(upper, dtype=float))
    if not (lower <= upper).all():
        raise InputError(f"a constraint's lower limit {lower} is above its upper limit {upper}; swap them")
    size = lower.size
    if size == 1:
        # Single limits may stand for many components. As in SciPy, only a call can tell.
        size = _count(function, middle, calling)
    guards = calling.keep_feasible or bool(np.any(getattr(constraint, "keep_feasible", False)))
    return _Limited(function, np.resize(lower, size), np.resize(upper, size), isinstance(constraint, Mapping), guards)


def _count(function: Callable[[Array], Any], middle: Array, calling: Calling) -> int:
    def shape(x: Array) -> tuple[int, ...]:
        try:
            return np.shape(function(x.copy()))
        except Exception as error:
            place = "in the middle of the box" if calling.x0 is None else "at x0"
            raise InputError(
                f"a constraint raised {error!r} {place}, where it was called to count its "
                "values. Mend it, or return its values from the objective of a Problem"
                + f". {ROWS_NOT_COLUMNS}"
                * (x.ndim == 2 and not calling.columns)
            ) from error

    found, variables = shape(middle), middle.shape[-1]
    # One value for each variable may be one for each column, taken as a point. Only a taller table can tell.
    if middle.ndim == 2 and variables > 1 and found[-1:] == (variables,) and found != middle.shape:
        rows = 3 if variables == 2 else 2
        if shape(middle.repeat(rows, axis=0)) == found:
            raise InputError(
                f"a vectorised constraint returned the shape {found} for 1 point and for {rows}, so it takes "
                f"points as columns. {ROWS_NOT_COLUMNS}"
            )
    return math.prod(found)


def _parts(constraint: Any, variables: int) -> tuple[Callable[[Array], Any], Any, Any]:
    kind = str(constraint.get("type")).lower() if isinstance(constraint, Mapping) else None
    if kind in ("eq", "ineq") and "fun" in constraint:
        function, args = constraint["fun"], constraint.get("args", ())
        return lambda x: function(x, *args), 0, 0 if kind == "eq" else np.inf
    if isinstance(constraint, str):
        raise InputError(
            f"the constraint {constraint!r} is in words. On the variables alone, give it as require; on outputs, use "
            "solve(Problem(function, bounds, minimize=..., constraints=...))"
        )
    if not (hasattr(constraint, "lb") and hasattr(constraint, "ub")):
        raise InputError(
            "each constraint must be SciPy's NonlinearConstraint, LinearConstraint or Bounds, or a dict with "
            f"'type' ('eq' or 'ineq') and 'fun', not {constraint!r}"
        )
    if hasattr(constraint, "fun"):
        return constraint.fun, constraint.lb, constraint.ub
    if not hasattr(constraint, "A"):
        return lambda x: x, constraint.lb, constraint.ub
    matrix = np.atleast_2d(constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A)
    if matrix.shape[1] != variables:
        raise InputError(f"a LinearConstraint has {matrix.shape[1]} columns, but there are {variables} variables")
    return lambda x: x @ matrix.T, constraint.lb, constraint.ub
