"""A minimax run's archive, and the choice of its answer. All points are in the user's coordinates.

A design's value is only the worst that was found for it, so the lowest value may just be the least tested.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, distinct_rows

ROWS_KEPT = 2000  # of an island: many populations' worth of designs, and still quick to merge in every step


class MinimaxAnswer(NamedTuple):
    """The design that a run reports, and what the user must know about it."""

    worst: Population  # the design in its worst scenario: one row, or none
    safe: bool = True  # false if the design is known to fail in some scenario
    remark: str = ""


def worst_of_each(form: Formulation, parts: Sequence[Population], limit: int | None = ROWS_KEPT) -> Population:
    """For the designs that were evaluated last, the worst finite value and one failure, if there was any.

    A search can come back to a design that it had given up. This keeps what it found the first time.
    """
    pool = Population.join(parts)
    keys = np.column_stack([pool.x[:, : form.design_variables] + 0.0, pool.failed])
    order = np.lexsort((-pool.f[:, 0], *keys.T))
    keys = keys[order]
    firsts = np.flatnonzero(np.concatenate([[True], (keys[1:] != keys[:-1]).any(axis=1)])[: len(pool)])
    latest = np.maximum.reduceat(order, firsts)
    return pool[order[firsts][np.argsort(latest)][-(limit or len(pool)) :]]


def safest_design(
    form: Formulation, found: Sequence[Population], archives: Sequence[Population], exhausted: bool
) -> MinimaxAnswer:
    """Each of `found` holds an island's best design in the scenarios that it has met, and where it surely fails.

    `exhausted` says that every design has met every scenario.
    """
    known = worst_of_each(form, [*archives, *found], None)
    values, failures = known[~known.failed], known[known.failed]
    found = [part for part in found if not part.failed.all()]
    if not len(values):
        return MinimaxAnswer(values)
    remark = ""
    if not found or (exhausted and 2 * _designs(form) <= ROWS_KEPT):
        rows, condemned = np.arange(len(values)), failures
        trusted = np.ones(len(rows), dtype=bool)
        remark = "" if exhausted else " No design has been tested yet, so the worst case may be far worse."
    else:
        rows = np.array([_rows_of(form, values, part.x[0])[0] for part in found])
        condemned = Population.join([part[part.failed] for part in found])
        # An audit starts with the same scenarios on every island. A design that has not had one does not compete.
        met = np.array([len(distinct_rows(part.x)) for part in found])
        trusted = 2 * met >= met.max()
    doomed = {design.tobytes() for design in condemned.x[:, : form.design_variables] + 0.0}
    unsafe = np.array([design.tobytes() in doomed for design in values.x[rows, : form.design_variables] + 0.0])
    winner = np.lexsort((values.f[rows, 0], ~trusted, unsafe))[0]
    worst = values[rows[[winner]]]
    if unsafe[winner]:
        scenario = condemned.x[_rows_of(form, condemned, worst.x[0])[0], form.design_variables :]
        remark += (
            f" No design was found that works in every scenario: this one fails in {scenario.tolist()}, "
            "and its value leaves failures out."
        )
    elif len(_rows_of(form, failures, worst.x[0])):
        remark += " Some evaluations of this design failed, and its value leaves them out."
    return MinimaxAnswer(worst, not unsafe[winner], remark)


def _rows_of(form: Formulation, points: Population, point: Array) -> Array:
    """The rows that have this point's design."""
    return np.flatnonzero((points.x == point)[:, : form.design_variables].all(axis=1))


def _designs(form: Formulation) -> int:
    """How many there are, in a finite space."""
    spans = (form.variables.last - form.variables.first)[: form.design_variables]
    return math.prod(int(span) + 1 for span in spans)
