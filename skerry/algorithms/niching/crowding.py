"""Differential evolution in which a trial competes with the member nearest to it (Thomsen 2004; Qu 2011).

By default a whole generation is one batch, as in the authors' programs. `batch=1` is the printed form.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms.base import State, SteadyState, Step
from skerry.algorithms.niching import neighbours
from skerry.algorithms.niching.base import Batched, WithRadius
from skerry.algorithms.niching.trials import (
    DONORS,
    NichingDE,
    donors_from_groups,
    donors_from_rows,
    make_trials,
    three_below,
)
from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population


@dataclass(frozen=True)
class CrowdState(State):
    """The members, with their division into groups or breeders."""

    layout: Array  # what the method settles for a while: each member's group, or who breeds
    age: int  # trials since then


@dataclass(frozen=True, kw_only=True)
class Crowding(Batched[CrowdState], SteadyState[CrowdState]):
    """Owns the replacement rule: a trial competes with the member nearest to it."""

    state_type = CrowdState

    @property
    def period(self) -> int:
        """How many trials a layout lasts."""
        return self.size

    def arrange(self, population: Population, search: Search, rng: Generator) -> Array:
        return np.empty(0, dtype=np.intp)

    def groups(self, state: CrowdState, members: Array) -> Array | None:
        """Labels for the population and then for these members' trials, if trials meet only their own group."""
        return None

    def turns(self, state: CrowdState) -> Array:
        return np.arange(self.size)

    def first_state(self, population: Population, search: Search, rng: Generator) -> CrowdState:
        return CrowdState(population, self.arrange(population, search, rng), 0)

    def step(self, state: CrowdState, search: Search, rng: Generator) -> Step[CrowdState]:
        for members in self.batches(self.turns(state)):
            trials = yield self.propose(state, members, search, rng)
            state = self.accept(state, members, trials, search, rng)
        return state

    def accept(
        self, state: CrowdState, members: Array, trials: Population, search: Search, rng: Generator
    ) -> CrowdState:
        pool = Population.join([state.population, trials])
        size = self.survivors(state, len(pool))
        population = neighbours.crowd(pool, self.places(pool.x, search), size, self.groups(state, members))
        layout, age = state.layout, state.age + len(trials)
        if age >= self.period:
            layout, age = self.arrange(population, search, rng), 0
        return CrowdState(population, layout, age)

    def survivors(self, state: CrowdState, offered: int) -> int:
        return len(state.population)

    def adopt(
        self, state: CrowdState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> CrowdState:
        return self.first_state(members, search, rng)


@dataclass(frozen=True, kw_only=True)
class CrowdingDE(Crowding, NichingDE[CrowdState]):
    """Crowding DE. It keeps many peaks but refines them slowly, as donors come from the whole population."""

    name = "cde"

    def parents(self, state: CrowdState, members: Array) -> Array:
        return members

    def donors(self, state: CrowdState, parents: Array, search: Search, rng: Generator) -> Array:
        return three_below(np.full(len(parents), len(state.population)), rng)

    def propose(self, state: CrowdState, members: Array, search: Search, rng: Generator) -> Array:
        parents = self.parents(state, members)
        return self.trials(state.population.x, parents, self.donors(state, parents, search, rng), search, rng)


@dataclass(frozen=True, kw_only=True)
class NeighbourhoodCrowdingDE(CrowdingDE):
    """Crowding DE whose donors are the parent's nearest members, so that every niche converges.

    `neighbours` counts the parent too. By default it falls from 10 to 5 as the budget is spent, or from 50 to 20
    in a population above 200.
    """

    name = "ncde"
    reads_budget = True

    neighbours: int | None = None

    def __post_init__(self) -> None:
        if self.neighbours is not None:
            self._set(neighbours=checks.whole_number("neighbours", self.neighbours, DONORS))
        super().__post_init__()

    @property
    def least_size(self) -> int:
        return self.neighbours or DONORS

    def donors(self, state: CrowdState, parents: Array, search: Search, rng: Generator) -> Array:
        last, fall = (5, 5) if self.size <= 200 else (20, 30)
        count = self.neighbours or int(last + fall * max(0, 1 - search.spent / search.budget))
        return donors_from_rows(neighbours.nearest(self.places(state.population.x, search), parents, count), rng)


@dataclass(frozen=True, kw_only=True)
class SharingDE(WithRadius[CrowdState], CrowdingDE):
    """Crowding among twice `population` points, of which the half with the best shared fitness breeds.

    The published rule divides by the niche count, which rewards crowding if the fitness is negative. Such a
    fitness is multiplied here, and members further apart than `radius` share nothing.
    """

    name = "shde"

    def start(self, search: Search, rng: Generator) -> Step[CrowdState]:
        return self.first_state((yield search.first_points(2 * self.size, rng)), search, rng)

    def survivors(self, state: CrowdState, offered: int) -> int:
        # The async schedule starts with one population only, and the first trials make up the second.
        return min(offered, 2 * self.size)

    def arrange(self, population: Population, search: Search, rng: Generator) -> Array:
        places = self.places(population.x, search)
        seeds = neighbours.seeds_within(self.reach, population, places)
        count = np.ones(len(places))
        for seed in np.flatnonzero(np.bincount(seeds) > 1):
            niche = np.flatnonzero(seeds == seed)
            apart = np.minimum(neighbours.distances(places[niche], places[niche]), self.reach)
            count[niche] = (1 - apart / self.reach).sum(axis=1)
            count[seed] = 1
        cost = population.f[:, 0]
        with np.errstate(over="ignore"):
            shared = np.where(cost < 0, cost / count, cost * count)
        return np.lexsort((shared, population.violation))[: self.size]

    def parents(self, state: CrowdState, members: Array) -> Array:
        return state.layout[members]


@dataclass(frozen=True, kw_only=True)
class NeighbourhoodSharingDE(SharingDE, NeighbourhoodCrowdingDE):
    """Sharing DE whose donors are the parent's nearest members."""

    name = "nshde"


@dataclass(frozen=True, kw_only=True)
class Grouped(Crowding):
    """Donors and rivals come from the parent's own group."""

    def groups(self, state: CrowdState, members: Array) -> Array:
        return np.concatenate([state.layout, state.layout[members]])

    def turns(self, state: CrowdState) -> Array:
        return neighbours.in_turns(state.layout, state.population)


@dataclass(frozen=True, kw_only=True)
class NeighbourhoodSpeciesDE(Grouped, CrowdingDE):
    """Crowding DE within species of equal size, formed round the best members in every generation.

    This is the authors' program. The printed method keeps the fittest of parents and trials, and so one peak.
    """

    name = "nsde"

    species_size: int = 5

    def __post_init__(self) -> None:
        self._set(species_size=checks.whole_number("species_size", self.species_size, DONORS))
        super().__post_init__()

    @property
    def least_size(self) -> int:
        return self.species_size

    def arrange(self, population: Population, search: Search, rng: Generator) -> Array:
        return neighbours.seeds_of_size(self.species_size, population, self.places(population.x, search))

    def donors(self, state: CrowdState, parents: Array, search: Search, rng: Generator) -> Array:
        return donors_from_groups(state.layout, parents, rng)


GROUP_SCALES, GROUP_CROSSOVER_RATES = np.array([0.9, 0.5, 0.5]), np.array([0.3, 0.1, 0.3])


@dataclass(frozen=True, kw_only=True)
class DynamicGroupingDE(Grouped):
    """Crowding DE in three random groups with different parameters, drawn again from time to time.

    `shuffle_every` counts generations; no value is published. Several islands shuffle all their members together.
    """

    name = "dgcde"

    shuffle_every: int = 5

    def __post_init__(self) -> None:
        self._set(shuffle_every=checks.whole_number("shuffle_every", self.shuffle_every, most=10**12))
        super().__post_init__()

    def default_size(self, form: Formulation) -> int:
        return 60

    @property
    def least_size(self) -> int:
        return DONORS * len(GROUP_SCALES)

    @property
    def period(self) -> int:
        return self.shuffle_every * self.size

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        return {"topology": "complete", "every": self.shuffle_every, "select": "all", "replace": "shuffle", "lag": 0}

    def arrange(self, population: Population, search: Search, rng: Generator) -> Array:
        return rng.permutation(len(population)) % len(GROUP_SCALES)

    def propose(self, state: CrowdState, members: Array, search: Search, rng: Generator) -> Array:
        x, group = state.population.x, state.layout[members, None]
        donors = donors_from_groups(state.layout, members, rng)
        return make_trials(x[members], x[donors], GROUP_SCALES[group], GROUP_CROSSOVER_RATES[group], search, rng)


ALGORITHMS = [
    CrowdingDE,
    DynamicGroupingDE,
    NeighbourhoodCrowdingDE,
    NeighbourhoodSpeciesDE,
    SharingDE,
    NeighbourhoodSharingDE,
]
