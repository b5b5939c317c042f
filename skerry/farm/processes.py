"""Evaluator processes. A hang or a crash costs one evaluation, and the process is replaced."""

import contextlib
import math
import mmap
import os
import pickle
import resource
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO

from skerry.clock import LONGEST_STEP, WakingClock
from skerry.errors import InputError
from skerry.farm.calls import CHUNK_SECONDS, LARGEST_CHUNK, Objective, Outcome, ResultBuffer, failed_call
from skerry.farm.environment import evaluator_environment
from skerry.farm.exposure import Marks
from skerry.farm.pickling import pack
from skerry.farm.pool import Pool
from skerry.farm.quarantine import STRUCK, Quarantine
from skerry.farm.task import Task
from skerry.problems.evaluation_error import Status
from skerry.problems.programs.program import Program

# How long idle evaluators may take over their exit handlers. Ending a pool of processes in order takes a while.
EXIT_SECONDS, PARENT_EXIT_SECONDS = 0.5, 5.0


def _memory_file() -> IO[bytes]:
    return open(os.memfd_create("skerry"), "w+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()


class _Evaluator:
    def __init__(self, objective: IO[bytes], outputs: int, environment: dict[str, str]) -> None:
        self.ready = False
        self.deadline = math.inf
        self._lifeline, far_lifeline = socket.socketpair()
        near, far = socket.socketpair()
        self.channel = Connection(near.detach())
        with far_lifeline, far, _memory_file() as memory:
            memory.truncate(8 * ResultBuffer.size(LARGEST_CHUNK, outputs) + Marks.SIZE)
            shared = mmap.mmap(memory.fileno(), 0)
            self.buffer, self.marks = ResultBuffer(LARGEST_CHUNK, outputs, shared), Marks(shared)
            descriptors = [file.fileno() for file in (far_lifeline, far, objective, memory)]
            supervisor = str(Path(__file__).with_name("supervisor.py"))
            # A session of its own: a signal to the host's group must leave the supervisor alive to clean up.
            self._supervisor = subprocess.Popen(
                [sys.executable, "-P", supervisor, *map(str, [os.getpid(), *descriptors])],
                env=environment,
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                start_new_session=True,
            )

    def kill(self) -> None:
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def reap(self, patience: float = 0.0) -> int:
        """End it and all that it started, after waiting `patience` for its own exit. Returns its exit code."""
        self.channel.close()
        report = b""
        for seconds in (patience, 1.5):
            with contextlib.suppress(OSError):
                self._lifeline.settimeout(max(seconds, 0.0))
                report = self._lifeline.recv(32)
                self._supervisor.wait()
                break
            self.kill()
        self._lifeline.close()
        return int(report or -signal.SIGKILL)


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
        _allow_open_files(slots)
        self._packed = _memory_file()
        self._packed.write(pickle.dumps((sys.path, sys.argv, pack(objective))))
        self._packed.flush()
        self._environment, self._slot_variables = evaluator_environment(os.environ), slot_variables
        self._selector = selectors.DefaultSelector()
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
        for key, _ in self._selector.select(max(seconds, 0)):
            self._read(key.data)
        now = self._clock()
        for slot, evaluator in list(self._evaluators.items()) if self._timeout else ():
            if evaluator.deadline <= now and not evaluator.channel.poll():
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

    def _launch(self, slot: int) -> None:
        try:
            environment = {**self._environment, **self._slot_variables(slot)}
            evaluator = _Evaluator(self._packed, self._objective.outputs, environment)
        except OSError as error:
            self._not_started(slot, f"cannot start evaluator process {slot + 1}: {error}. Lower workers")
            return
        self._evaluators[slot] = evaluator
        self._selector.register(evaluator.channel, selectors.EVENT_READ, slot)

    def _retire(self, slot: int) -> None:
        """A signal may have ended a program that serves one evaluation after another, so trust it no more."""
        evaluator = self._evaluators.pop(slot)
        self._selector.unregister(evaluator.channel)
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
        except (EOFError, OSError):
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
        self._selector.unregister(evaluator.channel)
        marks = evaluator.marks.copy() if timed_out else evaluator.marks  # ending it sends signals too
        code = evaluator.reap(0.0 if timed_out else 0.5)
        if code in STRUCK and not timed_out:
            marks.hear(signal.SIGTERM)
        if (task := self._tasks.get(slot)) is None:
            return
        cause = f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with code {code}"
        buffer = evaluator.buffer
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
        elif code == -signal.SIGKILL:
            message += ", perhaps for lack of memory"
        if isinstance(program := self._objective.function, Program):
            run = self._objective.run_of(int(task.ids[buffer.filled]))
            message += program.last_words(*run)
            status = Status.UNAVAILABLE if program.asks_for_retry(message) else status
            program.abandon(*run)
        signalled = not timed_out and code == -signal.SIGKILL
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


def _allow_open_files(slots: int) -> None:
    needed = 3 * slots + 256
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (OSError, ValueError):
            raise InputError(f"{slots} workers need {needed} open files; raise `ulimit -n` or lower workers") from None
