"""Calls the user's function and checks what it returns. This runs in the evaluator, so it imports little."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from skerry.farm import children, forks
from skerry.problems.evaluations import EvaluationError, Status
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.programs.command import Program

# Cheap points travel in chunks of about this much work. It is also the most finished work that a kill can
# cost a worker.
CHUNK_SECONDS = 0.002
LONG_CHUNK_SECONDS = 0.02  # with no run file to lose work from, and no timeout to delay
LARGEST_CHUNK = 1024
LONGEST_MESSAGE = 4000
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

    @property
    def seconds(self) -> float:
        return max(self.times.item(-1) - self.times.item(0), 0.0)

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
        self._counts = form.objectives, form.inequalities, form.equalities

    def __call__(self, x: Array, ids: Array, buffer: ResultBuffer | None = None) -> Outcome:
        x = x.copy()  # the function may change its argument
        buffer = buffer or ResultBuffer(len(x), self.outputs)
        function = self._one_argument(ids)
        in_child, ended = forks.in_child, children.ended
        buffer.times[0] = start = time.time()
        try:
            if self.vectorized:
                value = function(x)
                if in_child:
                    forks.end_child(None)
                outcome = Outcome(self.table(value, len(x)), start + (time.time() - start) * _even_steps(len(x)))
            else:
                outcome = buffer.outcome(self._fill(buffer, function, x, start + self._chunk_seconds))
        except BaseException as error:
            if in_child:
                forks.end_child(error)
            if not isinstance(error, Exception | SystemExit):
                raise
            status, message = _describe(error)
            if self.vectorized:
                outcome = failed_call(len(x), self.outputs, start, status, message)
            else:
                outcome = buffer.failure(status, message)
        outcome.children = children.codes_since(ended)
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
                        buffer.values[done] = self._row(value)
                        break
                    values[place] = number
                    place += 1
            else:
                buffer.values[done] = self._row(value)
            done += 1
            times[done] = now = clock()
            if now > deadline:
                break
        return done

    def _one_argument(self, ids: Array) -> Callable[[Array], Any]:
        function, split = self.function, self._split
        if isinstance(function, Program):
            numbers = iter(ids.tolist())
            return lambda x: function(x, next(numbers))
        return (lambda x: function(x[..., :split], x[..., split:])) if split else function

    def _row(self, value: Any) -> Array:
        numbers = _numbers(value).ravel()
        if len(numbers) != self.outputs:
            objectives, inequalities, equalities = self._counts
            raise EvaluationError(
                f"the objective returned {len(numbers)} values, but the problem has {self.outputs}: "
                f"objectives={objectives}, inequalities={inequalities}, equalities={equalities}. "
                "Set these to match"
            )
        return numbers

    def table(self, value: Any, rows: int) -> Array:
        # A tuple is `return f1, f2`. Reading it by rows would be silently wrong whenever the table is square.
        if isinstance(value, tuple) and self.outputs > 1:
            value = np.column_stack([_numbers(column) for column in value])
        table = _numbers(value)
        if table.shape == (rows, self.outputs) or (1 in (rows, self.outputs) and table.shape == (rows * self.outputs,)):
            return table.reshape(rows, self.outputs)
        raise EvaluationError(
            f"the vectorised objective got {rows} points, one a row, and returned the shape {table.shape} in "
            f"place of {(rows, self.outputs)}. Return one row for each point, or leave vectorized out"
        )


@lru_cache(maxsize=64)
def _even_steps(rows: int) -> Array:
    return np.linspace(0.0, 1.0, rows + 1)


def _numbers(value: Any) -> Array:
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value.astype(float)
    if value is None:
        raise EvaluationError("the objective returned None; is its return statement missing?")
    try:
        if isinstance(value, np.ndarray) and hasattr(value, "filled"):  # masked
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
    except ValueError:  # ragged, such as (f, [g0, g1])
        return np.concatenate([_numbers(part).ravel() for part in value])
    if array.dtype.kind in "biuf":
        return array.astype(float)
    try:
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
            return np.reshape([float(item) for item in array.flat], array.shape)
    except (TypeError, OverflowError):
        pass
    raise EvaluationError(f"the objective must return real numbers, not {repr(value)[:200]}")


def _describe(error: BaseException) -> tuple[Status, str]:
    if isinstance(error, EvaluationError):
        status, text = error.status, str(error)
    else:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename == __file__:
            frames = frames.tb_next
        status, text = Status.RAISED, "".join(traceback.format_exception(type(error), error, frames)).strip()
    if len(text) > LONGEST_MESSAGE:
        text = f"{text[: LONGEST_MESSAGE // 2]}\n[...]\n{text[-LONGEST_MESSAGE // 2 :]}"
    return status, text.replace("\0", " ").encode(errors="replace").decode()
