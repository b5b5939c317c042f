"""Latin hypercube sampling (McKay, Beckman and Conover 1979)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from skerry.algorithms.cube import free_cube
from skerry.algorithms.search import Search
from skerry.algorithms.studies.design import BLOCK, Candidates
from skerry.algorithms.studies.sobol import Sobol
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

MOST_NUMBERS = 10**8  # it is made as a whole: 800 MB


@dataclass(frozen=True, kw_only=True)
class LatinHypercube(Sobol):
    """A study that cuts each variable's range into as many equal parts as it has points, and puts one in each.

    Sobol points take the place of any that are refused, known or repeated. It cannot be extended.
    """

    name = "latin-hypercube"
    reads_budget = True

    def sized(self, form: Formulation, count: int) -> Self:
        if count * len(form.variables) > MOST_NUMBERS:
            raise InputError(
                f"a Latin hypercube of {count:,} points would hold over {MOST_NUMBERS:,} numbers. "
                'Lower budget, or use algorithm="sobol"'
            )
        return super().sized(form, count)

    def candidates(self, search: Search, rng: Generator) -> Candidates:
        from scipy.stats import qmc  # slow to import, and only a study needs it

        cube, spares = free_cube(search), super().candidates(search, rng)
        places, blocks = np.empty((search.budget, cube.dimension)), math.ceil(search.budget / BLOCK)
        for column in places.T:  # all at once would take four times the memory
            column[:] = qmc.LatinHypercube(1, seed=rng).random(search.budget)[:, 0]

        def block(number: int) -> Array:
            if number >= blocks:
                return spares(number - blocks)
            return search.form.variables.decode(cube.points(places[number * BLOCK : (number + 1) * BLOCK]))

        return block
