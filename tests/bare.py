"""Drives an algorithm without the engine, so that a test sees each state and each batch."""

import itertools

import numpy as np

from skerry.algorithms import create
from skerry.islands.planning import make_plan


class Bare:
    """`problem` must be vectorised. After each step, `state` is the new state and `batches` what the step asked."""

    def __init__(self, problem, name, *, seed=1, budget=10**9, initial=None, **settings):
        plan = make_plan(problem._form, budget=budget, seed=seed, algorithm=create(name, **settings), initial=initial)
        self.function, self.form, self.algorithm = problem.function, plan.form, plan.algorithms[0]
        self.search, self.rng = plan.search(0), plan.generator(0)
        self._finish(self.algorithm.start(self.search, self.rng))

    def step(self):
        self._finish(self.algorithm.step(self.state, self.search, self.rng))
        return self

    def values(self, count):
        """The objective at the first `count` points of a run that has just started."""
        steps = itertools.chain([self], iter(self.step, None))
        values = (value for _ in steps for batch in self.batches for value in batch.f[:, 0])
        return np.fromiter(values, float, count)

    def _finish(self, step):
        self.batches, answer = [], None
        try:
            while True:
                points = step.send(answer)
                values = self.function(self.form.variables.decode(points))
                answer = self.form.population(points, np.reshape(values, (len(points), self.form.outputs)))
                self.batches.append(answer)
        except StopIteration as end:
            self.state = end.value
