"""What is saved of an island, and what it contributes to the result."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skerry.algorithms.convergence import Convergence
from skerry.islands.archives import archive, shells
from skerry.islands.confirmation import Confirmation, Confirmed
from skerry.islands.flights import Flight
from skerry.problems.evaluations import Evaluations, evaluation_ids
from skerry.problems.formulation import Formulation
from skerry.problems.population import FIRST_REUSED_ID, Array, Population
from skerry.problems.reused import Reused

SURVEYED_AT_ONCE = 5000  # reused rows; thinning a survey costs more than in proportion to its size


@dataclass(frozen=True)
class MigrationState:
    """The saved part of an island's migration."""

    sent: int  # the last round that it sent
    taken: int  # the last round at which it took migrants in
    kept: Population  # migrants sent that a resumed neighbour may still need, oldest first
    kept_sizes: Array  # how many of those belong to each round, up to round `sent`
    offspring: Population  # evaluated since the last round, if those are what it sends

    @property
    def first_kept(self) -> int:
        return self.sent + 1 - len(self.kept_sizes)

    def since(self, round: int) -> "MigrationState":
        """Without the migrants of earlier rounds."""
        dropped = max(0, round - self.first_kept)
        return replace(
            self, kept=self.kept[int(self.kept_sizes[:dropped].sum()) :], kept_sizes=self.kept_sizes[dropped:]
        )


@dataclass(frozen=True)
class WindowState:
    """The saved part of an overlapping island."""

    asked: int  # the indices that it has given to points; some may lie beyond the budget
    openings: int = 0  # the batches that it asked for before there was a state
    flights: tuple[Flight, ...] = ()
    confirmation: Confirmation = field(default_factory=Confirmation)


@dataclass(frozen=True)
class IslandResult:
    """One island's part of the result."""

    evaluations: int
    failures: int
    archive: Population  # in the user's coordinates
    findings: Population | None  # the algorithm's, in the user's coordinates
    outputs: dict[int, bytes]  # of the archive's points, by id
    shells: Population | None = None  # of a fit: the points from which its standard errors follow
    confirmed: Confirmed | None = None  # of a noisy problem
    convergence: Convergence | None = None
    steps: int | None = None

    @property
    def surveyed(self) -> bool:
        """Of a niching island. A method that lists its own optima keeps no survey, unless it began with reused rows."""
        if self.findings is None:
            return False
        return not len(self.findings) or (
            self.archive.ids is not None and (self.archive.ids <= FIRST_REUSED_ID).any().item()
        )


@dataclass(frozen=True)
class Snapshot:
    """An island at its last step boundary, and the evaluations that have finished since.

    The fields are stored by name: a change here is a change of format.
    """

    count: int  # the state has used the evaluations with lower indices, except the `missing`
    missing: Array  # those that are still out, or were lost
    failures: int
    state: Any  # as a tree; None before the first population is complete
    generator: dict[str, Any]
    archive: Population
    findings: Population | None
    migration: MigrationState = field(metadata={"stored_as": "post"})
    memo: Population
    repeats: int  # asks of points in the memo since the last new one
    unused: Evaluations
    outputs: dict[int, bytes] = field(default_factory=dict)  # of the archive's points, by id
    case_runs: list[Evaluations] = field(default_factory=list)  # of unfinished designs, in each case
    shells: Population | None = None  # of a fit: points round the best with their residuals, in the user's coordinates
    window: WindowState | None = None
    convergence: Convergence | None = None
    steps: int | None = None  # that it has finished; None if an earlier release began it

    @property
    def confirmed(self) -> Confirmed | None:
        return self.window.confirmation.confirmed if self.window else None

    def lacks(self, indices: Array) -> Array:
        """For each index, whether the state has yet to use that evaluation."""
        return (indices >= self.count) | np.isin(indices, self.missing)

    def needs(self, evaluations: Evaluations) -> Evaluations:
        """Those that the state has not used yet."""
        return evaluations[self.lacks(evaluations.rows["index"])]

    def lost(self, begun: Iterable[int]) -> list[int]:
        """The indices within its reach that have no result, and are not among the designs that have `begun`."""
        lacking = {*self.missing.tolist(), *range(self.count, self.reach)}
        return sorted(lacking.difference(self.unused.rows["index"].tolist(), begun))

    @property
    def evaluations(self) -> int:
        return self.count - len(self.missing) + len(self.unused)

    @property
    def reach(self) -> int:
        """The least share of the budget that covers all this island has done."""
        return max(
            self.count, *(int(part.rows["index"].max(initial=-1)) + 1 for part in [self.unused, *self.case_runs])
        )

    def result(self, form: Formulation, front_limit: int, island: int, islands: int) -> IslandResult:
        used = IslandResult(
            self.count - len(self.missing),
            self.failures,
            self.archive,
            self.findings,
            self.outputs,
            self.shells,
            self.confirmed,
            self.convergence,
            self.steps,
        )
        return with_unused(used, self.unused, form, front_limit, island, islands)


def with_unused(
    used: IslandResult,
    unused: Evaluations,
    form: Formulation,
    front_limit: int,
    island: int,
    islands: int,
    *,
    brief: bool = False,
) -> IslandResult:
    """A `brief` one has no shells."""
    if not len(unused):
        return used
    newest = form.population(unused.rows["x"], unused.rows["values"])
    newest.ids = evaluation_ids(island, unused.rows["index"], islands)
    # Without a survey, one batch alone would show false optima.
    niching = used.surveyed and form.objectives == 1 and not form.scenario_variables
    pinned = None if used.findings is None else used.findings.x
    best = archive.merged(form, [used.archive, newest], front_limit, niching=niching, pinned=pinned)
    outputs = used.outputs | unused.outputs_by_id(island, islands)
    kept = shells.updated(form, used.shells, [newest], outputs) if form.is_fit and not brief else None
    evaluations, failures = used.evaluations + len(unused), used.failures + unused.failures
    outputs = archive.outputs_of(best, outputs)
    return replace(used, evaluations=evaluations, failures=failures, archive=best, outputs=outputs, shells=kept)


def blank(form: Formulation) -> Snapshot:
    """An island that has not started."""
    nobody, nothing = form.nobody(), np.empty(0, dtype=np.int64)
    migration = MigrationState(0, 0, nobody, nothing, nobody)
    return Snapshot(0, nothing, 0, None, {}, nobody, None, migration, nobody, 0, Evaluations.none(form), steps=0)


def seeded(form: Formulation, reused: Reused, front_limit: int, *, niching: bool = False) -> Snapshot:
    """Island 0 before it starts: its archive has what is worth keeping of other runs' rows."""
    points, kept = reused.candidates(form), form.nobody()
    step = SURVEYED_AT_ONCE if niching else max(1, len(points))
    for first in range(0, len(points), step):
        kept = archive.merged(form, [kept, points[first : first + step]], front_limit, niching=niching)
    start = replace(blank(form), archive=kept, outputs={} if kept.ids is None else reused.outputs_by_id(kept.ids))
    if form.is_fit and points.ids is not None:
        return replace(start, shells=shells.updated(form, None, [points], reused.outputs_by_id(points.ids)))
    return start
