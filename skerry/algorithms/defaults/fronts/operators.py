"""Four ways to make a child, each suited to another kind of problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.search import Search
from skerry.algorithms.variation import binomial_mask, polynomial_mutation, simulated_binary
from skerry.problems.population import Array

CROSSOVER_INDEX, MUTATION_INDEX = 15.0, 20.0  # the usual distribution indices of NSGA-II
# The others draw their settings for each child from these ranges, so that none must be learnt.
SPARSE_SCALES, SPARSE_RATES = (0.1, 0.9), (0, 0.4)  # DE's F, and a crossover rate that leaves most variables alone
LOCAL_SCALES = (0.2, 1)  # of the difference between two neighbours, which runs along the front
WIDE_SHARE, WIDE_SCALES = 0.3, (0, 0.7)  # dense steps between any members, since neighbours alone close no gap
MUTATION_DECADES = (-2.5, 0)  # a step as a share of the box, in powers of ten: the way out may be of any length
MUTATION_EXTRAS = 0.5  # variables that change besides the one that must; more at once seldom all improve
REDRAW_SHARE = 0.15  # of mutations, which forget the parent's value
REDRAW_RANGE = (-0.15, 1.15)  # wider than the box, so that some land on a bound, where fronts often end
OPTION_CHANGES, NEW_OPTIONS = 0.6, 0.5  # Choice variables that a child changes, and the share that no mate gives
SHORT_SHARE = 0.75  # of the children that leave the box, which stop short of the bound


@dataclass(frozen=True)
class Operators:
    """The members as mating pool. Each operator takes the parents' row numbers, and returns one child for each."""

    x: Array  # the members, best first
    neighbours: Array  # of each member, in objective space
    search: Search
    rng: Generator

    def apply(self, operator: Callable[["Operators", Array], Array], parents: Array) -> Array:
        """Arithmetic on options means nothing. A child has its parent's, or now and then a mate's or a new one."""
        children, search = operator(self, parents), self.search
        if not len(choices.columns(search)):
            return children
        own, mates = (choices.options_of(x, search) for x in (self.x[parents], self._donors(parents)[0]))
        others = choices.mutated(mates, NEW_OPTIONS, search, self.rng)
        changed = self.rng.random(own.shape) < min(OPTION_CHANGES / own.shape[1], 0.5)
        return choices.with_options(children, np.where(changed, others, own), search)

    def crossover(self, parents: Array) -> Array:
        """NSGA-II's crossover and mutation."""
        search, rng = self.search, self.rng
        mates = self.x[tournaments(len(self.x), len(parents), rng)]
        children = simulated_binary(self.x[parents], mates, 1.0, CROSSOVER_INDEX, search, rng)[: len(parents)]
        return polynomial_mutation(children, 1 / search.dimension, MUTATION_INDEX, search, rng)

    def sparse_de(self, parents: Array) -> Array:
        """DE/rand/1 in a few variables, for variables that act apart."""
        base, plus, minus = self._donors(parents)
        mutants = base + self._uniform(parents, *SPARSE_SCALES) * (plus - minus)
        mask = binomial_mask(len(parents), self.search.dimension, self._uniform(parents, *SPARSE_RATES), self.rng)
        return self._repaired(np.where(mask, mutants, self.x[parents]), parents)

    def dense_de(self, parents: Array) -> Array:
        """A step in all variables, for linked ones and for constraint boundaries: mostly that between neighbours."""
        x, count = self.x[parents], self.neighbours.shape[1]
        first = self.rng.integers(count, size=len(parents))
        second = (first + self.rng.integers(1, count, size=len(parents))) % count
        local = self.x[self.neighbours[parents, first]] - self.x[self.neighbours[parents, second]]
        goal, plus, minus = self._donors(parents)
        wide = self._uniform(parents) * (goal - x) + self._uniform(parents, *WIDE_SCALES) * (plus - minus)
        steps = np.where(self._uniform(parents) < WIDE_SHARE, wide, self._uniform(parents, *LOCAL_SCALES) * local)
        return self._repaired(x + steps, parents)

    def mutation(self, parents: Array) -> Array:
        """A step of any length in a variable or two, which can leave a false front."""
        search, x = self.search, self.x[parents]
        stepped = x + 10 ** self._uniform(parents, *MUTATION_DECADES) * search.width * self.rng.standard_normal(x.shape)
        redrawn = search.lower + search.width * self.rng.uniform(*REDRAW_RANGE, x.shape)
        mask = binomial_mask(len(x), search.dimension, MUTATION_EXTRAS / search.dimension, self.rng)
        return search.clip(np.where(mask, np.where(self._uniform(parents) < REDRAW_SHARE, redrawn, stepped), x))

    def _donors(self, parents: Array) -> Array:
        return self.x[self.rng.integers(len(self.x), size=(3, len(parents)))]

    def _uniform(self, parents: Array, low: float = 0.0, high: float = 1.0) -> Array:
        return self.rng.uniform(low, high, (len(parents), 1))

    def _repaired(self, children: Array, parents: Array) -> Array:
        """Most strays stop short of the bound. Clipping them all would draw the population into corners."""
        clipped, x = self.search.clip(children), self.x[parents]
        short = (clipped != children) & (self._uniform(parents) < SHORT_SHARE)
        return self.search.clip(np.where(short, x + self.rng.random(x.shape) * (clipped - x), clipped))


OPERATORS = (Operators.crossover, Operators.sparse_de, Operators.dense_de, Operators.mutation)


def tournaments(size: int, count: int, rng: Generator) -> Array:
    """The winners of `count` pairs, among members that stand best first."""
    return rng.integers(size, size=(2, count)).min(axis=0)
