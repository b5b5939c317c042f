"""What the methods that restart one search after another have in common."""

from collections import abc
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from skerry.algorithms import ranking
from skerry.algorithms.base import LARGEST_POPULATION, Algorithm, Solves, StateT, Step
from skerry.algorithms.search import Search
from skerry.algorithms.threads import one_thread
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

T = TypeVar("T")
Asking: TypeAlias = abc.Generator[Array, Population, T]


class Outcome(NamedTuple, Generic[T]):
    result: T | None  # None if the search has ended
    asked: Population
    spare: Population  # the random points that filled up short batches


def standing(points: Population, row: int = 0) -> tuple[float, float]:
    """Compares as the feasibility rules do: the smaller is the better."""
    return float(points.violation[row]), float(points.f[row, 0])


def best_of(points: Population, count: int = 1) -> Population:
    return points[ranking.best_first(points)[:count]]


@dataclass(frozen=True, kw_only=True)
class Restarting(Algorithm[StateT]):
    """The population is the least size of a batch. The state's population holds that many best points, best first."""

    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS

    def default_size(self, form: Formulation) -> int:
        return 8

    @property
    def least_size(self) -> int:
        return 4

    @property
    def most_initial(self) -> int:
        return LARGEST_POPULATION

    def start(self, search: Search, rng: Generator) -> Step[StateT]:
        sample = yield search.first_points(max(self.size, len(search.initial)), rng)
        return self.first_state(best_of(sample, self.size), search, rng)

    def adopt(self, state: StateT, members: Population, arrived: Array, search: Search, rng: Generator) -> StateT:
        settled = replace(state, population=best_of(members, len(members)))
        return self._overtaken(settled) if standing(settled.population) < standing(state.population) else settled

    def _overtaken(self, state: StateT) -> StateT:
        """The state once a migrant has become the best point."""
        return state

    def _carry_out(self, work: Asking[T | None], search: Search, rng: Generator) -> Asking[Outcome[T]]:
        """Passes on the asks of `work`, which computes on one thread.

        Values near the largest float can overflow a search's model. That ends the search, and never the run.
        """
        asked: list[Population] = []
        spare: list[Population] = []
        result = None
        while True:
            try:
                with one_thread(), np.errstate(all="ignore"):
                    points = work.send(asked[-1]) if asked else next(work)
            except StopIteration as end:
                result = end.value
                break
            except np.linalg.LinAlgError:
                break
            if np.isnan(points).any():
                break
            if (count := len(points)) >= self.size:
                asked.append((yield points))
            else:
                answer = yield np.vstack([points, search.uniform(self.size - count, rng)])
                asked.append(answer[:count])
                spare.append(answer[count:])
        own = Population.join(asked or [search.form.nobody()])
        return Outcome(result, own, Population.join(spare) if spare else own[:0])

    def _elite(self, state: StateT, outcome: Outcome[T]) -> Population:
        return best_of(Population.join([state.population, outcome.asked, outcome.spare]), self.size)
