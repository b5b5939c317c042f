"""How restarts keep away from the optima that are known, and from those that other restarts are closing in on."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skerry.algorithms.defaults.niching.archive import Known, Standards
from skerry.algorithms.defaults.niching.cube import Cube, squared_distances
from skerry.algorithms.defaults.niching.restarts import Restarts, Taboos
from skerry.problems.population import Array, Population

START_DRAWS = 800
START_REACH = 2.0  # a first step, as a multiple of the room round the start
WIDEST_STEP = 0.3
SCOUT_VOLUMES = (-3, -1)  # that a scout's first generation covers, as powers of ten of what the widest covers
HOP_SHARE, HOP_STEPS = 0.5, (-2, -1)  # of the scouts that begin at a local optimum; their steps, as powers of ten
SCOUT_RADIUS = 1.0
CLAIM = 0.02  # the extent below which a restart has chosen its basin


def roomiest_start(
    restarts: Restarts, known: Known, standards: Standards, cube: Cube, rng: Generator, *, bold: bool
) -> tuple[Array, float]:
    """A place far from all landmarks, in units of their radii, and a step that suits the room there."""
    heeded = known.is_global(standards) if bold else known.repels(standards)
    avoided = np.concatenate([cube.places(known.points.x[heeded]), restarts.centre])
    radii = np.concatenate([known.radii[heeded], np.full(len(restarts), known.new_radius(standards))])
    draws = rng.random((START_DRAWS, cube.dimension))
    # The limit is half the diagonal. Without it, every start in an empty box would be a corner.
    room = (squared_distances(avoided, draws) / radii[:, None] ** 2).min(axis=0, initial=cube.dimension / 4)
    return draws[room.argmax()], min(WIDEST_STEP, START_REACH * float(room.max()) ** 0.5)


def scout_start(known: Known, standards: Standards, cube: Cube, rng: Generator) -> tuple[Array, float]:
    """A narrow start. The roomiest places are mostly on the box's faces, and wide steps pass over small basins.

    It is anywhere in the box, or else at a local optimum, which may be one of many pits in a deeper funnel. The
    farther an optimum is from all better ones, the likelier it is that its funnel is a new one.
    """
    places = cube.places(known.points.x)
    rows = np.flatnonzero(~known.is_global(standards))
    if not len(rows) or rng.random() >= HOP_SHARE:
        return rng.random(cube.dimension), WIDEST_STEP * 10 ** (rng.uniform(*SCOUT_VOLUMES) / cube.dimension)
    better = np.arange(len(known)) < rows[:, None]
    apart = np.where(better, squared_distances(places[rows], places), np.inf).min(axis=1) + 1e-100
    return places[rng.choice(rows, p=apart / apart.sum())], 10 ** rng.uniform(*HOP_STEPS)


class Landmarks(NamedTuple):
    points: Population  # the known optima, then the best points of restarts that have chosen their basins
    taboos: Taboos
    near: Array  # (restarts, points): whether the restart may be heading for that better point

    @staticmethod
    def of(restarts: Restarts, local: Array, known: Known, standards: Standards, cube: Cube) -> "Landmarks":
        feasible = restarts.best.violation == 0
        claims = restarts.best[feasible & (restarts.extent < CLAIM)]
        points = Population.join([known.points, claims])
        radii = np.concatenate([known.radii, np.full(len(claims), known.new_radius(standards))])
        radii = np.where(restarts.scout[:, None], np.minimum(radii, SCOUT_RADIUS), radii)
        heeded = np.ones((len(restarts), len(points)), dtype=bool)
        heeded[:, : len(known)] = np.where(restarts.bold[:, None], known.is_global(standards), known.repels(standards))
        ahead = points.f[:, 0] < np.where(feasible[:, None], restarts.best.f, np.inf)
        offsets = restarts.whitened(cube.places(points.x) - restarts.centre[:, None, :])
        distances = np.sqrt(np.vecdot(offsets, offsets))
        # A restart that can no longer find a global optimum has no reason left to ignore a local one.
        near = (distances < 2 * (radii + 1)) & ahead & (heeded | local[:, None]) & feasible[:, None]
        return Landmarks(points, Taboos.among(offsets, distances, radii * (heeded & ahead)), near)

    def approached(self, restarts: Restarts) -> tuple[Array, Array]:
        """The restarts that have had just one landmark near for long enough to probe it, and their new `approach`."""
        wait = -(-restarts.window // 5)
        approach = np.where((self.near.sum(axis=1) == 1) | (restarts.approach < 0), restarts.approach + 1, 0)
        return np.flatnonzero(approach >= wait), np.where(approach >= wait, -wait, approach)
