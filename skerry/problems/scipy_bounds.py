"""SciPy's bounds, which may be open or stand for all variables, as the closed box that a search needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skerry.errors import InputError
from skerry.problems.bounds import paired
from skerry.problems.population import Array

_CURE = "Skerry searches a whole box, so give each variable finite limits round the values that are plausible"


def finite_bounds(bounds: Any) -> Any:
    """Refuses None and infinity. All else is left to `read_bounds`."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = paired(bounds.lb, bounds.ub)
    elif isinstance(bounds, Iterator):
        bounds = list(bounds)
    for number, pair in enumerate(bounds) if _is_listed(bounds) else ():
        if _is_listed(pair) and len(pair) == 2 and any(map(_is_open, pair)):
            raise InputError(f"the bounds of variable {number} are ({pair[0]}, {pair[1]}). {_CURE}")
    return bounds


def bounds_around(x0: Any, bounds: Any) -> tuple[Any, Array]:
    """With `x0` moved into them, as SciPy's `minimize` does."""
    try:
        start = np.array(x0, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        start = None
    if start is None or start.ndim > 1:
        raise InputError(f"beside bounds=..., the second argument is x0, a flat list of numbers, not {x0!r}")
    if bounds is None:
        raise InputError(
            f"bounds is missing, as {x0!r} is read as the starting point x0. {_CURE}: "
            "bounds=[(low, high), ...], with one (low, high) pair a variable"
        )
    bounds = finite_bounds(bounds)
    if _is_listed(bounds) and len(bounds) == 1:
        bounds = list(bounds) * len(start)
    try:
        lower, upper = np.array(bounds, dtype=float).T
        return bounds, start.clip(lower, upper) if lower.shape == start.shape else start
    except (TypeError, ValueError):  # Skerry's own kinds of variable, or a mistake that `read_bounds` names
        return bounds, start


def _is_listed(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_open(limit: Any) -> bool:
    return limit is None or (isinstance(limit, float | np.floating) and bool(np.isinf(limit)))
