"""How good a set of trade-offs is. Each function takes objective values, one point a row, such as `Result.fun`."""

from typing import Any

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems import simplex
from skerry.problems.population import Array

_MOST_WEIGHTS = 501  # gives the 500, 30 and 8 divisions of CEC 2007 for 2, 3 and 5 objectives


def hypervolume(points: Any, reference: Any, *, maximize: bool = False) -> float:
    """The volume that the points dominate, up to the `reference` point. Larger is better.

    A point that is not better than `reference` in every objective adds nothing. `points` holds objective values, one
    point a row, as `Result.fun` does. With `maximize`, all objectives are maximised.
    """
    import moocore

    corner = _point("reference", reference)
    table = _table("points", points, len(corner), "reference")
    maximize = checks.flag("maximize", maximize)
    return float(moocore.hypervolume(table, ref=corner, maximise=maximize)) if len(table) else 0.0


def igd(points: Any, front: Any) -> float:
    """The mean distance from each point of the true `front` to the nearest of `points`. Smaller is better.

    Distances are in the objectives' own units, so scale unlike objectives first.
    """
    import moocore

    table, target = _with_front(points, front)
    return float(moocore.igd(table, ref=target)) if len(table) else np.inf


def h_indicator(points: Any, front: Any, best: Any, worst: Any) -> float:
    """The hypervolume that `points` lack beside `front`, as in CEC 2007. Smaller is better.

    Each objective is scaled from 0 at `best` to 1 at `worst`, and points beyond `worst` are dropped. The
    reference point is 1.1 in every objective.
    """
    ours, theirs = _scaled(points, front, best, worst)
    corner = np.full(ours.shape[1], 1.1)
    return hypervolume(theirs, corner) - hypervolume(ours, corner)


def r_indicator(points: Any, front: Any, best: Any, worst: Any) -> float:
    """The mean utility that `points` lack beside `front`, as in CEC 2007. Scaled like `h_indicator`.

    It rewards little but the best value of each single objective. Use it only beside published figures.
    """
    ours, theirs = _scaled(points, front, best, worst)
    return _utility(theirs) - _utility(ours)


def _utility(scaled: Array) -> float:
    objectives = scaled.shape[1]
    weights = simplex.lattice(objectives, simplex.divisions_for(objectives, _MOST_WEIGHTS))
    gains = (weight * (1 - scaled) for weight in weights)
    return float(np.mean([(gain.max(axis=1) + 0.01 * gain.sum(axis=1)).max(initial=0.0) for gain in gains]))


def _scaled(points: Any, front: Any, best: Any, worst: Any) -> list[Array]:
    tables = _with_front(points, front)
    zero, one = _point("best", best), _point("worst", worst)
    objectives = tables[0].shape[1]
    if not len(zero) == len(one) == objectives or (zero == one).any():
        raise InputError(f"best and worst need {objectives} values each, and must differ in every objective")
    scaled = [(table - zero) / (one - zero) for table in tables]
    return [table[(table <= 1).all(axis=1)] for table in scaled]


def _with_front(points: Any, front: Any) -> tuple[Array, Array]:
    target = _numbers("front", front)
    if target.ndim != 2 or not len(target) or target.shape[1] < 2:
        raise InputError(f"front must hold points of two or more objectives, one a row; its shape is {target.shape}")
    return _table("points", points, target.shape[1], "front"), target


def _point(name: str, value: Any) -> Array:
    point = _numbers(name, value)
    if point.ndim != 1 or len(point) < 2:
        raise InputError(f"{name} must be one point, with a value for each of two or more objectives: {value!r}")
    return point


def _table(name: str, value: Any, objectives: int, partner: str) -> Array:
    table = _numbers(name, value)
    if not table.size:
        return np.empty((0, objectives))
    if table.ndim not in (1, 2) or table.shape[-1] != objectives:
        raise InputError(
            f"{name} must have {objectives} objectives like {partner}, one point a row; the shape is {table.shape}"
        )
    return np.atleast_2d(table)


def _numbers(name: str, value: Any) -> Array:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array of objective values, such as result.fun, not this {type(value).__name__}"
        ) from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must hold only finite numbers; leave out failed evaluations")
    return numbers
