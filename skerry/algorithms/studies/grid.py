"""A full factorial design."""

import bisect
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms.search import Search
from skerry.algorithms.studies.design import BLOCK, Candidates, Design
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.variables import Log, Variables

MOST_POINTS = 10**7  # they are all looked at before the first is run
DIGITS = 14  # of a level, so that it is 0.3 and not 0.30000000000000004
GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this share of a circle cover it most evenly


@dataclass(frozen=True, kw_only=True)
class FullFactorial(Design):
    """A study of every combination of evenly spaced levels, which include the bounds. A `Choice` uses all options.

    levels: how many each variable has, as one number or by name. Those left out get as many as fit the budget.
    """

    name = "grid"
    endless = False

    levels: int | Mapping[str, int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.levels, Mapping):
            self._set(levels={name: _count(f"the levels of {name}", count) for name, count in self.levels.items()})
        elif self.levels is not None:
            self._set(levels=_count("levels", self.levels))

    def sized(self, form: Formulation, count: int) -> Self:
        variables, room = form.variables, min(count, MOST_POINTS)
        spans = np.where(variables.discrete, variables.last - variables.first + 1, MOST_POINTS)
        spans[variables.first == variables.last] = 1
        most = dict(zip(variables.names, map(int, spans), strict=True))
        given = self._given(variables, most)

        def at(level: int) -> dict[str, int]:
            return {name: min(given.get(name, level), most[name]) for name in most}

        fitting = bisect.bisect(range(1, room + 1), room, key=lambda level: math.prod(at(level).values()))
        levels = at(max(fitting, 2))
        for name in most:  # the first few may have one more
            finer = min(levels[name] + 1, most[name])
            if name not in given and math.prod(levels.values()) // levels[name] * finer <= room:
                levels[name] = finer
        if math.prod(levels.values()) > MOST_POINTS:
            raise InputError(
                f"the grid would have over {MOST_POINTS:,} points. Vary fewer variables or use fewer levels, "
                'or use algorithm="sobol"'
            )
        return replace(self, levels={name: count for name, count in levels.items() if most[name] > 1})

    def _given(self, variables: Variables, most: dict[str, int]) -> dict[str, int]:
        """The levels that the budget has no say in."""
        choices = {name: most[name] for name in itertools.compress(variables.names, variables.unordered)}
        if not isinstance(self.levels, Mapping):
            return (dict.fromkeys(most, self.levels) if self.levels else {}) | choices
        checks.known_keys("variable in levels", self.levels, variables.names)
        for name, count in choices.items():
            if self.levels.get(name, count) < count:
                raise InputError(
                    f"a grid uses all {count} options of {name}. Leave it out of levels, or list fewer options"
                )
        return {**self.levels, **choices}

    def candidates(self, search: Search, rng: Generator) -> Candidates:
        assert isinstance(self.levels, Mapping)
        variables = search.form.variables
        axes = [_axis(variables, column, self.levels.get(name, 1)) for column, name in enumerate(variables.names)]
        sizes = np.array([len(axis) for axis in axes])
        size, periods = int(sizes.prod()), sizes.cumprod() // sizes
        # Row by row, the first points would share a bound. If that failed, the whole model would seem broken.
        stride = next(step for step in itertools.count(round(GOLDEN * size)) if math.gcd(step, size) == 1)

        def block(number: int) -> Array:
            cells = np.arange(number * BLOCK, min((number + 1) * BLOCK, size)) * stride % size
            return np.column_stack([axis[cells // step % len(axis)] for axis, step in zip(axes, periods, strict=True)])

        return block


def _count(name: str, levels: object) -> int:
    if isinstance(levels, list | tuple | np.ndarray):
        raise InputError(
            f"{name} must be a count, or counts by variable name. To list a variable's values, make it a OneOf"
        )
    return checks.whole_number(name, levels, most=MOST_POINTS)


def _axis(variables: Variables, column: int, count: int) -> Array:
    """A variable's distinct levels. A finer grid has the same bits wherever it meets a coarser one."""
    shares = np.arange(count) / (count - 1) if count > 1 else np.array([0.5])
    low, high = float(variables.first[column]), float(variables.last[column])
    x, levels = np.tile(variables.lower, (count, 1)), low + (high - low) * shares
    if variables.discrete[column]:
        x[:, column] = levels
        return np.unique(variables.decode(x)[:, column])
    if isinstance(variables.kinds[column], Log):
        powers = math.log10(low) + (math.log10(high) - math.log10(low)) * shares
        x[:, column] = [float(f"{10**power:.{DIGITS}g}") for power in powers.tolist()]
    else:
        decimals = DIGITS - math.ceil(math.log10(max(-low, high) or 1))
        x[:, column] = [round(level, decimals) + 0.0 for level in levels.tolist()]
    x[:, column] = np.where(shares == 0, low, np.where(shares == 1, high, x[:, column].clip(low, high)))
    return np.unique(variables.rounded(x)[:, column])
