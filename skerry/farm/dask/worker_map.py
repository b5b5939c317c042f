"""Which thread of which Dask worker stands behind each of the run's workers."""

import itertools
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from skerry.farm.dask.remote import Machine


@dataclass(eq=False)
class Thread:
    address: str
    number: int  # in its Dask worker
    slot: int  # on its machine
    gpu_slot: int  # among those on its machine that see the same GPUs
    machine: Machine
    replaced: int = 0


class WorkerMap:
    """Owns the threads. The run has `most` workers at most, and further threads are spare.

    With `gpus` for each thread, those that would get too few are left out.
    """

    def __init__(self, most: int, gpus: int | None) -> None:
        self.threads: dict[int, Thread] = {}
        self.changed: set[int] = set()  # the workers that have come or gone; the reader clears it
        self.most, self._gpus = most, gpus
        self._spare: deque[Thread] = deque()
        self._machines: dict[str, Machine] = {}

    def update(self, machines: Mapping[str, Machine]) -> list[int]:
        """To the Dask workers that there are now, by address. Returns the run's workers that were lost."""
        lost = [worker for worker, thread in self.threads.items() if thread.address not in machines]
        for worker in lost:
            del self.threads[worker]
        self._spare = deque(thread for thread in self._spare if thread.address in machines)
        self._machines = dict(machines)
        self._spare.extend(self._new_threads())
        vacant = (worker for worker in itertools.count() if worker not in self.threads)
        while self._spare and len(self.threads) < self.most:
            self.threads[worker := next(vacant)] = self._spare.popleft()
            self.changed.add(worker)
        self.changed.update(lost)
        return lost

    def replace(self, worker: int) -> None:
        """By a spare thread if there is one, since the whole machine may be sick."""
        if (old := self.threads.get(worker)) is not None:
            old.replaced += 1
            self._spare.append(old)
            elsewhere = (thread for thread in self._spare if thread.address != old.address)
            self.threads[worker] = new = next(elsewhere, old)
            self._spare.remove(new)

    def _new_threads(self) -> list[Thread]:
        """One of each Dask worker in turn, so that even a few spread over the cluster."""
        by_node: dict[str, list[Thread]] = {}
        for thread in (*self.threads.values(), *self._spare):
            by_node.setdefault(thread.machine.node, []).append(thread)
        known = {(thread.address, thread.number) for threads in by_node.values() for thread in threads}
        new = []
        for number in range(max((machine.threads for machine in self._machines.values()), default=0)):
            for address, machine in self._machines.items():
                if number >= machine.threads or (address, number) in known:
                    continue
                near = by_node.setdefault(machine.node, [])
                share = _least_free(other.gpu_slot for other in near if other.machine.gpus == machine.gpus)
                if (share + 1) * (self._gpus or 0) <= len(machine.gpus[1]):
                    near.append(Thread(address, number, _least_free(other.slot for other in near), share, machine))
                    new.append(near[-1])
        return new


def _least_free(numbers: Iterable[int]) -> int:
    used = set(numbers)
    return next(number for number in itertools.count() if number not in used)
