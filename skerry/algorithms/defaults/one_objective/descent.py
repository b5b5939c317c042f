"""One local search by sequential quadratic programming, which without constraints is the BFGS method.

An iteration is two batches: several step lengths at once, and then the finite differences at the best of them.
It moves the continuous variables, and leaves the discrete ones as they are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skerry.algorithms.cube import ROUNDING, continuous_cube
from skerry.algorithms.defaults.one_objective import quadratic
from skerry.algorithms.defaults.one_objective.differences import CARE, measure, outputs, probes
from skerry.algorithms.restarting import Asking, standing
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

FIRST_MOVE = 0.2  # of the box
HOPE = 0.01  # a search ends when its recent gains are less than this share of its gap to the best known
SETTLED = 1e-4  # of the box: a search that still trails the best known ends at a move this short


class Course(NamedTuple):
    """A direction, and the merit by which points along it are compared."""

    move: Array
    multipliers: Array | None  # None if the move only seeks feasibility
    weights: Array  # of the limits' excess
    margins: Array  # by which the limits are tightened, so that the answer is feasible despite rounding
    root: Array


@dataclass(frozen=True)
class Descent:
    point: Population  # one row
    slopes: Array  # of the objective and of each limit, one a row
    unit: float  # of the objective, which keeps squares of its slopes within range
    hessian: Array  # of the Lagrangian, in that unit
    weights: Array  # of the limits in the merit
    gains: Array  # in merit, of the last few iterations
    reach: float = 1.0  # the length of the last move, in the Hessian's norm
    severity: float = 1.5  # the weights over the multipliers
    care: int = 0
    updates: int = 0  # of the Hessian
    iterations: int = 0

    def advance(self, rival: Population | None, batch: int, search: Search) -> Asking["Descent | None"]:
        """One iteration. None once it can go no further, or will not beat the point `rival`."""
        moved = yield from self._iterate(batch, search)
        if moved is None or (moved.point.violation[0] > 0 and moved.iterations > 200 + 20 * len(self.hessian)):
            return None
        if rival is None or rival.violation[0] > 0 or len(moved.gains) < 3:
            return moved
        gap = standing(moved.point)[1] - standing(rival)[1]
        distance = np.abs(search.unit(moved.point.x) - search.unit(self.point.x)).max()
        return None if moved.gains.sum() < HOPE * gap or (gap > 0 and 0 < distance < SETTLED) else moved

    def _iterate(self, batch: int, search: Search) -> Asking["Descent | None"]:
        course = self._course(search)
        if course is None:
            return (yield from self._more_careful(batch, search))
        cube, here = continuous_cube(search), self._merit(self.point, course, search)[0]
        settled = self.updates > 0 and self.point.violation[0] == 0 and course.multipliers is not None
        if settled and abs(self.slopes[0] @ course.move) < self._noise * self.unit:
            return None
        lengths, trials, merits = yield from self._line(course, here, batch, search)
        best = int(merits.argmin())
        if not merits[best] < here - 4 * self._noise:
            return (yield from self._more_careful(batch, search))
        trial, place = trials[best : best + 1], cube.places(self.point.x[0])
        guess = self._refined(course, lengths, merits, best, here, trial, search)
        reach = float(np.sqrt(abs((guess - place) @ self.hessian @ (guess - place))))
        moved = replace(self, reach=min(reach, (2 * (here - merits[best])) ** 0.5))
        point, slopes = yield from moved._measured(cube.points(guess[None], trial.x[0])[0], None, batch, search)
        merit = self._merit(point, course, search)[0]
        if not merit < here - 0.5 * (here - merits[best]):
            point, slopes = yield from moved._measured(trial.x[0], trial, batch, search)
            merit = merits[best]
        moved = replace(moved, point=point, slopes=slopes, iterations=self.iterations + 1)
        if course.multipliers is None:
            # If an ordinary move led here, the merit was too lenient, and the two kinds would alternate for ever.
            severity = self.severity * (4 if len(self.gains) else 1)
            stuck = merit > 0.99 * here or severity > 1e4
            return None if stuck else replace(moved, gains=self.gains[:0], severity=severity)
        change = slopes - self.slopes
        turn = change[0] / self.unit + course.multipliers @ change[1:]
        hessian = _updated(self.hessian, cube.places(point.x[0]) - place, turn, self.updates == 0)
        gains = np.append(self.gains[-3:], (here - merit) * self.unit)
        return replace(moved, hessian=hessian, weights=course.weights, gains=gains, updates=self.updates + 1)

    @property
    def _noise(self) -> float:
        return ROUNDING * abs(float(self.point.f[0, 0])) / self.unit

    def _measured(
        self, point: Array, known: Population | None, batch: int, search: Search
    ) -> Asking[tuple[Population, Array]]:
        cube, care = continuous_cube(search), CARE[self.care]
        # The Hessian says nothing of the constraints' rounding errors, so they need longer probes.
        least = min(cube.resolution * (1e7 if search.form.constraints else 1e3), 1e-2)
        directions, lengths = probes(cube.places(point), self.hessian, self.reach, self._noise, care, least)
        central = care.central or 2 * cube.dimension < batch
        return (yield from measure(point, known, directions, lengths, central, search))

    def _more_careful(self, batch: int, search: Search) -> Asking["Descent | None"]:
        if self.care + 1 == len(CARE):
            return None
        careful = replace(self, care=self.care + 1)
        _, slopes = yield from careful._measured(self.point.x[0], self.point, batch, search)
        if not self.updates or (search.form.constraints and careful.care == 2):
            return replace(_first(self.point, slopes), care=careful.care, iterations=self.iterations)
        return replace(careful, slopes=slopes)

    def _course(self, search: Search) -> Course | None:
        cube, form, slopes = continuous_cube(search), search.form, self.slopes[1:]
        place, norms = cube.places(self.point.x[0]), np.linalg.norm(slopes, axis=1)
        margins = 1e3 * cube.resolution * norms
        margins[form.inequalities :] = np.minimum(margins[form.inequalities :], form.tolerance / 2)
        values = outputs(self.point, form)[0, 1:] + margins
        curvatures, vectors = np.linalg.eigh(self.hessian)
        root = vectors / np.sqrt(np.maximum(curvatures, 1e-16 * curvatures[-1]))
        if found := quadratic.newton_step(root, self.slopes[0] / self.unit, slopes, values, place):
            move, multipliers = found
            weights = np.maximum(self.severity * multipliers, (self.weights + self.severity * multipliers) / 2)
            course = Course(move, multipliers, weights, margins, root)
        elif (restoring := quadratic.restoring_step(slopes, values, place)) is not None:
            course = Course(restoring, None, 1 / np.where(norms > 0, norms, np.inf), margins, root)
        else:
            return None
        return course if cube.resolution < np.abs(course.move).max() < np.inf else None

    def _merit(self, points: Population, course: Course, search: Search) -> Array:
        values = outputs(points, search.form)
        excess = np.maximum(values[:, 1:] + course.margins, 0.0) * course.weights
        if course.multipliers is None:
            merit = (excess**2).sum(axis=1)
        else:
            merit = (values[:, 0] - self.point.f[0, 0]) / self.unit + excess.sum(axis=1)
        return np.where(np.isfinite(merit), merit, np.inf)

    def _line(self, course: Course, here: float, batch: int, search: Search) -> Asking[tuple[Array, Population, Array]]:
        """Step lengths in rising order, their points and their merits. A second batch follows a miss."""
        cube, point = continuous_cube(search), self.point.x[0]
        place, moving = cube.places(point), np.abs(course.move) > 1e-9 * np.abs(course.move).max()
        # Beyond this length every variable has met its bound, and the points would all be the same.
        farthest = max(1.0, float((((course.move > 0) - place)[moving] / course.move[moving]).max()))
        farthest = min(farthest, max(1.0, 2 / np.abs(course.move).max()))

        def along(lengths: Array) -> Array:
            return cube.points(place + lengths[:, None] * course.move, point)

        longer = 3 * batch // 8 if farthest > 1.01 else 0
        lengths = np.concatenate(
            [
                0.02 ** (np.linspace(1, 0, batch - longer) ** 1.5),
                min(farthest, 16.0) ** (np.linspace(0, 1, longer + 1)[1:] ** 1.3),
            ]
        )
        trials = yield along(lengths)
        merits = self._merit(trials, course, search)
        if not merits.min() < here:
            more = lengths[0] * np.geomspace(1e-5, 0.3, batch)
        elif merits.argmin() == batch - 1 and farthest > 2 * lengths[-1]:
            more = np.geomspace(lengths[-1], min(farthest, 1e4 * lengths[-1]), batch + 1)[1:]
        else:
            return lengths, trials, merits
        lengths, trials = np.concatenate([lengths, more]), Population.join([trials, (yield along(more))])
        trials = trials[lengths.argsort()]
        return np.sort(lengths), trials, self._merit(trials, course, search)

    def _refined(
        self, course: Course, lengths: Array, merits: Array, best: int, here: float, trial: Population, search: Search
    ) -> Array:
        """A place that should be better still than the best trial."""
        cube = continuous_cube(search)
        place, reached = cube.places(self.point.x[0]), cube.places(trial.x[0])
        if course.multipliers is None:
            return reached
        if (active := course.multipliers > 0).any():
            # A second-order correction: back onto the constraints, from which their curvature has led away.
            now, then = (outputs(point, search.form)[0, 1:] + course.margins for point in (self.point, trial))
            drift = (then - max(0.0, 1 - lengths[best]) * now)[active]
            root = course.root
            held = root[(reached < 1e-12) | (reached > 1 - 1e-12)]
            rows = np.vstack([self.slopes[1:][active] @ root, held])
            norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
            wanted = np.append(-drift, np.zeros(len(held))) / norms
            back = root @ np.linalg.lstsq(rows / norms[:, None], wanted, rcond=1e-10)[0]
            small = np.linalg.norm(back) < 0.5 * np.linalg.norm(reached - place)
            return np.clip(reached + back, 0, 1) if small else reached
        if best + 1 == len(lengths):
            return reached
        vertex = parabola(np.append(0.0, lengths)[best : best + 3], np.append(here, merits)[best : best + 3])[0]
        return np.clip(place + vertex * course.move, 0, 1) if np.isfinite(vertex).all() else reached


def parabola(x: Array, y: Array) -> tuple[Array, Array]:
    """The vertex through each three neighbouring rows, and its height."""
    slopes = np.diff(y, axis=0) / np.diff(x, axis=0)
    bend = np.diff(slopes, axis=0) / (x[2:] - x[:-2])
    vertex = (x[:-2] + x[1:-1]) / 2 - slopes[:-1] / (2 * bend)
    return vertex, y[1:-1] - bend * (x[1:-1] - vertex) ** 2


def descend_from(start: Population, batch: int, search: Search) -> Asking[Descent | None]:
    """None if there is nothing to descend."""
    cube = continuous_cube(search)
    if start.failed[0] or not cube.dimension:
        return None
    blind = _first(start, np.zeros((1, cube.dimension)))
    _, slopes = yield from blind._measured(start.x[0], start, batch, search)
    return _first(start, slopes)


def _first(point: Population, slopes: Array) -> Descent:
    unit = float(np.abs(slopes[0]).max()) or 1.0
    hessian = np.eye(slopes.shape[1]) * max(1.0, float(np.linalg.norm(slopes[0] / unit))) / FIRST_MOVE
    return Descent(point, slopes, unit, hessian, np.zeros(len(slopes) - 1), np.empty(0))


def _updated(hessian: Array, move: Array, turn: Array, first: bool) -> Array:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    pushed = hessian @ move
    expected, seen = move @ pushed, move @ turn
    if seen > 0 and (first or seen < expected):
        # BFGS is slow to unlearn a curvature that is too high, so all of it shrinks (Al-Baali 1998).
        factor = max(seen / expected, 1e-3)
        hessian, pushed, expected = hessian * factor, pushed * factor, expected * factor
    if seen < 1e-3 * expected:
        share = 0.8 * expected / (expected - seen)
        turn, seen = share * turn + (1 - share) * pushed, 0.2 * expected
    updated = hessian + turn[:, None] * turn / seen - pushed[:, None] * pushed / expected
    return updated if np.isfinite(updated).all() else hessian
