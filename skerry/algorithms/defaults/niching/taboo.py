"""How restarts keep away from the optima that are known, and from those that other restarts are closing in on."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skerry.algorithms.defaults.niching.archive import OptimaArchive, Tolerances
from skerry.algorithms.defaults.niching.cube import NichingCube, squared_distances
from skerry.algorithms.defaults.niching.restarts import TINY_SQUARE, Restarts, TabooRegions
from skerry.problems.population import Array, Population

START_DRAWS = 800  # places from which the farthest is picked; they cost no evaluation
START_REACH = 2.0  # a first step, as a multiple of the room round the start, so that it covers the free region
WIDEST_STEP = 0.3  # of the cube; with more, most draws would fall outside
NARROW_VOLUMES = (-3, -1)  # that a narrow start covers, as powers of ten of what the widest covers: basins vary
HOP_SHARE = 0.5  # of the narrow starts, which begin at a local optimum; nothing says which kind will pay
HOP_STEPS = (-2, -1)  # their steps, as powers of ten: out of a pit, but not out of its funnel
NARROW_RADIUS = 1.0  # the most that a narrow start keeps away, as it looks for small basins beside known ones
CHOSEN_EXTENT = 0.02  # below it a restart has chosen its basin, and another there would be a waste
NEAR = 2  # times a region's radius and one deviation: within it, a restart may be heading for that point
WAIT_PART = 5  # a test waits for a fifth of the window, so that a restart that only passes by costs none


def farthest_start(
    restarts: Restarts,
    archive: OptimaArchive,
    tolerances: Tolerances,
    cube: NichingCube,
    rng: Generator,
    *,
    global_only: bool,
) -> tuple[Array, float]:
    """A place far from all taboo points, in units of their radii, and a step that suits the room there."""
    heeded = archive.is_global(tolerances) if global_only else archive.repels(tolerances)
    avoided = np.concatenate([cube.places(archive.points.x[heeded]), restarts.centre])
    radii = np.concatenate([archive.radii[heeded], np.full(len(restarts), archive.new_radius(tolerances))])
    draws = rng.random((START_DRAWS, cube.dimension))
    # The limit is half the diagonal. Without it, every start in an empty box would be a corner.
    room = (squared_distances(avoided, draws) / radii[:, None] ** 2).min(axis=0, initial=cube.dimension / 4)
    return draws[room.argmax()], min(WIDEST_STEP, START_REACH * float(room.max()) ** 0.5)


def narrow_start(
    archive: OptimaArchive, tolerances: Tolerances, cube: NichingCube, rng: Generator
) -> tuple[Array, float]:
    """A place and a small step. The farthest places are mostly on the box's faces, and wide steps miss small basins.

    It is anywhere in the box, or else at a local optimum, which may be one of many pits in a deeper funnel. The
    farther an optimum is from all better ones, the likelier it is that its funnel is a new one.
    """
    places = cube.places(archive.points.x)
    rows = np.flatnonzero(~archive.is_global(tolerances))
    if not len(rows) or rng.random() >= HOP_SHARE:
        return rng.random(cube.dimension), WIDEST_STEP * 10 ** (rng.uniform(*NARROW_VOLUMES) / cube.dimension)
    better = np.arange(len(archive)) < rows[:, None]
    apart = np.where(better, squared_distances(places[rows], places), np.inf).min(axis=1) + TINY_SQUARE
    return places[rng.choice(rows, p=apart / apart.sum())], 10 ** rng.uniform(*HOP_STEPS)


class TabooPoints(NamedTuple):
    """What repels the restarts in one generation."""

    points: Population  # the archive's optima, then the best points of restarts that have chosen their basins
    regions: TabooRegions
    near: Array  # (restarts, points): whether the restart may be heading for that better point

    @staticmethod
    def of(
        restarts: Restarts, local: Array, archive: OptimaArchive, tolerances: Tolerances, cube: NichingCube
    ) -> "TabooPoints":
        feasible = restarts.best.violation == 0
        claims = restarts.best[feasible & (restarts.extent < CHOSEN_EXTENT)]
        points = Population.join([archive.points, claims])
        radii = np.concatenate([archive.radii, np.full(len(claims), archive.new_radius(tolerances))])
        radii = np.where(restarts.began_narrow[:, None], np.minimum(radii, NARROW_RADIUS), radii)
        heeded = np.ones((len(restarts), len(points)), dtype=bool)
        heeded[:, : len(archive)] = np.where(
            restarts.global_only[:, None], archive.is_global(tolerances), archive.repels(tolerances)
        )
        ahead = points.f[:, 0] < np.where(feasible[:, None], restarts.best.f, np.inf)
        offsets = restarts.whitened(cube.places(points.x) - restarts.centre[:, None, :])
        distances = np.sqrt(np.vecdot(offsets, offsets))
        # A restart that can no longer find a global optimum has no reason left to ignore a local one.
        near = (distances < NEAR * (radii + 1)) & ahead & (heeded | local[:, None]) & feasible[:, None]
        return TabooPoints(points, TabooRegions.among(offsets, distances, radii * (heeded & ahead)), near)

    def approached(self, restarts: Restarts) -> tuple[Array, Array]:
        """The restarts that have had just one point near for long enough to test it, and their new `approach`."""
        wait = -(-restarts.window // WAIT_PART)
        approach = np.where((self.near.sum(axis=1) == 1) | (restarts.approach < 0), restarts.approach + 1, 0)
        return np.flatnonzero(approach >= wait), np.where(approach >= wait, -wait, approach)
