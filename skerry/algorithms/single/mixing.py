"""The six operators with which the recurring multistage algorithm mixes a member with its partners."""

import numpy as np
from numpy.random import Generator

from skerry.problems.population import Array

_ROWS_AT_ONCE = 1000  # of the table of distances, so that memory stays linear in the population


def partners_by_distance(places: Array, count: int, *, farthest: bool) -> Array:
    """For each row, the `count` other rows that are nearest or farthest."""
    from scipy.spatial.distance import cdist  # late: it takes long to load

    found = []
    for first in range(0, len(places), _ROWS_AT_ONCE):
        distances = cdist(places[first : first + _ROWS_AT_ONCE], places, "sqeuclidean") * (-1 if farthest else 1)
        np.fill_diagonal(distances[:, first:], np.inf)
        found.append(np.argpartition(distances, count - 1, axis=1)[:, :count])
    return np.vstack(found)


def mixed(
    x: Array, partners: Array, reach: Array, rng: Generator, spread: Array | None = None, *, proportional: bool = False
) -> tuple[Array, Array]:
    """One child of each row, by an operator drawn at random, and how many times that operator acted.

    A complete operator acts once on each variable. A partial one acts fewer times, on variables drawn with
    replacement, and takes all values from one partner. `reach` is the deviation of the complete mutation, and
    `spread` that of the partial one, by default the mean distance to the partners along that variable. With
    `proportional`, each step of a mutation is multiplied by the value that it changes.
    """
    size, dimension = x.shape
    rows = np.arange(size)
    kinds, complete = rng.integers(3, size=rows.shape), rng.random(rows.shape) < 0.5
    acts = np.where(complete, dimension, rng.integers(1, max(dimension, 2), size=size))
    hits = np.ones(x.shape, dtype=np.intp)
    hits[~complete] = rng.multinomial(acts[~complete], np.full(dimension, 1 / dimension))
    picks = rng.integers(partners.shape[1], size=x.shape)
    picks[~complete] = picks[~complete, :1]
    donors = x[partners[rows[:, None], picks], np.arange(dimension)]

    children = np.where(hits > 0, donors, x)  # crossover
    # Each hit of a recombination keeps a uniform share of the gap, and k such shares multiply to exp(-Gamma(k)).
    blend = kinds == 1
    children[blend] += (x[blend] - children[blend]) * np.exp(-rng.standard_gamma(hits[blend]))
    mutate = kinds == 2
    if spread is None:
        spread = np.abs(x[mutate, None] - x[partners[mutate]]).mean(axis=1)
    deviations, hits = np.where(complete[mutate, None], reach[mutate], spread), hits[mutate]
    if proportional:
        children[mutate] = x[mutate]
        for hit in range(hits.max(initial=0)):
            children[mutate] *= 1 + (hits > hit) * deviations * rng.standard_normal(hits.shape)
    else:  # k normal steps add up to one that is sqrt(k) times as long
        children[mutate] = x[mutate] + deviations * np.sqrt(hits) * rng.standard_normal(hits.shape)
    return children, acts
