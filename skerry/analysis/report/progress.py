"""How each island got on, gathered from evaluations that come in any order, in a fixed amount of memory."""

import numpy as np

from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

MOST_LINES = 24
REFERENCE = 1.1  # of the hypervolume, where the final front runs from 0 to 1 in each objective
_DIRECTIONS = 128


class _Bins:
    """Combines the measures of the evaluations in each bin of ids. The bins widen as the run gets longer."""

    def __init__(self, lines: int, bins: int, combine: np.ufunc, empty: Array) -> None:
        self.table, self._combine, self._empty = np.tile(empty, (lines, bins, 1)), combine, empty
        self.width = 1

    def add(self, lines: Array, ids: Array, measures: Array) -> None:
        table, bins = self.table, self.table.shape[1]
        while ids.max(initial=0) >= bins * self.width:
            table[:, : bins // 2] = self._combine(table[:, 0::2], table[:, 1::2])
            table[:, bins // 2 :] = self._empty
            self.width *= 2
        keys = lines * bins + ids // self.width
        order = np.argsort(keys, kind="stable")
        cells, firsts = np.unique(keys[order], return_index=True)
        flat = table.reshape(-1, len(self._empty))
        flat[cells] = self._combine(flat[cells], self._combine.reduceat(measures[order], firsts))

    def upto(self, end: int) -> tuple[Array, Array]:
        """The right edge of each bin, and the bins with a last line for all islands together."""
        edges = np.minimum(np.arange(self.width, end + self.width, self.width), end)
        used = self.table[:, : len(edges)].copy()
        used[-1] = self._combine.reduce(used)
        return edges, used


class Progress:
    """Each curve has a row for each island in `shown` and a last one for all. It is NaN where it has no value."""

    def __init__(self, form: Formulation, islands: int, answers: Population) -> None:
        self._form, self._answers, self._end = form, answers, 0
        self.shown = np.unique(np.linspace(0, islands - 1, min(islands, MOST_LINES)).round().astype(int))
        self._lines = np.full(islands, len(self.shown))
        self._lines[self.shown] = np.arange(len(self.shown))
        count = len(self.shown) + 1
        self._least = _Bins(count, 1024, np.minimum, np.full(2, np.inf))
        self._reaches = _Bins(count, 512, np.maximum, np.zeros(_DIRECTIONS, dtype=np.float32))
        self._distances = _Bins(count, 128, np.add, np.zeros(2))

    def add(self, points: Population, islands: Array, ids: Array) -> None:
        lines, feasible = self._lines[islands], points.violation == 0
        self._end = max(self._end, int(ids.max()) + 1)
        self._least.add(lines, ids, np.column_stack([np.where(feasible, points.f[:, 0], np.inf), points.violation]))
        if not len(self._answers):
            return
        if self._form.scenario_variables:
            self._distances.add(lines, ids, np.column_stack([self._distance(points.x), np.ones(len(ids))]))
        elif self._form.objectives > 1:
            for rows in np.array_split(np.arange(len(ids)), len(ids) // 2048 + 1):  # pieces that fit the cache
                self._reaches.add(lines[rows], ids[rows], self._reach(points.f[rows]) * feasible[rows, None])

    def best(self) -> tuple[Array, Array]:
        """The numbers of evaluations, and the least feasible value of the minimised objective by then."""
        return self._least_so_far(0)

    def violation(self) -> tuple[Array, Array]:
        return self._least_so_far(1)

    def hypervolume(self) -> tuple[Array, Array]:
        """As a share of that of all evaluations. A volume is the mean of a power of its reach in all directions."""
        edges, bins = self._reaches.upto(self._end)
        reaches = np.maximum.accumulate(bins, axis=1).astype(float)
        with np.errstate(invalid="ignore", under="ignore"):
            volumes = ((reaches / reaches.max(initial=0)) ** self._form.objectives).mean(axis=2)
            return edges, volumes / volumes[-1, -1]

    def distance(self) -> tuple[Array, Array]:
        """The mean distance of the designs in each bin from the answer, in a box scaled to a diagonal of 1."""
        edges, bins = self._distances.upto(self._end)
        with np.errstate(invalid="ignore"):
            return edges, bins[..., 0] / bins[..., 1]

    def _least_so_far(self, measure: int) -> tuple[Array, Array]:
        edges, bins = self._least.upto(self._end)
        curves = np.minimum.accumulate(bins[..., measure], axis=1)
        return edges, np.where(np.isfinite(curves), curves, np.nan)

    def _distance(self, x: Array) -> Array:
        variables, designs = self._form.variables, self._form.design_variables
        width = variables.upper - variables.lower
        offsets = (variables.encode(x) - variables.encode(self._answers.x)) / np.where(width > 0, width, 1.0)
        offsets = np.where(variables.unordered, offsets != 0, offsets)  # all other options are equally far
        return np.sqrt((offsets[:, :designs] ** 2).mean(axis=1))

    def _reach(self, f: Array) -> Array:
        """For each point and direction, how far from the reference point its dominated box extends."""
        front, count = self._answers.f / 2, self._form.objectives  # halved, so that no difference overflows
        least, span = front.min(axis=0), np.ptp(front, axis=0)
        span = np.where(span > 0, span, np.where(least != 0, np.abs(least), 1.0))
        with np.errstate(over="ignore"):
            room = np.clip(REFERENCE - (f / 2 - least) / span, 0, 1e6).astype(np.float32)
        slowness = (1 / _directions(count)).astype(np.float32)
        reach = room[:, :1] * slowness[0]
        for objective in range(1, count):
            np.minimum(reach, room[:, objective, None] * slowness[objective], out=reach)
        return reach


def _directions(objectives: int) -> Array:
    """Unit vectors with positive parts, one a column."""
    if objectives == 2:
        angles = (np.arange(_DIRECTIONS) + 0.5) * np.pi / 2 / _DIRECTIONS
        return np.array([np.cos(angles), np.sin(angles)])
    vectors = np.abs(np.random.default_rng(0).normal(size=(objectives, _DIRECTIONS)))
    return vectors / np.linalg.norm(vectors, axis=0)
