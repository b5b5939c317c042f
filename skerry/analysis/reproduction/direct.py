"""Steps one island's algorithm without the engine, whose bookkeeping takes most of a run on a test function."""

import math
from collections.abc import Iterator
from typing import Any

from skerry.algorithms.base import Step
from skerry.algorithms.overlapping import Overlapping
from skerry.islands.plan import Plan
from skerry.problems.population import Array, Population, all_finite
from skerry.problems.problem import Problem
from skerry.problems.returns import Returns


class NeedsEngine(Exception):
    """Only the engine knows what follows, so the run must be made there."""


class DirectIsland:
    """Asks for the points that the engine's island would. It keeps only the state and the least value."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        form, self._algorithm = plan.form, plan.algorithms[0]
        special = form.goals or form.cases or form.by_name or form.seeded or form.scenario_variables
        managed = plan.islands > 1 or plan.remembers(0) or plan.requirements or isinstance(self._algorithm, Overlapping)
        if special or managed or not problem.vectorized:
            raise NeedsEngine
        self._function, self._returns = problem.function, Returns(form, problem.function)
        self._form, self._search, self._rng = form, plan.search(0), plan.generator(0)
        self.state: Any = None  # after the last whole step
        self.least = math.inf  # the first objective, minimised, among feasible points

    def steps(self) -> Iterator[None]:
        """Yields after each whole step, until the budget is spent."""
        algorithm, search, rng = self._algorithm, self._search, self._rng
        step = algorithm.start(search, rng)
        while search.spent < search.budget and self._completes(step):
            yield
            step = algorithm.step(self.state, search, rng)

    def _completes(self, step: Step[Any]) -> bool:
        search = self._search
        answer: Any = None
        while True:
            try:
                points = search.clip(step.send(answer))
            except StopIteration as end:
                self.state = end.value
                return True
            answer = self._evaluated(points[: search.budget - search.spent])
            if len(answer) < len(points):
                return False

    def _evaluated(self, points: Array) -> Population:
        if not len(points):
            return self._form.nobody()
        try:
            values = self._returns.call(self._function, self._form.variables.decode(points).copy(), self._search.spent)
        except Exception:
            raise NeedsEngine from None
        if not all_finite(values):
            raise NeedsEngine
        self._search.spent += len(points)
        answer = self._form.population(points, values)
        feasible = answer.f[answer.violation == 0] if self._form.constraints else answer.f
        self.least = min([self.least, *feasible[:, 0].tolist()])
        return answer
