"""Local searches on finite differences, one after another."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.base import Asking, State, Step
from skerry.algorithms.convergence import Convergence
from skerry.algorithms.cube import free_cube
from skerry.algorithms.defaults.one_objective.descent import Descent, descend_from
from skerry.algorithms.restarting import Restarting, best_of
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population
from skerry.trees import stored_as

MOST_VARIABLES = 1000  # an iteration costs their cube
HOP_LENGTHS = (0.06, 0.4)  # the least and the greatest deviation, as a share of the box: basins vary in size
DISCRETE_HOPS = 0.5  # the share of hops that change only discrete variables, which no descent can move
SAMPLES_PER_VARIABLE = 4  # from which a random start is picked; still small beside the descent's cost


def hops(point: Array, count: int, search: Search, rng: Generator) -> Array:
    """Points in the basins around `point`. Some of its variables move, by a distance drawn for the whole batch."""
    cube = free_cube(search)
    shape = (count, cube.dimension)
    if cube.discrete and rng.random() < DISCRETE_HOPS:
        moves = rng.choice([-1, 1], shape) * cube.grid_step  # to the next values of discrete variables only
    else:
        moves = rng.standard_normal(shape) * np.exp(rng.uniform(*np.log(HOP_LENGTHS)))
        moves = np.where(np.abs(moves) < cube.grid_step, np.sign(moves) * cube.grid_step, moves)
    turns = (rng.random(shape) + (moves == 0)).argsort(axis=1).argsort(axis=1)
    moving = turns < round(np.count_nonzero(moves[0]) ** rng.random())
    places = cube.places(point) + moving * moves
    points = cube.points(1 - np.abs(1 - np.abs(places)))  # reflected at the bounds
    if len(unordered := choices.columns(search)):  # every other option is next
        options = choices.options_of(np.tile(point, (count, 1)), search)
        changing = moving[:, np.searchsorted(cube.columns, unordered)]
        points = choices.with_options(points, choices.mutated(options, changing, search, rng), search)
    return points


def new_start(near: Population | None, batch: int, search: Search, rng: Generator) -> Asking[Population]:
    """For a local search: the best of a batch of points around `near`, or else from all over the box."""
    wide = batch * math.ceil(SAMPLES_PER_VARIABLE * free_cube(search).dimension / batch)
    sample = yield search.uniform(wide, rng) if near is None else hops(near.x[0], batch, search, rng)
    # A lower value is a better lead than feasibility, which the search will restore.
    lower = sample[sample.f[:, 0] < near.f[0, 0]] if near else sample[:0]
    return lower[:1] if lower and lower.violation.all() else best_of(sample)


def new_descent(near: Population | None, batch: int, search: Search, rng: Generator) -> Asking[Descent | None]:
    return (yield from descend_from((yield from new_start(near, batch, search, rng)), batch, search))


@dataclass(frozen=True)
class SqpState(State):
    """The best points so far, and the open descent."""

    descent: Descent | None = None  # None between two searches
    runs: int = 0
    incumbent: Population | None = stored_as("rival", default=None)  # as it was when the descent began
    convergence: Convergence = field(default_factory=Convergence)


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
        best = state.population[:1]
        if state.descent:
            work = state.descent.advance(state.incumbent, self.size, search)
        elif state.runs:
            work = new_descent(None if state.runs % 2 else best, self.size, search, rng)
        else:
            work = descend_from(best, self.size, search)
        done = yield from self._advance(work, search, rng)
        runs, incumbent = (state.runs, state.incumbent) if state.descent else (state.runs + 1, best)
        known = state.convergence.after(state.descent, done.run, search, separate=_is_separate(runs))
        return SqpState(self._elite(state, done), done.run, runs, incumbent, known)

    def _convergence(self, state: SqpState, search: Search) -> Convergence:
        return state.convergence.with_open([state.descent] * _is_separate(state.runs), search)


def _is_separate(run: int) -> bool:
    """Counted from 1. The others start near the best point."""
    return run == 1 or not run % 2


ALGORITHMS = [Sqp]
