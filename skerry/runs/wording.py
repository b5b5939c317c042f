"""The words for an answer's values, which the terminal and the report share. Each fits on a line."""

import math
from typing import Any

import numpy as np

from skerry.algorithms.studies import is_study
from skerry.problems.goals import WANTED
from skerry.runs.answer import Answer, ConstraintValue
from skerry.runs.widths import Stage
from skerry.text import visible

LONGEST_NAME = 80
_DIGITS = 6
MEAN_WORDS = "the mean of fresh repeats"


def brief(name: str, most: int = LONGEST_NAME) -> str:
    name = visible(name)
    return name if len(name) <= most else f"{name[: most - 10]}\u2026{name[-9:]}"


def value_text(value: Any, digits: int = _DIGITS, elements: int = 6) -> str:
    """Of a variable or an output. A vector of more than so many `elements` gives its range."""
    if isinstance(value, str):
        return brief(value)
    if isinstance(value, int):
        return str(value).lower()
    if not np.ndim(value):
        return f"{value:.{digits}g}"
    if len(value) <= elements:
        return f"[{', '.join(value_text(element, digits) for element in value)}]"
    return f"{len(value):,} values, {np.fmin.reduce(value):.4g} to {np.fmax.reduce(value):.4g}"


def mean_text(value: float, error: float | None, digits: int = _DIGITS) -> str:
    """With its standard error, if it has one, and then to that error's second digit."""
    if error is None:
        return f"{value:.{digits}g}"
    if 0 < error < math.inf and 0 < abs(value) < math.inf:
        place = math.floor(math.log10(error)) - 1
        value, error = round(float(value), -place), round(error, -place)
    return f"{value:.10g} \u00b1 {error:.{_DIGITS if error >= 100 else 2}g}"


def parallel_text(stages: list[Stage]) -> str:
    """Empty if it was never set."""
    first, *later = stages
    if not later:
        return f"parallel {first.parallel}" if first.parallel else ""
    changes = [f"{stage.parallel} after {stage.evaluations:,} evaluations" for stage in later]
    return f"parallel {first.parallel or 'unset'} at first, {', '.join(changes)}"


def constants_title(answer: Answer) -> str:
    replaced = answer.constants.keys() & {key for _, values in answer.form.cases for key, _ in values}
    return "Constants, unless a case sets them" if replaced else "Constants"


def error_text(answer: Answer, name: str, error: float) -> str:
    """Of a fit's variable."""
    if name in answer.held:
        return f"{answer.held[name]}, so held fixed"
    return "unknown" if math.isnan(error) else "not fixed by the data" if math.isinf(error) else f"+/- {error:.3g}"


def errors_note(answer: Answer) -> str:
    """What a fit's standard errors mean, or why there are none."""
    errors = [error for name, error in answer.standard_errors.items() if name not in answer.held]
    if errors and is_study(answer.result.algorithm):
        return "A study gives no standard errors, as its best point is no minimum. Give it to a search as reuse."
    if any(map(math.isnan, errors)):
        return (
            "The standard errors are unknown: the points evaluated near the answer are too few, or their values too "
            "rough, to give every slope there. Raise the budget, let the model give more digits, or make a variable "
            "that has little effect a constant."
        )
    if any(map(math.isinf, errors)):
        return (
            "The data cannot fix every variable. Make one of those a constant, or add measurements that depend on it."
        )
    return "+/- is one standard error." * bool(errors)


def constraint_parts(constraint: ConstraintValue) -> tuple[str, str]:
    """What it is, and what is wanted: `41.2` and `at least 40`."""
    value, bound, words = constraint.value, constraint.bound, WANTED[constraint.relation]
    if math.isnan(bound):
        found = f"{100 * abs(constraint.margin):.3g}% {'inside' if constraint.met else 'off'}"
        return found, f"{words} {brief(constraint.bound_name or '')}"
    digits = _DIGITS
    while not constraint.met and digits < 17 and f"{value:.{digits}g}" == f"{bound:.{digits}g}":
        digits += 1  # a near miss must not read as a hit
    wanted = f"{words} {bound:.{digits}g}"
    if constraint.bound_name:
        wanted += f" ({brief(constraint.bound_name)})"
    elif constraint.tolerance:
        wanted = f"within {constraint.tolerance:.3g} of {bound:.{digits}g}"
    return f"{value:.{digits}g}", wanted


def constraint_text(constraint: ConstraintValue) -> str:
    found, wanted = constraint_parts(constraint)
    return f"{brief(constraint.name)} {found}, wanted {wanted}"


def place_text(case: str | None, element: int | None = None) -> str:
    parts = [f"in case {brief(case)}"] if case else []
    return " ".join(parts + [f"at element {element}"] * (element is not None))


def change_text(change: dict[str, Any]) -> str:
    """Of an entry in the run file's record of the model."""
    what = " in ".join(brief(text, 200) for text in (change["name"], change["file"]) if text)
    return f"{what} changed after {change['evaluations']:,} evaluations"
