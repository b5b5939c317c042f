"""The recurring multistage evolutionary algorithm and its variants (Alam 2007)."""

from collections import abc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.base import Algorithm, Step
from skerry.algorithms.search import Search
from skerry.algorithms.single.mixing import mixed, partners_by_distance
from skerry.algorithms.single.programming import PUBLISHED_WIDTH, Programming, ProgrammingState
from skerry.algorithms.variation import distinct_others
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

STAGES = ("conventional", "exploration", "exploitation")
READINGS = ("prose", "pseudo-code")


@dataclass(frozen=True)
class StagedState(ProgrammingState):
    """The members and their step sizes, with the place in the cycle of stages."""

    age: int = 0  # generations since the cycle began
    lengths: tuple[float, ...] = ()  # of the three stages, once they have adapted
    progress: tuple[float, ...] = (0.0, 0.0, 0.0)  # the relative gain of each stage in this cycle
    opening: Population | None = None  # the best member when the stage began


def _three(name: str, values: Any) -> list[Any]:
    if not isinstance(values, list | tuple) or len(values) != 3:
        raise InputError(f"{name} must be a list with one entry for each of the three stages, not {values!r}")
    return list(values)


def _free_columns(search: Search) -> Array:
    return np.flatnonzero(search.width) if search.width.any() else np.arange(search.dimension)


