"""The test bench: it puts designs through scenarios, and keeps what was learnt about both."""

from collections import abc
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from skerry.algorithms.minimax.state import MinimaxState
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population

STRIKES = 8  # failures in a row around one scenario that condemn a design; fewer pass as accidents
NUDGE = 1e-6  # how far a retry moves from a failed scenario, as a share of the box
SEASONED = 20  # tests after which a design's new worst scenario is worth remembering
NO_COLUMN = -1

T = TypeVar("T")
Asking: TypeAlias = abc.Generator[Array, Population, T]


class Errand(NamedTuple):
    """An evaluation that goes ahead of all others: a child's first, or the retry of a failure."""

    member: int
    scenario: Array
    strikes: int  # 0 for a child


class Bench:
    """A state's working copy for one step."""

    def __init__(self, state: MinimaxState, search: Search, rng: Generator, *, batch: int, memory: int) -> None:
        self.search, self.rng, self.batch, self.memory = search, rng, batch, memory
        self.split = split = search.form.design_variables
        self.lower, self.upper, self.width = search.lower[split:], search.upper[split:], search.width[split:]
        self.x, self.worst = state.population.x.copy(), state.population.f[:, 0].copy()
        self.tests, self.turns, self.audited = state.tests.copy(), state.turns.copy(), state.audited.copy()
        self.fatal, self.values, self.deadly = state.fatal.copy(), state.values.copy(), state.deadly.copy()
        self.scenarios, self.visitors, self.fixed = state.scenarios, state.visitors, state.fixed
        self.champion, self.audit_cost = state.champion, state.audit_cost
        self.unsafe = ~np.isnan(self.fatal[:, 0]) | np.isinf(self.worst)
        self.errands: list[Errand] = []
        self.asked = 0
        self._clock = int(self.turns.max()) + 1
        self._seen = set(self._keys(self.x))

    def state(self) -> MinimaxState:
        return MinimaxState(
            self.search.form.population(self.x, self.worst[:, None] * self.search.form.sign),
            self.tests,
            self.turns,
            self.audited,
            self.fatal,
            self.scenarios,
            self.deadly,
            self.values,
            self.visitors,
            self.fixed,
            self.champion,
            self.audit_cost,
        )

    def ranked(self) -> Array:
        """The members, lowest worst case first. Those known to fail come after all others."""
        return np.lexsort((self.turns, self.worst, self.unsafe))

    @property
    def room(self) -> int:
        """The places in the next round that errands leave free."""
        return max(self.batch - len(self.errands), 0)

    @property
    def remembered(self) -> slice:
        return slice(self.fixed, None)

    def unmet(self, member: int, columns: slice) -> Array:
        """Which of these scenarios the member has yet to meet."""
        return np.arange(len(self.scenarios))[columns][np.isnan(self.values[member, columns])]

    def uniform(self, count: int) -> Array:
        return self.search.uniform(count, self.rng)[:, self.split :]

    def clip(self, scenarios: Array) -> Array:
        return np.minimum(np.maximum(scenarios, self.lower), self.upper)

    def unit(self, scenarios: Array) -> Array:
        return (scenarios - self.lower) / np.where(self.width > 0, self.width, 1.0)

    def seat(self, member: int, point: Array, value: float = np.inf) -> None:
        """Put a newcomer, of which nothing more is known, in the member's place."""
        self.x[member], self.worst[member], self.unsafe[member] = point, value, value == np.inf
        self.tests[member], self.audited[member], self.turns[member] = 0, False, self._clock
        self.fatal[member] = self.values[member] = np.nan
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
        """One round: the errands, then these pairs. `columns` says which scenarios are from the table.

        Returns the pairs' values, with -inf for any that has none.
        """
        errands, self.errands = self.errands[: self.batch], self.errands[self.batch :]
        points = self._points(members, scenarios)
        if errands:
            points = np.vstack([*map(self._errand_point, errands), points])
        answer = yield points
        self.asked += len(points)
        # After a resume, or on a discrete problem, other points can come back. They say nothing of those asked.
        snap = self.search.form.variables.snap
        changed = (answer.x != points).any(axis=1)
        if changed.any():
            changed = ~np.isclose(snap(answer.x), snap(points), rtol=1e-14, atol=0).all(axis=1)
        f = np.where(changed, -np.inf, answer.f[:, 0])
        first = len(errands)
        if columns is not None:
            listed = (columns != NO_COLUMN) & ~changed[first:]
            self.values[members[listed], columns[listed]] = f[first:][listed]
        self.tests += np.bincount(members, minlength=len(self.tests))
        self.turns[members] = self._clock + np.arange(len(members))
        self._clock += len(members)
        failed = np.flatnonzero(f[first:] == np.inf)
        for row in failed:
            known = columns is not None and columns[row] != NO_COLUMN and self.deadly[columns[row]]
            self.errands.append(Errand(members[row], scenarios[row], STRIKES if known else 1))
        for place, errand in enumerate(errands):
            if not errand.strikes:
                self.seat(errand.member, answer.x[place], answer.f[place, 0])
            elif f[place] == np.inf:
                self.errands.append(errand._replace(strikes=errand.strikes + 1))
            else:
                self._raise(errand.member, points[place, self.split :], f[place])
        f = np.where(f[first:] == np.inf, -np.inf, f[first:])
        higher = np.flatnonzero(f > self.worst[members])
        for row in higher[np.argsort(-f[higher], kind="stable")]:
            self._raise(members[row], scenarios[row], f[row])
        if errands or len(failed):
            self._judge_failures()
        return f

    def meet(self, member: int, columns: Array) -> Asking[Array]:
        """Give one member these scenarios of the table."""
        members, scenarios = np.full(len(columns), member), self.scenarios[columns]
        self._seen.update(self._keys(self._points(members, scenarios)))
        return (yield from self.test(members, scenarios, columns))

    def run_errands(self) -> Asking[None]:
        while self.errands:
            yield from self.test(np.empty(0, dtype=np.intp), self.scenarios[:0])

    def _points(self, members: Array, scenarios: Array) -> Array:
        points = self.x[members]
        points[:, self.split :] = scenarios
        return points

    def _keys(self, points: Array) -> list[bytes]:
        return [row.tobytes() for row in self.search.form.variables.snap(points)]

    def _errand_point(self, errand: Errand) -> Array:
        scenario = errand.scenario
        if errand.strikes:  # a solver that trips over one exact input would trip again
            scenario = self.clip(scenario + NUDGE * (self.uniform(1)[0] - scenario))
        return np.concatenate([self.x[errand.member, : self.split], scenario])

    def _raise(self, member: int, scenario: Array, value: float) -> None:
        if value > self.worst[member]:
            self.worst[member], self.x[member, self.split :] = value, scenario
            if self.tests[member] > SEASONED:
                self._remember(member, scenario, value)

    def _judge_failures(self) -> None:
        """Condemn a design that kept failing. Of its repeated failures, one at a time is followed up."""
        kept, followed = [], set()
        for errand in sorted(self.errands, key=lambda errand: -errand.strikes):
            member, scenario, strikes = errand
            if strikes and (self.unsafe[member] or member in followed):
                continue
            if strikes >= STRIKES:
                self.fatal[member], self.unsafe[member] = scenario, True
                self._remember(member, scenario, np.inf)
                continue
            kept.append(errand)
            if strikes > 1:
                followed.add(member)
        self.errands = kept

    def _remember(self, member: int, scenario: Array, value: float) -> None:
        """Other designs will meet it. A full memory drops the older of its two closest scenarios."""
        if not self.memory:
            return
        same = np.flatnonzero((self.scenarios == scenario).all(axis=1))
        if len(same) and same[-1] >= self.fixed:
            self.values[member, same[-1]] = value
            self.deadly[same[-1]] |= value == np.inf
            return
        column = self.values[:, same[0]].copy() if len(same) else np.full(len(self.values), np.nan)
        column[member] = value
        self.scenarios = np.vstack([self.scenarios, scenario])
        self.values, self.deadly = np.column_stack([self.values, column]), np.append(self.deadly, value == np.inf)
        if len(self.scenarios) > self.fixed + self.memory:
            places = self.unit(self.scenarios[self.fixed :])
            distances = ((places[:, None] - places) ** 2).sum(axis=2)
            np.fill_diagonal(distances, np.inf)
            kept = np.arange(len(self.scenarios)) != self.fixed + distances.argmin() // len(places)
            self.scenarios, self.values, self.deadly = self.scenarios[kept], self.values[:, kept], self.deadly[kept]
