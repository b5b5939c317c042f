"""The pairs that are worth evaluating in a batch of the opening."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms.defaults.minimax.joint_model import PEAK_RADIUS, SAME_PEAK, JointModel, Peaks
from skerry.algorithms.defaults.minimax.pairs import SAME_SCENARIO, EvaluatedPairs, apart, is_among
from skerry.algorithms.defaults.minimax.subproblem import designs_in_region
from skerry.algorithms.minimax.workspace import NUDGE
from skerry.problems.population import Array

REACH = 1.0  # changes over the region; a peak that is further below the highest, or below 0, cannot matter yet
OPTIMISM = 3.0  # standard errors that are added to the mean, to look for a peak that the model lacks
SCENARIO_DRAWS, PROBE_DRAWS, CORNER_DRAWS = 64, 48, 4  # to choose from; they cost no evaluation
DRAW_RANGE = (-0.5, 1.5)  # half of the coordinates end on a bound, as worst cases often lie on edges and faces


def active(peaks: Peaks, changes: Array) -> Array:
    """The scenarios of the peaks that may decide a design's worst case, or break a side, within the region."""
    levels = np.where(peaks.columns == 0, peaks.heights[peaks.columns == 0].max(), 0.0)
    scenarios = peaks.scenarios[peaks.heights >= levels - REACH * changes[peaks.columns]]
    return scenarios[~np.tril(apart(scenarios, scenarios) <= SAME_SCENARIO, -1).any(axis=1)]


def owed(
    memory: Array, design: int, peaks: Peaks, changes: Array, model: JointModel, pairs: EvaluatedPairs, rng: Generator
) -> Array:
    """What a design has yet to meet: remembered scenarios, peaks above all that it has shown, and retries."""
    seen = model.scaled(pairs.heights[pairs.successes(design)]).max(axis=0)
    higher = peaks.heights > (seen + model.roughness)[peaks.columns]
    scenarios = active(peaks, changes)
    scenarios = scenarios[is_among(scenarios, peaks.scenarios[higher]) & ~is_among(scenarios, memory)]
    failed = pairs.failures(design)[0]
    retries = failed + NUDGE * (rng.random(failed.shape) - failed)  # a solver may trip over one exact input
    scenarios = np.vstack([pairs.unmet(design, np.vstack([memory, scenarios])), retries])
    return pairs.space.points(pairs.evaluated.x[design], scenarios)


def other_corner(memory: Array, leader: int, pairs: EvaluatedPairs, rng: Generator) -> Array:
    """A remembered scenario with coordinates at their opposite bounds, if the leader has such a one yet to meet.

    Where a height is convex in some coordinates, each of their corners is a peak, and may be too narrow for a model.
    """
    draws = memory.repeat(CORNER_DRAWS, axis=0)
    flipped = (np.minimum(draws, 1 - draws) <= SAME_SCENARIO) & (rng.random(draws.shape) < 0.5)
    corners = pairs.unmet(leader, np.where(flipped, 1 - draws, draws))
    corners = corners[apart(corners, memory).min(axis=1, initial=np.inf) > SAME_PEAK]
    if not len(corners):
        return corners
    # The one that has gone longest without an evaluation.
    latest = ((apart(corners, pairs.scenarios) <= SAME_PEAK) * np.arange(len(pairs.scenarios))).max(axis=1)
    return corners[[latest.argmin()]]


def suspects(
    model: JointModel, point: Array, tops: Array, starts: Array, met: Array, count: int, rng: Generator
) -> Array:
    """The scenarios in which a design is likeliest to exceed its highest value or to break a side."""
    space, chosen = model.space, []
    drawn = space.snapped(
        space.scenarios, rng.uniform(*DRAW_RANGE, (SCENARIO_DRAWS + count, space.scenarios.dimension))
    )
    draws, design = np.vstack([starts, drawn]), space.designs.places(point)
    gaps = model.heights(design, draws) - np.append(tops[0], np.maximum(tops[1:], 0))
    errors = OPTIMISM * model.errors(design, draws)
    nearest = apart(draws, met).min(axis=1, initial=1.0)
    for _ in range(count):
        # A scenario that the design meets leaves little doubt near it.
        hopes = (gaps + errors * np.minimum(nearest / PEAK_RADIUS, 1)[:, None]).max(axis=1)
        fresh = nearest > SAME_PEAK
        chosen.append(row := int((np.where(fresh, hopes, -np.inf) if fresh.any() else nearest).argmax()))
        nearest = np.minimum(nearest, apart(draws, draws[[row]])[:, 0])
    return draws[chosen]


def probes(model: JointModel, scenarios: Array, asked: Array, count: int, rng: Generator) -> Array:
    """Other designs of the region in the leader's worst scenarios. Trials alone soon lie along one line."""
    space, draws = model.space, PROBE_DRAWS + 2 * count
    designs, scenarios = designs_in_region(model, draws, rng), scenarios[np.arange(draws) % len(scenarios)]
    awaited = model.nodes(space.designs.places(asked), space.scenarios.places(asked))
    rows = model.prior.least_known(model.nodes(designs, scenarios), awaited, count, model.noise)
    return np.vstack([space.points(space.point(designs[row]), scenarios[[row]]) for row in rows])
