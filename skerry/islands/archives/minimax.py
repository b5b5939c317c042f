"""A minimax run's archive, and the choice of its answer. All points are in the user's coordinates.

A design's value is only the worst that was found for it, so the lowest value may just be the least tested.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skerry.problems.formulation import Formulation
from skerry.problems.population import NO_ID, Array, Population, distinct_rows, row_keys

ROWS_KEPT = 2000  # of an island: many populations' worth of designs, and still quick to merge in every step
REFUTED_KEPT = 20_000  # older designs that broke a constraint, without outputs: those of about a million evaluations
SAME_POINT = 1e-14  # relative; a starting point keeps digits that the search's own coordinates round


class MinimaxAnswer(NamedTuple):
    """The design that a run reports, and what the user must know about it."""

    worst: Population  # one row of `worst_of_each`, or none
    safe: bool = True  # false if the design is known to fail in some scenario
    remark: str = ""


def worst_of_each(
    form: Formulation, parts: Sequence[Population], limit: int | None = ROWS_KEPT, pinned: Array | None = None
) -> Population:
    """For the designs that were evaluated last, and those of the `pinned` points, the worst case and one failure.

    The worst case has the scenario, violation and id of the evaluation that violates most, or else has the highest
    value. Its `f` and each entry of its `g` are the worst of any scenario.

    A search can come back to a design that it had given up. This keeps what it found the first time.
    """
    pool, split = Population.join(parts), form.design_variables
    keys = np.column_stack([pool.x[:, :split] + 0.0, pool.failed])
    order = np.lexsort((-pool.f[:, 0], -pool.violation, *keys.T))
    keys = keys[order]
    firsts = np.flatnonzero(np.concatenate([[True], (keys[1:] != keys[:-1]).any(axis=1)])[: len(pool)])
    worst = pool[order[firsts]]
    if form.constraints and len(pool):
        high, low = (extreme.reduceat(pool.g[order], firsts) for extreme in (np.maximum, np.minimum))
        g = np.where((np.arange(form.constraints) >= form.inequalities) & (-low > high), low, high)
        worst = Population(worst.x, np.maximum.reduceat(pool.f[order], firsts), g, worst.violation, ids=worst.ids)
    worst = worst[np.argsort(np.maximum.reduceat(order, firsts))]
    return worst if limit is None or len(worst) <= limit else _thinned(worst, limit, pinned, split)


def _thinned(worst: Population, limit: int, pinned: Array | None, split: int) -> Population:
    """A design that has met every scenario is never evaluated again, yet the answer needs its evaluation."""
    kept = np.arange(len(worst)) >= len(worst) - limit
    if pinned is not None:
        designs = set(row_keys(pinned[:, :split]))
        near = np.flatnonzero(~kept & np.isin(worst.x[:, :split], pinned[:, :split]).all(axis=1))
        kept[near] = [key in designs for key in row_keys(worst.x[near, :split])]
    refuted = np.flatnonzero(~kept & (worst.violation > 0) & ~worst.failed)[-REFUTED_KEPT:]
    thinned = worst[np.concatenate([refuted, np.flatnonzero(kept)])]
    if thinned.ids is not None:
        thinned.ids[: len(refuted)] = NO_ID
    return thinned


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
    winner = np.lexsort((values.f[rows, 0], values.violation[rows], ~trusted, unsafe))[0]
    worst = _with_id(values[rows[[winner]]], values)
    if worst.violation[0]:
        remark += " No design was found that meets the constraints in every scenario; this is the least violating."
    if unsafe[winner]:
        scenario = condemned.x[_rows_of(form, condemned, worst.x[0])[0], form.design_variables :]
        remark += (
            f" No design was found that works in every scenario: this one fails in {scenario.tolist()}, "
            "and its value leaves failures out."
        )
    elif len(_rows_of(form, failures, worst.x[0])):
        remark += " Some evaluations of this design failed, and its value leaves them out."
    return MinimaxAnswer(worst, not unsafe[winner], remark)


def _with_id(worst: Population, known: Population) -> Population:
    """A starting point's evaluation is archived under the user's digits."""
    if worst.ids is not None and known.ids is not None and worst.ids[0] == NO_ID:
        same = np.isclose(known.x, worst.x, rtol=SAME_POINT, atol=0).all(axis=1)
        for row in np.flatnonzero(same & (known.ids != NO_ID) & (known.violation == worst.violation[0]))[:1]:
            worst.ids = known.ids[[row]]
    return worst


def _rows_of(form: Formulation, points: Population, point: Array) -> Array:
    """The rows that have this point's design."""
    return np.flatnonzero((points.x == point)[:, : form.design_variables].all(axis=1))


def _designs(form: Formulation) -> int:
    """How many there are, in a finite space."""
    spans = (form.variables.last - form.variables.first)[: form.design_variables]
    return math.prod(int(span) + 1 for span in spans)
