"""What the methods that restart one search after another have in common: `cma-es`, `sqp` and `portfolio`.

A *run* is one such search, from its start to its end. The *incumbent* is the best point that the island knows.
"""

from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from skerry.algorithms import ranking
from skerry.algorithms.base import LARGEST_POPULATION, Algorithm, Asking, Solves, StateT, Step
from skerry.algorithms.linalg import BreakdownError
from skerry.algorithms.search import Search
from skerry.algorithms.threads import quietly
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

DEFAULT_BATCH = 8  # fills a workstation, and is few enough for a line search to put to use

RunT = TypeVar("RunT")


class RunStep(NamedTuple, Generic[RunT]):
    """A run after one step, and what that step evaluated."""

    run: RunT | None  # None if it has ended
    asked: Population


def rank_key(points: Population, row: int = 0) -> tuple[float, float]:
    """The violation and the value. Keys compare as the feasibility rules do: the smaller is the better."""
    return float(points.violation[row]), float(points.f[row, 0])


def best_of(points: Population, count: int = 1) -> Population:
    return points[ranking.best_first(points)[:count]]


@dataclass(frozen=True, kw_only=True)
class Restarting(Algorithm[StateT]):
    """Owns what outlasts a run: the best points so far, and recovery from a breakdown.

    The population is the usual size of a batch. The state's population holds that many best points, best first.
    """

    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS

    def default_size(self, form: Formulation) -> int:
        return DEFAULT_BATCH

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
        return self._overtaken(settled) if rank_key(settled.population) < rank_key(state.population) else settled

    def _overtaken(self, state: StateT) -> StateT:
        """The state once a migrant has become the incumbent."""
        return state

    def _advance(self, work: Asking[RunT | None], search: Search, rng: Generator) -> Asking[RunStep[RunT]]:
        """Passes on the asks of `work`, which is one step of a run, and which computes on one thread.

        Values near the largest float can overflow a run's model. That shows as a `BreakdownError` or as NaN among
        its points, and ends the run. Only the model is lost: the points that were paid for are returned, and the
        next run starts with a fresh one. Any other error is a bug, and is raised.
        """
        asked: list[Population] = []
        run = None
        while True:
            try:
                with quietly():
                    points = work.send(asked[-1]) if asked else next(work)
            except StopIteration as end:
                run = end.value
                break
            except BreakdownError:
                break
            if np.isnan(points).any():
                break
            asked.append((yield points))
        return RunStep(run, Population.join(asked or [search.form.nobody()]))

    def _elite(self, state: StateT, done: RunStep[RunT]) -> Population:
        return best_of(Population.join([state.population, done.asked]), self.size)
