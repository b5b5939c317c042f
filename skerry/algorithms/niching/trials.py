"""The DE/rand/1/bin trial that all niching DE methods make, from a pool of donors that may hold the parent."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms.base import StateT
from skerry.algorithms.niching.base import Batched
from skerry.algorithms.search import Search
from skerry.problems.population import Array

DONORS = 3


def three_below(sizes: Array, rng: Generator) -> Array:
    """For each size, a column of three distinct numbers below it."""
    first, second, third = (rng.random((DONORS, len(sizes))) * (sizes - np.arange(DONORS)[:, None])).astype(np.intp)
    third += third >= second
    return np.array([first, second + (second >= first), third + (third >= first)])


def donors_from_rows(pools: Array, rng: Generator) -> Array:
    return pools[np.arange(len(pools)), three_below(np.full(len(pools), pools.shape[1]), rng)]


def donors_from_groups(groups: Array, parents: Array, rng: Generator) -> Array:
    order = np.argsort(groups, kind="stable")
    first, end = (np.searchsorted(groups[order], groups[parents], side) for side in ("left", "right"))
    return order[first + three_below(end - first, rng)]


def redrawn(points: Array, search: Search, rng: Generator) -> Array:
    """Each coordinate outside the box is drawn again, over its whole range."""
    return np.where(points == search.clip(points), points, search.uniform(len(points), rng))


def make_trials(
    parents: Array, donors: Array, scale: float | Array, rate: float | Array, search: Search, rng: Generator
) -> Array:
    """`donors` holds three points for each parent. `scale` and `rate` are numbers, or columns."""
    free = np.flatnonzero(search.width > 0)  # changing only a fixed variable would repeat the parent
    crossed = (rng.random(parents.shape) < rate) & (search.width > 0)
    if len(free):
        crossed[np.arange(len(parents)), free[rng.integers(len(free), size=len(parents))]] |= ~crossed.any(axis=1)
    trials = np.where(crossed, donors[0] + scale * (donors[1] - donors[2]), parents)
    # Clipping finds optima on a bound, and redrawing explores. A coin decides.
    return np.where(rng.random((len(trials), 1)) < 0.5, search.clip(trials), redrawn(trials, search, rng))


@dataclass(frozen=True, kw_only=True)
class NichingDE(Batched[StateT]):
    """Owns the settings and the trial that the niching kinds of DE share."""

    scale: float = 0.9
    crossover_rate: float = 0.1

    def __post_init__(self) -> None:
        self._set(
            scale=checks.real_number("scale", self.scale, most=2, positive=True),
            crossover_rate=checks.real_number("crossover_rate", self.crossover_rate, 0, 1),
        )
        super().__post_init__()

    @property
    def least_size(self) -> int:
        return DONORS

    def trials(self, x: Array, parents: Array, donors: Array, search: Search, rng: Generator) -> Array:
        return make_trials(x[parents], x[donors], self.scale, self.crossover_rate, search, rng)
