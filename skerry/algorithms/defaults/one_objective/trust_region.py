"""A local search on models of the outputs, built from all points that it is told of, whoever asked for them.

It asks for any number of points at any time: *steps* to the models' optimum, and *probes* round that, where the models
know least. It takes no small differences, so a simulator's rounding does not mislead it. The radius changes once an
*epoch*, by how far the centre has moved, so no rule depends on how the points were grouped.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from skerry.algorithms import choices, linalg
from skerry.algorithms.cube import TINY, ordered_cube
from skerry.algorithms.defaults.kriging import Prior
from skerry.algorithms.defaults.one_objective.differences import outputs
from skerry.algorithms.defaults.one_objective.local_models import LocalModels, failure_edge
from skerry.algorithms.defaults.one_objective.region import Region
from skerry.algorithms.defaults.one_objective.subproblem import Subproblem
from skerry.algorithms.overlapping import DEFAULT_PARALLEL
from skerry.algorithms.restarting import best_of, rank_key
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population, distinct_rows

MOST_VARIABLES = 100  # counting each option of a Choice; with more, the nodes could hardly fix a gradient

# The models.
NODES, MOST_NODES = 2.0, 150  # times the terms of a quadratic; a model costs the cube of their number
NOISY_NODES = 150  # at least, since only many values average the noise out
KEPT = 2  # times the nodes, since a move brings other points near
MOST_NUMBERS = 4_000_000  # among the points kept; every checkpoint holds them
REUSED_CELL = 0.2  # of reused rows that lie this near each other one will do; they crowd round an old answer

# The points.
REACHES = {
    1: (1.5,),
    4: (1.0, 3.0),
    24: (1.0, 0.5, 2.0, 4.0, 8.0),
}  # from so many in a batch; probes go round the first
SAME_STEP, LEAST_STEP = 0.1, 1e-7  # a step that is this share of its length from another, or this short, is left out
PROBES_A_STEP = 3  # unless the centre has moved since; steps alone would fall into a line
PROBE_LENGTH, LEAST_PROBE = 1.2, 0.1  # it shrinks with the root of a short step's length, down to that of this length
DRAWS, LEAST_DRAWS = 3, 40  # from which each probe is picked
OPTION_CHANGES = 2.5  # times the radius: the share of probes that try another option

# The region. Its radius is a share of the box.
FIRST_RADIUS, LEAST_FIRST_RADIUS, MOST_RADIUS = 0.16, 1e-3, 1.0
SHRINK, LEAST_FACTOR, MOST_FACTOR = 0.6, 0.4, 3.0  # after an epoch in which the centre stayed; and in which it moved
GROW = 1.0
MIDDLES = 1
SETTLED, SETTLED_PACE = 0.3, 0.5
PACE = 2.0  # evaluations for each variable that such a change takes at least, so that the models keep up
HESSIAN_RATE, MOST_CONDITION = 0.27, 1e3  # by which its shape follows the Hessian, in an evaluation for each variable
LIKELIHOOD_RATE, MOST_STRETCH = 0.3, 0.5  # likewise the models' likelihood, where limits matter too
FIT_HESSIAN, FIT_LIKELIHOOD, FREE_LIKELIHOOD = 0.1, 0.3, 0.0
MOST_ASPECT = 1e6  # of its longest axis to its shortest; an idle variable would stretch it for ever
MOST_RATE = 1.8  # evaluations for each variable that one model can speak for
NEAR = 4.0  # radii within which another search's better point becomes the centre
PATIENCE = 3  # epochs for which an infeasible centre may fail to improve on the best point

# When it ends.
LEAST_RADIUS = 1e-8
MOST_BLUR, BLURRED_EPOCHS, NOISY_EPOCHS = 0.15, 3, 25  # so many epochs at the outputs' roughness, or their noise
NOISY_GROWTH = 1.2
BLUR_RADIUS, BLUR_SHRINK = 0.02, 0.7
LEAST_PROMISE = 0.03  # near values that span less than this share of the gap to the incumbent will not close it


def suits(search: Search) -> bool:
    options = search.width[choices.columns(search)]
    ordered = int((search.width > 0).sum()) - len(options)
    return ordered > 0 and ordered + options.sum() <= MOST_VARIABLES


def numbers_of(points: Population) -> int:
    """That each point takes."""
    return sum(table.shape[1] for table in (points.x, points.g, points.margins, points.residuals) if table is not None)


@dataclass(frozen=True)
class TrustRegion:
    """Owns one search: the points that it knows, and the region in which it trusts their models."""

    centre: Population  # one point, which may be a little infeasible
    best: Population  # of its own, by the feasibility rules
    known: Population
    axes: Array  # of the region, as columns, for a radius of 1
    radius: float
    anchor: Array  # the centre when the epoch began
    penalties: Array | None = None  # of the merit, for each limit; None before the first model
    told: int = 0  # of its own points, in this epoch
    epochs: int = 0
    probes_owed: int = 0
    astray: int = 0  # epochs since `best` changed
    aim: float = 1.0  # the length of the last step
    blur: float = 0.0  # as the last models had it
    blurred: float = 0.0  # epochs in which that was too large
    epoch: int = 1  # how many points it usually has out, since their values come that much later
    age: float = 0.0  # in batches of the default size, or in epochs if those are longer
    favourite: Array | None = None  # under noise: the feasible point that its models like best
    spread: float = np.inf

    @staticmethod
    def around(centre: Population, known: Population, search: Search, radius: float = FIRST_RADIUS) -> "TrustRegion":
        axes = np.diag(np.maximum(1.0, ordered_cube(search).grid_step / (2 * radius)))  # it must reach the next value
        return TrustRegion(centre, centre, known, axes, radius, centre.x[0])

    def among(self, known: Population, search: Search, *, fitted: bool) -> "TrustRegion":
        """A new one that knows these points too. If `fitted`, it is as small as they lie close to its centre."""
        radius, n = self.radius, len(self.axes)
        distances = np.sort(np.linalg.norm(search.unit(known.x) - search.unit(self.centre.x), axis=1))
        if fitted and len(known) > 2 * n:
            radius = float(np.clip(distances[2 * n], LEAST_FIRST_RADIUS, radius))
        offsets = Region(self.centre.x[0], self.axes, radius, search).offsets(known.x)
        return replace(self, known=known[distinct_rows(np.rint(offsets / REUSED_CELL))], radius=radius)

    def ended(self, incumbent: Population | None, search: Search) -> bool:
        """Whether it has converged, or is settling far above the incumbent."""
        cube, extents = ordered_cube(search), self.radius * np.linalg.norm(self.axes, axis=1)
        if (extents < np.maximum(cube.grid_step / 8, LEAST_RADIUS)).all() or self.radius < 1e3 * cube.resolution:
            return True
        if self.blurred >= (NOISY_EPOCHS if search.form.noisy else BLURRED_EPOCHS):
            return True
        if incumbent is None or incumbent.violation[0] > 0:
            return False
        return bool(self.spread < LEAST_PROMISE * (self.centre.f[0, 0] - incumbent.f[0, 0]))

    # Asking.

    def asked(self, count: int, awaited: Array, search: Search, rng: Generator) -> tuple["TrustRegion", Array]:
        """`awaited` are its points that have no values yet."""
        region = Region(self.centre.x[0], self.axes, self.radius, search)
        n, known = region.dimension, self._nearest(region)
        offsets, values = region.offsets(known.x), outputs(known, self.centre, search)
        sound = np.asarray(np.isfinite(values).all(axis=1))
        rows = np.flatnonzero(sound)[: self._nodes(search)]
        near = slice(rows[-1] + 1 if len(rows) else None)
        edge = failure_edge(offsets[near, :n], sound[near])
        pending, search_ = region.offsets(awaited), replace(self, known=known)
        if len(rows) <= n or not sound[0]:
            probes = _probes(count, np.zeros((1, n)), 1.0, region, edge, Prior(offsets[near]), pending, 1e-6, rng)
            return search_, _varied(probes, region, self.radius, rng)
        residuals = None if known.residuals is None else known.residuals[rows]
        models = LocalModels(offsets[rows], values[rows], residuals, search.form)
        subproblem = Subproblem(models, np.vstack([region.walls, edge]), offsets.shape[1])
        reaches = REACHES[max(least for least in REACHES if least <= count)]
        stepping = count >= PROBES_A_STEP or self.probes_owed <= 0
        steps = [_step(subproblem, region, reach) for reach in reaches[: None if stepping else 1]]
        aim = region.offsets(steps[0][None])[0]
        multipliers, penalty = subproblem.multipliers(aim)
        if region.has_options and stepping and rng.random() < OPTION_CHANGES * self.radius * count:
            steps.append(_other_option(steps[0], models, subproblem, region, penalty))
        fresh = _new_rows(region.offsets(np.array(steps)), np.vstack([offsets, pending]))[: count * stepping]
        chosen = np.array(steps)[fresh]
        length = PROBE_LENGTH * np.clip(np.linalg.norm(aim), LEAST_PROBE, 1) ** 0.5
        middles = region.offsets(np.array(steps[: MIDDLES if len(reaches) > 2 else 1]))[:, :n]
        pending = np.vstack([pending, region.offsets(chosen)])
        probes = _probes(count - len(chosen), middles, length, region, edge, models.prior, pending, models.noise, rng)
        closest = rows[: 2 * n + 2]
        search_ = replace(
            search_,
            axes=self._reshaped(models, subproblem.hessian, multipliers > 0, count / n, search),
            penalties=models.penalties(penalty),
            aim=float(np.linalg.norm(aim)),
            probes_owed=PROBES_A_STEP if len(chosen) else self.probes_owed - count,
            blur=models.blur(multipliers, offsets[closest]) if len(rows) > 2 * n + 4 else 0.0,
            spread=float(np.ptp(values[closest, 0])) if self.epochs > 2 else np.inf,
        )
        if search.form.noisy:  # the best value seen may be a lucky one
            smoothed, excess = models.predict(offsets[rows])
            inside = (known.x[rows] == search.clip(known.x[rows])).all(axis=1) & search.allows(known.x[rows])
            row = rows[np.where(inside, smoothed + penalty * excess, np.inf).argmin()]
            favourite = known.x[rows[np.lexsort((smoothed, excess + known.violation[rows], ~inside))[0]]]
            search_ = replace(search_, centre=known[row : row + 1], favourite=favourite)
        return search_, np.vstack([chosen, _varied(probes, region, self.radius, rng)])

    def _nodes(self, search: Search) -> int:
        n, form = len(self.axes), search.form
        nodes = int(NODES * (n + 1) * (n + 2) / 2) + 2
        nodes += int(search.width[choices.columns(search)].sum()) * 2
        return min(max(nodes, NOISY_NODES if form.noisy else 0), max(MOST_NODES, 5 * n // 2))

    def _nearest(self, region: Region) -> Population:
        """The points worth keeping, nearest first, and so first of all the centre."""
        known, search = Population.join([self.centre, self.known]), region.search
        most = KEPT * self._nodes(search)
        most = min(most, max(MOST_NUMBERS // numbers_of(known), 2 * region.dimension + 2))
        if search.reused is not None and not self.told:
            offsets = region.offsets(search.reused.x)
            rows = distinct_rows(np.rint(offsets / REUSED_CELL))
            rows = rows[np.argsort((offsets[rows] ** 2).sum(axis=1), kind="stable")[:most]]
            known = Population.join([known, search.reused[rows]])
        order = np.argsort((region.offsets(known.x) ** 2).sum(axis=1), kind="stable")
        # Under noise a repeat tells more of its point. Otherwise it is the same evaluation.
        keys = np.hstack([search.form.variables.snap(known.x[order]), known.f[order]])
        return known[order[distinct_rows(keys)[:most]]]

    def _reshaped(self, models: LocalModels, hessian: Array, active: Array, share: float, search: Search) -> Array:
        """The axes, longer where the outputs bend less, at the same volume."""
        n, share = len(hessian), min(share, MOST_RATE)
        if len(models.prior.nodes) < min(0.2 * (n + 1) * (n + 2), MOST_NODES / 2):  # the Hessian is a guess
            return self.axes
        change, fit = np.zeros((n, n)), search.form.is_fit
        if not active.any():  # else it says little of the best shape
            curvatures, vectors = linalg.eigh(hessian)
            curvatures = np.abs(curvatures) + TINY
            logarithms = np.log(np.maximum(curvatures / curvatures.max(), 1 / MOST_CONDITION))
            change -= (FIT_HESSIAN if fit else HESSIAN_RATE) / 2 * (vectors * logarithms) @ vectors.T
        if rate := LIKELIHOOD_RATE if active.any() else FIT_LIKELIHOOD if fit else FREE_LIKELIHOOD:
            slopes, vectors = linalg.eigh(rate * n * models.metric_gradient(active)[:n, :n])
            change -= (vectors * np.clip(slopes - slopes.mean(), -MOST_STRETCH, MOST_STRETCH)) @ vectors.T
        stretches, vectors = linalg.eigh(share * change)
        axes = self.axes @ (vectors * np.exp(stretches - stretches.mean())) @ vectors.T
        squares = linalg.eigh(axes.T @ axes)[0]
        return axes if squares[0] * MOST_ASPECT**2 > squares[-1] else self.axes

    # Being told.

    def informed(self, points: Population, search: Search) -> "TrustRegion":
        """Of points that others asked for."""
        region = Region(self.centre.x[0], self.axes, self.radius, search)
        near = (
            (region.offsets(points.x) ** 2).sum(axis=1) < NEAR**2 if self.epochs else np.ones(len(points), dtype=bool)
        )
        moved = self._moved(points[near], search) if near.any() else self
        moved = replace(moved, known=Population.join([self.known, points]))
        return replace(moved, known=moved._nearest(region)) if len(moved.known) > 4 * MOST_NODES else moved

    def answered(self, points: Population, search: Search) -> "TrustRegion":
        """Of its own points."""
        moved = replace(self._moved(points, search), known=Population.join([self.known, points]))
        moved = replace(moved, age=self.age + len(points) / max(DEFAULT_PARALLEL, self.epoch / 2))
        told, n = self.told + len(points), len(self.axes)
        if self.penalties is None:  # without a model, all that it needs is points that succeed
            shrink = SHRINK ** min(1, len(points) / n) if 2 * points.failed.sum() >= len(points) else 1.0
            return replace(moved, radius=self.radius * shrink, anchor=moved.centre.x[0])
        if told < max(self.epoch, n / 2):
            return replace(moved, told=told)
        centre, blurred = moved.centre, self.blur > MOST_BLUR and (search.form.noisy or self.radius < BLUR_RADIUS)
        distance = float(np.linalg.norm(Region(centre.x[0], self.axes, self.radius, search).offsets(self.anchor[None])))
        factor = np.clip(GROW * distance, LEAST_FACTOR, MOST_FACTOR) if distance or self.aim < SETTLED else SHRINK
        if blurred:  # nearer points would tell nothing
            factor = NOISY_GROWTH if search.form.noisy else max(factor, BLUR_SHRINK)
        radius, astray = min(self.radius * factor ** min(1, told / ((SETTLED_PACE if max(self.aim, distance) < SETTLED and not blurred else PACE) * n)), MOST_RADIUS), moved.astray + 1
        if astray > PATIENCE and centre.violation[0] > moved.best.violation[0] and not search.form.equalities:
            centre, radius, astray = moved.best, SHRINK * radius, 0  # a watchdog: the merit has misled it
        counts = {
            "told": 0,
            "epochs": self.epochs + 1,
            "astray": astray,
            "blurred": self.blurred + min(1, told / (n + 3)) if blurred else self.blurred * search.form.noisy,
        }
        return replace(moved, centre=centre, radius=float(radius), anchor=centre.x[0], **counts)

    def _moved(self, points: Population, search: Search) -> "TrustRegion":
        best, rivals = best_of(Population.join([self.best, points])), Population.join([self.centre, points])
        values = outputs(rivals, self.centre, search)
        if self.penalties is None or len(self.penalties) != values.shape[1] - 1:
            centre = best_of(rivals)
        else:
            # A limit that had no model was thought far from binding.
            excess = np.maximum(values[:, 1:], 0)
            merits = values[:, 0] + (excess * self.penalties).max(axis=1, initial=0.0)
            unforeseen = (excess[:, self.penalties == 0] > excess[0, self.penalties == 0]).any(axis=1)
            row = int(np.where(np.isfinite(values).all(axis=1) & ~unforeseen, merits, np.inf).argmin())
            centre = rivals[row : row + 1]
        gained, stayed = rank_key(best) < rank_key(self.best), np.array_equal(centre.x, self.centre.x)
        return replace(
            self, centre=centre, best=best, astray=0 if gained else self.astray, probes_owed=self.probes_owed * stayed
        )


def _step(subproblem: Subproblem, region: Region, reach: float) -> Array:
    """The models' best point. Discrete variables move freely at first, and the others then adapt to their rounding."""
    point = region.points(subproblem.best_within(reach)[None])
    return _adapted(point, subproblem, region, reach) if region.cube.discrete else point[0]


