"""The hill-valley test: two points share a basin unless a ridge crosses the line between them."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms.defaults.niching.archive import Known, Standards
from skerry.algorithms.defaults.niching.cube import Cube
from skerry.problems.population import Array, Population

STOPS = (np.arange(8) + 0.5) / 8  # along a line
SAME_PLACE = 1e-5  # points this close need no probe
CORNER_CUT = 0.02  # a line this short may leave the feasible region only because its edge is curved


class Probes(NamedTuple):
    """One line a row."""

    starts: Population
    ends: Population

    def points(self) -> Array:
        lines = self.ends.x - self.starts.x
        return (self.starts.x[:, None, :] + STOPS[:, None] * lines[:, None, :]).reshape(-1, lines.shape[1])

    def shared(self, answer: Population, standards: Standards, cube: Cube) -> Array:
        """Which lines stay in one basin, given the values at their `points`."""
        shape = (len(self.starts), len(STOPS))
        lengths = np.linalg.norm(cube.places(self.ends.x) - cube.places(self.starts.x), axis=1)
        ridge = answer.f.reshape(shape) - standards.tie > np.maximum(self.starts.f, self.ends.f)
        blocked = np.where(answer.violation.reshape(shape) > 0, lengths[:, None] > CORNER_CUT, ridge)
        return blocked.sum(axis=1) == 0


def nearest(known: Known, point: Array, cube: Cube) -> tuple[int, float]:
    """The row of the nearest optimum, and its distance. Discrete variables count by their values."""
    snap = cube.search.form.variables.snap
    distances = np.linalg.norm(cube.places(snap(known.points.x)) - cube.places(snap(point[None])), axis=1)
    return int(distances.argmin()), float(distances.min())


def filed(
    known: Known, point: Population, verdict: tuple[Array, bool] | None, standards: Standards, cube: Cube, *, own: bool
) -> Known | None:
    """The optima with one more candidate taken into account, or None if that needs a probe.

    `verdict` is the end of a probe from the candidate, and whether the two share a basin. `own` says that one of
    this island's restarts found the candidate.
    """
    if not len(known):
        return known.added(point, standards)
    if point.f[0, 0] > known.bar(standards):
        return known
    row, distance = nearest(known, point.x[0], cube)
    # Another candidate may have been filed nearer to this one while its probe was under way.
    probed = verdict is not None and (known.points.x[row] == verdict[0]).all()
    if distance > SAME_PLACE and not probed:
        return None
    if distance <= SAME_PLACE or (verdict is not None and verdict[1]):
        return (known.after_waste(row, cube.dimension, standards) if own else known).merged(row, point, standards)
    if own and point.f[0, 0] > known.best + standards.tie:
        known = known.after_waste(None, cube.dimension, standards)
    return known.added(point, standards)
