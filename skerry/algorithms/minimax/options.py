"""Moves and distances for a `Choice`, whose options have no order: two are the same, or wholly different."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms.search import Search
from skerry.problems.population import Array

REDRAW_AGREED = 0.15  # the chance of another option where a pair agrees, so that one that died out can return
REDRAW_DISPUTED = 0.6  # and where it does not; as in DE, a population that still differs moves more


def redrawn(points: Array, chance: float | Array, search: Search, part: slice, rng: Generator) -> Array:
    """Each `Choice` among this `part` of the variables takes any of its options, with that chance."""
    variables = search.form.variables
    drawn = search.lower[part] + search.width[part] * rng.random(points.shape)
    drawn = np.clip(np.rint(drawn), variables.first[part], variables.last[part])
    return np.where(variables.unordered[part] & (rng.random(points.shape) < chance), drawn, points)


def mutated(base: Array, plus: Array, minus: Array, scale: float, search: Search, part: slice, rng: Generator) -> Array:
    """DE's mutants. For a `Choice`, the difference says only whether to leave the base's option."""
    mutants, unordered = base + scale * (plus - minus), search.form.variables.unordered[part]
    if not unordered.any():
        return mutants
    chance = np.where(np.rint(plus) == np.rint(minus), REDRAW_AGREED, REDRAW_DISPUTED)
    return redrawn(np.where(unordered, base, mutants), chance, search, part, rng)


def gaps(first: Array, second: Array, unordered: Array) -> Array:
    """Between places in the unit cube. Two options are as far apart as the ends of a range."""
    differences = np.abs(first - second)
    return np.where(unordered, differences > 0, differences) if unordered.any() else differences
