"""Functions with many peaks, all maximised: those of Qu (2011) and the CEC 2013 niching suite."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.suites import low_dimensional
from skerry.problems.suites import niching_compositions as compositions


def _lines(knots: Sequence[float], heights: Sequence[float], x: Array) -> Array:
    return np.interp(x[..., 0], knots, heights)


two_peak_trap = partial(_lines, (0, 15, 20), (160, 0, 200))
central_two_peak_trap = partial(_lines, (0, 10, 15, 20), (0, 160, 0, 200))
five_uneven_peak_trap = partial(
    _lines, (0, 2.5, 5, 7.5, 12.5, 17.5, 22.5, 27.5, 30), (200, 0, 160, 0, 140, 0, 160, 0, 200)
)


def equal_maxima(x: Array) -> Array:
    return np.sin(5 * np.pi * x[..., 0]) ** 6


def decreasing_maxima(x: Array) -> Array:
    return equal_maxima(x) * np.exp(-2 * np.log(2) * ((x[..., 0] - 0.1) / 0.8) ** 2)


def uneven_maxima(x: Array) -> Array:
    return equal_maxima(x**0.75 - 0.05)


def uneven_decreasing_maxima(x: Array) -> Array:
    return uneven_maxima(x) * np.exp(-2 * np.log(2) * ((x[..., 0] - 0.08) / 0.854) ** 2)


def himmelblau(point: Array) -> Array:
    x, y = point[..., 0], point[..., 1]
    return 200 - (x**2 + y - 11) ** 2 - (x + y**2 - 7) ** 2


def camel_back(x: Array, factor: float) -> Array:
    return -factor * low_dimensional.six_hump_camel(x)


def foxholes(x: Array) -> Array:
    return 500 - low_dimensional.foxholes(x)


def shubert(x: Array) -> Array:
    j = np.arange(1, 6)
    return -(j * np.cos((j + 1) * x[..., None] + j)).sum(axis=-1).prod(axis=-1)


def vincent(x: Array) -> Array:
    return np.sin(10 * np.log(x)).mean(axis=-1)


def modified_rastrigin(x: Array) -> Array:
    return -(10 + 9 * np.cos(2 * np.pi * np.array([3, 4]) * x)).sum(axis=-1)


# Qu's second set (Table 3-4-7) is given by name alone. Where public definitions differ, these are the ones whose
# peaks fit that table and the figures of Table 3-4-17.


def waves(point: Array) -> Array:
    x, y = point[..., 0], point[..., 1]
    return (0.3 * x) ** 3 + 3.5 * x * y**3 - 4.7 * np.cos(3 * x - y * y * (2 + x)) * np.sin(2.5 * np.pi * x)


def michalewicz(x: Array) -> Array:
    return (np.sin(x) * np.sin(np.array([1, 2]) * x * x / np.pi) ** 20).sum(axis=-1)


def ursem_f1(point: Array) -> Array:
    x, y = point[..., 0], point[..., 1]
    return 3 * np.cos(y) - np.cos(2 * x) + x / 2


def ursem_f3(point: Array) -> Array:
    x, y = np.abs(point[..., 0]), np.abs(point[..., 1])
    return (np.cos(2.2 * np.pi * x) * (3 - x) + np.cos(np.pi / 2 * y * y) * (2 - x)) * (2 - y) / 4


def ursem_f4(point: Array) -> Array:
    x, y = point[..., 0], point[..., 1]
    return 0.75 * np.cos(np.pi / 2 * x) * (2 - np.hypot(x, y))


@dataclass(frozen=True)
class Landscape:
    function: Callable[[Array], Array]
    box: Sequence[tuple[float, float]]
    height: float  # of the global peaks
    summits: Any  # their positions
    lower_peaks: Any = ()  # the positions of the others, where the published scores count them
    radius: float = 0.01  # points this close count as one peak
    noisy: bool = False

    @property
    def peaks(self) -> Array:
        """The listed peaks, global ones first."""
        return np.concatenate([np.reshape(rows, (-1, len(self.box))) for rows in (self.summits, self.lower_peaks)])

    def problem(self) -> Problem:
        problem = Problem(self.function, self.box, maximize=True, vectorized=True, noisy=self.noisy)
        return problem._with_optimum(self.height, self.summits)


def _shubert(dimension: int, height: float) -> Landscape:
    """At a global peak, one factor is at its least and all others are at their most."""
    least, most = (start + 2 * np.pi * np.arange(3) for start in (-7.708313735, -7.083506408))
    axes = [[least if axis == odd else most for axis in range(dimension)] for odd in range(dimension)]
    summits = [peak for each in axes for peak in product(*each)]
    return Landscape(shubert, [(-10, 10)] * dimension, height, summits, radius=0.5)


def _vincent(dimension: int) -> Landscape:
    crests = np.exp((np.pi / 2 + 2 * np.pi * np.arange(-2, 4)) / 10)
    return Landscape(vincent, [(0.25, 10)] * dimension, 1, list(product(crests, repeat=dimension)), radius=0.2)


def _mirrored(*points: tuple[float, float]) -> list[tuple[float, float]]:
    return [(sign * x, sign * y) for x, y in points for sign in (1, -1)]


def _camel_back(factor: float) -> Landscape:
    summits = _mirrored((0.0898420131, -0.7126564030))
    lower = _mirrored((1.70360671, -0.79608357), (1.60710475, 0.56865145))
    function = partial(camel_back, factor=factor)
    return Landscape(function, [(-1.9, 1.9), (-1.1, 1.1)], factor * 1.031628453489877, summits, lower, radius=0.5)


def _composition(make: Callable[..., compositions.Composition], *which: int, radius: float = 0.01) -> Landscape:
    function = make(*which)
    box = [(-5, 5)] * function.centres.shape[1]
    return Landscape(function, box, 0, function.centres, radius=radius, noisy=function.noisy)


_UNIT = [(0, 1)]
_ROOTS = [(3, 2), (3.5844283403, -1.8481265270), (-3.7793102534, -3.2831859913), (-2.8051180870, 3.1313125183)]
_WAVES = [
    (-0.6056894946, -1.1775619330),
    (1.2, 1.2),
    (0.61771303, 0.89427683),
    (0.20829706, 1.2),
    (0.87892612, 1.2),
    (1.00628038, 0),
    (-0.17269426, 0),
    (0.58650409, -0.77670354),
    (-0.60936216, 0.80722388),
    (0.16183781, -1.2),
]

# Each is made on demand, as the compositions read official data.
LANDSCAPES: dict[str, Callable[[], Landscape]] = {
    "two-peak-trap": partial(Landscape, two_peak_trap, [(0, 20)], 200, [20], [0]),
    "central-two-peak-trap": partial(Landscape, central_two_peak_trap, [(0, 20)], 200, [20], [10]),
    "five-uneven-peak-trap": partial(Landscape, five_uneven_peak_trap, [(0, 30)], 200, [0, 30], [5, 22.5, 12.5]),
    "equal-maxima": partial(Landscape, equal_maxima, _UNIT, 1, [0.1, 0.3, 0.5, 0.7, 0.9]),
    "decreasing-maxima": partial(
        Landscape, decreasing_maxima, _UNIT, 1, [0.1], [0.2994165, 0.4988330, 0.6982498, 0.8976669]
    ),
    "uneven-maxima": partial(Landscape, uneven_maxima, _UNIT, 1, (0.15 + 0.2 * np.arange(5)) ** (4 / 3)),
    "uneven-decreasing-maxima": partial(
        Landscape,
        uneven_decreasing_maxima,
        _UNIT,
        0.99999982845,
        [0.0796998],
        [0.2462787, 0.4494955, 0.6791657, 0.9301527],
    ),
    "himmelblau": partial(Landscape, himmelblau, [(-6, 6)] * 2, 200, _ROOTS),
    "six-hump-camel-back": partial(_camel_back, 4),
    # The peaks are scored at the grid points. The true ones lie up to 0.1 away and 2.1e-6 higher.
    "shekel-foxholes": partial(
        Landscape,
        foxholes,
        [(-65.536, 65.535)] * 2,
        499.001996162,
        low_dimensional.HOLES[:1],
        low_dimensional.HOLES[1:],
        radius=0.5,
    ),
    "shubert-2d": partial(_shubert, 2, 186.7309088310239),
    **{f"vincent-{dimension}d": partial(_vincent, dimension) for dimension in (1, 2, 3)},
    **{f"bf{number}": partial(_composition, compositions.qu2011, number, radius=1) for number in range(1, 16)},
    "waves": partial(Landscape, waves, [(-0.9, 1.2), (-1.2, 1.2)], 7.306998731324461, _WAVES[:1], _WAVES[1:]),
    "michalewicz-2d": partial(
        Landscape,
        michalewicz,
        [(0, np.pi)] * 2,
        1.801303410098553,
        [(2.2029055202, np.pi / 2)],
        [(2.2029055202, 2.71157148)],
    ),
    # Both of its peaks lie where sin(2x) = -1/4.
    "ursem-f1": partial(
        Landscape,
        ursem_f1,
        [(-2.5, 3), (-2, 2)],
        4.816814063734823,
        [((np.arcsin(0.25) + np.pi) / 2, 0)],
        [((np.arcsin(0.25) - np.pi) / 2, 0)],
    ),
    "ursem-f3": partial(
        Landscape, ursem_f3, [(-2, 2), (-1.5, 1.5)], 2.5, [(0, 0)], _mirrored((0.88928583, 0), (1.7839142, 0))
    ),
    "ursem-f4": partial(Landscape, ursem_f4, [(-2, 2)] * 2, 1.5, [(0, 0)], _mirrored((2, 2), (2, -2))),
}

_GRID = list(product(np.arange(1, 6, 2) / 6, np.arange(1, 8, 2) / 8))
_CEC_2013: list[Callable[[], Landscape]] = [
    *(LANDSCAPES[name] for name in ("five-uneven-peak-trap", "equal-maxima")),
    # The official height is 1, which the peak misses by 1.7e-7.
    partial(Landscape, uneven_decreasing_maxima, _UNIT, 1, [0.0796998]),
    LANDSCAPES["himmelblau"],
    partial(_camel_back, 1),
    *(LANDSCAPES[name] for name in ("shubert-2d", "vincent-2d")),
    partial(_shubert, 3, 2709.093505572820),
    LANDSCAPES["vincent-3d"],
    partial(Landscape, modified_rastrigin, _UNIT * 2, -2, _GRID),
    *(
        partial(_composition, compositions.cec2013, *which)
        for which in ((1, 2), (2, 2), (3, 2), (3, 3), (4, 3), (3, 5), (4, 5), (3, 10), (4, 10), (4, 20))
    ),
]
LANDSCAPES |= {f"cec2013-niching-f{number}": make for number, make in enumerate(_CEC_2013, 1)}


def _problem(make: Callable[[], Landscape]) -> Problem:
    return make().problem()


PROBLEMS = {name: partial(_problem, make) for name, make in LANDSCAPES.items()}
