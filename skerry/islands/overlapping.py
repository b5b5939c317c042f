"""An island whose algorithm has several batches out at once, under either schedule. See `algorithms/overlapping.py`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skerry.algorithms.overlapping import NO_LANE, SHORT_LAG, Batch, Overlapping
from skerry.algorithms.threads import quietly
from skerry.islands.confirmation import RACE, REPEATS, Confirmed
from skerry.islands.coroutine import Coroutine
from skerry.islands.flights import Flight, Flights
from skerry.islands.island import Island
from skerry.islands.plan import Plan
from skerry.islands.snapshot import Snapshot, WindowState
from skerry.problems.evaluations import Evaluations
from skerry.problems.population import Array, Population

NO_INDICES = np.empty(0, dtype=np.int64)


class OverlappingIsland(Island):
    """The saved fields change with each ask and each tell.

    With equal bits a resume sends the saved flights off again, repeats the later asks, and answers both from
    `_replay`. An async island asks for other points then, so it takes what was finished as a batch of no lane.
    """

    def __init__(self, plan: Plan, number: int, saved: Snapshot, *, durable: bool) -> None:
        super().__init__(plan, number, saved, durable=durable)
        assert isinstance(self._algorithm, Overlapping)
        self._method, self._durable, self._eager = self._algorithm, durable, plan.schedule == "async"
        window = saved.window or WindowState(saved.count)
        self._asked, self._openings, self._confirmation = window.asked, window.openings, window.confirmation
        self._flights, self._replay, self._repeats = Flights(), saved.unused, saved.repeats
        self._free: list[int] = []  # indices whose results a kill lost. They are used again, for new points
        self._idle = self._wanted = self._starved = self._space_used_up = False
        if self._eager:
            self._gather_strays(saved)
        for flight in () if self._eager else window.flights:
            self._launch(flight)
        self._mark()

    @property
    def ready(self) -> bool:
        return not (self._idle or self.finished)

    @property
    def available(self) -> int:
        if (waiting := self._flights.available(self.gate)) or not (self._eager and self._idle) or self._starved:
            return waiting
        return (
            0 if self._used_up else len(self._free) + max(min(self._search.budget, self.gate or 2**62) - self._asked, 0)
        )

    def take(self, limit: int) -> tuple[Array, Array]:
        if not self._flights.available(self.gate):
            self._wanted, self._idle = True, False
            return NO_INDICES, self._search.initial[:0]
        indices, x = self._flights.take(limit, in_order=self.gate is not None)
        if self.gate is not None:
            self._await(indices)
        return indices, x

    def substitute(self, index: int, x: Array) -> None:
        self._flights.substitute(index, x, self._form.variables.encode(x[None]))

    def snapshot(self) -> Snapshot:
        flights = tuple(self._flights.all.values())
        out = np.concatenate([np.array(self._free, dtype=np.int64), *(flight.indices for flight in flights)])
        saved = self._snapshot(
            self._generator, np.sort(out[out < self._count]).tolist(), len(self._memo or ()), self._repeats
        )
        return replace(
            saved, window=WindowState(self._asked, self._openings, () if self._eager else flights, self._confirmation)
        )

    @property
    def _confirmed(self) -> Confirmed | None:
        return self._confirmation.confirmed

    @property
    def _used_up(self) -> bool:
        spent = self._asked >= self._search.budget and not self._free
        return spent or self._space_used_up or (self._memo is not None and self._memo.full)

    def _keep(self, evaluations: Evaluations) -> None:
        if self._flights.keep(evaluations):
            self._idle = self._starved = False

    def _unused(self) -> Evaluations:
        return Evaluations.merge([self._replay, *(part for parts in self._flights.results.values() for part in parts)])

    def _mark(self) -> None:
        self._generator = self._rng.bit_generator.state if self._durable else {}  # only a resume reads it

    def _gather_strays(self, saved: Snapshot) -> None:
        if not saved.generator:
            self._rng = self._plan.generator(self.number, saved.reach)
        begun, known = self.case_runs.designs(), saved.unused.rows  # some of the designs' cases are paid for
        self._asked = saved.reach
        self._free = saved.lost(begun)
        for indices, x in [(known["index"], known["x"]), *((np.array([index]), x[None]) for index, x in begun.items())]:
            if len(indices):
                self._launch(
                    Flight(Batch(self._form.variables.encode(x)), 0, np.arange(len(x)), indices, x, NO_INDICES)
                )

    def _live(self) -> Coroutine[None]:
        migrator, flights = self.migrator, self._flights
        while True:
            count = min(self._asked, self._search.budget)
            self._search.parallel = self._plan.parallel_at(count)
            fallen = count // self._plan.interval
            if migrator.redistributes:  # that changes every member, so the next round must start from its outcome
                fallen = min(fallen, migrator.taken + (self._state is not None))
            if migrator.owes(fallen):
                yield from migrator.send_next(self._state)
            elif self._used_up:
                break
            elif self._state is None or not migrator.due(count):
                yield from self._eager_turn() if self._eager else self._turn()
            elif self._eager or migrator.complete():
                yield from self._take_in()
                self._mark()
            else:
                yield None
        while flights.outstanding:  # what comes now is for the archive alone, or a longer run would go another way
            self._idle = True
            yield None
        self._finish()

    def _turn(self) -> Coroutine[None]:
        flights = self._flights
        if flights.size < self._method.window(self._search) and (yield from self._ask()):
            return
        number = flights.first_due(whole=False)
        assert number is not None, f"{self._method.name} has stopped asking for points"
        while not flights.is_whole(number):
            self._idle = True
            yield None
        yield from self._tell(number)

    def _eager_turn(self) -> Coroutine[None]:
        if (number := self._flights.first_due(whole=True)) is not None:
            yield from self._tell(number)
        elif self._wanted:
            self._starved = not (yield from self._ask()) and self._flights.first_due(whole=True) is None
            self._wanted = not (self._starved or self._flights.available(None))
        else:
            self._idle = True
            yield None

    # Asking.

    def _ask(self) -> Coroutine[bool]:
        # After a kill, an async island may have a state of stray results, and have lost the user's points.
        opens = self._state is None or (self._eager and not self._openings)
        self._state, flight, self._repeats = yield partial(_quietly, partial(self._next_flight, opens=opens))
        if flight is not None:
            self._openings += opens
            self._free = self._free[len(flight.indices) :]
            self._asked = max(self._asked, int(flight.indices.max(initial=-1)) + 1)
            self._launch(flight)
        self._mark()
        return flight is not None or self._space_used_up

    def _next_batch(self, *, opens: bool) -> tuple[Any, Batch | None]:
        state, search, out = self._state, self._search, [flight.batch for flight in self._flights.all.values()]
        if opens:
            points = self._method.opening(self._openings, search, self._rng)
            return state, None if points is None else Batch(points, lag=1.0 if self._openings else SHORT_LAG)
        if self._form.noisy and self._confirmation.is_due(self._asked) and all(own.lane >= NO_LANE for own in out):
            favourites = self._method.favourites(state, search)
            # The memo has only the rows of other runs. Those are repeated only where no new point lies as near.
            if self._memo is not None and self._form.variables.size is None:
                favourites = favourites[~np.array(self._memo.knows(favourites), dtype=bool)]
            if batch := self._confirmation.batch(favourites, self._asked):
                return state, batch
        return self._method.ask(state, out, search, self._rng)

    def _next_flight(self, *, opens: bool) -> tuple[Any, Flight | None, int]:
        """With the new state, and the count of free points in a row."""
        state, batch = self._next_batch(opens=opens)
        if batch is None:
            return state, None, self._repeats
        search, points = self._search, self._checked(batch.points)
        if opens and len(refused := np.flatnonzero(~search.allows(points))):
            points[refused] = search.uniform(len(refused), self._rng)
        paid, twins = self._worth_paying(points, batch.lane)
        if not len(paid) and self._repeats + len(points) >= self._most_free:
            if not len(unseen := self._unseen(len(points))):
                self._space_used_up = True
                return self._state, None, self._repeats
            points[: len(unseen)] = unseen
            paid, twins = np.arange(len(unseen)), self._worth_paying(points, batch.lane)[1]
        indices = np.array([*self._free, *range(self._asked, self._asked + len(paid))][: len(paid)], dtype=np.int64)
        due = self._asked + (len(paid) + batch.lag * self._method.window(search) if len(paid) else 0)
        flight = Flight(replace(batch, points=points), due, paid, indices, self._decoded(points[paid]), twins)
        return state, flight, 0 if len(paid) else self._repeats + len(points)

    def _worth_paying(self, points: Array, lane: int) -> tuple[Array, Array]:
        """The rows to evaluate, and the indices of those points that are already out."""
        rows, memo = np.flatnonzero(self._search.allows(points)), self._memo
        if memo is None or lane < NO_LANE:
            return rows, NO_INDICES
        rows = rows[memo.unknown(points[rows])]
        if not memo.learns:
            return rows, NO_INDICES
        twins = np.array([self._flights.index_of.get(key, -1) for key in memo.keys(points[rows])], dtype=np.int64)
        return rows[twins < 0], twins[twins >= 0]

    def _unseen(self, count: int) -> Array:
        if self._memo is None:
            return self._search.uniform(count, self._rng)
        flights = self._flights.all.values()
        awaited = np.vstack([self._search.initial[:0], *(flight.batch.points[flight.paid] for flight in flights)])
        return self._memo.unseen(count, self._rng, awaited)

    def _launch(self, flight: Flight) -> None:
        """The journal answers it as far as it can. Where that has other points, they replace those asked for."""
        known = self._replay
        if len(known):
            ours = np.isin(known.rows["index"], flight.indices)
            known, self._replay = known[ours], known[~ours]
            places, x = np.searchsorted(flight.indices, known.rows["index"]), known.rows["x"]
            if (other := (flight.x[places] != x).any(axis=1)).any():
                self.diverged = True
                flight = flight.moved(places[other], x[other], self._form.variables.encode(x[other]))
        self._flights.add(flight, known, self._search.budget)

    # Telling.

    def _tell(self, number: int) -> Coroutine[None]:
        flight, parts = self._flights.all[number], self._flights.results[number]
        values, lane = np.empty((len(flight.paid), self._form.outputs)), flight.batch.lane
        for part in parts:
            values[np.searchsorted(flight.indices, part.rows["index"])] = part.rows["values"]
        evaluated = self._evaluated(flight.x, values, flight.indices)
        paid = yield from self._for_algorithm(evaluated, flight.batch.points[flight.paid], parts)
        results, confirmation = self._in_full(self._with_free_rows(flight, paid)), self._confirmation
        if lane == RACE:
            confirmation = confirmation.raced(results, self._asked, self._form)
        elif lane == REPEATS and len(paid) == len(results):
            confirmation = confirmation.repeated(results, evaluated, self._outputs_in(parts), self._form)
        elif self._form.noisy:
            confirmation = confirmation.seen(results)
        first = self._state is None
        work = (
            partial(self._method.first_state, results)
            if first
            else partial(self._method.tell, self._state, lane, results)
        )
        state = yield partial(_quietly, partial(work, self._search, self._rng))
        archive = yield from self._archived([evaluated], parts)
        # From here on nothing is yielded until the books agree with the new state.
        self._state, self._archive, self._confirmation = state, archive, confirmation
        self._flights.remove(number)
        self._count = max(self._count, int(flight.indices.max(initial=-1)) + 1)
        self._failures += sum(part.failures for part in parts)
        self._search.spent, self.steps = self._search.spent + len(paid), self.steps + 1
        if self._memo is not None:
            self._memo.add(paid)
            self._memo.trim()
        if self.migrator.sends_offspring and not first:
            self.migrator.offspring.append(results)
        self._mark()

    def _with_free_rows(self, flight: Flight, paid: Population) -> Population:
        """A point that `require` refused counts as failed, for the algorithm alone."""
        points, memo = flight.batch.points, self._memo
        if len(paid) == len(points):
            return paid
        results = self._form.population(points, np.full((len(points), self._form.outputs), np.nan))
        if memo is not None:
            keys, known = memo.keys(points), np.flatnonzero(memo.knows(points))
            results = results.replaced(known, memo.recall(points[known])) if len(known) else results
            own = {keys[row]: place for place, row in enumerate(flight.paid.tolist())}
            if rows := [row for row, key in enumerate(keys) if key in own]:
                results = results.replaced(rows, paid[[own[keys[row]] for row in rows]].at(points[rows]))
        return results.replaced(flight.paid, paid) if len(paid) else results


def _quietly(work: Callable[[], Any]) -> Any:
    with quietly():
        return work()
