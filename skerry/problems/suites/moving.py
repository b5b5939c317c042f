"""Shifts and rotates a built-in problem, to expose a method that favours the origin, the centre or the axes."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.problems.variables import Real, Variables

MARGIN = 0.1
LARGEST_ROTATION = 1000
_ROTATIONS_TRIED = 200
_STREAM = 0x5B1F7  # keeps these draws apart from those of a run with the same seed


@dataclass(frozen=True, eq=False)
class _Moved:
    """The function of a moved problem. It finds the original point of each point, and evaluates that."""

    function: Callable[..., Any]
    form: Formulation  # of the original
    old_pivot: Array
    new_pivot: Array
    matrix: Array | None
    beyond_box: bool

    def __call__(self, x: Array, *scenario: Array) -> Array:
        offsets = np.ascontiguousarray(x - self.new_pivot)
        if self.matrix is not None:
            offsets = np.vecdot(offsets[..., None, :], self.matrix)  # unlike `@`, the same bits in any batch
        original = self.old_pivot + offsets
        if self.beyond_box:
            return self.function(original, *scenario)
        # Outside its box the formula may be undefined, or better than the optimum. So a point there gets the
        # values of the nearest point inside, with objectives that grow worse with the distance.
        lower, upper, scale = _box(self.form)
        inside = np.clip(original, lower, upper)
        distance = (((original - inside) / scale) ** 2).sum(axis=-1)
        values = np.array(self.function(inside, *scenario), dtype=float)
        objectives = values.reshape(*np.shape(distance), -1)[..., : self.form.objectives]
        with np.errstate(invalid="ignore", over="ignore"):  # a failed point stays failed
            objectives += self.form.sign * distance[..., None] * (1 + np.abs(objectives))
        return values


def _box(form: Formulation) -> tuple[Array, Array, Array]:
    """The design's bounds, and widths that are safe to divide by."""
    lower, upper = (side[: form.design_variables] for side in (form.variables.lower, form.variables.upper))
    return lower, upper, np.where(upper > lower, upper - lower, 1.0)


def read_moves(shift: Any, rotate: Any, margin: Any) -> dict[str, Any]:
    """The settings of `moved` that are in force, each in one spelling."""
    moves: dict[str, Any] = {}
    for name, value in (("shift", shift), ("rotate", rotate)):
        if value is None or isinstance(value, bool | np.bool_):
            moves |= {name: 1} if value else {}
        elif name == "shift" and isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
            moves[name] = [checks.real_number("each coordinate of shift", number) for number in value]
        elif checks.is_number(value) and value % 1 == 0:
            moves[name] = checks.whole_number(f"the seed in {name}", value, 0)
        else:
            position = ", or the optimum's new position as a list" if name == "shift" else ""
            raise InputError(f"{name} must be true or a whole number as its seed{position}, not {value!r}")
    if margin is not None:
        if not isinstance(moves.get("shift"), int):
            raise InputError("margin applies only to a random shift; give shift a seed, or leave margin out")
        if (margin := checks.real_number("margin", margin, 0, 0.49)) != MARGIN:
            moves["margin"] = margin
    return moves


