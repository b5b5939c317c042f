"""A trust region's own coordinates. An *offset* leads from its centre, and is measured in radii."""

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices, linalg
from skerry.algorithms.cube import ordered_cube
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within
from skerry.algorithms.search import Search
from skerry.problems.population import Array

OPTION_DISTANCE = 0.4  # between two options of a Choice, as a share of the box
ON_BOUND = 1e-6  # radii; the subproblem is solved no better, and a user would rather read the bound itself
LEAST_FAILURES = 2  # a single one may be an accident, and marks no edge
OFFSET_SCALE = 10.0  # so that the edge's distance costs little beside its margin


class Region:
    """Owns the map between points and offsets, and the planes that bound the search in those coordinates.

    An offset has `dimension` entries for the ordered variables. One for each option of each `Choice` follows.
    """

    def __init__(self, centre: Array, axes: Array, radius: float, search: Search) -> None:
        self.search, self.cube, self.radius = search, ordered_cube(search), radius
        self.centre = search.form.variables.snap(centre)
        self.dimension, self.origin, self.frame = len(axes), self.cube.places(self.centre), radius * axes
        if (inverse := linalg.solve(self.frame, np.eye(len(axes)))) is None:
            raise linalg.BreakdownError("the region has collapsed")
        self._inverse, self.extents = inverse, np.linalg.norm(self.frame, axis=1)
        self.has_options = bool(len(choices.columns(search)))
        edge = self.cube.grid_step / 2  # a discrete variable's outermost values lie this far inside
        # Each plane is a normal and a distance. Offsets on this side have `normal @ offset <= distance`.
        planes = np.column_stack(
            [np.vstack([self.frame, -self.frame]), np.concatenate([1 - edge - self.origin, self.origin - edge])]
        )
        self.planes = planes / np.tile(self.extents, 2)[:, None]

    def offsets(self, points: Array) -> Array:
        if self.cube.discrete:  # a reused row outside the bounds stays there
            points = np.where(self.search.form.variables.discrete, np.rint(points), points)
        offsets = (self.cube.places(points) - self.origin) @ self._inverse.T
        if not self.has_options:
            return offsets
        both = choices.features(np.vstack([self.centre, points]), self.search)[:, self.search.dimension :]
        return np.hstack([offsets, (both[1:] - both[0]) * (OPTION_DISTANCE / self.radius)])

    def points(self, offsets: Array) -> Array:
        """With the centre's options, and not rounded."""
        places = self.origin + offsets[:, : self.dimension] @ self.frame.T
        near = np.minimum(places, 1 - places) < ON_BOUND * np.minimum(self.extents, 1)
        return self.cube.points(np.where(near, places > 0.5, places), self.centre)

    def with_whole_numbers_kept(self, offset: Array) -> tuple[Array, Array]:
        """The directions that leave the discrete variables alone, as columns, and the offset without them."""
        held = self.frame[self.cube.grid_step > 0]
        free = np.linalg.qr(held.T, mode="complete")[0][:, len(held) :]
        offset = offset.copy()
        offset[: self.dimension] -= free @ (free.T @ offset[: self.dimension])
        return free, offset

    def keep_from_failures(self, offsets: Array, sound: Array) -> None:
        """Adds the plane with the widest margin between the nearest failures and successes. Nearer rows come first."""
        count = len(sound)
        while (~sound[:count]).sum() >= LEAST_FAILURES:
            signs = np.where(sound[:count], 1.0, -1.0)[:, None]
            rows = signs * np.column_stack([offsets[:count, : self.dimension], np.full(count, OFFSET_SCALE)])
            if (found := nearest_within(np.zeros(rows.shape[1]), rows, -np.ones(count))) and found[0][:-1].any():
                normal, level = found[0][:-1], OFFSET_SCALE * found[0][-1]
                self.planes = np.vstack([self.planes, np.append(normal, -level) / np.linalg.norm(normal)])
                return
            count = 3 * count // 4  # the edge is curved, so only nearer points can be parted

    def draws(self, count: int, middle: Array, length: float, rng: Generator) -> Array:
        """Offsets at that distance from `middle`, mirrored to this side of the planes.

        Clipping would throw them far, where the region is long and thin.
        """
        moves, planes = rng.standard_normal((count, self.dimension)), self.planes
        draws = middle[: self.dimension] + length * moves / np.linalg.norm(moves, axis=1)[:, None]
        for _ in range(2 * self.dimension):
            beyond = draws @ planes[:, :-1].T - planes[:, -1]
            if (excess := beyond.max(axis=1)).max() <= 0:
                break
            draws = draws - 2 * np.maximum(excess, 0)[:, None] * planes[beyond.argmax(axis=1), :-1]
        return draws
