"""The Jacobian of a fit's residuals at its answer, by regression on the points nearby, with its own error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skerry.problems.population import Array

GROWTH = 1.25  # of the number of points, from one ball to the next
SPARE_POINTS = 2  # beyond a model's terms, without which nothing checks it
THINNEST = 1e-9  # of a ball's widest direction; a flatter one does not span the space
_EPSILON = np.finfo(float).eps


class Jacobian(NamedTuple):
    """In the unit cube. Only its products with itself have a meaning, as its rows may be mixed."""

    slopes: Array  # (variables, residuals or fewer)
    errors: Array  # (variables, points): `errors @ errors.T` is the expected square of the error in `slopes`
    radius: float


def jacobians(steps: Array, changes: Array, size: float, free: Array) -> list[Jacobian]:
    """One for each ball and degree that the points allow, from the smallest ball on.

    `steps` lead from the answer to the points, whose residuals differ from its own by `changes`. `size` is the norm of
    the answer's. Slopes are wanted for the `free` columns; the others are on a bound.
    """
    radii = np.linalg.norm(steps, axis=1)
    noise = _rounding(changes, radii > 0) + (_EPSILON * size) ** 2
    if changes.shape[1] > len(changes):  # the same products, from a square table
        changes = np.transpose(np.linalg.qr(changes.T, mode="r"))
    found = [*_in_balls(steps, changes, noise, free)]
    if not free.all():  # a search may never leave the bound
        on_bound = np.linalg.norm(steps[:, ~free], axis=1) <= THINNEST * radii
        found += _in_balls(steps[on_bound][:, free], changes[on_bound], noise, free[free])
    return sorted(found, key=lambda jacobian: jacobian.radius)


def _rounding(changes: Array, moved: Array) -> float:
    """The summed variance from printed digits. A residual that stands still would else seem to be known exactly."""
    still = np.abs(changes[:, (changes[moved] == 0).any(axis=0)])
    last_digits = still.min(axis=0, where=still > 0, initial=np.inf)
    return float(np.square(last_digits[last_digits < np.inf]).sum() / 12)


def _in_balls(steps: Array, changes: Array, noise: float, free: Array) -> Iterator[Jacobian]:
    radii = np.linalg.norm(steps, axis=1)
    order, dimension = np.argsort(radii, kind="stable"), steps.shape[1]
    radii, count = radii[order], dimension + 1 + SPARE_POINTS
    while count <= len(order):
        rows = order[:count]
        for quadratic in (False, True):
            if found := _regression(steps[rows], changes[rows], noise, quadratic=quadratic):
                yield Jacobian(found[0][free], found[1][free], float(radii[count - 1]))
        # A ball also ends where a shell does, if that has enough points to span the space.
        later = np.arange(count + dimension, min(int(count * GROWTH), len(order)))
        gaps = later[radii[later] > 1.5 * radii[later - 1]]
        count = int(gaps[0]) if len(gaps) else max(count + 1, min(int(count * GROWTH), len(order)))


def _regression(steps: Array, changes: Array, noise: float, *, quadratic: bool) -> tuple[Array, Array] | None:
    count, dimension = steps.shape
    terms = (dimension + 1) * (dimension + 2) // 2 if quadratic else dimension + 1
    if count < terms + SPARE_POINTS:
        return None
    # In coordinates that make the ball round, since a population lies along its valley.
    places, widths, axes = np.linalg.svd(steps, full_matrices=False)
    if not widths[-1] > THINNEST * widths[0]:
        return None
    first, second = np.triu_indices(dimension if quadratic else 0)
    design = np.column_stack([places, np.full(count, count**-0.5), places[:, first] * places[:, second]])
    basis, weights, turns = np.linalg.svd(design, full_matrices=False)
    unexplained = 1 - np.square(basis).sum(axis=1)
    if not weights[-1] > THINNEST * weights[0] or unexplained.min() < THINNEST:
        return None
    influence = (axes.T / widths) @ (turns.T[:dimension] / weights) @ basis.T
    # How far each point lies from a model of the others. This holds both roughness and curvature.
    misses = np.square(changes - basis @ (basis.T @ changes)).sum(axis=1) / unexplained**2
    # Roughness averages out over many points, but curvature does not, and nothing tells the two apart.
    crowding = terms / np.square(1 - unexplained).sum()  # the points that count, for each term
    spread = np.sqrt((misses + noise + _EPSILON**2 * np.square(changes).sum(axis=1)) * crowding)
    return influence @ changes, influence * spread
