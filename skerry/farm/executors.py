"""Workers behind a `concurrent.futures.Executor`."""

import contextlib
import math
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from skerry.errors import RunError
from skerry.farm import children
from skerry.farm.calls import Objective, Outcome
from skerry.farm.pickling import pack
from skerry.farm.pool import Pool
from skerry.farm.quarantine import DOUBT_SECONDS, Quarantine
from skerry.farm.task import Task
from skerry.farm.witness import Witness
from skerry.problems.population import Array

_unpacked: dict[str, Objective] = {}  # in an executor's worker: the objective of the latest run


def _unpack(key: str, packed: bytes) -> Objective:
    if (objective := _unpacked.get(key)) is None:
        _unpacked.clear()
        objective = _unpacked[key] = pickle.loads(packed)
    return objective


class _Portable:
    """An objective that any pickler can send, even a lambda. Threads never pickle it at all."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._key = objective, uuid.uuid4().hex
        self._packed: bytes | None = None

    def __call__(self, x: Array, ids: Array, *, seeds: Array | None) -> Outcome:
        return self._objective(x, ids, seeds=seeds)

    def __reduce__(self) -> tuple[Any, ...]:
        self._packed = self._packed or pack(self._objective)
        return _unpack, (self._key, self._packed)


def _call(objective: Callable[..., Outcome], x: Array, ids: Array, seeds: Array | None) -> Outcome:
    with children.watching():
        return objective(x, ids, seeds=seeds)


class Threads(Executor):
    """Daemon threads. Unlike the standard pool's, they do not keep a stopped program alive."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()

        def run() -> None:
            try:
                future.set_result(function(*arguments, **keywords))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return future


class ExecutorPool(Pool):
    """Owns the futures of its tasks, but not the executor."""

    def __init__(self, objective: Objective, executor: Executor, slots: int) -> None:
        self.slots, self._discard = slots, objective.discard
        self._objective, self._executor = _Portable(objective), executor
        self._running: dict[Future[Outcome], tuple[Task, int, float]] = {}
        # Not a SimpleQueue: in Python 3.11 its `get` waits for ever if the timeout passes within the call.
        self._finished: queue.Queue[Future[Outcome]] = queue.Queue()
        self._quarantine = Quarantine()
        self._witness = Witness(other_processes=not isinstance(executor, Threads | ThreadPoolExecutor))
        # A signal to the whole job can break the executor before it gets here. That is a stop, and no error.
        self._error: BaseException | None = None
        self._error_is_due = math.inf
        self._broken_off: list[Task] = []

    def start(self, task: Task) -> None:
        began = self._witness.begin()
        try:
            future = self._submit(task)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._running[future] = task, task.worker, began
        future.add_done_callback(self._finished.put)

    def wait(self, seconds: float) -> list[Task]:
        if self._error and not self._quarantine.stopping and time.monotonic() >= self._error_is_due:
            if isinstance(self._error, Exception):
                raise _broken(self._error) from self._error
            raise self._error
        with contextlib.suppress(queue.Empty):
            self._take(self._finished.get(timeout=self._quarantine.patience(seconds)))
        finished = self._quarantine.release()
        if self._quarantine.stopping:
            finished, self._broken_off = finished + self._broken_off, []
        return finished

    def warn(self) -> None:
        self._quarantine.warn()
        self._witness.warn()

    def interrupt(self) -> None:
        self._quarantine.interrupt()

    def discard(self, id: int) -> None:
        self._discard(id)

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        self._witness.close()

    def _submit(self, task: Task) -> Future[Outcome]:
        return self._executor.submit(_call, self._objective, task.x, task.ids, task.seeds)

    def _outcome(self, future: Future[Outcome], task: Task) -> Outcome:
        return future.result()

    def _take(self, future: Future[Outcome]) -> None:
        task, slot, began = self._running.pop(future)
        try:
            outcome = self._outcome(future, task)
        except BaseException as error:
            if self._error is None:
                self._error, self._error_is_due = error, time.monotonic() + DOUBT_SECONDS
            self._broken_off.append(task.ended(Outcome.none(), slot))
        else:
            self._quarantine.admit(task.ended(outcome, slot), self._witness.testimony(outcome, began))


def _broken(error: Exception) -> RunError:
    return RunError(
        f"the executor failed: {error!r}. Skerry cannot replace an executor's workers; with workers=N in place "
        "of executor, or with a Dask client, a crash costs one evaluation"
    )
