"""Local searches on finite differences, one after another."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import State, Step
from skerry.algorithms.cube import free_cube
from skerry.algorithms.defaults.one_objective.descent import Descent, descend_from
from skerry.algorithms.restarting import Asking, Restarting, best_of
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

MOST_VARIABLES = 1000  # an iteration costs their cube
HOP_LENGTHS = (0.06, 0.4)  # the least and the greatest deviation, as a share of the box


def hops(point: Array, count: int, search: Search, rng: Generator) -> Array:
    """Points in the basins around `point`. Some of its variables move, by a distance drawn for the whole batch."""
    cube = free_cube(search)
    shape = (count, cube.dimension)
    if cube.discrete and rng.random() < 0.5:
        moves = rng.choice([-1, 1], shape) * cube.grain  # to the next values of discrete variables only
    else:
        moves = rng.standard_normal(shape) * np.exp(rng.uniform(*np.log(HOP_LENGTHS)))
        moves = np.where(np.abs(moves) < cube.grain, np.sign(moves) * cube.grain, moves)
    turns = (rng.random(shape) + (moves == 0)).argsort(axis=1).argsort(axis=1)
    moving = turns < round(np.count_nonzero(moves[0]) ** rng.random())
    places = cube.places(point) + moving * moves
    return cube.points(1 - np.abs(1 - np.abs(places)))


def new_descent(near: Population | None, batch: int, search: Search, rng: Generator) -> Asking[Descent | None]:
    """From the best of a batch of points around `near`, or else from all over the box."""
    wide = batch * math.ceil(4 * free_cube(search).dimension / batch)  # still small beside the descent's cost
    sample = yield search.uniform(wide, rng) if near is None else hops(near.x[0], batch, search, rng)
    # A lower value is a better lead than feasibility, which the descent will restore.
    lower = sample[sample.f[:, 0] < near.f[0, 0]] if near else sample[:0]
    start = lower[:1] if lower and lower.violation.all() else best_of(sample)
    return (yield from descend_from(start, batch, search))


@dataclass(frozen=True)
class SqpState(State):
    descent: Descent | None = None  # None between two searches
    runs: int = 0
    rival: Population | None = None  # the best point when the search began


@dataclass(frozen=True, kw_only=True)
class Sqp(Restarting[SqpState]):
    """Sequential quadratic programming with a BFGS Hessian, for smooth objectives and constraints.

    The population is the number of step lengths tried at once. Searches start in turn at a random place and
    near the best point so far.
    """

    name = "sqp"
    state_type = SqpState

    def prepared(self, form: Formulation) -> Self:
        if len(form.variables) > MOST_VARIABLES:
            raise InputError(f"sqp takes at most {MOST_VARIABLES:,} variables, not {len(form.variables):,}; use cma-es")
        return super().prepared(form)

    def step(self, state: SqpState, search: Search, rng: Generator) -> Step[SqpState]:
        record = state.population[:1]
        if state.descent:
            work = state.descent.advance(state.rival, self.size, search)
        elif state.runs:
            work = new_descent(None if state.runs % 2 else record, self.size, search, rng)
        else:
            work = descend_from(record, self.size, search)
        outcome = yield from self._carry_out(work, search, rng)
        runs, rival = (state.runs, state.rival) if state.descent else (state.runs + 1, record)
        return SqpState(self._elite(state, outcome), outcome.result, runs, rival)


ALGORITHMS = [Sqp]
