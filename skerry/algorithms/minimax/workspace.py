"""Testing designs in scenarios, and keeping what was learnt about both."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import Asking
from skerry.algorithms.minimax.allowed import pulled_in
from skerry.algorithms.minimax.constraints import side_heights
from skerry.algorithms.minimax.options import gaps
from skerry.algorithms.minimax.state import MinimaxState
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

MOST_FAILURES = 8  # failures in a row around one scenario that condemn a design; fewer pass as accidents
NUDGE = 1e-6  # how far a retry moves from a failed scenario, as a share of the box
WELL_TESTED = 20  # tests after which a design's new worst scenario is worth remembering; early ones are easy to beat
SAME_POINT = 1e-14  # relative; a point that comes back may have been rounded on the way
NO_COLUMN = -1
VALUE, VIOLATION, FIRST_SIDE = 0, 1, 2  # the columns of a table of heights: all that a scenario can make worse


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
        self.g, self.violation = state.population.g.copy(), state.population.violation.copy()
        self.constraints = state.constraints.copy() if state.constraints else None
        self.scenario_part = slice(split, None)
        self.unordered = search.form.variables.unordered[split:]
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
            self.search.form.population(self.x, np.column_stack([self.worst * self.search.form.sign, self.g])),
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
            constraints=self.constraints,
        )

    def ranked(self) -> Array:
        """The members, by the feasibility rules on their worst cases. Those known to fail come after all others."""
        return np.lexsort((self.last_tested, self.worst, self.violation, self.unsafe))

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
        if self.unordered.any():  # so that an option has one place
            scenarios = np.where(self.unordered, np.rint(scenarios), scenarios)
        return (scenarios - self.lower) / np.where(self.width > 0, self.width, 1.0)

    def heights(self, f: Array, g: Array, violation: Array) -> Array:
        """A row for each pair, with -inf throughout if it has no value."""
        table = f[:, None]
        if self.constraints:
            table = np.column_stack([f, violation, side_heights(self.search.form, g)])
        return np.where(np.isfinite(f)[:, None], table, -np.inf)

    def put_design(self, member: int, point: Array, pair: Population | None = None) -> None:
        """Put a newcomer in the member's place. Nothing is known of it but the one evaluation in `pair`."""
        value = np.inf if pair is None else pair.f[0, 0]
        self.x[member], self.worst[member], self.unsafe[member] = point, value, value == np.inf
        self.g[member], self.violation[member] = (np.inf, np.inf) if pair is None else (pair.g[0], pair.violation[0])
        self.tests[member], self.audited[member], self.last_tested[member] = 0, False, self._clock
        self.fails_in[member] = self.values[member] = np.nan
        if self.constraints:
            self.constraints.restart(member, point[self.split :], side_heights(self.search.form, self.g[[member]])[0])
        self._clock += 1

    def take_known(self, member: int, pairs: Population) -> None:
        """Successful evaluations of the member's design that another search has made."""
        heights = self.heights(pairs.f[:, 0], pairs.g, pairs.violation)
        self._learn(np.full(len(pairs), member), pairs.x[:, self.split :], heights, pairs.g)
        self.tests[member] += len(pairs)

    def remember_known(self, member: int, pair: Population) -> None:
        """Other designs will meet the scenario of one such evaluation."""
        scenario = pair.x[0, self.split :]
        self._remember(member, scenario, pair.f[0, 0], breaking=bool(pair.violation[0]))
        if self.constraints:
            columns = (self.scenarios == scenario).all(axis=1) & ~np.isnan(self.values[member])
            self.constraints.table[member, columns] = np.append(pair.g[0], pair.violation[0])

    def within_require(self, members: Array, scenarios: Array) -> Array:
        """Scenarios that are refused for these members give way to allowed ones nearby."""
        if not self.search.requirements or not len(members):
            return scenarios
        anchors = [self._points(members, self.uniform(len(members))), self.x[members]]
        return pulled_in(self.search, self._points(members, scenarios), anchors)[:, self.split :]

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

        Returns the pairs' `heights`.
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
        if self.search.requirements and (rows := np.flatnonzero(f == np.inf)).size:
            f[rows[~self.search.allows(points[rows])]] = -np.inf  # a refused scenario cannot happen, so is no failure
        first = len(due)
        if columns is not None:
            listed = (columns != NO_COLUMN) & ~changed[first:]
            self.values[members[listed], columns[listed]] = f[first:][listed]
            if self.constraints:
                entries = np.column_stack([answer.g, answer.violation])[first:]
                self.constraints.table[members[listed], columns[listed]] = entries[listed]
        self.tests += np.bincount(members, minlength=len(self.tests))
        self.last_tested[members] = self._clock + np.arange(len(members))
        self._clock += len(members)
        failed = np.flatnonzero(f[first:] == np.inf)
        for row in failed:
            known = columns is not None and columns[row] != NO_COLUMN and self.failing[columns[row]]
            self.queue.append(QueuedTest(members[row], scenarios[row], MOST_FAILURES if known else 1))
        heights = self.heights(f, answer.g, answer.violation)
        for place, queued in enumerate(due):
            if not queued.failures:
                self.put_design(queued.member, answer.x[place], answer[place : place + 1])
            elif f[place] == np.inf:
                self.queue.append(queued._replace(failures=queued.failures + 1))
            else:
                self._learn(
                    np.array([queued.member]), points[[place], self.split :], heights[[place]], answer.g[[place]]
                )
        self._learn(members, scenarios, heights[first:], answer.g[first:])
        if due or len(failed):
            self._judge_failures()
        return heights[first:]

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
            nudged = self.clip(scenario + NUDGE * (self.uniform(1)[0] - scenario))
            if self.search.allows(self._points(np.array([queued.member]), nudged))[0]:
                scenario = nudged
        return np.concatenate([self.x[queued.member, : self.split], scenario])

    def _learn(self, members: Array, scenarios: Array, heights: Array, g: Array) -> None:
        """A pair that is worse than its member's worst takes that place."""
        f = heights[:, VALUE]
        violation = heights[:, VIOLATION] if self.constraints else np.zeros(len(f))
        if self.constraints:
            self.constraints.note(members, scenarios, heights[:, FIRST_SIDE:])
        rows = np.flatnonzero((f > self.worst[members]) | (violation > self.violation[members]))
        for row in rows[np.lexsort((-f[rows], -violation[rows]))]:
            member = members[row]
            if (violation[row], f[row]) > (self.violation[member], self.worst[member]):
                breaking = violation[row] > self.violation[member]
                self.worst[member], self.x[member, self.split :] = f[row], scenarios[row]
                self.g[member], self.violation[member] = g[row], violation[row]
                if self.tests[member] > WELL_TESTED:
                    self._remember(member, scenarios[row], f[row], breaking=breaking)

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

    def _remember(self, member: int, scenario: Array, value: float, *, breaking: bool = False) -> None:
        """Other designs will meet it. It is the member's worst scenario, or one in which it fails."""
        if not self.memory:
            return
        same = np.flatnonzero((self.scenarios == scenario).all(axis=1))
        column = same[-1] if len(same) and same[-1] >= self.panel_size else len(self.scenarios)
        if column == len(self.scenarios):
            values = self.values[:, same[0]] if len(same) else np.full(len(self.values), np.nan)
            self.scenarios = np.vstack([self.scenarios, scenario])
            self.values, self.failing = np.column_stack([self.values, values]), np.append(self.failing, False)
            if self.constraints:
                self.constraints.add_column(same)
        self.values[member, column] = value
        self.failing[column] |= value == np.inf
        rivals = np.arange(self.panel_size, len(self.scenarios))
        if self.constraints:
            self.constraints.table[member, column] = np.append(self.g[member], self.violation[member])
            self.constraints.breaking[column] |= breaking
            # Scenarios that break a constraint have a memory of their own, which no high value crowds them out of.
            rivals = rivals[self.constraints.breaking[rivals] == self.constraints.breaking[column]]
        if len(rivals) > self.memory:
            self._forget_one(rivals)

    def _forget_one(self, columns: Array) -> None:
        """The older of the two closest."""
        places = self.unit(self.scenarios[columns])
        distances = (gaps(places[:, None], places, self.unordered) ** 2).sum(axis=2)
        np.fill_diagonal(distances, np.inf)
        kept = np.arange(len(self.scenarios)) != columns[distances.argmin() // len(places)]
        self.scenarios, self.values, self.failing = self.scenarios[kept], self.values[:, kept], self.failing[kept]
        if self.constraints:
            self.constraints.keep_columns(kept)
