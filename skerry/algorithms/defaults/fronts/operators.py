"""Four ways to make a child, each suited to another kind of problem."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask, polynomial_mutation, simulated_binary
from skerry.problems.population import Array


@dataclass(frozen=True)
class Breeder:
    """Each move takes the parents' row numbers, and returns one child for each."""

    x: Array  # the members, best first
    neighbours: Array  # of each member, in objective space
    search: Search
    rng: Generator

    def crossed(self, parents: Array) -> Array:
        """NSGA-II's crossover and mutation."""
        search, rng = self.search, self.rng
        mates = self.x[tournaments(len(self.x), len(parents), rng)]
        children = simulated_binary(self.x[parents], mates, 1.0, 15.0, search, rng)[: len(parents)]
        return polynomial_mutation(children, 1 / search.dimension, 20.0, search, rng)

    def spliced(self, parents: Array) -> Array:
        """DE/rand/1 in a few variables, for variables that act apart."""
        base, plus, minus = self._anyone(parents)
        mutants = base + self._each(parents, 0.1, 0.9) * (plus - minus)
        mask = binomial_mask(len(parents), self.search.dimension, self._each(parents, 0, 0.4), self.rng)
        return self._inside(np.where(mask, mutants, self.x[parents]), parents)

    def slid(self, parents: Array) -> Array:
        """A step in all variables, for linked ones and for constraint boundaries: mostly that between neighbours."""
        x, count = self.x[parents], self.neighbours.shape[1]
        first = self.rng.integers(count, size=len(parents))
        second = (first + self.rng.integers(1, count, size=len(parents))) % count
        local = self.x[self.neighbours[parents, first]] - self.x[self.neighbours[parents, second]]
        goal, plus, minus = self._anyone(parents)
        wide = self._each(parents) * (goal - x) + self._each(parents, 0, 0.7) * (plus - minus)
        steps = np.where(self._each(parents) < 0.3, wide, self._each(parents, 0.2, 1) * local)
        return self._inside(x + steps, parents)

    def mutated(self, parents: Array) -> Array:
        """A step of any length in a variable or two, which can leave a false front."""
        search, x = self.search, self.x[parents]
        stepped = x + 10 ** self._each(parents, -2.5, 0) * search.width * self.rng.standard_normal(x.shape)
        redrawn = search.lower + search.width * self.rng.uniform(-0.15, 1.15, x.shape)  # so some land on a bound
        mask = binomial_mask(len(x), search.dimension, 0.5 / search.dimension, self.rng)
        return search.clip(np.where(mask, np.where(self._each(parents) < 0.15, redrawn, stepped), x))

    def _anyone(self, parents: Array) -> Array:
        return self.x[self.rng.integers(len(self.x), size=(3, len(parents)))]

    def _each(self, parents: Array, low: float = 0.0, high: float = 1.0) -> Array:
        return self.rng.uniform(low, high, (len(parents), 1))

    def _inside(self, children: Array, parents: Array) -> Array:
        """Most strays stop short of the bound. Clipping them all would draw the population into corners."""
        clipped, x = self.search.clip(children), self.x[parents]
        short = (clipped != children) & (self._each(parents) < 0.75)
        return self.search.clip(np.where(short, x + self.rng.random(x.shape) * (clipped - x), clipped))


MOVES = (Breeder.crossed, Breeder.spliced, Breeder.slid, Breeder.mutated)


def tournaments(size: int, count: int, rng: Generator) -> Array:
    """The winners of `count` pairs, among members that stand best first."""
    return rng.integers(size, size=(2, count)).min(axis=0)
