"""The door for those who come from SciPy."""

from collections.abc import Callable
from typing import Any

from skerry.api.solve import solve
from skerry.islands.result import Result
from skerry.problems.scipy_form import scipy_problem


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: Any = (),
    constraints: Any = (),
    integrality: Any = None,
    vectorized: bool | int = False,
    require: Any = (),
    residuals: int | None = None,
    **settings: Any,
) -> Result:
    """Minimise `fun(x, *args)`, in the manner of SciPy. `require` is as in `Problem`, and `settings` as in `solve`.

    With `residuals`, `fun` returns that many, as for `least_squares`, and the sum of their squares is minimised.

    `bounds` may be SciPy's `Bounds`, and `constraints` its constraint objects or dicts. A constraint whose
    limits are single numbers is called once beforehand, to count its values. Unlike in SciPy, a vectorised
    function or constraint takes one point a row; a constraint whose count suggests columns is called once more.
    """
    problem = scipy_problem(fun, bounds, args, constraints, integrality, vectorized, residuals)
    problem._require = () if require is None else require
    return solve(problem, **settings)
