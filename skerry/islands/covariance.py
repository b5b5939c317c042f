"""The covariance of a fit's variables, from points that were evaluated anyway."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skerry.algorithms.threads import one_thread
from skerry.islands.archives import shells
from skerry.islands.jacobian import Jacobian, jacobians
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, distinct_rows
from skerry.problems.variables import Log

CLEAR = 3.0  # times its own error, above which a slope counts as measured
FLAT = 1e-4  # of the slopes along single variables; a direction that is known to be flatter fixes nothing
UNIFORM = 12**-0.5  # the standard deviation in the unit cube that the bounds alone give
ON_BOUND = 1e-6  # of a variable's range
CONTRADICTION = 2.0  # the factor by which a variance may fall short of what nearer points allow


class _Directions(NamedTuple):
    """Independent directions, each so long that the error of the slope along it is 1."""

    vectors: Array  # (variables, directions)
    slopes: Array  # falling
    scales: Array  # the slope along each variable

    @staticmethod
    def of(jacobian: Jacobian) -> "_Directions":
        axes, errors, _ = np.linalg.svd(jacobian.errors, full_matrices=False)
        whitening = axes / np.maximum(errors, max(errors[0] * 1e-15, 1e-100))
        table = whitening.T @ jacobian.slopes
        table = np.pad(table, ((0, 0), (0, max(0, len(table) - table.shape[1]))))
        turns, slopes, _ = np.linalg.svd(table, full_matrices=False)
        return _Directions(whitening @ turns, slopes, np.linalg.norm(jacobian.slopes, axis=1))

    @property
    def measured(self) -> Array:
        return self.slopes > CLEAR

    @property
    def merit(self) -> tuple[int, float]:
        count = int(self.measured.sum())
        return count, float(self.slopes[count - 1]) if count else 0.0

    def variances(self, extra: float) -> Array:
        """For residuals of variance 1, if each slope were greater by `extra`."""
        return np.square(self.vectors / (self.slopes + extra)).sum(axis=1)


def on_bounds(form: Formulation, x: Array) -> Array:
    """Which variables of a point are continuous, and at an end of their range."""
    variables, found, columns = form.variables, np.zeros(len(x), dtype=bool), shells.continuous(form)
    point = variables.encode(x[None])[0]
    gaps = np.minimum(point - variables.lower, variables.upper - point)
    found[columns] = (gaps <= ON_BOUND * (variables.upper - variables.lower))[columns]
    return found


def covariance_at(form: Formulation, best: Population, kept: Sequence[Population]) -> Array:
    """In the user's units. `kept` has the islands' points with their residuals.

    A constant has 0. A variable that is discrete or on a bound is held where it is, and has NaN, as have all if the
    points give no Jacobian.
    """
    varied = form.variables.first < form.variables.last
    unknown = np.where(np.outer(varied, varied), np.nan, 0.0)
    if not len(best) or (nearby := _nearby(form, best[:1], kept)) is None:
        return unknown
    held = on_bounds(form, best.x[0])
    if held.any():  # one that changes nothing may have drifted there
        held &= ~np.isinf(_with_held(form, best, nearby, np.zeros_like(held), unknown.copy()).diagonal())
    return _with_held(form, best, nearby, held, unknown)


def _with_held(
    form: Formulation, best: Population, nearby: tuple[Population, Array], held: Array, covariance: Array
) -> Array:
    """Fills in the entries of the other continuous variables."""
    variables, x, columns = form.variables, best.x[0], shells.continuous(form)
    varied, free = variables.first < variables.last, ~held[columns]
    points, residuals = nearby
    if not len(columns := columns[free]):
        return covariance
    if (spare := len(residuals) - int(varied.sum())) <= 0:  # as in SciPy: nothing tells how large the errors are
        covariance[columns, columns] = np.inf
        return covariance
    assert points.residuals is not None
    variance, steps = best.f[0, 0] / spare, shells.offsets(form, points.x, x)[1]
    with one_thread(), np.errstate(all="ignore"):
        try:
            found = jacobians(steps, points.residuals - residuals, float(np.sqrt(best.f[0, 0])), free)
            if (directions := _most_telling(found)) is None:
                return covariance
        except np.linalg.LinAlgError:  # residuals near the largest float
            return covariance
        logarithmic = np.array([isinstance(kind, Log) for kind in variables.kinds])
        units = ((variables.upper - variables.lower) * np.where(logarithmic, x, 1.0))[columns]
        covariance[np.ix_(columns, columns)] = _in_cube(directions, variance) * np.outer(units, units)
    return covariance


def _nearby(form: Formulation, best: Population, kept: Sequence[Population]) -> tuple[Population, Array] | None:
    """As many points as one island may keep, and the answer's residuals."""
    if not (kept := [part for part in kept if len(part)]):
        return None
    pool = Population.join([shells.bare(part) for part in kept])
    same = np.flatnonzero((pool.x == best.x).all(axis=1) & (pool.f[:, 0] == best.f[0, 0]))
    if not len(same):
        return None
    ends = np.cumsum([len(part) for part in kept])

    def taken(rows: Array) -> Population:
        parts = zip(kept, np.split(rows, np.searchsorted(rows, ends[:-1])), ends, strict=True)
        return Population.join([part[own - (end - len(part))] for part, own, end in parts if len(own)])

    answer = taken(same[:1])
    assert answer.residuals is not None
    # Islands may have paid for one point twice, and twins would vouch for each other.
    rows = distinct_rows(np.hstack([pool.x, pool.f]))
    centre = int(np.searchsorted(rows, same[0]))
    points = taken(rows[shells.around(form, pool.x[rows], centre, shells.room(form, answer.residuals.shape[1]))])
    assert points.residuals is not None
    if points.residuals.shape[1] != answer.residuals.shape[1]:
        return None
    return points, answer.residuals[0]


def _most_telling(found: Sequence[Jacobian]) -> _Directions | None:
    """Over a wide ball a flat direction can seem to have a slope, so nearer points have a veto."""
    best, least = None, np.zeros(1)
    for jacobian in found:
        directions = _Directions.of(jacobian)
        if (CONTRADICTION * directions.variances(0.0) < least).any():
            continue
        least = np.maximum(least, directions.variances(CLEAR))
        if best is None or directions.merit >= best.merit:
            best = directions
    return best


def _in_cube(directions: _Directions, variance: float) -> Array:
    vectors, slopes, scales = directions
    measured = directions.measured
    root, others = vectors[:, measured] / slopes[measured], vectors[:, ~measured]
    covariance = variance * (root @ root.T)
    # An unmeasured slope is no proof that there is none. It must be known to be tiny, or too small for the whole box.
    most = slopes[~measured] + 1
    flat = most <= FLAT * np.linalg.norm(scales[:, None] * others, axis=0)
    flat |= np.sqrt(variance) * np.abs(others).max(axis=0, initial=0) >= UNIFORM * most
    if not flat.all():
        return np.full_like(covariance, np.nan)
    # The error of the slopes tilts a flat direction towards each variable by about that one's own uncertainty.
    loose = np.linalg.norm(others, axis=1) > CLEAR * np.linalg.norm(root, axis=1)
    covariance[loose] = covariance[:, loose] = np.nan
    covariance[loose, loose] = np.inf
    return covariance
