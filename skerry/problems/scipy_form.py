"""Turns SciPy's objective, `args` and constraint objects into one `Problem`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skerry.errors import InputError
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command

SCIPY_SETTINGS = {
    "maxiter": "give budget, the number of evaluations in all",
    "popsize": "give population, the number of members, or leave it out",
    "rng": "give seed, a whole number",
    "x0": "give initial",
    "init": "give initial, or leave it out",
    "disp": "give progress",
    **dict.fromkeys(("tol", "atol"), "a run spends its budget; target or callback can stop it sooner"),
    **dict.fromkeys(("polish", "updating"), "leave it out"),
    **dict.fromkeys(
        ("strategy", "mutation", "recombination"),
        'leave it out, or give algorithm=skerry.algorithms.create("de", strategy=, scale=, crossover_rate=)',
    ),
}


@dataclass
class _Limited:
    """`lower <= function(x) <= upper`, in each component."""

    function: Callable[[Array], Any]
    lower: Array
    upper: Array

    def split(self, values: Array) -> tuple[Array, Array]:
        """The inequalities and the equalities, from the components along the last axis."""
        equal = self.lower == self.upper
        below, above = np.isfinite(self.lower) & ~equal, np.isfinite(self.upper) & ~equal
        sides = [self.lower[below] - values[..., below], values[..., above] - self.upper[above]]
        return np.concatenate(sides, axis=-1), values[..., equal] - self.lower[equal]


class _Joined:
    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...], limits: list[_Limited]) -> None:
        self.function, self.args, self.limits = function, args, limits
        self.__name__ = getattr(function, "__name__", type(function).__name__)

    def __call__(self, x: Array) -> Any:
        # Copies, because one of these functions may change its argument.
        value = self.function(x.copy(), *self.args)
        if not self.limits or value is None:
            return value
        rows = x.shape[:-1]
        parts = [limit.split(np.reshape(limit.function(x.copy()), (*rows, len(limit.lower)))) for limit in self.limits]
        inequalities, equalities = zip(*parts, strict=True)
        return np.concatenate([np.reshape(value, (*rows, 1)), *inequalities, *equalities], axis=-1)


def scipy_problem(
    function: Callable[..., Any],
    bounds: Any,
    args: Any,
    constraints: Any,
    integrality: Any,
    vectorized: bool | int,
) -> Problem:
    plain = Problem(function, bounds, integrality=integrality, vectorized=vectorized)
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    if not args and not constraints:
        return plain
    if isinstance(function, Command):
        raise InputError(
            "a Command takes no args or constraints. Let the program print its constraints after the "
            "objective, and use solve(Problem(command, bounds, inequalities=...))"
        )
    variables = plain._form.variables
    middle = variables.decode((variables.lower + variables.upper)[None] / 2)
    limits = [_read(constraint, middle if vectorized else middle[0]) for constraint in constraints]
    shapes = [limit.split(np.zeros(len(limit.lower))) for limit in limits]
    return Problem(
        _Joined(function, args, limits),
        dict(zip(variables.names, variables.kinds, strict=True)),
        inequalities=sum(len(inequalities) for inequalities, _ in shapes),
        equalities=sum(len(equalities) for _, equalities in shapes),
        vectorized=vectorized,
    )


def _read(constraint: Any, middle: Array) -> _Limited:
    function, lower, upper = _parts(constraint, middle.shape[-1])
    lower, upper = np.broadcast_arrays(np.asarray(lower, dtype=float), np.asarray(upper, dtype=float))
    if not (lower <= upper).all():
        raise InputError(f"a constraint's lower limit {lower} is above its upper limit {upper}; swap them")
    size = lower.size
    if size == 1:
        # Single limits may stand for many components. As in SciPy, only a call can tell.
        try:
            size = np.size(function(middle.copy()))
        except Exception as error:
            raise InputError(
                f"a constraint raised {error!r} in the middle of the box, where it was called to count its "
                "values. Mend it, or return its values from the objective of a Problem"
            ) from error
    return _Limited(function, np.resize(lower, size), np.resize(upper, size))


def _parts(constraint: Any, variables: int) -> tuple[Callable[[Array], Any], Any, Any]:
    if isinstance(constraint, Mapping) and constraint.get("type") in ("eq", "ineq") and "fun" in constraint:
        function, args = constraint["fun"], constraint.get("args", ())
        return lambda x: function(x, *args), 0, 0 if constraint["type"] == "eq" else np.inf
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
