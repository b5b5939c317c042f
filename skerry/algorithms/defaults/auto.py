"""The default algorithm. It is chosen from the problem alone, never from the number of workers."""

from typing import Any

from skerry.algorithms.base import Algorithm
from skerry.algorithms.defaults.fronts.portfolio import MOST_MEMBERS
from skerry.algorithms.registry import create
from skerry.problems.formulation import Formulation


def choose(form: Formulation, population: int | None, schedule: str) -> Algorithm[Any]:
    if form.scenario_variables:
        return create("minimax-portfolio", population=population)
    if form.objectives > 1:
        crowded = "acgde-moead" if schedule == "async" else "nsga2"
        return create("pareto-portfolio" if (population or 0) <= MOST_MEMBERS else crowded, population=population)
    return create("portfolio", population=population)


def was_chosen(name: str, schedule: str) -> bool:
    """Whether release 0.1.0 would have chosen that method, where `choose` no longer does."""
    return name == "mmde" or (schedule == "async" and name in ("de", "acgde-moead"))
