"""One Gaussian-process model of each height over design and scenario together, and its worst scenarios."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.kriging import Prior
from skerry.algorithms.defaults.minimax.pairs import EvaluatedPairs, apart
from skerry.problems.population import Array

# Design offsets are in units of this times the root of the radius. The radius itself would tell the kernel that a
# small region's designs differ as much as all scenarios do, and the models would then show no slope.
DESIGN_UNIT = 2.5
PEAK_RADIUS = 0.2  # of the cube: a scenario with a higher one this near is on that one's flank
SAME_PEAK = 0.05  # two climbs that end this near have found one peak
MOST_PEAKS = 4  # of one height; each costs an evaluation for every design
CLIMBS = 3  # steps up the model's gradient; the starts are mostly the peaks of a design nearby
CLIMB_LENGTHS = np.append(0.0, 0.5 ** np.arange(1, 13))  # of the cube, all tried at once
DIFFERENCE = 1e-3  # for the model's own gradients: its rounding errors grow as its nodes close up


class Peaks(NamedTuple):
    """A design's locally worst scenarios on the model, one a row."""

    scenarios: Array
    columns: Array  # of the heights: which has its peak there
    heights: Array


class JointModel:
    """Owns the models round one design. Heights are warped and scaled to a like spread; a side breaks above 0."""

    def __init__(self, pairs: EvaluatedPairs, centre: Array, radius: float, most_nodes: int) -> None:
        self.space, self.centre, self.radius = pairs.space, centre, radius
        self._unit = DESIGN_UNIT * radius**0.5
        rows = np.flatnonzero(~pairs.failed)[::-1]  # of equally near ones, the latest
        distances = np.linalg.norm(pairs.designs[rows] - centre, axis=1)
        rows = rows[np.argsort(distances, kind="stable")[:most_nodes]]
        self.prior = Prior(self.nodes(pairs.designs[rows], pairs.scenarios[rows]))
        self._model = self.prior.fitted(pairs.heights[rows], warps.BOTH)
        assert self._model.warps is not None
        self._warps, self.count = self._model.warps, pairs.heights.shape[1]
        spread = self._warps(pairs.heights[rows]).std(axis=0)
        self._spread = np.where(spread > 0, spread, 1.0)
        self._zero = np.append(0.0, self._warps(np.zeros(self.count))[1:])
        self.noise = float(self._model.noise.min())
        self.roughness = self._model.amplitude * np.sqrt(self._model.noise) / self._spread

    def nodes(self, designs: Array, scenarios: Array) -> Array:
        """The two broadcast against each other, and give one table."""
        shape = np.broadcast_shapes(designs.shape[:-1], scenarios.shape[:-1])
        nodes = np.empty((*shape, designs.shape[-1] + scenarios.shape[-1]))
        nodes[..., : len(self.centre)] = (designs - self.centre) / self._unit
        nodes[..., len(self.centre) :] = scenarios - 0.5
        return nodes.reshape(-1, nodes.shape[-1])

    def scaled(self, heights: Array) -> Array:
        """Evaluated heights in the model's terms."""
        return (self._warps(heights) - self._zero) / self._spread

    def heights(self, designs: Array, scenarios: Array) -> Array:
        shape = np.broadcast_shapes(designs.shape[:-1], scenarios.shape[:-1])
        predicted = (self._model.predict(self.nodes(designs, scenarios)) - self._zero) / self._spread
        return predicted.reshape(*shape, self.count)

    def errors(self, design: Array, scenarios: Array) -> Array:
        """The standard error of each height."""
        deviations = self.prior.deviations(self.nodes(design, scenarios), self.noise)
        return deviations[:, None] * self._model.amplitude / self._spread

    def peaks(self, design: Array, starts: Array) -> Peaks:
        """Climbed from the highest `starts` that have no higher one near. Each column's highest comes first."""
        heights, near = self.heights(design, starts), apart(starts, starts) < PEAK_RADIUS
        tops = [_distinct_tops(heights[:, column], near)[:MOST_PEAKS] for column in range(self.count)]
        columns = np.repeat(np.arange(self.count), list(map(len, tops)))
        scenarios, reached = self._climbed(design, starts[np.concatenate(tops)], columns)
        rows = _distinct_tops(reached, (apart(scenarios, scenarios) < SAME_PEAK) & (columns[:, None] == columns))
        return Peaks(scenarios[rows], columns[rows], reached[rows])

    def _climbed(self, design: Array, scenarios: Array, columns: Array) -> tuple[Array, Array]:
        rows, cube = np.arange(len(columns)), self.space.scenarios
        stencil = DIFFERENCE * np.vstack([np.eye(cube.dimension), -np.eye(cube.dimension)])
        for turn in range(CLIMBS + cube.discrete):
            above, below = np.split(self.heights(design, scenarios[:, None] + stencil)[rows, :, columns], 2, axis=1)
            slopes = above - below
            slopes[np.where(slopes > 0, scenarios >= 1, scenarios <= 0)] = 0
            if turn % 2:  # a discrete variable's slope stays steep at its best value, and would hold up the others
                slopes[:, cube.grid_step > 0] = 0
            steepest = np.abs(slopes).max(axis=1, keepdims=True)
            slopes = np.nan_to_num(slopes / np.where(steepest > 0, steepest, 1))
            trials = self.space.snapped(cube, scenarios[:, None] + CLIMB_LENGTHS[:, None] * slopes[:, None])
            heights = self.heights(design, trials)[rows, :, columns]
            scenarios = trials[rows, heights.argmax(axis=1)]
        return scenarios, heights.max(axis=1)


def _distinct_tops(heights: Array, near: Array) -> Array:
    """The rows that are `near` no higher one, highest first."""
    order = np.argsort(-heights, kind="stable")
    return order[~np.tril(near[order][:, order], -1).any(axis=1)]
