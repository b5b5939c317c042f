"""How well a set of points holds a built-in problem's peaks: the count of CEC 2013, and Qu's (2011) accuracies."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from skerry import checks
from skerry.algorithms.niching.neighbours import distances
from skerry.errors import InputError
from skerry.problems.population import Array
from skerry.problems.suites.niching import LANDSCAPES, Landscape


def peaks_found(problem: str, points: Any, accuracy: float) -> int:
    """The number of global peaks among `points`, such as `result.optima.x`, on the niching problem of that name.

    Points are taken best first, and one within the problem's radius of a point taken before is dropped. Of the
    rest, those count whose value is within `accuracy` of the best possible.
    """
    return _count(landscape_named(problem), points, accuracy)


def peak_ratio(problem: str, runs: Iterable[Any], accuracy: float) -> float:
    """The mean share of the global peaks that a run found. `runs` holds each run's points."""
    return float(_shares(problem, runs, accuracy).mean())


def success_rate(problem: str, runs: Iterable[Any], accuracy: float) -> float:
    """The share of runs that found every global peak. `runs` holds each run's points."""
    return float((_shares(problem, runs, accuracy) == 1).mean())


def peak_accuracy(problem: str, points: Any) -> float:
    """The sum, over the niching problem's listed peaks, of the difference in value from the nearest of `points`.

    Lower peaks count as well as global ones. A point on another peak of the same height hides a miss, which
    `distance_accuracy` shows. Smaller is better, and no points at all give infinity.
    """
    return float(_misses_on(problem, points)[0].sum())


def distance_accuracy(problem: str, points: Any) -> float:
    """The sum, over the niching problem's listed peaks, of the Euclidean distance to the nearest of `points`.

    Lower peaks count as well as global ones. Smaller is better, and no points at all give infinity.
    """
    return float(_misses_on(problem, points)[1].sum())


def misses(function: Callable[[Array], Array], peaks: Array, x: Array) -> Array:
    """How far the point nearest to each peak is from it: a row of differences in value, and a row of distances."""
    if not len(x):
        return np.full((2, len(peaks)), np.inf)
    apart = distances(peaks, x)
    heights, values = np.split(function(np.vstack([peaks, x[apart.argmin(axis=1)]])), 2)
    return np.array([np.abs(heights - values), apart.min(axis=1)])


def _misses_on(problem: str, points: Any) -> Array:
    landscape = landscape_named(problem)
    return misses(landscape.function, landscape.peaks, _inside(landscape, points))


def landscape_named(problem: str) -> Landscape:
    if not isinstance(problem, str):
        raise InputError(f'problem must be the name of a niching problem, such as "himmelblau", not {problem!r}')
    return LANDSCAPES[checks.choice("niching problem", problem, LANDSCAPES)]()


def _shares(problem: str, runs: Iterable[Any], accuracy: float) -> Array:
    landscape = landscape_named(problem)
    counts = [_count(landscape, points, accuracy) for points in runs] if isinstance(runs, Iterable) else []
    if not counts:
        raise InputError("runs must list the points of at least one run, such as [result.optima.x]")
    return np.array(counts) / len(landscape.summits)


def _count(landscape: Landscape, points: Any, accuracy: float) -> int:
    accuracy = checks.real_number("accuracy", accuracy, 0)
    x = _inside(landscape, points)
    values = landscape.function(x)
    order = np.argsort(-values, kind="stable")
    # A point that is too low to count comes after all that do, so it cannot hide one.
    order = order[landscape.height - values[order] <= accuracy]
    found = 0
    while len(order):
        found += abs(values[order[0]] - landscape.height) <= accuracy
        order = order[np.linalg.norm(x[order] - x[order[0]], axis=1) > landscape.radius]
    return min(int(found), len(landscape.summits))


def _inside(landscape: Landscape, points: Any) -> Array:
    lower, upper = np.transpose(landscape.box)
    try:
        x = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"points must be a table of numbers, such as result.optima.x, not {points!r:.80}") from None
    if not x.size:
        return np.empty((0, len(lower)))
    if x.shape[1:] != lower.shape:
        raise InputError(f"points must have {len(lower)} columns, one point a row; the shape is {x.shape}")
    for row in np.flatnonzero(~((x >= lower) & (x <= upper)).all(axis=1))[:1]:
        raise InputError(f"point {row}, {x[row].tolist()}, is outside the problem's box; leave it out")
    return x