def _adapted(point: Array, subproblem: Subproblem, region: Region, reach: float) -> Array:
    point = region.search.form.variables.snap(point)
    directions, base = region.with_whole_numbers_kept(region.offsets(point)[0])
    if not directions.shape[1]:
        return point[0]
    moved = region.points(subproblem.best_within(reach, base, directions)[None])
    return np.where(region.search.form.variables.discrete, point, moved)[0]


def _other_option(point: Array, models: LocalModels, subproblem: Subproblem, region: Region, penalty: float) -> Array:
    """The most promising change of one Choice."""
    search, others = region.search, []
    for column in choices.columns(search):
        for option in {*range(int(search.width[column]))} - {point[column]}:
            others.append(point.copy())
            others[-1][column] = option
    values, excess = models.predict(region.offsets(np.array(others)))
    return _adapted(others[int((values + penalty * excess).argmin())][None], subproblem, region, 1.0)


def _new_rows(steps: Array, taken: Array) -> list[int]:
    rows: list[int] = []
    for row, step in enumerate(steps):
        gap = np.linalg.norm(np.vstack([taken, steps[rows]]) - step, axis=1).min()
        rows += [row] * bool(gap > max(SAME_STEP * np.linalg.norm(step), LEAST_STEP))
    return rows


def _probes(
    count: int,
    middles: Array,
    length: float,
    region: Region,
    edge: Array,
    prior: Prior,
    pending: Array,
    noise: float,
    rng: Generator,
) -> Array:
    if not count:
        return np.empty((0, region.search.dimension))
    middles = middles[rng.integers(len(middles), size=max(DRAWS * count, LEAST_DRAWS))]
    points = region.points(draws := region.draws(middles, length, edge, rng))
    if (allowed := region.search.allows(points)).sum() >= count:
        points, draws = points[allowed], draws[allowed]
    draws = np.hstack([draws, np.zeros((len(draws), prior.nodes.shape[1] - region.dimension))])
    return points[prior.least_known(draws, pending, count, noise)]


def _varied(probes: Array, region: Region, radius: float, rng: Generator) -> Array:
    """Rounding at random, and other options now and then, so that the models learn what discrete variables do."""
    search, variables = region.search, region.search.form.variables
    if region.cube.discrete:
        rounded = variables.snap(probes + rng.uniform(-0.5, 0.5, probes.shape))
        probes = np.where(variables.discrete & ~variables.unordered, rounded, probes)
    if region.has_options:
        options = choices.options_of(probes, search)
        rate = min(OPTION_CHANGES * radius, 0.5) / options.shape[1] ** 0.5
        probes = choices.with_options(probes, choices.mutated(options, rate, search, rng), search)
    return probes
