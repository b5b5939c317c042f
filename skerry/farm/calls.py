"""Calls the user's function and checks what it returns. This runs in the evaluator, so it imports little."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from skerry.farm import children, forks
from skerry.farm.exceptions import describe
from skerry.problems import named
from skerry.problems.evaluation_error import EvaluationError, Status
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, all_finite
from skerry.problems.programs.program import Program
from skerry.problems.returns import Returns

# Cheap points travel in chunks of about this much work. It is also the most finished work that a kill can
# cost a worker.
CHUNK_SECONDS = 0.002
LONG_CHUNK_SECONDS = 0.02  # with no run file to lose work from, and no timeout to delay
LARGEST_CHUNK = 1024
_SEQUENCES = (tuple, list)


@dataclass(slots=True)
class Outcome:
    """What became of a chunk's first rows. The rest were not started."""

    values: Array
    times: Array  # row i ran from times[i] to times[i + 1]
    status: Status = Status.OK  # of the last row, or of all rows of a vectorised call
    message: str = ""
    signalled: bool = False  # whether a signal from outside may be the cause of it; a stop then drops it
    children: frozenset[int] | None = None  # if the call used other processes: the exit codes that are known
    warning: str = ""  # for the user, about what the function has returned
    outputs: list[bytes | None] | None = None  # of each row, if they have names
    _finite: bool | None = field(default=None, init=False)

    @property
    def finite(self) -> bool:
        """Whether every value is, so that no row needs a closer look."""
        if self._finite is None:
            self._finite = all_finite(self.values)
        return self._finite

    @property
    def seconds(self) -> float:
        return max(self.times.item(-1) - self.times.item(0), 0.0)

    @staticmethod
    def none() -> "Outcome":
        """Of a task that must be run again whole."""
        return Outcome(np.zeros((0, 0)), np.zeros(1))

    def void(self) -> "Outcome":
        return Outcome(self.values[:0], self.times[:1])


class ResultBuffer:
    """Where a chunk's values go one by one, so that they outlive a crash or an interruption in mid-chunk."""

    def __init__(self, rows: int, outputs: int, memory: Any = None) -> None:
        size = ResultBuffer.size(rows, outputs)
        cells = np.zeros(size) if memory is None else np.frombuffer(memory, count=size)
        self.times, self.values = cells[: rows + 1], cells[rows + 1 :].reshape(rows, outputs)

    @staticmethod
    def size(rows: int, outputs: int) -> int:
        return rows * (outputs + 1) + 1

    @property
    def filled(self) -> int:
        return int(np.count_nonzero(self.times[1:]))

    def outcome(self, rows: int) -> Outcome:
        return Outcome(self.values[:rows].copy(), self.times[: rows + 1].copy())

    def failure(self, status: Status, message: str, *, signalled: bool = False) -> Outcome:
        """The finished rows, and the one in progress as failed."""
        row = self.filled
        self.values[row], self.times[row + 1] = np.nan, time.time()
        done = self.outcome(row + 1)
        return Outcome(done.values, done.times, status, message, signalled)


def failed_call(
    rows: int, outputs: int, start: float, status: Status, message: str, signalled: bool = False
) -> Outcome:
    """A vectorised call that failed as a whole."""
    times = start + (time.time() - start) * _even_steps(rows)
    return Outcome(np.full((rows, outputs), np.nan), times, status, message, signalled)


