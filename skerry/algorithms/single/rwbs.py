"""Repeated weighted boosting search, and its forms for discrete variables (Page, Chen, Harris and White 2012)."""

import itertools
from collections import abc
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import boosting, ranking
from skerry.algorithms.base import Algorithm, Solves, State, Step
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, distinct_rows

Asking: TypeAlias = abc.Generator[Array, Population, Population]

CONSTRAINT_METHODS = ("feasibility", "death", "penalty", "repair")
_TRIES = 3  # to redraw or repair an infeasible point; each costs an evaluation


@dataclass(frozen=True, kw_only=True)
class Rwbs(Algorithm[State]):
    """Repeated weighted boosting search: a weighted mean or its mirror image replaces the worst member.

    After `steps` such steps, or once a mean and its mirror are within `stop_distance` in the box scaled to a
    unit cube, all members but the best are drawn anew.

    Two defaults depart from the paper. Each step tries several `pairs` of mean and mirror (4 for a population
    of 11), which fills more workers and gets further; the paper has `pairs=1`. Costs are counted from the best
    member's, so a constant added to the objective changes nothing; the paper has `offset_free=False`.

    `constraints` is one of the following. The last three are the paper's.

    - "feasibility": an infeasible point costs more than any feasible member, and more the more it violates.
    - "death": an infeasible mean or mirror is discarded, and an infeasible random member is redrawn.
    - "penalty": the cost is the objective plus `penalty` times the violation.
    - "repair": as "death", but the point first moves towards the best member, onto the estimated boundary.
    """

    name = "rwbs"
    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS

    steps: int = 15
    stop_distance: float = 1e-3
    pairs: int | None = None
    offset_free: bool = True
    constraints: str = "feasibility"
    penalty: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            steps=checks.whole_number("steps", self.steps, 1, 10_000),
            stop_distance=checks.real_number("stop_distance", self.stop_distance, 0),
            offset_free=checks.flag("offset_free", self.offset_free),
            constraints=checks.choice("constraint method", self.constraints, CONSTRAINT_METHODS),
            penalty=checks.real_number("penalty", self.penalty, positive=True),
        )
        if self.pairs is not None:
            self._set(pairs=checks.whole_number("pairs", self.pairs, 1, 10_000))
        if self.pairs and self.population and self.pairs >= self.population:
            raise InputError(
                f"{self.pairs} pairs would replace all {self.population} members at once. "
                "Lower pairs to about a third of the population, or raise that"
            )

    @property
    def least_size(self) -> int:
        return 2

    def default_size(self, form: Formulation) -> int:
        return max(11, (self.pairs or 0) * 11 // 4)

    def prepared(self, form: Formulation) -> Self:
        if form.equalities and self.constraints in ("death", "repair"):
            raise InputError(
                f'constraints="{self.constraints}" needs random points to be feasible, which equalities rule out. '
                'Use "feasibility" or "penalty"'
            )
        sized = super().prepared(form)
        return replace(sized, pairs=self.pairs or min(max(1, sized.size * 4 // 11), 10_000))

    @property
    def parallelism(self) -> int:
        return 2 * (self.pairs or 1)

    def order(self, state: State, pool: Population, search: Search) -> Array:
        return self._best_first(pool)

    def start(self, search: Search, rng: Generator) -> Step[State]:
        members = yield self._placed(search.first_points(self.size, rng), search)
        return State(members)

    def step(self, state: State, search: Search, rng: Generator) -> Step[State]:
        """A generation. It ends with the next one's members, so that migrants join those."""
        members, weights = state.population, np.full(self.size, 1 / self.size)
        pairs, extras = self.parallelism // 2, members[:0]
        evenness = min(1.0, 4 / pairs)  # even means of a large population would all be nearly the same point
        for _ in range(self.steps):
            weights = boosting.reweighed(weights, self._costs(members), offset_free=self.offset_free)
            best = members[self._best_first(members)[:1]]
            extras = yield from self._extras(members, extras, search)
            if len(extras):
                members = Population.join([members, extras])
                weights = np.concatenate([weights, np.full(len(extras), 1 / self.size)])
            points = boosting.means_and_mirrors(members.x, weights, best.x[0], pairs, search, rng, evenness=evenness)
            trials = yield self._placed(points, search)
            mean, mirror = search.unit(trials.x[[0, pairs]])
            members = yield from self._replaced(members, trials, best, search)
            if len(extras):
                kept = np.sort(self._best_first(members)[: self.size])
                members, weights = members[kept], weights[kept]
            if np.sqrt(((mean - mirror) ** 2).sum()) < self.stop_distance:
                break
        fresh = yield from self._fresh(search, rng)
        return State(Population.join([members[self._best_first(members)[:1]], fresh]))

    def _replaced(self, members: Population, trials: Population, best: Population, search: Search) -> Asking:
        """Each pair's winner in turn takes the place and weight of the worst member, even if it is worse."""
        strict = self.constraints in ("death", "repair") and best.violation[0] == 0
        if strict and self.constraints == "repair":
            trials = yield from self._repaired(trials, best, search)
        pool = Population.join([members, trials])
        order = self._best_first(pool)
        ranks = np.argsort(order)
        seats, winners = ranks[: len(members)], ranks[len(members) :].reshape(2, -1).min(axis=0)
        for winner in winners:
            if not strict or pool.violation[order[winner]] == 0:
                seats[seats.argmax()] = winner
        return pool[order[seats]]

    def _repaired(self, trials: Population, best: Population, search: Search) -> Asking:
        """The false-position method on the constraints' values. A linear boundary takes one evaluation."""
        for _ in range(_TRIES):
            rows = np.flatnonzero(trials.violation > 0)
            g = trials.g[rows]
            with np.errstate(all="ignore"):
                reach = np.where(g > 0, best.g / (best.g - g), 1.0).min(axis=1, initial=1.0)
            # It stops just short, so that rounding cannot leave it outside.
            reach = np.where(trials.failed[rows], 0.5, reach * (1 - 1e-6))
            # A best member on the boundary is itself the repaired point, and is not paid for again.
            apart = reach > 1e-6
            trials, rows, reach = trials.replaced(rows[~apart], best), rows[apart], reach[apart, None]
            if not len(rows):
                break
            moved = yield self._placed(search.clip(best.x + reach * (trials.x[rows] - best.x)), search)
            trials = trials.replaced(rows, moved)
        return trials

    def _fresh(self, search: Search, rng: Generator) -> Asking:
        fresh = yield self._placed(search.uniform(self.size - 1, rng), search)
        for _ in range(_TRIES if self.constraints in ("death", "repair") else 0):
            if len(rows := np.flatnonzero(fresh.violation > 0)):
                others = yield self._placed(search.uniform(len(rows), rng), search)
                wins = ranking.no_worse(others, fresh[rows])
                fresh = fresh.replaced(rows[wins], others[wins])
        return fresh

    def _best_first(self, points: Population) -> Array:
        if self.constraints == "penalty":
            return np.argsort(self._costs(points), kind="stable")
        return ranking.best_first(points)

    def _costs(self, points: Population) -> Array:
        """One number for each point; infinite for a failed one."""
        f, violation = points.f[:, 0], points.violation
        if not violation.any():
            return f
        feasible, failed = violation == 0, points.failed
        with np.errstate(over="ignore"):
            if self.constraints == "penalty":
                return f + self.penalty * violation
            if not feasible.any():
                return violation
            # Violations have no unit in common with the objective, so the worst adds the feasible members' range.
            worst, span = f[feasible].max(), np.ptp(f[feasible] / 2) or 1.0
            shares = np.where(failed, 0.0, violation) / (violation[~failed].max() or 1.0)
            return np.where(feasible | failed, f, worst + span * shares * 2)

    def _placed(self, points: Array, search: Search) -> Array:
        return points

    def _extras(self, members: Population, known: Population, search: Search) -> Asking:
        """Points that join the members for one step. `known` are those of the step before."""
        yield from ()
        return known


@dataclass(frozen=True, kw_only=True)
class NearestNeighbourRwbs(Rwbs):
    """Weighted boosting search for discrete and mixed variables: each new point moves to the nearest allowed one.

    In `rwbs` only the objective sees rounded values; here the members hold them too. The settings are the same.
    """

    name = "nnrwbs"

    def _placed(self, points: Array, search: Search) -> Array:
        return search.form.variables.snap(points)


@dataclass(frozen=True, kw_only=True)
class EmbeddedHullRwbs(NearestNeighbourRwbs):
    """Weighted boosting search in which the corners of the members' bounding box join each step.

    The paper leaves this form incomplete and untested, and `nnrwbs` is usually better. Here a corner is evaluated,
    weighs as much as an average member, and stays if it beats one. Up to `all_corners_up_to` free variables all
    corners are used; beyond that, only the lowest and the highest. The other settings are those of `rwbs`.
    """

    name = "ehrwbs"

    all_corners_up_to: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(all_corners_up_to=checks.whole_number("all_corners_up_to", self.all_corners_up_to, 0, 12))

    def _extras(self, members: Population, known: Population, search: Search) -> Asking:
        ends = self._placed(np.array([members.x.min(axis=0), members.x.max(axis=0)]), search)
        corners = ends
        if np.count_nonzero(search.width) <= self.all_corners_up_to:
            corners = np.array(list(itertools.product(*map(np.unique, ends.T))))
        held = self._placed(members.x, search)
        rows = distinct_rows(np.vstack([held, corners]))
        corners = corners[rows[rows >= len(held)] - len(held)]
        # The box often stays as it was, and its corners are not paid for again.
        matches = (corners[:, None] == known.x).all(axis=2)
        unknown, known = corners[~matches.any(axis=1)], known[matches.any(axis=0)]
        return Population.join([known, (yield unknown)]) if len(unknown) else known


ALGORITHMS = [Rwbs, NearestNeighbourRwbs, EmbeddedHullRwbs]
