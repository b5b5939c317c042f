"""Whether outputs are too rough for finite differences, as rounded digits or an adaptive solver make them."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms.cube import continuous_cube
from skerry.algorithms.defaults.one_objective.differences import SCHEMES, outputs
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

MOST_BEND = 1e-3  # of the rise over the probes; a gradient with a larger error soon stalls a descent


def probes(point: Array, search: Search, rng: Generator) -> Array:
    """The point, and two more on a line from it, as close as a descent's first differences."""
    cube = continuous_cube(search)
    place = cube.places(point)
    direction = rng.uniform(0.5, 1, len(place)) * np.where(place < 0.5, 1, -1)
    return np.vstack([point, cube.points(place + SCHEMES[0].longest * np.outer([1, 2], direction), point)])


def is_rough(probed: Population, others: Population, search: Search) -> bool:
    """The `others` show which outputs vary at all."""
    values, elsewhere = outputs(probed, probed[:1], search), outputs(others, probed[:1], search)
    rise, bend = values[2] - values[0], values[2] - 2 * values[1] + values[0]
    varies = (np.isfinite(elsewhere) & (elsewhere != values[0])).any(axis=0)
    return bool((varies & ~(np.abs(bend) < MOST_BEND * np.abs(rise))).any())
