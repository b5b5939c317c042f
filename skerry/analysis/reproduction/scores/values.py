"""Scores that need only the values of a run."""

import math

import numpy as np

from skerry.analysis.reproduction.runs import Run
from skerry.analysis.reproduction.scores import Score
from skerry.errors import InputError
from skerry.problems.population import Array


def value(run: Run) -> float:
    return run.fun if run.feasible else math.nan


def error(run: Run, optimum: float | None = None) -> float:
    return (value(run) - _optimum(run, optimum)) * run.form.sign


def error_curve(run: Run, optimum: float | None = None) -> Array:
    """The error of the best feasible point so far, after each evaluation."""
    values = np.where(run.history.violation == 0, run.history.f[:, 0], np.inf)
    return np.minimum.accumulate(values) - _optimum(run, optimum) * run.form.sign


def _optimum(run: Run, given: float | None) -> float:
    if given is not None:
        return given
    if run.problem.optimum is None:
        raise InputError("this problem's optimum is not known; give optimum in score_settings")
    return run.problem.optimum.fun


SCORES = {
    "value": Score(value, better="as-objective"),
    "error": Score(error),
    "error-curve": Score(error_curve, history=True),
    "feasible": Score(lambda run: run.feasible, better="higher"),
    "evaluations": Score(lambda run: run.result.nfev),
}
