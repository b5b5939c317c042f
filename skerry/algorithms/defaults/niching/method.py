"""RS-CMSA-ESII (Ahrari, Elsayed, Sarker, Essam and Coello Coello 2022), with several restarts at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import Algorithm, Solves, State, Step
from skerry.algorithms.defaults.niching.archive import MOST_OPTIMA, Known, Standards
from skerry.algorithms.defaults.niching.cube import Cube
from skerry.algorithms.defaults.niching.hill_valley import Probes, filed, nearest
from skerry.algorithms.defaults.niching.restarts import Restarts, advanced, offspring_count, sample
from skerry.algorithms.defaults.niching.taboo import Landmarks, roomiest_start, scout_start
from skerry.algorithms.defaults.niching.termination import Progress
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, distinct_rows

LEVELS = 256  # values that sample the box
GUIDED_STEP = 0.02  # of a restart from a point that the user gave
VACANCIES = 256  # for the migrants of one round
# One more restart runs at once for every GROWTH that have ended, so few are ever cut off by the budget's end.
GROWTH, MOST_GROWTH = 16, 16
# The share of restarts that ignore local optima: while the list has room, and once it is full.
BOLD_SHARES = (0.25, 0.75)
SCOUT_SHARE = 0.6  # after a long time without a new global optimum


@dataclass(frozen=True)
class PeaksState(State):
    """`population` holds the user's starting points that no restart has begun from yet."""

    known: Known
    restarts: Restarts
    ends: Population  # of restarts, waiting for a probe to tell whether they are new optima
    migrants: Population  # waiting likewise
    heard: Array  # the latest migrants, as neighbours send the same ones in every round
    levels: Array  # sorted values from all over the box
    noise: float = 0.0  # its standard deviation, on a noisy problem
    ended: int = 0  # restarts
    discovered: int = 0  # how many had ended when the latest global optimum was added


