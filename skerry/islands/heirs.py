"""Which reused rows start a population. All points are in the user's coordinates."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms import ranking
from skerry.islands.archives.minimax import worst_of_each
from skerry.islands.archives.niching.optima import distinct_optima
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, row_keys
from skerry.problems.reused import Reused

MODEL_ROWS = 10_000  # a tenth of that if they have named outputs, whose margins take time to work out
GREED = 3  # the power by which the rows that start a population crowd towards the best
MOST_RANDOM = 0.5  # of a population, where the rows cover only part of the box, as after its bounds were widened


class Heirs(NamedTuple):
    ranked: Array  # best first
    covered: float  # the share of the box that all rows span
    spaced: bool  # whether to take them from all ranks

    @staticmethod
    def of(form: Formulation, points: Population, given: Array, count: int, survey: Population | None) -> "Heirs":
        """For `count` places in all, beside the user's `given` points. A niching run has a `survey` of the `points`."""
        covered = _covered(form, points.x)
        if survey is not None:  # else the neighbours of the best optimum would crowd out the others
            points = distinct_optima(form, [], [survey])
        elif form.scenario_variables and len(points):  # else the mildest scenario would make the best design
            points = worst_of_each(form, [points], None)
        points = _first_fronts(points[~points.failed], count) if form.objectives > 1 else points[~points.failed]
        ranked, known = points.x[ranking.best_first(points)], set(row_keys(given))
        ranked = ranked[np.array([key not in known for key in row_keys(ranked)], dtype=bool)]
        return Heirs(ranked, covered, form.objectives == 1 and survey is None)

    def dealt(self, island: int, islands: int, room: int) -> Array:
        ranked, room = self.ranked[island::islands], max(room, 0)
        room -= int(room * min(1 - self.covered, MOST_RANDOM))
        if len(ranked) > room > 0 and self.spaced:
            # The best alone lie close together, and would leave a population no room to move.
            ranks = np.arange(room) + (len(ranked) - room) * np.linspace(0, 1, room) ** GREED
            ranked = ranked[ranks.astype(int)]
        return ranked[:room]


def for_models(form: Formulation, reused: Reused) -> Population:
    """The best rows and an even choice of the others, in search coordinates. Some may lie outside the bounds."""
    points = form.variables.encode(reused.x, clipped=False)
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if len(rows) > (most := MODEL_ROWS // (10 if form.goals else 1)):
        ranked = form.population(reused.x[rows], reused.values[rows])
        best = rows[np.lexsort((ranked.f[:, 0], ranked.violation))[: most // 2]]
        rows = np.union1d(best, rows[np.linspace(0, len(rows) - 1, most // 2).astype(int)])
    known = reused.points(form, rows)
    return known.at(points[rows])[ranking.best_first(known) if form.objectives == 1 else slice(None)]


def _covered(form: Formulation, x: Array) -> float:
    variables = form.variables
    if len(x) < 2:
        return 0.0
    width = variables.upper - variables.lower
    # Even points drawn from the whole range fall short of its ends.
    spans = (np.ptp(variables.encode(x), axis=0) + variables.discrete) * (len(x) + 1) / (len(x) - 1)
    return float(np.minimum(spans[width > 0] / width[width > 0], 1).prod())


def _first_fronts(points: Population, count: int) -> Population:
    """Without the feasible points that `count` others outrank, since ranking them all takes quadratic time."""
    rest = np.flatnonzero(points.violation == 0)
    most = len(rest) - count
    while len(rest) > max(most, 0):
        rest = rest[~ranking.non_dominated(points.f[rest])]
    return points[np.delete(np.arange(len(points)), rest)]