def exploration_cost(dimension: int) -> float:
    """The mean evaluations that one member takes in a generation of exploration: its child, and the climb."""
    tries = (1 + np.maximum(np.arange(1, dimension + 1) // 2, 1)) / 2
    return float(1 + (tries[-1] + tries[: max(dimension - 1, 1)].mean()) / 2)


@dataclass(frozen=True, kw_only=True)
class Multistage(Programming[StagedState]):
    """Three kinds of generation. The conventional one is that of `cep`, with its settings.

    In exploration each member mixes with those farthest from it, and the child gets a short hill climb. In
    exploitation it mixes with the nearest. A child replaces only its own parent.

    The thesis scales some steps by a variable's distance from zero, which flatters it wherever the optimum is at
    the origin. By default the distance from a random member stands in for that, a climb's end point is kept, and
    a child that is a copy of its parent is mutated. `published=True` undoes all three, and makes steps absolute.

    The thesis defines its mutations twice. Skerry's `reading` is the "prose". The "pseudo-code" multiplies each
    step by the variable once more, and needs `published=True`.
    """

    state_type = StagedState

    reading: str = "prose"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(reading=checks.choice("reading", self.reading, READINGS))
        if self.reading != "prose" and not self.published:
            raise InputError(
                'reading="pseudo-code" scales steps by the distance from zero, which only the published form does. '
                "Set published to true, or leave out reading"
            )

    @property
    def least_size(self) -> int:
        return 2

    def _generation(self, stage: str, state: StagedState, search: Search, rng: Generator) -> Step[StagedState]:
        if stage == "conventional":
            return (yield from Programming.step(self, state, search, rng))
        parents, exploring = state.population, stage == "exploration"
        points, free = parents.x.copy(), _free_columns(search)
        points[:, free], acts = self._mixed(parents.x, free, search, rng, exploring=exploring)
        points = search.clip(points)
        if not self.published:
            copies = self._same(points, parents.x, search)
            points[copies] = self._mutated(points[copies], state.steps[copies], "normal", search, rng)
        children = summits = yield points
        if exploring:
            summits = yield from self._climbed(children, acts, parents.x, search, rng)
        # The thesis judges a child by its climb, but keeps the point where the climb began.
        heirs = children if self.published else summits
        wins = np.flatnonzero(ranking.better(summits, parents) & ~heirs.failed)
        return replace(state, population=parents.replaced(wins, heirs[wins]))

    def _mixed(self, x: Array, free: Array, search: Search, rng: Generator, *, exploring: bool) -> tuple[Array, Array]:
        partners = partners_by_distance(search.unit(x), self._partner_count(rng), farthest=exploring)
        x = x[:, free]
        anchors = 0.0 if self.published else x[rng.integers(len(x), size=x.shape), np.arange(len(free))]
        reach = (0.5 if exploring else 0.05) * rng.random(x.shape) * np.abs(x - anchors)
        if self.reading == "pseudo-code":
            return mixed(x, partners, reach, rng, proportional=True)
        return mixed(x, partners, reach, rng)

    def _partner_count(self, rng: Generator) -> int:
        """From 1% to 5% of the population."""
        return int(rng.integers(max(self.size // 100, 1), max(self.size // 20, 1), endpoint=True))

    def _climbed(
        self, children: Population, acts: Array, members: Array, search: Search, rng: Generator
    ) -> abc.Generator[Array, Population, Population]:
        """All children climb side by side, each by tries along one variable at a time."""
        tries, free = rng.integers(1, np.maximum(acts // 2, 1), endpoint=True), _free_columns(search)
        for turn in range(tries.max()):
            rows = np.flatnonzero(tries > turn)
            climbers = children[rows]
            cells = np.arange(len(rows)), free[rng.integers(len(free), size=len(rows))]
            points = climbers.x.copy()
            if self.published:
                deviations = 0.05 * np.abs(points[cells])
            else:
                deviations = 0.5 * np.abs(points[cells] - members[rng.integers(self.size, size=len(rows)), cells[1]])
            points[cells] += deviations * rng.standard_normal(len(rows))
            points = search.clip(points)
            if not self.published and (stuck := self._same(points, climbers.x, search)).any():
                rows, climbers, points = rows[~stuck], climbers[~stuck], points[~stuck]
            if len(rows):
                trials = yield points
                wins = ranking.better(trials, climbers)
                children = children.replaced(rows[wins], trials[wins])
        return children

    @staticmethod
    def _same(these: Array, those: Array, search: Search) -> Array:
        variables = search.form.variables
        if variables.discrete.any():
            these, those = variables.snap(these), variables.snap(those)
        return (these == those).all(axis=1)


@dataclass(frozen=True, kw_only=True)
class Rmea(Multistage):
    """The recurring multistage algorithm: cycles through `cep`, exploration and exploitation.

    `stages` gives their lengths in generations. See `Multistage` for the stages, and for `published`.
    """

    name = "rmea"

    stages: Sequence[int] = (30, 30, 30)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            stages=tuple(checks.whole_number("each of stages", length) for length in _three("stages", self.stages))
        )

    def step(self, state: StagedState, search: Search, rng: Generator) -> Step[StagedState]:
        ends = np.cumsum(np.rint(state.lengths or self.stages))
        stage = int((ends <= state.age).sum())
        after = yield from self._generation(STAGES[stage], state, search, rng)
        after = replace(after, age=(state.age + 1) % int(ends[-1]))
        return self._reviewed(state, after, stage, closing=bool(state.age + 1 == ends[stage]))

    def _reviewed(self, before: StagedState, after: StagedState, stage: int, *, closing: bool) -> StagedState:
        return after


@dataclass(frozen=True, kw_only=True)
class AdaptiveRmea(Rmea):
    """The recurring multistage algorithm, with the stages that gained most made longer after each cycle.

    A stage's length changes by `gain` times the amount by which its relative gain a generation beat the mean of
    the three, by at most a tenth, and stays from 10 to 50 or at its first length. The thesis prints the rule with
    `gain=1`, at which no length ever moves; the default reads its gains as per cent.
    """

    name = "ada-rmea"

    gain: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(gain=checks.real_number("gain", self.gain, 0, 1e6))

    def _reviewed(self, before: StagedState, after: StagedState, stage: int, *, closing: bool) -> StagedState:
        opening = before.opening or _best(before.population)
        if not closing:
            return replace(after, opening=opening)
        lengths, progress = np.array(after.lengths or self.stages, dtype=float), np.array(after.progress)
        progress[stage] = _relative_gain(opening, _best(after.population)) / np.rint(lengths[stage])
        if after.age == 0:
            lengths += np.clip(self.gain * (progress - progress.mean()), -lengths / 10, lengths / 10)
            lengths = np.clip(lengths, np.minimum(self.stages, 10), np.maximum(self.stages, 50))
        return replace(after, opening=None, lengths=tuple(lengths.tolist()), progress=tuple(progress.tolist()))


def _best(members: Population) -> Population:
    return members[ranking.best_first(members)[:1]]


def _relative_gain(old: Population, new: Population) -> float:
    """Of the violation until that is zero, and of the objective from then on."""
    pair = (old.violation[0], new.violation[0]) if old.violation[0] else (old.f[0, 0], new.f[0, 0])
    before, after = map(float, pair)
    if not before or old.failed[0]:
        return 0.0
    return min(max((before - after) / abs(before), -1e100), 1e100)


@dataclass(frozen=True, kw_only=True)
class NaiveRmea(Rmea):
    """An ablation of `rmea`, with random partners and mutations of a fixed size.

    That size is 1 with `published=True`, and otherwise 0.5% of each variable's range.
    """

    name = "naive-rmea"

    def __post_init__(self) -> None:
        if self.reading != "prose":
            raise InputError("naive-rmea's mutations have a fixed size, and only one reading; leave out reading")
        super().__post_init__()

    def _mixed(self, x: Array, free: Array, search: Search, rng: Generator, *, exploring: bool) -> tuple[Array, Array]:
        partners = distinct_others(np.arange(self.size), self.size, self._partner_count(rng), rng)
        size = self._unit(search)[free] / (1.0 if self.published else PUBLISHED_WIDTH)
        return mixed(x[:, free], partners, np.broadcast_to(size, (self.size, len(free))), rng, spread=size)


@dataclass(frozen=True, kw_only=True)
class Smea(Multistage):
    """An ablation of `rmea` that runs each stage once, in the order of `sequence`, for a third of the generations.

    It works out their number from the budget, so extending a run does not give the bits of one long run.
    """

    name = "smea"
    reads_budget = True

    sequence: Sequence[str] = STAGES

    def __post_init__(self) -> None:
        super().__post_init__()
        sequence = tuple(checks.choice("stage", stage, STAGES) for stage in _three("sequence", self.sequence))
        if len(set(sequence)) < 3:
            raise InputError(f"sequence must name each stage once: {', '.join(STAGES)}")
        self._set(sequence=sequence)

    def step(self, state: StagedState, search: Search, rng: Generator) -> Step[StagedState]:
        length = (search.budget / self.size - 1) / (2 + exploration_cost(len(_free_columns(search))))
        stage = self.sequence[min(state.age // max(round(length), 1), 2)]
        after = yield from self._generation(stage, state, search, rng)
        return replace(after, age=state.age + 1)


@dataclass(frozen=True, kw_only=True)
class IslandRmea(Multistage):
    """The three stages of `rmea` side by side, as three islands that trade members.

    The thesis proposes this as future work, and says no more. Each island has `population` members, by default 33,
    and a third of the budget. Under the default migration its best member goes on to the next stage of the cycle.
    `stage` names a single island of the three. See `Multistage` for the stages, and for `published`.
    """

    name = "island-rmea"

    stage: str = "all"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(stage=checks.choice("stage", self.stage, ["all", *STAGES]))

    def default_size(self, form: Formulation) -> int:
        return super().default_size(form) // len(STAGES)  # so that the three together are as large as `rmea`

    def ensemble(self) -> list[Algorithm[Any]]:
        return [replace(self, stage=stage) for stage in STAGES if self.stage in ("all", stage)]

    def step(self, state: StagedState, search: Search, rng: Generator) -> Step[StagedState]:
        return self._generation(self.stage, state, search, rng)


ALGORITHMS = [Rmea, AdaptiveRmea, NaiveRmea, Smea, IslandRmea]
