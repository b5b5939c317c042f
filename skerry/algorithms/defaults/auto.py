"""The default algorithm. It is chosen from the problem alone, never from the number of workers."""

from typing import Any

from skerry.algorithms.base import Algorithm
from skerry.algorithms.defaults.fronts.portfolio import MOST_MEMBERS
from skerry.algorithms.registry import create
from skerry.problems.formulation import Formulation


def choose(form: Formulation, population: int | None) -> Algorithm[Any]:
    if form.scenario_variables:
        return create("minimax-portfolio", population=population)
    if form.objectives > 1:
        return create("pareto-portfolio" if (population or 0) <= MOST_MEMBERS else "nsga2", population=population)
    return create("portfolio", population=population)
