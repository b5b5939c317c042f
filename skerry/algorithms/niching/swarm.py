"""The particle swarm that all niching swarms share, and its local search (Qu 2011).

The state's population is the personal bests. The inertia multiplies only the old velocity, as in the published
runs, although the constants are those of the constriction form.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import State, Step
from skerry.algorithms.niching import neighbours
from skerry.algorithms.niching.base import Batched, Niching
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population


@dataclass(frozen=True)
class SwarmState(State):
    """The particles. The population holds their personal bests."""

    position: Array
    velocity: Array


@dataclass(frozen=True, kw_only=True)
class Swarm(Niching[SwarmState]):
    """`boundary="re-enter"` puts a stray coordinate in the nearest quarter of its range; "clip" on the bound."""

    state_type = SwarmState

    inertia: float = 0.729843788
    acceleration: float = 2.05
    boundary: str = "re-enter"

    def __post_init__(self) -> None:
        self._set(
            inertia=checks.real_number("inertia", self.inertia, 0, 1),
            acceleration=checks.real_number("acceleration", self.acceleration, most=4, positive=True),
            boundary=checks.choice("boundary", self.boundary, ["re-enter", "clip"]),
        )
        super().__post_init__()

    @property
    def least_size(self) -> int:
        return 2

    def guides(self, bests: Population, search: Search) -> Array:
        """For each particle, the number of the one whose personal best it follows."""
        raise NotImplementedError

    def first_state(self, population: Population, search: Search, rng: Generator) -> SwarmState:
        velocity = search.width * rng.uniform(-0.5, 0.5, population.x.shape)
        return SwarmState(population, population.x, velocity)

    def step(self, state: SwarmState, search: Search, rng: Generator) -> Step[SwarmState]:
        everyone = np.arange(self.size)
        informants = np.column_stack([everyone, self.guides(state.population, search)])
        return (yield from self.fly(state, everyone, informants, search, rng))

    def fly(
        self, state: SwarmState, particles: Array, informants: Array, search: Search, rng: Generator
    ) -> Step[SwarmState]:
        """Move these particles, each pulled by the personal bests in its row of `informants`."""
        position, velocity = state.position.copy(), state.velocity.copy()
        towards = state.population.x[informants] - position[particles, None]
        pull = 2 * self.acceleration * ((rng.random(towards.shape) * towards).sum(axis=1) / informants.shape[1])
        fastest = search.width / 2  # as in the authors' programs; the thesis gives no figure
        velocity[particles] = steps = np.minimum(
            np.maximum(self.inertia * velocity[particles] + pull, -fastest), fastest
        )
        moved = yield self.repaired(position[particles] + steps, search, rng)
        position[particles] = moved.x
        return self.remember(SwarmState(state.population, position, velocity), particles, moved)

    def repaired(self, points: Array, search: Search, rng: Generator) -> Array:
        inside = search.clip(points)
        if self.boundary == "clip":
            return inside
        return search.clip(inside + np.sign(inside - points) * search.width * rng.random(points.shape) / 4)

    def remember(self, state: SwarmState, particles: Array, tried: Population) -> SwarmState:
        wins = ranking.no_worse(tried, state.population, particles)
        if not np.count_nonzero(wins):
            return state
        return replace(state, population=state.population.replaced(particles[wins], tried[wins]))

    def adopt(
        self, state: SwarmState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> SwarmState:
        """A newcomer starts at its personal best, no faster than suits the niche that it has joined."""
        position, velocity = state.position.copy(), state.velocity.copy()
        closest = neighbours.nearest(self.places(members.x, search), arrived, 2)[:, 1]
        position[arrived] = members.x[arrived]
        gap = members.x[closest] - members.x[arrived]
        velocity[arrived] = gap * rng.uniform(-0.5, 0.5, gap.shape)
        return SwarmState(members, position, velocity)


@dataclass(frozen=True, kw_only=True)
class LocalSearch(Batched[SwarmState], Swarm):
    """After each flight, every personal best steps towards the nearest other if that is better, or else away.

    By default all steps are one batch; `batch=1` is the published form.
    """

    @property
    def generation(self) -> int:
        return 2 * self.size

    def step(self, state: SwarmState, search: Search, rng: Generator) -> Step[SwarmState]:
        state = yield from super().step(state, search, rng)
        for particles in self.batches(np.arange(self.size)):
            bests = state.population
            own = bests[particles]
            closest = bests[neighbours.nearest(self.places(bests.x, search), particles, 2)[:, 1]]
            stride = np.where(ranking.better(closest, own)[:, None], closest.x - own.x, own.x - closest.x)
            moving = stride.any(axis=1)  # a twin would only pay for its own point again
            if np.count_nonzero(moving):
                points = own.x + 2 * rng.random((len(own), 1)) * stride
                tried = yield self.repaired(points[moving], search, rng)
                state = self.remember(state, particles[moving], tried)
        return state
