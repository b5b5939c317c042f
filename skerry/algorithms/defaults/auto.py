"""The default algorithm. It is chosen from the problem alone, never from the number of workers."""

from typing import Any

from skerry.algorithms.base import Algorithm
from skerry.algorithms.defaults.fronts.portfolio import MOST_MEMBERS
from skerry.algorithms.registry import create
from skerry.problems.formulation import Formulation

MINIMAX_POPULATION = 40  # gets further than the published 100 on equal budgets
# DE's published settings suit budgets of 10,000 evaluations a variable. These get further on small ones.
ASYNC_DE = {"strategy": "current-to-best-1", "scale": 0.7, "crossover_rate": 0.8}
ASYNC_MEMBERS_PER_VARIABLE = 4
ASYNC_LEAST_MEMBERS, ASYNC_MOST_MEMBERS = 20, 100


def choose(form: Formulation, population: int | None) -> Algorithm[Any]:
    if form.scenario_variables:
        return create("mmde", population=population or MINIMAX_POPULATION)
    if form.objectives > 1:
        return create("pareto-portfolio" if (population or 0) <= MOST_MEMBERS else "nsga2", population=population)
    return create("portfolio", population=population)


def choose_steady(form: Formulation, population: int | None) -> Algorithm[Any]:
    """For the async schedule, which needs a method that can use each value as it comes."""
    if form.scenario_variables:
        return choose(form, population)  # there is none, and the plan says so
    if form.objectives > 1:
        return create("acgde-moead", population=population)
    size = min(max(ASYNC_MEMBERS_PER_VARIABLE * len(form.variables), ASYNC_LEAST_MEMBERS), ASYNC_MOST_MEMBERS)
    return create("de", population=population or size, **ASYNC_DE)
