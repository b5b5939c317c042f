"""Functions 1 to 14 of the CEC 2005 suite (Suganthan and others 2005), with their official shifts and matrices.

Values include the bias, so the error that papers report is `fun - problem.optimum.fun`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.suites import classic, official
from skerry.problems.suites.noise import uniform_noise

WIDTH = 100  # of the organisers' tables
ROTATED_DIMENSIONS = (2, 10, 30, 50)


def elliptic(z: Array) -> Array:
    return (np.logspace(0, 6, z.shape[-1]) * z**2).sum(axis=-1)


def noisy_schwefel_1_2(z: Array) -> Array:
    first = uniform_noise(z)
    normal = np.sqrt(-2 * np.log1p(-first)) * np.cos(2 * np.pi * uniform_noise(first[..., None]))  # Box and Muller
    return classic.schwefel_1_2(z) * (1 + 0.4 * np.abs(normal))


def rosenbrock(z: Array) -> Array:
    return classic.rosenbrock(z + 1)


def griewank_of_rosenbrock(z: Array) -> Array:
    pairs = rosenbrock(np.stack([z, np.roll(z, -1, axis=-1)], axis=-1))
    return classic.griewank(pairs[..., None]).sum(axis=-1)


def expanded_schaffer(z: Array) -> Array:
    squares = z**2 + np.roll(z, -1, axis=-1) ** 2
    return (0.5 + (np.sin(np.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2).sum(axis=-1)


def _times(matrix: Array, z: Array) -> Array:
    return np.vecdot(np.ascontiguousarray(z)[..., None, :], matrix)  # unlike `@`, the same bits in any batch


def _placed(function: Callable[[Array], Array], best: Array, matrix: Array | None, bias: float, x: Array) -> Array:
    return function(x - best if matrix is None else _times(matrix, x - best)) + bias


def _schwefel_2_13(a: Array, b: Array, best: Array, bias: float, x: Array) -> Array:
    return classic.sphere(_times(a, np.sin(x) - np.sin(best)) + _times(b, np.cos(x) - np.cos(best))) + bias


class _Entry(NamedTuple):
    function: Callable[[Array], Array]
    shift_file: str
    matrix_file: str | None
    box: tuple[float, float]
    bias: float


_WIDE = (-100, 100)
_ENTRIES = {
    1: _Entry(classic.sphere, "sphere_func_data", None, _WIDE, -450),
    2: _Entry(classic.schwefel_1_2, "schwefel_102_data", None, _WIDE, -450),
    3: _Entry(elliptic, "high_cond_elliptic_rot_data", "elliptic", _WIDE, -450),
    4: _Entry(noisy_schwefel_1_2, "schwefel_102_data", None, _WIDE, -450),
    6: _Entry(rosenbrock, "rosenbrock_func_data", None, _WIDE, 390),
    # Officially it has no bounds, and a search starts in [0, 600]. This box also holds the optimum.
    7: _Entry(classic.griewank, "griewank_func_data", "griewank", (-600, 600), -180),
    8: _Entry(classic.ackley, "ackley_func_data", "ackley", (-32, 32), -140),
    9: _Entry(classic.rastrigin, "rastrigin_func_data", None, (-5, 5), -330),
    10: _Entry(classic.rastrigin, "rastrigin_func_data", "rastrigin", (-5, 5), -330),
    11: _Entry(classic.weierstrass, "weierstrass_data", "weierstrass", (-0.5, 0.5), 90),
    13: _Entry(griewank_of_rosenbrock, "EF8F2_func_data", None, (-3, 1), -130),
    14: _Entry(expanded_schaffer, "E_ScafferF6_func_data", "E_ScafferF6", _WIDE, -300),
}


def _table(file: str, number: int, pick: Callable[[Any], Any], rows: int, columns: int) -> Array:
    """`pick` gets the package's class for this function."""
    return official.table(
        "CEC 2005", f"{file}.txt", (rows, columns), "optproblems.cec2005", lambda cec: pick(getattr(cec, f"F{number}"))
    )


def _problem(function: Callable[[Array], Array], box: Any, best: Array, bias: float, *, noisy: bool = False) -> Problem:
    problem = Problem(function, [box] * len(best), vectorized=True, noisy=noisy)
    return problem._with_optimum(bias, best, beyond_box=True)


def _shifted(number: int, dimension: int = 10) -> Problem:
    entry, matrix = _ENTRIES[number], None
    dimension = checks.whole_number("dimension", dimension, 2, WIDTH)
    if entry.matrix_file:
        if dimension not in ROTATED_DIMENSIONS:
            raise InputError(
                f"cec2005-f{number} has official matrices only for dimension 2, 10, 30 and 50, not {dimension}"
            )
        file = f"{entry.matrix_file}_M_D{dimension}"
        matrix = _table(file, number, lambda data: getattr(data, f"matrix{dimension}D"), dimension, dimension).T.copy()
    best = _table(entry.shift_file, number, lambda data: data.offsets, 1, dimension)[0]
    if number == 8:
        best[::2] = -32
    return _problem(
        partial(_placed, entry.function, best, matrix, entry.bias), entry.box, best, entry.bias, noisy=number == 4
    )


def _f5(dimension: int = 10) -> Problem:
    """Schwefel's problem 2.6, with half of the optimum's coordinates on the bounds."""
    dimension = checks.whole_number("dimension", dimension, 2, WIDTH)
    table = _table("schwefel_206_data", 5, lambda data: [data.offsets, *data.A], WIDTH + 1, dimension)
    best, matrix = table[0], table[1 : dimension + 1]
    best[: math.ceil(dimension / 4)], best[3 * dimension // 4 - 1 :] = -100, 100
    return _problem(partial(_placed, classic.schwefel_2_21, best, matrix, -310), _WIDE, best, -310)


def _f12(dimension: int = 10) -> Problem:
    dimension = checks.whole_number("dimension", dimension, 2, WIDTH)
    table = _table("schwefel_213_data", 12, lambda data: [*data.a, *data.b, data.alpha], 2 * WIDTH + 1, dimension)
    a, b, best = table[:dimension], table[WIDTH : WIDTH + dimension], table[-1]
    return _problem(partial(_schwefel_2_13, a, b, best, -460), (-np.pi, np.pi), best, -460)


_MAKERS: dict[int, Callable[..., Problem]] = {number: partial(_shifted, number) for number in _ENTRIES}
PROBLEMS = {f"cec2005-f{number}": maker for number, maker in sorted((_MAKERS | {5: _f5, 12: _f12}).items())}
