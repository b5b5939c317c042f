"""The default algorithm. It is chosen from the problem alone, never from the number of workers."""

from typing import Any

from skerry.algorithms.base import Algorithm
from skerry.algorithms.registry import create
from skerry.problems.formulation import Formulation


def choose(form: Formulation, population: int | None) -> Algorithm[Any]:
    if form.scenario_variables:
        return create("mmde", population=population or 40)  # gets further than the published 100 on equal budgets
    if form.objectives > 1:
        return create("pareto-portfolio" if (population or 0) <= 2000 else "nsga2", population=population)
    return create("portfolio", population=population)


def choose_steady(form: Formulation, population: int | None) -> Algorithm[Any]:
    """For the async schedule, which needs a method that can use each value as it comes."""
    if form.scenario_variables:
        return choose(form, population)  # there is none, and the plan says so
    if form.objectives > 1:
        return create("acgde-moead", population=population)
    # DE's published settings suit budgets of 10,000 evaluations a variable. These get further on small ones.
    size = population or min(max(4 * len(form.variables), 20), 100)
    return create("de", population=size, strategy="current-to-best-1", scale=0.7, crossover_rate=0.8)
