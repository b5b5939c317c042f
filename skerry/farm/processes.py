"""Evaluator processes. A hang or a crash costs one evaluation, and the process is replaced."""

import contextlib
import math
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable, Mapping

from skerry.clock import LONGEST_STEP, WakingClock
from skerry.farm.calls import CHUNK_SECONDS, LARGEST_CHUNK, Objective, Outcome, ResultBuffer, failed_call
from skerry.farm.environment import evaluator_environment
from skerry.farm.pickling import pack
from skerry.farm.pool import Pool
from skerry.farm.quarantine import Quarantine
from skerry.farm.task import Task
from skerry.problems.evaluation_error import Status
from skerry.problems.programs.program import Program
from skerry.system.evaluators import EvaluatorProcess, Selector, SharedMemory, allow_open_files
from skerry.system.exposure import Marks
from skerry.system.signals import KILLED, STRUCK, ending

# How long idle evaluators may take over their exit handlers. Ending a pool of processes in order takes a while.
EXIT_SECONDS, PARENT_EXIT_SECONDS = 0.5, 5.0


class _Evaluator(EvaluatorProcess):
    def __init__(self, objective: SharedMemory, outputs: int, environment: dict[str, str]) -> None:
        self.ready = False
        self.deadline = math.inf
        with contextlib.closing(SharedMemory(8 * ResultBuffer.size(LARGEST_CHUNK, outputs) + Marks.SIZE)) as memory:
            self.buffer, self.marks = ResultBuffer(LARGEST_CHUNK, outputs, memory.view), Marks(memory.view)
            super().__init__("skerry.farm.evaluator", [objective, memory], environment)


def _has_spoken(evaluator: _Evaluator) -> bool:
    try:
        return evaluator.channel.poll()
    except OSError:  # a pipe whose other end has died; reading will tell
        return True


