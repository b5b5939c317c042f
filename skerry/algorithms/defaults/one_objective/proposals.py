"""The points that a trust region asks for: *steps* to its models' optimum, and *probes* where they know least."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.defaults.kriging import Prior
from skerry.algorithms.defaults.one_objective.local_models import LocalModels
from skerry.algorithms.defaults.one_objective.region import Region
from skerry.algorithms.defaults.one_objective.subproblem import Subproblem
from skerry.problems.population import Array

# How far the steps go, in radii, from so many points in a batch. The radius is seldom right, so room buys more tries.
REACHES = {1: (1.5,), 4: (1.0, 3.0)}
SAME_STEP, LEAST_STEP = 0.1, 1e-7  # a step that is this share of its length from another, or this short, is left out
DRAWS, LEAST_DRAWS = 3, 40  # for each probe, and in all: the places from which the probes are picked
OPTION_CHANGES = 2.5  # times the radius: the share of points that try another option, which ends as the region closes


def steps(count: int, models: LocalModels, subproblem: Subproblem, rng: Generator) -> Array:
    """For a batch of so many points. The first is the main one."""
    region, found = subproblem.region, []
    for reach in REACHES[max(least for least in REACHES if least <= count)]:
        point = region.points(subproblem.best_within(reach)[None])[0]
        found.append(_rounded(point, subproblem, reach) if region.cube.discrete else point)
    if region.has_options and rng.random() < OPTION_CHANGES * region.radius * count:
        found.append(_rounded(_other_option(found[0], models, subproblem), subproblem, 1.0))
    return np.array(found)


def _rounded(point: Array, subproblem: Subproblem, reach: float) -> Array:
    """The discrete variables have moved freely. Now the others adapt to their rounding."""
    region, variables = subproblem.region, subproblem.region.search.form.variables
    point = variables.snap(point)
    directions, base = region.with_whole_numbers_kept(region.offsets(point[None])[0])
    if not directions.shape[1]:
        return point
    return np.where(variables.discrete, point, region.points(subproblem.best_within(reach, base, directions)[None])[0])


def _other_option(point: Array, models: LocalModels, subproblem: Subproblem) -> Array:
    """The most promising change of one Choice."""
    region, others = subproblem.region, []
    for column in choices.columns(region.search):
        for option in np.setdiff1d(np.arange(region.search.width[column]), point[column]):
            others.append(point.copy())
            others[-1][column] = option
    values, excess = models.predict(region.offsets(np.array(others)))
    penalty = subproblem.multipliers(region.offsets(point[None])[0])[1]
    return others[int((values + penalty * excess).argmin())]


def untried(points: Array, taken: Array, region: Region) -> Array:
    """Those steps that lie apart from each other, and from the offsets that are `taken`."""
    offsets = region.offsets(points)
    rows: list[int] = []
    for row, offset in enumerate(offsets):
        gap = np.linalg.norm(np.vstack([taken, offsets[rows]]) - offset, axis=1).min()
        rows += [row] * bool(gap > max(SAME_STEP * np.linalg.norm(offset), LEAST_STEP))
    return points[rows]


def probes(
    count: int, middle: Array, length: float, region: Region, prior: Prior, noise: float, awaited: Array, rng: Generator
) -> Array:
    """At that distance from the offset `middle`. They are there when its step proves good, which saves a round."""
    search = region.search
    if not count:
        return np.empty((0, search.dimension))
    draws = region.draws(max(DRAWS * count, LEAST_DRAWS), middle, length, rng)
    points = region.points(draws)
    if (allowed := search.allows(points)).sum() >= count:
        points, draws = points[allowed], draws[allowed]
    draws = np.hstack([draws, np.zeros((len(draws), prior.nodes.shape[1] - region.dimension))])
    return _varied(points[prior.least_known(draws, region.offsets(awaited), count, noise)], region, rng)


def _varied(points: Array, region: Region, rng: Generator) -> Array:
    """Rounding at random, and other options now and then, so that the models learn what discrete variables do."""
    search, variables = region.search, region.search.form.variables
    if region.cube.discrete:
        rounded = variables.snap(points + rng.uniform(-0.5, 0.5, points.shape))
        points = np.where(variables.discrete & ~variables.unordered, rounded, points)
    if region.has_options:
        options = choices.options_of(points, search)
        rate = min(OPTION_CHANGES * region.radius, 0.5) / options.shape[1] ** 0.5
        points = choices.with_options(points, choices.mutated(options, rate, search, rng), search)
    return points
