"""What a fit keeps for its standard errors: points with their residuals, at many distances from the best.

Near points may differ by rounding alone, and far ones show curvature. Which lie between is known only at the end.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.threads import one_thread
from skerry.problems.formulation import Formulation
from skerry.problems.named import residual_table
from skerry.problems.population import Array, Population, distinct_rows

SHELL_RATIO = 10**0.5  # of a shell's outer radius to its inner one
LIKELIEST_RADIUS = 1e-3  # in the unit cube. Where room is short, the shells nearest to this are filled first
FULL_SHELLS = 12  # for which there is room, unless the residuals are many
MOST_IN_A_SHELL = 100  # unless a linear model needs more
MOST_RESIDUALS = 8_000_000  # of all points together: 64 MB
LEAST_SHELLS = 3  # for which there is room in any case
BACKLOG = 0.25  # the share of the room that is left for new points, since thinning out a few costs as much as many


def offsets(form: Formulation, x: Array, centre: Array) -> tuple[Array, Array]:
    """The rows that have the centre's discrete values, and their steps from it in the unit cube."""
    variables = form.variables
    rows = np.flatnonzero((x == centre)[:, variables.discrete].all(axis=1))
    steps = variables.encode(x[rows]) - variables.encode(centre[None])
    free = continuous(form)
    return rows, steps[:, free] / (variables.upper - variables.lower)[free]


def continuous(form: Formulation) -> Array:
    variables = form.variables
    return np.flatnonzero(~variables.discrete & (variables.lower < variables.upper))


def updated(
    form: Formulation, old: Population | None, new: Sequence[Population], outputs: Mapping[int, bytes]
) -> Population | None:
    """All points are in the user's coordinates and in order of asking. The `new` ones have their `outputs` by id."""
    fresh = Population.join([form.nobody(), *new])
    if not len(fresh := fresh[~fresh.failed]):
        return old

    def completed(points: Population) -> Population:
        assert points.ids is not None
        points.residuals = residual_table(form, points, [outputs.get(id) for id in points.ids.tolist()])
        return points

    # Residuals are worked out only for the points that stay.
    old = completed(fresh[:1])[:0] if old is None else old
    assert old.residuals is not None
    most = room(form, old.residuals.shape[1])
    if len(old) + len(fresh) > most:
        rows = _worth_keeping(form, Population.join([bare(old), fresh]), int(most * (1 - BACKLOG)))
        old, fresh = old[rows[rows < len(old)]], fresh[rows[rows >= len(old)] - len(old)]
    return Population.join([old, completed(fresh)]) if len(fresh) else old


def bare(points: Population) -> Population:
    return Population(points.x, points.f, points.g, points.violation)


def room(form: Formulation, residuals: int) -> int:
    linear, quadratic = _quotas(len(continuous(form)))
    return max(LEAST_SHELLS * linear, min(FULL_SHELLS * quadratic, MOST_RESIDUALS // residuals))


def _quotas(dimension: int) -> tuple[int, int]:
    """The points of a shell that determine a linear model and a quadratic one, and leave enough to check it."""
    linear = 2 * dimension + 4
    return linear, max(linear, min(3 * (dimension + 1) * (dimension + 2) // 4 + 4, MOST_IN_A_SHELL))


def _worth_keeping(form: Formulation, points: Population, count: int) -> Array:
    """At most `count` rows, in their order.

    A restart may close in on another minimum, and win only at its very end. So the best of the newest points has
    shells too.
    """
    linear = _quotas(len(continuous(form)))[0]
    first_new = max(len(points) - linear, 0)
    best, leader = ranking.best_first(points)[0], first_new + ranking.best_first(points[first_new:])[0]
    with one_thread():
        own, others = (_by_worth(form, points.x, centre, count) for centre in (best, leader))
    share = count // 4
    wanted = np.concatenate([[best, leader], own[: count - share], others[:share], own[count - share :]])
    return np.sort(wanted[distinct_rows(wanted[:, None])][:count])


def around(form: Formulation, x: Array, centre: int, count: int) -> Array:
    """At most `count` rows, with the centre's, in their order."""
    with one_thread():
        return np.sort(np.append(_by_worth(form, x, centre, count)[: count - 1], centre))


def _by_worth(form: Formulation, x: Array, centre: int, count: int) -> Array:
    """First each shell's points for a linear model, then those for a quadratic one, and then more of each in turn."""
    rows, steps = offsets(form, x, x[centre])
    radii = np.linalg.norm(steps, axis=1)
    rows, steps, radii = rows[radii > 0], steps[radii > 0], radii[radii > 0]
    shells = np.rint(np.log(radii / LIKELIEST_RADIUS) / np.log(SHELL_RATIO))
    linear, quadratic = _quotas(steps.shape[1])
    ranks = np.full(len(rows), np.inf)
    for shell in np.unique(shells):
        members = np.flatnonzero(shells == shell)
        spread = _spread(steps[members] / radii[members, None], min(2 * quadratic, count))
        ranks[members[spread]] = np.arange(len(spread))
    turns = np.where(ranks < linear, 0, np.where(ranks < quadratic, 1, ranks))
    return rows[np.lexsort((ranks, shells, np.abs(shells), turns))[: np.isfinite(ranks).sum()]]


def _spread(directions: Array, count: int) -> Array:
    """Rows in order, each the one about whose direction the earlier ones say least: a greedy D-optimal design."""
    table = 1e3 * np.column_stack([directions, np.ones(len(directions))])  # large, as nothing is known at first
    order = np.empty(min(count, len(table)), dtype=np.intp)
    for place in range(len(order)):
        gains = np.einsum("ij,ij->i", table, table)
        order[place] = row = gains.argmax()
        chosen, gain = table[row].copy(), gains[row]
        table[row] = 0.0
        table -= np.outer(table @ chosen, chosen * ((1 - (1 + gain) ** -0.5) / gain))
    return order