@dataclass(frozen=True, kw_only=True)
class AutoNiching(Algorithm[PeaksState]):
    """Finds every global optimum and the best local ones, with no niche radius and no count of optima.

    Small evolution strategies restart again and again, and the optima that they have found repel later ones.

    population: the fewest points in a batch. Enough restarts run at once to fill it, and more as the run goes on.
    keep: local optima fill the list up to this length. With 1 it holds only the global ones, as published.
    tolerance: the precision of values, as a share of the best one's depth below the better values of random points.
    """

    name = "auto-niching"
    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS | Solves.MANY_OPTIMA
    state_type = PeaksState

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

    def first_state(self, population: Population, search: Search, rng: Generator) -> PeaksState:
        cube, nobody = Cube(search), search.form.nobody()
        known = Known(nobody, np.empty(0), np.empty(0, dtype=bool))
        restarts = Restarts.begun(cube.places(nobody.x), np.empty(0), nobody, known.confirmed, known.confirmed)
        given, drawn = population[: len(search.initial)], population[len(search.initial) :]
        levels = np.sort(drawn.f[~drawn.failed, 0])
        return PeaksState(given[ranking.best_first(given)], known, restarts, nobody, nobody, nobody.x, levels)

    def step(self, state: PeaksState, search: Search, rng: Generator) -> Step[PeaksState]:
        """One generation of every restart. Probes travel in the same batch, so that no batch is small."""
        cube, standards = Cube(search), self._standards(state)
        state, local = self._turned_over(state, standards, cube, rng)
        known, restarts = state.known, state.restarts
        landmarks = Landmarks.of(restarts, local, known, standards, cube)
        due, approach = landmarks.approached(restarts)
        candidates = Population.join([state.ends, state.migrants[: len(restarts)]])
        targets = [int(landmarks.near[row].argmax()) for row in due]
        targets += [nearest(known, point, cube)[0] for point in candidates.x]
        probes = Probes(Population.join([restarts.best[due], candidates]), landmarks.points[targets])
        places, steps = sample(restarts, landmarks.taboos, rng)

        points = cube.points(places.reshape(-1, cube.dimension))
        answer = yield np.concatenate([points, search.clip(probes.points())]) if targets else points

        offspring = answer[: len(points)]
        if len(state.levels) < LEVELS:
            wide = np.repeat(restarts.best.failed, steps.shape[1]) & ~offspring.failed  # first generations
            state = replace(state, levels=np.sort(np.concatenate([state.levels, offspring.f[wide, 0]])))
        restarts = advanced(replace(restarts, approach=approach), landmarks.taboos, offspring, steps, cube)
        if not targets:
            return replace(state, restarts=restarts)
        shared = probes.shared(answer[len(points) :], standards, cube)
        merges = np.flatnonzero(shared[: len(due)] & (restarts.best.f[due, 0] > probes.ends.f[: len(due), 0]))
        for merge in merges:
            if targets[merge] < len(known) and not restarts.scout[due[merge]]:
                known = known.after_waste(targets[merge], cube.dimension, standards)
        going = np.delete(np.arange(len(restarts)), due[merges])
        state = replace(state, known=known, restarts=restarts[going], ended=state.ended + len(merges))
        return _with_filed(state, list(zip(probes.ends.x, shared, strict=True))[len(due) :], standards, cube)

    def findings(self, state: PeaksState, search: Search) -> Population:
        """The known optima, and the points that have all but become one and lie well away from them."""
        cube, standards, known = Cube(search), self._standards(state), state.known
        close = Progress.of(state.restarts, known, standards, noisy=search.form.noisy).close
        pending = Population.join([state.ends, state.restarts.best[close]])
        for row in ranking.best_first(pending):
            if not len(known) or nearest(known, pending.x[row], cube)[1] > GUIDED_STEP:
                known = known.added(pending[[row]], standards)
        return known.points

    def _standards(self, state: PeaksState) -> Standards:
        live = state.restarts.best
        best = float(live.f[live.violation == 0].min(initial=state.known.best))
        return Standards.of(state.levels, best, self.tolerance, state.noise, self.keep)

    def _turned_over(
        self, state: PeaksState, standards: Standards, cube: Cube, rng: Generator
    ) -> tuple[PeaksState, Array]:
        """Ends the restarts that have run their course, and begins new ones. Also gives `Progress.local`."""
        restarts, known, noisy = state.restarts, state.known, cube.search.form.noisy
        progress = Progress.of(restarts, known, standards, noisy=noisy)
        if (over := progress.arrived | progress.hopeless).any():
            for _ in range((progress.hopeless & ~restarts.scout).sum()):
                known = known.after_waste(None, cube.dimension, standards)
            ends = Population.join([state.ends, restarts.best[progress.arrived]])
            state = replace(
                state, known=known, restarts=restarts[~over], ends=ends, ended=state.ended + int(over.sum())
            )
            if noisy and progress.arrived.any():
                state = replace(state, noise=_noise(restarts.history[progress.arrived], state.noise))
        state = _with_filed(state, [], standards, cube)
        wanted = max(-(-self.size // offspring_count(cube.dimension)), min(1 + state.ended // GROWTH, MOST_GROWTH))
        local = np.zeros(wanted, dtype=bool)
        local[: len(state.restarts)] = progress.local[~over]
        while len(state.restarts) < wanted:
            state = _with_new_restart(state, standards, cube, rng)
        return state, local

    # Islands send each other their optima, which then repel the restarts of all.

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        return {"select": "all", "replace": "survival", "topology": "hypercube", "every": 5}

    def check_migration(self, select: str, replace: str) -> None:
        if replace in ("regroup", "shuffle"):
            raise InputError(
                f'replace="{replace}" deals out members, but the islands of {self.name} share optima and have no '
                'members to deal. Leave replace at "auto"'
            )

    def members(self, state: PeaksState) -> Population:
        """The optima, then vacant rows, as the list may grow. Vacancies count as failed, so they are never sent."""
        points = state.known.points
        return Population.join([points, _unevaluated(np.full((VACANCIES, points.x.shape[1]), np.nan), points)])

    def adopt(
        self, state: PeaksState, members: Population, arrived: Array, search: Search, rng: Generator
    ) -> PeaksState:
        """No optimum yields its place: migrants queue for a probe, as another method may have sent any point."""
        migrants = members[arrived[members.violation[arrived] == 0]]
        rows = distinct_rows(np.concatenate([state.heard, migrants.x])) - len(state.heard)
        migrants = migrants[rows[rows >= 0]]
        waiting = Population.join([state.migrants, migrants])
        heard = np.concatenate([state.heard, migrants.x])[-MOST_OPTIMA:]
        return replace(state, migrants=waiting[ranking.best_first(waiting)[:MOST_OPTIMA]], heard=heard)


def _unevaluated(points: Array, like: Population) -> Population:
    worst = np.full(len(points), np.inf)
    return Population(points, worst[:, None], np.full((len(points), like.g.shape[1]), np.inf), worst)


def _noise(histories: Array, earlier: float) -> float:
    """At a restart's end its values differ by noise alone. The best of a generation varies about half as much."""
    with np.errstate(invalid="ignore", over="ignore"):
        noise = 2 * float(np.median(np.abs(np.diff(histories))))
    return earlier if not np.isfinite(noise) else (noise + (earlier or noise)) / 2


def _scout_share(state: PeaksState, dimension: int) -> float:
    """Steering by the optima pays while it finds new ones, and the more there are, the longer each takes.

    With many variables narrow starts cannot cover the box, so there are few of them.
    """
    drought = state.ended - state.discovered
    return SCOUT_SHARE * min(1, 3 / dimension) * drought / (drought + 2 * len(state.known) + 1)


def _with_new_restart(state: PeaksState, standards: Standards, cube: Cube, rng: Generator) -> PeaksState:
    bold = rng.random() < BOLD_SHARES[len(state.known) >= standards.keep]
    scout = not len(state.population) and rng.random() < _scout_share(state, cube.dimension)
    if len(given := state.population):
        best, centre, step = given[:1], cube.places(given.x)[0], GUIDED_STEP
    else:
        centre, step = (
            scout_start(state.known, standards, cube, rng)
            if scout
            else roomiest_start(state.restarts, state.known, standards, cube, rng, bold=bold)
        )
        best = _unevaluated(cube.points(centre[None]), given)
    begun = Restarts.begun(centre[None], np.array([step]), best, np.array([bold or scout]), np.array([scout]))
    return replace(state, population=given[1:], restarts=state.restarts.joined(begun))


def _with_filed(state: PeaksState, verdicts: list[tuple[Array, bool]], standards: Standards, cube: Cube) -> PeaksState:
    """Files the waiting candidates that need no further probe. The first ones have `verdicts`."""
    if not len(waiting := Population.join([state.ends, state.migrants])):
        return state
    known, own, left = state.known, np.arange(len(waiting)) < len(state.ends), np.ones(len(waiting), dtype=bool)
    turns = len(verdicts) or len(state.ends) + max(1, len(state.restarts))  # for a probe, in one step
    for row in range(len(waiting)):
        verdict = verdicts[row] if row < len(verdicts) else None
        if (outcome := filed(known, waiting[[row]], verdict, standards, cube, own=own[row])) is not None:
            known, left[row] = outcome, False
        elif left[: row + 1].sum() >= turns:
            break
    if known.is_global(standards).sum() > state.known.is_global(standards).sum() or (
        known.best < state.known.best - standards.tie
    ):
        state = replace(state, discovered=state.ended)
    return replace(state, known=known, ends=waiting[left & own], migrants=waiting[left & ~own])


ALGORITHMS = [AutoNiching]
