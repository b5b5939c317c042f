"""Workers that are threads of a Dask cluster.

Each task is pinned to one Dask worker. So a control run tests the machine that failed, and the task of a lost worker
comes back here, not to wherever Dask would try it again.
"""

import math
import os
import re
import sys
import time
import uuid
from collections import Counter
from concurrent.futures import Future
from typing import Any

from skerry.errors import InputError, RunError, warn
from skerry.farm.calls import Objective, Outcome, failed_call
from skerry.farm.dask.cluster import Roster, client_of
from skerry.farm.dask.remote import Machine, Order, Parcel, skerry_evaluation, skerry_objective
from skerry.farm.dask.worker_map import WorkerMap
from skerry.farm.executors import ExecutorPool
from skerry.farm.pickling import pack
from skerry.farm.slots import check_gpus
from skerry.farm.task import Task
from skerry.problems.evaluation_error import Status

LEAST_LOSSES, BY_CHANCE = 3, 1e-9  # a point is blamed for so many lost workers, once chance explains them no better
MOST_DEMAND = 1000  # waiting points that the scheduler is shown
EMPTY_SECONDS = 30.0  # without any worker, after which the user is told
NOWHERE = "skerry-waits-for-a-worker"
_NEEDS_DASK = re.compile("No worker found|No global client found")  # what its get_worker and get_client raise


