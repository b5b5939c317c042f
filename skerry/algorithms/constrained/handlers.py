"""Three ways of weighing constraints against objectives (Qu 2011, section 5.2.1).

A handler rewrites a pool of points, and any selection by the feasibility rules can then run on the outcome.
The handlers know nothing of the method that calls them, and take any number of objectives.
"""

from dataclasses import dataclass

import numpy as np

from skerry import checks
from skerry.algorithms.base import State
from skerry.algorithms.multi.parts import normalised
from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

HANDLERS = ("feasibility", "epsilon", "penalty")
_POWER = 5  # of epsilon's decline


def relative_violation(pool: Population, form: Formulation) -> Array:
    """The sum of each constraint's excess over its worst in the pool, so that their units do not matter."""
    excess = np.where(pool.failed[:, None], 0.0, form.excess(pool.g))
    worst = excess.max(axis=0, initial=0.0)
    total = (excess / np.where(worst > 0, worst, 1.0)).sum(axis=1)
    total = np.maximum(total, np.finfo(float).tiny * (pool.violation > 0))  # an underflow must not look feasible
    return np.where(pool.failed, np.inf, total)


def feasibility_first(pool: Population, violation: Array) -> Population:
    """Every infeasible point stands behind all feasible ones, by its violation."""
    return Population(pool.x, pool.f, pool.g, violation)


def epsilon_constraint(pool: Population, violation: Array, epsilon: float) -> Population:
    """The same, except that a violation up to `epsilon` counts as none."""
    return feasibility_first(pool, np.where(violation <= epsilon, 0.0, violation))


def adaptive_penalty(pool: Population, violation: Array) -> Population:
    """An infeasible point can beat a feasible one. The fewer are feasible, the more its violation weighs."""
    feasible, broken = violation == 0, (violation > 0) & ~pool.failed
    if not feasible.any() or not broken.any():
        return feasibility_first(pool, violation)
    scores, share = normalised(pool.f), feasible.mean()
    z, v = scores[broken], violation[broken, None]
    scores[broken] = np.hypot(z, v) + (1 - share) * v + share * z
    return Population(pool.x, scores, pool.g, np.where(broken, 0.0, violation))


def first_epsilon(violation: Array) -> float:
    """The violation that admits a fifth of the infeasible points; 0 if there are none."""
    positive = np.sort(violation[(violation > 0) & np.isfinite(violation)])
    return float(positive[(len(positive) - 1) // 5]) if len(positive) else 0.0


def checked_until(value: object) -> float:
    return checks.real_number("epsilon_until", value, most=1, positive=True)


@dataclass(frozen=True)
class Handled(State):
    """The state of a method that weighs its constraints by a `Handler`."""

    first_epsilon: float = 0.0  # from the first population; only the epsilon constraint uses it


@dataclass(frozen=True)
class Handler:
    """Owns one way of weighing constraints against objectives, with its settings."""

    name: str  # one of `HANDLERS`
    until: float = 1.0  # the share of the budget at which epsilon reaches 0

    def first_state(self, population: Population, search: Search) -> Handled:
        if self.name != "epsilon":
            return Handled(population)
        return Handled(population, first_epsilon(relative_violation(population, search.form)))

    def epsilon(self, state: Handled, search: Search) -> float:
        return state.first_epsilon * max(1 - search.spent / search.budget / self.until, 0.0) ** _POWER

    def rewritten(self, state: Handled, pool: Population, search: Search) -> Population:
        violation = relative_violation(pool, search.form)
        if self.name == "epsilon":
            return epsilon_constraint(pool, violation, self.epsilon(state, search))
        return adaptive_penalty(pool, violation) if self.name == "penalty" else feasibility_first(pool, violation)
