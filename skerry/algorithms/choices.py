"""Moves for `Choice` variables. An option's number is only its name, so no option is nearer than another."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry.algorithms.search import Search
from skerry.problems.population import Array

LEARNING_RATE = 0.15  # of the odds; slow, since an option looks its best only once the other variables suit it
EXPLORED = 0.25  # the least chance that a sample leaves the favourite options somewhere


def columns(search: Search) -> Array:
    """Of the Choice variables that have several options."""
    return np.flatnonzero(search.form.variables.unordered & (search.width > 0))


def options_of(points: Array, search: Search) -> Array:
    return search.form.variables.snap(points)[:, columns(search)]


def with_options(points: Array, options: Array, search: Search) -> Array:
    points = points.copy()
    points[:, columns(search)] = options
    return points


def mutated(options: Array, rate: float | Array, search: Search, rng: Generator) -> Array:
    """Each changes with that chance, to any other alike."""
    counts = search.width[columns(search)].astype(int)
    shifts = rng.integers(1, counts, size=options.shape) * (rng.random(options.shape) < rate)
    return (options + shifts) % counts


def features(points: Array, search: Search) -> Array:
    """For a model: the unit cube, with a column for each option, which puts any two options 1 apart."""
    if not len(own := columns(search)):
        return search.unit(points)
    indicators = [
        (options[:, None] == np.arange(count)) / np.sqrt(2)
        for options, count in zip(options_of(points, search).T, search.width[own], strict=True)
    ]
    return np.hstack([with_options(search.unit(points), np.zeros(1), search), *indicators])


@dataclass(frozen=True)
class OptionOdds:
    """Owns a chance for each option, learnt from ranks as in CatCMA (Hamano and others 2024)."""

    chances: list[Array]  # for each Choice variable

    @staticmethod
    def at(point: Array, trust: float, search: Search) -> "OptionOdds":
        """The point's own options get the share `trust`, and all share the rest."""
        pairs = zip(options_of(point[None], search)[0], search.width[columns(search)], strict=True)
        return OptionOdds([trust * (np.arange(count) == option) + (1 - trust) / count for option, count in pairs])

    def sample(self, count: int, rng: Generator) -> Array:
        share = EXPLORED / len(self.chances)
        mixed = [(1 - share) * chances + share / len(chances) for chances in self.chances]
        return np.column_stack([rng.choice(len(chances), count, p=chances / chances.sum()) for chances in mixed])

    def updated(self, ranked: Array) -> "OptionOdds":
        """After a generation's options, given best first."""
        weights = np.log((len(ranked) + 1) / 2) - np.log(np.arange(1, len(ranked) // 2 + 1))
        votes = [
            np.bincount(options.astype(int), weights / weights.sum(), len(chances))
            for options, chances in zip(ranked[: len(weights)].T, self.chances, strict=True)
        ]
        return OptionOdds([old + LEARNING_RATE * (new - old) for old, new in zip(self.chances, votes, strict=True)])
