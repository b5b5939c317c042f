"""One local search by sequential quadratic programming, which without constraints is the BFGS method.

An iteration is two batches: several step lengths at once, and then the finite differences at the best of them.
It moves the continuous variables, and leaves the discrete ones as they are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skerry.algorithms import linalg
from skerry.algorithms.base import Asking
from skerry.algorithms.convergence import CLOSE, CLOSED_IN, Spot, is_negligible
from skerry.algorithms.cube import ROUNDING, TINY, continuous_cube
from skerry.algorithms.defaults.one_objective import quadratic
from skerry.algorithms.defaults.one_objective.differences import SCHEMES, differentiate, outputs, stencil
from skerry.algorithms.restarting import rank_key
from skerry.algorithms.search import Search
from skerry.algorithms.threads import quietly
from skerry.problems.population import Array, Population
from skerry.trees import stored_as

# When a descent ends.
GAINS_KEPT, LEAST_GAINS = 4, 3  # iterations by which it is judged, as a single one may be short by chance
LEAST_PROMISE = 0.01  # recent gains below this share of the gap to the incumbent will not close it
SETTLED = 1e-4  # of the box: after a move this short, a descent that still trails is at a worse optimum
INFEASIBLE_ITERATIONS, INFEASIBLE_PER_VARIABLE = 200, 20  # until then, its gains say little of where it will end
LEAST_RESTORATION = 0.01  # the share of the squared excess that a restoring move must remove, or it is stuck

# The merit function.
FIRST_PENALTY_FACTOR = 1.5  # the merit is exact only if its weights exceed the multipliers
PENALTY_GROWTH, MOST_PENALTY_FACTOR = 4, 1e4  # if even this factor is too lenient, no feasible point is near
MARGIN = 1e3  # times the cube's resolution: how far inside its limits it aims, to be feasible despite rounding
LEAST_DECREASE = 4  # rounding errors of the value; a smaller decrease may be none

# The line search. Lengths are multiples of the search direction, and crowd round 1, which a good model makes right.
SHORTEST, SHORT_CROWDING = 0.02, 1.5
LONGEST, LONG_CROWDING = 16.0, 1.3
LONG_SHARE = 3 / 8  # of the batch; a step is more often too long than too short
LEAST_ROOM = 1.01  # with less room before the bounds, longer steps would repeat the full one
BACKTRACKING = (1e-5, 0.3)  # times the shortest length: the second batch, if none was better
MOST_EXTENSION = 1e4  # times the longest length: the second batch, if that was best
NEGLIGIBLE_MOVE = 1e-9  # of the largest; a variable that moves less does not decide where the line leaves the box
KEPT_GAIN = 0.5  # the share of the best trial's gain that a refined point must keep, to save a second gradient
MOST_CORRECTION = 0.5  # of the move; a longer second-order correction shows that the linearisation is wrong
ON_BOUND = 1e-12  # of the box; the correction holds such a variable still
CORRECTION_RANK_TOLERANCE = 1e-10  # active constraints that are dependent to this precision count as one

# Finite differences, whose least length is a multiple of the cube's resolution.
LEAST_DIFFERENCE = 1e3  # so that rounding the point changes its length little
LEAST_CONSTRAINED_DIFFERENCE = 1e7  # the Hessian says nothing of the constraints' rounding errors

# The Hessian.
FIRST_MOVE = 0.2  # of the box; nothing is known of the curvature yet, and the line search covers either side
LEAST_CURVATURE = 1e-16  # of the largest; a smaller eigenvalue is rounding, and may be negative
LEAST_SCALING = 1e-3  # of the whole Hessian in one update, so that one flat stretch does not erase it
DAMPING_THRESHOLD = 1e-3  # of the expected curvature; below it an update would come close to singular


class SearchDirection(NamedTuple):
    """A move, and the merit by which points along it are compared."""

    move: Array
    multipliers: Array | None  # None if the move only seeks feasibility
    penalty_weights: Array  # of the limits' excess
    margins: Array  # by which the limits are tightened
    root: Array  # of the inverse Hessian


@dataclass(frozen=True, kw_only=True)
class Descent:
    """Owns one local search's current point, and its model of the objective and the constraints there."""

    point: Population  # one row
    jacobian: Array = stored_as("slopes")  # the gradient of the objective and of each limit, one a row
    unit: float  # of the objective, which keeps squares of its gradient within range
    hessian: Array  # of the Lagrangian, in that unit
    penalty_weights: Array = stored_as("weights")  # of the limits in the merit
    gains: Array  # in merit, of the last few iterations
    last_move: float = stored_as("reach", default=1.0)  # its length in the Hessian's norm
    penalty_factor: float = stored_as("severity", default=FIRST_PENALTY_FACTOR)  # the weights over the multipliers
    scheme: int = stored_as("care", default=0)  # which of `SCHEMES`
    updates: int = 0  # of the Hessian
    iterations: int = 0

    def advance(self, incumbent: Population | None, batch: int, search: Search) -> Asking["Descent | None"]:
        """One iteration. None once it can go no further, or will not beat the incumbent."""
        moved = yield from self._iterate(batch, search)
        patience = INFEASIBLE_ITERATIONS + INFEASIBLE_PER_VARIABLE * len(self.hessian)
        if moved is None or (moved.point.violation[0] > 0 and moved.iterations > patience):
            return None
        if incumbent is None or incumbent.violation[0] > 0 or len(moved.gains) < LEAST_GAINS:
            return moved
        gap = rank_key(moved.point)[1] - rank_key(incumbent)[1]
        distance = np.abs(search.unit(moved.point.x) - search.unit(self.point.x)).max()
        return None if moved.gains.sum() < LEAST_PROMISE * gap or (gap > 0 and 0 < distance < SETTLED) else moved

    def spot(self, search: Search) -> Spot | None:
        return Spot.of(self.point, search)

    def has_converged(self, search: Search, *, ended: bool) -> bool:
        value, gains = self.point.f.item(0), self.gains[-LEAST_GAINS:]
        if not (ended or (len(gains) == LEAST_GAINS and is_negligible(sum(gains.tolist()), value))):
            return False
        try:
            with quietly():
                direction = self._direction(search)
        except linalg.BreakdownError:
            return False
        if direction is None:  # where rounding has erased every slope, it has never moved
            return bool(self.iterations or self.jacobian[0].any())
        with np.errstate(all="ignore"):
            length, promise = np.abs(direction.move).max(), abs(self.jacobian[0] @ direction.move)
        return bool(length < CLOSED_IN or (length < CLOSE and is_negligible(promise, value)))

    def _iterate(self, batch: int, search: Search) -> Asking["Descent | None"]:
        direction = self._direction(search)
        if direction is None:
            return (yield from self._with_wider_differences(batch, search))
        cube, here = continuous_cube(search), self._merit(self.point, direction, search)[0]
        settled = self.updates > 0 and self.point.violation[0] == 0 and direction.multipliers is not None
        if settled and abs(self.jacobian[0] @ direction.move) < self._noise * self.unit:
            return None  # converged: the model promises less than a rounding error
        lengths, trials, merits = yield from self._line_search(direction, here, batch, search)
        best = int(merits.argmin())
        if not merits[best] < here - LEAST_DECREASE * self._noise:
            return (yield from self._with_wider_differences(batch, search))
        trial, place = trials[best : best + 1], cube.places(self.point.x[0])
        guess = self._refined(direction, lengths, merits, best, here, trial, search)
        last_move = float(np.sqrt(abs((guess - place) @ self.hessian @ (guess - place))))
        moved = replace(self, last_move=min(last_move, (2 * (here - merits[best])) ** 0.5))
        point, jacobian = yield from moved._differentiated(cube.points(guess[None], trial.x[0])[0], None, batch, search)
        merit = self._merit(point, direction, search)[0]
        if not merit < here - KEPT_GAIN * (here - merits[best]):
            point, jacobian = yield from moved._differentiated(trial.x[0], trial, batch, search)
            merit = merits[best]
        if jacobian.shape != self.jacobian.shape:  # a vector has another length here, so the limits are others
            return replace(_first(point, jacobian), scheme=self.scheme, iterations=self.iterations + 1)
        moved = replace(moved, point=point, jacobian=jacobian, iterations=self.iterations + 1)
        if direction.multipliers is None:
            # If an ordinary move led here, the merit was too lenient, and the two kinds would alternate for ever.
            penalty_factor = self.penalty_factor * (PENALTY_GROWTH if len(self.gains) else 1)
            stuck = merit > (1 - LEAST_RESTORATION) * here or penalty_factor > MOST_PENALTY_FACTOR
            return None if stuck else replace(moved, gains=self.gains[:0], penalty_factor=penalty_factor)
        change = jacobian - self.jacobian
        gradient_change = change[0] / self.unit + direction.multipliers @ change[1:]
        hessian = _bfgs_update(self.hessian, cube.places(point.x[0]) - place, gradient_change, self.updates == 0)
        gains = np.append(self.gains[1 - GAINS_KEPT :], (here - merit) * self.unit)
        return replace(
            moved, hessian=hessian, penalty_weights=direction.penalty_weights, gains=gains, updates=self.updates + 1
        )

    @property
    def _noise(self) -> float:
        return ROUNDING * abs(float(self.point.f[0, 0])) / self.unit

    def _differentiated(
        self, point: Array, known: Population | None, batch: int, search: Search
    ) -> Asking[tuple[Population, Array]]:
        cube, scheme = continuous_cube(search), SCHEMES[self.scheme]
        least = cube.resolution * (
            LEAST_CONSTRAINED_DIFFERENCE if search.form.constraints or search.requirements else LEAST_DIFFERENCE
        )
        least = min(least, SCHEMES[-1].longest)
        directions, lengths = stencil(cube.places(point), self.hessian, self.last_move, self._noise, scheme, least)
        # Either the batch has room for both sides anyway, or `require` may refuse one of them.
        central = scheme.central or 2 * cube.dimension < batch or bool(search.requirements)
        return (yield from differentiate(point, known, directions, lengths, central, search))

    def _with_wider_differences(self, batch: int, search: Search) -> Asking["Descent | None"]:
        """After a failed step, whose likeliest cause is a wrong gradient. None if the widest have failed too."""
        if self.scheme + 1 == len(SCHEMES):
            return None
        wider = replace(self, scheme=self.scheme + 1)
        _, jacobian = yield from wider._differentiated(self.point.x[0], self.point, batch, search)
        # A first Hessian was scaled by the wrong gradient. Under constraints a learnt one may be at fault too.
        if not self.updates or (search.form.constraints and wider.scheme == len(SCHEMES) - 1):
            return replace(_first(self.point, jacobian), scheme=wider.scheme, iterations=self.iterations)
        return replace(wider, jacobian=jacobian)

    def _direction(self, search: Search) -> SearchDirection | None:
        cube, form, jacobian = continuous_cube(search), search.form, self.jacobian[1:]
        place, norms = cube.places(self.point.x[0]), np.linalg.norm(jacobian, axis=1)
        margins = MARGIN * cube.resolution * norms
        equalities = slice(len(margins) - 2 * form.equalities, None)
        margins[equalities] = np.minimum(margins[equalities], form.tolerance / 2)
        values = outputs(self.point, self.point, search)[0, 1:] + margins
        curvatures, vectors = linalg.eigh(self.hessian)
        root = vectors / np.sqrt(np.maximum(curvatures, LEAST_CURVATURE * curvatures[-1]))
        if found := quadratic.newton_step(root, self.jacobian[0] / self.unit, jacobian, values, place):
            move, multipliers = found
            # Powell's rule: weights rise at once and fall slowly, so that the iterates do not cycle.
            needed = self.penalty_factor * multipliers
            penalty_weights = np.maximum(needed, (self.penalty_weights + needed) / 2)
            direction = SearchDirection(move, multipliers, penalty_weights, margins, root)
        elif (restoring := quadratic.restoring_step(jacobian, values, place)) is not None:
            direction = SearchDirection(restoring, None, 1 / np.where(norms > 0, norms, np.inf), margins, root)
        else:
            return None
        return direction if cube.resolution < np.abs(direction.move).max() < np.inf else None

    def _merit(self, points: Population, direction: SearchDirection, search: Search) -> Array:
        values = outputs(points, self.point, search)
        excess = np.maximum(values[:, 1:] + direction.margins, 0.0) * direction.penalty_weights
        if direction.multipliers is None:
            merit = (excess**2).sum(axis=1)
        else:
            merit = (values[:, 0] - self.point.f[0, 0]) / self.unit + excess.sum(axis=1)
        return np.where(np.isfinite(merit), merit, np.inf)

    def _line_search(
        self, direction: SearchDirection, here: float, batch: int, search: Search
    ) -> Asking[tuple[Array, Population, Array]]:
        """Step lengths in rising order, their points and their merits. A second batch follows a miss."""
        cube, point = continuous_cube(search), self.point.x[0]
        place, moving = cube.places(point), np.abs(direction.move) > NEGLIGIBLE_MOVE * np.abs(direction.move).max()
        # Beyond this length every variable has met its bound, and the points would all be the same.
        farthest = max(1.0, float((((direction.move > 0) - place)[moving] / direction.move[moving]).max()))
        farthest = min(farthest, max(1.0, 2 / np.abs(direction.move).max()))

        def along(lengths: Array) -> Array:
            return cube.points(place + lengths[:, None] * direction.move, point)

        longer = int(LONG_SHARE * batch) if farthest > LEAST_ROOM else 0
        lengths = np.concatenate(
            [
                SHORTEST ** (np.linspace(1, 0, batch - longer) ** SHORT_CROWDING),
                min(farthest, LONGEST) ** (np.linspace(0, 1, longer + 1)[1:] ** LONG_CROWDING),
            ]
        )
        trials = yield along(lengths)
        merits = self._merit(trials, direction, search)
        if not merits.min() < here:
            more = lengths[0] * np.geomspace(*BACKTRACKING, batch)
        elif merits.argmin() == batch - 1 and farthest > 2 * lengths[-1]:
            more = np.geomspace(lengths[-1], min(farthest, MOST_EXTENSION * lengths[-1]), batch + 1)[1:]
        else:
            return lengths, trials, merits
        lengths, trials = np.concatenate([lengths, more]), Population.join([trials, (yield along(more))])
        trials = trials[lengths.argsort()]
        return np.sort(lengths), trials, self._merit(trials, direction, search)

    def _refined(
        self,
        direction: SearchDirection,
        lengths: Array,
        merits: Array,
        best: int,
        here: float,
        trial: Population,
        search: Search,
    ) -> Array:
        """A place that should be better still than the best trial."""
        cube = continuous_cube(search)
        place, reached = cube.places(self.point.x[0]), cube.places(trial.x[0])
        if direction.multipliers is None:
            return reached
        if (active := direction.multipliers > 0).any():
            # A second-order correction: back onto the constraints, from which their curvature has led away.
            now, then = (outputs(point, self.point, search)[0, 1:] + direction.margins for point in (self.point, trial))
            drift = (then - max(0.0, 1 - lengths[best]) * now)[active]
            root = direction.root
            held = root[(reached < ON_BOUND) | (reached > 1 - ON_BOUND)]
            rows = np.vstack([self.jacobian[1:][active] @ root, held])
            norms = np.maximum(np.linalg.norm(rows, axis=1), TINY)
            wanted = np.append(-drift, np.zeros(len(held))) / norms
            back = root @ linalg.least_squares(rows / norms[:, None], wanted, CORRECTION_RANK_TOLERANCE)
            small = np.linalg.norm(back) < MOST_CORRECTION * np.linalg.norm(reached - place)
            return np.clip(reached + back, 0, 1) if small else reached
        if best + 1 == len(lengths):
            return reached
        vertex = parabola(np.append(0.0, lengths)[best : best + 3], np.append(here, merits)[best : best + 3])[0]
        return np.clip(place + vertex * direction.move, 0, 1) if np.isfinite(vertex).all() else reached


