"""From the arguments `residuals` and `data` to a problem's goals."""

from collections.abc import Collection
from typing import Any

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.expressions import Term, Values, parsed, shown
from skerry.problems.fit import RESIDUALS, Fit
from skerry.problems.fit_data import Measurements, read_data
from skerry.problems.goals import MOST_GOALS, Goals, texts

MOST_RESIDUALS = 10**7


def flat_goals(residuals: Any, inequalities: int, equalities: int, given: list[str]) -> Goals:
    """A flat list's parts become outputs with names, so that all fits go one way."""
    count = checks.whole_number("residuals", residuals, 1, MOST_RESIDUALS)
    if inequalities + equalities > MOST_GOALS:
        raise InputError(f"a fit may have {MOST_GOALS:,} constraints; return a vector by name, and constrain that")
    if RESIDUALS in given:
        raise InputError(f"a fit keeps its residuals under the name {RESIDUALS!r}; rename the variable or case's value")
    constraints = [f"inequality_{number} <= 0" for number in range(inequalities)]
    constraints += [f"equality_{number} == 0" for number in range(equalities)]
    return Goals.checked((), (), constraints, given, Fit((RESIDUALS,), count))


def named_goals(
    residuals: Any, data: Any, constraints: Any, given: list[str], outputs: Collection[str] | None, cases: list[str]
) -> Goals:
    """`outputs` are a program's. Those of a function are not known before it has run."""
    if not isinstance(residuals, str | list | tuple) or not residuals:
        raise InputError(
            'residuals must be their number, or an expression such as "flow - measured", or a list of expressions, '
            f"not {repr(residuals)[:200]}"
        )
    expressions = texts("residuals", residuals)
    for text in expressions:
        if parsed(text).is_condition or not parsed(text).names:
            raise InputError(f'the residuals {shown(text)} must be arithmetic on names, as "flow - measured" is')
    found = Measurements({}, [])
    if data is not None:
        names = Goals.checked((), (), constraints, given, Fit(expressions)).names
        taken = dict.fromkeys(given, "a variable or a case's value") | dict.fromkeys(outputs or (), "an output")
        found = read_data(data, names, taken, cases)
    fit = Fit.of(expressions, 0, *found)
    for term in fit.terms:
        if found.columns.keys() >= set(term.names):
            raise InputError(
                f"the residuals {shown(term.text)} read only the data, so no variable can change them. If an output "
                "has the name of a column, rename one of the two"
            )
        _check_data(term, fit.data(None))
    return Goals.checked((), (), constraints, given, fit)


def _check_data(term: Term, data: Values) -> None:
    """A sigma of 0, or the logarithm of a count of 0, would fail every evaluation."""
    for part, divides in term.parts():
        if part.names and data.keys() >= set(part.names):
            try:
                column = part(data)[0]
            except ValueError as error:
                raise InputError(f"the residuals {shown(term.text)} do not suit the data: {error}") from None
            for row in np.flatnonzero(~np.isfinite(column) | ((column == 0) & divides))[:1]:
                raise InputError(
                    f"the residuals {shown(term.text)} {'divide by' if divides else 'need'} {part.text}, which is "
                    f"{column[row]:g} in measurement {row + 1} of the data; mend it, or remove that row"
                )
