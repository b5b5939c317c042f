"""Testing designs in scenarios, and keeping what was learnt about both."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import Asking
from skerry.algorithms.minimax.state import MinimaxState
from skerry.algorithms.search import Search
from skerry.problems.population import Array

MOST_FAILURES = 8  # failures in a row around one scenario that condemn a design; fewer pass as accidents
NUDGE = 1e-6  # how far a retry moves from a failed scenario, as a share of the box
WELL_TESTED = 20  # tests after which a design's new worst scenario is worth remembering; early ones are easy to beat
SAME_POINT = 1e-14  # relative; a point that comes back may have been rounded on the way
NO_COLUMN = -1


class QueuedTest(NamedTuple):
    """An evaluation that goes ahead of all others: a child's first, or the retry of a failure."""

    member: int
    scenario: Array
    failures: int  # 0 for a child


class Workspace:
    """Owns a state's working copy for one step, and the queue of tests. Every evaluation goes through `test`."""

    def __init__(self, state: MinimaxState, search: Search, rng: Generator, *, batch: int, memory: int) -> None:
        self.search, self.rng, self.batch, self.memory = search, rng, batch, memory
        self.split = split = search.form.design_variables
        self.lower, self.upper, self.width = search.lower[split:], search.upper[split:], search.width[split:]
        self.x, self.worst = state.population.x.copy(), state.population.f[:, 0].copy()
        self.tests, self.last_tested, self.audited = state.tests.copy(), state.last_tested.copy(), state.audited.copy()
        self.fails_in, self.values, self.failing = state.fails_in.copy(), state.values.copy(), state.failing.copy()
        self.scenarios, self.migrant_scenarios, self.panel_size = (
            state.scenarios,
            state.migrant_scenarios,
            state.panel_size,
        )
        self.incumbent, self.audit_cost = state.incumbent, state.audit_cost
        self.unsafe = ~np.isnan(self.fails_in[:, 0]) | np.isinf(self.worst)
        self.queue: list[QueuedTest] = []
        self.asked = 0
        self._clock = int(self.last_tested.max()) + 1
        self._seen = set(self._keys(self.x))

    def state(self) -> MinimaxState:
        return MinimaxState(
            self.search.form.population(self.x, self.worst[:, None] * self.search.form.sign),
            tests=self.tests,
            last_tested=self.last_tested,
            audited=self.audited,
            fails_in=self.fails_in,
            scenarios=self.scenarios,
            failing=self.failing,
            values=self.values,
            migrant_scenarios=self.migrant_scenarios,
            panel_size=self.panel_size,
            incumbent=self.incumbent,
            audit_cost=self.audit_cost,
        )

    def ranked(self) -> Array:
        """The members, lowest worst case first. Those known to fail come after all others."""
        return np.lexsort((self.last_tested, self.worst, self.unsafe))

    @property
    def room(self) -> int:
        """The places in the next round that the queue leaves free."""
        return max(self.batch - len(self.queue), 0)

    @property
    def remembered(self) -> slice:
        return slice(self.panel_size, None)

    def untried(self, member: int, columns: slice) -> Array:
        """Which of these scenarios the member has yet to meet."""
        return np.arange(len(self.scenarios))[columns][np.isnan(self.values[member, columns])]

    def uniform(self, count: int) -> Array:
        return self.search.uniform(count, self.rng)[:, self.split :]

    def clip(self, scenarios: Array) -> Array:
        return np.minimum(np.maximum(scenarios, self.lower), self.upper)

    def unit(self, scenarios: Array) -> Array:
        return (scenarios - self.lower) / np.where(self.width > 0, self.width, 1.0)

    def put_design(self, member: int, point: Array, value: float = np.inf) -> None:
        """Put a newcomer, of which nothing more is known, in the member's place."""
        self.x[member], self.worst[member], self.unsafe[member] = point, value, value == np.inf
        self.tests[member], self.audited[member], self.last_tested[member] = 0, False, self._clock
        self.fails_in[member] = self.values[member] = np.nan
        self._clock += 1

    def without_repeats(self, members: Array, scenarios: Array) -> Array:
        """Random scenarios replace those that the member has had in this step, which clipping often brings back."""
        if self.search.form.noisy:
            return scenarios
        repeats = []
        for row, key in enumerate(self._keys(self._points(members, scenarios))):
            if key in self._seen:
                repeats.append(row)
            self._seen.add(key)
        if repeats:
            scenarios = scenarios.copy()
            scenarios[repeats] = self.uniform(len(repeats))
        return scenarios

    def test(self, members: Array, scenarios: Array, columns: Array | None = None) -> Asking[Array]:
        """One round: the queue, then these pairs. `columns` says which scenarios are from the table.

        Returns the pairs' values, with -inf for any that has none.
        """
        due, self.queue = self.queue[: self.batch], self.queue[self.batch :]
        points = self._points(members, scenarios)
        if due:
            points = np.vstack([*map(self._queued_point, due), points])
        answer = yield points
        self.asked += len(points)
        # After a resume, or on a discrete problem, other points can come back. They say nothing of those asked.
        snap = self.search.form.variables.snap
        changed = (answer.x != points).any(axis=1)
        if changed.any():
            changed = ~np.isclose(snap(answer.x), snap(points), rtol=SAME_POINT, atol=0).all(axis=1)
        f = np.where(changed, -np.inf, answer.f[:, 0])
        first = len(due)
        if columns is not None:
            listed = (columns != NO_COLUMN) & ~changed[first:]
            self.values[members[listed], columns[listed]] = f[first:][listed]
        self.tests += np.bincount(members, minlength=len(self.tests))
        self.last_tested[members] = self._clock + np.arange(len(members))
        self._clock += len(members)
        failed = np.flatnonzero(f[first:] == np.inf)
        for row in failed:
            known = columns is not None and columns[row] != NO_COLUMN and self.failing[columns[row]]
            self.queue.append(QueuedTest(members[row], scenarios[row], MOST_FAILURES if known else 1))
        for place, queued in enumerate(due):
            if not queued.failures:
                self.put_design(queued.member, answer.x[place], answer.f[place, 0])
            elif f[place] == np.inf:
                self.queue.append(queued._replace(failures=queued.failures + 1))
            else:
                self._raise(queued.member, points[place, self.split :], f[place])
        f = np.where(f[first:] == np.inf, -np.inf, f[first:])
        higher = np.flatnonzero(f > self.worst[members])
        for row in higher[np.argsort(-f[higher], kind="stable")]:
            self._raise(members[row], scenarios[row], f[row])
        if due or len(failed):
            self._judge_failures()
        return f

    def test_in(self, member: int, columns: Array) -> Asking[Array]:
        """Give one member these scenarios of the table."""
        members, scenarios = np.full(len(columns), member), self.scenarios[columns]
        self._seen.update(self._keys(self._points(members, scenarios)))
        return (yield from self.test(members, scenarios, columns))

    def drain_queue(self) -> Asking[None]:
        while self.queue:
            yield from self.test(np.empty(0, dtype=np.intp), self.scenarios[:0])

    def _points(self, members: Array, scenarios: Array) -> Array:
        points = self.x[members]
        points[:, self.split :] = scenarios
        return points

    def _keys(self, points: Array) -> list[bytes]:
        return [row.tobytes() for row in self.search.form.variables.snap(points)]

    def _queued_point(self, queued: QueuedTest) -> Array:
        scenario = queued.scenario
        if queued.failures:  # a solver that trips over one exact input would trip again
            scenario = self.clip(scenario + NUDGE * (self.uniform(1)[0] - scenario))
        return np.concatenate([self.x[queued.member, : self.split], scenario])

    def _raise(self, member: int, scenario: Array, value: float) -> None:
        if value > self.worst[member]:
            self.worst[member], self.x[member, self.split :] = value, scenario
            if self.tests[member] > WELL_TESTED:
                self._remember(member, scenario, value)

    def _judge_failures(self) -> None:
        """Condemn a design that kept failing. Of its repeated failures, one at a time is followed up."""
        kept, followed = [], set()
        for queued in sorted(self.queue, key=lambda queued: -queued.failures):
            member, scenario, failures = queued
            if failures and (self.unsafe[member] or member in followed):
                continue
            if failures >= MOST_FAILURES:
                self.fails_in[member], self.unsafe[member] = scenario, True
                self._remember(member, scenario, np.inf)
                continue
            kept.append(queued)
            if failures > 1:
                followed.add(member)
        self.queue = kept

    def _remember(self, member: int, scenario: Array, value: float) -> None:
        """Other designs will meet it. A full memory drops the older of its two closest scenarios."""
        if not self.memory:
            return
        same = np.flatnonzero((self.scenarios == scenario).all(axis=1))
        if len(same) and same[-1] >= self.panel_size:
            self.values[member, same[-1]] = value
            self.failing[same[-1]] |= value == np.inf
            return
        column = self.values[:, same[0]].copy() if len(same) else np.full(len(self.values), np.nan)
        column[member] = value
        self.scenarios = np.vstack([self.scenarios, scenario])
        self.values, self.failing = np.column_stack([self.values, column]), np.append(self.failing, value == np.inf)
        if len(self.scenarios) > self.panel_size + self.memory:
            places = self.unit(self.scenarios[self.panel_size :])
            distances = ((places[:, None] - places) ** 2).sum(axis=2)
            np.fill_diagonal(distances, np.inf)
            kept = np.arange(len(self.scenarios)) != self.panel_size + distances.argmin() // len(places)
            self.scenarios, self.values, self.failing = self.scenarios[kept], self.values[:, kept], self.failing[kept]
