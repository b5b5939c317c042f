"""Classic single-objective test functions of any dimension.

They are f1 to f13 of Yao, Liu and Lin (1999), in their boxes, and the others of the study of random orthogonal
search (Applied Sciences 13, 1391), in its boxes. Papers differ in the box, so it is a setting.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.bounds import read_bounds
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.suites.noise import uniform_noise


def _places(x: Array) -> Array:
    return np.arange(1, x.shape[-1] + 1)


def sphere(x: Array) -> Array:
    return (x**2).sum(axis=-1)


def ellipsoid(x: Array) -> Array:
    """Not the ellipsoid of the CEC and BBOB suites, whose condition is a million."""
    return (_places(x) * x**2).sum(axis=-1)


def schwefel_1_2(x: Array) -> Array:
    return sphere(x.cumsum(axis=-1))


def schwefel_2_21(x: Array) -> Array:
    return np.abs(x).max(axis=-1)


def schwefel_2_22(x: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):  # in a very wide box; that evaluation then fails
        return np.abs(x).sum(axis=-1) + np.abs(x).prod(axis=-1)


def schwefel_2_26(x: Array) -> Array:
    return -(x * np.sin(np.sqrt(np.abs(x)))).sum(axis=-1)


def rosenbrock(x: Array) -> Array:
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1)


def step(x: Array) -> Array:
    return sphere(np.floor(x + 0.5))


def quartic_noise(x: Array) -> Array:
    return ellipsoid(x**2) + uniform_noise(x)


def zakharov(x: Array) -> Array:
    slope = np.square(0.5 * (_places(x) * x).sum(axis=-1))
    return sphere(x) + slope + np.square(slope)


def alpine_1(x: Array) -> Array:
    return np.abs(x * np.sin(x) + 0.1 * x).sum(axis=-1)


def rastrigin(x: Array) -> Array:
    return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=-1)


def ackley(x: Array) -> Array:
    bowl = np.exp(-0.2 * np.sqrt((x**2).mean(axis=-1)))
    return 20 - 20 * bowl + np.e - np.exp(np.cos(2 * np.pi * x).mean(axis=-1))


def griewank(x: Array) -> Array:
    return sphere(x) / 4000 - np.cos(x / np.sqrt(_places(x))).prod(axis=-1) + 1


def _slope_to_minus_one(x: Array) -> Array:
    return (0.5 * sphere(x) + x.sum(axis=-1)) / x.shape[-1] + 0.5


def hgbat(x: Array) -> Array:
    return np.sqrt(np.abs(np.square(sphere(x)) - np.square(x.sum(axis=-1)))) + _slope_to_minus_one(x)


def happycat(x: Array) -> Array:
    return np.sqrt(np.sqrt(np.abs(sphere(x) - x.shape[-1]))) + _slope_to_minus_one(x)


_HEIGHTS, _FREQUENCIES = 0.5 ** np.arange(21), 2 * np.pi * 3.0 ** np.arange(21)


def weierstrass(x: Array) -> Array:
    waves = np.cos(_FREQUENCIES * (x[..., None] + 0.5)) - np.cos(_FREQUENCIES * 0.5)
    return (_HEIGHTS * waves).sum(axis=-1).sum(axis=-1)


def _wall(x: Array, start: float) -> Array:
    return 100 * sphere(np.maximum(np.abs(x) - start, 0) ** 2)


def penalized_1(x: Array) -> Array:
    gaps = (x + 1) / 4
    ripples = 10 * np.sin(np.pi * (gaps + 1)) ** 2
    chain = (gaps[..., :-1] ** 2 * (1 + ripples[..., 1:])).sum(axis=-1)
    return np.pi / x.shape[-1] * (ripples[..., 0] + chain + np.square(gaps[..., -1])) + _wall(x, 10)


def penalized_2(x: Array) -> Array:
    squares, ripples = (x - 1) ** 2, np.sin(3 * np.pi * x) ** 2
    chain = (squares[..., :-1] * (1 + ripples[..., 1:])).sum(axis=-1)
    last = squares[..., -1] * (1 + np.square(np.sin(2 * np.pi * x[..., -1])))
    return 0.1 * (ripples[..., 0] + chain + last) + _wall(x, 5)


class _Classic(NamedTuple):
    function: Callable[[Array], Array]
    limit: float  # the usual box is from -limit to limit
    best: float = 0.0  # every coordinate of the optimum, whose value is 0
    dimensions: tuple[int, int] = (1, 100_000)


def _classic(entry: _Classic, dimension: int = 10, box: Sequence[float] | None = None) -> Problem:
    dimension = checks.whole_number("dimension", dimension, *entry.dimensions)
    side = read_bounds({"box": (-entry.limit, entry.limit) if box is None else box})["box"]
    problem = Problem(entry.function, [side] * dimension, vectorized=True, noisy=entry.function is quartic_noise)
    position = np.full((1, dimension), entry.best)
    if not problem._form.variables.allowed(position).all():
        raise InputError(f"box {box!r} leaves out the optimum, where each variable is {entry.best:g}; widen it")
    return problem._with_optimum(0, position, beyond_box=True)


def _schwefel_2_26(dimension: int = 10) -> Problem:
    """It has no `box`, because it falls without end outside this one."""
    position = np.full(checks.whole_number("dimension", dimension, 1, 100_000), 420.96874635998205)
    problem = Problem(schwefel_2_26, [(-500, 500)] * len(position), vectorized=True)
    return problem._with_optimum(float(schwefel_2_26(position)), position)


_CLASSICS = {
    "sphere": _Classic(sphere, 100),
    "ellipsoid": _Classic(ellipsoid, 10),
    "schwefel-1-2": _Classic(schwefel_1_2, 100),
    "schwefel-2-21": _Classic(schwefel_2_21, 100),
    "schwefel-2-22": _Classic(schwefel_2_22, 10, dimensions=(1, 300)),  # beyond that the product overflows
    "rosenbrock": _Classic(rosenbrock, 30, 1, dimensions=(2, 100_000)),
    "step": _Classic(step, 100),
    "quartic-noise": _Classic(quartic_noise, 1.28),
    "zakharov": _Classic(zakharov, 10),
    "alpine-1": _Classic(alpine_1, 10),
    "rastrigin": _Classic(rastrigin, 5.12),
    "ackley": _Classic(ackley, 32),
    "griewank": _Classic(griewank, 600),
    "hgbat": _Classic(hgbat, 15, -1),
    "happycat": _Classic(happycat, 20, -1),
    "weierstrass": _Classic(weierstrass, 0.5),
    "penalized-1": _Classic(penalized_1, 50, -1),
    "penalized-2": _Classic(penalized_2, 50, 1),
}

PROBLEMS = {name: partial(_classic, entry) for name, entry in _CLASSICS.items()} | {"schwefel-2-26": _schwefel_2_26}
