"""Differential evolution within balls round the best members (Li 2005; Qu 2011).

Each generation starts from the best members only, so these methods suit peaks of about equal height. By default
all trials of a generation are one batch; `batch=1` is the published form.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import State, Step
from skerry.algorithms.niching import neighbours
from skerry.algorithms.niching.base import WithRadius
from skerry.algorithms.niching.trials import DONORS, NichingDE, donors_from_groups, redrawn
from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population


@dataclass(frozen=True, kw_only=True)
class Speciation(NichingDE[State]):
    """Species smaller than `species_size` are filled with random points, which the budget pays for."""

    species_size: int = 10

    def __post_init__(self) -> None:
        self._set(species_size=checks.whole_number("species_size", self.species_size, DONORS, 1000))
        super().__post_init__()

    def default_size(self, form: Formulation) -> int:
        return 50  # filling the species multiplies it

    def species_radius(self, places: Array) -> float:
        """`places` are the members', best first."""
        raise NotImplementedError

    def compete(
        self, population: Population, seeds: Array, parents: Array, trials: Population, search: Search
    ) -> Population:
        wins = ranking.better(trials, population[parents])
        return population.replaced(parents[wins], trials[wins]) if np.count_nonzero(wins) else population

    def step(self, state: State, search: Search, rng: Generator) -> Step[State]:
        population = state.population[ranking.best_first(state.population)[: self.size]]
        places = self.places(population.x, search)
        radius = self.species_radius(places)
        seeds = neighbours.seeds_within(radius, population, places)
        leaders, sizes = np.unique(seeds, return_counts=True)
        if len(lacking := np.repeat(leaders, np.maximum(self.species_size - sizes, 0))):
            fillers = yield self._around(population.x[lacking], radius, search, rng)
            population, seeds = Population.join([population, fillers]), np.concatenate([seeds, lacking])
        founders = population[seeds]
        for parents in self.batches(neighbours.in_turns(seeds, population)):
            trials = yield self.trials(population.x, parents, donors_from_groups(seeds, parents, rng), search, rng)
            # A trial that ties with its seed shows a species that has converged, so it explores instead.
            tied = (trials.f[:, 0] == founders.f[parents, 0]) & (trials.violation == founders.violation[parents])
            if np.count_nonzero(tied):
                explorers = yield search.uniform(int(tied.sum()), rng)
                trials = trials.replaced(np.flatnonzero(tied), explorers)
            population = self.compete(population, seeds, parents, trials, search)
        return State(population)

    def _around(self, centres: Array, radius: float, search: Search, rng: Generator) -> Array:
        """Random points in the largest cube that fits the ball round each centre."""
        free = search.width > 0
        half = radius / np.sqrt(max(1, free.sum())) * (search.width if self.scaled else free)
        return redrawn(centres + half * rng.uniform(-1, 1, centres.shape), search, rng)


@dataclass(frozen=True, kw_only=True)
class SpeciesDE(WithRadius[State], Speciation):
    """Species DE with a fixed radius, which must be less than the distance between two peaks."""

    name = "sde"
    radius_share = 0.1  # a smaller one makes a species of nearly every member, at 19 evaluations each

    def species_radius(self, places: Array) -> float:
        return self.reach


@dataclass(frozen=True, kw_only=True)
class AdaptiveSpeciesDE(Speciation):
    """Species DE whose radius follows the spread of the population."""

    name = "sdesa"

    def species_radius(self, places: Array) -> float:
        return float(neighbours.distances(places[:1], places).max()) / min(max(self.size / 10, 1), 20)


@dataclass(frozen=True, kw_only=True)
class ModifiedAdaptiveSpeciesDE(AdaptiveSpeciesDE):
    """Species DE with an adaptive radius and crowding inside each species, which can thus hold several peaks."""

    name = "msdesa"

    def compete(
        self, population: Population, seeds: Array, parents: Array, trials: Population, search: Search
    ) -> Population:
        pool = Population.join([population, trials])
        groups = np.concatenate([seeds, seeds[parents]])
        return neighbours.crowd(pool, self.places(pool.x, search), len(population), groups)


ALGORITHMS = [SpeciesDE, AdaptiveSpeciesDE, ModifiedAdaptiveSpeciesDE]
