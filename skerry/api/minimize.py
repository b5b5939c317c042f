"""The doors for those who come from SciPy."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from skerry import checks
from skerry.api import scipy_settings
from skerry.api.scipy_callbacks import as_callback
from skerry.api.solve import solve
from skerry.islands.result import Result
from skerry.problems.scipy_bounds import bounds_around, finite_bounds
from skerry.problems.scipy_form import Calling, scipy_problem


def differential_evolution(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    strategy: Any = None,
    maxiter: Any = None,
    popsize: Any = None,
    tol: Any = None,
    mutation: Any = None,
    recombination: Any = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: Any = None,
    init: Any = None,
    atol: Any = None,
    updating: Any = None,
    workers: Any = None,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool | int = False,
    **settings: Any,
) -> Result:
    """Minimise `func(x, *args)`, called as SciPy's function of this name is. Add `budget`, the evaluations in all.

    It returns a `Result`. The search is Skerry's default, unless `algorithm` names another. One warning lists the
    arguments that have no meaning here, such as `strategy`, `maxiter` and `tol`.

    bounds, args, integrality: as in SciPy.
    constraints: SciPy's objects or dicts. An equality holds within 1e-4. `func` may raise or return NaN where one is
        broken.
    polish: with False, `func` is not called where an inequality is broken, as for a constraint with `keep_feasible`.
        The search then needs more evaluations.
    x0, init: starting points, if `init` is an array.
    rng, seed: a number, or a NumPy generator from which one seed is drawn.
    workers: a number, or a function like `map`.
    vectorized: points are columns, as in SciPy.
    callback: `callback(intermediate_result)` gets the `Result` so far. `callback(xk, convergence)` gets the best point
        and the share of the budget that is spent. A true value or `StopIteration` stops the run.
    disp: shows the progress.
    settings: those of `solve`.
    """
    named = {name: value for name, value in locals().items() if name not in ("func", "bounds", "args", "settings")}
    return _run(func, bounds, _unpacked(args), named | settings, Calling(columns=bool(vectorized)))


def _scipys_minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: Any = None,
    callback: Callable[..., Any] | None = None,
    options: Any = None,
    **settings: Any,
) -> Result:
    named = {name: value for name, value in locals().items() if name not in ("fun", "bounds", "args", "settings")}
    bounds, named["x0"] = bounds_around(x0, bounds)
    return _run(fun, bounds, args if isinstance(args, tuple) else (args,), named | settings, Calling(), local=True)


_OF_EVOLUTION = ("func", "strategy", "maxiter", "popsize", "mutation", "recombination", "polish", "init", "updating")


def _also_as_in_scipy(own: Callable[..., Result]) -> Callable[..., Result]:
    """No one signature takes both `minimize(fun, bounds)` and `minimize(fun, x0, bounds=bounds)`."""

    @functools.wraps(own)
    def door(*given: Any, **named: Any) -> Result:
        if len(given) > 1:
            local = "bounds" in named or _is_point(given[1])
        else:
            local = "x0" in named and named.keys().isdisjoint(_OF_EVOLUTION)
        if local:
            return _scipys_minimize(*given, **named)
        if len(given) > 2 or "func" in named:  # imported under the name differential_evolution
            named = dict(inspect.signature(differential_evolution).bind(*given, **named).arguments)
            given = named.pop("func"), named.pop("bounds")
            named = named.pop("settings", {}) | named | {"args": _unpacked(named.get("args"))}
        return own(*given, **named)

    return door


@_also_as_in_scipy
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
    """Minimise `fun(x, *args)`, in the manner of SciPy, and return a `Result`. Add `budget`, the evaluations in all.

    bounds: as for `Problem`, or SciPy's `Bounds`.
    constraints: SciPy's objects or dicts. One whose limits are single numbers is called once beforehand, to count its
        values.
    vectorized: as for `Problem`. Unlike in SciPy, the function and the constraints take one point a row. A constraint
        whose count suggests columns is called once more.
    integrality, require: as for `Problem`.
    residuals: `fun` returns that many, as for `least_squares`, and the sum of their squares is minimised.
    settings: those of `solve`, and the other arguments of `differential_evolution`.

    It may also be called as SciPy's `minimize(fun, x0, args, method, jac, ..., bounds=...)` is, with finite bounds.
    The search then starts at `x0` and covers the whole box, and `callback(xk)` gets the best point. One warning lists
    the arguments that have no meaning here, such as `method` and `jac`.
    """
    named = {name: value for name, value in locals().items() if name not in ("fun", "bounds", "args", "settings")}
    return _run(fun, bounds, tuple(args) if isinstance(args, tuple | list) else (args,), named | settings, Calling())


def _is_point(value: Any) -> bool:
    """Bounds are never bare numbers. They may be an iterator, which a look would use up."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(checks.is_number, value))
    return checks.is_number(value) or (getattr(value, "ndim", 2) < 2 and np.asarray(value).dtype.kind in "iuf")


def _unpacked(args: Any) -> tuple[Any, ...]:
    return () if args is None else tuple(args) if np.iterable(args) else (args,)


def _run(
    function: Callable[..., Any],
    bounds: Any,
    args: tuple[Any, ...],
    named: dict[str, Any],
    calling: Calling,
    *,
    local: bool = False,
) -> Result:
    """`local` says that the call is one of SciPy's `minimize`."""
    shape = {name: named.pop(name, None) for name in ("constraints", "integrality", "residuals")}
    vectorized, require = named.pop("vectorized", False), named.pop("require", None)
    # Only its polish takes SciPy's differential evolution outside the constraints.
    inside = named.get("polish") is False and shape["constraints"] not in (None, (), [])
    if inside:
        del named["polish"]
    calling = calling._replace(gradient=named.get("jac") is True, keep_feasible=inside, x0=named.get("x0"))
    problem = scipy_problem(function, finite_bounds(bounds), args, calling, vectorized=vectorized, **shape)
    problem._require = () if require is None else require
    if (callback := named.get("callback")) is not None:
        named["callback"] = as_callback(callback, named.get("budget"), named.get("method"), local=local)
    return solve(problem, **scipy_settings.translated(named, problem._form))
