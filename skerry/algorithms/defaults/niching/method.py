"""RS-CMSA-ESII (Ahrari, Elsayed, Sarker, Essam and Coello Coello 2022), with several restarts at once."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import choices, ranking
from skerry.algorithms.base import Algorithm, Solves, State, Step
from skerry.algorithms.convergence import Convergence, Spot
from skerry.algorithms.defaults.niching.archive import MOST_OPTIMA, OptimaArchive, Tolerances
from skerry.algorithms.defaults.niching.cube import NichingCube
from skerry.algorithms.defaults.niching.hill_valley import HillValleyTests, archived, nearest
from skerry.algorithms.defaults.niching.restarts import Restarts, advanced, offspring_count, sample
from skerry.algorithms.defaults.niching.roughness import Roughness, probes
from skerry.algorithms.defaults.niching.taboo import TabooPoints, farthest_start, narrow_start
from skerry.algorithms.defaults.niching.termination import Termination
from skerry.algorithms.overlapping import DEFAULT_PARALLEL
from skerry.algorithms.restarting import best_of
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, distinct_rows
from skerry.trees import stored_as

BOX_VALUES = 256  # that sample the box: enough to place the quantile from which the depth is measured
GUIDED_STEP = 0.02  # of a restart from a point that the user gave, so that it stays in that point's basin
LISTED_APART = 0.02  # of the cube: an untested point that is nearer to an optimum is taken for a copy of it
VACANCIES = 256  # for the migrants of one round
MIGRATION_PERIOD = 5  # generations; an optimum should repel the other islands' restarts before they find it too
# One more restart runs at once for every GROWTH that have ended, so few are ever cut off by the budget's end.
GROWTH, MOST_GROWTH = 16, 16
OVERSUPPLY = 2  # points in a batch for each of `parallel` workers, so that quick evaluations fill the time of slow ones
MOST_RESTARTS = 512  # at once, for `parallel`; every generation measures the distance between each two
# The share of restarts that ignore local optima, whose regions may cover a global one: while the list has room, and
# once it is full and more local optima are of little use.
GLOBAL_ONLY_SHARES = (0.25, 0.75)
OPTION_CHANGES = 0.5  # in an offspring; few enough that most of a generation shows the way in the other variables
NARROW_SHARE = 0.6  # of the starts, after a long time without a new global optimum; wide ones must go on too
NARROW_VARIABLES = 3  # with more, narrow starts cannot cover the box, so their share falls
MISSES_PER_OPTIMUM = 2  # at which that share is half reached: the more optima there are, the longer a new one takes


@dataclass(frozen=True, kw_only=True)
class AutoNichingState(State):
    """The optima, the open restarts, and the points that wait for a hill-valley test.

    `population` holds the user's starting points that no restart has begun from yet.
    """

    archive: OptimaArchive = stored_as("known")
    restarts: Restarts
    ends: Population  # of restarts, waiting for a test to tell whether they are new optima
    migrants: Population  # waiting likewise
    seen_migrants: Array = stored_as("heard")  # the latest, as neighbours send the same ones in every round
    box_values: Array = stored_as("levels")  # sorted values from all over the box
    noise: float = 0.0  # its standard deviation, on a noisy problem
    ended: int = 0  # restarts
    discovered: int = 0  # how many had ended when the latest global optimum was added
    roughness: Roughness = field(default_factory=Roughness)
    lowest: Population | None = None  # the best point of any batch, once the values have proved rough


@dataclass(frozen=True, kw_only=True)
class AutoNiching(Algorithm[AutoNichingState]):
    """Finds every global optimum and the best local ones, with no niche radius and no count of optima.

    Small evolution strategies restart again and again, and the optima that they have found repel later ones.

    population: the fewest points in a batch. Enough restarts run at once to fill it, and more as the run goes on.
    keep: local optima fill the list up to this length. With 1 it holds only the global ones, as published.
    tolerance: the precision of values, as a share of the best one's depth below the better values of random points.
    """

    name = "auto-niching"
    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS | Solves.MANY_OPTIMA
    state_type = AutoNichingState
    _remembers = True
    _follows_parallel = True

    keep: int = 10
    tolerance: float = 1e-9

    def __post_init__(self) -> None:
        self._set(
            keep=checks.whole_number("keep", self.keep, 1, MOST_OPTIMA),
            tolerance=checks.real_number("tolerance", self.tolerance, most=0.01, positive=True),
        )
        super().__post_init__()

    def default_size(self, form: Formulation) -> int:
        return offspring_count(int(np.count_nonzero(form.variables.upper - form.variables.lower)))

    def width(self, search: Search) -> int:
        """The workers that it can fill."""
        most = MOST_RESTARTS * offspring_count(NichingCube(search).dimension)
        return min(search.parallel, max(most, self.size)) or self.parallelism

    def _least_batch(self, search: Search) -> int:
        """A few workers get no spare points at first: a short run would end with all its restarts half done."""
        width = self.width(search) if search.parallel else 0
        return max(self.size, width * (OVERSUPPLY if width > DEFAULT_PARALLEL else 1))

    def _restarts_wanted(self, ended: int, search: Search, generation: int) -> int:
        most = -(-OVERSUPPLY * search.parallel // generation) or MOST_GROWTH
        filling = min(-(-self._least_batch(search) // generation), max(MOST_RESTARTS, -(-self.size // generation)))
        return max(filling, min(1 + ended // GROWTH, most, MOST_GROWTH))

    def start(self, search: Search, rng: Generator) -> Step[AutoNichingState]:
        """The sample only measures the depth, so it gets no spare points."""
        population = yield search.first_points(max(self.size, self.width(search)), rng)
        return self.first_state(population, search, rng)

    def first_state(self, population: Population, search: Search, rng: Generator) -> AutoNichingState:
        cube, nobody = NichingCube(search), search.form.nobody()
        archive = OptimaArchive(nobody, np.empty(0), np.empty(0, dtype=bool))
        restarts = Restarts.begun(cube.places(nobody.x), np.empty(0), nobody, archive.confirmed, archive.confirmed)
        given, drawn = population[: len(search.initial)], population[len(search.initial) :]
        box_values = np.sort(drawn.f[~drawn.failed, 0])
        return AutoNichingState(
            given[ranking.best_first(given)],
            archive=archive,
            restarts=restarts,
            ends=nobody,
            migrants=nobody,
            seen_migrants=nobody.x,
            box_values=box_values,
        )

    def step(self, state: AutoNichingState, search: Search, rng: Generator) -> Step[AutoNichingState]:
        """One generation of every restart. Tests and probes travel in the same batch, so that none is small."""
        if not (len(state.box_values) or len(state.restarts) or state.ended) and state.population.failed.all():
            return (yield from self._first_success(state, search, rng))
        cube, tolerances = NichingCube(search), self._tolerances(state)
        state, local = self._with_restarts_renewed(state, tolerances, cube, rng)
        archive, restarts = state.archive, state.restarts
        taboo = TabooPoints.of(restarts, local, archive, tolerances, cube)
        due, approach = taboo.approached(restarts)
        candidates = Population.join([state.ends, state.migrants[: len(restarts)]])
        targets = [int(taboo.near[row].argmax()) for row in due]
        targets += [nearest(archive, point, cube)[0] for point in candidates.x]
        tests = HillValleyTests(Population.join([restarts.best[due], candidates]), taboo.points[targets])
        places, steps = sample(restarts, taboo.regions, rng)

        points = cube.points(places.reshape(-1, cube.dimension))
        if len(choices.columns(search)):
            points = _with_options(points, restarts.best, search, rng)
        probed = restarts[state.roughness.suspects(restarts, cube)]
        lines = search.clip(tests.points(search))
        answer = yield np.concatenate([points, lines, probes(probed, cube)])

        if len(probed):
            state = replace(state, roughness=state.roughness.measured(probed, answer[len(points) + len(lines) :]))
            tolerances = self._tolerances(state)
        if len(state.roughness.levels):
            pool = Population.join([state.lowest or archive.points, restarts.best, answer])
            state = replace(state, lowest=pool[ranking.best_first(pool)[:1]])
        offspring = answer[: len(points)]
        if len(state.box_values) < BOX_VALUES:
            wide = np.repeat(restarts.best.failed, steps.shape[1]) & ~offspring.failed  # first generations
            state = replace(state, box_values=np.sort(np.concatenate([state.box_values, offspring.f[wide, 0]])))
        restarts = advanced(replace(restarts, approach=approach), taboo.regions, offspring, steps, cube)
        if not targets:
            return replace(state, restarts=restarts)
        same_basin = tests.same_basin(answer[len(points) : len(points) + len(lines)], tolerances, cube)
        merges = np.flatnonzero(same_basin[: len(due)] & (restarts.best.f[due, 0] > tests.ends.f[: len(due), 0]))
        # A restart in the basin of a better point would only find that again, so it ends here.
        for merge in merges:
            if targets[merge] < len(archive) and not restarts.began_narrow[due[merge]]:
                archive = archive.after_miss(targets[merge], cube.dimension, tolerances)
        going = np.delete(np.arange(len(restarts)), due[merges])
        state = replace(state, archive=archive, restarts=restarts[going], ended=state.ended + len(merges))
        return _with_archived(state, list(zip(tests.ends.x, same_basin, strict=True))[len(due) :], tolerances, cube)

    def _first_success(self, state: AutoNichingState, search: Search, rng: Generator) -> Step[AutoNichingState]:
        """While every point has failed, a restart has nothing to go by. The first ones begin where points work."""
        sample = yield search.spread(self._least_batch(search), rng)
        working = sample[~sample.failed]
        return replace(state, population=working[ranking.best_first(working)], box_values=np.sort(working.f[:, 0]))

    def findings(self, state: AutoNichingState, search: Search) -> Population:
        """The archive's optima, and the points that have all but become one and lie well away from them."""
        cube, tolerances, archive = NichingCube(search), self._tolerances(state), state.archive
        close = Termination.of(state.restarts, archive, tolerances, noisy=search.form.noisy).close
        pending = Population.join([state.ends, state.restarts.best[close]])
        apart = max(LISTED_APART, tolerances.blur)
        for row in ranking.best_first(pending):
            if not len(archive) or nearest(archive, pending.x[row], cube)[1] > apart:
                archive = archive.added(pending[[row]], tolerances)
        # The result always lists the best point. A lucky error can put that beside the optimum to which it belongs.
        if state.lowest is not None and not state.lowest.violation[0] and len(archive):
            row, distance = nearest(archive, state.lowest.x[0], cube)
            if distance <= apart:
                archive = archive.merged(row, state.lowest, tolerances)
        return archive.points

    def _convergence(self, state: AutoNichingState, search: Search) -> Convergence:
        found = Population.join([state.archive.points, state.ends])
        if search.form.noisy or not len(found) or not (state.box_values > found.f.min()).any():  # or a plateau
            return Convergence()
        return Convergence(Spot.of(best_of(found), search))

    def _tolerances(self, state: AutoNichingState) -> Tolerances:
        live = state.restarts.best
        best = float(live.f[live.violation == 0].min(initial=state.archive.best))
        return Tolerances.of(state.box_values, best, self.tolerance, state.noise, self.keep, state.roughness)

    def _with_restarts_renewed(
        self, state: AutoNichingState, tolerances: Tolerances, cube: NichingCube, rng: Generator
    ) -> tuple[AutoNichingState, Array]:
        """Ends the restarts that have run their course, and begins new ones. Also gives `Termination.local`."""
        restarts, archive, noisy = state.restarts, state.archive, cube.search.form.noisy
        ending = Termination.of(restarts, archive, tolerances, noisy=noisy)
        if (over := ending.found | ending.abandoned).any():
            for _ in range((ending.abandoned & ~restarts.began_narrow).sum()):
                archive = archive.after_miss(None, cube.dimension, tolerances)
            ends = Population.join([state.ends, restarts.best[ending.found]])
            state = replace(
                state, archive=archive, restarts=restarts[~over], ends=ends, ended=state.ended + int(over.sum())
            )
            if noisy and ending.found.any():
                state = replace(state, noise=_noise(restarts.history[ending.found], state.noise))
        state = _with_archived(state, [], tolerances, cube)
        wanted = self._restarts_wanted(state.ended, cube.search, offspring_count(cube.dimension))
        local = np.zeros(max(wanted, len(state.restarts)), dtype=bool)
        local[: len(state.restarts)] = ending.local[~over]
        while len(state.restarts) < wanted:
            state = _with_new_restart(state, tolerances, cube, rng)
        return state, local

    # Islands send each other their optima, which then repel the restarts of all.

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        return {"select": "all", "replace": "survival", "topology": "hypercube", "every": MIGRATION_PERIOD}

    def check_migration(self, select: str, replace: str) -> None:
        if replace in ("regroup", "shuffle"):
            raise InputError(
                f'replace="{replace}" deals out members, but the islands of {self.name} share optima and have no '
                'members to deal. Leave replace at "auto"'
            )

    def members(self, state: AutoNichingState) -> Population:
        """The optima, then vacant rows, as the list may grow. Vacancies count as failed, so they are never sent."""
        points = state.archive.points
        return Population.join([points, _unevaluated(np.full((VACANCIES, points.x.shape[1]), np.nan), points)])

    def adopt(
        self, state: AutoNichingState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> AutoNichingState:
        """No optimum yields its place: migrants queue for a test, as another method may have sent any point."""
        migrants = members[arrived[members.violation[arrived] == 0]]
        rows = distinct_rows(np.concatenate([state.seen_migrants, migrants.x])) - len(state.seen_migrants)
        migrants = migrants[rows[rows >= 0]]
        waiting = Population.join([state.migrants, migrants])
        seen_migrants = np.concatenate([state.seen_migrants, migrants.x])[-MOST_OPTIMA:]
        return replace(state, migrants=waiting[ranking.best_first(waiting)[:MOST_OPTIMA]], seen_migrants=seen_migrants)


def _with_options(points: Array, best: Population, search: Search, rng: Generator) -> Array:
    """Offspring have the options of their restart's best point, or now and then another. The first have any."""
    parents = best[np.repeat(np.arange(len(best)), len(points) // len(best))]
    own = choices.options_of(np.where(parents.failed[:, None], search.uniform(len(points), rng), parents.x), search)
    return choices.with_options(points, choices.mutated(own, OPTION_CHANGES / own.shape[1], search, rng), search)


def _unevaluated(points: Array, like: Population) -> Population:
    worst = np.full(len(points), np.inf)
    return Population(points, worst[:, None], np.full((len(points), like.g.shape[1]), np.inf), worst)


def _noise(histories: Array, earlier: float) -> float:
    """At a restart's end its values differ by noise alone. The best of a generation varies about half as much."""
    with np.errstate(invalid="ignore", over="ignore"):
        noise = 2 * float(np.median(np.abs(np.diff(histories))))
    return earlier if not np.isfinite(noise) else (noise + (earlier or noise)) / 2


def _narrow_share(state: AutoNichingState, dimension: int) -> float:
    """Steering by the optima pays while it finds new ones. Once it does not, narrow starts take over."""
    misses, most = state.ended - state.discovered, NARROW_SHARE * min(1, NARROW_VARIABLES / dimension)
    return most * misses / (misses + MISSES_PER_OPTIMUM * len(state.archive) + 1)


def _with_new_restart(
    state: AutoNichingState, tolerances: Tolerances, cube: NichingCube, rng: Generator
) -> AutoNichingState:
    global_only = rng.random() < GLOBAL_ONLY_SHARES[len(state.archive) >= tolerances.keep]
    began_narrow = not len(state.population) and rng.random() < _narrow_share(state, cube.dimension)
    if len(given := state.population):
        best, centre, step = given[:1], cube.places(given.x)[0], GUIDED_STEP
    else:
        centre, step = (
            narrow_start(state.archive, tolerances, cube, rng)
            if began_narrow
            else farthest_start(state.restarts, state.archive, tolerances, cube, rng, global_only=global_only)
        )
        best = _unevaluated(cube.points(centre[None]), given)
    begun = Restarts.begun(
        centre[None], np.array([step]), best, np.array([global_only or began_narrow]), np.array([began_narrow])
    )
    return replace(state, population=given[1:], restarts=state.restarts.joined(begun))


def _with_archived(
    state: AutoNichingState, verdicts: list[tuple[Array, bool]], tolerances: Tolerances, cube: NichingCube
) -> AutoNichingState:
    """Archives the waiting candidates that need no further test. The first ones have `verdicts`."""
    if not len(waiting := Population.join([state.ends, state.migrants])):
        return state
    archive, own, left = state.archive, np.arange(len(waiting)) < len(state.ends), np.ones(len(waiting), dtype=bool)
    turns = len(verdicts) or len(state.ends) + max(1, len(state.restarts))  # for a test, in one step
    for row in range(len(waiting)):
        verdict = verdicts[row] if row < len(verdicts) else None
        if (outcome := archived(archive, waiting[[row]], verdict, tolerances, cube, own=own[row])) is not None:
            archive, left[row] = outcome, False
        elif left[: row + 1].sum() >= turns:
            break
    if archive.is_global(tolerances).sum() > state.archive.is_global(tolerances).sum() or (
        archive.best < state.archive.best - tolerances.tie
    ):
        state = replace(state, discovered=state.ended)
    return replace(state, archive=archive, ends=waiting[left & own], migrants=waiting[left & ~own])


ALGORITHMS = [AutoNiching]
