"""The hill-valley test: two points share a basin unless a ridge crosses the line between them."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms.defaults.niching.archive import OptimaArchive, Tolerances
from skerry.algorithms.defaults.niching.cube import NichingCube
from skerry.algorithms.defaults.niching.restarts import BATCH_UNIT
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

TEST_POINTS = BATCH_UNIT  # all in one batch, which then still fills its workers
STOPS = (np.arange(TEST_POINTS) + 0.5) / TEST_POINTS  # along a line
SAME_PLACE = 1e-5  # of the cube: points this close are one optimum, and a test would be wasted
CORNER_CUT = 0.02  # a line this short may leave the feasible region only because its edge is curved


class HillValleyTests(NamedTuple):
    """The pairs of points that one step tests, one line a row."""

    starts: Population
    ends: Population

    def points(self, search: Search) -> Array:
        """No option lies between two others, so each point has those of its nearer end."""
        starts, ends = self.starts.x[:, None, :], self.ends.x[:, None, :]
        nearer = np.where(STOPS[:, None] < 0.5, starts, ends)
        points = np.where(search.form.variables.unordered, nearer, starts + STOPS[:, None] * (ends - starts))
        return points.reshape(-1, search.dimension)

    def same_basin(self, answer: Population, tolerances: Tolerances, cube: NichingCube) -> Array:
        """Which lines stay in one basin, given the values at their `points`."""
        shape = (len(self.starts), len(STOPS))
        lengths = np.linalg.norm(cube.places(self.ends.x) - cube.places(self.starts.x), axis=1)
        worse = np.maximum(self.starts.f, self.ends.f)
        ridge = answer.f.reshape(shape) - tolerances.ridge(worse) > worse
        blocked = np.where(answer.violation.reshape(shape) > 0, lengths[:, None] > CORNER_CUT, ridge)
        return blocked.sum(axis=1) == 0


def nearest(archive: OptimaArchive, point: Array, cube: NichingCube) -> tuple[int, float]:
    """The row of the nearest optimum, and its distance. Discrete variables count by their values."""
    snap = cube.search.form.variables.snap
    distances = np.linalg.norm(cube.places(snap(archive.points.x)) - cube.places(snap(point[None])), axis=1)
    return int(distances.argmin()), float(distances.min())


def archived(
    archive: OptimaArchive,
    point: Population,
    verdict: tuple[Array, bool] | None,
    tolerances: Tolerances,
    cube: NichingCube,
    *,
    own: bool,
) -> OptimaArchive | None:
    """The optima with one more candidate taken into account, or None if that needs a test.

    `verdict` is the end of a test from the candidate, and whether the two share a basin. `own` says that one of
    this island's restarts found the candidate.
    """
    if not len(archive):
        return archive.added(point, tolerances)
    if point.f[0, 0] > archive.threshold(tolerances):
        return archive
    row, distance = nearest(archive, point.x[0], cube)
    # Another candidate may have been archived nearer to this one while its test was under way.
    tested = verdict is not None and (archive.points.x[row] == verdict[0]).all()
    if distance > SAME_PLACE and not tested:
        return None
    if distance <= SAME_PLACE or (verdict is not None and verdict[1]):
        return (archive.after_miss(row, cube.dimension, tolerances) if own else archive).merged(row, point, tolerances)
    if own and point.f[0, 0] > archive.best + tolerances.tie:
        archive = archive.after_miss(None, cube.dimension, tolerances)
    return archive.added(point, tolerances)
