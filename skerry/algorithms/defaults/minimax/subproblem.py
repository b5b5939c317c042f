"""The design within the trust region whose worst case is best on the model."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skerry.algorithms.cube import TINY
from skerry.algorithms.defaults.minimax.joint_model import JointModel, Peaks
from skerry.algorithms.defaults.minimax.pairs import apart
from skerry.algorithms.threads import one_thread
from skerry.problems.population import Array

DRAWS = 24  # designs that are sampled, so that SLSQP starts in the best basin; only they move discrete variables
EXCHANGES = 3  # rounds of solving, and adding the solution's worst scenarios
ITERATIONS, PRECISION = 12, 1e-4  # the model is only an estimate, so a rough solution will do
DIFFERENCE = 1e-2  # of the radius, for the model's gradients
PENALTY = 100.0  # on a side's excess, with both it and the value in units of their change over the region
CAUTION = 0.5  # standard errors by which a step stays inside each side
MOST_MARGIN = 0.1  # of a side's change over the region, or a doubtful model would allow no step
LEAST_MARGIN = 1e-4  # of a side's spread, so that a later audit does not refute the design by a hair's breadth


class Proposal(NamedTuple):
    design: Array
    peaks: Peaks
    changes: Array  # of each height's worst case over the region


def highest(peaks: Peaks, count: int) -> Array:
    """Of each height."""
    tops = np.full(count, -np.inf)
    np.maximum.at(tops, peaks.columns, peaks.heights)
    return tops


def designs_in_region(model: JointModel, count: int, rng: Generator) -> Array:
    lower, upper = np.maximum(model.centre - model.radius, 0), np.minimum(model.centre + model.radius, 1)
    return model.space.snapped(model.space.designs, rng.uniform(lower, upper, (count, len(lower))))


def proposed(model: JointModel, peaks: Peaks, starts: Array, broken: Array, rng: Generator) -> Proposal:
    """`peaks` are the centre's, and `starts` the scenarios to look for others from. It avoids `broken` designs."""
    draws = np.vstack([model.centre, designs_in_region(model, DRAWS, rng)])
    table = model.heights(draws[:, None], np.vstack([peaks.scenarios, starts]))
    tops = table.max(axis=1)
    changes = np.maximum(np.ptp(tops, axis=0) / 2, np.maximum(model.roughness, TINY))
    # Each draw's worst scenarios show how the peaks move with the design.
    cuts = np.unique(table.argmax(axis=1) * model.count + np.arange(model.count))
    cuts = cuts[cuts // model.count >= len(peaks.columns)]
    scenarios = np.vstack([peaks.scenarios, starts[cuts // model.count - len(peaks.columns)]])
    columns = np.concatenate([peaks.columns, cuts % model.count])
    least = LEAST_MARGIN + model.roughness

    def merit(heights: Array, margins: Array) -> Array:
        excess = ((heights + margins) / changes)[..., 1:].max(axis=-1, initial=0.0)
        return heights[..., 0] / changes[0] + PENALTY * excess

    design = draws[np.where(_is_clear(draws, model.centre, broken), merit(tops, least), np.inf).argmin()]
    found, margins = [], least
    for _ in range(EXCHANGES):
        design = _solved(model, design, scenarios, columns, margins, changes)
        peaks = model.peaks(design, np.vstack([scenarios, starts]))
        found.append(Proposal(design, peaks, changes))
        own = np.array([np.flatnonzero(peaks.columns == column)[0] for column in range(model.count)])
        errors = model.errors(design, peaks.scenarios[own]).diagonal()
        margins = np.maximum(np.minimum(CAUTION * errors, MOST_MARGIN * changes), least)
        scenarios, columns = np.vstack([scenarios, peaks.scenarios]), np.concatenate([columns, peaks.columns])
    best = min(found, key=lambda proposal: float(merit(highest(proposal.peaks, model.count), margins)))
    if _is_clear(best.design[None], model.centre, broken)[0]:
        return best
    design = draws[np.where(_is_clear(draws, model.centre, broken), merit(tops, margins), np.inf).argmin()]
    return Proposal(design, model.peaks(design, starts), changes)


def _is_clear(designs: Array, centre: Array, broken: Array) -> Array:
    """Whether each is nearer to the centre than to any broken design."""
    return apart(designs, broken).min(axis=1, initial=np.inf) >= np.abs(designs - centre).max(axis=1)


def _solved(model: JointModel, start: Array, scenarios: Array, columns: Array, margins: Array, changes: Array) -> Array:
    """In these scenarios alone. The unknowns are the move in radii, a bound on the values, and one on the excess."""
    from scipy.optimize import minimize

    free = np.flatnonzero(model.space.designs.grid_step == 0)
    if not (size := len(free)):
        return start
    axes, rows, is_value = model.radius * np.eye(len(start))[free], np.arange(len(columns)), columns == 0
    offsets = np.where(is_value, -model.heights(start, scenarios[is_value])[:, 0].max(), margins[columns])
    bounded = np.column_stack([is_value, ~is_value]).astype(float)
    stencil = DIFFERENCE * np.vstack([np.eye(size), -np.eye(size)])

    def levels(moves: Array) -> Array:
        return (model.heights((start + moves @ axes)[:, None], scenarios)[:, rows, columns] + offsets) / changes[
            columns
        ]

    def room(unknowns: Array) -> Array:
        return np.asarray(bounded @ unknowns[size:] - levels(unknowns[None, :size])[0])

    def slopes(unknowns: Array) -> Array:
        above, below = np.split(levels(unknowns[:size] + stencil), 2)
        return np.hstack([(below - above).T / (2 * DIFFERENCE), bounded])

    lower = (np.maximum(model.centre - model.radius, 0) - start)[free] / model.radius
    upper = (np.minimum(model.centre + model.radius, 1) - start)[free] / model.radius
    first = np.append(np.zeros(size + 1), levels(np.zeros((1, size)))[0, ~is_value].max(initial=0.0))
    costs = np.append(np.zeros(size), [1, PENALTY])
    with one_thread():  # again, now that SciPy's own BLAS is loaded
        moves = minimize(
            lambda unknowns: (costs @ unknowns, costs.copy()),
            first,
            jac=True,
            method="SLSQP",
            bounds=[*zip(np.minimum(lower, 0), np.maximum(upper, 0), strict=True), (None, None), (0, None)],
            constraints={"type": "ineq", "fun": room, "jac": slopes},
            options={"maxiter": ITERATIONS, "ftol": PRECISION},
        ).x[:size]
    design: Array = (start + np.nan_to_num(moves).clip(lower, upper) @ axes).clip(0, 1)
    return design
