"""A local search on models of the outputs, built from all points that it is told of, whoever asked for them.

It gives any number of points at any time, and takes no small differences, so a simulator's rounding does not mislead
it. The radius changes once an *epoch*, by how far the centre has moved. So no rule depends on how points were grouped.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices
from skerry.algorithms.convergence import CLOSE, CLOSED_IN, Spot, is_negligible
from skerry.algorithms.cube import ordered_cube
from skerry.algorithms.defaults.kriging import NOISES, Prior
from skerry.algorithms.defaults.one_objective import metric, proposals
from skerry.algorithms.defaults.one_objective.differences import outputs
from skerry.algorithms.defaults.one_objective.local_models import LocalModels
from skerry.algorithms.defaults.one_objective.region import Region
from skerry.algorithms.defaults.one_objective.subproblem import Subproblem
from skerry.algorithms.overlapping import DEFAULT_PARALLEL
from skerry.algorithms.restarting import best_of, rank_key
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population, distinct_rows

MOST_VARIABLES = 100  # counting each option of a Choice; with more, the nodes could hardly fix a gradient

# The models' nodes.
NODES = 2.0  # times the terms of a quadratic: enough to fix one, and few enough to stay local
MOST_NODES, NODES_PER_VARIABLE = 150, 2.5  # the greater counts; a model costs their cube, and more gain nothing
CURVED_SHARE = 0.2  # of the nodes: with fewer, the models' curvature is a guess
WILD = 30.0  # in a fit, times the best nodes' sum of squares: such residuals, as near a pole, would bend every model
KEPT = 2  # times the nodes, since a move brings other points near
MOST_NUMBERS = 4_000_000  # among the points kept; every checkpoint holds them
CELL = 0.2  # radii; of points from before that lie this near each other one will do, as they crowd round old answers

# The points.
PROBES_A_STEP = 3  # unless the centre has moved since; steps alone would fall into a line
PROBE_LENGTH, LEAST_AIM = 1.2, 0.1  # radii; it shrinks with the root of a short step's length, down to this one's
FIT_PROBE_LENGTH = 0.5  # a fit needs slopes more than curvature

# The radius, as a share of the box.
FIRST_RADIUS, LEAST_FIRST_RADIUS, MOST_RADIUS = 0.16, 1e-3, 1.0
SHRINK = 0.6  # after an epoch in which the centre stayed
LEAST_FACTOR, MOST_FACTOR = 0.4, 3.0  # after another it follows the distance moved, within these
PACE = 2.5  # evaluations for each variable that such a change takes at least, so that the models keep up
SETTLING, LEAST_SETTLED_FACTOR = 10.0, 0.1  # where the steps are very short, it closes in to so many of their lengths
NEAR = 4.0  # radii within which another search's better point becomes the centre
PATIENCE = 3  # epochs for which an infeasible centre may fail to improve on the best point

# When it ends.
LEAST_RADIUS = 1e-8  # whose square is a double's rounding
FIT_PRECISION = 1e-8  # of the sum of squares; the variables are then settled to far less than their standard errors
MOST_BLUR = 0.15  # see `LocalModels.blur`
BLUR_RADIUS = 0.02  # in a larger region, what looks like roughness is mostly shape that the nodes are too few for
BLUR_SHRINK, BLURRED_EPOCHS = 0.7, 3  # it goes a little further, in case that passes
NOISY_CAUTION = 1.0  # deviations by which its favourite keeps each limit, so that the mean of repeats does too
NOISY_GROWTH, NOISY_EPOCHS = 1.2, 25  # under noise it stays where the values differ, and averages them
LEAST_PROMISE = 0.03  # near values that span less than this share of the gap to the incumbent will not close it

# When it has converged, which is mostly long before.
INTERIOR = 0.9  # radii; a longer step is held by the region, so it says nothing of what lies beyond
BOTTOM = 0.01  # of the near values' range: with no more promised, a region need not be small
ROUGH_EPOCHS, ROUGH_EXTENT = 2, 1e-3  # in a larger region, roughness may be ripples that a finer search gets into


def suits(search: Search) -> bool:
    options = search.width[choices.columns(search)]
    ordered = int((search.width > 0).sum()) - len(options)
    return ordered > 0 and ordered + options.sum() <= MOST_VARIABLES


def numbers_of(points: Population) -> int:
    """That each point takes."""
    return sum(table.shape[1] for table in (points.x, points.g, points.margins, points.residuals) if table is not None)


@dataclass(frozen=True)
class Outlook:
    """What the latest models said, for the decisions that follow without them."""

    penalties: Array  # of the merit, for each limit; 0 for one that was far from binding
    aim: float  # the main step's length, in radii
    blur: float
    spread: float  # of the objective near the centre
    favourite: Array | None  # under noise: the feasible point that they like best
    least: float = -np.inf  # the objective at their optimum within reach


@dataclass(frozen=True)
class TrustRegion:
    """Owns one search: the points that it knows, and the region in which it trusts their models."""

    centre: Population  # one point, which may be a little infeasible
    best: Population  # by the feasibility rules
    known: Population
    axes: Array  # of the region, as columns, for a radius of 1
    radius: float
    anchor: Array  # the centre when the epoch began
    outlook: Outlook | None = None
    epoch: int = 1  # how many points it has out at most, since their values come that much later
    told: int = 0  # of its own points, in this epoch
    age: float = 0.0  # in batches of the default size, or in half epochs if those are longer
    probes_owed: int = 0
    astray: int = 0  # epochs since `best` changed
    blurred: float = 0.0  # epochs at the outputs' roughness: in a row, or under noise in all
    quiet: int = 0  # its latest points that gained next to nothing, as its models had foreseen

    @staticmethod
    def around(centre: Population, search: Search, radius: float = FIRST_RADIUS) -> "TrustRegion":
        axes = np.diag(np.maximum(1.0, ordered_cube(search).grid_step / (2 * radius)))  # it must reach the next value
        return TrustRegion(centre, centre, centre, axes, radius, centre.x[0])

    def among(self, known: Population, search: Search, *, fitted: bool) -> "TrustRegion":
        """A new one that knows these points too. If `fitted`, it is as small as they lie close to its centre."""
        new, n = self, len(self.axes)
        if fitted and len(known) > 2 * n:
            distance = np.sort(np.linalg.norm(search.unit(known.x) - search.unit(self.centre.x), axis=1))[2 * n]
            new = TrustRegion.around(self.centre, search, float(np.clip(distance, LEAST_FIRST_RADIUS, self.radius)))
        return replace(new, known=known[distinct_rows(np.rint(new._region(search).offsets(known.x) / CELL))])

    def ended(self, incumbent: Population | None, search: Search) -> bool:
        """Whether it has converged, has reached the outputs' roughness, or is settling far above the incumbent."""
        if self._is_within(LEAST_RADIUS, search):
            return True
        if self.blurred >= (NOISY_EPOCHS if search.form.noisy else BLURRED_EPOCHS):
            return True
        if self.outlook is None or self.age < len(self.axes):
            return False
        if (
            search.form.is_fit
            and not self.centre.violation[0]
            and self.outlook.spread < FIT_PRECISION * self.centre.f[0, 0]
        ):
            return True
        if incumbent is None or incumbent.violation[0] > 0:
            return False
        return bool(self.outlook.spread < LEAST_PROMISE * (self.centre.f[0, 0] - incumbent.f[0, 0]))

    def spot(self, search: Search) -> Spot | None:
        return Spot.of(self.best, search)

    def has_converged(self, search: Search, *, ended: bool) -> bool:
        if self.outlook is None or not (self.known.f[~self.known.failed] > self.best.f[0]).any():  # a plateau
            return False
        if self._is_within(ROUGH_EXTENT if self.blurred >= ROUGH_EPOCHS else CLOSED_IN, search):
            return True
        at_bottom = self.best.f[0, 0] - self.outlook.least < BOTTOM * self.outlook.spread
        return self.quiet >= len(self.axes) and bool(at_bottom or self._is_within(CLOSE, search))

    def _is_within(self, extent: float, search: Search) -> bool:
        cube, extents = ordered_cube(search), self.radius * np.linalg.norm(self.axes, axis=1)
        return bool((extents < np.maximum(cube.grid_step / 8, extent)).all() or self.radius < 1e3 * cube.resolution)

    def _region(self, search: Search) -> Region:
        return Region(self.centre.x[0], self.axes, self.radius, search)

    # Asking.

    def asked(self, count: int, awaited: Array, search: Search, rng: Generator) -> tuple["TrustRegion", Array]:
        """`awaited` are its points that have no values yet."""
        region = self._region(search)
        n, known, nodes = region.dimension, self._nearest(region), self._nodes(search)
        offsets, values = region.offsets(known.x), outputs(known, self.centre, search)
        sound = np.asarray(np.isfinite(values).all(axis=1))
        rows = np.flatnonzero(sound)[:nodes]
        if search.form.is_fit and len(rows) > n + 2:
            rows = rows[values[rows, 0] <= max(WILD * np.sort(values[rows, 0])[n + 1], values[0, 0])]
        near = slice(rows[-1] + 1 if len(rows) > n else None)
        region.keep_from_failures(offsets[near], sound[near])
        if len(rows) <= n or not sound[0]:
            points = proposals.probes(count, offsets[0], 1.0, region, Prior(offsets), NOISES[0], awaited, rng)
            return replace(self, known=known), points
        models = LocalModels(offsets[rows], values[rows], known[rows].residuals, search.form)
        subproblem = Subproblem(models, region)
        steps = proposals.steps(count, models, subproblem, rng)
        aim = region.offsets(steps[:1])[0]
        multipliers, penalty = subproblem.multipliers(aim)
        stepping = count >= PROBES_A_STEP or self.probes_owed <= 0
        steps = proposals.untried(steps, np.vstack([offsets, region.offsets(awaited)]), region)[: count * stepping]
        length = (FIT_PROBE_LENGTH if models.is_fit else PROBE_LENGTH) * np.clip(
            np.linalg.norm(aim), LEAST_AIM, 1
        ) ** 0.5
        awaited = np.vstack([awaited, steps])
        probes = proposals.probes(count - len(steps), aim, length, region, models.prior, models.noise, awaited, rng)

        centre, axes, favourite, closest = self.centre, self.axes, None, rows[: 2 * n + 2]
        if search.form.noisy:
            centre, favourite = _smoothed(known[rows], models.predict(offsets[rows], NOISY_CAUTION), penalty, search)
        if len(rows) >= CURVED_SHARE * nodes:
            axes = metric.reshaped(axes, models, subproblem.hessian, multipliers, count)
        blur = models.blur(multipliers, offsets[closest]) if len(rows) > len(closest) + 2 else 0.0
        spread = float(np.ptp(values[closest, 0]))
        if not (spread or multipliers.any()):  # rounding has made a plateau, which a model fits with no noise at all
            blur = np.inf
        least = models.least(aim, multipliers)
        outlook = Outlook(models.penalties(penalty), float(np.linalg.norm(aim)), blur, spread, favourite, least)
        owed = PROBES_A_STEP if len(steps) else self.probes_owed - count
        asked = replace(self, centre=centre, known=known, axes=axes, outlook=outlook, probes_owed=owed)
        return asked, np.vstack([steps, probes])

    def _nodes(self, search: Search) -> int:
        n, options = len(self.axes), int(search.width[choices.columns(search)].sum())
        most = max(MOST_NODES, int(NODES_PER_VARIABLE * (n + options)))
        # Only many values average noise out.
        return most if search.form.noisy else min(int(NODES * ((n + 1) * (n + 2) / 2 + 1 + options)), most)

    def _nearest(self, region: Region) -> Population:
        """The points worth keeping, nearest first, and so first of all the centre."""
        known, search = Population.join([self.centre, self.known]), region.search
        most = min(KEPT * self._nodes(search), max(MOST_NUMBERS // numbers_of(known), 2 * region.dimension + 2))
        if search.reused is not None and not self.told:
            offsets = region.offsets(search.reused.x)
            rows = distinct_rows(np.rint(offsets / CELL))
            rows = rows[np.argsort((offsets[rows] ** 2).sum(axis=1), kind="stable")[:most]]
            known = Population.join([known, search.reused[rows]])
        offsets = region.offsets(known.x)
        order = np.argsort((offsets**2).sum(axis=1), kind="stable")
        # Under noise a repeat tells more of its point. Otherwise it is the same evaluation.
        return known[order[distinct_rows(np.hstack([offsets, known.f])[order])[:most]]]

    # Being told.

    def informed(self, points: Population, search: Search) -> "TrustRegion":
        """Of points that others asked for. Until it has a model, it moves to a better one wherever that is."""
        region = self._region(search)
        near = points[(region.offsets(points.x) ** 2).sum(axis=1) < NEAR**2] if self.outlook else points
        moved = replace(self._moved(near, search) if near else self, known=Population.join([self.known, points]))
        crowded = len(moved.known) > 2 * KEPT * self._nodes(search)
        return replace(moved, known=moved._nearest(moved._region(search))) if crowded else moved

    def answered(self, points: Population, search: Search) -> "TrustRegion":
        """Of its own points."""
        told, n, noisy = self.told + len(points), len(self.axes), search.form.noisy
        age = self.age + len(points) / max(DEFAULT_PARALLEL, self.epoch / 2)
        moved = replace(self._moved(points, search), known=Population.join([self.known, points]), told=told, age=age)
        if self.outlook is None:  # all that it needs yet is points that succeed
            shrink = SHRINK ** min(1, len(points) / n) if 2 * points.failed.sum() >= len(points) else 1.0
            return replace(moved, radius=self.radius * shrink, anchor=moved.centre.x[0], told=0)
        moved = replace(moved, quiet=self.quiet + len(points) if self._is_quiet(moved.best, self.outlook) else 0)
        if told < max(self.epoch, n / 2):
            return moved
        centre, distance = moved.centre, float(np.linalg.norm(moved._region(search).offsets(self.anchor[None])))
        factor, blurred = min(max(distance, LEAST_FACTOR), MOST_FACTOR) if distance else SHRINK, self.blurred * noisy
        factor = min(factor, max(SETTLING * max(self.outlook.aim, distance), LEAST_SETTLED_FACTOR))
        if self.outlook.blur > MOST_BLUR and (noisy or self.radius < BLUR_RADIUS):  # nearer points would tell nothing
            factor = NOISY_GROWTH if noisy else max(factor, BLUR_SHRINK)
            blurred = self.blurred + min(1, told / (n + 3))
        radius, astray = min(self.radius * factor ** min(1, told / (PACE * n)), MOST_RADIUS), moved.astray + 1
        if astray > PATIENCE and centre.violation[0] > moved.best.violation[0] and not search.form.equalities:
            centre, radius, astray = moved.best, SHRINK * radius, 0  # a watchdog: the merit has misled it
        return replace(moved, centre=centre, radius=radius, anchor=centre.x[0], told=0, astray=astray, blurred=blurred)

    def _is_quiet(self, best: Population, outlook: Outlook) -> bool:
        before, value = self.best.f.item(0), best.f.item(0)
        if self.best.violation[0] or not (outlook.aim < INTERIOR or is_negligible(outlook.spread, value)):
            return False
        return is_negligible(max(before - value, value - outlook.least), value)

    def _moved(self, points: Population, search: Search) -> "TrustRegion":
        best, rivals = best_of(Population.join([self.best, points])), Population.join([self.centre, points])
        values = outputs(rivals, self.centre, search)
        if self.outlook is None or len(penalties := self.outlook.penalties) != values.shape[1] - 1:
            centre = best_of(rivals)
        else:
            excess = np.maximum(values[:, 1:], 0)
            merits = values[:, 0] + (excess * penalties).max(axis=1, initial=0.0)
            unforeseen = (excess > excess[0])[:, penalties == 0].any(axis=1)
            centre = rivals[[int(np.where(np.isfinite(values).all(axis=1) & ~unforeseen, merits, np.inf).argmin())]]
        astray = 0 if rank_key(best) < rank_key(self.best) else self.astray
        owed = self.probes_owed if np.array_equal(centre.x, self.centre.x) else 0
        return replace(self, centre=centre, best=best, astray=astray, probes_owed=owed)


def _smoothed(
    nodes: Population, predicted: tuple[Array, Array], penalty: float, search: Search
) -> tuple[Population, Array]:
    """The best value seen may be a lucky one. These are the best node by the models' merit, and the best feasible."""
    values, excess = predicted
    inside = (nodes.x == search.clip(nodes.x)).all(axis=1) & search.allows(nodes.x)  # a reused one may not be
    centre = nodes[[int(np.where(inside, values + penalty * excess, np.inf).argmin())]]
    return centre, nodes.x[np.lexsort((values, excess, nodes.violation > 0, ~inside))[0]]
