"""The portfolio's searches that are under way side by side, and how each gives its next batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import Asking
from skerry.algorithms.convergence import Converging
from skerry.algorithms.defaults.one_objective.axes import AxisSearch
from skerry.algorithms.defaults.one_objective.descent import Descent
from skerry.algorithms.defaults.one_objective.trust_region import TrustRegion
from skerry.algorithms.linalg import BreakdownError
from skerry.algorithms.search import Search
from skerry.algorithms.single.cma_es import CmaRun
from skerry.problems.population import Array, Population

Run = TrustRegion | Descent | AxisSearch | CmaRun | Population  # the last is DE's


class Arm(IntEnum):
    """A kind of search. Run files store these numbers."""

    LOCAL = 0  # trust regions and descents
    AXES = 1
    WIDE = 2  # CMA-ES over the whole box, with a population that doubles
    NARROW = 3  # CMA-ES around the incumbent, with a small population and sigma
    DE = 4


@dataclass(frozen=True)
class Situation:
    """All that a step may depend on beside its run, so that it can be repeated."""

    seed: int
    incumbent: Population
    width: int  # the workers of the whole island
    leads: bool  # whether this run found the incumbent, or is to start there
    rough: bool


@dataclass(frozen=True)
class Lane:
    """One run. It has none before its first step has ended.

    A trust region is asked and told. The others' steps are generators, which no checkpoint can hold. So a lane keeps
    its open step's situation and answers, from which the generator is made again.
    """

    number: int
    arm: int
    ordinal: int  # how many runs its arm had begun before
    from_incumbent: bool = False  # of a local run: whether it began there
    separate: bool = False  # whether its start owed nothing to an earlier search
    region: TrustRegion | None = None
    descent: Descent | None = None
    axes: AxisSearch | None = None
    cma: CmaRun | None = None
    members: Population | None = None
    situation: Situation | None = None
    answers: tuple[Population, ...] = ()
    next_points: Array | None = None  # of the open step

    @property
    def local_search(self) -> Converging | None:
        return self.region or self.descent or self.cma

    def favourite(self, search: Search) -> Array | None:
        """Under noise: the point that its run takes for the best."""
        if self.region and self.region.outlook:
            return self.region.outlook.favourite
        return self.cma.favourite(search) if self.cma else None

    def with_run(self, run: Run) -> "Lane":
        names = {TrustRegion: "region", Descent: "descent", AxisSearch: "axes", CmaRun: "cma", Population: "members"}
        field: dict[str, Any] = {names[type(run)]: run}
        return Lane(self.number, self.arm, self.ordinal, self.from_incumbent, self.separate, **field)

    def advanced(
        self, work: Callable[["Lane", Generator], Asking[Run | None]], answer: Population | None
    ) -> "Lane | None":
        """With the step's next points, or its outcome. None if the run has ended.

        Values near the largest float can overflow a run's model. That shows as a `BreakdownError` or as NaN among its
        points, and ends the run. Any other error is a bug, and is raised.
        """
        assert self.situation is not None
        answers = self.answers if answer is None else (*self.answers, answer)
        step, done = self.__dict__.pop("_step", None), len(self.answers)  # only a cache, so it is taken, not shared
        points: Any = self.next_points
        try:
            if step is None:
                step, done = work(self, np.random.default_rng(self.situation.seed)), 0
                points = next(step)
            for earlier in answers[done:]:
                if len(earlier) != len(points):
                    return None  # another CPU type has taken the step another way
                points = step.send(earlier)
        except StopIteration as end:
            return None if end.value is None else self.with_run(end.value)
        except BreakdownError:
            return None
        if np.isnan(points).any():
            return None
        lane = replace(self, answers=answers, next_points=points)
        lane.__dict__["_step"] = step
        return lane
