"""Several elitist CMSA evolution strategies, advanced together: one restart a row of each array."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from skerry.algorithms import ranking
from skerry.algorithms.defaults.niching import lagrangian
from skerry.algorithms.defaults.niching.cube import NichingCube, squared_distances
from skerry.problems.population import Array, Population
from skerry.trees import stored_as

THINNEST = 1e-7  # ratio of a distribution's deviations; its square is near the limit of floating point
SPARE_DRAWS = 100  # beyond a generation, to replace those that fall in taboo regions
MOST_TABOOS = 24  # for one restart; each costs a distance for every draw
CRITICAL = 2.33  # a region that begins more deviations away than this would reject under 1% of the draws
BATCH_UNIT = 8  # every batch is a multiple of it, so that none of 8 workers idles
OFFSPRING_FACTOR = 6  # times the root of the dimension, as published
PARENT_SHARE = 0.2  # of a generation; strong selection settles in a basin soon
WINDOW_BASE, WINDOW_FACTOR = 7, 15  # generations that show a trend: a few, and more the fewer offspring a variable has
TINY_SQUARE = 1e-100  # added to a squared distance or radius, so that no ratio is 0 / 0


def offspring_count(dimension: int) -> int:
    return BATCH_UNIT * max(1, round(OFFSPRING_FACTOR / BATCH_UNIT * dimension**0.5))


@dataclass(frozen=True)
class Restarts:
    """Owns the open restarts: each one's distribution, its best point, and the counts that decide its end."""

    centre: Array  # in the unit cube
    step: Array
    axes: Array  # the eigenvectors of the covariance, as columns
    lengths: Array  # the roots of its eigenvalues, ascending
    best: Population
    best_step: Array  # with which `best` was drawn
    history: Array  # the best value of each recent generation, latest last; violations while `best` is infeasible
    stalled: Array  # generations since `best` improved
    clear: Array  # generations since a taboo region was close
    approach: Array  # generations in a row with just one taboo point near; negative while waiting after a test
    global_only: Array = stored_as("bold")  # whether it ignores the optima that are not global
    began_narrow: Array = stored_as("scout")  # see `narrow_start`; it keeps only a short distance from the optima

    @staticmethod
    def begun(centre: Array, step: Array, best: Population, global_only: Array, began_narrow: Array) -> "Restarts":
        count, dimension = centre.shape
        axes, lengths = np.tile(np.eye(dimension), (count, 1, 1)), np.ones((count, dimension))
        history = np.full((count, WINDOW_BASE + WINDOW_FACTOR * dimension // offspring_count(dimension)), np.inf)
        zeros = np.zeros(count, dtype=np.int64)
        return Restarts(
            centre, step, axes, lengths, best, step, history, zeros, zeros, zeros, global_only, began_narrow
        )

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, rows: Array) -> "Restarts":
        return Restarts(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, others: "Restarts") -> "Restarts":
        pairs = [(getattr(self, field.name), getattr(others, field.name)) for field in fields(self)]
        parts: list[Any] = [
            Population.join(pair) if isinstance(pair[0], Population) else np.concatenate(pair) for pair in pairs
        ]
        return Restarts(*parts)

    @property
    def window(self) -> int:
        """The generations over which progress is judged."""
        return self.history.shape[1]

    @property
    def extent(self) -> Array:
        """The deviation along the longest axis."""
        return self.step * self.lengths[:, -1]

    def whitened(self, offsets: Array, rows: Array | slice = slice(None)) -> Array:
        """Offsets from the centres, a table for each of `rows`, measured in deviations."""
        return offsets @ (self.axes[rows] / (self.step[rows, None] * self.lengths[rows])[:, None, :])

    def drawn(self, rows: Array, count: int, rng: Generator) -> tuple[Array, Array]:
        """`count` places for each of `rows`, and the step with which each was drawn."""
        centre, dimension = self.centre[rows], self.centre.shape[1]
        steps = self.step[rows, None] * np.exp(rng.standard_normal((len(rows), count)) / (2 * dimension**0.5))
        normal = rng.standard_normal((len(rows), count, dimension)) * steps[..., None]
        places = centre[:, None, :] + normal @ (self.axes[rows] * self.lengths[rows, None, :]).swapaxes(1, 2)
        if (outside := (places < 0) | (places > 1)).any():
            # Drawn again between the bound and its mirror image, which pushes the centre neither way.
            row, _, column = np.nonzero(outside)
            bound = (places[outside] > 1).astype(float)
            mirror = np.clip(2 * centre[row, column] - bound, 0, 1)
            places[outside] = bound + rng.random(len(bound)) * (mirror - bound)
        return places, steps


class TabooRegions(NamedTuple):
    """The regions that each restart avoids: balls in its own whitened coordinates. Unused ones have radius 0."""

    centres: Array
    radii: Array

    @staticmethod
    def among(centres: Array, distances: Array, radii: Array) -> "TabooRegions":
        """Those of the given balls that matter most."""
        gaps = np.where(radii > 0, distances - radii, np.inf)
        critical = gaps < CRITICAL
        count = min(MOST_TABOOS, critical.sum(axis=1).max())
        chosen = np.arange(len(radii))[:, None], np.argsort(gaps, kind="stable")[:, :count]
        return TabooRegions(centres[chosen], (radii * critical)[chosen])

    def clearance(self, whitened: Array, rows: Array) -> Array:
        """1 for a place outside all regions, falling to 0 at the middle of one."""
        squares = squared_distances(self.centres[rows], whitened) + TINY_SQUARE
        return (squares / (self.radii[rows, :, None] ** 2 + TINY_SQUARE)).min(axis=1, initial=1.0)


def sample(restarts: Restarts, regions: TabooRegions, rng: Generator) -> tuple[Array, Array]:
    """A generation's places, and their steps. Where the taboo regions leave no room, the least intruding draws win."""
    count = offspring_count(restarts.centre.shape[1])
    places, steps = restarts.drawn(np.arange(len(restarts)), count, rng)
    if len(rows := np.flatnonzero(regions.radii.any(axis=1))):
        draws, their_steps = restarts.drawn(rows, count + SPARE_DRAWS, rng)
        clearance = regions.clearance(restarts.whitened(draws - restarts.centre[rows, None, :], rows), rows)
        chosen = np.arange(len(rows))[:, None], np.argsort(-clearance, kind="stable")[:, :count]
        places[rows], steps[rows] = draws[chosen], their_steps[chosen]
    return places, steps


def advanced(
    restarts: Restarts, regions: TabooRegions, offspring: Population, steps: Array, cube: NichingCube
) -> Restarts:
    """The restarts after a generation. Each one's best point competes with its offspring, unless it is taboo."""
    count, size = steps.shape
    everyone, best = np.arange(count), restarts.best
    pool = Population.join([offspring, best])
    table = np.column_stack([np.arange(count * size).reshape(count, size), count * size + everyone])
    offsets = cube.places(pool.x)[table] - restarts.centre[:, None, :]
    steps = np.column_stack([steps, restarts.best_step])
    barred = np.zeros(table.shape, dtype=bool)
    barred[:, -1] = best.failed | (regions.clearance(restarts.whitened(offsets[:, -1:]), everyone)[:, 0] < 1)
    order = np.lexsort((pool.f[table, 0], pool.violation[table], barred))

    parent_count = round(PARENT_SHARE * size)
    parents = everyone[:, None], order[:, :parent_count].copy()
    if (form := cube.search.form).constraints:
        # Where the edge is not smooth, the merits mislead. The best point then stalls, and the plain rules take over.
        for row in np.flatnonzero((restarts.stalled < restarts.window) | bool(form.equalities)):
            if (merits := lagrangian.merits(pool[table[row]], form)) is not None:
                parents[1][row] = np.lexsort((merits, barred[row]))[:parent_count]
    # The update of CMSA-ES. Offsets lie in the cube and a collapsed restart has ended, so the covariance is finite.
    weights = np.log((parent_count + 1) / np.arange(1, parent_count + 1))
    weights /= weights.sum()
    rate = 1 / (1 + cube.dimension * (cube.dimension + 1) * (weights @ weights) / 2)
    moves = offsets[parents] / steps[parents][..., None]
    covariance = (restarts.axes * restarts.lengths[:, None, :] ** 2) @ restarts.axes.swapaxes(1, 2)
    variances, axes = np.linalg.eigh((1 - rate) * covariance + rate * (moves.swapaxes(1, 2) * weights) @ moves)
    logs = np.log(steps)
    mean_log = (logs * ~barred).sum(axis=1) / (size + 1 - barred[:, -1])

    winners = pool[table[everyone, order[:, 0]]]
    leaders = pool[table[everyone, np.where(order[:, 0] == size, order[:, 1], order[:, 0])]]  # of the offspring alone
    feasible = winners.violation == 0
    level = np.where(feasible, np.where(leaders.violation == 0, leaders.f[:, 0], np.inf), leaders.violation)
    earlier = np.where((feasible == (best.violation == 0))[:, None], restarts.history[:, 1:], np.inf)
    return replace(
        restarts,
        centre=np.clip(restarts.centre + weights @ offsets[parents], 0, 1),
        step=restarts.step * np.exp(logs[parents] @ weights - mean_log),
        axes=axes,
        lengths=np.sqrt(np.maximum(variances, variances[:, -1:] * (THINNEST / 2) ** 2)),
        best=winners,
        best_step=steps[everyone, order[:, 0]],
        history=np.column_stack([earlier, level]),
        stalled=np.where(ranking.better(winners, best), 0, restarts.stalled + 1),
        clear=np.where(regions.radii.any(axis=1), 0, restarts.clear + 1),
    )
