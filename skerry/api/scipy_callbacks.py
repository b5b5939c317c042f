"""SciPy's kinds of callback, as functions of the `Result` so far."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from skerry.islands.result import Result
from skerry.problems.population import Array


def as_callback(callback: Any, budget: Any, method: Any, *, local: bool) -> Callable[[Result], Any]:
    """`local` says that it was written for SciPy's `minimize`, which goes on whatever a callback of `xk` returns."""
    try:
        signature = inspect.signature(callback)
    except TypeError:  # no function, which `solve` refuses
        return callback
    except ValueError:  # written in C
        signature = inspect.signature(lambda xk: None)
    names = list(signature.parameters)
    if names == ["intermediate_result"]:
        if local:  # a stray value, such as the count that `write` returns, must not stop the run
            return lambda result: callback(intermediate_result=result) is True
        return lambda result: callback(intermediate_result=result)
    if _takes(signature, 2) and str(method).lower() == "trust-constr":
        return _of_points(callback)
    if _takes(signature, 2) and (not _takes(signature, 1) or names[1:2] == ["convergence"]):
        # SciPy's measure of convergence ends its run on reaching 1. Here the share of the budget does.
        return _of_points(lambda xk, result: callback(xk, result.nfev / budget))
    if local and _takes(signature, 1):

        def watch(xk: Array, _: Result) -> None:
            callback(xk)

        return _of_points(watch)
    return callback


def _takes(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _of_points(call: Callable[[Array, Result], Any]) -> Callable[[Result], Any]:
    """Until an evaluation has succeeded there is no point to show."""
    return lambda result: not np.isnan(result.x).any() and call(result.x.copy(), result)