class DaskPool(ExecutorPool):
    """Owns the run's tasks and data on the cluster, but not the client.

    `slots` is the count at the start; `workers` says who has come and gone since. `demand` is how many threads the run
    could use. `isolate` of None means processes, until the objective turns out to need Dask's own.
    """

    replaceable = elastic = True

    def __init__(
        self,
        objective: Objective,
        executor: Any,
        *,
        most: int,
        demand: int,
        timeout: float | None,
        isolate: bool | None,
        gpus: int | None = None,
    ) -> None:
        self._client = client = client_of(executor)
        if client.asynchronous or client.status != "running":
            raise InputError("executor is a Dask client that is closed or asynchronous. Give an open, ordinary one")
        restrictions = {} if executor is client else executor._kwargs
        self._roster, self.workers = Roster(client, restrictions, wants_gpus=bool(gpus)), WorkerMap(most, gpus)
        self.workers.update(machines := self._roster.machines)
        super().__init__(objective, client.get_executor(pure=False), len(self.workers.threads))
        self._machines, self._resources = machines, restrictions.get("resources")
        self._parcel = Parcel(pack(objective), os.path.abspath(sys.path[0]), timeout, gpus)
        self._outputs, self._whole_calls = objective.outputs, objective.vectorized
        self._isolate, self._may_stay_in_dask = isolate is not False, isolate is None
        self._demand = min(demand, most, MOST_DEMAND)
        self._parcels: dict[str, Any] = {}  # by address
        self._placeholders: list[Any] = []
        self._sent: dict[Future[Outcome], tuple[str, Order]] = {}
        self._losses: Counter[int] = Counter()  # by id
        self._trials = self._lost_workers = 0
        self._watching, self._remind_at, self._reported = False, time.monotonic() + EMPTY_SECONDS, set[str]()
        if self._roster.unfit and not machines:
            raise InputError(_unfit_text(*next(iter(self._roster.unfit.items()))))
        if gpus and not self.slots and (own := next((one for one in machines.values() if one.threads), None)):
            check_gpus(1, gpus, own.node, *own.gpus)

    def replace(self, worker: int) -> None:
        self.workers.replace(worker)

    def wait(self, seconds: float) -> list[Task]:
        if not self._watching:
            self._watching = True
            self._roster.watch()
            self._show_demand()
        if self._client.status == "closed" and not self._quarantine.stopping:
            raise RunError("the Dask scheduler has gone. Start one again, and run the same command to carry on")
        if (machines := self._roster.machines) is not self._machines:
            self._follow(machines)
        self._tell_user()
        # Those who have joined need work now.
        return super().wait(0.0 if self.workers.changed and not self._running else seconds)

    def close(self) -> None:
        self._roster.close()
        if self._client.status != "running":  # cancelling a task would only log an error
            self._running.clear()
        super().close()
        self._parcels.clear()
        self._placeholders.clear()

    def _submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        if (thread := self.workers.threads.get(task.worker)) is None:
            future.cancel()
        elif self._is_deadly(task):
            message = f"{self._losses[task.id]} Dask workers died while they ran this point, perhaps for lack of memory"
            rows = len(task.x) if self._whole_calls else 1
            future.set_result(failed_call(rows, self._outputs, time.time(), Status.CRASHED, message))
        else:
            parcel, process = self._parcel_on(thread.address), (thread.number, thread.replaced)
            order = Order(parcel.key, process if self._isolate else None, thread.slot, thread.gpu_slot)
            place = {"workers": [thread.address], "resources": self._resources}
            future = self._executor.submit(skerry_evaluation, parcel, order, task.part(slice(None), 0), **place)
            self._sent[future] = thread.address, order
        return future

    def _parcel_on(self, address: str) -> Any:
        if address not in self._parcels or self._parcels[address].status in ("error", "cancelled"):
            key = f"skerry_objective-{uuid.uuid4().hex}"
            self._parcels[address] = self._client.submit(skerry_objective, self._parcel, key=key, workers=[address])
        return self._parcels[address]

    def _outcome(self, future: Future[Outcome], task: Task) -> Outcome:
        from distributed import KilledWorker

        void, (_, order) = Outcome.none(), self._sent.pop(future, (None, None))
        self._trials += 1
        if future.cancelled() or isinstance(error := future.exception(), KilledWorker):
            self._losses[task.id] += order is not None
            return void
        if error is not None and self._client.status != "running":
            return void
        if error is not None:
            message = f"a Dask worker could not run the objective: {error!r}"
            outcome = failed_call(1, self._outputs, time.time(), Status.NOT_STARTED, message)
        else:
            outcome = future.result()
        if self._may_stay_in_dask and order and order.process and _NEEDS_DASK.search(outcome.message):
            self._isolate = False
            return void
        return outcome

    def _is_deadly(self, task: Task) -> bool:
        """A process shields a worker from a crash, but not from a memory limit that ends its whole container."""
        if (own := self._losses.get(task.id, 0)) < LEAST_LOSSES:
            return False
        others = max(self._lost_workers - own, 0)
        return ((others + 1) / (self._trials + others + 1)) ** own < BY_CHANCE

    def _follow(self, machines: dict[str, Machine]) -> None:
        self._machines = machines
        self._lost_workers += len(self.workers.update(machines))
        self._parcels = {address: parcel for address, parcel in self._parcels.items() if address in machines}
        for future, (address, _) in self._sent.items():
            if address not in machines:
                future.cancel()
        self._show_demand()

    def _show_demand(self) -> None:
        """An adaptive cluster grows by the tasks that wait. These can run nowhere, and stand for the waiting points."""
        count = max(self._demand - len(self.workers.threads), 0)
        del self._placeholders[count:]
        missing = range(count - len(self._placeholders))
        keys = [f"skerry_evaluation-{uuid.uuid4().hex}" for _ in missing]
        self._placeholders += self._client.map(abs, missing, key=keys, workers=[NOWHERE]) if keys else []

    def _tell_user(self) -> None:
        now = time.monotonic()
        if self.workers.threads:
            self._remind_at = now + EMPTY_SECONDS
        elif now >= self._remind_at:
            self._remind_at = math.inf
            warn("the Dask cluster has no worker for this run, which waits for one")
        for address, reason in self._roster.unfit.items():
            if reason not in self._reported:
                self._reported.add(reason)
                warn(_unfit_text(address, reason))


def _unfit_text(address: str, reason: str) -> str:
    return f"the Dask worker at {address} cannot run Skerry: {reason}. Install the same release in its environment"