class ProcessPool(Pool):
    """Owns one evaluator process for each worker."""

    replaceable = True

    def __init__(
        self,
        objective: Objective,
        slots: int,
        timeout: float | None,
        slot_variables: Callable[[int], Mapping[str, str]] = lambda slot: {},
    ) -> None:
        """`slot_variables` gives what a worker's environment holds beyond that of the others."""
        self.slots, self._objective, self._timeout = slots, objective, timeout
        allow_open_files(slots)
        packed = pickle.dumps((sys.path, sys.argv, pack(objective)))
        self._packed = SharedMemory(len(packed))
        self._packed.view[:] = packed
        self._environment, self._slot_variables = evaluator_environment(os.environ), slot_variables
        self._selector = Selector()
        self._evaluators: dict[int, _Evaluator] = {}  # by slot, started on demand
        self._tasks: dict[int, Task] = {}
        self._clock = WakingClock()
        self._quarantine = Quarantine(self._clock)
        self._interrupted = False
        self._false_starts = 0

    def start(self, task: Task) -> None:
        slot = task.worker
        self._tasks[slot] = task
        if slot in self._evaluators and self._evaluators[slot].marks.harmed():
            self._retire(slot)
        if slot not in self._evaluators:
            self._launch(slot)
        elif self._evaluators[slot].ready:
            self._hand_over(slot)

    def wait(self, seconds: float) -> list[Task]:
        seconds = self._quarantine.patience(seconds)
        if self._timeout:
            now = self._clock()
            seconds = min([seconds, LONGEST_STEP / 2, *(other.deadline - now for other in self._evaluators.values())])
        if 0 < seconds < 0.001:  # the selector would round it up
            time.sleep(seconds)
            seconds = 0
        for slot in self._selector.ready(max(seconds, 0)):
            self._read(slot)
        now = self._clock()
        for slot, evaluator in list(self._evaluators.items()) if self._timeout else ():
            if evaluator.deadline <= now and not _has_spoken(evaluator):
                self._lose(slot, timed_out=True)
        finished = self._quarantine.release()
        for task in finished:
            if task.outcome and task.worker in self._evaluators and not self._quarantine.stopping:
                if not len(task.outcome.values):
                    self._retire(task.worker)
                elif task.outcome.signalled:  # by the objective itself
                    self._evaluators[task.worker].marks.forget_signals()
        return finished

    def replace(self, worker: int) -> None:
        if worker in self._evaluators:
            self._retire(worker)

    def discard(self, id: int) -> None:
        self._objective.discard(id)

    def warn(self) -> None:
        self._quarantine.warn()

    def interrupt(self) -> None:
        self._interrupted = True
        self._quarantine.interrupt()

    def close(self) -> None:
        for slot, evaluator in self._evaluators.items():
            evaluator.channel.close()
            if slot in self._tasks or not evaluator.ready:
                evaluator.kill()
        start = time.monotonic()
        for evaluator in self._evaluators.values():
            seconds = PARENT_EXIT_SECONDS if evaluator.marks.has_children and not self._interrupted else EXIT_SECONDS
            evaluator.reap(start + seconds - time.monotonic())
        if isinstance(program := self._objective.function, Program):
            for task in self._tasks.values():
                program.abandon(*self._objective.run_of(task.id))
        self._evaluators.clear()
        self._selector.close()
        self._packed.close()
        self._packed.view.close()

    def _launch(self, slot: int) -> None:
        try:
            environment = {**self._environment, **self._slot_variables(slot)}
            evaluator = _Evaluator(self._packed, self._objective.outputs, environment)
        except OSError as error:
            self._not_started(slot, f"cannot start evaluator process {slot + 1}: {error}. Lower workers")
            return
        self._evaluators[slot] = evaluator
        self._selector.add(evaluator.channel, slot)

    def _retire(self, slot: int) -> None:
        """A signal may have ended a program that serves one evaluation after another, so trust it no more."""
        evaluator = self._evaluators.pop(slot)
        self._selector.remove(evaluator.channel)
        evaluator.reap(EXIT_SECONDS)

    def _hand_over(self, slot: int) -> None:
        evaluator, task = self._evaluators[slot], self._tasks[slot]
        evaluator.buffer.times.fill(0)
        if self._timeout:  # the last point of a chunk may start that much later
            evaluator.deadline = self._clock() + self._timeout + CHUNK_SECONDS
        with contextlib.suppress(OSError):  # if it has died, reading will tell
            seeds = b"" if task.seeds is None else task.seeds.tobytes()
            evaluator.channel.send_bytes(task.ids.tobytes() + seeds + task.x.tobytes())

    def _read(self, slot: int) -> None:
        evaluator = self._evaluators[slot]
        try:
            message = evaluator.channel.recv()
        except (EOFError, OSError) as error:
            if isinstance(error, InterruptedError):  # on Windows, Ctrl-C breaks off a read
                evaluator.marks.hear(signal.SIGINT)
            self._lose(slot, timed_out=False)
            return
        if isinstance(message, str):
            self._not_started(slot, f"a worker process could not load the objective:\n{message}")
            self.replace(slot)
        elif message is None:
            evaluator.ready, self._false_starts = True, 0
            self._hand_over(slot)
        else:
            evaluator.deadline = math.inf
            outcome = evaluator.buffer.outcome(message) if isinstance(message, int) else message
            self._finish(slot, outcome, evaluator.marks)

    def _lose(self, slot: int, *, timed_out: bool) -> None:
        evaluator = self._evaluators.pop(slot)
        self._selector.remove(evaluator.channel)
        marks = evaluator.marks.copy() if timed_out else evaluator.marks  # ending it sends signals too
        code = evaluator.reap(0.0 if timed_out else 0.5)
        if code in STRUCK and not timed_out:
            marks.hear(signal.SIGTERM)
        if (task := self._tasks.get(slot)) is None:
            return
        cause, buffer = ending(code), evaluator.buffer
        if not evaluator.ready:
            self._false_starts += 1
            if self._false_starts > 2 * self.slots:
                self._not_started(slot, f"worker processes die while they load the objective; the last {cause}")
                return
        if not buffer.times[0] or buffer.filled == len(task.x):  # no point was running
            self._finish(slot, buffer.outcome(buffer.filled), marks)
            return
        status, message = Status.CRASHED, f"the evaluator {cause}"
        if timed_out:
            status, message = Status.TIMED_OUT, f"timed out after {self._timeout:g} s"
        else:
            message += KILLED.get(code, "")
        if isinstance(program := self._objective.function, Program):
            run = self._objective.run_of(int(task.ids[buffer.filled]))
            message += program.last_words(*run)
            status = Status.UNAVAILABLE if program.asks_for_retry(message) else status
            program.abandon(*run)
        signalled = not timed_out and code in KILLED
        if self._objective.vectorized:
            rows, outputs = len(task.x), self._objective.outputs
            self._finish(slot, failed_call(rows, outputs, buffer.times[0], status, message, signalled), marks)
        else:
            self._finish(slot, buffer.failure(status, message, signalled=signalled), marks)

    def _not_started(self, slot: int, message: str) -> None:
        outcome = failed_call(1, self._objective.outputs, time.time(), Status.NOT_STARTED, message)
        self._quarantine.admit(self._tasks.pop(slot).ended(outcome, slot), lambda: False)

    def _finish(self, slot: int, outcome: Outcome, marks: Marks) -> None:
        if outcome.children is None and marks.has_children:
            outcome.children = frozenset()
        task = self._tasks.pop(slot).ended(outcome, slot)
        self._quarantine.admit(task, lambda: marks.harmed(outcome.children is not None))
