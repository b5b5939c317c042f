"""What runs in a Dask worker. Its threads cannot be killed, so each hands its points to an evaluator process."""

import contextlib
import os
import pickle
import sys
import threading
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from skerry.farm import children
from skerry.farm.calls import Objective, Outcome
from skerry.farm.environment import node_name
from skerry.farm.gpus import visible_gpus
from skerry.farm.processes import ProcessPool
from skerry.farm.slots import slot_variables
from skerry.farm.task import Task

LOOK_SECONDS = 0.2  # between two looks at whether the run still wants this worker's work


class Machine(NamedTuple):
    """What a worker says of itself."""

    node: str
    name: str
    threads: int
    resources: dict[str, float]
    gpus: tuple[str, list[str]]  # see `visible_gpus`


@dataclass(frozen=True)
class Parcel:
    """What each worker gets once."""

    objective: bytes
    folder: str  # of the script, from which the objective may import
    timeout: float | None
    gpus: int | None


@dataclass(frozen=True)
class Order:
    """How to run one task. It is no tuple, in which Dask would replace the key by its value."""

    parcel: str  # its key
    process: tuple[int, int] | None  # the thread's number, and how often it has been replaced. None runs it here
    slot: int
    gpu_slot: int


def describe(wants_gpus: bool, dask_worker: Any) -> Machine:
    state, gpus = dask_worker.state, visible_gpus(os.environ) if wants_gpus else ("", [])
    return Machine(node_name(), str(dask_worker.name), state.nthreads, dict(state.total_resources), gpus)


def skerry_objective(parcel: Parcel) -> Parcel:
    """This and the next name the tasks on Dask's dashboard."""
    return parcel


def skerry_evaluation(parcel: Parcel, order: Order, task: Task) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    with _lock:
        if (guest := _guests.get(order.parcel)) is None:
            guest = _guests[order.parcel] = _Guest(worker, order.parcel, parcel)
    return guest.evaluate(order, task, worker.state.tasks.get(worker.get_current_task()))


class _Guest:
    """Owns one run's evaluators on this worker, for as long as Dask keeps its parcel.

    Dask drops that when the run ends or its process is killed, so no simulator keeps a licence.
    """

    def __init__(self, worker: Any, key: str, parcel: Parcel) -> None:
        if os.path.isdir(parcel.folder) and parcel.folder not in sys.path:
            sys.path.append(parcel.folder)
        self._objective: Objective = pickle.loads(parcel.objective)
        self._worker, self._key, self._timeout, self._gpus = worker, key, parcel.timeout, parcel.gpus
        self._idle: dict[int, tuple[Order, ProcessPool]] = {}  # by thread
        self._gone = False
        threading.Thread(target=self._stay, name="skerry-guest", daemon=True).start()

    def evaluate(self, order: Order, task: Task, record: Any) -> Outcome:
        """`record` is Dask's, of this call."""
        if order.process is None:
            with children.watching():
                return self._objective(task.x, task.ids, seeds=task.seeds)
        with contextlib.ExitStack() as cleanup:
            pool = self._evaluator(order)
            cleanup.callback(pool.close)
            pool.start(task.part(slice(None), 0))
            while not (ended := pool.wait(LOOK_SECONDS)):
                if self._gone or record is None or record.state == "cancelled":
                    return Outcome.none()
            with _lock:
                if not self._gone:
                    self._idle[order.process[0]] = order, pool
                    cleanup.pop_all()
        assert ended[0].outcome is not None
        return ended[0].outcome

    def _evaluator(self, order: Order) -> ProcessPool:
        assert order.process is not None
        with _lock:
            earlier, pool = self._idle.pop(order.process[0], (None, None))
        if pool and earlier == order:
            return pool
        if pool:
            pool.close()
        variables = slot_variables(order.slot, self._gpus, gpu_slot=order.gpu_slot)
        return ProcessPool(self._objective, 1, self._timeout, lambda _: variables)

    def _stay(self) -> None:
        while self._key in self._worker.data and self._worker.status.name not in ("closing", "closed"):
            time.sleep(LOOK_SECONDS)
        with _lock:
            self._gone = True
            del _guests[self._key]
        for _, pool in self._idle.values():
            pool.close()


_lock = threading.Lock()
_guests: dict[str, _Guest] = {}
