"""Sobol's sequence, scrambled."""

from dataclasses import dataclass
from typing import Self

from numpy.random import Generator

from skerry.algorithms.cube import free_cube
from skerry.algorithms.search import Search
from skerry.algorithms.studies.design import BLOCK, Candidates, Design
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

MOST_VARIABLES = 21_201  # for which SciPy has direction numbers


@dataclass(frozen=True, kw_only=True)
class Sobol(Design):
    """A study of scrambled Sobol points. They cover the box evenly at any budget, and best at a power of two.

    A higher budget extends it, and gives what one long study would.
    """

    name = "sobol"

    def sized(self, form: Formulation, count: int) -> Self:
        if (form.variables.lower < form.variables.upper).sum() > MOST_VARIABLES:
            raise InputError(f"a {self.name} study can vary at most {MOST_VARIABLES:,} variables; fix some")
        return self

    def candidates(self, search: Search, rng: Generator) -> Candidates:
        from scipy.stats import qmc  # slow to import, and only a study needs it

        cube = free_cube(search)
        engine = qmc.Sobol(cube.dimension, seed=rng)

        def block(number: int) -> Array:
            if (first := number * BLOCK) >= engine.maxn:
                return search.initial[:0]
            if first < engine.num_generated:
                engine.reset()
            if first > engine.num_generated:
                engine.fast_forward(first - engine.num_generated)
            return search.form.variables.decode(cube.points(engine.random(BLOCK)))

        return block
