"""Whether outputs are too rough for finite differences, as rounded digits or an adaptive solver make them."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms.defaults.one_objective.differences import SCHEMES, outputs
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

MOST_BEND = 1e-3  # of the rise over the probes; a gradient with a larger error soon stalls a descent


def probes(place: Array, rng: Generator) -> Array:
    """Two more places on a line from it, as close as a descent's first differences."""
    direction = rng.uniform(0.5, 1, len(place)) * np.where(place < 0.5, 1, -1)
    return place + SCHEMES[0].longest * np.outer([1, 2], direction)


def is_rough(centre: Population, batch: Population, search: Search) -> bool:
    """`batch` begins with the probes. Its other points show which outputs vary at all."""
    start, values = outputs(centre, centre, search)[0], outputs(batch, centre, search)
    rise, bend = values[1] - start, values[1] - 2 * values[0] + start
    varies = (np.isfinite(values) & (values != start)).any(axis=0)
    return bool((varies & ~(np.abs(bend) < MOST_BEND * np.abs(rise))).any())
