"""An island of a study. No point depends on a value, so it waits for nothing, and all may be out at once."""

from collections import defaultdict
from functools import partial

import numpy as np

from skerry.algorithms.studies.design import BLOCK
from skerry.islands.coroutine import Coroutine
from skerry.islands.island import Island
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Snapshot
from skerry.problems.evaluations import Evaluations, evaluation_ids
from skerry.problems.population import Array

GROUP = 64  # evaluations that enter the archive together. Until then checkpoints hold them, with all their outputs


def page_size(islands: int) -> int:
    """The points that an island makes at once, and so the most rows of a vectorised call."""
    return max(1, BLOCK // islands)


class StudyIsland(Island):
    """Runs the points of the plan's sample that have its ids.

    Whole groups enter the archive in order, so neither timing nor a later extension has a say in the result.
    """

    def __init__(self, plan: Plan, number: int, saved: Snapshot, *, durable: bool) -> None:
        super().__init__(plan, number, saved, durable=durable)
        self._sample, self._recorded = plan.sample, saved.unused.rows
        self._made, self._end = saved.count, self._search.budget  # indices. The design may end before the budget
        self._waiting, self._x = np.empty(0, dtype=np.int64), plan.initial[:0]  # those that nobody has taken
        self._groups: dict[int, list[Evaluations]] = defaultdict(list)
        self._idle = self._only_leftovers = False
        self._keep(saved.unused)

    @property
    def all_failed(self) -> bool:
        return not self._only_leftovers and super().all_failed

    @property
    def ready(self) -> bool:
        return not (self._idle or self.finished)

    @property
    def available(self) -> int:
        end = self._end if self.gate is None else min(self.gate, self._end)
        return int(np.searchsorted(self._waiting, end)) + self._idle * max(end - self._made, 0)

    def take(self, limit: int) -> tuple[Array, Array]:
        indices, x = self._waiting[:limit], self._x[:limit]
        self._waiting, self._x = self._waiting[limit:], self._x[limit:]
        self._idle &= bool(len(indices))
        if self.gate is not None:
            self._await(indices)
        return indices, x

    def snapshot(self) -> Snapshot:
        return self._snapshot({}, [], 0)

    def _keep(self, evaluations: Evaluations) -> None:
        groups, self._idle = evaluations.rows["index"] // GROUP, False
        cuts = [0, *(np.flatnonzero(groups[1:] != groups[:-1]) + 1).tolist(), len(groups)]
        for first, last in zip(cuts, cuts[1:] if len(groups) else (), strict=False):
            self._groups[groups.item(first)].append(evaluations[first:last])

    def _unused(self) -> Evaluations:
        parts = (part for group in self._groups.values() for part in group)
        return Evaluations.merge([Evaluations.none(self._form), *parts])

    def _live(self) -> Coroutine[None]:
        if self._plan.reused:  # what other runs left may be just the few points that failed there
            few = self._plan.first_evaluations * self._plan.islands
            self._only_leftovers = True
            self._only_leftovers = (yield partial(self._sample.count, few + 1)) <= few
        reported = self.done
        while True:
            self.steps, reported = self.steps + (self.done > reported), self.done
            if not len(self._waiting) and self._made < self._end:
                yield from self._make_page()
            elif sum(map(len, self._groups.get(self._count // GROUP, ()))) == GROUP:
                yield from self._archive_group()
            elif self.done < self._end:
                self._idle = True
                yield None
            else:
                break
        self._finish()

    def _make_page(self) -> Coroutine[None]:
        islands, first = self._plan.islands, self._made
        indices = np.arange(first, min(first + page_size(islands), self._end))
        x = yield partial(self._sample.points, evaluation_ids(self.number, indices, islands))
        self._made += len(x)
        if len(x) < len(indices):
            self._end = self._made
        recorded, self._recorded = np.split(self._recorded, [np.searchsorted(self._recorded["index"], self._made)])
        rows = recorded["index"] - first
        self.diverged |= bool((x[rows] != recorded["x"]).any())
        self._waiting, self._x = np.delete(indices[: len(x)], rows), np.delete(x, rows, axis=0)

    def _archive_group(self) -> Coroutine[None]:
        group = Evaluations.merge(self._groups[self._count // GROUP])
        evaluated = self._evaluated(*(group.rows[name] for name in ("x", "values", "index")))
        self._archive = yield from self._archived([evaluated], [group])
        del self._groups[self._count // GROUP]
        self._count, self._failures = self._count + GROUP, self._failures + group.failures
