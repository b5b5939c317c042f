"""What both schedules' islands share: the saved state, and the face that they show the scheduler."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from skerry import trees
from skerry.algorithms.base import Solves
from skerry.algorithms.convergence import Convergence
from skerry.errors import RunError
from skerry.islands.archives import archive, shells
from skerry.islands.archives.archive import Archive
from skerry.islands.confirmation import Confirmed
from skerry.islands.coroutine import Coroutine
from skerry.islands.memo import Memo
from skerry.islands.migration.messages import MigrationMessage
from skerry.islands.migration.migrator import Migrator
from skerry.islands.plan import Plan
from skerry.islands.snapshot import IslandResult, Snapshot, with_unused
from skerry.problems.cases import CaseRuns
from skerry.problems.evaluations import Evaluations, evaluation_ids
from skerry.problems.named import with_details
from skerry.problems.population import Array, Population
from skerry.problems.valueless import NO_VALUE

MOST_REPEATS = 200  # asks of known points in a row, after which repeats give way to random new points
MOST_REFUSALS = 5000  # likewise where `require` refuses points, which a search near its edge meets all the time


class Island(ABC):
    """Owns one population: its algorithm's state, its generator, its share of the budget and its archive.

    `take` and `give` only keep the books. The algorithm runs when somebody drives `life`.
    """

    def __init__(self, plan: Plan, number: int, saved: Snapshot, *, durable: bool) -> None:
        self.number, self.finished = number, False
        self.steps, self._earlier_steps = 0, saved.steps  # since this object was made, and before
        self.diverged = False  # whether a replayed ask differed from the journal's point
        self._plan, self._form, self._algorithm = plan, plan.form, plan.algorithms[number]
        self._search = plan.search(number)
        self._given = plan.starts(number)
        self._rng = plan.generator(number)
        if saved.generator:
            self._rng.bit_generator.state = saved.generator
        self._state = trees.restore(self._algorithm.state_type, saved.state)
        self._count, self._failures = saved.count, saved.failures
        self._archive, self._archive_room = (
            Archive.of(saved.archive, saved.outputs, saved.shells),
            archive.room(self._form, plan.front_limit),
        )
        self.migrator = Migrator(plan, self._search, saved.migration, durable=durable)
        self._memo = Memo(self._search, saved.memo, plan.reused_memo) if plan.remembers(number) else None
        if self._memo is None and plan.reused_memo:  # a noisy problem may repeat its own points
            self._memo = Memo(self._search, saved.memo, plan.reused_memo, learns=False)
        self._most_free = MOST_REFUSALS if plan.requirements else MOST_REPEATS
        self.case_runs = CaseRuns(self._form, saved.case_runs)
        # Counted as results arrive, unlike the fields above, which describe the state.
        self.done = self._search.spent = saved.count - len(saved.missing)
        self.done += len(saved.unused)
        self.failed = saved.failures + saved.unused.failures
        self._valueless = 0  # points outside SciPy's constraints with no objective, while no point has had one
        first = np.arange(min(plan.first_evaluations, self._search.budget) if self.failed == self.done else 0)
        self._first_awaited = set(first[saved.lacks(first)].tolist()).difference(saved.unused.rows["index"].tolist())
        self.gate: int | None = None  # while nothing in the run has succeeded: the first index that must wait
        self.life = self._live()

    @property
    def all_failed(self) -> bool:
        """The first points asked decide, not the first to return: failures are often quicker than successes."""
        if self._plan.reused and self._memo is not None and self._memo.full:  # other runs left little or nothing to do
            return False
        if self._valueless and self.failed + self._valueless == self.done:
            return self.failed >= (1 if self.finished else self._plan.first_evaluations)
        return self.failed == self.done and (self.finished or not self._first_awaited)

    @property
    @abstractmethod
    def ready(self) -> bool:
        """Whether `life` can go on."""

    @property
    @abstractmethod
    def available(self) -> int:
        """About how many points it could give now."""

    @abstractmethod
    def take(self, limit: int) -> tuple[Array, Array]:
        """The indices and user's coordinates of up to `limit` points. If there are none, `life` must go on first."""

    def _await(self, indices: Array) -> None:
        """A vectorised call may reach beyond the gate. The verdict then waits for all of it."""
        self._first_awaited.update(indices.tolist())

    def give(self, evaluations: Evaluations) -> None:
        """Hand back points from `take`, in any order and grouping."""
        if self.failed + self._valueless == self.done:
            self._valueless += int((evaluations.rows["values"][:, 0] == NO_VALUE).sum())
        self.done += len(evaluations.rows)
        if evaluations.messages:
            self.failed += evaluations.failures
        if self._first_awaited:
            self._first_awaited.difference_update(evaluations.rows["index"].tolist())
        self._keep(evaluations)

    def receive(self, message: MigrationMessage) -> None:
        self.migrator.receive(message)

    @abstractmethod
    def snapshot(self) -> Snapshot: ...

    def result(self, *, brief: bool = True) -> IslandResult:
        """A `brief` one lacks a fit's shells, which are too large to report at every step."""
        unused = self._unused()
        used = IslandResult(
            self.done - len(unused),
            self._failures,
            self._archive_points(),
            self._findings(),
            self._archive.outputs,
            None if brief else self._archive.shells,
            self._confirmed,
            self._convergence(),
            self._all_steps,
        )
        return with_unused(
            used, unused, self._form, self._plan.front_limit, self.number, self._plan.islands, brief=brief
        )

    def substitute(self, index: int, x: Array) -> None:
        """Under the async schedule: another point will be evaluated under an index that was taken."""
        raise NotImplementedError

    @property
    def _confirmed(self) -> Confirmed | None:
        return None

    @abstractmethod
    def _live(self) -> Coroutine[None]: ...

    @abstractmethod
    def _keep(self, evaluations: Evaluations) -> None:
        """Until `life` uses them."""

    @abstractmethod
    def _unused(self) -> Evaluations:
        """Finished evaluations that the state does not reflect."""

    def _snapshot(self, generator: Any, missing: list[int], remembered: int, repeats: int = 0) -> Snapshot:
        return Snapshot(
            self._count,
            np.array(missing, dtype=np.int64),
            self._failures,
            trees.flatten(self._state),
            dict(generator),
            self._archive_points(),
            self._findings(),
            self.migrator.state(),
            self._form.nobody() if self._memo is None else self._memo.first(remembered),
            repeats,
            self._unused(),
            self._archive.outputs,
            self.case_runs.saved(),
            self._archive.shells,
            convergence=self._convergence(),
            steps=self._all_steps,
        )

    @property
    def _all_steps(self) -> int | None:
        return None if self._earlier_steps is None else self._earlier_steps + self.steps

    def _archive_points(self) -> Population:
        self._archive = self._archive._replace(parts=(self._archive.points,))  # once, however often a callback looks
        return self._archive.points

    def _findings(self) -> Population | None:
        found = None if self._state is None else self._algorithm.findings(self._state, self._search)
        if found is None:
            return self._form.nobody() if Solves.MANY_OPTIMA in self._algorithm.solves else None
        return found.at(self._form.variables.decode(found.x))

    def _convergence(self) -> Convergence | None:
        return None if self._state is None else self._algorithm._convergence(self._state, self._search)

    def _checked(self, points: Array) -> Array:
        if isinstance(points, np.ndarray) and points.shape[1:] == self._search.lower.shape:
            clipped = self._search.clip(points)
            if not np.count_nonzero(np.isnan(clipped)):
                return clipped
        raise RunError(f"{self._algorithm.name} asked for points that are not a table of numbers:\n{points}")

    def _decoded(self, points: Array) -> Array:
        """The user's coordinates. Initial points keep every digit, which the way through a logarithm can change."""
        x = self._form.variables.decode(points)
        if self._state is None and len(self._given):
            given = {coded.tobytes(): point for coded, point in zip(self._search.initial, self._given, strict=True)}
            x = np.reshape([given.get(coded.tobytes(), row) for coded, row in zip(points, x, strict=True)], x.shape)
        return x

    def _evaluated(self, x: Array, values: Array, indices: Array) -> Population:
        """For the archive."""
        points = self._form.population(x, values)
        points.ids = evaluation_ids(self.number, indices, self._plan.islands)
        return points

    def _for_algorithm(
        self, evaluated: Population, points: Array, parts: Sequence[Evaluations]
    ) -> Coroutine[Population]:
        """The same at the search's own `points`, with the margins and residuals of the outputs in `parts`."""
        if self._form.is_fit or (self._form.goals and self._form.inequalities):
            assert evaluated.ids is not None
            outputs = self._outputs_in(parts)
            evaluated = yield partial(with_details, self._form, evaluated, [*map(outputs.get, evaluated.ids.tolist())])
        return evaluated.at(points)

    def _in_full(self, answer: Population) -> Population:
        """A fit's answer has residuals even if none of its points was run, or none gave any."""
        if self._form.is_fit and answer.failed.all():
            known = self._archive.shells
            width = self._form.least_residuals if known is None or known.residuals is None else known.residuals.shape[1]
            answer = answer.at(answer.x)
            answer.residuals = answer.residuals_of_width(width)
        return answer

    def _outputs_in(self, parts: Sequence[Evaluations]) -> dict[int, bytes]:
        islands = self._plan.islands
        return {id: data for part in parts for id, data in part.outputs_by_id(self.number, islands).items()}

    def _archived(self, parts: Sequence[Population], sources: Sequence[Evaluations]) -> Coroutine[Archive]:
        extended = self._archive.extended(parts, self._outputs_in(sources) if self._form.goals else {})
        if self._form.is_fit:
            kept = yield partial(shells.updated, self._form, extended.shells, parts, extended.outputs)
            extended = extended._replace(shells=kept)
        if extended.rows <= self._archive_room:
            return extended
        limit, niching = self._plan.front_limit, self._algorithm.surveyed
        niching |= not self.number and self._plan.surveys_reused
        pins = self._form.scenario_variables and self._state is not None
        pinned = self._form.variables.decode(self._state.population.x) if pins else None
        merge = partial(archive.merged, self._form, extended.parts, limit, niching=niching, pinned=pinned)
        return Archive.of((yield merge), extended.outputs, extended.shells)

    def _take_in(self) -> Coroutine[None]:
        self._state, migrants = yield from self.migrator.take_in(self._state)
        if self._memo is not None:
            self._memo.add(migrants)

    def _finish(self) -> None:
        self.finished = True
        self.migrator.close()