class Objective:
    """The user's function, as the farm calls it."""

    def __init__(
        self, function: Callable[..., Any], form: Formulation, *, vectorized: bool, chunk_seconds: float = CHUNK_SECONDS
    ) -> None:
        self.function, self.vectorized, self.outputs = function, vectorized, form.outputs
        self.variables, self._chunk_seconds = len(form.variables), chunk_seconds
        self._split = form.design_variables if form.scenario_variables else 0
        self.returns, self._form, self.seeded = Returns(form, function), form, form.seeded

    def __call__(self, x: Array, ids: Array, buffer: ResultBuffer | None = None, seeds: Array | None = None) -> Outcome:
        outcome = self._evaluate(x, ids, buffer, seeds if self.seeded else None)
        outcome.warning = self.returns.warning or (self.function.warning if isinstance(self.function, Program) else "")
        return outcome

    def run_of(self, number: int) -> tuple[int, int | None]:
        """The id and the case behind one of a task's `ids`."""
        return divmod(number, self._form.runs) if self._form.cases else (number, None)

    def discard(self, number: int) -> None:
        if isinstance(self.function, Program):
            self.function.discard(*self.run_of(number))

    def _evaluate(self, x: Array, ids: Array, buffer: ResultBuffer | None, seeds: Array | None) -> Outcome:
        x = x.copy()  # the function may change its argument
        buffer = buffer or ResultBuffer(len(x), self.outputs)
        function = self._one_argument(ids, seeds)
        in_child, ended = forks.in_child, children.ended
        buffer.times[0] = start = time.time()
        try:
            if self._form.goals:
                outcome = self._by_names(partial(_in_this_process, function), x, ids, start)
            elif self.vectorized:
                table = self.returns.call(partial(_in_this_process, function), x, self.run_of(ids.item(0))[0])
                outcome = Outcome(table, start + (time.time() - start) * _even_steps(len(x)))
            else:
                outcome = buffer.outcome(self._fill(buffer, function, x, start + self._chunk_seconds))
        except BaseException as error:
            if in_child:
                forks.end_child(error)
            if not isinstance(error, Exception | SystemExit):
                raise
            status, message = describe(error)
            if self.vectorized:
                outcome = failed_call(len(x), self.outputs, start, status, message)
            else:
                outcome = buffer.failure(status, message)
        outcome.children = children.codes_since(ended)
        return outcome

    def _by_names(self, function: Callable[[Array], Any], x: Array, ids: Array, start: float) -> Outcome:
        """A scalar objective does one point, as the buffer that outlives a crash has no room for outputs."""
        form, case = self._form, self.run_of(ids.item(0))[1]
        returned: Any
        if not self.vectorized:
            returned = [function(x[0].copy())]
        elif form.flat_residuals:
            returned = self.returns.call(function, x.copy(), self.run_of(ids.item(0))[0])
        else:
            returned = named.by_rows(function(x.copy()), len(x))
        if form.flat_residuals:
            rows = returned if self.vectorized else map(self.returns.row, returned)
            returned = [named.flat_outputs(form, row) for row in rows]
        times = start + (time.time() - start) * _even_steps(len(returned))
        outcome = Outcome(np.full((len(returned), self.outputs), np.nan), times)
        outputs: list[bytes | None] = [None] * len(returned)
        outcome.outputs = outputs
        for row, mapping in enumerate(returned):
            try:
                outcome.values[row], outputs[row] = named.judged(form, x[row], case, mapping)
            except EvaluationError as error:
                if error.status != Status.NAN or len(returned) == 1:
                    raise
        return outcome

    def _fill(self, buffer: ResultBuffer, function: Callable[[Array], Any], x: Array, deadline: float) -> int:
        """Returns how many rows are done. This loop is all that Skerry spends on a single point, so it avoids numpy."""
        clock, outputs, done, in_child = time.time, self.outputs, 0, forks.in_child
        times: Any = buffer.times.data
        values: Any = buffer.values.reshape(-1).data
        plain = (np.float64, float) if outputs == 1 else ()
        for point in x:
            value = function(point)
            if in_child:  # before it writes to the buffer, which it may share with its parent
                forks.end_child(None)
            if type(value) in plain:
                values[done] = value
            elif type(value) in _SEQUENCES and len(value) == outputs:
                place = done * outputs
                for number in value:
                    if not isinstance(number, float):
                        buffer.values[done] = self.returns.row(value)
                        break
                    values[place] = number
                    place += 1
            else:
                buffer.values[done] = self.returns.row(value)
            done += 1
            times[done] = now = clock()
            if now > deadline:
                break
        return done

    def _one_argument(self, ids: Array, seeds: Array | None) -> Callable[[Array], Any]:
        """It must be called with the rows in their order."""
        function, split = self.function, self._split
        unused = itertools.repeat(None) if seeds is None else iter(seeds.tolist())
        if isinstance(function, Program):
            runs = map(self.run_of, ids.tolist())
            return lambda x: function(x, *next(runs), next(unused))
        if self._form.by_name or self._form.cases or self.seeded:
            return partial(_called, function, self._form, self.run_of(ids.item(0))[1], unused)
        return (lambda x: function(x[..., :split], x[..., split:])) if split else function


def _called(function: Callable[..., Any], form: Formulation, case: int | None, seeds: Iterator[Any], x: Array) -> Any:
    seed = np.fromiter(seeds, np.int64, len(x)) if form.seeded and x.ndim == 2 else next(seeds)
    return named.call(function, form, x, case, seed)


def _in_this_process(function: Callable[[Array], Any], x: Array) -> Any:
    in_child = forks.in_child
    value = function(x)
    if in_child:
        forks.end_child(None)
    return value


@lru_cache(maxsize=64)
def _even_steps(rows: int) -> Array:
    return np.linspace(0.0, 1.0, rows + 1)
