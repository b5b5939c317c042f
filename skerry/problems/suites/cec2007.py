"""The 19 problems of CEC 2007 (Huang and others), as the organisers' program computes them.

Published figures come from that program, so its two departures from the report stand: `oka2` rounds its
distances down, and `r-dtlz2` has the ripples of DTLZ3. The shifted (`s-`) and rotated (`r-`) problems reach
beyond the box of their base problem; there a point is folded back inside, and its objectives are stretched.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.suites import dtlz, fronts, official, wfg, zdt


def _oka2(truncated: bool, x: Array) -> Array:
    first = x[..., 0]
    offsets = np.abs(x[..., 1:] - 5 * np.stack([np.cos(first), np.sin(first)], axis=-1))
    distance = np.cbrt(np.floor(offsets) if truncated else offsets).sum(axis=-1)
    return np.stack([first, 1 - np.square((first + np.pi) / (2 * np.pi)) + distance], axis=-1)


def oka2(truncated: bool = True) -> Problem:
    function = partial(_oka2, checks.flag("truncated", truncated))
    problem = Problem(function, [(-np.pi, np.pi), (-5, 5), (-5, 5)], objectives=2, vectorized=True)
    return problem._with_front(lambda: fronts.curve(2) * [2 * np.pi, 1] - [np.pi, 0])


def _sympart(x: Array) -> Array:
    turned = [(x[..., ::2] + sign * x[..., 1::2]) / np.sqrt(2) for sign in (-1, 1)]
    # The first pair chooses one of nine tiles, each with a copy of the optimal set.
    a, b = (part - 10 * np.sign(part[..., :1]) * (np.abs(part[..., :1]) > 5) for part in turned)
    return np.stack([((a + end) ** 2 + b**2).sum(axis=-1) for end in (1, -1)], axis=-1) / x.shape[-1]


def sympart(dimension: int = 30) -> Problem:
    dimension = fronts.checked_dimension(dimension, 2)
    if dimension % 2:
        raise InputError(f"sympart turns its variables in pairs, so dimension must be even, not {dimension}")
    problem = Problem(_sympart, [(-20, 20)] * dimension, objectives=2, vectorized=True)
    return problem._with_front(lambda: 2 * fronts.plane(2) ** 2)


@dataclass(frozen=True, eq=False)
class Base:
    """The problem that is shifted or rotated."""

    function: Callable[[Array], Array]
    lower: Array
    upper: Array
    stretching: Array  # (objectives, variables): which variables stretch each objective when they stray
    front: Callable[[], Array]

    def stretched(self, folded: Array, stray: Array) -> Array:
        norms = np.sqrt((stray[..., None, :] ** 2 * self.stretching).sum(axis=-1))
        return 2 / (1 + np.exp(-norms)) * (self.function(folded) + 1)


def _base(name: str, objectives: int, dimension: int, *, rotated: bool) -> Base:
    index, lower, upper = np.arange(dimension), np.zeros(dimension), np.ones(dimension)
    if name.startswith("dtlz"):
        stretching = (index >= objectives - 1) | (index < objectives - np.arange(objectives)[:, None])
        formula = partial(dtlz.evaluate, "dtlz3" if rotated else name, objectives)
        return Base(formula, lower, upper, stretching, partial(fronts.sphere, objectives))
    if name == "zdt4":
        lower[1:], upper[1:] = -5, 5
    function = getattr(zdt, name)
    return Base(function, lower, upper, np.array([index == 0, (index > 0) | rotated]), zdt.FRONTS[function])


def _shifted(base: Base, shift: Array, margin: Array, squeeze: Array, x: Array) -> Array:
    z = x - shift
    below = np.maximum(base.lower - z, 0)
    return base.stretched(np.maximum(z, base.lower) + squeeze * below, below / margin)


def _rotated(base: Base, matrix: Array, squeeze: Array, x: Array) -> Array:
    z = (x[..., None, :] * matrix).sum(axis=-1)  # a matrix product's bits would depend on the number of rows
    inside = np.clip(z, base.lower, base.upper)
    return base.stretched(inside - squeeze * (z - inside), z - inside)


def _table(file: str, kind: str, sizes: tuple[int, ...], rows: int, pick: Callable[[Any], Any]) -> Array:
    """The first columns of an official table, one for each variable. `sizes` ends with the dimension."""
    table = official.numbers("CEC 2007", file, "optproblems.cec2007", lambda cec: pick(getattr(cec, kind)(*sizes)))
    if len(table) != rows or table.shape[1] < sizes[-1]:
        raise InputError(f"{file} must have {rows} rows of at least {sizes[-1]} numbers; restore the organisers' file")
    return table[:, : sizes[-1]]


def _extended(name: str, objectives: int, dimension: int) -> Problem:
    kind, rotated = name.upper().replace("-", "_"), name.startswith("r-")
    dimension = checks.whole_number("dimension", dimension, objectives, 30 if "dtlz" in name else 100)
    if rotated and dimension not in (10, 30):
        raise InputError(f"{name} has official matrices only for dimension 10 and 30, not {dimension}")
    base = _base(name[2:], objectives, dimension, rotated=rotated)
    sizes = (objectives, dimension) if "dtlz" in name else (dimension,)
    ending = f"_{dimension}D.dat" if rotated else ".dat"
    box = _table(f"{kind}_bound{ending}", kind, sizes, 2, lambda data: [data.min_bounds, data.max_bounds])
    if rotated:
        matrix = _table(f"{kind}_M{ending}", kind, sizes, dimension, lambda data: data.rotation_matrix)
        squeeze = _table(f"{kind}_lamda{ending}", kind, sizes, 1, lambda data: data.lambdas)
        function = partial(_rotated, base, matrix, squeeze[0])
    else:
        rows = _table(f"{kind}{ending}", kind, sizes, 3, lambda data: [data.o, data.d, data.lambdas])
        function = partial(_shifted, base, *rows)
    problem = Problem(function, box.T.tolist(), objectives=objectives, vectorized=True)
    return problem._with_front(lambda: base.front() + 1)


PROBLEMS = {
    "oka2": oka2,
    "sympart": sympart,
    **{name: partial(_extended, name, 2, dimension=30) for name in ("s-zdt1", "s-zdt2", "s-zdt4", "s-zdt6")},
    "r-zdt4": partial(_extended, "r-zdt4", 2, dimension=10),
    **{
        f"{name}-m{objectives}": partial(_extended, name, objectives, dimension=30)
        for name in ("s-dtlz2", "r-dtlz2", "s-dtlz3")
        for objectives in (3, 5)
    },
    **{
        f"wfg{number}-m{objectives}": partial(wfg.problem, number, objectives)
        for number in (1, 8, 9)
        for objectives in (3, 5)
    },
}
