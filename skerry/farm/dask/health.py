"""The checks of `health.py`, for workers that come and go."""

from typing import Any

from skerry.farm.dask.worker_map import WorkerMap
from skerry.farm.health import CheckedPool, Condition, _WorkerState
from skerry.farm.pool import Pool
from skerry.farm.task import Task


class ElasticPool(CheckedPool):
    """A worker that leaves takes its doubts along: failures that it had yet to answer for are run again."""

    def __init__(self, pool: Pool, workers: WorkerMap, *arguments: Any, **keywords: Any) -> None:
        super().__init__(pool, *arguments, **keywords)
        self._map = workers
        workers.changed.update(range(pool.slots))  # some of those may have yet to come
        self._hand_back()

    @property
    def _present(self) -> int:
        return len(self._map.threads)

    def condition(self, now: float) -> Condition:
        found = super().condition(now)
        return found if self._present else found._replace(down=1, cause="the Dask cluster has no worker", absent=True)

    def _hand_back(self) -> list[Task]:
        for number in sorted(self._map.changed, reverse=True):
            self._workers += map(_WorkerState, range(len(self._workers), number + 1))
            if (worker := self._workers[number]).task is not None:
                continue  # until its task is back
            self._map.changed.remove(number)
            self._void(worker)
            self._resting.discard(worker)
            self._down.discard(worker)
            if worker in self._free:
                self._free.remove(worker)
            self._workers[number], self.eventful = _WorkerState(number), True
            if number in self._map.threads:
                self._free.append(self._workers[number])
        return super()._hand_back()