def moved(
    problem: Problem,
    name: str,
    shift: int | list[float] | None = None,
    rotate: int | None = None,
    margin: float = MARGIN,
) -> Problem:
    """A copy with the design variables moved. Scenarios stay as they are."""
    form, optimum = problem._form, problem.optimum
    if any(type(kind) is not Real for kind in form.variables.kinds[: form.design_variables]):
        raise InputError(f"{name} has discrete or logarithmic variables, so it cannot be shifted or rotated")
    lower, upper, _ = _box(form)
    if optimum is None or not len(optimum.x):
        if rotate is not None or not isinstance(shift, int):
            what = "rotate" if rotate is not None else "a position in shift"
            raise InputError(
                f"{what} needs the positions of the optimum, to keep them in the box, and {name} lists none. "
                "It can only take a seed in shift, which moves its box along"
            )
        return _with_its_box(problem, shift)
    pivot = optimum.x.mean(axis=0)
    for forward, backward in _rotations(form, name, rotate):
        arms = optimum.x - pivot if forward is None else np.vecdot((optimum.x - pivot)[:, None], forward)
        # The pivot's range within which every optimum stays in the box.
        low, high = lower - arms.min(axis=0), upper - arms.max(axis=0)
        if isinstance(shift, int):
            low, high = low + margin * (upper - lower), high - margin * (upper - lower)
            target = low + (high - low) * _generator(shift, 0).random(len(low))
        else:
            target = pivot if shift is None else _position(shift, name, len(pivot))
        if ((low <= target) & (target <= high)).all():
            result = copy.copy(problem)
            result.function = _Moved(problem.function, form, pivot, target, backward, optimum.beyond_box)
            result.optimum = replace(optimum, x=np.clip(target + arms, lower, upper))
            return result
    if rotate is None and isinstance(shift, int):
        return _with_its_box(problem, shift)
    cure = "Choose a position further inside" if isinstance(shift, list) else "Leave rotate out"
    raise InputError(f"that move would put an optimum of {name} outside its box. {cure}")


def _position(shift: list[float], name: str, size: int) -> Array:
    if len(shift) != size:
        raise InputError(f"shift has {len(shift)} coordinates, but {name} has {size} variables")
    return np.array(shift)


def _generator(seed: int, purpose: int) -> Generator:
    return np.random.default_rng([_STREAM, purpose, seed])


def _with_its_box(problem: Problem, seed: int) -> Problem:
    """For optima that are unlisted or fill the box, as a Pareto set does. Moving the box too cuts none off."""
    form = problem._form
    lower, upper, _ = _box(form)
    offset = (upper - lower) * _generator(seed, 0).uniform(-0.5, 0.5, len(lower))
    kinds = [*map(Real, lower + offset, upper + offset), *form.variables.kinds[len(lower) :]]
    result = copy.copy(problem)
    result._form = replace(form, variables=Variables(dict(zip(form.variables.names, kinds, strict=True))))
    result.function = _Moved(problem.function, form, np.zeros(len(lower)), offset, None, beyond_box=False)
    if problem.optimum is not None:
        result.optimum = replace(problem.optimum, x=problem.optimum.x + offset)
    return result


def _rotations(form: Formulation, name: str, seed: int | None) -> Iterator[tuple[Array, Array] | tuple[None, None]]:
    """Random rotations of the box scaled to a cube, each with its inverse. Several optima fit only some."""
    if seed is None:
        yield None, None
        return
    lower, upper, scale = _box(form)
    free = np.flatnonzero(upper > lower)
    if not 2 <= len(free) <= LARGEST_ROTATION:
        raise InputError(
            f"rotate needs from 2 to {LARGEST_ROTATION:,} free variables, and {name} has {len(free):,}; leave it out"
        )
    rng, ratios = _generator(seed, 1), scale[:, None] / scale
    for _ in range(_ROTATIONS_TRIED if len(free) <= 50 else 1):
        matrix = np.eye(len(scale))
        matrix[np.ix_(free, free)] = _orthogonal(len(free), rng)
        yield matrix * ratios, np.ascontiguousarray(matrix.T * ratios)


def _orthogonal(size: int, rng: Generator) -> Array:
    """A uniformly random rotation, by Gram-Schmidt. LAPACK's bits could differ with the number of threads."""
    rows = rng.standard_normal((size, size))
    for number, row in enumerate(rows):
        for _ in range(2):  # the second pass removes the rounding of the first
            row -= np.einsum("r,rc->c", np.vecdot(rows[:number], row), rows[:number])
        row /= np.sqrt(np.vecdot(row, row))
    rows[0] *= np.linalg.slogdet(rows).sign
    return rows