def parabola(x: Array, y: Array) -> tuple[Array, Array]:
    """The vertex through each three neighbouring rows, and its height."""
    secants = np.diff(y, axis=0) / np.diff(x, axis=0)
    bend = np.diff(secants, axis=0) / (x[2:] - x[:-2])
    vertex = (x[:-2] + x[1:-1]) / 2 - secants[:-1] / (2 * bend)
    return vertex, y[1:-1] - bend * (x[1:-1] - vertex) ** 2


def descend_from(start: Population, batch: int, search: Search) -> Asking[Descent | None]:
    """None if there is nothing to descend."""
    cube = continuous_cube(search)
    if start.failed[0] or not cube.dimension:
        return None
    blind = _first(start, np.zeros((1, cube.dimension)))
    _, jacobian = yield from blind._differentiated(start.x[0], start, batch, search)
    return _first(start, jacobian)


def _first(point: Population, jacobian: Array) -> Descent:
    unit = float(np.abs(jacobian[0]).max()) or 1.0
    hessian = np.eye(jacobian.shape[1]) * max(1.0, float(np.linalg.norm(jacobian[0] / unit))) / FIRST_MOVE
    weights, gains = np.zeros(len(jacobian) - 1), np.empty(0)
    return Descent(point=point, jacobian=jacobian, unit=unit, hessian=hessian, penalty_weights=weights, gains=gains)


def _bfgs_update(hessian: Array, move: Array, gradient_change: Array, first: bool) -> Array:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    pushed = hessian @ move
    expected, seen = move @ pushed, move @ gradient_change
    if seen > 0 and (first or seen < expected):
        # BFGS is slow to unlearn a curvature that is too high, so all of it shrinks (Al-Baali 1998).
        factor = max(seen / expected, LEAST_SCALING)
        hessian, pushed, expected = hessian * factor, pushed * factor, expected * factor
    if seen < DAMPING_THRESHOLD * expected:
        share = 0.8 * expected / (expected - seen)
        gradient_change, seen = share * gradient_change + (1 - share) * pushed, 0.2 * expected
    updated = hessian + gradient_change[:, None] * gradient_change / seen - pushed[:, None] * pushed / expected
    return updated if np.isfinite(updated).all() else hessian
